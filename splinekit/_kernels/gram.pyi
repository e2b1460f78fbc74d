from splinekit._core.types import Floats, Indices
from splinekit._kernels.deboor import DeBoor

def add_rows(
    first: Indices,
    values: Floats,
    weights: Floats | None,
    response: Floats,
    squares_out: Floats,
    products_out: Floats,
) -> None: ...
def add_points(
    spline: DeBoor,
    x: Floats,
    weights: Floats | None,
    response: Floats,
    squares_out: Floats,
    products_out: Floats,
) -> None: ...
def add_values(spline: DeBoor, x: Floats, out: Floats) -> bool: ...
