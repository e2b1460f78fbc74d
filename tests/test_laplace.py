"""Laplace's approximation, against its definition in dense algebra."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import null_space
from scipy.special import expit
from support import LINKS, close, dense, study

import splinekit as sk
from splinekit.fitting.families.family import DISTRIBUTIONS, Family
from splinekit.terms import Linear, Random, Spline

TERMS = [Spline("x", 4), Random("id")]


def table(family, seed=0, n=240):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.random(n), "id": np.arange(n) % 20})
    eta = np.sin(5 * frame.x.to_numpy()) / 2 + rng.normal(0, 0.4, 20)[frame.id]
    mean = np.exp(2 + eta / 2)
    y = {
        "binomial": 1.0 * (rng.random(n) < expit(2 * eta)),
        "poisson": rng.poisson(mean),
        "negative_binomial": rng.poisson(mean * rng.gamma(6, 1 / 6, n)),
        "gamma": rng.gamma(5, mean / 5),
        "gaussian": rng.normal(mean, 2),
    }
    return frame, y[family]


def log_density(family, y, mu, theta, scale):
    return {
        "binomial": lambda: stats.bernoulli.logpmf(y, mu),
        "poisson": lambda: stats.poisson.logpmf(y, mu),
        "negative_binomial": lambda: stats.nbinom.logpmf(y, theta, theta / (theta + mu)),
        "gamma": lambda: stats.gamma.logpdf(y, 1 / scale, scale=mu * scale),
        "gaussian": lambda: stats.norm.logpdf(y, mu, scale**0.5),
    }[family]()


def restricted_likelihood(model, frame, y, scale):
    """Integrate over all the coefficients, with each row's curvature by differences."""
    C, coef = dense(model.design_.transform(frame)), model.coef_
    S = dense(model.design_.penalty(model.lam_)) / scale
    eta, step = C @ coef, 1e-3 * np.abs(C @ coef).max()
    below, at, above = (
        log_density(model.family, y, LINKS[model.link].mean(eta + own), model.theta_, scale)
        for own in (-step, 0, step)
    )
    weights, n_fixed = (2 * at - below - above) / step**2, null_space(S, 1e-13).shape[1]
    log_det = np.linalg.slogdet(C.T * weights @ C + S)[1]
    log_det -= np.log(np.linalg.eigvalsh(S)[n_fixed:]).sum()
    return -2 * at.sum() + coef @ S @ coef + log_det - n_fixed * np.log(2 * np.pi)


CASES = [
    ("binomial", "logit"),
    ("binomial", "probit"),
    ("binomial", "cloglog"),
    ("poisson", "log"),
    ("poisson", "sqrt"),
    ("negative_binomial", "log"),
    ("negative_binomial", "identity"),
    ("gamma", "log"),
    ("gamma", "identity"),
    ("gaussian", "log"),
]


@pytest.mark.parametrize(("family", "link"), CASES)
def test_the_fit_is_a_stationary_point_of_the_definition(family, link):
    frame, y = table(family)
    options = {"family": family, "link": link, "method": "laplace"}
    model = sk.AdditiveModel(TERMS, **options).fit(frame, y)
    assert model.converged_ and model.method_ == "laplace"

    def value(shift):
        theta = model.theta_ and model.theta_ * np.exp(shift[2])
        other = sk.AdditiveModel(TERMS, lam=model.lam_ * np.exp(shift[:2]), theta=theta, **options)
        scale = model.scale_ * np.exp(shift[3] * (family in ("gamma", "gaussian")))
        return restricted_likelihood(other.fit(frame, y), frame, y, scale)

    slopes = [(value(step) - value(-step)) / 0.01 for step in 0.005 * np.eye(4)]
    close(slopes, 0, 2e-3)
    other = sk.AdditiveModel(TERMS, lam=2 * model.lam_, **options).fit(frame, y)
    expected = restricted_likelihood(other, frame, y, other.scale_) - value(np.zeros(4))
    close(other.neg2_log_likelihood_ - model.neg2_log_likelihood_, expected, 1e-3)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "gamma"])
def test_the_full_likelihood_is_near_that_of_quadrature(family):
    frame, y = table(family)
    model = sk.AdditiveModel([Linear("x"), Random("id")], family=family, criterion="ml")
    model.fit(frame, y)
    effects = np.linspace(-2, 2, 401)
    mu = np.exp(model.coef_[0] + model.coef_[1] * frame.x.to_numpy() + effects[:, None])
    logs = log_density(family, y, mu, model.theta_, model.scale_).reshape(401, -1, 20).sum(axis=1)
    prior = stats.norm.pdf(effects, 0, model.variances_[0] ** 0.5) * 0.01
    assert abs(model.neg2_log_likelihood_ + 2 * np.log(prior @ np.exp(logs)).sum()) < 0.1


@pytest.mark.parametrize("criterion", ["reml", "ml"])
@pytest.mark.parametrize(("family", "link"), CASES[1::2])
def test_exact_slopes_and_differences_find_the_same_fit(family, link, criterion):
    frame, y = table(family)
    options = {"family": family, "link": link, "method": "laplace", "criterion": criterion}
    lone = sk.PenalizedSpline(8, **options).fit(frame.x, y)
    several = sk.AdditiveModel([Spline("x", 8)], **options).fit(frame, y)
    close(lone.fitted_values_, several.fitted_values_, 1e-5)
    close(lone.aic_, several.aic_, 1e-5)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_observed_weights_are_the_deviances_derivatives(name):
    y, mu, step = np.array([0.05, 0.3, 0.9]), np.array([0.2, 0.4, 0.6]), 1e-3
    for link in DISTRIBUTIONS[name].links:
        family = Family(name, link, 2.0 if name == "negative_binomial" else None)
        eta = family.link.link(mu)
        half = [family.deviance(y, family.link.mean(eta + k * step)) / 2 for k in range(-2, 3)]
        residual, weight, _ = family.linearize(y, eta, None)
        ratio, slope = family.observed_weights(eta, residual)
        close(weight * ratio, (half[1] - 2 * half[2] + half[3]) / step**2, 1e-3)
        close(weight * slope, (half[4] - 2 * half[3] + 2 * half[1] - half[0]) / 2 / step**3, 1e-3)


def test_the_default_is_laplace_only_where_pseudo_likelihood_is_biased():
    frame, y = table("poisson")

    def method(terms=TERMS, family="poisson", **options):
        return sk.AdditiveModel(terms, family=family, **options).fit(frame, y).method_

    assert method() == method([Spline("x", 1, subject="id")]) == method(criterion="ml") == "laplace"
    assert method(TERMS[:1], "negative_binomial") == method(family="gaussian") == "pseudo"
    assert method(criterion="gcv") == method(overdispersion=True) == "pseudo"
    assert method(family="gaussian", method="laplace") == "laplace"


@pytest.mark.parametrize("options", [{"criterion": "gcv"}, {"overdispersion": True}])
def test_laplace_needs_a_likelihood(options):
    with pytest.raises(ValueError, match=f"method='laplace'.*{next(iter(options))}"):
        sk.AdditiveModel(TERMS, family="poisson", method="laplace", **options).fit(
            *table("poisson")
        )


def test_dask_gives_the_same_fit():
    frame, y = table("negative_binomial")
    lazy, model = (
        dd.from_pandas(frame.assign(y=y), 3),
        sk.AdditiveModel(TERMS, family="negative_binomial"),
    )
    expected = model.fit(frame, y).coef_
    close(model.fit(lazy, lazy.y).coef_, expected, 1e-6)


def test_separation_is_left_to_pseudo_likelihood_with_a_warning():
    frame, y = table("poisson")
    frame["rare"] = np.arange(240) < 6
    model = sk.AdditiveModel([*TERMS, Linear("rare")], family="poisson")
    with pytest.warns(sk.ConvergenceWarning), pytest.warns(sk.FitWarning, match="Laplace"):
        model.fit(frame, y * ~frame.rare)
    assert model.method_ == "pseudo"


def test_binary_responses_in_small_groups_are_doubted():
    panel, model = study("panel.csv"), sk.AdditiveModel([Random("trio")], family="binomial")
    with pytest.warns(sk.FitWarning, match="only 3 binary responses"):
        model.fit(panel, panel["event"])
    assert model.set_params(lam=1).fit(panel, panel["event"]).converged_
