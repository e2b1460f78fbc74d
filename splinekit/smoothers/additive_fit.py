"""What AdditiveModel learns."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from splinekit._core.options import check_int
from splinekit._core.state import check_array
from splinekit._core.threads import rows_per_block
from splinekit._core.types import Floats, Mask
from splinekit.data.schema import Schema
from splinekit.fitting.inference.aliasing import Aliasing
from splinekit.fitting.inference.term_results import LevelTest
from splinekit.fitting.solvers.covariance import Covariance
from splinekit.smoothers.mixed import MixedFit
from splinekit.terms.basis import VALUE, Derivative
from splinekit.terms.blocks import Block, raw_slices, shift_of
from splinekit.terms.layout import Layout, check_blocks
from splinekit.terms.term import Term


@dataclass(frozen=True, eq=False)
class AdditiveFit(MixedFit, saved="AdditiveFit"):
    """Several terms. The predictor's blocks are the layout's, with the means out of numbers."""

    layout: Layout
    #: The terms with all that they left open filled in.
    terms: tuple[Term, ...]
    #: Reads the offset from X, if it is a column.
    offset_column: Schema | None
    term_edf: Floats
    #: How many of each term's unpenalized columns were dropped as repeats.
    n_repeats: tuple[int, ...]
    penalty_labels: tuple[str, ...]
    aliasing: Aliasing | None = None
    level_tests: tuple[LevelTest, ...] = ()

    def _check(self) -> None:
        super()._check()
        layout, count = self.layout, len(self.penalty_labels)
        n_terms, variables = len(layout.term_names), layout.schema.variables
        check_blocks(self.predictor.blocks, [len(variable.levels) for variable in variables])
        check_array(self.training.box, "box", (2, len(variables)))
        check_array(self.term_edf, "term_edf", (n_terms,), finite=False)
        check_array(self.statistics.lams, "lams", (count,))
        check_array(self.selection, "selection", (None, count + 2), finite=False)
        same_blocks = raw_slices(self.predictor.blocks) == raw_slices(layout.blocks)
        if not same_blocks or {len(self.terms), len(self.tests), len(self.n_repeats)} != {n_terms}:
            raise ValueError("The fit and its layout differ in their terms.")
        if self.aliasing is not None:
            check_array(self.aliasing.direction, "direction", self.predictor.coef.shape)
        if self.offset_column is not None:
            check_int(len(self.offset_column.variables), "The number of offsets", 1, 1)

    def extent(self, column: int) -> tuple[float, float]:
        """Return no range: the schema checks each column that is used."""
        return -np.inf, np.inf

    def undetermined(
        self, table: Floats, derivative: Derivative = VALUE, base: Floats | None = None
    ) -> Mask | None:
        """Mark, and warn of, the results that the data does not determine.

        They are a derivative of the mean at each row, or with `base` the difference from that.
        """
        if self.aliasing is None:
            return None
        null = dataclasses.replace(self.predictor, coef=self.aliasing.direction)

        def along(rows: Floats, order: int) -> Floats:
            wanted = derivative._replace(order=order)
            return null.contrast(lambda run: null.combination(rows[run], wanted), len(rows), False)[
                0
            ]

        if base is not None:
            return self.aliasing.judge(along(table, 0) - along(base, 0))
        # Under another link, a derivative of the mean needs the lower ones of eta too.
        lowest = derivative.order if null.family.link_name == "identity" else 0
        width = float(np.ptp(self.training.box[:, derivative.column])) or 1.0
        with np.errstate(all="ignore"):
            orders = range(lowest, derivative.order + 1)
            sizes = [np.abs(along(table, k)) * np.float64(width) ** k for k in orders]
        return self.aliasing.judge(np.max(sizes, axis=0))

    def new_level_variance(self, table: Floats) -> Floats:
        """Return the variance of eta from the random effects of new levels."""
        variance, lams = np.zeros(len(table)), self.statistics.lams
        for j, block in enumerate(self.layout.blocks):
            if block.is_random and (is_new := table[:, block.group] < 0).any():
                split = block.split()
                labels = self.layout.penalty_labels(j, len(split.weights))
                precisions = lams[list(map(self.penalty_labels.index, labels))] @ split.weights
                root = block.basis.expand(split.directions) / np.sqrt(precisions.clip(1e-200))
                prior = Covariance(np.ascontiguousarray(root), scale=self.statistics.scale)
                variance[is_new] += _variances(prior, block, table[is_new])
        return variance

    def term_values(self, term: int, table: Floats, with_std: bool) -> tuple[Floats, Floats]:
        """Return one term at rows of the table, and its standard errors if asked for."""
        which = self.layout.blocks_of(term)
        as_given = dataclasses.replace(self.predictor, blocks=self.layout.blocks)
        return as_given.contrast(
            lambda run: as_given.combination(table[run], which=which), len(table), with_std
        )

    def linear_coefficients(self, which: list[int]) -> tuple[list[str], Floats, Floats]:
        """Return the names, values and standard errors of some unpenalized blocks' coefficients."""
        predictor, covariance = self.predictor, self.predictor.covariance
        root = self.design_rows(covariance.root, 0.0, which)
        return (
            self.layout.column_names(self.columns.names_or_default(), which),
            self.design_rows(predictor.coef, predictor.level, which),
            np.sqrt(covariance.scale * np.einsum("ij,ij->i", root, root)),
        )

    def design_rows(self, raw: Floats, level: float, which: list[int] | None = None) -> Floats:
        """Turn raw coefficients, along the first axis, into those of the design's columns."""
        blocks, columns = self.layout.blocks, raw.reshape(len(raw), -1)
        parts = []
        for j, place in enumerate(raw_slices(blocks)):
            if which is None or j in which:
                parts.append(blocks[j].design_coef(columns[place]))
        if which is None or 0 in which:
            parts[0] = parts[0] + level + shift_of(self.predictor.blocks, columns)
        return np.concatenate(parts) if raw.ndim == 2 else np.concatenate(parts)[:, 0]


def _variances(prior: Covariance, block: Block, table: Floats) -> Floats:
    """Return the variance of one level's copy of a block, in runs of rows."""
    runs = np.array_split(table, -(-len(table) // rows_per_block(prior.root.shape[1])))
    with np.errstate(all="ignore"):
        parts = [prior.variances([(slice(None), block.copy_rows(run))]) for run in runs]
    return np.concatenate(parts)
