"""Weighted cross-products of blocks, summed from their rows with no n x k matrix."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from splinekit._core.types import Floats
from splinekit._kernels import gram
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

    Products between different rows have only the last case, and that only where it holds.
    """

    pairs: dict[tuple[int, int], Floats]
    scores: list[Floats]

    @classmethod
    def zeros(cls, blocks: Sequence[Block]) -> "CrossProducts":
        """Return the sums over no rows."""
        keys = list(itertools.combinations_with_replacement(range(len(blocks)), 2))
        shapes = {key: _shape(blocks, *key) for key in keys}
        score_shapes = [
            shapes[j, j][:2] if len(shapes[j, j]) == 3 else (1, block.width)
            for j, block in enumerate(blocks)
        ]
        arrays = _aligned_zeros([*shapes.values(), *score_shapes])
        return cls(dict(zip(keys, arrays, strict=False)), arrays[len(keys) :])

    @classmethod
    def zeros_between_rows(
        cls, blocks: Sequence[Block], joined: Collection[int]
    ) -> "CrossProducts":
        """Return zeros for `add_between`, where the levels of the `joined` factors may meet."""
        pairs = {}
        for (i, a), (j, b) in itertools.combinations_with_replacement(enumerate(blocks), 2):
            is_apart = a.group is not None and a.group == b.group and a.group not in joined
            pairs[i, j] = np.zeros((a.width, b.basis.width if is_apart else b.width))
        return cls(pairs, [np.zeros((1, block.width)) for block in blocks])

    def times(self, factor: float) -> "CrossProducts":
        """Multiply every sum."""
        pairs = {key: factor * part for key, part in self.pairs.items()}
        return CrossProducts(pairs, [factor * score for score in self.scores])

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
        self.add_between(rows, rows, copies, weight, r)

    def add_between(
        self,
        rows: Sequence[Piece],
        others: Sequence[Piece],
        copies: Sequence[Piece],
        weight: Floats | None,
        r: Floats,
    ) -> None:
        """Add the products of `rows` with `others`, which `copies` and `r` belong to."""
        residual, sums = Piece.dense(r[:, None]), list[gram.Sum]()

        def add(a: Piece, b: Piece, out: Floats) -> None:
            if a.is_dense and b.is_dense and (a.is_wide or b.is_wide or out.size == 1):
                out += _dense_product(a.values, b.values, weight)
            else:
                sums.append(gram.Cross(a.pattern, b.pattern, out))

        for (i, j), out in self.pairs.items():
            a, b = rows[i], others[j]
            if out.ndim == 3 and i == j:
                sums.append(gram.Squares(a.pattern, r, out, self.scores[i]))
            elif out.ndim == 3:
                sums.append(gram.Cross(a.pattern, b.pattern, out.reshape(-1, b.n_columns), True))
            elif out.size:
                add(a, b if out.shape[1] == b.n_columns else copies[j], out)
                if i == j:
                    add(residual, a, self.scores[i])
        gram.add(tuple(sums), weight)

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


def column_sums(rows: Piece, factors: Floats) -> Floats:
    """Return factors' rows, for columns of `factors`."""
    if rows.is_dense:
        return factors.T @ rows.values
    out = np.zeros((factors.shape[1], rows.n_columns))
    gram.add((gram.Cross(Piece.dense(factors).pattern, rows.pattern, out),), None)
    return out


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


def _dense_product(a: Floats, b: Floats, weight: Floats | None) -> Floats:
    """Return A'WB."""
    if a.shape[1] == b.shape[1] == 1:
        return np.einsum("ij,ij", a, b if weight is None else b * weight[:, None])
    if weight is None:
        return a.T @ b
    if a is b and weight.min() >= 0:
        scaled = a * np.sqrt(weight)[:, None]
        return scaled.T @ scaled
    if a.shape[1] < b.shape[1]:
        return (a * weight[:, None]).T @ b
    return a.T @ (b * weight[:, None])


def _aligned_zeros(shapes: list[tuple[int, ...]]) -> list[Floats]:
    """Return zeros on 32-byte boundaries, where no vector of four straddles a cache line."""
    sizes = [math.prod(shape) for shape in shapes]
    space = np.zeros(sum(sizes) + 4 * len(sizes))
    arrays, start = [], -space.__array_interface__["data"][0] // 8 % 4
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(space[start : start + size].reshape(shape))
        start += size + -size % 4
    return arrays
