"""Tests and bands hold their levels in seeded simulations, and agree with mgcv's."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import close, study

import splinekit as sk
from splinekit.fitting.inference.variance_tests import VarianceTest
from splinekit.fitting.inference.wald_tests import TermTest
from splinekit.terms import Linear, Spline


@pytest.mark.parametrize("rank", [1.0, 1.3, 2.5, 3.0, 7.9])
@pytest.mark.parametrize("df", [np.inf, 12])
def test_the_null_distribution_of_a_fractional_rank(rank, df):
    whole, fraction = int(rank), rank % 1
    a = (fraction + 1 + np.sqrt(1 - fraction**2)) / 2
    weights = np.r_[np.ones(whole - 1), a, fraction + 1 - a]
    for statistic in rank * np.array([0.5, 3.0]):
        if df == np.inf:  # Imhof's formula converges slowly without the denominator's chi-square.
            draws = np.random.default_rng(0).normal(size=(400_000, len(weights))) ** 2 @ weights
            expected, tol = np.mean(draws > statistic), 2e-3
        else:
            w, h = np.r_[weights, -statistic / df], np.r_[np.ones(len(weights)), df]
            imhof = integrate.quad(
                lambda t, w=w, h=h: (
                    np.sin(h @ np.arctan(w * t) / 2) / t / np.prod((1 + (w * t) ** 2) ** (h / 4))
                ),
                0,
                np.inf,
            )[0]
            expected, tol = 0.5 + imhof / np.pi, 1e-4
        close(TermTest((statistic, statistic), rank).p_value(df), expected, tol)


def test_a_simultaneous_band_for_one_row_or_a_line():
    x = np.linspace(0, 1, 30)
    model = sk.PenalizedSpline(3, lam=1e12).fit(x, x + np.cos(997 * x * x))
    close(model.predict_interval([0.3], kind="simultaneous"), model.predict_interval([0.3]), 0)
    # Over the whole of a line, it is Working and Hotelling's band.
    at = 0.5 + np.tan(np.linspace(-1.57, 1.57, 500))
    (mean, std), upper = (
        model.predict(at, return_std=True),
        model.predict_interval(at, 0.9, "simultaneous")[1],
    )
    close((upper - mean) / std, np.sqrt(2 * stats.f.ppf(0.9, 2, 28)), 0.02)
    close(model.predict_interval(at[::-1], 0.9, "simultaneous")[1][::-1], upper)


def test_levels_hold():
    rng, grid = np.random.default_rng(0), np.c_[np.linspace(0, 1, 40), np.full((40, 2), 0.5)]
    rejected, pointwise, whole = [], [], []

    def truth(X):
        return np.sin(6 * X[:, 0]) + 2 * (X[:, 1] - 0.3) ** 2

    for run in range(200):
        X = rng.random((200, 3))
        model = sk.AdditiveModel([Spline(j, 8) for j in range(3)]).fit(X, rng.normal(truth(X), 0.4))
        rejected.append(model.p_values_[2] < 0.05)
        lower, upper = model.predict_interval(X)
        pointwise.append((lower < truth(X)) & (truth(X) < upper))
        if run % 2:
            lower, upper = model.predict_interval(grid, kind="simultaneous")
            whole.append(((lower < truth(grid)) & (truth(grid) < upper)).all())
    assert 0.02 <= np.mean(rejected) <= 0.09
    assert 0.92 <= np.mean(pointwise) <= 0.98
    assert np.mean(whole) >= 0.92


def test_p_values_are_mgcvs():
    """summary(gam(y_surface ~ s(hour) + s(c) + s(z) + s(a))) on the same P-splines, mgcv 1.8-41."""
    frame = pd.DataFrame(study())
    terms = [Spline(column, 6) for column in ("hour", "c", "z", "a")]
    model = sk.AdditiveModel(terms).fit(frame, frame.y_surface)
    close(model.p_values_, [0.220210, 0.356171, 0.312738, 0], 1e-3)
    assert all(figure in model.summary() for figure in ("1.362", "5.808", "0.313"))


@pytest.mark.parametrize("rank", [1, 2, 9, 150])
@pytest.mark.parametrize("p", [0.9, 0.05, 1e-12])
def test_the_null_distribution_of_equal_weights(rank, p):
    def p_value(statistic, df):
        return VarianceTest((0.3 * statistic,) * 2, float(rank), (0.3,) * rank).p_value(df)

    close(p_value(stats.chi2.isf(p, rank), np.inf) / p, 1, 1e-4)
    statistic = rank * stats.f.isf(p, rank, 12)
    close(p_value(statistic, 12) / stats.f.sf(statistic / rank, rank, 12), 1, 1e-4)


@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_p_values_of_fully_penalized_smooths_are_mgcvs(tmp_path):
    """summary(gam(...)) of mgcv 1.8-41, with bs="cp" for hour and m=c(2, 1) for c."""
    frame = pd.DataFrame(study())
    cycle = Spline("hour", 7, basis="periodic", bounds=(0, 24))
    terms = [cycle, Spline("c", 6, penalty_order=1), Spline("a", 6)]
    model = sk.AdditiveModel(terms).fit(frame, frame.y_surface)
    close(model.p_values_[:2], [0.719925, 0.536834], 1e-3)
    sk.save(model, tmp_path / "model.json")
    close(sk.load(tmp_path / "model.json").p_values_, model.p_values_, 0)
    counts = sk.AdditiveModel([cycle, terms[2]], family="poisson").fit(frame, frame["count"])
    close(counts.p_values_[0], 0.754742, 1e-3)
    with_line = sk.AdditiveModel([cycle, Linear("a")]).fit(frame, frame.y_surface)
    close(with_line.p_values_[0], 0.681561, 1e-3)
    alone = sk.PenalizedSpline(7, basis="periodic", bounds=(0, 24))
    assert "0.682" in alone.fit(frame.hour, frame.y_surface, covariates=frame.a).summary()


def test_a_useless_cycle_is_rejected_at_the_stated_level():
    rng, rejected = np.random.default_rng(1), []
    for _ in range(400):
        model = sk.AdditiveModel([Spline(0, 8, basis="periodic", bounds=(0, 1))])
        rejected.append(model.fit(rng.random((80, 1)), rng.normal(size=80)).p_values_[0] < 0.05)
    assert 0.02 <= np.mean(rejected) <= 0.09
