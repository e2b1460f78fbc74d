"""What the transformers add: penalties, polynomial pieces, knots by column, and weights."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from basis_cases import BEYOND, BOUNDED, BOUNDS, CASES, INSIDE, PERIODIC, SITES
from scipy.integrate import quad_vec
from scipy.interpolate import PPoly
from scipy.linalg import block_diag
from subjects import SPLINES, TRANSFORMERS
from support import close, u, v

import splinekit as sk

X = np.r_[INSIDE, BEYOND]
PLACED = [make for make in SPLINES if not make.id.startswith("Restricted")]


def coefficients(model, *shape):
    return np.random.default_rng(0).normal(size=(len(model.get_feature_names_out()), *shape))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("intercept", [True, False])
def test_the_derivative_penalty_is_the_integral(case, intercept):
    for derivative, order in [(0, 0), (0, 1), (0, 2), (0, 3), (1, 1), (-1, 0), (0, 7)]:
        slopes = case.fit(intercept=intercept, derivative=derivative + order)

        def products(x, slopes=slopes):
            row = slopes.transform([x])
            return row.T @ row

        penalty = case.fit(intercept=intercept, derivative=derivative).penalty(order)
        close(penalty, quad_vec(products, *BOUNDS, points=SITES[1:-1], epsabs=1e-9)[0], 1e-11)
        assert np.array_equal(penalty, penalty.T)


@pytest.mark.parametrize("make", SPLINES)
def test_penalties_far_from_zero(make):
    x = np.arange(129.0)
    near, far = (make(x + shift).fit(x + shift) for shift in (0, 2.0**40))
    # The polynomial columns change with the origin, and default knots round there.
    kept = slice(4 if isinstance(near, sk.TruncatedPowerBasis) else 0, None)
    if isinstance(near, sk.RestrictedCubicBasis):
        near, far = (sk.RestrictedCubicBasis(x[::32] + s).fit(x + s) for s in (0, 2.0**40))
    size = np.abs(near.penalty()[kept, kept]).max()
    close(far.penalty()[kept, kept] / size, near.penalty()[kept, kept] / size, 1e-12)


@pytest.mark.parametrize("make", [sk.BSplineBasis, sk.PeriodicSplineBasis])
def test_dropping_the_intercept_leaves_the_penalized_fit_alone(make):
    for kind in ("difference", "derivative"):
        full, short = (make(9, bounds=(0, 1), intercept=flag).fit(u) for flag in (True, False))
        B, C = full.transform(u), np.c_[np.ones(60), short.transform(u)]
        S, T = full.penalty(2, kind) / 1e3, block_diag(0, short.penalty(2, kind) / 1e3)
        fits = [M @ np.linalg.solve(M.T @ M + P, M.T @ v) for M, P in ((B, S), (C, T))]
        close(*fits)
    periodic = make is sk.PeriodicSplineBasis
    close(full.penalty(1, "difference"), sk.difference_penalty(B.shape[1], 1, periodic=periodic), 0)


def test_penalties_of_several_columns_and_bad_ones():
    model = sk.NaturalSplineBasis({0: 2, 1: 4}).fit(np.c_[u, v])
    parts = [sk.NaturalSplineBasis(k).fit(x).penalty() for k, x in ((2, u), (4, v))]
    close(model.penalty(), block_diag(*parts), 0)
    with pytest.raises(ValueError, match="Use kind='derivative'"):
        model.penalty(kind="difference")
    with pytest.raises(ValueError, match="kind must be"):
        model.penalty(kind="ridge")
    with pytest.raises(ValueError, match="order must be at least 0"):
        model.penalty(-1)
    with pytest.raises(ValueError, match="not fitted"):
        sk.BSplineBasis().penalty()


@pytest.mark.parametrize("case", BOUNDED)
def test_polynomial_pieces_equal_the_columns(case):
    for rule in ("linear", "polynomial", "constant", "zero", "nan"):
        for derivative, intercept in [(-2, True), (-1, False), (0, True), (1, False), (9, True)]:
            model = case.fit(extrapolate=rule, derivative=derivative, intercept=intercept)
            coef = coefficients(model)
            curve = model.to_scipy(coef)
            assert isinstance(curve, PPoly)
            for x in (INSIDE, BEYOND):
                close(curve(x), model.transform(x) @ coef, 1e-11)


@pytest.mark.parametrize("case", PERIODIC)
def test_periodic_polynomial_pieces(case):
    model, integrated = case.fit(sparse=True), case.fit(derivative=-1)
    coef = coefficients(model, 3)
    close(model.to_scipy(coef)(X), model.transform(X) @ coef)
    close(integrated.to_scipy(coef)(INSIDE), integrated.transform(INSIDE) @ coef)
    assert np.isnan(integrated.to_scipy(coef)(BEYOND)).all()


def test_polynomial_pieces_of_one_column_among_several():
    frame = pd.DataFrame({"a": u, "b": v})
    model = sk.RestrictedCubicBasis(4, intercept=False).fit(frame)
    coef = coefficients(model)
    total = model.to_scipy(coef, column="a")(u) + model.to_scipy(coef, column=1)(v)
    close(total, model.transform(frame) @ coef)
    with pytest.raises(ValueError, match="Choose one with column="):
        model.to_scipy(coef)
    with pytest.raises(ValueError, match="transform gives 6 columns"):
        model.to_scipy(coef[1:], column="a")


@pytest.mark.parametrize(
    "options", [{}, {"whiten": False, "order": 1}, {"scale": True, "order": 3}]
)
def test_radial_polynomial_pieces(options):
    model = sk.RadialBasis(6, **options).fit(INSIDE)
    coef = coefficients(model)
    close(model.to_scipy(coef)(X), model.transform(X) @ coef)
    with pytest.raises(ValueError, match="no polynomial pieces"):
        sk.RadialBasis(2).fit(np.c_[u, v]).to_scipy(np.ones(4))


@pytest.mark.parametrize("whiten", [True, False])
def test_the_radial_penalty_gives_the_radial_smoother(whiten):
    points = np.c_[u, np.cos(40 * u)]
    model = sk.RadialBasis(3, whiten=whiten).fit(points)
    C, S = np.c_[np.ones(60), points, model.transform(points)], block_diag(0, 0, 0, model.penalty())
    fitted = C @ np.linalg.solve(C.T @ C + 0.1 * S, C.T @ v)
    close(fitted, sk.RadialSmoother(3, lam=0.1).fit(points, v).fitted_values_, 1e-8)


@pytest.mark.parametrize("make", PLACED)
def test_knots_and_bounds_by_column(make, tmp_path):
    frame = pd.DataFrame({"a": u, "b": 2 * u, "c": 3 * u})
    bounds = {"a": (0, 1), 1: (-1, 5), "c": (0, 4)}
    model = make(u).set_params(knots={"c": [1, 2], 0: 5}, bounds=bounds).fit(frame)
    alone = [
        make(u).set_params(knots=knots, bounds=ends).fit_transform(frame[name])
        for name, knots, ends in zip("abc", (5, 3, [1, 2]), bounds.values(), strict=True)
    ]
    close(model.transform(frame), np.hstack(alone), 0)
    sk.save(model, tmp_path / "model.json")
    assert sk.load(tmp_path / "model.json").fit(frame).knots_ == model.knots_


def test_integer_labels_come_before_positions():
    model = sk.BSplineBasis({0: 1}).fit(pd.DataFrame({1: u, 0: v}))
    assert [len(knots.interior) for knots in model.knots_] == [3, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"knots": {"z": 2}}, "knots names 'z', which is not a column"),
        ({"bounds": {2: (0, 1)}}, "bounds names 2, which is not a column"),
        ({"knots": {"a": 2, 0: 3}}, "twice"),
        ({"knots": {"b": [9]}}, "In column 'b' of X: knots must be interior"),
        ({"knots": [[0, 0], [0.5, 0.5], [1, 1]]}, "dict by column.*scikit-learn"),
    ],
)
def test_bad_arguments_by_column(arguments, message):
    with pytest.raises(ValueError, match=message):
        sk.BSplineBasis(**arguments).fit(pd.DataFrame({"a": u, "b": v}))


@pytest.mark.parametrize("make", PLACED)
def test_scikit_learns_shape_of_knots_is_pointed_out(make):
    x, column = 10 * u, [[2.0], [5.0], [8.0]]
    flat = make(x, knots=[2, 5, 8]).fit_transform(x)
    for knots in (column, np.array(column), {0: column}):
        with pytest.warns(UserWarning, match="scikit-learn's SplineTransformer takes the first"):
            close(make(x, knots=knots).fit_transform(x), flat, 0)


def test_functions_take_a_trees_knots_as_they_are():
    centers = sk.KDTree(u, 20).knots("center")
    close(sk.bspline_basis(u, centers), sk.bspline_basis(u, centers.ravel()), 0)


@pytest.mark.parametrize("make", TRANSFORMERS)
def test_zero_weights_delete_rows_and_equal_ones_change_nothing(make):
    x = np.random.default_rng(0).lognormal(size=120)
    model = make(x)
    if "placement" in model.get_params():
        model.set_params(placement="quantile")
    expected = model.fit_transform(x)
    padded, weight = np.r_[x, x + 100, np.nan], np.r_[np.full(120, 0.3), np.zeros(119), np.nan, 7]
    close(model.fit_transform(padded, None, weight)[:120], expected, 1e-13)
    for bad, message in [(-u, "negative"), (0 * u, "all zero"), (u[1:], "unequal lengths")]:
        with pytest.raises(ValueError, match=message):
            model.fit(u, sample_weight=bad)


@pytest.mark.parametrize("make", PLACED)
@pytest.mark.parametrize("scale", [1, 0.1, 1e306])
def test_unequal_weights_invert_the_weighted_cdf(make, scale):
    rng = np.random.default_rng(1)
    x, counts = rng.random(48), rng.permutation(np.tile([1, 2, 3], 16))
    model = make(u, knots=7, placement="quantile").fit(x, sample_weight=counts * scale)
    wanted = np.quantile(np.repeat(x, counts), np.arange(1, 8) / 8, method="inverted_cdf")
    close(model.knots_[0].interior, wanted, 0)


def test_the_fitted_state_is_frozen_and_outlives_set_params():
    model = sk.BSplineBasis(intercept=False).fit(u)
    before = model.transform(u), model.penalty()
    model.set_params(intercept=True, derivative=1)
    close(model.transform(u), before[0], 0)
    close(model.penalty(), before[1], 0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model._learned.options.derivative = 1
