"""The data and options of a fit with one smooth term, whose knots are still open."""

from dataclasses import dataclass

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.types import Floats
from splinekit.data.observations import Source
from splinekit.fitting.fitter import Fit, Settings
from splinekit.fitting.lone_smooth import LoneSmoothModel, has_free_constant
from splinekit.fitting.pseudo_likelihood import fit_model
from splinekit.fitting.smoothness.one_lam import OneLam
from splinekit.terms.blocks import Block
from splinekit.terms.learning import shifted
from splinekit.terms.placing import Site
from splinekit.terms.radial_basis import RadialTermBasis
from splinekit.terms.spline_basis import SplineBasis


@dataclass(frozen=True)
class OneTermProblem:
    """Fits any smooth to one source. The table has `p` predictors, and then the covariates."""

    source: Source
    p: int
    settings: Settings
    tuning: OneLam
    covariates: list[Block]
    #: The names of the covariates' coefficients, and the means of the table's columns.
    names: list[str]
    means: Floats

    @cached
    def site(self) -> Site:
        """The predictors, which knots are placed on."""
        profile = self.source.profile
        parts = self.source.sample().X, profile.boxes["X"]
        sample, box = (np.ascontiguousarray(part[:, : self.p]) for part in parts)
        return Site(sample, box, profile.n)

    def model(self, smooth: SplineBasis | RadialTermBasis) -> LoneSmoothModel:
        """Put a smooth before the covariates."""
        # Taking out the means changes nothing only if the constant is unpenalized.
        means = self.means if has_free_constant(smooth) else np.zeros_like(self.means)
        return LoneSmoothModel(
            smooth, [shifted(block, means) for block in self.covariates], self.names
        )

    def fit(self, smooth: SplineBasis | RadialTermBasis, tuning: OneLam | None = None) -> Fit:
        """Fit with this smooth, under the problem's own tuning unless another is given."""
        fit = fit_model(self.model(smooth), self.source, self.settings, tuning or self.tuning)
        n, n_fixed = self.source.profile.n, fit.solver.n_fixed
        if n <= n_fixed:
            raise ValueError(
                f"X has {n} usable rows: too few distinct x for a model with {n_fixed} "
                "unpenalized columns. Pass more, or lower the order."
            )
        return fit
