from typing import final

from splinekit._core.types import Floats, Indices

@final
class Chain:
    def __new__(
        cls,
        steps: Floats,
        data_first: Indices,
        data: Floats,
        penalty_first: Indices,
        penalty: Floats,
        places: Indices,
        length: int,
    ) -> Chain: ...
    def measure(
        self, Y: Floats, weights: Floats, series: Indices, lams: Floats, totals_out: Floats
    ) -> None: ...
    def solve(
        self,
        Y: Floats,
        weights: Floats,
        lams: Floats,
        is_shared: bool,
        fitted_out: Floats,
        coef_out: Floats | None,
        rss_out: Floats,
    ) -> None: ...
