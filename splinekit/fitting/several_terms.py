"""The model of several terms: from the blocks' cross-products to the solver's coordinates."""

import collections
import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from splinekit._core.limits import MAX_DENSE_COLUMNS, check_bytes, check_count
from splinekit._core.types import Floats, Indices, Mask
from splinekit.data.schema import blaming
from splinekit.fitting.fitter import Fit
from splinekit.fitting.passes import Sums
from splinekit.fitting.solvers.cholesky import CholeskySolver
from splinekit.fitting.solvers.covariance import Covariance
from splinekit.fitting.solvers.grouped_root import GroupedRoot
from splinekit.fitting.solvers.grouped_system import GroupedSystem
from splinekit.fitting.solvers.protocol import UnidentifiedError
from splinekit.fitting.solvers.repeats import Group, Repeats, find_repeats
from splinekit.terms.blocks import Block, raw_slices
from splinekit.terms.cross_products import CrossProducts
from splinekit.terms.layout import Layout


@dataclass
class _Part:
    """One block in the solver's coordinates."""

    block: Block
    #: The raw coefficients of one copy's directions; None where they are its own coefficients.
    directions: Floats | None
    #: The same before centring, for the ML criterion.
    proper: Floats | None
    #: The diagonals of one copy's penalties.
    weights: Floats
    is_eliminated: bool = False

    @classmethod
    def of(cls, block: Block, select: bool) -> "_Part":
        if block.basis.is_linear or not block.inputs:
            return cls(block, None, None, np.empty((0, block.basis.size)))
        split = block.split()
        split = split.with_free_penalized() if select and block.is_penalized else split
        expand = block.basis.expand
        return cls(block, expand(split.directions), expand(split.proper), split.weights)

    @property
    def size(self) -> int:
        """The number of folded coordinates: those of one level, if the levels are eliminated."""
        return self.weights.shape[1] * (1 if self.is_eliminated else self.block.n_levels)

    def folded_weights(self) -> Floats:
        """Return the block's penalties over its folded coordinates."""
        copies = 1 if self.is_eliminated else self.block.n_levels
        if self.block.is_random or copies == 1:
            return self.weights if copies == 1 else np.tile(self.weights, copies)
        return block_diag(*[self.weights] * copies)

    def reduce(self, sums: Floats, for_ml: bool = False) -> Floats:
        """Turn rows of sums over raw columns, of one copy or of all, into the directions'."""
        directions = self.proper if for_ml else self.directions
        if directions is None:
            return self.block.basis.reduce(sums)
        copies = sums.reshape(len(sums) // len(directions), len(directions), sums.shape[1])
        return (directions.T @ copies).reshape(len(copies) * directions.shape[1], sums.shape[1])

    def expand(self, coef: Floats, for_ml: bool = False) -> Floats:
        """Turn rows of coefficients of all copies into raw ones."""
        directions = self.proper if for_ml else self.directions
        if directions is None:
            return self.block.basis.expand(coef)
        copies = coef.reshape(self.block.n_levels, directions.shape[1], coef.shape[1])
        return (directions @ copies).reshape(self.block.width, coef.shape[1])


class SeveralTermsModel:
    """A design with its intercept. Unpenalized columns that repeat others are found and dropped.

    The solver's coefficients are the shared ones that are kept, then those of each level of the
    largest random group whose levels are not `joined` in the sums. `places` has each block's folded
    coordinates, before any is dropped.
    """

    has_free_constant = True

    def __init__(
        self, layout: Layout, blocks: list[Block], select: bool, joined: Collection[int] = ()
    ) -> None:
        self.layout, self.blocks = layout, blocks
        group, self.n_levels = _largest_group([b for b in blocks if b.group not in joined])
        is_eliminated = [block.is_random and block.group == group for block in self.blocks]
        _check_size(self.blocks, is_eliminated, self.n_levels)
        self.parts = []
        for block, owner, flag in zip(self.blocks, layout.owners, is_eliminated, strict=True):
            with blaming(layout.term_names[owner] if owner >= 0 else ""):
                self.parts.append(_Part.of(block, select))
            self.parts[-1].is_eliminated = flag
        self._shared = [j for j, flag in enumerate(is_eliminated) if not flag]
        self._own = [j for j, flag in enumerate(is_eliminated) if flag]
        self.places, end = [slice(0)] * len(self.blocks), 0
        for j in self._shared + self._own:
            self.places[j] = slice(end, end := end + self.parts[j].size)
        self.k = sum(self.parts[j].size for j in self._shared)
        self.q = end - self.k
        self._all_weights = self._weights = self._stack_weights()
        self.kept: Mask = np.ones(self.k, bool)
        self.repeats = Repeats(np.empty(0, np.intp), np.empty((self.k, 0)))
        self._is_pruned = False
        self._latest: tuple[Sums, GroupedSystem] | None = None

    def _stack_weights(self) -> Floats:
        own = [part.folded_weights() for part in self.parts]
        weights, row = np.zeros((sum(map(len, own)), self.k + self.q)), 0
        for part, place in zip(own, self.places, strict=True):
            weights[row : (row := row + len(part)), place] = part
        return weights

    @property
    def n_penalties(self) -> int:
        """The number of smoothing parameters."""
        return len(self._weights)

    def penalty_labels(self) -> list[str]:
        """Name the penalties."""
        return [
            label
            for j, part in enumerate(self.parts)
            for label in self.layout.penalty_labels(j, len(part.weights))
        ]

    def penalty_terms(self) -> Indices:
        """Return the term that each penalty belongs to."""
        return np.repeat(self.layout.owners, [len(part.folded_weights()) for part in self.parts])

    @property
    def has_repeats(self) -> bool:
        """Whether a column has been dropped."""
        return not self.kept.all()

    def smooth_edf(self, fit: Fit, term: int) -> float:
        """Return the edf of a term's last block, with the constants that centring took from it."""
        assert isinstance(fit.solver, CholeskySolver)
        j, shares = self.layout.blocks_of(term)[-1], np.zeros(self.k + self.q)
        shares[self._kept()[: self.k + self.q]] = fit.solver.shares_of_edf(fit.lams)[0]
        block = self.blocks[j]
        return float(shares[self.places[j]].sum()) + block.n_levels * (block.sums is not None)

    def smooth_coef(self, fit: Fit, term: int) -> Floats:
        """Return the raw coefficients of a term's last block."""
        place = raw_slices(self.blocks)[self.layout.blocks_of(term)[-1]]
        return self.expand(fit.solution.coef)[place]

    def switch_off(self, penalties: Mask) -> None:
        """Treat the directions of the penalties whose lam is 0 as fixed effects."""
        self._weights = self._all_weights * ~penalties[:, None]

    @property
    def constant(self) -> Floats:
        """The coefficients of the constant 1, which is the intercept."""
        constant = np.zeros(np.count_nonzero(self.kept) + self.n_levels * self.q)
        constant[0] = 1.0
        return constant

    def _kept(self) -> Mask:
        return np.concatenate([self.kept, np.ones(self.n_levels * self.q, bool)])

    def expand(self, coef: Floats, for_ml: bool = False) -> Floats:
        """Turn the solver's coefficients, a vector or columns of them, into raw ones."""
        columns = coef[:, None] if coef.ndim == 1 else coef
        count, n_own = columns.shape[1], self.n_levels * self.q
        shared = columns[: len(columns) - n_own]
        if len(shared) < self.k:
            shared = np.zeros((self.k, count))
            shared[self.kept] = columns[: len(columns) - n_own]
        own = columns[len(columns) - n_own :].reshape(self.n_levels, self.q, count)
        raw = [
            part.expand(own[:, self._within(j)].reshape(self.n_levels * part.size, count), for_ml)
            if part.is_eliminated
            else part.expand(shared[self.places[j]], for_ml)
            for j, part in enumerate(self.parts)
        ]
        return np.concatenate(raw)[:, 0] if coef.ndim == 1 else np.concatenate(raw)

    def _within(self, j: int) -> slice:
        """Return an eliminated block's coordinates within a level."""
        return slice(self.places[j].start - self.k, self.places[j].stop - self.k)

    def _gram(self, products: CrossProducts, for_ml: bool = False) -> GroupedSystem:
        parts, places, n_levels = self.parts, self.places, self.n_levels

        def turn(i: int, j: int, raw: Floats) -> Floats:
            return parts[j].reduce(parts[i].reduce(raw, for_ml).T, for_ml).T

        shared = np.empty((self.k, self.k))
        for i, j in itertools.combinations_with_replacement(self._shared, 2):
            shared[places[i], places[j]] = pair = turn(i, j, products.product(i, j))
            shared[places[j], places[i]] = pair.T
        border, own = np.empty((n_levels, self.q, self.k)), np.empty((n_levels, self.q, self.q))
        for i, j in itertools.product(self._own, self._shared):
            pair = turn(i, j, products.product(i, j))
            border[:, self._within(i), places[j]] = pair.reshape(
                n_levels, parts[i].size, parts[j].size
            )
        for i, j in itertools.combinations_with_replacement(self._own, 2):
            pair = turn(i, j, products.pairs[i, j]).reshape(n_levels, parts[i].size, -1)
            own[:, self._within(i), self._within(j)] = pair
            own[:, self._within(j), self._within(i)] = pair.transpose(0, 2, 1)
        return GroupedSystem(shared, border, own)

    def _turned(self, sums: Sums) -> GroupedSystem:
        """Return the cross-products. The first sums are asked for twice."""
        if self._latest is None or self._latest[0] is not sums:
            self._latest = sums, self._gram(sums.products)
        return self._latest[1]

    def reduce(self, raw: Sequence[Floats]) -> Floats:
        """Turn each block's sums over its raw columns into those of the solver's coefficients."""
        sums = [part.reduce(own[:, None]) for part, own in zip(self.parts, raw, strict=True)]
        own = [np.empty((self.n_levels, 0))] + [
            sums[j].reshape(self.n_levels, -1) for j in self._own
        ]
        joined = np.concatenate([*(sums[j][:, 0] for j in self._shared), np.hstack(own).ravel()])
        return joined[self._kept()]

    def solver(self, sums: Sums, pilot: Floats | None) -> CholeskySolver:
        """Turn the sums into the solver's coordinates."""
        products, gram = sums.products, self._turned(sums)
        kept = self._kept()
        is_random = self._weights[:, : self.k].sum(axis=0) > 0
        return CholeskySolver(
            gram.select(self.kept),
            self.reduce([products.score(j) for j in range(len(self.parts))]),
            sums.squares,
            np.zeros(np.count_nonzero(kept)) if pilot is None else pilot,
            self._weights[:, kept[: self.k + self.q]],
            lambda: self._gram(products, True).select(is_random),
            self._covariance,
        )

    def drop_repeats(self, sums: Sums) -> None:
        """Drop unpenalized columns that others span. Those of the simplest terms stay."""
        if self._is_pruned:
            return
        is_fixed = self._weights[:, : self.k].sum(axis=0) == 0
        gram = self._turned(sums).shared[is_fixed][:, is_fixed]
        numbers = is_fixed.cumsum() - 1

        def complexity(j: int) -> int:
            return 0 if self.parts[j].directions is None else len(self.blocks[j].inputs)

        groups = [
            Group(numbers[self.places[j]][is_fixed[self.places[j]]], complexity(j) == 0)
            for j in sorted(self._shared, key=complexity)
        ]
        found = find_repeats(gram, groups)
        dropped = np.flatnonzero(is_fixed)[found.dropped]
        if self._all_weights[:, dropped].any():  # Only a lam of 0 has left these unpenalized.
            raise UnidentifiedError()
        mean_squares = gram.diagonal()[found.dropped] / gram[0, 0]
        null = np.zeros((self.k, len(dropped)))
        null[is_fixed] = found.null / np.sqrt(np.where(mean_squares > 0, mean_squares, 1.0))
        self.repeats, self.kept[dropped], self._is_pruned = Repeats(dropped, null), False, True

    def null_functions(self) -> dict[int, Floats]:
        """Return, by block, the raw coefficients of a function for each dropped column.

        It is 0 in the training rows, and the dropped column's part has a mean square of 1.
        """
        return {
            j: np.ascontiguousarray(self.parts[j].expand(self.repeats.null[self.places[j]]))
            for j in self._shared
            if not self.blocks[j].is_random
        }

    def describe(self, coordinate: int) -> str:
        """Name a shared coordinate that no penalty touches."""
        j = next(j for j in self._shared if coordinate < self.places[j].stop)
        layout, block, within = self.layout, self.blocks[j], coordinate - self.places[j].start
        if self.parts[j].directions is None:
            return layout.column_names(layout.schema.columns.names_or_default(), [j])[within]
        part = "the trend" if block.is_penalized else "a column"
        name = f"{part} of {layout.term_names[layout.owners[j]]}"
        if block.group is None:
            return name
        level = within * block.n_levels // self.parts[j].size
        return f"{name} for {layout.schema.variables[block.group].level_names[level]}"

    def _covariance(self, root: Floats, own_root: Floats, for_ml: bool) -> Covariance:
        raw, slices = np.ascontiguousarray(self.expand(root, for_ml)), raw_slices(self.blocks)
        if not self._own:
            return Covariance(raw)
        pairs = [(self.parts[j].directions, own_root[:, self._within(j)]) for j in self._own]
        roots = tuple(directions @ own for directions, own in pairs if directions is not None)
        return Covariance(
            raw, GroupedRoot(len(raw), tuple(slices[j].start for j in self._own), roots)
        )

    def explain(self, error: UnidentifiedError, sums: Sums) -> str:
        """Say that the penalties are too weak."""
        return (
            "The data does not determine the fit at this lam: some knots or levels have too few "
            "rows, or terms overlap. Pass a larger lam or None, or use fewer knots or terms."
        )


def _largest_group(blocks: list[Block]) -> tuple[int | None, int]:
    """Return the factor with the most random coefficients, and its number of levels."""
    widths: collections.Counter[tuple[int | None, int]] = collections.Counter()
    for block in blocks:
        widths[block.group, block.n_levels] += block.width * block.is_random
    return max(+widths, key=widths.__getitem__, default=(None, 1))


def _check_size(blocks: list[Block], is_eliminated: list[bool], n_levels: int) -> None:
    pairs = list(zip(blocks, is_eliminated, strict=True))
    k = sum(block.n_levels * block.n_columns for block, flag in pairs if not flag)
    q = sum(block.basis.width for block, flag in pairs if flag)
    what = "The number of columns, besides those of the largest random group,"
    remedy = "Use fewer knots, or Random or subject= for a factor with many levels."
    check_count(k, MAX_DENSE_COLUMNS, what, remedy)
    what = f"A model with {n_levels:,} levels of {q} columns each, and {k} others,"
    check_bytes(80.0 * n_levels * q * (q + k), what, "Use fewer knots or levels.")
