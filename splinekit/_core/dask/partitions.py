"""Sums, samples and maps over Dask blocks. `splinekit._core.lazy.partition` loads this module."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np

from splinekit._core import chunks
from splinekit._core.chunks import Chunk, Survey
from splinekit._core.dask.layout import lay_out
from splinekit._core.dask.results import (
    FrameArray,
    add_up,
    frame_of,
    reduce_tasks,
    stack_blocks,
)
from splinekit._core.dask.sparse import SparseArray
from splinekit._core.rows import count_rows, join_rows, take_rows
from splinekit._core.types import Data, Floats, Mask, Matrix

T = TypeVar("T")


class DaskPartitions:
    """The `Partitions` of arguments among which is a Dask array, frame or series."""

    def __init__(self, arguments: dict[str, Data]) -> None:
        self._layout = lay_out({name: _as_frame(value) for name, value in arguments.items()})
        self.meta = self._layout.meta

    def total(self, work: Callable[[Chunk], T | None]) -> T:
        """Add up `work` over the blocks, in a fixed order. None counts as nothing."""
        return reduce_tasks(add_up, self._tasks(functools.partial(_on_block, work))).compute()

    def survey(
        self, work: Callable[[Chunk], T | None], keep: Callable[[Chunk], Mask | None] | None = None
    ) -> Survey[T]:
        """Add up `work`, and in the same pass sample the rows that `keep` marks (None for all)."""
        size = chunks.SAMPLE_SIZE
        tasks = self._tasks(functools.partial(_draw, work, keep, size))
        draw = reduce_tasks(functools.partial(_merge, size), tasks).compute()
        return Survey(draw.total, sum(self._layout.lengths), draw.rows)

    def map(self, work: Callable[[Chunk], Matrix], empty: Matrix) -> Data:
        """Return a Dask array with a row for each input row. `empty` is the result for no rows."""
        layout, blocks = self._layout, []
        tasks = iter(self._tasks(functools.partial(_mapped, work, layout.lengths)))
        for n in layout.lengths:
            task = next(tasks) if n else dask.delayed(empty, pure=False, traverse=False)
            blocks.append(da.from_delayed(task, (n, *empty.shape[1:]), empty.dtype, empty))
        result = stack_blocks(blocks, empty)
        if not isinstance(empty, np.ndarray):
            return SparseArray.of(result, None, layout.stable)
        if layout.frames is not None:
            as_frame = functools.partial(frame_of, work, layout.frames, empty)
            return FrameArray.of(result, as_frame, layout.stable)
        return result if layout.stable else FrameArray.of(result, None, stable=False)

    def _tasks(self, function: Callable[[Chunk, int], Any]) -> list[Any]:
        """Delay `function(block, number)` for each block that has rows."""
        # One shared node carries the function, and the model inside it, to the workers.
        shared = dask.delayed(function, pure=False, traverse=False)
        names, call = list(self.meta), dask.delayed(_call)
        return [
            call(shared, names, list(parts), number)
            for number, parts in enumerate(zip(*self._layout.parts.values(), strict=True))
            if self._layout.lengths[number]
        ]


def _as_frame(value: Data) -> Data:
    """Let one of our results that comes back as an argument share its frame's shuffle."""
    if isinstance(value, FrameArray) and value.as_frame is not None:
        return value.as_frame()
    return value


def _call(function: Callable[[Chunk, int], T], names: list[str], parts: list[Any], j: int) -> T:
    return function(dict(zip(names, parts, strict=True)), j)


def _on_block(work: Callable[[Chunk], T], block: Chunk, number: int) -> T:
    return work(block)


def _mapped(work: Callable[[Chunk], Matrix], lengths: list[int], block: Chunk, j: int) -> Matrix:
    result = work(block)
    if result.shape[0] != lengths[j]:
        raise ValueError(
            f"Partition {j} of the Dask input had {lengths[j]} rows, and now has "
            f"{result.shape[0]}. Call persist() on the input, so that it cannot change."
        )
    return result


@dataclass(frozen=True)
class _Draw:
    """A total and a sample. Every row has a random ticket, and the lowest tickets are kept."""

    total: Any
    rows: Chunk
    tickets: Floats


def _draw(
    work: Callable[[Chunk], Any],
    keep: Callable[[Chunk], Mask | None] | None,
    size: int,
    block: Chunk,
    number: int,
) -> _Draw:
    total, kept = work(block), None if keep is None else keep(block)
    n = count_rows(next(iter(block.values()))) if kept is None else int(np.count_nonzero(kept))
    count, random = min(n, size), np.random.default_rng([number, n])
    # The lowest of n exponential tickets, without drawing the others: their gaps are independent.
    tickets = np.cumsum(random.standard_exponential(count) / (n - np.arange(count, dtype=float)))
    holders = random.choice(n, count, replace=False)
    order = np.argsort(holders)
    chosen = holders[order] if kept is None else np.flatnonzero(kept)[holders[order]]
    rows = {name: take_rows(part, chosen) for name, part in block.items()}
    return _Draw(total, rows, tickets[order])


def _merge(size: int, draws: list[_Draw]) -> _Draw:
    total = add_up([draw.total for draw in draws])
    draws = [draw for draw in draws if len(draw.tickets)] or draws[:1]
    tickets = np.concatenate([draw.tickets for draw in draws])
    rows = {name: join_rows([draw.rows[name] for draw in draws]) for name in draws[0].rows}
    if len(tickets) <= size:
        return _Draw(total, rows, tickets)
    lowest = np.sort(np.argpartition(tickets, size)[:size])
    rows = {name: take_rows(part, lowest) for name, part in rows.items()}
    return _Draw(total, rows, tickets[lowest])
