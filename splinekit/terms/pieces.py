"""A run of rows of one block of a design."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from splinekit._core.caching import cached
from splinekit._core.types import Floats, Indices, Matrix
from splinekit._kernels import patterned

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


@dataclass
class Piece:
    """Row i holds `values[i, r]` in column `first[i] + offsets[r]`. A missing row holds NaN."""

    #: None if the rows are dense.
    first: Indices | None
    values: Floats
    offsets: Indices
    n_columns: int

    @classmethod
    def dense(cls, values: Floats) -> "Piece":
        """Wrap rows that have no zeros to skip."""
        return cls.packed(None, np.ascontiguousarray(values), values.shape[1])

    @classmethod
    def packed(cls, first: Indices | None, values: Floats, n_columns: int) -> "Piece":
        """Wrap rows whose values stand side by side."""
        return cls(first, values, _neighbours(values.shape[1]), n_columns)

    @classmethod
    def indicators(cls, codes: Floats, n_levels: int) -> "Piece":
        """Mark each row's level. A code of -1 marks none."""
        known = codes >= 0
        values = np.where(np.isnan(codes), np.nan, known)
        return cls.packed(np.where(known, codes, 0).astype(np.intp), values[:, None], n_levels)

    @cached
    def pattern(self) -> patterned.Pattern:
        """The rows as the kernels take them."""
        return patterned.Pattern(self.first, self.values, self.offsets, self.n_columns)

    @property
    def is_wide(self) -> bool:
        """Whether the rows are dense, and wide enough for BLAS."""
        return self.first is None and self.n_columns >= BLAS_WIDTH

    def with_values(self, values: Floats) -> "Piece":
        """Return other values in the same places."""
        return Piece(self.first, values, self.offsets, self.n_columns)

    def scaled(self, factor: Floats) -> "Piece":
        """Multiply each row by its own factor."""
        return self.with_values(self.values * factor[:, None])

    def times(self, other: "Piece") -> "Piece":
        """Return the row-wise Kronecker product, with `other`'s columns varying fastest."""
        values = np.empty((len(self.values), len(self.offsets) * len(other.offsets)))
        patterned.kronecker(self.values, other.values, values)
        first = other.first
        if self.first is not None:
            first = self.first * other.n_columns + (0 if first is None else first)
        offsets = (self.offsets[:, None] * other.n_columns + other.offsets).reshape(-1)
        return Piece(first, values, offsets, self.n_columns * other.n_columns)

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
