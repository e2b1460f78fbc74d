"""Levels without events, and responses that can be predicted perfectly."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from support import close

import splinekit as sk
from splinekit.terms import Linear, Random, Spline

rng = np.random.default_rng(0)
frame = pd.DataFrame({"x": rng.random(900), "g": rng.choice(list("abc"), 900, p=[0.1, 0.4, 0.5])})
eta = np.sin(6 * frame.x.to_numpy())
counts, events = rng.poisson(np.exp(1 + eta)), rng.random(900) < (2 + eta) / 4
FAMILIES = [
    ({"family": "poisson"}, counts, 0),
    ({"family": "poisson"}, counts * 10**6, 0),
    ({"family": "negative_binomial", "theta": 20}, counts, 0),
    ({"family": "binomial"}, events, 1),
    ({"family": "binomial", "link": "probit"}, events, 0),
    ({"family": "binomial", "link": "cloglog"}, events, 1),
]


@pytest.mark.parametrize("level", "ac")
@pytest.mark.parametrize(("options", "response", "edge"), FAMILIES)
@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_the_rest_is_the_fit_without_that_level(options, response, edge, level):
    is_rest = (frame.g != level).to_numpy()
    y, knots = np.where(is_rest, response, edge), sk.KnotVector.equal([0, 1], 8)
    terms = [Spline("x", knots), Linear("g")]
    rest = sk.AdditiveModel(terms, **options).fit(frame[is_rest], y[is_rest])
    said = f"y is {edge} wherever 'g' is '{level}'"
    with pytest.warns(sk.ConvergenceWarning, match=said):
        model = sk.AdditiveModel(terms, **options).fit(frame, y)
    with pytest.warns(sk.ConvergenceWarning, match=said):
        alone = sk.PenalizedSpline(knots, **options).fit(frame.x, y, covariates=frame[["g"]])
    expected = rest.predict(frame[is_rest], return_std=True)
    close(model.predict(frame[is_rest], return_std=True), expected, 1e-4)
    close(alone.fitted_values_[is_rest], expected[0], 1e-4)
    close(model.fitted_values_[~is_rest] / y.max(), edge, 1e-6)
    assert model.converged_
    assert model.n_iter_ < 40


def test_default_knots_still_grow():
    mean = np.exp(1 + np.sin(20 * np.pi * frame.x)) * (frame.g != "a")
    with pytest.warns(sk.ConvergenceWarning, match="'g' is 'a'"):
        model = sk.AdditiveModel(family="poisson").fit(frame, rng.poisson(mean))
    assert np.std(model.fitted_values_ - mean) < 0.6


def test_an_indicator_is_named_on_dask_too():
    table = frame.assign(old=(frame.g == "a") * 1, y=counts * (frame.g != "a"))
    spread = dd.from_pandas(table, npartitions=2)
    with pytest.warns(sk.ConvergenceWarning, match="y is 0 wherever 'old' is '1'"):
        sk.AdditiveModel([Linear("x", "old")], family="poisson").fit(spread, spread.y)


def test_a_random_level_without_events_needs_no_warning():
    model = sk.AdditiveModel([Spline("x", 5), Random("g")], family="poisson")
    assert model.fit(frame, counts * (frame.g != "a")).fitted_values_.min() > 1e-4


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_complete_separation_ends_early(link):
    X = rng.normal(size=(300, 4))
    y = X.sum(axis=1) > 0
    with pytest.warns(sk.ConvergenceWarning, match="all rows can be predicted perfectly"):
        model = sk.AdditiveModel(family="binomial", link=link).fit(X, y)
    assert not model.converged_
    assert model.n_iter_ < 25
    assert ((model.fitted_values_ > 0.5) == y).all()
    assert sk.AdditiveModel(family="binomial", link=link, select=True, lam=1).fit(X, y).converged_


@pytest.mark.parametrize("make", [sk.AdditiveModel, sk.PenalizedSpline, sk.RadialSmoother])
def test_separation_by_a_curve(make):
    x = np.repeat(np.arange(40.0), 6)
    with pytest.warns(sk.ConvergenceWarning, match="all rows can be predicted perfectly"):
        model = make(family="binomial").fit(x, abs(x - 20) < 9)
    assert ((model.fitted_values_ > 0.5) == (abs(x - 20) < 9)).all()
