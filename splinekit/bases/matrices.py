"""Dense and CSR design matrices, written in blocks of rows straight into the result."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from splinekit._core.caching import cached
from splinekit._core.inputs import Column
from splinekit._core.limits import allocate, check_bytes
from splinekit._core.rounding import TOO_LARGE, fill_rows, rounding_run, write_rounded
from splinekit._core.threads import for_blocks, rows_per_block, sum_blocks
from splinekit._core.types import Floats
from splinekit._kernels.writer import Writer
from splinekit.bases.basis import Basis, Options
from splinekit.bases.knots import KnotVector
from splinekit.bases.packed import index_type

#: A dense array, or CSR where `sparse=True` asked for it.
DesignMatrix: TypeAlias = Floats | sparse.csr_array

SPARSE_REMEDY = "Pass sparse=True, or use fewer knots or rows."
#: From this many columns on, counting a wide result's entries is slow enough to forestall.
_WIDE = 256


def basis_matrix(basis: Basis, column: Column, options: Options) -> DesignMatrix:
    """Evaluate a basis on one column, as the public functions do."""
    X = column.values[:, None]
    outside = reaches_outside(basis.knots, column, options.extrapolate) and not basis.periodic
    check_size([basis], X, options)
    # Where no x is outside, a rule for that need not be set up.
    rule = options.extrapolate if outside else None
    writer = MatrixWriter([basis], options.derivative, rule, options.dtype)
    return writer.csr(X, not (outside or column.has_missing)) if options.sparse else writer.dense(X)


def reaches_outside(knots: KnotVector, column: Column, extrapolate: str, name: str = "x") -> bool:
    """Tell whether any value lies beyond the bounds, unless `extrapolate` refuses that."""
    lower, upper = knots.bounds
    outside = column.low < lower or column.high > upper
    if outside and extrapolate == "raise":
        raise ValueError(
            f"{name} runs from {column.low!r} to {column.high!r}, outside the bounds "
            f"{knots.bounds}, and extrapolate is 'raise'. Widen the bounds, or choose another "
            "extrapolate."
        )
    return outside


def check_size(bases: Sequence[Basis], X: Floats, options: Options) -> None:
    """Refuse a wide result that cannot fit in memory, before any work on it."""
    for j, basis in enumerate(bases):
        if basis.n_columns < _WIDE:
            continue
        if not options.sparse:
            shape = (len(X), basis.n_columns)
            size = math.prod(shape) * np.dtype(options.dtype).itemsize
            check_bytes(size, f"A result of shape {shape}", SPARSE_REMEDY)
        elif not basis.is_local(options.derivative) and options.derivative <= basis.degree:
            least = _knots_passed(basis.knots, X[:, j])
            check_bytes(12 * least, "The sparse result", "Use fewer knots or rows.")


def _knots_passed(knots: KnotVector, x: Floats) -> int:
    """Count the knots below each x within the bounds. Each leaves a column that is not 0 there."""

    def count(block: slice) -> int:
        inside = x[block][x[block] <= knots.bounds[1]]
        return int(np.searchsorted(knots.interior, inside).sum(dtype=np.int64))

    return sum_blocks(count, len(x), 1 << 15)


class MatrixWriter:
    """Evaluates one basis on each column of a C-ordered X, and sets the blocks side by side."""

    def __init__(
        self,
        bases: Sequence[Basis],
        derivative: int,
        extrapolate: str | None = None,
        dtype: str = "float64",
    ) -> None:
        self._dtype = dtype
        self._bases, self._derivative, self._extrapolate = bases, derivative, extrapolate
        self.n_columns = sum(basis.n_columns for basis in bases)
        is_plain = derivative == 0 and extrapolate in (None, "linear", "raise")
        self._has_closed_forms = is_plain and all(basis.closed_form for basis in bases)

    @cached
    def _kernel(self) -> Writer:
        rule = self._extrapolate or "polynomial"
        return Writer([basis.columns(self._derivative, rule) for basis in self._bases])

    def _write_closed_forms(self, X: Floats, out: Floats) -> None:
        start = 0
        for j, basis in enumerate(self._bases):
            assert basis.closed_form is not None
            basis.closed_form(X, j, out, start)
            start += basis.n_columns

    def dense(self, X: Floats) -> Floats:
        """Return the whole matrix."""
        return self._fill(X, allocate((len(X), self.n_columns), SPARSE_REMEDY, self._dtype))

    def _full_csr(self, X: Floats) -> sparse.csr_array:
        """Return CSR that stores every entry. Bases with closed forms have few zeros."""
        n, width = len(X), self.n_columns
        data, indices, ends = allocate_csr(n, width, n * width, self._dtype)
        self._fill(X, data.reshape(n, width))
        indices.reshape(n, width)[:] = np.arange(width)
        ends[:] = np.arange(0, (n + 1) * width, width, dtype=ends.dtype)
        return sparse.csr_array((data, indices, ends), shape=(n, width))

    def _fill(self, X: Floats, out: Floats) -> Floats:
        size = min(rows_per_block(self.n_columns, 1 << 20), 1 << 16)
        if self._has_closed_forms:
            return fill_rows(out, lambda rows, to: self._write_closed_forms(X[rows], to), size)
        write = self._kernel.dense if self._dtype == "float64" else self._write_rounded
        for_blocks(lambda block: write(X[block], out[block]), len(X), size)
        return out

    def _write_rounded(self, X: Floats, out: NDArray[Any]) -> None:
        if not self._kernel.rounded(X, out):
            raise ValueError(TOO_LARGE)

    def csr(self, X: Floats, all_inside: bool = False) -> sparse.csr_array:
        """Return the whole matrix as CSR. A missing value stores NaN in each of its columns.

        `all_inside` promises that no value is missing or beyond the bounds.
        """
        if self._has_closed_forms:
            return self._full_csr(X)
        n, row_sizes = len(X), [columns.row_size() for columns in self._kernel.bases]
        regular = min(row_sizes) >= 0
        typical = sum(row_sizes) if regular else min(self.n_columns, 4 * X.shape[1])
        size = min(rows_per_block(typical), rows_per_block(self.n_columns, 1 << 28))
        size = rounding_run(size, typical, self._dtype)

        def count(rows: slice) -> int:
            return self._kernel.count(X[rows])

        return csr_in_runs(
            (n, self.n_columns),
            size,
            sum(row_sizes) if regular and all_inside else count,
            lambda rows, *outputs: self._kernel.csr(X[rows], *outputs),
            self._dtype,
        )


def csr_in_runs(
    shape: tuple[int, int],
    run: int,
    count: Callable[[slice], int] | int,
    write: Callable[..., None],
    dtype: str,
) -> sparse.csr_array:
    """Count each run's entries, unless every row has `count`, and then write them in place.

    `write` gets the rows, the number of entries before them, and their parts of the three arrays.
    """
    n = shape[0]
    if callable(count):
        counts = np.zeros(-(-n // run) + 1, np.int64)
        for_blocks(lambda rows: counts.put(rows.start // run + 1, count(rows)), n, run)
        offsets = counts.cumsum().tolist()
    else:
        offsets = [start * count for start in (*range(0, n, run), n)]
    data, indices, ends = allocate_csr(*shape, offsets[-1], dtype)

    def fill(rows: slice) -> None:
        begin, end = offsets[rows.start // run : rows.start // run + 2]
        structure = indices[begin:end], ends[1:][rows]
        write_rounded(lambda target: write(rows, begin, target, *structure), data[begin:end])

    for_blocks(fill, n, run)
    return sparse.csr_array((data, indices, ends), shape=shape)


def basis_rows(basis: Basis, x: Floats, derivative: int) -> DesignMatrix:
    """Evaluate a basis at points within its bounds, in the form that suits it."""
    writer = MatrixWriter([basis], derivative)
    return writer.csr(x[:, None]) if basis.is_local(derivative) else writer.dense(x[:, None])


def allocate_csr(
    n: int, n_columns: int, size: int, dtype: str
) -> tuple[Floats, NDArray[Any], NDArray[Any]]:
    """Return the data, indices and row pointers for `size` entries."""
    kind = index_type(max(n, n_columns, size))
    check_bytes(
        size * (np.dtype(dtype).itemsize + np.dtype(kind).itemsize),
        f"A sparse result with {size:,} entries",
        "Use fewer rows or columns. A missing row takes an entry in every column.",
    )
    ends = np.empty(n + 1, kind)
    ends[0] = 0
    return np.empty(size, dtype), np.empty(size, kind), ends
