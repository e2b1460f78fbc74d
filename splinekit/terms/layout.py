"""What a design has learned: the blocks of each term, and where their columns stand."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from splinekit._core.caching import cached
from splinekit._core.options import is_integer
from splinekit._core.records import Record
from splinekit.data.schema import Schema, Variable
from splinekit.terms.blocks import Block


@dataclass(frozen=True, eq=False)
class Layout(Record, saved="Layout"):
    """The blocks of a design, in the order of their columns."""

    schema: Schema
    blocks: tuple[Block, ...]
    #: Each block's term; -1 for the intercept.
    owners: tuple[int, ...]
    term_names: tuple[str, ...]

    def _check(self) -> None:
        terms = sorted(set(self.owners) - {-1})
        in_order = list(self.owners) == sorted(self.owners) and len(self.owners) == len(self.blocks)
        if not self.blocks or not in_order or terms != list(range(len(self.term_names))):
            raise ValueError("Every term must have blocks, in order.")
        check_blocks(self.blocks, [len(variable.levels) for variable in self.schema.variables])

    def blocks_of(self, term: int) -> list[int]:
        """Return the numbers of a term's blocks."""
        return [j for j, owner in enumerate(self.owners) if owner == term]

    @cached
    def slices(self) -> list[slice]:
        """Each block's columns."""
        ends = [0, *itertools.accumulate(b.n_levels * b.n_columns for b in self.blocks)]
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    @property
    def n_columns(self) -> int:
        """The number of columns."""
        return int(self.slices[-1].stop)

    def term_slices(self) -> list[slice]:
        """Return each term's columns."""
        spans = [self.blocks_of(term) for term in range(len(self.term_names))]
        return [slice(self.slices[own[0]].start, self.slices[own[-1]].stop) for own in spans]

    def penalty_labels(self, j: int, count: int) -> list[str]:
        """Name a block's `count` penalties: each level's in turn, unless the levels share them."""
        block, variables = self.blocks[j], self.schema.variables
        term, basis = self.term_names[self.owners[j]] if self.owners[j] >= 0 else "", block.basis
        parts = [""] * basis.n_penalties
        if basis.n_penalties > 1:
            parts = [f" along {variables[column].label}" for column in basis.inputs]
        if block.trend_sums is None:
            parts += [" null space" if parts else ""] * (count - len(parts))
        else:
            trends = [" level", " line", *(f" trend of degree {k}" for k in range(2, count + 1))]
            parts += trends[basis.has_zero :][: count - len(parts)]
        if block.group is None or block.is_random:
            return [term + part for part in parts]
        return [
            f"{term} {level}{part}"
            for level in variables[block.group].level_names
            for part in parts
        ]

    def column_names(self, inputs: Sequence[str], which: Sequence[int] | None = None) -> list[str]:
        """Name the columns of all the blocks or `which` of them, given the names of the input's."""
        blocks = self.blocks if which is None else [self.blocks[j] for j in which]
        variables = self.schema.variables
        stems = [inputs[variable.position] for variable in variables]
        names = [name for block in blocks for name in _column_names(block, variables, stems)]
        return distinct_names(names, "_")


def check_blocks(blocks: Sequence[Block], n_levels: Sequence[int]) -> None:
    """Refuse loaded blocks that do not fit a table whose columns have these numbers of levels."""
    for block in blocks:
        if not all(is_integer(column) and 0 <= column < len(n_levels) for column in block.inputs):
            raise ValueError("A block reads a column that the table lacks.")
        fits = block.group is None or n_levels[block.group] == block.n_levels
        if block.basis.factor is not None:
            fits &= n_levels[block.basis.factor] == block.basis.width
        if not fits:
            raise ValueError("A block and its factor differ in their number of levels.")


def linear_names(blocks: Sequence[Block], variables: Sequence[Variable]) -> list[str]:
    """Name the coefficients of linear blocks by their variables' own labels."""
    stems = [str(variable.label) for variable in variables]
    return [name for block in blocks for name in _column_names(block, variables, stems)]


def distinct_names(names: Sequence[str], mark: str) -> list[str]:
    """Number the repeats of any name."""
    taken: dict[str, None] = {}
    for name in names:
        candidates = (name if k == 1 else f"{name}{mark}{k}" for k in itertools.count(1))
        taken[next(candidate for candidate in candidates if candidate not in taken)] = None
    return list(taken)


def _column_names(block: Block, variables: Sequence[Variable], stems: list[str]) -> list[str]:
    basis = block.basis
    if (names := basis.names(stems, variables)) is not None:
        return names
    words = [stems[column] for column in basis.inputs] + [basis.word] * bool(basis.word)
    if block.multiplier is not None:
        words.append(stems[block.multiplier])
    copies = [words]
    if block.group is not None:
        factor = stems[block.group]
        copies = [[*words, factor, level] for level in variables[block.group].level_names]
    if not basis.inputs:
        return ["_".join(copy) or "intercept" for copy in copies]
    return ["_".join([*copy, str(k)]) for copy in copies for k in range(block.n_columns)]
