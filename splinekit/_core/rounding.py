"""Results in float32. They are computed in float64, a few rows at a time, and rounded once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splinekit._core.options import brief
from splinekit._core.threads import for_blocks, rows_per_block
from splinekit._core.types import Floats

TOO_LARGE = "A column is beyond 3e38, which dtype=float32 cannot hold. Use float64, or rescale x."
#: The most float64 numbers that wait to be rounded, on each thread.
_SCRATCH = 1 << 16


def check_dtype(dtype: Any) -> str:
    """Return "float64" or "float32"."""
    if dtype is np.float64:
        return "float64"
    try:
        name = None if dtype is None else np.dtype(dtype).name
    except (TypeError, ValueError):
        name = None
    if name not in ("float64", "float32"):
        raise ValueError(f"dtype must be np.float64 or np.float32; got {brief(dtype)}.")
    return name


def rounding_run(run: int, row_size: int, dtype: Any) -> int:
    """Shorten a run of rows, if its float64 numbers would need scratch space."""
    return run if dtype == "float64" else min(run, rows_per_block(row_size, _SCRATCH))


def write_rounded(write: Callable[[Floats], object], out: NDArray[Any]) -> None:
    """Let `write` fill `out`, or a float64 stand-in for it."""
    if out.dtype == np.float64:
        write(out)
        return
    exact = np.empty(out.shape)
    write(exact)
    try:
        with np.errstate(over="raise", under="ignore"):
            out[...] = exact
    except FloatingPointError:
        raise ValueError(TOO_LARGE) from None


def fill_rows(
    out: NDArray[Any], write: Callable[[slice, Floats], object], run: int, threads: bool = True
) -> Floats:
    """Fill a matrix of either type, by calling `write(rows, float64 target)` on runs of rows."""

    def fill(rows: slice) -> None:
        write_rounded(lambda target: write(rows, target), out[rows])

    for_blocks(fill, len(out), rounding_run(run, out.shape[1], out.dtype), threads=threads)
    return out
