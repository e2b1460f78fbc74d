from splinekit._core.types import Floats, Indices

def to_rows(
    squares: Floats,
    products: Floats,
    norms: Floats,
    tolerance: float,
    most_rows: Indices,
    first_out: Indices,
    values_out: Floats,
    others_out: Floats,
) -> int: ...
