import numpy as np
from numpy.typing import NDArray

from splinekit._core.types import Floats

def dense(left: Floats, right: Floats, out: Floats) -> None: ...
def csr(
    left_data: Floats,
    left_indices: NDArray[np.int32 | np.int64],
    left_ends: NDArray[np.int32 | np.int64],
    right_data: Floats,
    right_indices: NDArray[np.int32 | np.int64],
    right_ends: NDArray[np.int32 | np.int64],
    right_columns: int,
    missing: NDArray[np.uint8],
    missing_size: int,
    data_out: Floats,
    indices_out: NDArray[np.int32 | np.int64],
    ends_out: NDArray[np.int32 | np.int64],
) -> None: ...
