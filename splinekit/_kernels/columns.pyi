from typing import final

from splinekit._core.types import Floats, Indices
from splinekit._kernels.deboor import DeBoor

@final
class Pieces:
    def __new__(cls, offsets: Indices, columns: Indices, weights: Floats) -> Pieces: ...

@final
class Columns:
    def __new__(
        cls,
        splines: DeBoor,
        derivative: int,
        n_columns: int,
        inside: Pieces | None = None,
        tails: Floats | None = None,
        sides: Pieces | None = None,
        drift: Floats | None = None,
        periodic: bool = False,
        nan_outside: bool = False,
        ceiling: float = ...,
    ) -> Columns: ...
    def row_size(self) -> int: ...

def tabulate(
    spline: Indices, column: Indices, weight: Floats, last: Indices, width: int, n_pieces: int
) -> Pieces: ...
def sum_runs(ends: Indices, values: Floats) -> None: ...
def insert_knots(
    old: Floats, first: Indices, new: Floats, new_degree: int, rows: Indices, out: Floats
) -> None: ...
