from splinekit._core.types import Floats, Indices

LANES: int

class Rows:
    def __new__(cls, first: Indices, values: Floats, border: Floats) -> Rows: ...

class System:
    def __new__(
        cls,
        steps: Floats,
        width: int,
        size: int,
        data: Rows | None,
        penalty: Rows | None = None,
        constraints: Rows | None = None,
        tie: float = 0.0,
    ) -> System: ...
    def scan(self, lams: Floats, totals_out: Floats) -> None: ...
    def factor(
        self, lam: float, rows_out: Floats, corner_out: Floats
    ) -> tuple[float, float, float, float]: ...
