"""From a pass over the data to a weighted linear fit, with its lam."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from splinekit._core.progress import expect_steps, finish_step
from splinekit._core.types import Floats
from splinekit.smoothers.mixed.cross_products import Pass, Sums
from splinekit.smoothers.mixed.design import Design, Effects
from splinekit.smoothers.mixed.families import Family
from splinekit.smoothers.mixed.selection import (
    Criterion,
    best_lam,
    best_row,
    lam_for_df,
    search_range,
)
from splinekit.smoothers.mixed.shape import constrain
from splinekit.smoothers.mixed.solver import MixedModel, Solution, UnidentifiedError
from splinekit.smoothers.observations import Source

_ROUNDING = 16 * np.finfo(float).eps


@dataclass(frozen=True)
class Settings:
    """The checked options of a fit."""

    family: Family
    criterion: str
    lams: Floats | None
    df: float | None
    lam_range: tuple[float, float] | None
    known_scale: bool
    max_iter: int
    constraints: Floats | None = None

    def automatic(self) -> "Settings":
        """Return these settings with the smoothness left to the criterion."""
        if self.lams is None and self.df is None and self.lam_range is None:
            return self
        return dataclasses.replace(self, lams=None, df=None, lam_range=None)


@dataclass
class Fit:
    """A solved weighted model. `level` is a constant that was taken out of the response."""

    model: MixedModel
    solution: Solution
    lam: float
    tried: Floats
    level: float
    covariate_means: Floats
    converged: bool = True
    n_iter: int = 1
    deviance: float | None = None


class Fitter:
    """Fits one design to one source of data."""

    def __init__(self, design: Design, source: Source, settings: Settings) -> None:
        self.design, self.source, self.settings = design, source, settings
        profile, own = source.profile, design.effects()
        self.n, self.size, self.n_own_fixed = profile.n, len(own.constant), own.fixed.shape[1]
        extra = profile.boxes["covariates"].shape[1] if "covariates" in profile.boxes else 0
        self.effects = _with_covariates(own, extra)
        if self.n <= self.effects.fixed.shape[1]:
            raise ValueError(
                f"X has {self.n} usable rows: too few distinct x for a model with "
                f"{self.effects.fixed.shape[1]} unpenalized columns. Pass more, or lower the order."
            )
        # Centering changes nothing only if the constant is unpenalized.
        centered = self.n_own_fixed > 0
        self.means = np.zeros(extra) + (profile.mean("covariates") if centered else 0.0)
        self.central = settings.family.central_eta(float(profile.mean("y")))
        self.start = self.central - float(profile.mean("offset"))
        self.level = self.start if centered else 0.0

    def gather(self, coef: Floats | None, start: float | None = None) -> Sums:
        """Read the data once, about the pilot `coef`."""
        own = None if coef is None else self.design.expand(coef[: self.size])
        slopes = np.empty(0) if coef is None else coef[self.size :]
        work = Pass(self.design, self.settings.family, self.means, self.level, own, slopes, start)
        expect_steps(2)
        sums = self.source.total(work, self.design.basis.block_size(self.n), self.design.threads)
        finish_step()
        return sums

    def model(self, sums: Sums, pilot: Floats | None) -> MixedModel:
        """Factor the sums."""
        gram, cross = self.design.unpack(sums.gram, sums.cross)
        score = np.concatenate([cross[:, 0], sums.others[1:, 0]])
        if len(self.means):
            gram = np.block([[gram, cross[:, 1:]], [cross[:, 1:].T, sums.others[1:, 1:]]])
        pilot = np.zeros(len(score)) if pilot is None else pilot
        try:
            return MixedModel(gram, score, float(sums.others[0, 0]), pilot, self.effects)
        except UnidentifiedError as error:
            raise self._explain(error, sums) from None

    def _explain(self, error: UnidentifiedError, sums: Sums) -> UnidentifiedError:
        if error.column is None:
            message = (
                f"With lam=0 the data does not determine the fit: "
                f"{self.design.explain_gaps(sums.gram)}. Use fewer knots, or a positive lam."
            )
        elif error.column >= self.n_own_fixed:
            message = (
                f"covariates are collinear: column {error.column - self.n_own_fixed} is a "
                "combination of earlier columns and the smoother's own constant and polynomial "
                "terms. Remove it."
            )
        else:
            message = (
                f"X has too few distinct values, or collinear or extremely skewed columns, for the "
                f"model's {self.n_own_fixed} unpenalized polynomial terms. Lower the order or "
                "degree, or drop or transform a predictor."
            )
        return UnidentifiedError(message, error.column)

    def _solve(self, model: MixedModel, lam: float) -> Solution:
        solution, constraints = model.solve(lam), self.settings.constraints
        return solution if constraints is None else constrain(model, solution, constraints)

    def choose(
        self, model: MixedModel, sums: Sums, window: tuple[float, float] | None = None
    ) -> Fit:
        """Solve at the lam that the settings ask for. `window` confines a search in ln(lam)."""
        settings = self.settings
        criterion = Criterion(
            settings.criterion, model, self.n, settings.known_scale, self.rounding_floor(model)
        )
        low, high = search_range(model, settings.lam_range)
        if settings.lams is not None:
            tried = criterion.table(settings.lams)
            lam = best_row(tried, criterion) if len(tried) > 1 else float(tried[0, 0])
        elif settings.df is not None:
            lam = lam_for_df(lambda lam: self._solve(model, lam).edf, settings.df, low, high)
            tried = criterion.table(np.array([lam]))
        else:
            if window:
                low, high = np.clip(window, low, high)
            lam, tried = best_lam(criterion, low, high)
            lam = float(np.clip(lam, *settings.lam_range)) if settings.lam_range else lam
        try:
            return Fit(model, self._solve(model, lam), lam, tried, self.level, self.means)
        except UnidentifiedError as error:
            raise self._explain(error, sums) from None

    def rounding_floor(self, model: MixedModel) -> float:
        """Return the weighted sum of squares that rounding in the working response leaves."""
        boxes = self.source.profile.boxes
        size = abs(self.level) + float(np.abs(boxes.get("offset", 0.0)).max())
        size += self.settings.family.link.safe  # Rounding in the mean is absolute on these scales.
        constant = model.factor @ self.effects.constant
        squares = float(model.target @ model.target) + size**2 * float(constant @ constant)
        return max(_ROUNDING**2 * squares, 1e-290)

    def fit_linear(self) -> Fit:
        """Fit a normal response with the identity link."""
        sums = self.gather(None)
        if not sums.valid:
            raise ValueError("The basis overflows at these X. Rescale X, or move the knots nearer.")
        model = self.model(sums, None)
        # Subtracting the fit from the total loses digits when they nearly agree: go again
        # with the residuals of a fit.
        if model.least_rss < 1e-5 * sums.others[0, 0]:
            pilot = self._pilot(model)
            sums = self.gather(pilot)
            model = self.model(sums, pilot)
        return self.choose(model, sums)

    def _pilot(self, model: MixedModel) -> Floats:
        """Return a close fit whose coefficients stay moderate where data is scarce."""
        criterion = Criterion(
            "reml", model, self.n, False, 1e-13 * float(model.target @ model.target)
        )
        return model.solve(best_lam(criterion, *search_range(model, None))[0]).coef


def _with_covariates(own: Effects, count: int) -> Effects:
    """Append `count` unpenalized coefficients."""
    if count == 0:
        return own
    below = ((0, count), (0, 0))
    fixed = np.hstack([np.pad(own.fixed, below), np.eye(len(own.fixed) + count)[:, -count:]])
    random, proper = np.pad(own.random, below), np.pad(own.proper, below)
    return Effects(fixed, random, proper, np.pad(own.constant, (0, count)), own.log_det)
