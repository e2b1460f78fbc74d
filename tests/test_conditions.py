"""df, quantile levels, zero_at, flat_at, shape_constraints and dtype."""

import inspect

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from basis_cases import BOUNDED, BOUNDS, CASES, PERIODIC
from scipy.linalg import null_space
from scipy.optimize import linprog
from subjects import FUNCTIONS
from support import close, dense, study, with_peak

import splinekit as sk
from splinekit.terms import Custom, Random, Spline, Tensor

GRID = np.linspace(*BOUNDS, 300)
frame = pd.DataFrame(study())
x = np.random.default_rng(0).gamma(2.0, 1.0, 200)
KINDS = [
    getattr(sk, name)
    for name in sk.__all__
    if name.endswith("Basis") and "df" in inspect.signature(getattr(sk, name)).parameters
]


def made(kind, **options):
    return kind(**options, **({"bounds": (0, 12)} if kind is sk.PeriodicSplineBasis else {}))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("zeros", "flats"), [([0.7], []), ([], [3.1]), ([-1, 2.6], [5.0])])
def test_the_columns_span_just_the_curves_that_meet_the_conditions(case, zeros, flats):
    basis = case.fit(zero_at=zeros, flat_at=flats)
    kept = null_space(np.vstack([case.columns(zeros), case.columns(flats, 1)]), 1e-12)
    columns = basis.transform(GRID[:-1])
    assert columns.shape[1] == kept.shape[1]
    assert sk.check_equivalence(columns, case.columns(GRID[:-1]) @ kept)
    change = np.linalg.lstsq(case.columns(GRID[:-1]), columns, rcond=None)[0]
    close(basis.penalty(1), change.T @ case.fit().penalty(1) @ change, 1e-8)


def test_the_difference_penalty_follows_the_conditions():
    basis, plain = sk.BSplineBasis(6, flat_at=2, intercept=False).fit(x), sk.BSplineBasis(6).fit(x)
    grid = np.linspace(x.min(), x.max())
    change = np.linalg.lstsq(plain.transform(grid), basis.transform(grid), rcond=None)[0]
    close(basis.penalty(2, "difference"), change.T @ sk.difference_penalty(10) @ change, 1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_a_zero_leaves_no_constant_to_drop(kind):
    with_it, without = (
        made(kind, zero_at=2, intercept=own).fit_transform(x) for own in (True, False)
    )
    close(with_it, without, 0)


@pytest.mark.parametrize("kind", [sk.RestrictedCubicBasis, sk.TruncatedPowerBasis])
def test_powers_are_taken_relative_to_the_zero(kind):
    years, plain = 2000 + x, kind(intercept=False).fit(2000 + x)
    expected = plain.transform(years) - plain.transform([years.min()])
    found = kind(zero_at=years.min()).fit_transform(years)
    close(found / abs(expected).max(axis=0), expected / abs(expected).max(axis=0), 1e-11)


def test_many_conditions_keep_many_knots_sparse():
    points = np.linspace(0.5, 8, 40)
    basis = sk.BSplineBasis(3000, zero_at=points, flat_at=points, sparse=True).fit(x)
    assert basis.transform(x).shape[1] == 3004 - 80
    assert np.diff(basis.transform(x).indptr).max() <= 6
    close(basis.transform(points), 0, 1e-13)


def test_a_condition_that_holds_already_takes_no_column():
    assert sk.ISplineBasis(3, zero_at=x.min()).fit_transform(x).shape[1] == 7
    assert sk.PeriodicSplineBasis(5, bounds=(0, 9), zero_at=[0, 9]).fit_transform(x).shape[1] == 5
    assert sk.ISplineBasis(df=6, zero_at=x.min()).fit_transform(x).shape[1] == 6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"intercept": False}, {"zero_at": 2, "flat_at": [1, 3]}])
def test_df_is_the_number_of_columns(kind, options):
    assert made(kind, df=7, **options).fit_transform(x).shape == (200, 7)


def test_df_and_levels_give_rs_knots():
    expected = sk.natural_spline_basis(x, np.quantile(x, [0.25, 0.5, 0.75]), intercept=False)
    by_df = sk.NaturalSplineBasis(df=4, intercept=False, placement="quantile")
    by_levels = sk.NaturalSplineBasis(9, intercept=False, placement=[0.75, 0.25, 0.5])
    close(by_df.fit_transform(x), expected)
    close(by_levels.fit_transform(x), expected)
    levels = [0.1, 0.75, 0.9]
    close(
        sk.PenalizedSpline(placement=levels).fit(x, np.sin(x)).knots_.interior,
        np.quantile(x, levels),
    )
    knots = sk.RestrictedCubicBasis(placement=levels).fit(x).knots_[0]
    close(np.sort([*knots.bounds, *knots.interior]), np.quantile(x, levels))
    weighted = sk.BSplineBasis(placement=[0.5]).fit([1, 2, 3, 4], sample_weight=[1, 5, 1, 1])
    close(weighted.knots_[0].interior, [2.0])


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (sk.BSplineBasis(zero_at=99), "zero_at has 99.0, which is outside the bounds"),
        (sk.RestrictedCubicBasis(flat_at=[1, -1]), "flat_at has -1.0"),
        (sk.BSplineBasis(0, zero_at=[1, 2, 3, 4]), "zero_at: 4 conditions are too many"),
        (sk.BSplineBasis(0, flat_at=[1, 2, 3, 4, 5]), "flat_at: 5 conditions are too many"),
        (sk.BSplineBasis(zero_at=np.nan), "zero_at has missing"),
        (sk.BSplineBasis(zero_at=True), "zero_at must be"),
        (sk.BSplineBasis(df=2, intercept=False), "Pass df=3 or more"),
        (sk.RestrictedCubicBasis(df=0), "Pass df=3 or more"),
        (sk.BSplineBasis([2], df=5), "df sets the number of knots"),
        (sk.BSplineBasis([2], placement=[0.5]), "placement sets the number of knots"),
        (sk.BSplineBasis(df=9, placement=[0.5]), "give 5 columns"),
        (sk.BSplineBasis(placement=[25, 50]), "placement must be"),
        (sk.RestrictedCubicBasis(placement="equal"), "placement must be"),
        (sk.BSplineBasis(dtype=np.float16), "dtype must be"),
    ],
)
def test_bad_options_are_named(basis, message):
    with pytest.raises(ValueError, match=message):
        basis.fit(x)


@pytest.mark.parametrize(
    "term",
    [
        Spline("a", zero_at=0.3),
        Spline("a", 5, zero_at=0.3, by="arm"),
        Spline("a", zero_at=0.3, subject="id", variances="separate"),
        Spline("a", 4, zero_at=0.3, basis="periodic", bounds=(0, 1)),
        Tensor(Spline("a", zero_at=0.3), "b"),
        Tensor("b", Spline("a", zero_at=0.3, basis="natural"), interaction=True, by="arm"),
        Custom(sk.BSplineBasis(zero_at=0.3), "a", by="arm"),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::splinekit.FitWarning")
def test_a_terms_zero_always_holds(term):
    model = sk.AdditiveModel([term, Random("id")]).fit(frame, frame.y_curves)
    values, std = model.predict_terms(frame.assign(a=0.3), return_std=True)
    close(np.c_[values[:, 0], std[:, 0]], 0, 1e-8)
    assert model.predict_terms(frame)[:, 0].std() > 0.05


@pytest.mark.parametrize("options", [{}, {"by": "arm"}, {"subject": "id"}])
@pytest.mark.filterwarnings("ignore::splinekit.FitWarning")
def test_a_terms_slope_is_flat_where_asked(options):
    model = sk.AdditiveModel([Spline("a", 6, flat_at=0.5, **options)]).fit(frame, frame.y_curves)
    close(model.predict(frame.assign(a=0.5), derivative=1, wrt="a"), 0, 1e-9)


def test_a_pinned_fit_is_constrained_least_squares():
    model = sk.AdditiveModel([Spline("a", 8, zero_at=0.4, flat_at=[0.1, 0.9])], lam=2.0)
    knots = sk.KnotVector.equal(frame.a, 8)
    rows = np.vstack(
        [sk.bspline_basis([0.4], knots), sk.bspline_basis([0.1, 0.9], knots, derivative=1)]
    )
    kept = null_space(rows)
    C, S = np.c_[np.ones(400), sk.bspline_basis(frame.a, knots) @ kept], np.zeros((10, 10))
    S[1:, 1:] = 2 * kept.T @ sk.difference_penalty(12) @ kept
    close(model.fit(frame, frame.y).fitted_values_, C @ np.linalg.solve(C.T @ C + S, C.T @ frame.y))


def misses(values, shape):
    order = {"positive": 0, "increasing": 1, "decreasing": 1}.get(shape, 2)
    return -(np.diff(values, order) * (-1 if shape in ("decreasing", "concave") else 1)).min()


@pytest.mark.parametrize("case", BOUNDED)
@pytest.mark.parametrize("shape", ["positive", "increasing", "decreasing", "convex", "concave"])
def test_the_constraints_give_the_shape_and_leave_room(case, shape):
    basis, rng = case.fit(), np.random.default_rng(0)
    if case.name == "B degree 0" and shape.startswith("con"):
        with pytest.raises(ValueError, match="needs a continuous spline"):
            basis.shape_constraints(shape)
        return
    A, columns, reached = basis.shape_constraints(shape), basis.transform(GRID), []
    for _ in range(12):
        coef = linprog(rng.normal(size=A.shape[1]), -A, np.zeros(A.shape[0]), bounds=(-1, 1)).x
        assert misses(columns @ coef, shape) < 1e-7
        reached.append(coef)
    assert np.linalg.matrix_rank(reached) > 2


@pytest.mark.parametrize("case", PERIODIC)
def test_a_cycle_can_only_be_positive(case):
    assert case.fit().shape_constraints("positive").shape[0] > 7
    with pytest.raises(ValueError, match="periodic"):
        case.fit().shape_constraints(["positive", "increasing"])


def test_constraints_by_column_and_without_rows_of_rounding():
    table = {"a": x, "b": x[::-1]}
    basis = sk.NaturalSplineBasis(4, flat_at={"b": x.min()}).fit(pd.DataFrame(table))
    assert basis.shape_constraints({"a": "convex"}).shape == (4, 11)
    assert basis.shape_constraints({"b": "increasing"})[:, :6].nnz == 0
    assert basis.shape_constraints({"b": "increasing"}).shape[0] == 5
    with pytest.raises(ValueError, match="opposites"):
        basis.shape_constraints(["convex", "concave"])


@pytest.mark.parametrize("call", FUNCTIONS)
def test_float32_is_float64_rounded_once(call):
    values = np.r_[np.nan, np.random.default_rng(0).random(40_000)]
    found = call(values, dtype=np.float32)
    assert found.dtype == np.float32
    np.testing.assert_array_max_ulp(found[1:], call(values)[1:].astype(np.float32), 1)
    assert np.isnan(found[0]).all()


LONG = np.random.default_rng(0).random((400_000, 2))
B = sk.bspline_basis(LONG[:, 0], sparse=True)


@pytest.mark.parametrize(
    "make",
    [
        lambda dtype: sk.BSplineBasis(8, dtype=dtype).fit(LONG).transform,
        lambda dtype: sk.BSplineBasis(8, sparse=True, dtype=dtype).fit(LONG).transform,
        lambda dtype: sk.RestrictedCubicBasis(7, dtype=dtype).fit(LONG).transform,
        lambda dtype: sk.ThinPlateBasis(20, dtype=dtype).fit(LONG[:50]).transform,
        lambda dtype: sk.LagBasis(None, sk.BSplineBasis(), 20, dtype=dtype).fit(x).transform,
        lambda dtype: sk.Design([Spline(0)], whiten=True, dtype=dtype).fit(LONG[:999]).transform,
        lambda dtype: sk.Design([Tensor(0, 1)], sparse=True, dtype=dtype).fit(LONG).transform,
        lambda dtype: lambda _: sk.tensor_product(B, B, dtype=dtype),
    ],
)
def test_float32_needs_no_float64_copy(make):
    transform = make(np.float32)
    X = LONG[:, 0].copy() if isinstance(getattr(transform, "__self__", 0), sk.LagBasis) else LONG
    found, peak = with_peak(lambda: transform(X))
    size = found.data.nbytes + getattr(found, "indices", np.empty(0)).nbytes
    assert found.dtype == np.float32 and peak < 1.4 * size
    close(found[:999], dense(make(np.float64)(X)[:999]).astype(np.float32), 1e-7)


@pytest.mark.parametrize("sparse", [False, True])
def test_float32_on_dask_and_past_its_range(sparse):
    lazy = sk.BSplineBasis(sparse=sparse, dtype="float32").fit_transform(da.from_array(x, 50))
    assert lazy.dtype == lazy.compute().dtype == np.float32
    with pytest.raises(ValueError, match="float32 cannot hold"):
        sk.truncated_power_basis(1e13 * x, sparse=sparse, dtype=np.float32)
