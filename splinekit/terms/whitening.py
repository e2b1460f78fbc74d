"""A design whose every penalty is the identity, on columns of like size."""

import functools
from dataclasses import dataclass

import numpy as np

from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.records import Record
from splinekit._core.state import check_array
from splinekit._core.threads import rows_per_block
from splinekit._core.types import Floats, Matrix
from splinekit.data.observations import Rows
from splinekit.terms.blocks import Block
from splinekit.terms.layout import Layout
from splinekit.terms.mixed_form import unit_columns
from splinekit.terms.pieces import Piece
from splinekit.terms.site import Site


@dataclass(frozen=True, eq=False)
class WhitePart(Record, saved="WhitePart"):
    """Some columns of a block, for each of its levels in turn. One penalty has them, or none."""

    block: int
    #: Their own coefficients, or None for all the block's columns as they are.
    coef: Floats | None
    #: What multiplies each level's columns.
    scales: Floats | None
    #: The penalty's labels: none, one for all the levels, or one for each.
    labels: tuple[str, ...]

    def columns(self, layout: Layout) -> Matrix:
        """Return the own coefficients of one level's columns, before scaling."""
        return layout.blocks[self.block].columns() if self.coef is None else self.coef

    def count(self, layout: Layout) -> int:
        """Return the number of one level's columns."""
        return layout.blocks[self.block].n_columns if self.coef is None else self.coef.shape[1]


def check_parts(parts: tuple[WhitePart, ...], layout: Layout) -> None:
    """Refuse loaded parts that do not fill a layout's blocks."""
    counts = [0] * len(layout.blocks)
    for part in parts:
        block = layout.blocks[part.block]
        if part.coef is not None or part.scales is not None:
            count = check_array(part.coef, "coef", (block.basis.size, None)).shape[1]
            check_array(part.scales, "scales", (block.n_levels, count))
        if len(part.labels) not in (0, 1, block.n_levels):
            raise ValueError("A whitened part must have a label for each penalty.")
        counts[part.block] += part.count(layout)
    order = [part.block for part in parts]
    if counts != [block.n_columns for block in layout.blocks] or order != sorted(map(abs, order)):
        raise ValueError("The whitened parts and the layout differ in their columns.")


def whiten(layout: Layout, site: Site) -> tuple[WhitePart, ...]:
    """Split each smooth into its unpenalized columns and a Z for each penalty, and scale them."""
    parts = []
    for j, block in enumerate(layout.blocks):
        labels = layout.penalty_labels(j, _count_penalties(block))
        if block.basis.n_penalties == 0:
            parts.append(WhitePart(j, None, None, tuple(labels)))
            continue
        name, n_margins = layout.term_names[layout.owners[j]], block.basis.n_penalties
        check_count(block.basis.size, MAX_DENSE_COLUMNS, f"The size of {name}", "Use fewer knots.")
        split = block.split()
        traces = np.array([own.trace() for own in block.penalties()[:n_margins]])
        weights = [1 / traces @ split.weights[:n_margins], *split.weights[n_margins:]]
        groups = [split.directions[:, split.is_free]]
        groups += [unit_columns(block, split, own) for own in weights]
        squares = np.split(_mean_squares(block, np.hstack(groups), site), _ends(groups), axis=1)
        if n_margins > 1:  # The margins' labels give way to one for their sum.
            labels = [
                label.partition(" along ")[0]
                for k, label in enumerate(labels)
                if not 0 < k % len(split.weights) < n_margins
            ]
        owners = [(label,) for label in labels] if block.is_random else [tuple(labels)]
        for coef, own, named in zip(groups, squares, [(), *owners], strict=True):
            if named:  # A penalty's columns share one scale, which keeps it the identity.
                own = own.sum(axis=None if block.is_random else 1, keepdims=True) + 0 * own
            if coef.shape[1]:
                scales = np.where(own > 0, own, 1.0) ** -0.5
                parts.append(WhitePart(j, np.ascontiguousarray(coef), scales, named))
    return tuple(parts)


def _count_penalties(block: Block) -> int:
    return len(block.split().weights) if block.is_penalized else 0


def _ends(groups: list[Floats]) -> list[int]:
    return np.cumsum([group.shape[1] for group in groups[:-1]]).tolist()


def _mean_squares(block: Block, coef: Floats, site: Site) -> Floats:
    """Return the mean square over all the training rows of each level's columns."""
    work = functools.partial(_squares, block, np.ascontiguousarray(block.basis.expand(coef)))
    run = rows_per_block(max(block.basis.n_values, coef.shape[1]))
    return site.source.total(work, run, True) / site.n


def _squares(block: Block, raw: Floats, rows: Rows) -> Floats:
    values = np.zeros((len(rows.X), raw.shape[1]))
    block.copy_rows(rows.X).add_dot(raw, values)
    values *= values
    if block.group is None:
        return values.sum(axis=0, keepdims=True)
    levels = Piece.indicators(rows.X[:, block.group], block.n_levels)
    return levels.csr().T @ values
