from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from splinekit._core.types import Floats, Indices

@final
class Pattern:
    def __new__(
        cls, first: Indices | None, values: Floats, offsets: Indices, n_columns: int
    ) -> Pattern: ...

def add_cross(a: Pattern, b: Pattern, weights: Floats | None, out: Floats) -> None: ...
def add_dot(a: Pattern, coef: Floats, out: Floats) -> None: ...
def kronecker(a: Floats, b: Floats, out: Floats) -> None: ...

@final
class ColumnMap:
    def __new__(
        cls, ends: Indices, columns: Indices, entries: Floats, n_columns: int
    ) -> ColumnMap: ...
    def add_dense(self, a: Pattern, starts: Indices, out: Floats) -> None: ...
    def add_counts(self, a: Pattern, starts: Indices, counts_out: NDArray[np.int64]) -> None: ...
    def write_csr(
        self,
        a: Pattern,
        starts: Indices,
        cursors_out: NDArray[np.int64],
        data_out: Floats,
        indices_out: NDArray[Any],
    ) -> None: ...
