"""What fits, places and levels are compared by: AIC, differences, slopes' bands and tests."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, study

import splinekit as sk
from splinekit.terms import Linear, Random, Spline

STUDY = study("study.csv")
rng = np.random.default_rng(0)
x = rng.random(300)
y = np.sin(6 * x) + rng.normal(0, 0.3, 300)


@pytest.mark.parametrize(
    ("response", "family", "expected"),
    [
        ("y", "gaussian", [950.733, 892.797, 955.286]),
        ("count", "poisson", [1936.937, 1788.147, 1917.135]),
        ("event", "binomial", [400.570, 378.271, 404.582]),
    ],
)
@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_aic_is_near_mgcvs(response, family, expected):
    """mgcv's share for the covariance's root depends on the columns' order. It is the larger."""
    for other, theirs in zip([[], [Spline("b", 6)], [Random("id")]], expected, strict=True):
        model = sk.AdditiveModel([Spline("a", 6), *other], family=family, method="laplace")
        assert -0.01 < theirs - model.fit(STUDY, STUDY[response]).aic_ < 0.5


@pytest.mark.parametrize("knots", [10, 150])
def test_the_corrected_edf_follows_its_definition(knots):
    model = sk.PenalizedSpline(knots).fit(x, y)
    fixed = [
        sk.PenalizedSpline(knots, lam=model.lam_ * np.exp(h)).fit(x, y) for h in (-0.01, 0, 0.01)
    ]
    precision = np.diff([own.selection_["criterion"][0] for own in fixed], 2)[0] / 0.01**2 / 2
    slope = (fixed[2].fitted_values_ - fixed[0].fitted_values_) / 0.02
    B = sk.bspline_basis(x, model.knots_)
    kept = np.linalg.eigvalsh(B @ model.covariance_ @ B.T) / model.scale_
    added = slope @ slope / model.scale_ / precision
    added += ((1 - kept) ** 2 * kept).sum() / 4 / (precision + 0.1)
    close((model.aic_ - fixed[1].aic_) / 2, added, 1e-3)


def test_aic_seldom_prefers_a_useless_random_term():
    wins = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = {"x": x[:150], "g": rng.integers(0, 30, 150)}
        noisy = rng.normal(X["x"], 0.5)
        small, large = (sk.AdditiveModel([Linear("x"), *own]) for own in ([], [Random("g")]))
        wins += large.fit(X, noisy).aic_ < small.fit(X, noisy).aic_ - 0.01
    assert wins < 6


def test_each_levels_test_is_mgcvs():
    report = sk.AdditiveModel([Spline("a", 6, by="arm")]).fit(STUDY, STUDY["y"]).summary()
    rows = [line.split()[2:6] for line in report.splitlines() if "curve of" in line]
    assert [row[0] for row in rows] == ["control", "high", "low"]
    theirs = [[5.1104, 5.9296, 44.659], [4.3300, 5.1050, 30.851], [4.6508, 5.4397, 31.981]]
    np.testing.assert_allclose(np.array(rows)[:, 1:].astype(float), theirs, rtol=5e-3)


def test_levels_are_not_tested_where_one_has_lost_its_line_to_another_term():
    model = sk.AdditiveModel([Spline("a", 6), Spline("a", 6, by="arm")])
    assert "curve of" not in model.fit(STUDY, STUDY["y"]).summary()


@pytest.mark.parametrize("make", [sk.PenalizedSpline, sk.RadialSmoother, sk.AdditiveModel])
@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_bands_for_slopes(make, family):
    model, grid = make(family=family).fit(x, y + 3), np.linspace(0.05, 0.95, 40)
    slope, std = model.predict(grid, derivative=1, return_std=True)
    half_width = stats.t.ppf(0.975, 300 - model.edf_) * std
    close(model.predict_interval(grid, derivative=1), [slope - half_width, slope + half_width])
    lazy = model.predict_interval(da.from_array(grid, 7), derivative=1)
    close(lazy[0].compute(), slope - half_width)
    upper = model.predict_interval(grid, kind="simultaneous", derivative=1)[1]
    assert np.ptp((upper - slope) / std) < 1e-9 and 2.5 < ((upper - slope) / std)[0] < 3.3
    with pytest.raises(ValueError, match="no derivative"):
        model.predict_interval(grid, kind="prediction", derivative=1)


def test_a_simultaneous_band_for_the_slope_holds_draws_of_the_curve():
    model, grid = sk.PenalizedSpline(10).fit(x, y), np.linspace(0.05, 0.95, 60)
    lower, upper = model.predict_interval(grid, kind="simultaneous", derivative=1)
    draws = np.random.default_rng(1).multivariate_normal(model.coef_, model.covariance_, 4000)
    slopes = draws @ sk.bspline_basis(grid, model.knots_, derivative=1).T
    assert 0.935 < ((lower < slopes) & (slopes < upper)).all(axis=1).mean() < 0.965


def test_differences_of_one_term_smoothers():
    model = sk.PenalizedSpline(8).fit(x, y, covariates=x > 0.5, offset=x**2)
    rows = sk.bspline_basis([0.1, 0.7, 0.4], model.knots_)
    rows = rows[:2] - rows[2]
    expected = rows @ model.coef_, np.sqrt(np.diag(rows @ model.covariance_[:-1, :-1] @ rows.T))
    for reference in (0.4, [0.4], [0.4, 0.4]):
        close(model.predict_difference([0.1, 0.7], reference, return_std=True), expected)
    frame = pd.DataFrame({"u": x, "v": x[::-1]})
    surface = sk.RadialSmoother(knots=10).fit(frame, y)
    for reference in (frame.iloc[3], frame[3:4]):
        gaps = surface.predict_difference(frame, reference)
        close(gaps, surface.fitted_values_ - surface.fitted_values_[3])
