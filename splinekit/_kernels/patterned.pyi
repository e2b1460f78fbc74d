from typing import final

from splinekit._core.types import Floats, Indices
from splinekit._kernels.deboor import DeBoor

class Pattern:
    def write(self, first_out: Indices, values_out: Floats) -> None: ...

@final
class Stored(Pattern):
    def __new__(
        cls, first: Indices | None, values: Floats, offsets: Indices, n_columns: int
    ) -> Stored: ...

class Computed(Pattern): ...

@final
class Splines(Computed):
    def __new__(cls, spline: DeBoor, x: Floats, offsets: Indices) -> Splines: ...

@final
class Kronecker(Computed):
    def __new__(cls, a: Pattern, b: Pattern) -> Kronecker: ...

def add_dot(a: Pattern, coef: Floats, out: Floats) -> None: ...
