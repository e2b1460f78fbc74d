from collections.abc import Iterable
from typing import Final, final

import numpy as np
from numpy.typing import NDArray

from splinekit._core.types import Floats
from splinekit._kernels.columns import Columns

@final
class Writer:
    bases: Final[tuple[Columns, ...]]
    def __new__(cls, bases: Iterable[Columns]) -> Writer: ...
    def dense(self, X: Floats, out: Floats) -> None: ...
    def rounded(self, X: Floats, out: NDArray[np.float32]) -> bool: ...
    def count(self, X: Floats) -> int: ...
    def csr(
        self,
        X: Floats,
        offset: int,
        data_out: Floats,
        indices_out: NDArray[np.int32 | np.int64],
        ends_out: NDArray[np.int32 | np.int64],
    ) -> None: ...
