"""A design as a mixed model: fixed columns, and random ones for each penalty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.types import Floats, Matrix
from splinekit.terms.blocks import Block
from splinekit.terms.layout import Layout
from splinekit.terms.matrices import DesignWriter
from splinekit.terms.radial_basis import RadialTermBasis
from splinekit.terms.splits import Split


class MixedPart(NamedTuple):
    """Some columns of some blocks; of one level's copy only, if `level` is given."""

    blocks: list[Block]
    columns: list[Matrix]
    level: int | None = None

    def matrix(self, table: Floats, as_sparse: bool, dtype: str) -> Matrix:
        """Evaluate the columns."""
        blocks = self.blocks
        if self.level is not None:  # The level's indicator multiplies a single copy.
            codes = table[:, blocks[0].group]
            table = np.column_stack([table, np.where(codes >= 0, codes == self.level, np.nan)])
            blocks = [Block(blocks[0].basis, blocks[0].sums, table.shape[1] - 1)]
        matrix = DesignWriter(blocks, self.columns, as_sparse, dtype).matrix(table)
        if as_sparse and self.level is not None:
            matrix.eliminate_zeros()
        return matrix


def mixed_parts(layout: Layout) -> list[MixedPart]:
    """Return the fixed part, then a random part for each penalty."""
    fixed, random = MixedPart([], []), []
    for block, owner in zip(layout.blocks, layout.owners, strict=True):
        fixed.blocks.append(block)
        if not block.is_penalized:
            fixed.columns.append(block.columns())
            continue
        name = layout.term_names[owner]
        if block.basis.n_penalties > 1:
            raise ValueError(
                f"{name} has penalties that overlap, so it has no form with independent random "
                "effects. Use penalty(lam) with transform(X), or a Radial term."
            )
        check_count(block.basis.size, MAX_DENSE_COLUMNS, f"The size of {name}", "Use fewer knots.")
        split = block.split()
        fixed.columns.append(split.directions[:, split.is_free])
        own = [unit_columns(block, split, weights) for weights in split.weights]
        is_shared = block.group is None or block.is_random
        levels: Sequence[int | None] = [None] if is_shared else range(block.n_levels)
        random += [MixedPart([block], [columns], level) for level in levels for columns in own]
    return [fixed, *random]


def unit_columns(block: Block, split: Split, weights: Floats) -> Floats:
    """Return columns in which one penalty is the identity. A radial term's are one per knot."""
    columns = split.directions[:, weights > 0] / np.sqrt(weights[weights > 0])
    if isinstance(block.basis, RadialTermBasis) and block.basis.rotation is not None:
        return columns @ block.basis.rotation.T
    return columns
