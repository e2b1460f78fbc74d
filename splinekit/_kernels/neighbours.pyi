from typing import final

from splinekit._core.types import Floats
from splinekit._kernels.kdtree import Nodes

@final
class Neighbours:
    def __new__(
        cls,
        coords: Floats,
        inverse_scale: Floats,
        count: int,
        stretch: float,
        nodes: Nodes | None = None,
        cells: Floats | None = None,
    ) -> Neighbours: ...

def gap_leap(x: Floats) -> int: ...
