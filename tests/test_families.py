from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from support import close, u, v

import splinekit as sk

MEANS = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: 1 - np.exp(-np.exp(eta)),
    "inverse": lambda eta: 1 / eta,
    "sqrt": lambda eta: eta * eta,
}
VARIANCES = {
    "gaussian": lambda mu: 1,
    "binomial": lambda mu: mu * (1 - mu),
    "poisson": lambda mu: mu,
    "gamma": lambda mu: mu * mu,
}
PAIRS = [
    *(("binomial", link) for link in ("logit", "probit", "cloglog", "log", "identity")),
    *(("poisson", link) for link in ("log", "identity", "sqrt")),
    *(("gamma", link) for link in ("log", "inverse", "identity")),
    *(("gaussian", link) for link in ("log", "inverse")),
]


def simulate(family, rng, n=400):
    x, weight = rng.random(n), rng.integers(1, 9, n).astype(float)
    mu = (0.45 + 0.3 * np.sin(6 * x)) * (1 if family == "binomial" else 8)
    draws = {
        "gaussian": lambda: rng.normal(mu, 1 / np.sqrt(weight)),
        "binomial": lambda: rng.binomial(weight.astype(int), mu) / weight,
        "poisson": lambda: rng.poisson(mu * weight) / weight,
        "gamma": lambda: rng.gamma(3 * weight, mu / (3 * weight)),
    }
    return x, draws[family](), weight, mu


@pytest.mark.parametrize(("family", "link"), PAIRS)
def test_fit_is_a_fixed_point_of_pseudo_likelihood(family, link):
    x, y, weight, _ = simulate(family, np.random.default_rng(0))
    options = {"overdispersion": True} if family in ("binomial", "poisson") else {}
    model = sk.PenalizedSpline(10, family=family, link=link, **options).fit(x, y, weight)
    assert model.converged_
    eta, mean = model.to_scipy()(x), MEANS[link]
    mu, slope = mean(eta), (mean(eta + 1e-6) - mean(eta - 1e-6)) / 2e-6
    close(model.fitted_values_, mu)
    working = sk.PenalizedSpline(10).fit(
        x, eta + (y - mu) / slope, weight * slope**2 / VARIANCES[family](mu)
    )
    close(working.fitted_values_, eta, 1e-6)
    close([working.lam_ / model.lam_, working.scale_ / model.scale_], [1, 1], 1e-5)
    close(
        model.predict(x, return_std=True)[1],
        np.abs(slope) * working.predict(x, return_std=True)[1],
        1e-5,
    )
    close(
        model.predict_interval(x),
        np.sort(mean(np.array(working.predict_interval(x))), axis=0),
        1e-5,
    )


@pytest.mark.parametrize(("family", "link"), [*PAIRS, ("gaussian", "identity")])
@pytest.mark.parametrize("kind", [sk.PenalizedSpline, sk.RadialSmoother])
def test_derivatives_and_their_errors_are_those_of_the_mean(kind, family, link):
    x, y, weight, _ = simulate(family, np.random.default_rng(1))
    model, at, h = (
        kind(8, family=family, link=link).fit(x, y, weight),
        np.array([0.2, 0.5, 0.83]),
        1e-5,
    )
    for order in (1, 2):
        below, above = (model.predict(at + s * h, derivative=order - 1) for s in (-1, 1))
        slope, std = model.predict(at, derivative=order, return_std=True)
        close(slope, (above - below) / (2 * h), 1e-5)
        # The delta method, by differences along each principal direction of the coefficients.
        learned, moves = model._learned, []
        predictor = learned.predictor
        for direction in predictor.covariance.full_root().T:
            moved = replace(predictor, coef=predictor.coef + h * direction)
            model._adopt(replace(learned, predictor=moved))
            moves.append((model.predict(at, derivative=order) - slope) / h)
        model._adopt(learned)
        close(std, np.linalg.norm(moves, axis=0), 1e-4)


@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma"])
def test_intervals_cover(family):
    rng, covered = np.random.default_rng(2), []
    for _ in range(60):
        x, y, weight, mu = simulate(family, rng, 300)
        lower, upper = sk.PenalizedSpline(15, family=family).fit(x, y, weight).predict_interval(x)
        covered.append((lower < mu) & (mu < upper))
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize("kind", [sk.PenalizedSpline, sk.RadialSmoother])
@pytest.mark.parametrize(
    ("family", "value"), [("binomial", 0.25), ("poisson", 3.0), ("gamma", 1e-20)]
)
def test_a_constant_response_is_fitted(kind, family, value):
    model = kind(family=family).fit(u, np.full(60, value))
    assert model.converged_
    close(model.fitted_values_ / value, 1)


def test_running_out_of_iterations_warns():
    x, y, weight, _ = simulate("poisson", np.random.default_rng(3))
    with pytest.warns(sk.ConvergenceWarning, match="max_iter"):
        assert not sk.PenalizedSpline(family="poisson", max_iter=1).fit(x, y, weight).converged_


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"family": "binomial"}, u + 1, "proportion"),
        ({"family": "poisson"}, v, "0 or more"),
        ({"family": "gamma"}, u, "above 0"),
        ({"family": "tweedie"}, u, "family must be one of"),
        ({"family": "poisson", "link": "logit"}, u, "link for poisson"),
        ({"link": "log"}, -1 - u, "cannot produce"),
        ({"overdispersion": True}, u, "always estimates"),
    ],
)
def test_refusals(options, y, message):
    with pytest.raises(ValueError, match=message):
        sk.PenalizedSpline(**options).fit(u, y)


def test_prediction_intervals_need_normal_errors():
    with pytest.raises(ValueError, match="needs the gaussian family"):
        sk.PenalizedSpline(family="binomial").fit(u, 0.2 + u / 2).predict_interval(
            u, kind="prediction"
        )
