"""A knot at every x: the classical smoothing spline, on few rows and on very many."""

import numpy as np
import pytest
from banded_oracle import smoothing_spline
from scipy.interpolate import CubicSpline, make_smoothing_spline
from support import close

import splinekit as sk


def smoother(**options):
    return sk.PenalizedSpline("all", penalty="derivative", **options)


def sample(n, truth=np.sin, seed=0):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.random(n))
    return x, truth(3 * x) + rng.normal(0, 0.3, n), np.linspace(x[0], x[-1], 401)


@pytest.mark.parametrize("lam", [0, 1e-12, 1e-7, 1e-4])
@pytest.mark.parametrize("n", [5, 40, 400])
def test_equals_scipy(n, lam):
    x, y, grid = sample(n)
    weights = 1 + np.cos(50 * x) ** 2
    model = smoother(lam=lam).fit(x, y, weights)
    close(model.knots_.interior, x[1:-1], 0)
    close(model.predict(grid), make_smoothing_spline(x, y, weights, lam)(grid), 1e-8)


@pytest.mark.parametrize("jitter", [0, 1e-16, 1e-11, 1e-8])
def test_lam_0_interpolates_the_means_of_x_that_share_a_knot(jitter):
    sites, y = np.arange(10) / 10, np.cos(np.arange(20.0) ** 2)
    model, grid = smoother(lam=0).fit(np.r_[sites, sites + jitter], y), np.linspace(0, 0.9, 50)
    expected = CubicSpline(sites, (y[:10] + y[10:]) / 2, bc_type="natural")(grid)
    close(model.predict(grid), expected, 1e-10 + 100 * jitter)
    assert (len(model.knots_.interior), model.edf_) == (8, 10)


def test_lam_0_on_a_period():
    x, y, _ = sample(30)
    model = smoother(basis="periodic", bounds=(x[0], x[0] + 1), lam=0).fit(x + np.arange(30), y)
    expected = CubicSpline(np.append(x, x[0] + 1), np.append(y, y[0]), bc_type="periodic")
    close(model.predict(x + 0.01), expected(x + 0.01), 1e-9)


def test_no_x_is_far_from_its_knot():
    x = np.r_[np.arange(1000) * 3e-7, 0.5, 1 - 1e-9, 1]
    knots = np.r_[0, smoother(lam=1).fit(x, np.sin(x)).knots_.interior, 1]
    assert np.abs(x[:, None] - knots).min(axis=1).max() <= 1e-6
    assert len(knots) < 310


@pytest.mark.parametrize(
    "options",
    [{"criterion": "gcv"}, {"lam": 1e14}, {"lam": 1e-20}, {"penalty_order": 3, "degree": 4}],
)
def test_equals_high_precision_arithmetic(options):
    x, y, grid = sample(3000)
    model = smoother(**options).fit(x, y)
    edf, curve, variance = smoothing_spline(
        model.knots_, model.penalty_order, model.lam_, x, y, grid
    )
    mean, std = model.predict(grid, return_std=True)
    close(model.edf_, np.array(edf))
    close(mean, curve)
    close(std / np.sqrt(model.scale_ * variance), np.array(1.0))


def test_200_000_rows_of_a_smooth_curve():
    """So smooth a fit cannot tell 2,000 knots from all."""
    x, y, grid = sample(200_000)
    model = smoother().fit(x, y)
    coarse = sk.PenalizedSpline(2000, penalty="derivative").fit(x, y)
    assert model.lam_ == pytest.approx(coarse.lam_, rel=1e-4)
    close(model.predict_interval(grid), coarse.predict_interval(grid), 1e-7)
    close(model.predict(grid), np.sin(3 * grid), 0.02)


@pytest.mark.parametrize("order", [2, 3])
def test_a_great_lam_on_many_rows_gives_the_polynomial(order):
    x, y, grid = sample(100_000, truth=lambda x: x)
    model = smoother(lam=1e16, penalty_order=order).fit(x, y)
    coef, covariance = np.polyfit(x, y, order - 1, cov=True)
    rows = np.vander(grid, order)
    mean, std = model.predict(grid, return_std=True)
    close(mean, rows @ coef)
    close(std / np.sqrt(np.einsum("ij,jk,ik->i", rows, covariance, rows)), np.array(1.0), 1e-9)
    assert model.edf_ == pytest.approx(order, abs=1e-9)


@pytest.mark.parametrize("n", [3, 4, 50])
def test_a_search_leaves_a_residual(n):
    x = np.linspace(0, 1, n)
    assert n - 1.01 < smoother().fit(x, np.exp(3 * x)).edf_ <= n - 1 + 1e-9


def test_an_exact_line_is_a_line():
    x = sample(500)[0]
    assert smoother().fit(x, 2 * x + 1).edf_ == pytest.approx(2)


def test_dask_uses_every_x_or_refuses():
    array = pytest.importorskip("dask.array")
    x, y, _ = sample(400)
    lazy = smoother().fit(array.from_array(x, 150), array.from_array(y, 150))
    close(lazy.coef_, smoother().fit(x, y).coef_)
    many = array.linspace(0, 1, 400_000, chunks=100_000)
    with pytest.raises(ValueError, match="knots='all' needs every x"):
        smoother().fit(many, many)
