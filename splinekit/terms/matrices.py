"""A design's matrix, dense or CSR, written block by block straight into the result."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from splinekit._core.limits import allocate
from splinekit._core.threads import for_blocks, rows_per_block
from splinekit._core.types import Floats, Indices, Mask, Matrix
from splinekit._kernels.patterned import ColumnMap
from splinekit.bases.matrices import allocate_csr
from splinekit.terms.blocks import Block, run_length, uses_blas
from splinekit.terms.pieces import BLAS_WIDTH, Piece


class _Placed(NamedTuple):
    """A run of a block's rows, each with the column in which its level's copy starts."""

    rows: Piece
    #: -1 for a row that has no entries: one that is missing, or of a new random level.
    starts: Indices
    missing: Mask


class _BlockWriter:
    """One block, the matrix that turns its own columns into those wanted, and their place."""

    def __init__(self, block: Block, columns: Matrix, start: int) -> None:
        self.block, self.size = block, columns.shape[1]
        self.place = slice(start, start + block.n_levels * self.size)
        raw = sparse.csr_array(block.basis.expansion() @ columns)
        self._dense = None
        if block.basis.is_dense and raw.nnz > BLAS_WIDTH * raw.shape[0]:
            self._dense, raw = raw.toarray(), sparse.csr_array(sparse.identity(self.size))
        structure = raw.indptr.astype(np.intp), raw.indices.astype(np.intp)
        self.map = ColumnMap(*structure, raw.data.astype(np.float64), self.size)

    def evaluate(self, table: Floats) -> _Placed:
        block, rows = self.block, self.block.copy_rows(table)
        missing = np.isnan(rows.values[:, 0])
        for column in block.inputs if len(block.inputs) > 1 or not block.is_plain else ():
            missing |= np.isnan(table[:, column])
        starts = np.full(len(table), self.place.start, np.intp)
        if block.group is not None:
            codes = table[:, block.group]
            starts += self.size * np.where(codes >= 0, codes, 0).astype(np.intp)
            starts[codes < 0] = -1
            missing |= (codes < 0) & (not block.is_random)
        starts[missing] = -1
        if self._dense is not None:
            rows = Piece.dense(rows.values @ self._dense)
        return _Placed(rows, starts, missing)


class DesignWriter:
    """Evaluates blocks side by side. `columns` holds each one's own coefficients of its columns."""

    def __init__(self, blocks: Sequence[Block], columns: Sequence[Matrix]) -> None:
        self._blocks, self._writers, self.n_columns = blocks, [], 0
        for block, own in zip(blocks, columns, strict=True):
            if own.shape[1]:
                self._writers.append(_BlockWriter(block, own, self.n_columns))
                self.n_columns = self._writers[-1].place.stop

    def matrix(self, table: Floats, as_sparse: bool) -> Matrix:
        """Return all the rows. A row that lacks a block's input has NaN in that block."""
        n = len(table)
        run = min(run_length(self._blocks, n), max(n // 32, 512))  # Scratch space stays small.
        with np.errstate(all="ignore"):
            return self._csr(table, run) if as_sparse else self._dense(table, run)

    def _dense(self, table: Floats, run: int) -> Floats:
        remedy = "Pass sparse=True, or use fewer rows, knots or levels."
        out = allocate((len(table), self.n_columns), remedy)

        def fill(rows: slice) -> None:
            target = out[rows]
            target.fill(0.0)
            for writer in self._writers:
                placed = writer.evaluate(table[rows])
                writer.map.add_dense(placed.rows.stored, placed.starts, target)
                target[placed.missing, writer.place] = np.nan

        run = min(run, rows_per_block(self.n_columns, 1 << 19))
        for_blocks(fill, len(table), run, threads=not uses_blas(self._blocks))
        return out

    def _csr(self, table: Floats, run: int) -> Matrix:
        n = len(table)
        totals = np.zeros(-(-n // run) + 1, np.int64)

        def evaluate(rows: slice) -> tuple[list[_Placed], Indices]:
            every = [writer.evaluate(table[rows]) for writer in self._writers]
            counts = np.zeros(rows.stop - rows.start, np.int64)
            for writer, placed in zip(self._writers, every, strict=True):
                writer.map.add_counts(placed.rows.stored, placed.starts, counts)
                counts[placed.missing] += writer.place.stop - writer.place.start
            return every, counts

        for_blocks(lambda rows: totals.put(rows.start // run + 1, evaluate(rows)[1].sum()), n, run)
        offsets = totals.cumsum()
        data, indices, ends = allocate_csr(n, self.n_columns, int(offsets[-1]))

        def fill(rows: slice) -> None:
            every, counts = evaluate(rows)
            cursors = offsets[rows.start // run] + counts.cumsum()
            ends[1:][rows] = cursors
            cursors -= counts
            for writer, placed in zip(self._writers, every, strict=True):
                writer.map.write_csr(placed.rows.stored, placed.starts, cursors, data, indices)
                if placed.missing.any():
                    columns = np.arange(writer.place.start, writer.place.stop)
                    places = cursors[placed.missing, None] + np.arange(len(columns))
                    data[places], indices[places] = np.nan, columns
                    cursors[placed.missing] += len(columns)

        for_blocks(fill, n, run)
        return sparse.csr_array((data, indices, ends), shape=(n, self.n_columns))
