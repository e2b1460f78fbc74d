"""Lazy results, made of tasks, that stay with the rows of their input."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from splinekit._core.chunks import Chunk, is_lazy
from splinekit._core.dask.layout import lay_out, origin_of
from splinekit._core.notices import InputWarning, warn
from splinekit._core.options import is_integer
from splinekit._core.types import Data, Matrix

#: How many results one task combines.
_FAN_IN = 8


def reduce_tasks(combine: Callable[[list[Any]], Any], tasks: list[Any]) -> Any:
    """Combine the results of tasks in a tree, in a fixed order."""
    while len(tasks) > 1:
        groups = range(0, len(tasks), _FAN_IN)
        tasks = [dask.delayed(combine)(tasks[j : j + _FAN_IN]) for j in groups]
    return tasks[0]


def add_up(parts: list[Any]) -> Any:
    """Return the sum of the parts that are not None."""
    present = [part for part in parts if part is not None]
    return functools.reduce(operator.add, present) if present else None


def stack_blocks(blocks: list[Any], meta: Matrix) -> Data:
    """Concatenate blocks, keeping the empty ones, which `dask.array.concatenate` drops."""
    name = f"splinekit-{dask.base.tokenize([block.name for block in blocks])}"
    rest = (0,) * (blocks[0].ndim - 1)
    layer = {(name, j, *rest): (block.name, 0, *rest) for j, block in enumerate(blocks)}
    graph = HighLevelGraph.from_collections(name, layer, dependencies=blocks)
    chunks = (tuple(len(block) for block in blocks), *blocks[0].chunks[1:])
    return da.Array(graph, name, chunks, meta=meta)


class FrameArray(da.Array):  # type: ignore[misc]
    """A result that remembers the Dask frame whose rows it belongs to.

    Dask joins an array to a frame by position, but computes the frame again, and a shuffle may then
    put the rows in another order. So this array can also become a series in the frame's own graph.
    `frame.assign` and `frame[name] = ...` get that series, because they call what is callable.
    Any other use warns once, if the order can change.
    """

    _frames: dict[str, Callable[[], Data] | None]
    _stable: bool
    _has_warned = False

    @classmethod
    def of(cls, array: Data, as_frame: Callable[[], Data] | None, stable: bool) -> "FrameArray":
        """Wrap an array. `as_frame` gives the same values as a Dask series or frame."""
        result = cls(array.dask, array.name, array.chunks, meta=array._meta)
        result._frames, result._stable = {array.name: as_frame}, stable
        return result

    @property
    def as_frame(self) -> Callable[[], Data] | None:
        """What makes the series or frame. None once the array has been changed in place."""
        return self._frames.get(self.name)

    def __call__(self, frame: Data) -> Data:
        """Return the column to assign to `frame`."""
        if self.ndim != 1:
            raise ValueError("Only one column can be assigned at a time. Select it with [:, j].")
        if not is_lazy(frame):
            return self._beside_pandas(frame)
        if self.as_frame is None:
            return super().to_dask_dataframe(index=frame.index)
        series = self.as_frame()
        if series.npartitions != frame.npartitions:
            raise ValueError(
                f"The frame has {frame.npartitions} partitions, but the input of this result had "
                f"{series.npartitions}. Assign it to the frame that it was computed from."
            )
        if origin_of(frame).may_differ(origin_of(series)):
            paired = lay_out({"the frame": frame, "the result": series}).frames
            series = series if paired is None else paired["the result"]
        # A task that needs the whole frame keeps Dask from shuffling some of its columns apart.
        return frame.map_partitions(_beside, series, meta=(None, "f8"), align_dataframes=False)

    def _beside_pandas(self, frame: Data) -> Data:
        """Compute the column: by label if Dask has put the frame's rows in another order."""
        if self.as_frame is None:
            return self.compute()
        series = self.as_frame().compute()
        index = series.index
        is_same = len(index) == len(frame) and index.is_unique and frame.index.isin(index).all()
        if is_same:
            return series.reindex(frame.index)
        self._warn_once()
        return series.to_numpy()

    def to_dask_dataframe(self, columns: Any = None, index: Any = None, meta: Any = None) -> Data:
        """Return a Dask series or frame. If the order can change, it has the input's index."""
        if self.as_frame is None or meta is not None or self._stable:
            return super().to_dask_dataframe(columns, index, meta)
        frame = self.as_frame()
        if columns is None:
            return frame
        if self.ndim == 2:
            return frame.rename(columns=dict(zip(frame.columns, columns, strict=True)))
        return frame.rename(columns) if np.isscalar(columns) else frame.to_frame(*columns)

    def __getitem__(self, index: Any) -> Data:
        is_pair = isinstance(index, tuple) and len(index) == self.ndim == 2
        if not (is_pair and _is_everything(index[0]) and index[1] is not None):
            return super().__getitem__(index)
        part = da.Array(self.dask, self.name, self.chunks, meta=self._meta)[index]
        if is_lazy(index[1]):
            return FrameArray.of(part, None, self._stable)
        as_part = self.as_frame and functools.partial(_columns, self.as_frame, index[1])
        return FrameArray.of(part, as_part, self._stable)

    def __dask_keys__(self) -> Any:
        self._warn_once()
        return super().__dask_keys__()

    def __dask_layers__(self) -> Any:
        self._warn_once()
        return super().__dask_layers__()

    def __copy__(self) -> "FrameArray":
        return self.of(self, self.as_frame, self._stable)

    def _warn_once(self) -> None:
        if not (self._stable or self._has_warned):
            warn(
                "This array may not line up with its input, whose rows come from a Dask shuffle "
                "(set_index, merge, shuffle or sort_values) and so change their order between "
                "computations. Attach it with frame.assign(name=array), use "
                "array.to_dask_dataframe(), or persist() the frame first.",
                InputWarning,
            )
            self._has_warned = True


def _beside(frame: Data, series: Data) -> Data:
    return series.set_axis(frame.index)


def _is_everything(index: Any) -> bool:
    return index is Ellipsis or (isinstance(index, slice) and index == slice(None))


def _columns(as_frame: Callable[[], Data], which: Any) -> Data:
    frame = as_frame()
    if is_integer(which):
        return frame[frame.columns[which]].rename(None)
    return frame.map_partitions(_take_columns, which)


def _take_columns(part: Data, which: Any) -> Data:
    taken = part.iloc[:, which]
    return taken.set_axis(range(taken.shape[1]), axis=1)


def frame_of(work: Callable[[Chunk], Matrix], frames: Chunk, empty: Matrix) -> Data:
    """Map `work` over the partitions of frames, within their own graph."""
    import dask.dataframe as dd

    apply = functools.partial(_labelled, work, list(frames), empty)
    meta = apply(*(frame._meta for frame in frames.values()))
    shared = dask.delayed(apply, pure=False, traverse=False)
    return dd.map_partitions(
        _call_last, *frames.values(), shared, meta=meta, align_dataframes=False
    )


def _call_last(*parts: Any) -> Data:
    return parts[-1](*parts[:-1])


def _labelled(
    work: Callable[[Chunk], Matrix], names: list[str], empty: Matrix, *parts: Data
) -> Data:
    import pandas as pd

    block = dict(zip(names, parts, strict=True))
    index = parts[0] if isinstance(parts[0], pd.Index) else parts[0].index
    values = work(block) if len(index) else empty
    return pd.Series(values, index) if empty.ndim == 1 else pd.DataFrame(values, index)
