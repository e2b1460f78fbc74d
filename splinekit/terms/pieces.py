"""A run of rows of one block of a design."""

import functools

import numpy as np
from scipy import sparse

from splinekit._core.caching import cached
from splinekit._core.types import Floats, Indices, Matrix
from splinekit._kernels import patterned
from splinekit._kernels.deboor import DeBoor

#: Dense rows at least this wide are multiplied by BLAS, which brings its own threads.
BLAS_WIDTH = 12


@functools.lru_cache(maxsize=64)
def _neighbours(width: int) -> Indices:
    return np.arange(width, dtype=np.intp)


def join_intervals(sums: Floats) -> Floats:
    """Turn sums of shape (knot intervals, B-splines alive in each, ...) into one per B-spline."""
    count, alive = sums.shape[:2]
    joined = np.zeros((count + alive - 1, *sums.shape[2:]))
    for k in range(alive):
        joined[k : k + count] += sums[:, k]
    return joined


class Piece:
    """Row i holds `values[i, r]` in column `first[i] + offsets[r]`. A missing row holds NaN.

    `first` is None if the rows are dense.
    """

    def __init__(
        self, first: Indices | None, values: Floats, offsets: Indices, n_columns: int
    ) -> None:
        self._arrays, self.offsets, self.n_columns = (first, values), offsets, n_columns
        self.n_rows, self.is_dense = len(values), first is None

    @classmethod
    def dense(cls, values: Floats) -> "Piece":
        """Wrap rows that have no zeros to skip."""
        return cls.packed(None, np.ascontiguousarray(values), values.shape[1])

    @classmethod
    def packed(cls, first: Indices | None, values: Floats, n_columns: int) -> "Piece":
        """Wrap rows whose values stand side by side."""
        return Piece(first, values, _neighbours(values.shape[1]), n_columns)

    @classmethod
    def indicators(cls, codes: Floats, n_levels: int) -> "Piece":
        """Mark each row's level. A code of -1 marks none."""
        known = codes >= 0
        values = np.where(np.isnan(codes), np.nan, known)
        return cls.packed(np.where(known, codes, 0).astype(np.intp), values[:, None], n_levels)

    @classmethod
    def splines(cls, kernel: DeBoor, x: Floats, width: int, n_columns: int) -> "Piece":
        """Stand for the B-splines at an `x` that is within their bounds."""
        offsets = _neighbours(width)
        return _Deferred(patterned.Splines(kernel, x, offsets), len(x), offsets, n_columns)

    @property
    def first(self) -> Indices | None:
        """Where each row starts."""
        return self._arrays[0]

    @property
    def values(self) -> Floats:
        """Each row's values."""
        return self._arrays[1]

    @cached
    def stored(self) -> patterned.Stored:
        """The rows' arrays, as the kernels take them."""
        return patterned.Stored(self.first, self.values, self.offsets, self.n_columns)

    @property
    def pattern(self) -> patterned.Pattern:
        """The rows, for kernels that need not have them all at once."""
        return self.stored

    @property
    def is_wide(self) -> bool:
        """Whether the rows are dense, and wide enough for BLAS."""
        return self.is_dense and self.n_columns >= BLAS_WIDTH

    def with_values(self, values: Floats) -> "Piece":
        """Return other values in the same places."""
        return Piece(self.first, values, self.offsets, self.n_columns)

    def scaled(self, factor: Floats) -> "Piece":
        """Multiply each row by its own factor."""
        return self.with_values(self.values * factor[:, None])

    def times(self, other: "Piece") -> "Piece":
        """Return the row-wise Kronecker product, with `other`'s columns varying fastest."""
        pattern = patterned.Kronecker(self.pattern, other.pattern)
        offsets = (self.offsets[:, None] * other.n_columns + other.offsets).reshape(-1)
        return _Deferred(pattern, self.n_rows, offsets, self.n_columns * other.n_columns)

    def add_dot(self, coef: Floats, out: Floats) -> None:
        """Add rows @ coef to `out`. Both are vectors, or both are C-ordered matrices."""
        if coef.ndim == 1:
            patterned.add_dot(self.pattern, coef[:, None], out[:, None])
        elif self.is_wide:
            out += self.values @ coef
        else:
            patterned.add_dot(self.pattern, coef, out)

    def csr(self) -> Matrix:
        """Return the rows as CSR, with a missing row's NaN in its own places only."""
        n, width = self.values.shape
        first = np.zeros(n, np.intp) if self.first is None else self.first
        ends = np.arange(n + 1, dtype=np.intp) * width
        structure = (first[:, None] + self.offsets).reshape(-1), ends
        return sparse.csr_array((self.values.reshape(-1), *structure), (n, self.n_columns))


class _Deferred(Piece):
    """Rows that kernels work out as they go. They are stored only if their arrays are asked for."""

    is_dense = False

    def __init__(
        self, pattern: patterned.Pattern, n: int, offsets: Indices, n_columns: int
    ) -> None:
        self._pattern, self.n_rows, self.offsets, self.n_columns = pattern, n, offsets, n_columns

    @property
    def pattern(self) -> patterned.Pattern:
        return self._pattern

    @cached
    def _arrays(self) -> tuple[Indices | None, Floats]:
        first, values = np.empty(self.n_rows, np.intp), np.empty((self.n_rows, len(self.offsets)))
        self._pattern.write(first, values)
        return first, values
