from splinekit._core.types import Floats

def evaluate(
    X: Floats, column: int, knots: Floats, roots: Floats, intercept: bool, out: Floats, start: int
) -> None: ...
