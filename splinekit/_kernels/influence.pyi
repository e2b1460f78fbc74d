from splinekit._core.types import Floats, Indices
from splinekit._kernels.localfit import LocalModel

def entries(
    model: LocalModel, targets: Floats, recipes: Floats, start: int, out: Floats
) -> None: ...
def trace(
    model: LocalModel, targets: Floats, recipes: Floats, start: int, index: Indices, blend: Floats
) -> float: ...
def runs(
    model: LocalModel,
    targets: Floats,
    recipes: Floats,
    size: int,
    starts: Indices,
    counts: Indices,
    out: Floats,
) -> None: ...
