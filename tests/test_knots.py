import copy

import numpy as np
import pytest
from scipy import interpolate
from support import close, random_knots, u, v

import splinekit as sk
from splinekit import KnotVector


@pytest.mark.parametrize("degree", range(6))
def test_conventions_round_trip(degree):
    knots = random_knots(np.random.default_rng(degree), degree)
    t = knots.to_scipy()
    assert len(t) == knots.n_basis + degree + 1
    assert len(knots.left) == len(knots.right) == max(degree, 1)
    assert np.array_equal(KnotVector.from_scipy(t, degree).to_scipy(), t)
    assert np.array_equal(KnotVector.from_sas(knots.to_sas(), degree).to_sas(), knots.to_sas())
    assert len(knots.to_sas()) == degree + len(knots.interior) + max(degree, 1)
    assert copy.deepcopy(knots) == knots
    assert hash(KnotVector.from_scipy(t, degree)) == hash(knots)


def test_equal_knots():
    close(KnotVector.equal([0, 3], 2, 1).to_scipy(), [-1, 0, 1, 2, 3, 4])
    close(KnotVector.equal([0, 3], 2, 2, exterior="repeated").to_scipy(), [0, 0, 0, 1, 2, 3, 3, 3])
    assert KnotVector.equal(None, 2, bounds=(0, 3)) == KnotVector.equal([3, np.nan, 0], 2)


def test_quantile_knots_are_numpys():
    x = np.random.default_rng(0).lognormal(size=101)
    close(KnotVector.quantile(x, 6).interior, np.quantile(x, np.arange(1, 7) / 7), 1e-14)


def test_tied_quantiles_are_dropped_with_a_warning():
    x = np.r_[np.arange(5.0), np.full(20, 5.0)]
    with pytest.warns(UserWarning, match="dropped"):
        knots = KnotVector.quantile(x, 7)
    close(knots.interior, [3.0])
    close(sk.bspline_basis(x, knots).sum(axis=1), 1)


def test_immutable_and_detached_from_its_input():
    interior = np.array([0.5])
    knots = KnotVector(interior, [0], [1], 1)
    interior[0] = 0.7
    knots.to_scipy()[:] = 9
    assert knots.interior[0] == 0.5
    with pytest.raises(AttributeError, match="immutable"):
        knots.degree = 2
    with pytest.raises(ValueError, match="read-only"):
        knots.interior[0] = 0.1


def test_a_sequence_may_be_unsorted_or_touch_the_bounds():
    expected = sk.bspline_basis(u, [0.3, 0.6])
    close(sk.bspline_basis(u, [0.6, 0.3]), expected)
    with pytest.warns(UserWarning, match="includes a bound"):
        close(sk.bspline_basis(u, [[0], [0.3], [0.6], [1]]), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sk.bspline_basis(u, [-1, 0.5]), "from_sas or KnotVector.from_scipy"),
        (lambda: sk.bspline_basis(u, [0, 0, 0, 0, 0.5, 1, 1, 1, 1]), "from_scipy"),
        (lambda: sk.bspline_basis(u, [0.5] * 5), "repeated more than"),
        (lambda: sk.bspline_basis(u, [0.5, np.nan]), "knots has missing"),
        (lambda: sk.bspline_basis(u, 2.5), "knots must be an int"),
        (lambda: sk.bspline_basis(u, True), "knots must be an int"),
        (lambda: sk.bspline_basis(u, -1), "knots must be at least 0"),
        (lambda: sk.bspline_basis(u, bounds=(1, 0)), "lower < upper"),
        (lambda: sk.bspline_basis(u, KnotVector.equal(u, 2), 2), "degree is 2"),
        (lambda: sk.bspline_basis(u, KnotVector.equal(u, 2), bounds=(0, 2)), "Leave bounds out"),
        (lambda: sk.bspline_basis([1, 1 + 4e-16], 10), "too narrow"),
        (lambda: KnotVector([0.5], [0], [1], 3), "left must hold 3"),
        (lambda: KnotVector([0.6, 0.5], [0], [1], 1), "must ascend"),
        (lambda: KnotVector([1], [0], [1], 1), "must differ"),
        (lambda: KnotVector.from_scipy([0, 1], 3), "at least 8"),
        (lambda: KnotVector.from_sas([0, 1], 3), "at least 6"),
    ],
)
def test_bad_knots(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


WAVE = np.r_[v[:11], v[0]]
# SciPy 1.12 cannot interpolate with degree 4.
INTERPOLATING = (0, 1, 2, 3, 5)
SCIPY_SPLINES = {
    **{
        f"interpolating {k}": interpolate.make_interp_spline(u[:12], WAVE, k) for k in INTERPOLATING
    },
    "periodic": interpolate.make_interp_spline(u[:12], WAVE, bc_type="periodic"),
    "natural": interpolate.make_interp_spline(u[:12], WAVE, bc_type="natural"),
    "smoothing": interpolate.make_smoothing_spline(u[:12], WAVE, lam=1e-5),
    "splrep": interpolate.BSpline(*interpolate.splrep(u, v, s=1)),
    "derivative": interpolate.make_interp_spline(u[:12], WAVE, 1).derivative(),
    "element": interpolate.BSpline.basis_element([0, 1, 1, 2]),
    "element on its lower bound": interpolate.BSpline.basis_element([0, 0, 0, 1, 2]),
    "element on both bounds": interpolate.BSpline.basis_element([0, 0, 1, 1]),
}


@pytest.mark.parametrize("name", SCIPY_SPLINES)
def test_the_knots_of_scipys_constructors(name):
    spline = SCIPY_SPLINES[name]
    knots = copy.deepcopy(KnotVector.from_scipy(spline.t, spline.k))
    assert np.array_equal(knots.to_scipy(), spline.t)
    x, coef = np.linspace(*knots.bounds, 37), spline.c[: knots.n_basis]
    expected = spline(np.r_[x[:-1], np.nextafter(x[-1], 0) if spline.k else x[-1]])
    close(sk.bspline_basis(x, knots) @ coef, expected)
    close(sk.BSplineBasis(knots).fit(x).to_scipy(coef)(x), expected)
    areas = [spline.integrate(x[0], end, extrapolate=False) for end in x[:-1]]
    close(sk.bspline_basis(x[:-1], knots, derivative=-1) @ coef, areas)
