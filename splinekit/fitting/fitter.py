"""From a pass over the data to a weighted linear fit, with its smoothing parameters."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from splinekit._core.precision import ROUNDING, rounding_squares
from splinekit._core.progress import expect_steps, finish_step
from splinekit._core.threads import for_blocks
from splinekit._core.types import Floats, Indices, Mask
from splinekit.data.observations import Rows, Source
from splinekit.fitting.families.family import Family
from splinekit.fitting.late_whitening import LateWhitening
from splinekit.fitting.passes import Pass, Sums
from splinekit.fitting.predictor import MeanFunction, Predictor
from splinekit.fitting.smoothness.criteria import LOG_ZERO, Criterion
from splinekit.fitting.smoothness.tuning import Tuning
from splinekit.fitting.solvers.covariance import Covariance
from splinekit.fitting.solvers.protocol import Solution, Solver, UnidentifiedError
from splinekit.terms.blocks import Block, run_length, uses_blas
from splinekit.terms.cross_products import count_entries

METHODS = ("pseudo", "laplace")
#: Subtracting a fit from the total loses too many digits when it leaves less than this share.
_CANCELLATION = 1e-5


class Model(Protocol):
    """Blocks with their penalties: all that is fixed before the response is read."""

    @property
    def blocks(self) -> Sequence[Block]:
        """The blocks."""

    @property
    def constant(self) -> Floats:
        """The solver's coefficients of the constant 1."""

    @property
    def has_free_constant(self) -> bool:
        """Whether the constant is unpenalized, so that taking a level out of y changes nothing."""

    @property
    def has_repeats(self) -> bool:
        """Whether `drop_repeats` has found any."""

    def penalty_terms(self) -> Indices:
        """Return the term that each penalty belongs to."""

    def smooth_edf(self, fit: "Fit", term: int) -> float:
        """Return the edf of a smooth term, before centring."""

    def smooth_coef(self, fit: "Fit", term: int) -> Floats:
        """Return the raw coefficients of a smooth term."""

    def expand(self, coef: Floats) -> Floats:
        """Turn the solver's coefficients into the blocks' raw ones."""

    def drop_repeats(self, sums: Sums) -> None:
        """Drop columns that repeat others in these sums of all the rows. It shortens `constant`."""

    def solver(self, sums: Sums, pilot: Floats | None) -> Solver:
        """Factor the sums of a pass about `pilot`."""

    def explain(self, error: UnidentifiedError, sums: Sums) -> str:
        """Say why the data does not determine the fit."""


@dataclass(frozen=True)
class Settings:
    """The checked options that every fit has."""

    family: Family
    criterion: str
    known_scale: bool
    max_iter: int
    #: "pseudo" or "laplace"; None leaves it to `method_for`.
    method: str | None = None

    @property
    def allows_laplace(self) -> bool:
        """Whether the criterion is a likelihood, and the family has one."""
        is_quasi = self.family.distribution.known_scale and not self.known_scale
        return self.criterion in ("reml", "ml") and not is_quasi

    def method_for(self, blocks: Sequence[Block]) -> str:
        """Return the method. Beside random terms, pseudo-likelihood is badly biased."""
        is_biased = not self.family.distribution.is_normal and any(b.is_random for b in blocks)
        return self.method or ("laplace" if is_biased and self.allows_laplace else "pseudo")

    @property
    def estimates_theta(self) -> bool:
        """Whether the negative binomial's theta is left open."""
        return self.family.distribution.first_theta is not None and self.family.theta is None

    @property
    def assumes_dispersion(self) -> bool:
        """Whether neither the scale nor theta is estimated, so that noise may pass for a curve."""
        return self.known_scale and not self.estimates_theta


class LaplaceOptimum(NamedTuple):
    """What Laplace's approximation has found, besides lam and theta."""

    scale: float
    neg2_log_likelihood: float


class Correlation(NamedTuple):
    """The correlation R of a fit's errors."""

    rho: float
    #: ln|R|, and what R adds to ln|X'WX| for the fixed columns.
    log_det: float
    log_det_fixed: float
    is_chosen: bool


@dataclass
class Fit:
    """A solved weighted model. `level` is a constant that was taken out of the response."""

    model: Model
    family: Family
    sums: Sums
    solver: Solver
    lams: Floats
    solution: Solution
    tried: Floats
    level: float
    tuning: Tuning
    converged: bool = True
    n_iter: int = 1
    #: Whether some means tend to the edge of their range, and coefficients with them to infinity.
    is_separated: bool = False
    laplace: LaplaceOptimum | None = None
    #: If there is one, the sums and the solution's `rss` are those of whitened rows.
    correlation: Correlation | None = None

    @property
    def log_lams(self) -> Floats:
        """Each ln(lam), with a finite stand-in for that of 0."""
        return np.log(np.maximum(self.lams, np.exp(LOG_ZERO)))

    @property
    def log_det_errors(self) -> float:
        """ln|R|, which is 0 for independent errors."""
        return 0.0 if self.correlation is None else self.correlation.log_det

    @property
    def is_chosen(self) -> Mask:
        """Whether the criterion has searched for each lam."""
        return self.tuning.searched()

    def mean(self, n: int) -> MeanFunction:
        """Return the function that gives the mean on the `n` training rows."""
        raw = self.model.expand(self.solution.coef)
        unknown = Covariance(np.empty((len(raw), 0)))
        blocks = tuple(self.model.blocks)
        return MeanFunction(Predictor(blocks, self.family, self.level, raw, unknown), n)

    def eta(self, rows: Rows) -> Floats:
        """Return eta at rows in memory."""
        n = len(rows.y)
        eta, mean = np.empty(n), self.mean(n)
        for_blocks(
            lambda run: mean.eta(rows.take(run), eta[run]), n, run_length(self.model.blocks, n)
        )
        return eta

    def residuals(self, rows: Rows) -> Floats:
        """Return those of a fit under the identity link, at rows in memory."""
        return rows.y - self.eta(rows)


class Fitter:
    """Fits one model to one source of data. A `rough` one trades digits for speed."""

    def __init__(
        self, model: Model, source: Source, settings: Settings, tuning: Tuning, rough: bool = False
    ) -> None:
        self.model, self.source, self.settings, self.tuning = model, source, settings, tuning
        profile, blocks = source.profile, model.blocks
        self.n = profile.n
        self.central = settings.family.central_eta(float(profile.mean("y")))
        self.start = self.central - float(profile.mean("offset"))
        self.level = self.start if model.has_free_constant else 0.0
        self._run = run_length(blocks, self.n)
        # A task starts from empty sums, which must cost little beside its rows.
        self._task = max(min(self.n // 4, 1 << 16), self._run, count_entries(blocks) // 16)
        self._whitening = LateWhitening(blocks, rough)

    def gather(
        self,
        family: Family,
        coef: Floats | None,
        start: MeanFunction | float | None = None,
        least_observed: float | None = None,
    ) -> Sums:
        """Read the data once, about the pilot `coef`. `Pass` describes the other arguments."""
        blocks = self._whitening.blocks
        raw = None
        if coef is not None and coef.any():
            raw = self._whitening.coef(self.model.expand(coef))
        with_theta = self.settings.estimates_theta
        work = Pass(blocks, family, self._run, self.level, raw, start, with_theta, least_observed)
        expect_steps(2)
        sums = self.source.total(work, self._task, not uses_blas(blocks))
        finish_step()
        return self._whitening.sums(sums)

    def drop_repeats(self, sums: Sums) -> None:
        """Let the model drop the columns that repeat others."""
        with self._explaining(sums):
            self.model.drop_repeats(sums)

    @contextlib.contextmanager
    def _explaining(self, sums: Sums) -> Iterator[None]:
        try:
            yield
        except UnidentifiedError as error:
            raise UnidentifiedError(self.model.explain(error, sums), error.column) from None

    def choose(
        self,
        family: Family,
        sums: Sums,
        pilot: Floats | None,
        last: Floats | None = None,
        width: float = np.inf,
        floor: float = 0.0,
    ) -> Fit:
        """Solve at the smoothing parameters that the tuning sets, given its `last` choice."""
        floor = max(floor, self.rounding_floor(sums))
        with self._explaining(sums):
            solver = self.model.solver(sums, pilot)
            choice = self.tuning.choose(self.criterion(solver, floor), last, width)
        return Fit(self.model, family, sums, solver, *choice, self.level, self.tuning)

    def criterion(self, solver: Solver, floor: float) -> Criterion:
        """Return the criterion of a weighted linear problem."""
        return Criterion(self.settings.criterion, solver, self.n, self.settings.known_scale, floor)

    def rounding_floor(self, sums: Sums) -> float:
        """Return the weighted sum of squares that rounding in the working response leaves."""
        offsets = self.source.profile.boxes.get("offset")
        size = abs(self.level) + (0.0 if offsets is None else float(np.abs(offsets).max()))
        size += self.settings.family.link.safe  # Rounding in the mean is absolute on these scales.
        squares = sums.squares + sums.pilot_squares + size**2 * sums.weight
        return float(rounding_squares(squares))

    def deviance_rounding(self) -> float:
        """Return the rounding in a deviance, which is a sum of differences of larger terms."""
        totals, counts = self.source.profile.sums, self.settings.family.distribution.is_count
        return ROUNDING * float(totals["weight"] + (totals["y"] if counts else 0.0))

    def fit_linear(self) -> Fit:
        """Fit a normal response with the identity link."""
        family = self.settings.family
        sums = self.gather(family, None)
        if not sums.valid:
            raise ValueError("The basis overflows at these X. Rescale X, or move the knots nearer.")
        self.drop_repeats(sums)
        fit = self.choose(family, sums, None, floor=1e-14 * sums.squares)
        if fit.solution.rss < _CANCELLATION * sums.squares:
            pilot = fit.solution.coef
            fit = self.choose(family, self.gather(family, pilot), pilot)
        return fit
