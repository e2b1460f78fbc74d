"""Lazy results: sparse blocks that Dask can work with, and arrays that stay with their frame."""

import functools
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
from scipy import sparse

from splinekit._core.lazy import Block
from splinekit._core.notices import warn
from splinekit._core.options import is_integer
from splinekit._core.types import Data, Matrix


def as_block(matrix: Matrix) -> Matrix:
    """Return a result as Dask holds it."""
    return matrix


def empty_block(width: int | None, is_sparse: bool) -> Matrix:
    """Return the result for a partition without rows."""
    if is_sparse:
        return as_block(sparse.csr_array((0, width)))
    return np.empty(0 if width is None else (0, width))


class ShuffledArray(da.Array):  # type: ignore[misc]
    """A result for the rows of a shuffled frame.

    Dask joins an array to a frame by position, but runs the frame's shuffle again, which may put
    the rows in another order. So this array can also become a series of the frame's own graph.
    `frame.assign` and `frame[name] = ...` get that series, because they call what is callable.
    Any other use warns, unless the order is stable.
    """

    as_frame: Callable[[], Data] | None
    _quiet: bool

    @classmethod
    def of(cls, array: Data, as_frame: Callable[[], Data] | None, stable: bool) -> "ShuffledArray":
        """Wrap an array. `as_frame` gives the same values as a Dask series or frame."""
        result = cls(array.dask, array.name, array.chunks, meta=array._meta)
        result.as_frame, result._quiet = as_frame, stable
        return result

    def __call__(self, frame: Data) -> Data:
        """Return the column to assign to `frame`."""
        if self.ndim != 1:
            raise ValueError("Only one column can be assigned at a time. Select it with [:, j].")
        if self.as_frame is None:
            return super().to_dask_dataframe(index=frame.index)
        return self.as_frame()

    def to_dask_dataframe(self, columns: Any = None, index: Any = None, meta: Any = None) -> Data:
        """Return a Dask series or frame with the rows and the index of the input."""
        if self.as_frame is None or meta is not None:
            return super().to_dask_dataframe(columns, index, meta)
        frame = self.as_frame()
        if columns is None:
            return frame
        if self.ndim == 2:
            return frame.rename(columns=dict(zip(frame.columns, columns, strict=True)))
        return frame.rename(columns) if np.isscalar(columns) else frame.to_frame(*columns)

    def __getitem__(self, index: Any) -> Data:
        is_pair = isinstance(index, tuple) and len(index) == self.ndim == 2
        if not (is_pair and is_integer(index[1]) and _is_everything(index[0])):
            return super().__getitem__(index)
        column = da.Array(self.dask, self.name, self.chunks, meta=self._meta)[index]
        as_series = self.as_frame and functools.partial(_column, self.as_frame, index[1])
        return ShuffledArray.of(column, as_series, self._quiet)

    def __dask_graph__(self) -> Any:
        if not self._quiet:
            warn(
                "This array may not line up with its input, whose rows come from a Dask shuffle "
                "(set_index, merge, shuffle or sort_values) and so change their order between "
                "computations. Attach it with frame.assign(name=array), use "
                "array.to_dask_dataframe(), or persist() the frame first."
            )
            self._quiet = True
        return super().__dask_graph__()


def _is_everything(index: Any) -> bool:
    return index is Ellipsis or (isinstance(index, slice) and index == slice(None))


def _column(as_frame: Callable[[], Data], j: int) -> Data:
    frame = as_frame()
    return frame[frame.columns[j]].rename(None)


def frame_of(work: Callable[[Block], Matrix], frames: Block, width: int | None) -> Data:
    """Map `work` over the partitions of frames, within their own graph."""
    import dask.dataframe as dd

    apply = functools.partial(_labelled, work, list(frames), width)
    meta = apply(*(frame._meta for frame in frames.values()))
    shared = dask.delayed(apply, pure=False, traverse=False)
    return dd.map_partitions(
        _call_last, *frames.values(), shared, meta=meta, align_dataframes=False
    )


def _call_last(*parts: Any) -> Data:
    return parts[-1](*parts[:-1])


def _labelled(
    work: Callable[[Block], Matrix], names: list[str], width: int | None, *parts: Data
) -> Data:
    import pandas as pd

    block, index = dict(zip(names, parts, strict=True)), getattr(parts[0], "index", parts[0])
    values = work(block) if len(index) else empty_block(width, False)
    return pd.Series(values, index) if width is None else pd.DataFrame(values, index)
