"""Every 1-D basis on the same uneven knots, with its columns built independently by SciPy."""

import math

import numpy as np
import pytest
from scipy.interpolate import BSpline, CubicSpline, PPoly

import splinekit as sk

LOWER, UPPER = BOUNDS = (-1.0, 6.0)
INTERIOR = [-0.2, 0.5, 1.25, 2.0, 3.5, 4.0, 5.5]
SITES = np.r_[LOWER, INTERIOR, UPPER]
#: A repeated knot, and exterior knots that do not repeat the bounds.
OPEN = sk.KnotVector([0.5, 2, 2, 4], [-3, -1.5, -1], [6, 6.5, 9])
INSIDE = np.r_[np.random.default_rng(0).uniform(*BOUNDS, 40), SITES]
BEYOND = np.array([-30.0, -8.0, -1.5, 6.25, 13.0, 47.3])


def pieces(derivative_at, degree):
    """Return the PPoly on SITES whose derivatives at each piece's left end are given."""
    rows = [derivative_at(SITES[:-1], k) / math.factorial(k) for k in range(degree + 1)]
    return PPoly(np.array(rows[::-1]), SITES)


def splines(knots):
    return pieces(BSpline(knots.to_scipy(), np.eye(knots.n_basis), knots.degree), knots.degree)


def times(curves, matrix):
    return PPoly(curves.c @ matrix, curves.x)


def msplines(knots):
    return times(splines(knots), np.diag(1 / splines(knots).integrate(*BOUNDS)))


def powers(starts, exponents, shifts):
    def derivative_at(x, k):
        terms = zip(starts, exponents, shifts, strict=True)
        return np.transpose(
            [math.perm(p, k) * (x - t) ** max(p - k, 0) * (x >= start) for start, p, t in terms]
        )

    return pieces(derivative_at, 3)


def natural():
    cubics = splines(sk.KnotVector(INTERIOR, [LOWER] * 3, [UPPER] * 3))
    return times(cubics, np.linalg.qr(cubics(BOUNDS, 2).T, mode="complete")[0][:, 2:])


def periodic():
    period, size = UPPER - LOWER, len(SITES) - 1
    t = np.r_[SITES[-4:-1] - period, SITES, SITES[1:4] + period]
    return times(splines(sk.KnotVector.from_scipy(t)), np.eye(size)[np.arange(size + 3) % size])


def restricted():
    k, t = len(SITES), SITES
    cubes = powers([-np.inf] * 2 + [*t], [0, 1] + [3] * k, [0, 0, *t])
    mix = np.eye(k + 2, k)
    mix[-2, 2:], mix[-1, 2:] = (
        (t[:-2] - t[-1]) / (t[-1] - t[-2]),
        (t[-2] - t[:-2]) / (t[-1] - t[-2]),
    )
    mix[:, 2:] /= (t[-1] - t[0]) ** 2
    return times(cubes, mix)


class Case:
    """A basis's function and transformer with their knots, and what the columns should be."""

    def __init__(self, name, function, transformer, arguments, columns):
        self.name, self.arguments, self.columns = name, arguments, columns
        self._function, self._transformer = function, transformer
        self.periodic = "periodic" in name

    def evaluate(self, x, **options):
        return self._function(x, **self.arguments, **options)

    def fit(self, X=BOUNDS, **options):
        return self._transformer(**self.arguments, **options).fit(X)


GIVEN = {"knots": INTERIOR, "bounds": BOUNDS}
STEPS = sk.KnotVector(INTERIOR, [LOWER], [UPPER], 0)
QUINTIC = sk.KnotVector([2], np.arange(-5, 0), np.arange(6, 11), 5)
B = sk.bspline_basis, sk.BSplineBasis
CARDINAL = sk.cardinal_spline_basis, sk.CardinalSplineBasis
_CASES = [
    Case("B", *B, {"knots": OPEN}, splines(OPEN)),
    Case("B degree 0", *B, {"knots": STEPS}, splines(STEPS)),
    Case("B degree 5", *B, {"knots": QUINTIC}, splines(QUINTIC)),
    Case("M", sk.mspline_basis, sk.MSplineBasis, {"knots": OPEN}, msplines(OPEN)),
    Case("I", sk.ispline_basis, sk.ISplineBasis, {"knots": OPEN}, msplines(OPEN).antiderivative()),
    Case(
        "powers",
        sk.truncated_power_basis,
        sk.TruncatedPowerBasis,
        {"knots": OPEN},
        powers([-np.inf] * 4 + [0.5, 2, 2, 4], [0, 1, 2, 3, 3, 3, 2, 3], [0] * 4 + [0.5, 2, 2, 4]),
    ),
    Case("natural", sk.natural_spline_basis, sk.NaturalSplineBasis, GIVEN, natural()),
    Case("cardinal", *CARDINAL, GIVEN, CubicSpline(SITES, np.eye(9), bc_type="natural")),
    Case(
        "restricted",
        sk.restricted_cubic_basis,
        sk.RestrictedCubicBasis,
        {"all_knots": SITES},
        restricted(),
    ),
    Case("periodic", sk.periodic_spline_basis, sk.PeriodicSplineBasis, GIVEN, periodic()),
    Case(
        "periodic cardinal",
        *CARDINAL,
        GIVEN | {"periodic": True},
        CubicSpline(SITES, np.eye(8)[np.arange(9) % 8], bc_type="periodic"),
    ),
]
CASES = [pytest.param(case, id=case.name) for case in _CASES]
BOUNDED = [case for case in CASES if not case.values[0].periodic]
PERIODIC = [case for case in CASES if case.values[0].periodic]


def continued(columns, rule):
    """Add a piece on each side that follows an extrapolation rule."""
    degree, reach = len(columns.c) - 1, 100.0
    terms = {"zero": 0, "constant": 1, "linear": 2}.get(rule, degree + 1)
    taylor = np.array(
        [columns(BOUNDS, k) / math.factorial(k) * (k < terms) for k in range(degree + 1)]
    )[::-1]
    # The left piece runs backwards from the bound, so it is kept apart from the others.
    below = PPoly(taylor[:, :1], [LOWER, LOWER + reach])
    above = PPoly(np.concatenate([columns.c, taylor[:, 1:]], axis=1), np.r_[SITES, UPPER + reach])
    return below, above


def expected(columns, x, derivative, rule):
    """Return a derivative, or an integral from the lower bound, of continued columns."""

    def at(curve):
        return (curve.derivative(derivative) if derivative else curve)(x)

    below, above = continued(columns, rule)
    inside = at(PPoly(columns.c, columns.x))
    values = np.where(
        (x < LOWER)[:, None], at(below), np.where((x > UPPER)[:, None], at(above), inside)
    )
    values[np.isnan(x) | (rule == "nan") & ((x < LOWER) | (x > UPPER))] = np.nan
    return values


def expected_periodic(columns, x, derivative, turns=8):
    """The same for periodic columns, by laying periods side by side."""
    period = UPPER - LOWER
    starts = (SITES[:-1] + period * np.arange(-turns, turns)[:, None]).ravel()
    tiled = PPoly(np.tile(columns.c, (1, 2 * turns, 1)), np.r_[starts, LOWER + turns * period])
    if derivative >= 0:
        return tiled(x, derivative)
    once, twice = tiled.antiderivative(), tiled.antiderivative(2)
    if derivative == -1:
        return once(x) - once(LOWER)
    return twice(x) - twice(LOWER) - (x - LOWER)[:, None] * once(LOWER)
