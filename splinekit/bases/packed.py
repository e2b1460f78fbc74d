"""B-spline rows in packed form."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from splinekit._core.limits import allocate
from splinekit._core.types import Floats, Indices, Matrix
from splinekit._kernels import packed
from splinekit._kernels.deboor import DeBoor

_LARGEST_INT32 = 2**31 - 1


class Spline(Protocol):
    """What evaluation needs of a KnotVector."""

    @property
    def degree(self) -> int:
        """The degree."""

    @property
    def n_basis(self) -> int:
        """The number of B-splines."""

    @property
    def _kernel(self) -> DeBoor: ...


class PackedRows(NamedTuple):
    """Row i of the matrix holds `values[i]` from column `first[i]` on. Missing rows are NaN."""

    first: Indices
    values: Floats
    n_columns: int

    def dot(self, coef: Floats) -> Floats:
        """Return B @ coef."""
        out = np.empty(len(self.first))
        packed.dot(self.first, self.values, coef.copy(), out)  # A copy is aligned and contiguous.
        return out

    def dense(self) -> Floats:
        """Return B."""
        out = allocate((len(self.first), self.n_columns))
        packed.to_dense(self.first, self.values, out)
        return out

    def csr(self) -> Matrix:
        """Return B as CSR, with a missing row's NaN in its packed columns only."""
        n, width = self.values.shape
        kind = index_type(max(n * width, self.n_columns))
        indices, ends = np.empty(n * width, kind), np.zeros(n + 1, kind)
        packed.regular_csr_structure(self.first, width, indices, ends[1:])
        return sparse.csr_array((self.values.reshape(-1), indices, ends), (n, self.n_columns))


def evaluate(knots: Spline, x: Floats, derivative: int = 0) -> PackedRows:
    """Evaluate the B-splines at finite `x`, continuing the end pieces beyond the bounds."""
    first = np.empty(len(x), np.intp)
    values = np.empty((len(x), knots.degree + 1))
    knots._kernel.evaluate(x, min(derivative, knots.degree + 1), first, values)
    return PackedRows(first, values, knots.n_basis)


def index_type(largest: int) -> type[np.int32] | type[np.int64]:
    """Return the narrowest type that SciPy allows for CSR indices up to `largest`."""
    return np.int32 if largest <= _LARGEST_INT32 else np.int64
