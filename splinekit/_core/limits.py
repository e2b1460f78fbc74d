"""Size limits. Each is checked before the allocation that it guards."""

import contextlib
import ctypes
import math
import os
import sys
from pathlib import Path

import numpy as np

from splinekit._core.types import Floats

MAX_DEGREE = 30
MAX_KNOTS = 1_000_000
#: Radial knots that are whitened, and a smoother's columns: both take a dense factorization.
MAX_DENSE_COLUMNS = 5_000
MAX_MARGINS = 4
MAX_LAG = 100_000
MAX_TREE_AXES = 64
#: A k-d cell has 2^p corners.
MAX_CORNER_AXES = 12
MAX_CORNERS = 50_000_000
MAX_LOCAL_TERMS = 500
#: n x n_neighbors, for a loess delta2 that has to go row by row.
MAX_ROW_ENTRIES = 100_000_000
MAX_THREADS = 1024

_NEVER_REFUSED = 1 << 24


class _MemoryStatus(ctypes.Structure):
    """Windows's MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("total_page_file", ctypes.c_uint64),
        ("free_page_file", ctypes.c_uint64),
        ("total_virtual", ctypes.c_uint64),
        ("free_virtual", ctypes.c_uint64),
        ("reserved", ctypes.c_uint64),
    )


def _memory_cap() -> float:
    """Return the least of physical memory, the container's quota and the address-space limit."""
    caps = [float(sys.maxsize)]
    if sys.platform == "win32":
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        if ctypes.WinDLL("kernel32").GlobalMemoryStatusEx(ctypes.pointer(status)):
            caps += [status.total_physical, status.total_virtual]
    else:
        import resource

        with contextlib.suppress(OSError, ValueError):
            caps.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        caps.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                caps.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(cap for cap in caps if cap > 0)


def check_bytes(size: float, what: str, remedy: str) -> None:
    """Refuse an allocation that this process could never hold."""
    if size > _NEVER_REFUSED and size > (cap := _memory_cap()):
        raise ValueError(
            f"{what} needs {size / 1e9:,.1f} GB, past the memory limit of {cap / 1e9:,.1f} GB. "
            f"{remedy}"
        )


def allocate(
    shape: tuple[int, ...], remedy: str = "Use fewer knots or fewer rows.", dtype: str = "float64"
) -> Floats:
    """Return an uninitialized result, or refuse one that cannot fit in memory."""
    count = math.prod(shape)
    if 8 * count > _NEVER_REFUSED:
        check_bytes(count * np.dtype(dtype).itemsize, f"A result of shape {shape}", remedy)
    return np.empty(shape, dtype)


def check_count(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse a count past its limit."""
    if count > limit:
        raise ValueError(f"{what} is {count:,}, past the limit of {limit:,}. {remedy}")
