from splinekit._core.types import Floats
from splinekit._kernels.intervals import IntervalFinder

def add_residuals(
    finder: IntervalFinder, x: Floats, weights: Floats | None, residuals: Floats, out: Floats
) -> float: ...
