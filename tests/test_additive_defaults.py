"""An additive model's open terms grow, move and scale only where the data asks for it."""

import numpy as np
import pytest
from support import close

import splinekit as sk
from splinekit.terms import Radial, Spline

N = 240


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def table(rng):
    return {"years": np.linspace(0, 20, N), "z": rng.random(N), "dose": rng.lognormal(0, 2, N)}


def error(model, table, truth):
    return np.sqrt(np.mean((model.predict(table) - truth) ** 2))


def test_a_yearly_cycle_is_found_and_the_other_term_keeps_its_knots(table, rng):
    truth = np.sin(2 * np.pi * table["years"]) + table["z"] ** 2
    y = truth + rng.normal(0, 0.3, N)
    model = sk.AdditiveModel([Spline("years"), Spline("z")]).fit(table, y)
    assert error(model, table, truth) < 0.2
    assert model.terms_[0].knots > 40
    assert model.terms_[1].knots == 16
    for terms in (model.terms_, model.terms):
        again = sk.AdditiveModel(terms, lam=model.lam_).fit(table, y)
        close(again.predict(table), model.predict(table), 1e-6)


def test_a_cycle_in_counts_is_found(table, rng):
    truth = np.exp(2 + np.sin(2 * np.pi * table["years"]))
    y = rng.poisson(truth)
    chosen, told = (
        sk.AdditiveModel([Spline("years", knots=knots), Spline("z")], family="poisson").fit(
            table, y
        )
        for knots in (None, 100)
    )
    assert error(chosen, table, truth) < 1.1 * error(told, table, truth)


def test_a_skewed_column_gets_quantile_knots(table, rng):
    truth = np.sin(np.log(table["dose"])) + table["z"] ** 2
    y = truth + rng.normal(0, 0.3, N)
    chosen = sk.AdditiveModel([Spline("dose"), Spline("z")]).fit(table, y)
    with pytest.warns(sk.FitWarning, match=r"Spline\(dose\): x is skewed"):
        equal = sk.AdditiveModel([Spline("dose", knots=16), Spline("z")]).fit(table, y)
    assert error(chosen, table, truth) < 0.5 * error(equal, table, truth)


def test_a_curve_on_quantile_knots_does_not_swing_before_a_far_point(table, rng):
    x, between = np.append(rng.uniform(3, 9, N - 1), 60), np.linspace(10, 60, 20)
    y = np.minimum(x, 9) ** 2 / 20 + np.sin(6 * table["z"]) + rng.normal(0, 0.01, N)
    terms = [Spline("z"), Spline("x", placement="quantile")]
    model = sk.AdditiveModel(terms).fit({**table, "x": x}, y)
    in_gap = model.predict({"x": between, "z": np.full(20, 0.5)})
    assert abs(in_gap - 9**2 / 20 - np.sin(3)).max() < 0.5


def test_a_surface_in_unlike_units_is_scaled(table, rng):
    truth = np.sin(table["years"] / 3) * np.sin(6 * table["z"])
    model = sk.AdditiveModel([Radial("years", "z")]).fit(table, truth + rng.normal(0, 0.3, N))
    assert model.terms_[0].scale is True
    assert error(model, table, truth) < 0.16


def test_a_rough_surface_gets_more_radial_knots(rng):
    X = rng.random((2000, 2))
    truth = np.sin(22 * X[:, 0]) * np.sin(22 * X[:, 1])
    y = truth + rng.normal(0, 0.1, 2000)
    model = sk.AdditiveModel([Radial(0, 1)]).fit(X, y)
    simple = sk.Design([Radial(0, 1)]).fit_transform(X)
    assert len(model.coef_) > 1.5 * simple.shape[1]
    assert error(model, X, truth) < 0.6 * np.std(
        simple @ np.linalg.lstsq(simple, y, rcond=None)[0] - truth
    )


@pytest.mark.parametrize("height", [0, 1])
def test_plain_curves_and_noise_keep_the_simple_knots(table, rng, height):
    y = height * (np.sin(table["years"] / 3) + table["z"] ** 2) + rng.normal(0, 0.3, N)
    model = sk.AdditiveModel().fit(table, y)
    simple = sk.Design([Spline(name, 16) for name in table]).fit_transform(table)
    assert np.array_equal(model.design_.transform(table), simple)


def test_overdispersion_is_reported(table, rng):
    y = rng.poisson(np.exp(2 + table["z"]) * rng.gamma(2, 0.5, N))
    with pytest.warns(UserWarning, match="overdispersed"):
        sk.AdditiveModel([Spline("z"), Spline("years")], family="poisson").fit(table, y)
