"""Sums and products of a Dask array with sparse blocks, which Dask does not have for SciPy's."""

import operator
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.dispatch import concatenate_lookup
from scipy import sparse

from splinekit._core.dask.results import FrameArray, add_up, reduce_tasks, stack_blocks
from splinekit._core.options import is_integer
from splinekit._core.types import Data, Matrix


def _concatenate(blocks: list[Matrix], axis: int = 0) -> Matrix:
    return sparse.csr_array((sparse.hstack if axis else sparse.vstack)(blocks, "csr"))


if concatenate_lookup.dispatch(sparse.csr_array) is np.concatenate:  # An older Dask.
    concatenate_lookup.register((sparse.csr_array, sparse.csc_array), _concatenate)


class SparseArray(FrameArray):
    """A 2-D array of `csr_array` blocks. A product is sparse if both factors are."""

    def _like(self, array: Data) -> Data:
        return SparseArray.of(array, None, stable=True) if array.ndim == 2 else array

    def transpose(self, *axes: Any) -> Data:
        """Return the transpose."""
        return self._like(super().transpose(*axes))

    def __getitem__(self, index: Any) -> Data:
        keys = index if isinstance(index, tuple) else (index,)
        keys = (slice(None), keys[1]) if len(keys) == 2 and keys[0] is Ellipsis else keys
        if not any(map(is_integer, keys)):
            part = da.Array.__getitem__(self, index)
            keeps_rows = isinstance(keys[0], slice) and keys[0] == slice(None)
            return SparseArray.of(part, None, self._stable or not keeps_rows)
        # Dask cannot join 1-D sparse blocks, so a single row or column is dense.
        da.Array(self.dask, self.name, self.chunks, meta=np.empty((0, 0)))[keys]  # Checks bounds.
        strip = da.Array.__getitem__(self, tuple(map(_as_slice, keys)))
        dense = strip.map_blocks(operator.methodcaller("toarray"), meta=np.empty((0, 0)))
        return dense[tuple(0 if is_integer(key) else slice(None) for key in keys)]

    def persist(self, **options: Any) -> Data:
        """Keep the blocks in memory."""
        return self._like(super().persist(**options))

    def sum(self, axis: int | None = None, *, keepdims: bool = False) -> Data:
        """Return dense sums."""
        if axis is None:
            return self.sum(1, keepdims=keepdims).sum(keepdims=keepdims)
        if axis not in (-2, -1, 0, 1):
            raise ValueError(f"axis must be None, 0 or 1; got {axis!r}.")
        summed = self if axis % 2 else self.T
        sums = summed @ da.ones(summed.shape[1], chunks=(summed.chunks[1],))
        return da.expand_dims(sums, axis) if keepdims else sums

    def mean(self, axis: int | None = None, *, keepdims: bool = False) -> Data:
        """Return dense means."""
        return self.sum(axis, keepdims=keepdims) / (self.size if axis is None else self.shape[axis])

    def dot(self, other: Data) -> Data:
        """Return the matrix product."""
        return self @ other

    def __matmul__(self, other: Data) -> Data:
        return _product(self, _as_dask(other))

    def __rmatmul__(self, other: Data) -> Data:
        return _product(self.T, _as_dask(other).T).T

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Data:
        if ufunc is np.matmul and method == "__call__" and not options:
            return self @ inputs[1] if inputs[0] is self else self.__rmatmul__(inputs[0])
        return super().__array_ufunc__(ufunc, method, *inputs, **options)


def _as_slice(key: Any) -> Any:
    return slice(key, key + 1 or None) if is_integer(key) else key


def _as_dask(factor: Data) -> Data:
    if sparse.issparse(factor):
        whole = dask.delayed(sparse.csr_array(factor), pure=False, traverse=False)
        return da.from_delayed(whole, factor.shape, factor.dtype, sparse.csr_array((0, 0)))
    if hasattr(factor, "to_dask_array"):
        return factor.to_dask_array(lengths=True)
    factor = da.asarray(factor)
    return factor.copy().compute_chunk_sizes() if np.isnan(factor.shape).any() else factor


def _product(left: Data, right: Data) -> Data:
    """Multiply block by block, and add up along the shared dimension."""
    if right.ndim not in (1, 2) or left.shape[1] != right.shape[0]:
        raise ValueError(f"Shapes {left.shape} and {right.shape} cannot be multiplied.")
    is_sparse = sparse.issparse(right._meta)
    meta = sparse.csr_array((0, 0)) if is_sparse else np.empty((0,) * right.ndim)
    right = right.rechunk((left.chunks[1], -1)[: right.ndim])
    factors, multiply = (
        right.to_delayed(optimize_graph=False).ravel(),
        dask.delayed(operator.matmul),
    )
    blocks = []
    for row, n in zip(left.to_delayed(optimize_graph=False), left.chunks[0], strict=True):
        terms = [multiply(a, b) for a, b in zip(row, factors, strict=True)]
        blocks.append(
            da.from_delayed(reduce_tasks(add_up, terms), (n, *right.shape[1:]), float, meta)
        )
    result = stack_blocks(blocks, meta)
    return SparseArray.of(result, None, stable=True) if is_sparse else result
