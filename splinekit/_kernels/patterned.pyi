from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from splinekit._core.types import Floats, Indices
from splinekit._kernels.deboor import DeBoor

class Pattern:
    def write(self, first_out: Indices, values_out: Floats) -> None: ...

@final
class Stored(Pattern):
    def __new__(
        cls, first: Indices | None, values: Floats, offsets: Indices, n_columns: int
    ) -> Stored: ...

class Computed(Pattern): ...

@final
class Splines(Computed):
    def __new__(cls, spline: DeBoor, x: Floats, offsets: Indices) -> Splines: ...

@final
class Kronecker(Computed):
    def __new__(cls, a: Pattern, b: Pattern) -> Kronecker: ...

def add_dot(a: Pattern, coef: Floats, out: Floats) -> None: ...

@final
class ColumnMap:
    def __new__(
        cls, ends: Indices, columns: Indices, entries: Floats, n_columns: int
    ) -> ColumnMap: ...
    def add_dense(self, a: Stored, starts: Indices, out: Floats) -> None: ...
    def add_counts(self, a: Stored, starts: Indices, counts_out: NDArray[np.int64]) -> None: ...
    def write_csr(
        self,
        a: Stored,
        starts: Indices,
        cursors_out: NDArray[np.int64],
        data_out: Floats,
        indices_out: NDArray[Any],
    ) -> None: ...
