"""Every option of every 1-D basis, against polynomial pieces that SciPy builds."""

import numpy as np
import pytest
from basis_cases import (
    BEYOND,
    BOUNDED,
    BOUNDS,
    CASES,
    INSIDE,
    LOWER,
    PERIODIC,
    expected,
    expected_periodic,
)
from scipy.interpolate import BSpline
from scipy.sparse import csr_array
from support import close, random_knots, u, with_peak

import splinekit as sk
from splinekit._kernels import columns, cpu, deboor, products, writer

X = np.r_[INSIDE, BEYOND, np.nan]
RULES = ["linear", "polynomial", "constant", "zero", "nan"]
#: The writer has no code of its own for AVX-512.
BOTH_KERNELS = pytest.mark.parametrize(
    "instruction_set", range(min(cpu.supported_level(), 1) + 1), indirect=True
)


def check_forms(case, values, **options):
    """The dense result has these values, and every other form agrees with it exactly."""
    matrix = case.evaluate(X, **options)
    for rows in (slice(len(INSIDE)), slice(None)):  # Large values far out must not hide errors.
        close(matrix[rows], values[rows], 1e-11)
    stored = case.evaluate(X, sparse=True, **options)
    assert isinstance(stored, csr_array)
    stored.check_format(full_check=True)
    assert stored.has_canonical_format
    close(stored, matrix, 0)
    close(case.fit(**options).transform(X), matrix, 0)
    close(case.evaluate(INSIDE, sparse=True, **options), matrix[: len(INSIDE)], 0)
    if case.name != "natural":
        for sparse in (False, True):
            close(case.evaluate(X, intercept=False, sparse=sparse, **options), matrix[:, 1:], 0)


@BOTH_KERNELS
@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("case", BOUNDED)
def test_derivatives_and_integrals_under_every_extrapolation(case):
    for rule in RULES:
        for derivative in (-2, -1, 0, 1, 2):
            values = expected(case.columns, X, derivative, rule)
            check_forms(case, values, derivative=derivative, extrapolate=rule)


@BOTH_KERNELS
@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("case", PERIODIC)
def test_periodic_derivatives_and_integrals_over_many_periods(case):
    for derivative in (-2, -1, 0, 1, 2):
        check_forms(case, expected_periodic(case.columns, X, derivative), derivative=derivative)
    far = case.evaluate([LOWER + 7e9 + 3], derivative=-1)
    close(far, 1e9 * case.columns.integrate(*BOUNDS) + case.evaluate([2], derivative=-1), 1e-14)


@pytest.mark.parametrize("case", BOUNDED)
def test_raise_refuses_only_values_beyond_the_bounds(case):
    close(case.evaluate(INSIDE, extrapolate="raise"), case.evaluate(INSIDE), 0)
    with pytest.raises(ValueError, match="outside the bounds"):
        case.evaluate(X, extrapolate="raise", derivative=-1)
    with pytest.raises(ValueError, match=r"column 1 of X runs from .* outside the bounds"):
        case.fit(np.c_[BOUNDS, BOUNDS], extrapolate="raise").transform([[0, 9]])


@pytest.mark.parametrize("case", CASES)
def test_integrals_start_at_exactly_zero(case):
    assert not any(case.evaluate([LOWER], derivative=order).any() for order in (-1, -2))
    with pytest.raises(ValueError, match="derivative must be at least -2"):
        case.evaluate(X, derivative=-3)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("sparse", [False, True])
def test_columns_of_x_are_written_side_by_side(case, sparse):
    rng = np.random.default_rng(0)
    table = rng.choice(X, (40_000, 3), p=np.where(np.isnan(X), 0.0, 1 / (len(X) - 1)))
    table[rng.integers(0, len(table), 20), rng.integers(0, 3, 20)] = np.nan
    table[:1000] = rng.choice(INSIDE, (1000, 3))
    result = case.fit(table, sparse=sparse, intercept=False).transform(table)
    assert not sparse or result.has_canonical_format
    close(result, np.hstack([case.evaluate(x, intercept=False) for x in table.T]), 0)


def test_zero_extrapolation_stores_nothing():
    assert sk.bspline_basis([-1, 2], bounds=(0, 1), extrapolate="zero", sparse=True).nnz == 0


@pytest.mark.parametrize("degree", range(6))
def test_integrals_on_any_knots(degree):
    rng = np.random.default_rng(degree)
    for _ in range(8):
        knots = random_knots(rng, degree)
        once = BSpline(knots.to_scipy(), np.eye(knots.n_basis), degree).antiderivative()
        twice = once.antiderivative()
        close(sk.bspline_basis(u, knots, derivative=-1), once(u) - once(0), 1e-13)
        second = twice(u) - twice(0) - u[:, None] * once(0)
        close(sk.bspline_basis(u, knots, derivative=-2), second, 1e-13)
        rising = sk.ispline_basis(np.r_[u, rng.random(2000)], knots)
        assert (rising.min(), rising[0].max()) == (0, 0)
        assert rising.max() <= 1


@pytest.mark.parametrize(
    "basis", [sk.bspline_basis, sk.natural_spline_basis, sk.periodic_spline_basis]
)
def test_integrals_on_many_knots_take_little_memory(basis):
    x, options = np.array([0.0, 0.3, 0.77, 1.0]), {"knots": 5000, "bounds": (0, 1)}
    areas, peak = with_peak(lambda: basis(x, derivative=-1, **options))
    assert peak < 30e6
    grid = np.linspace(0, 0.3, 300_001)
    middles = basis((grid[1:] + grid[:-1]) / 2, sparse=True, **options)
    close(areas[1], middles.sum(axis=0) * 1e-6, 1e-9)


def test_a_basis_may_have_no_column():
    for sparse in (False, True):
        for basis in (sk.bspline_basis, sk.ispline_basis, sk.truncated_power_basis):
            assert basis([0, 1, np.nan], 0, 0, intercept=False, sparse=sparse).shape == (3, 0)


@pytest.mark.parametrize(("every", "refused"), [(1, False), (0, True)])
def test_the_size_of_sparse_isplines_does_not_alias_with_the_row_order(every, refused, monkeypatch):
    monkeypatch.setattr("splinekit._core.limits._memory_cap", lambda: 50e6)
    x = np.where(np.arange(20_000) % 21 == 0, every, 1.0 - every)
    if refused:
        with pytest.raises(ValueError, match="The sparse result needs"):
            sk.ispline_basis(x, 500, sparse=True)
    else:
        close(sk.ispline_basis(x, 500, sparse=True).sum(axis=1), 504 * x)


def test_tensor_products_of_one_factor_and_of_many_blocks():
    x = np.r_[np.random.default_rng(0).random(5000), np.nan]
    wide = sk.bspline_basis(x, 2, sparse=True, intercept=False)
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    narrow = sk.bspline_basis(x[::-1], 1, 1, sparse=True)
    product = np.einsum("ij,ik->ijk", wide.toarray(), narrow.toarray()).reshape(len(x), -1)
    for form in (lambda matrix: matrix, csr_array.toarray):
        close(sk.tensor_product(form(wide)), wide, 0)
        close(sk.tensor_product(form(wide), form(narrow)), product, 0)
        close(sk.tensor_product(form(wide), np.ones(len(x)), form(narrow)), product, 0)
    with pytest.raises(ValueError, match=r"matrices\[1\].data contains infinity"):
        sk.tensor_product(narrow[1:2], csr_array([[np.inf]]))


LINEAR = deboor.DeBoor(np.arange(4.0), 1)
ONE_ROW = np.array([[1.5]])


@pytest.mark.parametrize(
    "call",
    [
        lambda: columns.Pieces([0, 3], [0, 1], np.ones((2, 2))),
        lambda: columns.Pieces([0, 2], [1, 0], np.ones((2, 2))),
        lambda: columns.Columns(LINEAR, 0, 5),
        lambda: columns.Columns(LINEAR, 0, 2, columns.Pieces([0, 1], [2], np.ones((2, 1)))),
        lambda: columns.Columns(LINEAR, 0, 2, tails=np.ones((3, 1))),
        lambda: writer.Writer([columns.Columns(LINEAR, 0, 2)]).dense(ONE_ROW, np.empty((1, 1))),
        lambda: writer.Writer([columns.Columns(LINEAR, 0, 2)]).csr(
            ONE_ROW, 0, np.empty(1), np.empty(1, np.int32), np.empty(1, np.int32)
        ),
        lambda: products.dense(np.ones((1, 2)), np.ones((1, 2)), np.empty((1, 3))),
    ],
)
def test_kernels_check_their_arguments(call):
    with pytest.raises(ValueError, match="do not fit together"):
        call()
