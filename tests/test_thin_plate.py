"""Thin-plate regression splines, against Wood's construction written out."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator, make_smoothing_spline
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.special import xlogy
from support import close, u, v

import splinekit as sk
from splinekit.terms import Custom, ThinPlate

rng = np.random.default_rng(0)
RADIAL = {
    (1, 1): lambda r: -r / 2,
    (1, 2): lambda r: r**3 / 12,
    (1, 3): lambda r: -(r**5) / 240,
    (2, 2): lambda r: xlogy(r**2, r) / (8 * np.pi),
    (2, 3): lambda r: -xlogy(r**4, r) / (128 * np.pi),
    (3, 2): lambda r: -r / (8 * np.pi),
    (3, 3): lambda r: r**3 / (96 * np.pi),
}


def monomials(X, order):
    powers = [own for own in np.ndindex((order,) * X.shape[1]) if sum(own) < order]
    return np.column_stack([(X**own).prod(axis=1) for own in powers])


def woods(points, X, order, rank):
    radial = RADIAL[points.shape[1], order]
    values, vectors = np.linalg.eigh(radial(cdist(points, points)))
    kept = np.argsort(-np.abs(values))[:rank]
    Z = null_space(monomials(points, order).T @ vectors[:, kept])
    columns = np.c_[monomials(X, order), radial(cdist(X, points)) @ vectors[:, kept] @ Z]
    penalty = np.zeros((rank, rank))
    penalty[-Z.shape[1] :, -Z.shape[1] :] = Z.T * values[kept] @ Z
    return columns, penalty


def check_against_wood(points, order, rank, shift=0.0):
    middle, reach = points.mean(axis=0), np.ptp(points, axis=0)
    X = middle + reach * np.random.default_rng(1).uniform(-0.7, 0.7, (300, points.shape[1]))
    basis = sk.ThinPlateBasis(rank, order=order).fit(np.vstack([points, points[:9]]) + shift)
    columns, penalty = woods(points, X, order, rank)
    lengths = np.linalg.norm(columns, axis=0)
    change = (
        np.linalg.lstsq(columns / lengths, basis.transform(X + shift), rcond=None)[0]
        / lengths[:, None]
    )
    close(basis.transform(X + shift), columns @ change, 1e-6)
    largest = basis.penalty().max()
    close(basis.penalty() / largest, change.T @ penalty @ change / largest, 1e-6)


@pytest.mark.parametrize(("p", "order"), RADIAL)
@pytest.mark.parametrize("n", [40, 400])
def test_the_curves_and_their_energy_are_woods(p, order, n):
    check_against_wood(3 * np.random.default_rng(n).random((n, p)), order, 14)


def test_map_coordinates_in_the_millions():
    points = np.round(np.random.default_rng(0).uniform(-2e4, 2e4, (500, 2)))
    check_against_wood(points, 2, 30, np.array([5e5, 6.2e6]))


def test_a_grid_keeps_both_of_each_pair_of_equal_eigenvalues():
    points = np.indices((24, 24)).reshape(2, -1).T / 23.0
    sizes = np.sort(np.abs(np.linalg.eigvalsh(RADIAL[2, 2](cdist(points, points)))))[::-1]
    for rank in [k for k in range(20, 40) if sizes[k - 1] > 1.01 * sizes[k]][::3]:
        check_against_wood(points, 2, rank)


def test_full_rank_is_the_smoothing_spline_and_the_thin_plate_spline():
    model = sk.AdditiveModel([ThinPlate(0, rank=60)], lam=1e-4).fit(u**2, v)
    close(model.fitted_values_, make_smoothing_spline(u**2, v, lam=1e-4)(u**2), 1e-8)
    X = np.c_[u, np.cos(40 * u)]
    model = sk.AdditiveModel([ThinPlate(0, 1, rank=60)], lam=1e-3).fit(X, v)
    close(model.predict(0.9 * X), RBFInterpolator(X, v, smoothing=8e-3 * np.pi)(0.9 * X), 1e-8)


@pytest.mark.parametrize(("p", "rank", "order"), [(1, 10, 2), (2, 30, 2), (3, 110, 3)])
def test_the_defaults_are_mgcvs(p, rank, order):
    basis = sk.ThinPlateBasis().fit(rng.random((200, p)))
    assert (basis.rank_, basis.order_) == (rank, order)
    assert sk.ThinPlateBasis().fit(rng.random((rank - 1, p))).rank_ == rank - 1


@pytest.mark.parametrize("p", [1, 2])
def test_many_points_are_thinned_evenly_whatever_their_order(p):
    X = np.random.default_rng(0).random((5000, p)) ** 2
    basis = sk.ThinPlateBasis(8).fit(X)
    assert basis.points_.shape == (2000, p)
    assert abs((basis.points_ < 0.25).all(axis=1).mean() - (X < 0.25).all(axis=1).mean()) < 0.005
    close(sk.ThinPlateBasis(8).fit(X[::-1]).transform(X[:50]), basis.transform(X[:50]))


@pytest.mark.parametrize("term", [ThinPlate(0), Custom(sk.ThinPlateBasis(), 0)], ids=repr)
def test_a_designs_columns_do_not_depend_on_the_order_of_the_rows(term):
    close(sk.Design([term]).fit(v[::-1]).transform(v), sk.Design([term]).fit_transform(v))


def test_a_default_rank_grows_where_that_is_clearly_better():
    x = np.random.default_rng(0).random(600)
    noise = np.random.default_rng(1).normal(0, 0.3, 600)
    assert sk.AdditiveModel([ThinPlate(0)]).fit(x, x**2 + noise).terms_[0].rank == 10
    model = sk.AdditiveModel([ThinPlate(0)]).fit(x, np.sin(60 * x) + noise)
    assert model.terms_[0].rank > 20 and np.std(model.fitted_values_ - np.sin(60 * x)) < 0.1


def test_doubts_of_units_and_of_rounding():
    X = np.c_[u, 1000 * np.cos(40 * u)]
    with pytest.warns(sk.FitWarning, match="spreads differ"):
        sk.AdditiveModel([ThinPlate(0, 1)]).fit(X, X[:, 1] / 1000 + np.cos(999 * u))
    x = np.random.default_rng(0).lognormal(0, 2.5, 500)
    with pytest.warns(sk.FitWarning, match="x is so skewed"):
        sk.AdditiveModel([ThinPlate(0)]).fit(x, np.sin(np.log(x)) + np.cos(1e6 * x) / 3)
    with pytest.warns(sk.InputWarning, match="resolves only"):
        sk.ThinPlateBasis(40).fit(np.vstack([np.c_[u, v] / 1e9, [[0, 1], [1, 0], [1, 1]]]))


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (u, {"rank": 2}, "rank from 3 to 60"),
        (u, {"rank": 61}, "rank from 3 to 60"),
        (np.c_[u, v], {"order": 1}, "order must exceed"),
        (np.c_[u, 2 * u], {}, "collinear"),
        (u > 0.5, {}, "needs over 2 distinct points"),
        (np.c_[u, 0 * u], {}, "column 1 of X.* is constant"),
        (rng.random((50, 12)), {}, "number of monomials"),
    ],
)
def test_bad_input_is_named(X, options, message):
    with pytest.raises(ValueError, match=message):
        sk.ThinPlateBasis(**options).fit(X)
