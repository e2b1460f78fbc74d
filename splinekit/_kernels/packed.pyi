import numpy as np
from numpy.typing import NDArray

from splinekit._core.types import Floats, Indices

def to_dense(first: Indices, values: Floats, out: Floats) -> None: ...
def regular_csr_structure(
    first: Indices,
    width: int,
    indices_out: NDArray[np.int32 | np.int64],
    ends_out: NDArray[np.int32 | np.int64],
) -> None: ...
def dot(first: Indices, values: Floats, coef: Floats, out: Floats) -> None: ...
