from typing import final

import numpy as np
from numpy.typing import NDArray

from splinekit._core.types import Floats, Indices

@final
class Splitter:
    def __new__(
        cls,
        rows: Floats,
        bounds: Floats,
        scale: Floats,
        bucket: int,
        by_spread: bool,
        presorted: bool,
        axis_out: NDArray[np.int8],
        value_out: Floats,
    ) -> Splitter: ...
    def grow(self, depth: int, position: int, levels: int) -> None: ...
    def number_nodes(
        self, bucket: int, table_out: Indices, values_out: Floats, cells_out: Floats
    ) -> None: ...
    def grow_keeping_ties(
        self, table_out: Indices, values_out: Floats, cells_out: Floats
    ) -> int: ...

@final
class Nodes:
    def __new__(cls, table: Indices, values: Floats, n_rows: int, p: int) -> Nodes: ...
    def find_leaves(self, points: Floats, out: Indices) -> None: ...
    def find_nearest(self, rows: Floats, scale: Floats, points: Floats, out: Indices) -> None: ...

def line_vertices(x: Floats, bucket: int, out: Floats) -> int: ...
