from collections.abc import Iterable
from typing import Any, final

from numpy.typing import NDArray

from splinekit._core.types import Floats, Indices
from splinekit._kernels.patterned import Pattern

@final
class ColumnMap:
    room: int
    def __new__(
        cls, ends: Indices, columns: Indices, entries: Floats, n_columns: int, offsets: Indices
    ) -> ColumnMap: ...
    def tabulate(self, is_full: bool) -> None: ...

@final
class Part:
    def __new__(
        cls,
        owner: ColumnMap,
        pattern: Pattern,
        codes: Floats | None,
        n_levels: int,
        allows_new: bool,
    ) -> Part: ...

@final
class SideBySide:
    def __new__(cls, parts: Iterable[Part]) -> SideBySide: ...
    def dense(self, out: Floats) -> None: ...
    def count(self) -> int: ...
    def csr(
        self, offset: int, data_out: Floats, indices_out: NDArray[Any], ends_out: NDArray[Any]
    ) -> None: ...
