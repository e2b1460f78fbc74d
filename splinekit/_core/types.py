"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Spelled out, because loading reads the annotations of records.
Floats: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

#: Whatever the input layer converts: sequences, arrays, pandas or Polars data, dates.
Data: TypeAlias = Any
#: A dense array, or a ``scipy.sparse.csr_array`` where that was asked for.
Matrix: TypeAlias = Any
#: The named values from which an object can be rebuilt.
State: TypeAlias = dict[str, Any]
