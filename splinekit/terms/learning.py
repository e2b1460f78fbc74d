"""From terms and training data to blocks: knots, levels and centring."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from splinekit._core.inputs import check_varies
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.notices import warn
from splinekit._core.threads import rows_per_block
from splinekit._core.types import Floats
from splinekit.bases.knots import KnotVector
from splinekit.data.observations import Rows, Source
from splinekit.data.schema import Schema, Use, blaming
from splinekit.terms.basis import Constant, Contrasts, Numbers, TermBasis
from splinekit.terms.blocks import Block
from splinekit.terms.layout import Layout, distinct_names
from splinekit.terms.placing import FEW_KNOTS, Site, place_radial, place_spline
from splinekit.terms.specs import Linear, Radial, Random, Smooth, Spline, Tensor, Term
from splinekit.terms.spline_basis import SplineBasis
from splinekit.terms.tensor_basis import TensorBasis

#: Numbers are far from 0 at this many times their range.
_FAR = 5


def uses_of(term: Term) -> list[Use]:
    """List the columns that a term reads."""
    if isinstance(term, Linear):
        return [Use(term.name, label, "either") for label in term.columns]
    if isinstance(term, Random):
        roles = [(term.group, "group"), (term.slope, "number")]
    else:
        assert isinstance(term, Smooth)
        roles = [(label, "number") for label in term.predictors]
        roles += [(term.by, "by"), (term.subject, "group")]
    return [Use(term.name, label, role) for label, role in roles if label is not None]


def linear_blocks(schema: Schema, columns: Sequence[int], start: int = 0) -> list[Block]:
    """Return the blocks of unpenalized variables, for a table that has `start` columns before."""
    blocks: list[Block] = []
    runs = itertools.groupby(
        enumerate(columns), lambda pair: (schema.variables[pair[1]].is_factor, pair[1] - pair[0])
    )
    for (is_factor, _), run in runs:
        members = [column for _, column in run]
        if is_factor:
            counts = [len(schema.variables[column].levels) for column in members]
            blocks += [Block(Contrasts(start + j, k)) for j, k in zip(members, counts, strict=True)]
        else:
            blocks.append(Block(Numbers(start + members[0], np.zeros(len(members)))))
    return blocks


def shifted(block: Block, means: Floats) -> Block:
    """Take the table's column means out of a block of numbers. Return any other as it is."""
    if not isinstance(block.basis, Numbers):
        return block
    return Block(Numbers(block.basis.start, means[list(block.basis.inputs)]))


class Learner:
    """Makes layouts on one table. Each term is placed and centred only once."""

    def __init__(self, schema: Schema, found: dict[Use, int], source: Source) -> None:
        profile = source.profile
        self.schema, self.source = schema.with_extents(profile.boxes["X"]), source
        self.site = Site(source.sample().X, profile.boxes["X"], profile.n)
        self._columns = {(use.label, use.role): column for use, column in found.items()}
        self._smooths: dict[Smooth, Block] = {}
        self._origins: dict[int, float] = {}

    def column(self, label: str | int, role: str = "number") -> int:
        """Return the column of the table that a label stands for."""
        return self._columns[label, role]

    def layout(self, terms: Sequence[Term], intercept: bool) -> Layout:
        """Learn the blocks of these terms, with one pass over the data for their centring."""
        self._learn_smooths([term for term in terms if isinstance(term, Smooth)])
        main_effects = self._main_effects(terms)
        blocks, owners = [Block(Constant())] * intercept, [-1] * intercept
        for number, term in enumerate(terms):
            own = self._blocks(term, main_effects)
            blocks += own
            owners += [number] * len(own)
        names = distinct_names([term.name for term in terms], " #")
        return Layout(self.schema, tuple(blocks), tuple(owners), tuple(names))

    def _main_effects(self, terms: Sequence[Term]) -> set[int]:
        """Return the positions in X of the columns whose levels' means a term fits."""
        columns = []
        for term in terms:
            if isinstance(term, Linear):
                columns += [self.column(label, "either") for label in term.columns]
            elif isinstance(term, Random) and term.slope is None:
                columns.append(self.column(term.group, "group"))
        return {self.schema.variables[column].position for column in columns}

    def _blocks(self, term: Term, main_effects: set[int]) -> list[Block]:
        if isinstance(term, Linear):
            return linear_blocks(self.schema, [self.column(c, "either") for c in term.columns])
        if isinstance(term, Random):
            block = Block(Constant())
            if term.slope is not None:
                block = self._multiplied(block, self.column(term.slope))
            return [self._copied(block, self.column(term.group, "group"), True)]
        assert isinstance(term, Smooth)
        block = self._smooths[term]
        if block.group is None or block.is_random:
            return [block]
        position = self.schema.variables[block.group].position
        if position in main_effects:
            return [block]
        main_effects.add(position)
        return [Block(Contrasts(block.group, block.n_levels)), block]

    def _multiplied(self, block: Block, column: int) -> Block:
        """Multiply a block by a number, or by the days since the mean date."""
        if self.schema.variables[column].kind == "date" and column not in self._origins:
            first = self.site.box[:1, column]
            [[total]] = _column_sums([Numbers(column, first)], self.source)
            self._origins[column] = float(first[0] + total / self.site.n)
        return dataclasses.replace(block, multiplier=column, origin=self._origins.get(column, 0.0))

    def warn_of_far_slopes(self, terms: Sequence[Term]) -> None:
        """Warn of random slopes whose lines all cross at a 0 that is far from the data."""
        for term in terms:
            if isinstance(term, Random) and term.slope is not None:
                variable = self.schema.variables[self.column(term.slope)]
                low, high = variable.extent
                if variable.kind != "date" and max(low, -high) > _FAR * (high - low) > 0:
                    warn(
                        f"{term.name}: column {variable.label!r} runs from {low:g} to {high:g}, "
                        "but random slopes turn about 0. So far from there they act as "
                        "intercepts, and the slopes are lost. Subtract the column's mean."
                    )

    def _copied(self, block: Block, group: int, is_random: bool) -> Block:
        n_levels = len(self.schema.variables[group].levels)
        return dataclasses.replace(block, group=group, n_levels=n_levels, is_random=is_random)

    def _learn_smooths(self, terms: list[Smooth]) -> None:
        drafts = {}
        for term in terms:
            if term not in self._smooths:
                with blaming(term.name):
                    drafts[term] = self._draft(term)
        summed = {term: _bases_to_sum(term, block) for term, block in drafts.items()}
        bases = [basis for own in summed.values() for basis in own]
        sums = iter(_column_sums(bases, self.source))
        for term, block in drafts.items():
            own = tuple(next(sums) for _ in summed[term])
            if isinstance(term, Tensor) and term.interaction:
                assert isinstance(block.basis, TensorBasis)
                block = dataclasses.replace(block, basis=TensorBasis(block.basis.margins, own))
            elif own:
                block = dataclasses.replace(block, sums=own[0])
            self._smooths[term] = block

    def _draft(self, term: Smooth) -> Block:
        """Return a smooth's block, not yet centred."""
        block = Block(self._basis(term))
        if term.subject is not None:
            return self._copied(block, self.column(term.subject, "group"), True)
        if term.by is None:
            return block
        by = self.column(term.by, "by")
        if self.schema.variables[by].is_factor:
            return self._copied(block, by, False)
        return self._multiplied(block, by)

    def _basis(self, term: Smooth) -> TermBasis:
        if isinstance(term, Radial):
            return place_radial(term, self.site, tuple(map(self.column, term.columns)))
        if isinstance(term, Spline):
            return self._spline(term, None if term.subject is None else FEW_KNOTS)
        assert isinstance(term, Tensor)
        margins = tuple(map(self._margin, term.splines))
        size = math.prod(margin.width for margin in margins)
        check_count(size, MAX_DENSE_COLUMNS, "The number of columns", "Use fewer knots or margins.")
        return TensorBasis(margins, None)

    def _margin(self, margin: Spline) -> SplineBasis:
        with blaming(f"in column {margin.column!r}"):
            return self._spline(margin, FEW_KNOTS)

    def _spline(self, term: Spline, count: int | None) -> SplineBasis:
        column = self.column(term.column)
        if term.bounds is None and not isinstance(term.knots, KnotVector):
            low, high = self.site.box[:, column]
            name = f"column {term.column!r} (n_samples={self.site.n})"
            check_varies(low, high, name, "Leave the term out, or pass bounds.")
        basis = place_spline(term, self.site, column, count)
        if basis.penalty == "difference" and not basis.periodic and basis.order >= basis.size:
            raise ValueError(
                f"penalty_order is {basis.order}, which needs more than the spline's {basis.size} "
                "columns. Lower it, or use more knots."
            )
        return basis


def _bases_to_sum(term: Smooth, block: Block) -> Sequence[TermBasis]:
    if isinstance(term, Tensor) and term.interaction:
        assert isinstance(block.basis, TensorBasis)
        return block.basis.margins
    return [block.basis] if block.multiplier is None and not block.is_random else []


def _column_sums(bases: list[TermBasis], source: Source) -> list[Floats]:
    """Return the unweighted sums of each basis's own columns over the usable rows."""
    if not bases:
        return []
    run = min(rows_per_block(max(basis.n_values for basis in bases), 1 << 17), 1 << 15)
    total = source.total(functools.partial(_run_sums, bases), run, True)
    return [basis.reduce(raw) for basis, raw in zip(bases, total.sums, strict=True)]


@dataclass
class _RunSums:
    sums: list[Floats]

    def __add__(self, other: "_RunSums") -> "_RunSums":
        return _RunSums([a + b for a, b in zip(self.sums, other.sums, strict=True)])


def _run_sums(bases: list[TermBasis], rows: Rows) -> _RunSums:
    return _RunSums([basis.column_sums(rows.X) for basis in bases])
