"""Blocks of rows, spread over threads that live for one call.

No pool outlives a call, so a forked child has nothing to inherit. Block boundaries depend on the
job alone and sums are taken in block order, so the thread count never changes a result. The
calling thread takes blocks too, which lets Ctrl-C through between any two.
"""

import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from splinekit._core.limits import MAX_THREADS
from splinekit._core.options import check_int
from splinekit._core.progress import current_bar

T = TypeVar("T")

_chosen: int | None = None
_local = threading.local()


def set_num_threads(n: int | None) -> None:
    """Set, for the whole process, how many threads each call may use.

    Results do not depend on it.

    Parameters
    ----------
    n : int or None
        The number of threads. None restores the default.

    Examples
    --------
    >>> set_num_threads(1)
    >>> get_num_threads()
    1
    >>> set_num_threads(None)
    """
    global _chosen
    _chosen = None if n is None else check_int(n, "n (the number of threads)", 1, MAX_THREADS)


def get_num_threads() -> int:
    """Return how many threads one call may use.

    Returns
    -------
    int
        The number given to `set_num_threads`, else ``OMP_NUM_THREADS``, else the usable cores.

    Examples
    --------
    >>> get_num_threads() >= 1
    True
    """
    if _chosen is not None:
        return _chosen
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if setting.isdecimal() and int(setting) > 0:
        return min(int(setting), MAX_THREADS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def rows_per_block(row_size: int, block_size: int = 1 << 18) -> int:
    """Return how many rows of `row_size` numbers make a block of about `block_size` numbers."""
    return max(1, block_size // max(row_size, 1))


def for_blocks(work: Callable[[slice], object], n: int, size: int, *, threads: bool = True) -> None:
    """Call `work` on consecutive slices of range(n), in no particular order."""
    if n <= size:
        if n:
            work(slice(0, n))
        return
    nested = getattr(_local, "busy", False)
    starts = iter(range(0, n, size))
    lock = threading.Lock()
    failures: list[BaseException] = []
    bar = None if nested else current_bar()

    def take_blocks() -> None:
        _local.busy = True
        try:
            while not failures:
                with lock:
                    start = next(starts, None)
                if start is None:
                    return
                work(slice(start, min(start + size, n)))
                if bar is not None:
                    with lock:
                        bar.advance(min(size, n - start) / n)
        except BaseException as failure:
            failures.append(failure)
        finally:
            _local.busy = nested

    helpers = []
    try:
        for _ in range(min(get_num_threads(), -(-n // size)) - 1 if threads and not nested else 0):
            helper = threading.Thread(target=take_blocks, name="splinekit", daemon=True)
            try:
                helper.start()
            except RuntimeError:  # The system has no more threads to give: go on with fewer.
                break
            helpers.append(helper)
        take_blocks()
        for helper in helpers:
            helper.join()
    except BaseException as failure:
        failures.append(failure)
        raise
    if failures:
        raise failures[0]


def sum_blocks(work: Callable[[slice], T], n: int, size: int, *, threads: bool = True) -> T:
    """Add up `work` over consecutive slices of range(n), from first to last."""
    waiting: dict[int, Any] = {}
    total: Any = None
    reached = 0
    lock = threading.Lock()

    def add(rows: slice) -> None:
        nonlocal total, reached
        part = work(rows)
        with lock:
            waiting[rows.start] = part
            while reached in waiting:
                part = waiting.pop(reached)
                total = part if total is None else total + part
                reached += size

    for_blocks(add, n, size, threads=threads)
    return total
