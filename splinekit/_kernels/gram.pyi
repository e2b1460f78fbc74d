from typing import final

from splinekit._core.types import Floats
from splinekit._kernels.patterned import Pattern

class Sum: ...

@final
class Cross(Sum):
    def __new__(cls, a: Pattern, b: Pattern, out: Floats, apart: bool = False) -> Cross: ...

@final
class Squares(Sum):
    def __new__(
        cls, a: Pattern, response: Floats, squares: Floats, products: Floats
    ) -> Squares: ...

def add(sums: tuple[Sum, ...], weights: Floats | None) -> None: ...
