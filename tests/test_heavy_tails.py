"""Responses with a few huge values, on which full scoring steps overshoot."""

import numpy as np
import pytest
from scipy import stats
from support import close

import splinekit as sk
from splinekit.fitting.families.family import Family
from splinekit.terms import Linear, Tensor


def heavy_tailed(seed, n):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 2))
    return X, np.exp(np.sin(5 * X[:, 0]) + rng.standard_t(3, n).clip(-6, 6))


@pytest.mark.parametrize("mu", [1e-30, 3.0, 1e20, 1e100])
def test_the_negative_binomial_deviance_holds_at_any_mean(mu):
    y, theta = np.array([1.0, 3.0, 700.0]), 0.3
    saturated = stats.nbinom.logpmf(y, theta, theta / (theta + y))
    at_one = stats.nbinom.logpmf(y, theta, theta / (theta + 1))
    at_mu = at_one + y * np.log(mu) - (y + theta) * np.log((mu + theta) / (1 + theta))
    found = Family("negative_binomial", "log", theta).deviance(y, np.full(3, mu))
    np.testing.assert_allclose(found, 2 * (saturated - at_mu), rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(("kind", "p"), [(sk.PenalizedSpline, 1), (sk.AdditiveModel, 2)])
@pytest.mark.parametrize("seed", [1, 13, 28])
def test_counts_with_a_huge_one_reach_the_optimum(kind, p, seed):
    X, y = heavy_tailed(seed, 100)
    y = np.floor(y)
    model = kind(family="negative_binomial").fit(X[:, :p], y)
    mu = model.fitted_values_
    scores = (y - mu) / (mu + model.theta_)
    assert model.converged_
    close(np.c_[np.ones(100), X[:, :p]].T @ scores, np.zeros(p + 1), 1e-4)


@pytest.mark.parametrize("seed", [6, 33, 120])
def test_a_gamma_regression_whose_steps_go_to_and_fro_converges(seed):
    X, y = heavy_tailed(seed, 30)
    model = sk.AdditiveModel([Linear(0, 1)], family="gamma").fit(X, y)
    assert model.converged_
    close(np.c_[np.ones(30), X].T @ (y / model.fitted_values_ - 1), np.zeros(3), 1e-4)


@pytest.mark.filterwarnings("ignore:(y is overdispersed|Neighbouring residuals)")
@pytest.mark.parametrize("model", [sk.RadialSmoother, sk.AdditiveModel])
def test_a_poisson_fit_goes_on_while_some_means_are_near_zero(model):
    """A huge count drives its neighbours' means down, and their Pearson residuals up."""
    rng = np.random.default_rng(2)
    X, y = rng.random((300, 2)), rng.poisson(3, 300)
    y[0] = 30_000
    fit = model(family="poisson").fit(X, y)
    assert fit.converged_
    close(np.c_[np.ones(300), X].T @ (y - fit.fitted_values_), np.zeros(3), 1e-3)


@pytest.mark.parametrize("seed", [4, 8, 10])
def test_a_fit_at_the_edge_of_the_range_warns_and_keeps_valid_means(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.random((80, 2)), rng.poisson(3, 80)
    y[0] = 30_000
    model = sk.AdditiveModel([Tensor(0, 1)], family="poisson", link="identity")
    with pytest.warns(sk.ConvergenceWarning, match="use the default link"):
        model.fit(X, y)
    assert (model.fitted_values_ >= 0).all()
