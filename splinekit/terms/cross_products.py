"""Weighted cross-products of blocks, summed from their rows with no n x k matrix."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from splinekit._core.types import Floats
from splinekit._kernels import gram, patterned
from splinekit.terms.basis import Constant
from splinekit.terms.blocks import Block
from splinekit.terms.pieces import Piece, join_intervals
from splinekit.terms.spline_basis import SplineBasis


@dataclass
class CrossProducts:
    """C'WC and C'Wr over the blocks' raw columns. Those of separate rows add up.

    `pairs[i, j]`, for i <= j, is C_i'WC_j, but for these cases:

    - A plain spline's own is one small square for each knot interval, and its score likewise.
    - If that spline comes first and is the only block with a penalty, its products with the others
      are kept apart for each interval too, shape (intervals, values, columns).
    - B-splines sum to 1, so a plain spline's products with the intercept are sums of its squares.
      They are left empty.
    - Blocks that are copied for the same factor meet only within a level, so the columns are
      those of one copy of block j.
    """

    pairs: dict[tuple[int, int], Floats]
    scores: list[Floats]

    @classmethod
    def zeros(cls, blocks: Sequence[Block]) -> "CrossProducts":
        """Return the sums over no rows."""
        pairs, scores = {}, [np.zeros((1, block.width)) for block in blocks]
        for i, j in itertools.combinations_with_replacement(range(len(blocks)), 2):
            pairs[i, j] = _aligned_zeros(*_shape(blocks, i, j))
            if i == j and pairs[i, j].ndim == 3:
                scores[i] = _aligned_zeros(*pairs[i, j].shape[:2])
        return cls(pairs, scores)

    def __add__(self, other: "CrossProducts") -> "CrossProducts":
        pairs = {key: part + other.pairs[key] for key, part in self.pairs.items()}
        return CrossProducts(pairs, [a + b for a, b in zip(self.scores, other.scores, strict=True)])

    def is_finite(self) -> bool:
        """Tell whether nothing has overflowed."""
        return all(np.isfinite(self.pairs[j, j]).all() for j in range(len(self.scores)))

    def add_rows(
        self, rows: Sequence[Piece], copies: Sequence[Piece], weight: Floats | None, r: Floats
    ) -> None:
        """Add a run of each block's `rows`. `copies` holds the same rows within their levels."""
        residual = Piece.dense(r[:, None])
        for (i, j), out in self.pairs.items():
            a = rows[i]
            if out.size == 0:
                continue
            if out.ndim == 3:
                assert a.first is not None
                if i == j:
                    gram.add_rows(a.first, a.values, weight, r, out, self.scores[i])
                else:
                    apart = out.reshape(-1, out.shape[2])
                    own = Piece.packed(a.first * out.shape[1], a.values, len(apart))
                    _add_product(own, rows[j], weight, apart)
                continue
            b = rows[j] if out.shape[1] == rows[j].n_columns else copies[j]
            _add_product(a, b, weight, out)
            if i == j:
                _add_product(residual, a, weight, self.scores[i])

    def add_points(self, basis: SplineBasis, x: Floats, weight: Floats | None, r: Floats) -> None:
        """Add rows of a lone spline whose `x` is within its bounds, without storing them."""
        gram.add_points(basis.knots._kernel, x, weight, r, self.pairs[0, 0], self.scores[0])

    def score(self, j: int) -> Floats:
        """Return C_j'Wr."""
        if self.pairs[j, j].ndim == 2:
            return self.scores[j][0]
        return join_intervals(self.scores[j])

    def product(self, i: int, j: int) -> Floats:
        """Return C_i'WC_j as a full matrix."""
        if i > j:
            return self.product(j, i).T
        part = self.pairs[i, j]
        if part.size == 0:
            return join_intervals(self.pairs[j, j].sum(axis=1))[None, :]
        if part.ndim == 3 and i < j:
            return join_intervals(part)
        if part.ndim == 3:
            size = len(part) + part.shape[1] - 1
            places = np.arange(len(part), dtype=np.intp)[:, None] + np.arange(part.shape[1])
            cells = places[:, :, None] * size + places[:, None, :]
            full = np.bincount(cells.ravel(), part.ravel(), size * size)
            return full.reshape(size, size).astype(np.float64, copy=False)
        n_levels = len(self.pairs[j, j]) // part.shape[1] if self.pairs[j, j].ndim == 2 else 1
        if n_levels == 1:
            return part
        levels = np.arange(n_levels)
        spread = np.zeros((n_levels, len(part) // n_levels, n_levels, part.shape[1]))
        spread[levels, :, levels] = part.reshape(n_levels, -1, part.shape[1])
        return spread.reshape(len(part), -1)


def count_entries(blocks: Sequence[Block]) -> int:
    """Count the numbers in the cross-products of these blocks."""
    pairs = itertools.combinations_with_replacement(range(len(blocks)), 2)
    return sum(math.prod(_shape(blocks, i, j)) for i, j in pairs)


def _shape(blocks: Sequence[Block], i: int, j: int) -> tuple[int, ...]:
    a, b = blocks[i], blocks[j]
    if a.is_plain and isinstance(a.basis, SplineBasis):
        by_interval = len(a.basis.knots.interior) + 1, a.basis.n_values
        if i == j:
            return *by_interval, a.basis.n_values
        if i == 0 and all(o.is_plain and o.basis.n_penalties == 0 for o in blocks[1:]):
            return *by_interval, b.width
    if (
        a.is_plain
        and isinstance(a.basis, Constant)
        and b.is_plain
        and isinstance(b.basis, SplineBasis)
    ):
        return 0, 0
    same_factor = a.group is not None and a.group == b.group
    return a.width, b.basis.width if same_factor else b.width


def _add_product(a: Piece, b: Piece, weight: Floats | None, out: Floats) -> None:
    if a.n_columns == b.n_columns == 1:
        out += np.einsum(
            "i,i", a.values[:, 0], b.values[:, 0] if weight is None else b.values[:, 0] * weight
        )
    elif a.first is not None or b.first is not None or not (a.is_wide or b.is_wide):
        patterned.add_cross(a.pattern, b.pattern, weight, out)
    elif a is b:
        scaled = a.values if weight is None else a.values * np.sqrt(weight)[:, None]
        out += scaled.T @ scaled
    elif weight is None:
        out += a.values.T @ b.values
    elif a.n_columns < b.n_columns:
        out += (a.values * weight[:, None]).T @ b.values
    else:
        out += a.values.T @ (b.values * weight[:, None])


def _aligned_zeros(*shape: int) -> Floats:
    """Return zeros on a 32-byte boundary, where no vector of four straddles a cache line."""
    size = math.prod(shape)
    space = np.zeros(size + 3)
    start = -space.__array_interface__["data"][0] // 8 % 4
    return space[start : start + size].reshape(shape)
