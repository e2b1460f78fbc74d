"""A design's matrix, dense or CSR, written block by block straight into the result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from splinekit._core.limits import allocate
from splinekit._core.rounding import fill_rows
from splinekit._core.threads import rows_per_block
from splinekit._core.types import Floats, Matrix
from splinekit._kernels.mapped import ColumnMap, Part, SideBySide
from splinekit.bases.matrices import csr_in_runs
from splinekit.terms.blocks import Block, run_length, uses_blas
from splinekit.terms.pieces import BLAS_WIDTH, Piece

#: The most numbers in a block's dense tables, and the most for each entry that they stand for.
_MOST_TABULATED, _MOST_PADDING = 1 << 21, 12


class _BlockWriter:
    """One block, and the matrix that turns its own columns into those wanted."""

    def __init__(self, block: Block, columns: Matrix, as_sparse: bool) -> None:
        self._block, size = block, columns.shape[1]
        raw = sparse.csr_array(block.basis.expansion() @ columns)
        self._dense = None
        if block.basis.is_dense and raw.nnz > BLAS_WIDTH * raw.shape[0]:
            self._dense, raw = raw.toarray(), sparse.csr_array(sparse.identity(size))
        offsets = self._rows(np.full((1, max(block.inputs, default=0) + 1), np.nan)).offsets
        structure = raw.indptr.astype(np.intp), raw.indices.astype(np.intp)
        self._map = ColumnMap(*structure, raw.data.astype(np.float64), size, offsets)
        n_tables, room = raw.shape[0] - offsets[-1], self._map.room
        is_small = n_tables * len(offsets) * room <= _MOST_TABULATED
        if is_small and room * raw.shape[0] <= _MOST_PADDING * raw.nnz:
            self._map.tabulate(not as_sparse and size <= 2 * room)

    def _rows(self, table: Floats) -> Piece:
        rows = self._block.copy_rows(table)
        return rows if self._dense is None else Piece.dense(rows.values @ self._dense)

    def part(self, table: Floats) -> Part:
        block = self._block
        codes = None if block.group is None else table[:, block.group]
        return Part(self._map, self._rows(table).pattern, codes, block.n_levels, block.is_random)


class DesignWriter:
    """Evaluates blocks side by side. `columns` holds each one's own coefficients of its columns.

    `scales`, if given, multiplies the columns of the result.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        columns: Sequence[Matrix],
        as_sparse: bool,
        dtype: str,
        scales: Floats | None = None,
    ) -> None:
        self._dtype, self._scales = dtype, scales
        pairs = [pair for pair in zip(blocks, columns, strict=True) if pair[1].shape[1]]
        self._blocks, self._as_sparse = blocks, as_sparse
        self._writers = [_BlockWriter(*pair, as_sparse) for pair in pairs]
        self._takes_threads = not uses_blas(blocks)
        self.n_columns = sum(block.n_levels * own.shape[1] for block, own in pairs)

    def matrix(self, table: Floats) -> Matrix:
        """Return all the rows. A row that lacks a block's input has NaN in that block."""
        n, as_sparse = len(table), self._as_sparse
        if not self._writers:
            empty = np.empty((n, 0), self._dtype)
            return sparse.csr_array(empty) if as_sparse else empty
        # Scratch space stays small.
        run = n if n <= 256 else min(run_length(self._blocks, n), max(n // 32, 512))
        return self._csr(table, run) if as_sparse else self._dense(table, run)

    def _parts(self, table: Floats) -> SideBySide:
        with np.errstate(all="ignore"):
            return SideBySide([writer.part(table) for writer in self._writers])

    def _dense(self, table: Floats, run: int) -> Floats:
        remedy = "Pass sparse=True, or use fewer rows, knots or levels."
        out = allocate((len(table), self.n_columns), remedy, self._dtype)

        def write(rows: slice, target: Floats) -> None:
            self._parts(table[rows]).dense(target)
            if self._scales is not None:
                target *= self._scales

        run = min(run, rows_per_block(self.n_columns, 1 << 20))
        return fill_rows(out, write, run, self._takes_threads)

    def _csr(self, table: Floats, run: int) -> Matrix:
        def write(rows: slice, begin: int, data: Floats, indices: Any, ends: Any) -> None:
            self._parts(table[rows]).csr(begin, data, indices, ends)
            if self._scales is not None:
                data *= self._scales[indices]

        shape = (len(table), self.n_columns)
        return csr_in_runs(
            shape, run, lambda rows: self._parts(table[rows]).count(), write, self._dtype
        )
