"""Blocks: the runs of columns that a design is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from splinekit._core.options import check_int
from splinekit._core.records import Record
from splinekit._core.state import check_array
from splinekit._core.threads import rows_per_block
from splinekit._core.types import Floats, Matrix
from splinekit.terms.basis import VALUE, Derivative, TermBasis
from splinekit.terms.pieces import BLAS_WIDTH, Piece
from splinekit.terms.splits import Split, centre, separate_trends


@dataclass(frozen=True, eq=False)
class Block(Record, saved="Block"):
    """A basis, perhaps centred, multiplied by a number, or copied for each level of a factor.

    A copy's coefficients stand together, level after level.
    """

    basis: TermBasis
    #: The sums of the basis's own columns over the training rows, if the block is centred.
    sums: Floats | None = None
    #: The columns of the table that hold the number and the factor.
    multiplier: int | None = None
    group: int | None = None
    n_levels: int = 1
    #: Whether the copies are random, with variances that all levels share.
    is_random: bool = False
    #: What is taken from the number before it multiplies. Dates have no 0 of their own.
    origin: float = 0.0
    #: The same sums, if each trend that the penalties leave a random copy has its own variance.
    trend_sums: Floats | None = None

    def _check(self) -> None:
        check_int(self.n_levels, "n_levels", 1, 1 if self.group is None else None)
        for sums in (self.sums, self.trend_sums):
            if sums is not None:
                check_array(sums, "sums", (self.basis.size,))

    @property
    def inputs(self) -> tuple[int, ...]:
        """The columns of the table that the block reads."""
        return (*self.basis.inputs, *(j for j in (self.multiplier, self.group) if j is not None))

    @property
    def width(self) -> int:
        """The number of raw coefficients."""
        return self.n_levels * self.basis.width

    @property
    def n_columns(self) -> int:
        """The number of columns of one copy, in a design."""
        return self.basis.n_columns - (self.sums is not None)

    @property
    def is_plain(self) -> bool:
        """Whether the rows are those of the basis."""
        return self.multiplier is None and self.group is None

    @property
    def is_penalized(self) -> bool:
        """Whether the block has a lam."""
        return self.is_random or self.basis.n_penalties > 0

    def shifted(self, means: Floats) -> "Block":
        """Take the table's column means out of numbers, which keeps their products accurate."""
        return Block(self.basis.shifted(means)) if self.basis.is_linear else self

    def copy_rows(self, table: Floats, derivative: Derivative = VALUE) -> Piece:
        """Evaluate each row within the copy of its own level."""
        rows = self.basis.rows(table, derivative)
        if self.multiplier is None:
            return rows
        rows = rows.scaled(table[:, self.multiplier] - self.origin)
        if derivative.order and derivative.column == self.multiplier:
            lower = self.basis.rows(table, derivative._replace(order=derivative.order - 1))
            rows = rows.with_values(rows.values + derivative.order * lower.values)
        return rows

    def spread(self, table: Floats, rows: Piece) -> Piece:
        """Move rows of a copy to their levels' columns. A new level is 0 if random, else NaN."""
        if self.group is None:
            return rows
        codes = table[:, self.group]
        codes = codes if self.is_random else np.where(codes < 0, np.nan, codes)
        return Piece.indicators(codes, self.n_levels).times(rows)

    def rows(self, table: Floats, derivative: Derivative = VALUE) -> Piece:
        """Evaluate a run of rows."""
        return self.spread(table, self.copy_rows(table, derivative))

    def curve(self, coef: Floats, n: int) -> Callable[[Floats, Floats], None]:
        """Return the function (table, out) that writes rows @ coef, for `n` rows in all."""
        if self.is_plain:
            return self.basis.curve(coef, n)

        def write(table: Floats, out: Floats) -> None:
            out[:] = 0.0
            self.rows(table).add_dot(coef, out)

        return write

    def columns(self) -> Matrix:
        """Return the own coefficients of each column of one copy."""
        return self.basis.columns(self.sums)

    def design_coef(self, raw: Floats) -> Floats:
        """Turn columns of raw coefficients into coefficients of the design's columns."""
        count = raw.shape[1]
        copies = raw.reshape(self.n_levels, self.basis.width, count).transpose(1, 0, 2)
        coef = self.basis.design_coef(copies.reshape(self.basis.width, -1), self.sums)
        coef = coef.reshape(self.n_columns, self.n_levels, count)
        return coef.transpose(1, 0, 2).reshape(self.n_levels * self.n_columns, count)

    def split(self) -> Split:
        """Return coordinates for one copy in which its penalties are diagonal."""
        split = self.basis.split()
        if self.sums is not None:
            split = centre(split, self.sums)
        if self.trend_sums is not None:
            return separate_trends(split, self.trend_sums)
        return split.with_free_penalized() if self.is_random else split

    def penalties(self) -> list[Matrix]:
        """Return the penalties of one copy, over its columns and exactly symmetric."""
        own, columns = self.basis.penalties(), self.columns()
        if self.is_random:
            split, count = self.split(), len(own)
            is_trend = split.weights[count:].any(axis=0)
            duals = np.linalg.pinv(split.directions[:, is_trend])
            trends = [duals[weights[is_trend] > 0] for weights in split.weights[count:]]
            own += [sparse.csr_array(rows.T @ rows) for rows in trends]
        products = [columns.T @ penalty @ columns for penalty in own]
        return [sparse.csr_array((product + product.T) / 2) for product in products]


def raw_slices(blocks: Sequence[Block]) -> list[slice]:
    """Return where each block's raw coefficients stand among those of all."""
    places, start = [], 0
    for block in blocks:
        places.append(slice(start, start + block.width))
        start = places[-1].stop
    return places


def shift_of(blocks: Sequence[Block], raw: Floats) -> Floats:
    """Return the constant that the shifts of numbers stand for, at these raw coefficients."""
    total = np.zeros(raw.shape[1:])
    for block, place in zip(blocks, raw_slices(blocks), strict=True):
        total += block.basis.constant_of(raw[place])
    return total


def uses_blas(blocks: Sequence[Block]) -> bool:
    """Tell whether products of these blocks bring BLAS's threads, which ours would only hinder."""
    return any(block.basis.is_dense and block.basis.width >= BLAS_WIDTH for block in blocks)


def run_length(blocks: Sequence[Block], n: int) -> int:
    """Return how many of `n` rows to evaluate at once: few enough to stay in the cache."""
    values = sum(block.basis.n_values for block in blocks)
    if uses_blas(blocks):
        cached = max(rows_per_block(values, 1 << 18), 1024)
    else:  # Most such rows are never stored, and longer runs hand the GIL over less often.
        cached = min(max(rows_per_block(values, 1 << 19), 256), 1 << 16)
    return min(cached, max(n // 4, 1 << 13))
