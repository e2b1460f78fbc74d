"""Three ways to fit a batch of series. All give PenalizedSpline's curves."""

import contextlib
import math
from typing import NamedTuple, Protocol

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.types import Floats, Indices
from splinekit.fitting.fitter import Fit
from splinekit.fitting.solvers.banded_problem import LOG_FAINT
from splinekit.fitting.solvers.protocol import MARGIN
from splinekit.fitting.solvers.spectral import accurate_svd
from splinekit.smoothers.curves.batch import Batch
from splinekit.smoothers.curves.plan import Plan

#: The most columns, and entries, of a design matrix that is diagonalized.
_MOST_COLUMNS, _MOST_ENTRIES = 500, 1 << 22


class Measurer(Protocol):
    """What the searches need of a solver."""

    def measure(self, series: Indices, log_lams: Floats, criterion: str) -> Floats:
        """Return the rows misfit, complexity and edf, with a column for each series and lam.

        A series' complexity may be off by a constant. NaN marks one that cannot be fitted.
        """


class Outputs(NamedTuple):
    """Where to write each series' fitted values, its B-splines' coefficients and its RSS."""

    fitted: Floats
    coef: Floats | None
    rss: Floats


class Swept:
    """The banded kernel: linear in the length, with the series in the lanes of a vector."""

    def __init__(self, batch: Batch) -> None:
        chain, penalty = batch.plan.chain, batch.plan.penalty
        assert chain is not None and penalty is not None
        self._batch, self._chain, self._penalty = batch, chain, penalty

    def _lams(self, log_lams: Floats, series: Indices | slice) -> Floats:
        """Return lam in the kernel's units. Above the range, the fit is its limit."""
        top = self._batch.plan.log_range[1] + MARGIN + self._batch.log_weight[series]
        return np.exp(np.minimum(log_lams, top) + 2 * self._penalty.log_unit)

    def measure(self, series: Indices, log_lams: Floats, criterion: str) -> Floats:
        """Sweep once for each series and lam."""
        batch, totals, lams = self._batch, np.empty((len(series), 4)), self._lams(log_lams, series)
        own = np.ascontiguousarray(series, np.intp)
        self._chain.measure(batch.Y, batch.weights, own, lams, totals)
        log_det, edf, minimum, rss = totals.T
        if criterion in ("gcv", "aicc"):
            return np.array([np.maximum(rss, 0.0), edf, edf])
        differences = self._penalty.differences
        excess = differences.n_windows - (differences.size - batch.plan.n_fixed)
        return np.array([minimum, log_det + excess * np.log(lams), edf])

    def solve(self, log_lams: Floats, out: Outputs) -> None:
        """Fit all the series."""
        batch, lams = self._batch, self._lams(log_lams, slice(None))
        is_shared = len(lams) > 1 and batch.is_alike and lams.min() == lams.max()
        self._chain.solve(batch.Y, batch.weights, lams, bool(is_shared), *out)


def least_swept(plan: Plan) -> float:
    """Return the least ln(lam), for weights of 1, at which the kernel's fit has all its digits."""
    if plan.chain is None or plan.penalty is None:
        return math.inf
    return LOG_FAINT - plan.penalty.log_stiffness[0] - 2 * plan.penalty.log_unit


class _Spectrum:
    """The directions that a fit shrinks one by one, for one set of weights."""

    def __init__(self, plan: Plan, weights: Floats) -> None:
        self.key, self.kept = weights.tobytes(), np.flatnonzero(weights)
        self.roots, effects = np.sqrt(weights[self.kept]), plan.basis.effects()
        rows = (plan.rows(plan.x[self.kept]) @ plan.basis.expansion()).toarray() * self.roots[
            :, None
        ]
        self.fixed, triangle = np.linalg.qr(rows @ effects.fixed)
        random, self._proper = rows @ effects.random, rows @ effects.proper
        overlap = self.fixed.T @ random
        left, values, right = accurate_svd(random - self.fixed @ overlap)
        count = min(np.count_nonzero(values), len(self.kept) - len(triangle))
        self.left, self.values = left[:, :count], values[:count]
        self.fixed_root = np.linalg.solve(triangle.T, effects.fixed.T).T
        self.random_root = (effects.random - self.fixed_root @ overlap) @ right[:, :count]

    @cached
    def ml_squares(self) -> Floats:
        return accurate_svd(self._proper)[1] ** 2


class Diagonal:
    """One diagonalization for series that are alike. After it, each lam is a sum."""

    def __init__(self, batch: Batch) -> None:
        plan, weights = batch.plan, batch.counted[0] * batch.W[0]
        spectrum = plan.spectrum
        if spectrum is None or spectrum.key != weights.tobytes():
            spectrum = plan.spectrum = _Spectrum(plan, weights)
        self._batch, self._spectrum = batch, spectrum
        rest = batch.Y[:, spectrum.kept] * spectrum.roots
        self._fixed = rest @ spectrum.fixed
        rest -= self._fixed @ spectrum.fixed.T
        self._components = rest @ spectrum.left
        rest -= self._components @ spectrum.left.T
        self._signal, self._least_rss = self._components**2, np.einsum("ij,ij->i", rest, rest)

    def measure(self, series: Indices, log_lams: Floats, criterion: str) -> Floats:
        """Take all the series at each of the few distinct lam, in one product."""
        distinct, which = np.unique(log_lams, return_inverse=True)
        lams, squares = np.exp(distinct), self._spectrum.values[:, None] ** 2
        shrunk = lams / (squares + lams)
        edf = self._batch.plan.n_fixed + (squares / (squares + lams)).sum(axis=0)
        if criterion in ("gcv", "aicc"):
            shrunk, complexity = shrunk**2, edf
        else:
            squares = self._spectrum.ml_squares[:, None] if criterion == "ml" else squares
            complexity = np.log1p(squares / lams).sum(axis=0)
        misfit = (self._signal @ shrunk)[series, which] + self._least_rss[series]
        return np.array([misfit, complexity[which], edf[which]])

    def solve(self, log_lams: Floats, out: Outputs) -> None:
        """Fit all the series."""
        spectrum, basis = self._spectrum, self._batch.plan.basis
        shares = spectrum.values / (spectrum.values**2 + np.exp(log_lams)[:, None])
        own = (
            spectrum.fixed_root @ self._fixed.T
            + spectrum.random_root @ (shares * self._components).T
        )
        _write(self._batch, basis.expand(own).T, out)


def can_diagonalize(batch: Batch) -> bool:
    """Tell whether the series are alike, and their spline small enough."""
    size = batch.plan.basis.size
    return batch.is_alike and size <= _MOST_COLUMNS and size * batch.Y.shape[1] <= _MOST_ENTRIES


class OneByOne:
    """PenalizedSpline's own solvers, for what the other two cannot do."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._fits = batch, dict[int, Fit]()

    def measure(self, series: Indices, log_lams: Floats, criterion: str) -> Floats:
        """Ask each series' solver."""
        found = np.full((3, len(series)), np.nan)
        for j in np.unique(series).tolist():
            with contextlib.suppress(ValueError):
                if j not in self._fits:
                    self._fits[j] = self.fit(j, None)
                found[:, series == j] = self._fits[j].solver.measure(
                    log_lams[series == j, None], criterion
                )[:3]
        return found

    def fit(self, j: int, lam: float | None) -> Fit:
        """Fit one series. A ValueError says that its data does not determine the curve."""
        return self._batch.plan.fit_one(self._batch.Y[j], self._batch.weights[j], lam)

    def solve(self, log_lams: Floats, out: Outputs) -> None:
        """Fit all the series."""
        coef = np.full((len(log_lams), self._batch.plan.basis.width), np.nan)
        for j, lam in enumerate(np.exp(log_lams).tolist()):
            with contextlib.suppress(ValueError):
                fit = self.fit(j, lam)
                coef[j] = fit.model.expand(fit.solution.coef) + fit.level
        _write(self._batch, coef, out)


def _write(batch: Batch, coef: Floats, out: Outputs) -> None:
    out.fitted[:] = (batch.plan.rows(batch.plan.x) @ coef.T).T
    out.rss[:] = batch.squares(batch.Y - out.fitted)
    if out.coef is not None:
        out.coef[:] = coef


def measurer(batch: Batch, criterion: str, is_repeated: bool) -> Measurer:
    """Return the quickest solver that knows the criterion, for one lam each or for many."""
    can_sweep = batch.plan.chain is not None and criterion != "ml"
    pays = is_repeated and 4 * len(batch.Y) > batch.plan.basis.size
    if can_diagonalize(batch) and (pays or not can_sweep):
        return Diagonal(batch)
    return Swept(batch) if can_sweep else OneByOne(batch)


def solve(batch: Batch, log_lams: Floats, out: Outputs) -> None:
    """Fit each series with the quickest solver that is accurate at its lam. NaN stays NaN."""
    plan, relative = batch.plan, log_lams - batch.log_weight
    quick: type[Swept | Diagonal] = Swept
    is_quick = relative >= least_swept(plan)
    if plan.chain is None and can_diagonalize(batch):
        quick, is_quick = Diagonal, relative >= plan.log_range[0] + MARGIN / 2
    if is_quick.all():
        quick(batch).solve(log_lams, out)
        return
    for array in (own for own in out if own is not None):
        array[:] = np.nan
    for solver, chosen in ((quick, is_quick), (OneByOne, ~is_quick & ~np.isnan(log_lams))):
        if chosen.any():
            part = Outputs(*(None if own is None else own[chosen] for own in out))  # type: ignore[arg-type]
            solver(batch.take(chosen)).solve(log_lams[chosen], part)
            for whole, own in zip(out, part, strict=True):
                if whole is not None:
                    whole[chosen] = own
