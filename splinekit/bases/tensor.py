"""Tensor products of bases."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from splinekit._core.convert import as_float64, is_float64
from splinekit._core.inputs import as_matrix, scan
from splinekit._core.limits import allocate, check_count
from splinekit._core.rounding import check_dtype, fill_rows, rounding_run, write_rounded
from splinekit._core.threads import for_blocks, rows_per_block
from splinekit._core.types import Data, Floats, Indices, Mask
from splinekit._kernels import products
from splinekit.bases.matrices import DesignMatrix, allocate_csr

_MAX_COLUMNS = 2**62


def tensor_product(*matrices: Data, dtype: Any = np.float64) -> DesignMatrix:
    """Form the row-wise Kronecker product. The last factor's columns vary fastest.

    Parameters
    ----------
    *matrices : array-like or sparse, each of shape (n, k)
        One design matrix per factor.
    dtype : {np.float64, np.float32}, default np.float64
        As in `bspline_basis`.

    Returns
    -------
    ndarray or csr_array of shape (n, product of the k)
        Sparse if any factor is. A row that holds NaN in any factor is NaN throughout.

    Examples
    --------
    >>> tensor_product([[1, 2]], [[1, 10, 100]])
    array([[  1.,  10., 100.,   2.,  20., 200.]])
    """
    if not matrices:
        raise TypeError("tensor_product got no matrices. Pass one design matrix per factor.")
    dtype = check_dtype(dtype)
    factors = [_read(matrix, f"matrices[{j}]") for j, matrix in enumerate(matrices)]
    lengths = [factor.shape[0] for factor in factors]
    if len(set(lengths)) > 1:
        raise ValueError(f"matrices have unequal lengths {lengths}. Pass the same rows in each.")
    size = math.prod(factor.shape[1] for factor in factors)
    check_count(size, _MAX_COLUMNS, "The product's number of columns", "Use fewer factors.")
    if any(map(sparse.issparse, factors)):
        return _sparse_product([sparse.csr_array(factor) for factor in factors], size, dtype)
    return _dense_product(factors, size, dtype)


def _read(matrix: Data, name: str) -> DesignMatrix:
    """Read a design matrix, but leave a sparse one's values to `_rows_with_nan`."""
    if not sparse.issparse(matrix):
        return as_matrix(matrix, name)
    if len(matrix.shape) != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} has shape {matrix.shape}. Pass a matrix with rows and columns.")
    csr = sparse.csr_array(matrix)
    if csr.nnz and not is_float64(csr.dtype):
        as_matrix(csr.data, f"{name}.data")
    if not is_float64(csr.dtype) or not csr.has_canonical_format:
        csr = csr.copy()
        csr.data = as_float64(csr.data)
        csr.sum_duplicates()
    return csr


def _rows_with_nan(matrix: sparse.csr_array, name: str) -> Indices:
    """Return the row of each stored NaN, and refuse infinity."""
    if not (matrix.nnz and scan(matrix.data, f"{name}.data").has_missing):
        return np.empty(0, np.intp)
    places = np.flatnonzero(np.isnan(matrix.data)).astype(matrix.indptr.dtype)
    return np.searchsorted(matrix.indptr, places, "right") - 1


def _dense_product(factors: list[Floats], size: int, dtype: str) -> Floats:
    n = len(factors[0])
    out = allocate((n, size), "Pass sparse factors, or use fewer columns.", dtype)

    def fill(block: slice, whole: Floats) -> None:
        n_rows = block.stop - block.start
        parts = [factor[block] for factor in factors]
        product = parts.pop(0) if len(parts) > 1 else np.ones((n_rows, 1))
        for part in parts:
            width = product.shape[1] * part.shape[1]
            target = whole if part is parts[-1] else np.empty((n_rows, width))
            products.dense(product, part, target)
            product = target

    return fill_rows(out, fill, rows_per_block(size))


class _Rows(NamedTuple):
    """The CSR arrays of a block of rows. `data` and `indices` start at entry `ends[0]`."""

    data: Floats
    indices: NDArray[Any]
    ends: NDArray[Any]

    @classmethod
    def of(cls, matrix: sparse.csr_array, block: slice, kind: np.dtype[Any]) -> "_Rows":
        ends = matrix.indptr[block.start : block.stop + 1]
        entries, ends = slice(ends[0], ends[-1]), (ends - ends[0]).astype(kind, copy=False)
        data = np.require(matrix.data[entries], requirements=["C", "A"])
        return cls(data, np.require(matrix.indices[entries], kind, ["C", "A"]), ends)


def _sparse_product(factors: list[sparse.csr_array], size: int, dtype: str) -> sparse.csr_array:
    n = factors[0].shape[0]
    missing = np.zeros(n, bool)
    for j, factor in enumerate(factors):
        missing[_rows_with_nan(factor, f"matrices[{j}]")] = True
    if len(factors) == 1:
        factors = [*factors, sparse.csr_array(np.ones((n, 1)))]
    typical = math.prod(-(-factor.nnz // n) for factor in factors)
    step = min(max(rows_per_block(typical, 1 << 19), 64), max(n // 64, 1024))
    step = rounding_run(step, typical, dtype)

    def count(block: slice) -> None:
        lengths = [np.diff(factor.indptr[block.start : block.stop + 1]) for factor in factors]
        counts[block.start // step + 1] = _count(lengths, missing[block], size)

    counts = np.zeros(-(-n // step) + 1)
    for_blocks(count, n, step, threads=False)
    data, indices, ends = allocate_csr(n, size, int(counts.sum()), dtype)
    offsets, kind = counts.astype(np.int64).cumsum(), ends.dtype

    def fill(block: slice) -> None:
        begin, end = offsets[block.start // step : block.start // step + 2]
        write_rounded(functools.partial(write, block, begin, indices[begin:end]), data[begin:end])

    def write(block: slice, begin: int, columns: NDArray[Any], values: Floats) -> None:
        product, absent = _Rows.of(factors[0], block, kind), missing[block]
        for j, factor in enumerate(factors[1:], start=2):
            rows, is_last = _Rows.of(factor, block, kind), j == len(factors)
            if is_last:
                room = values, columns
            else:
                entries = int(_count([np.diff(product.ends), np.diff(rows.ends)], absent, 0))
                room = np.empty(entries), np.empty(entries, kind)
            target = _Rows(*room, np.full(len(absent) + 1, begin if is_last else 0, kind))
            flags = absent.view(np.uint8)
            products.csr(*product, *rows, factor.shape[1], flags, size * is_last, *target)
            product = target
        ends[1:][block] = product.ends[1:]

    for_blocks(fill, n, step)
    return sparse.csr_array((data, indices, ends), shape=(n, size))


def _count(lengths: list[NDArray[Any]], missing: Mask, missing_size: int) -> float:
    """Count the entries of a product from its factors' row lengths. A float cannot overflow."""
    counts = lengths[0].astype(float)
    for length in lengths[1:]:
        counts *= length
    counts[missing] = missing_size
    return float(counts.sum())
