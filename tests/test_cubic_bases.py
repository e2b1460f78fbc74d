"""Restricted cubic and cardinal splines."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from patsy import cc, cr
from support import close, u

import splinekit as sk


def all_knots(model):
    return np.unique(model.knots_[0].to_scipy())


@pytest.mark.parametrize(
    ("n", "more_lowest", "more_highest", "count", "hmisc"),
    [  # From rcspline.eval in Hmisc 4.8.0.
        (200, 0, 0, 3, [436.9, 10100.5, 32436.1]),
        (200, 0, 0, 4, [119.95, 4991.65, 16991.35, 36119.05]),
        (
            200,
            0,
            0,
            7,
            [35.725, 1405.25, 4759.85833333, 10100.5, 17426.2083333, 26737.95, 38034.775],
        ),
        (99, 0, 0, 5, [25, 781.25, 2500, 5191.25, 9025]),
        (100, 0, 0, 5, [35.45, 796.825, 2550.5, 5296.375, 9034.55]),
        (150, 50, 0, 5, [4, 107.35, 2965.05, 9712.35, 20349.25]),
        (150, 50, 0, 3, [4, 5852.5, 18306.3]),
        (150, 0, 50, 3, [5550.5, 17769.1, 22201]),
        (150, 50, 50, 3, [4, 5700.5, 22201]),
        (150, 50, 50, 4, [4, 5700.5, 19810.75, 22201]),
        (60, 30, 0, 5, [4, 34.35, 526.75, 1604.05, 3136]),
        (60, 0, 30, 4, [25, 870.5, 3041.65, 3481]),
        (190, 9, 0, 5, [4, 152.75, 4685.65, 15512.95, 32634.65]),
        (191, 8, 0, 5, [8.5, 2251.75, 8464, 18646.15, 32797.3]),
    ],
)
def test_default_knots_are_hmiscs(n, more_lowest, more_highest, count, hmisc):
    x = np.r_[np.arange(1, n + 1) ** 2, [1] * more_lowest, [n**2] * more_highest, np.nan]
    close(all_knots(sk.RestrictedCubicBasis(count).fit(x[::-1])), hmisc, 1e-12)


def test_few_distinct_values_give_fewer_knots():
    close(all_knots(sk.RestrictedCubicBasis().fit(np.arange(70) % 7)), [1, 2, 3, 4, 5], 0)
    with pytest.warns(UserWarning, match="only 3 of the all_knots=5"):
        close(all_knots(sk.RestrictedCubicBasis().fit(np.arange(70) % 5)), [1, 2, 3], 0)
    with pytest.warns(UserWarning, match="only 3 of the all_knots=5"):
        assert sk.restricted_cubic_basis(np.r_[np.arange(100), [50] * 300]).shape == (400, 3)


@pytest.mark.parametrize(
    ("x", "knots", "message"),
    [
        (np.arange(70) % 4, 5, "3 are needed"),
        (range(5), 3, "at least 6 rows"),
        (u, 2, "all_knots must be at least 3"),
        (u, [0, 1, 1], "at least 3 distinct"),
        (u, 4.0, "all_knots must be an int"),
        (u, sk.KnotVector.equal(u, 3, 2), "all_knots has degree 2"),
    ],
)
def test_bad_knots(x, knots, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sk.restricted_cubic_basis(x, knots)


def test_given_knots_may_be_unsorted_repeated_or_learned():
    model = sk.RestrictedCubicBasis().fit(u)
    expected, knots = model.transform(u), all_knots(model)
    close(sk.restricted_cubic_basis(u, knots[::-1]), expected, 0)
    close(sk.restricted_cubic_basis(u, model.knots_[0]), expected, 0)
    close(sk.RestrictedCubicBasis(knots[:, None]).fit([7]).transform(u), expected, 0)
    with pytest.warns(UserWarning, match="all_knots has repeats"):
        close(sk.restricted_cubic_basis(u, np.r_[knots, knots[2]]), expected, 0)


def test_knots_by_column_and_weighted():
    rng = np.random.default_rng(0)
    frame, counts = pd.DataFrame(rng.random((300, 2)), columns=["a", "b"]), rng.integers(1, 9, 300)
    model = sk.RestrictedCubicBasis({"a": 3}).fit(frame, sample_weight=counts)
    assert model.transform(frame).shape == (300, 3 + 5)
    wanted = np.quantile(np.repeat(frame.a, counts), [0.1, 0.5, 0.9], method="inverted_cdf")
    close(all_knots(model), wanted, 0)


@pytest.mark.parametrize("knots", [[0, 1, 3, 7], [1990, 2000, 2020 - 1e-7, 2020], [0, 1e-9, 1, 2]])
def test_every_entry_is_accurate_however_far(knots):
    x = np.r_[-1e15, np.linspace(knots[0], knots[-1], 23), knots[-1] + 10.0 ** np.arange(0, 200, 9)]
    *_, before, last = t = [Fraction(knot) for knot in knots]

    def exact(value, knot):
        cube = [max(Fraction(value) - site, 0) ** 3 for site in (knot, before, last)]
        return cube[0] + (cube[2] * (before - knot) - cube[1] * (last - knot)) / (last - before)

    matrix = sk.restricted_cubic_basis(x, knots, scaling="none")
    assert np.array_equal(matrix[:, :2], np.c_[np.ones(len(x)), x])
    expected = [[float(exact(value, knot)) for knot in t[:-2]] for value in x]
    np.testing.assert_allclose(matrix[:, 2:], expected, rtol=1e-13)


@pytest.mark.parametrize("count", [1, 2, 6, 150])
def test_cardinal_splines_are_patsys(count):
    knots = np.sort(np.random.default_rng(count).uniform(0.01, 0.99, count))
    x, ends = np.r_[u, -0.4, 1.7], {"lower_bound": 0, "upper_bound": 1}
    close(sk.cardinal_spline_basis(x, knots, bounds=(0, 1)), cr(x, knots=knots, **ends), 1e-9)
    if count > 1:
        wrapped = sk.cardinal_spline_basis(x, knots, bounds=(0, 1), periodic=True)
        close(wrapped, cc(x, knots=knots, **ends), 1e-9)


@pytest.mark.parametrize("count", [0, 1, 2, 400])
@pytest.mark.parametrize("periodic", [False, True])
def test_cardinal_splines_are_1_at_their_own_knot(count, periodic):
    sites, size = np.linspace(3, 5, count + 2), count + 2 - periodic
    matrix = sk.cardinal_spline_basis(sites, count, bounds=(3, 5), periodic=periodic)
    close(matrix, np.eye(size)[np.arange(count + 2) % size], 1e-12)


def test_doubtful_cardinal_calls():
    with pytest.warns(UserWarning, match="the period is the range of x"):
        guessed = sk.cardinal_spline_basis(u, periodic=True)
    close(guessed, sk.cardinal_spline_basis(u, periodic=True, bounds=(0, 1)), 0)
    with pytest.raises(ValueError, match="Remove the repeat"):
        sk.cardinal_spline_basis(u, [0.5, 0.5])
    with pytest.raises(ValueError, match="Leave extrapolate out"):
        sk.cardinal_spline_basis(u, periodic=True, bounds=(0, 1), extrapolate="zero")


@pytest.mark.parametrize("scaling", ["range", "knot", "none"])
@pytest.mark.parametrize("intercept", [True, False])
def test_the_closed_form_equals_the_integrated_one(scaling, intercept):
    basis = sk.RestrictedCubicBasis([0, 0.1, 1, 4, 5], scaling=scaling, intercept=intercept)
    x = np.linspace(-3, 8, 45)
    closed = basis.fit_transform(x)
    close(closed, basis.to_scipy(np.eye(closed.shape[1]))(x))
    inside = (x >= 0) & (x <= 5)
    close(closed[inside], basis.set_params(extrapolate="nan").fit_transform(x)[inside])
