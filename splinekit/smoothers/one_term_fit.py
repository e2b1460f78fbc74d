"""What PenalizedSpline and RadialSmoother learn, and how format 1 held it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from splinekit._core.columns import Columns
from splinekit._core.options import check_choice
from splinekit._core.records import Record
from splinekit._core.state import check_array, stored, stored_array
from splinekit._core.types import Floats, State
from splinekit.bases.placement import PLACEMENTS
from splinekit.data.schema import Schema, Variable
from splinekit.fitting.families.family import Family
from splinekit.fitting.inference.statistics import Statistics
from splinekit.fitting.inference.wald_tests import TermTest
from splinekit.fitting.predictor import Predictor
from splinekit.fitting.solvers.covariance import Covariance
from splinekit.smoothers.mixed import MixedFit
from splinekit.smoothers.training import shared_format_1
from splinekit.terms.basis import Numbers, TermBasis
from splinekit.terms.blocks import Block, raw_slices, shift_of
from splinekit.terms.layout import check_blocks


@dataclass(frozen=True)
class KnotChoice(Record, saved="KnotChoice"):
    """How a smooth came by its knots."""

    #: "given" by the user, the "simple" default, or "chosen" over that from the data.
    origin: str = "given"
    #: Where a count of a spline's knots went.
    placement: str | None = None

    def _check(self) -> None:
        check_choice(self.origin, "origin", ("given", "simple", "chosen"))
        if self.placement is not None:
            check_choice(self.placement, "placement", PLACEMENTS)


@dataclass(frozen=True, eq=False)
class OneTermFit(MixedFit, saved="OneTermFit"):
    """One smooth and its covariates. The table holds the columns of X, then the covariates."""

    knot_choice: KnotChoice
    covariates: Schema
    #: The covariates at which plots are drawn: numbers at their means, factors at level 0.
    reference: Floats
    #: The smooth's coefficients, on the columns that its basis function returns.
    coef: Floats

    def _check(self) -> None:
        super()._check()
        n_levels = [0] * self.columns.size + [len(v.levels) for v in self.covariates.variables]
        check_blocks(self.predictor.blocks, n_levels)
        check_array(self.training.box, "box", (2, len(n_levels)))
        check_array(self.reference, "reference", (len(self.covariates.variables),))
        check_array(self.coef, "coef", (None,), finite=False)
        check_array(self.statistics.lams, "lams", (1,))
        check_array(self.selection, "selection", (None, 3), finite=False)
        smooth, *others = self.predictor.blocks
        is_linear = all(block.basis.is_linear for block in others)
        is_plain = all(block.is_plain for block in self.predictor.blocks)
        if smooth.basis.inputs != tuple(range(self.columns.size)) or not (is_linear and is_plain):
            raise ValueError("The fit must have one smooth of X, and then its covariates.")
        if len(self.tests) != 1:
            raise ValueError("The fit must have one test.")

    @property
    def smooth(self) -> TermBasis:
        """The smooth's basis."""
        return self.predictor.blocks[0].basis

    def covariate_part(self, raw: Floats) -> Floats:
        """Select the covariates' coefficients from raw ones, along the first axis."""
        blocks = self.predictor.blocks
        if len(blocks) == 1:
            return raw[:0].copy()
        pairs = list(zip(blocks, raw_slices(blocks), strict=True))[1:]
        return np.concatenate([block.basis.reduce(raw[place]) for block, place in pairs])

    def level_shift(self, raw: Floats) -> Floats:
        """Return what taking out the covariates' means has added to the smooth."""
        return shift_of(self.predictor.blocks, raw)


def covariate_names(schema: Schema) -> list[str]:
    """Name the covariates' coefficients: a factor has one for each level but the first."""
    names = []
    for variable in schema.variables:
        stem = str(variable.label)
        names += [f"{stem}_{level}" for level in variable.level_names[1:]] + [stem] * (
            not variable.is_factor
        )
    return names


def from_format_1(learned: State, smooth: TermBasis) -> OneTermFit:
    """Build the record, given the smooth's basis. Format 1 had no test and no null deviance."""
    shared, means = shared_format_1(learned), stored_array(learned, "covariate_means", (None,))
    columns, training = Columns.from_format_1(learned["covariates"]), shared["training"]
    p = shared["columns"].size
    check_array(means, "covariate_means", (columns.size,))
    labels: Any = columns.labels or range(columns.size)
    variables = tuple(Variable(label, j, "", "unknown") for j, label in enumerate(labels))
    predictor = Predictor.checked(
        blocks=[Block(smooth)] + [Block(Numbers(p, means))] * bool(columns.size),
        family=Family.named(learned["family"], learned["link"]),
        level=learned["level"],
        coef=learned["row_coef"],
        covariance=Covariance.checked(root=learned["row_root"], local=None, scale=1.0),
    )
    copied = ("edf", "rss", "scale", "known_scale", "deviance", "neg2_log_likelihood")
    statistics = Statistics.checked(
        lams=np.array([stored(learned, "lam", float)]),
        **{name: learned[name] for name in (*copied, "converged", "n_iter")},
    )
    # Under a penalized constant the means were left in the covariates, and 0 was stored.
    reference = means if means.any() else training.X[:, p:].mean(axis=0)
    return OneTermFit.checked(
        **shared,
        predictor=predictor,
        statistics=statistics,
        null_deviance=math.nan,
        needs_offset=training.offset is not None and bool(training.offset.any()),
        tests=[TermTest()],
        knot_choice=KnotChoice(),
        covariates=Schema("covariates", columns, variables),
        reference=reference,
        coef=learned["coef"],
    )
