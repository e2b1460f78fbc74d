"""The search for several smoothing parameters.

Newton's method finds the nearest optimum. Real data has others, and at a large lam the criterion
is so flat that a search which steps there stays. So each lam is then scanned over its range, and
Newton's method starts again from every other dip that might be better.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from splinekit._core.types import Floats, Mask
from splinekit.fitting.smoothness.criteria import Criterion, Weighing
from splinekit.fitting.smoothness.newton import newton_step
from splinekit.fitting.smoothness.tuning import Choice
from splinekit.fitting.solvers.cholesky import CholeskySolver
from splinekit.fitting.solvers.protocol import Measures, UnidentifiedError

#: How far in ln(lam) the search passes a penalty's active range. There the fit is its limit.
_MARGIN = 20.0
_SCAN_STEP, _SCAN_MARGIN, _MOST_SCANNED = 1.5, 4.0, 16
_MOST_STEPS, _MOST_CUTS, _MOST_ROUNDS = 200, 12, 10
#: These are in units of -2 ln L: a slope that counts as 0, the least gain that counts, and how
#: far above the best a dip in a scan may lie and still lead somewhere better.
_FLAT, _GAIN, _PROMISING = 1e-7, 1e-4, 8.0
#: Within this many edf of the most that is allowed, the criterion rises by this much times the
#: square of the distance come. Newton's method can follow such a wall, and not a sheer one.
_WALL_WIDTH, _WALL_HEIGHT = 0.3, 30.0
#: With this many columns, steps cost more than the next pass, which changes the criterion anyway.
#: So a step is the last once it promises less than this gain, or this share of the gain so far.
_LARGE, _SMALL_GAIN, _SMALL_SHARE = 100, 1e-2, 0.05
#: A shelf of a scan is followed if the other lam promise this share of its height.
_FOLLOWING = 0.05
#: After this many evaluations, only a dip that is better already is followed.
_BUDGET = 600


class _Point(NamedTuple):
    log_lams: Floats
    value: float
    slope: Floats
    hessian: Floats


@dataclass
class SeveralLams:
    """How the lam of one fit are set. `given` has NaN for those that the criterion chooses."""

    given: Floats
    #: Whether pseudo-likelihood will call again, so that scans can wait until it has settled.
    is_iterated: bool
    #: Where to start the first search, if a similar model has been fitted.
    guess: Floats | None = None
    #: Which lam to scan for other optima; all by default.
    scanned: Mask | None = None
    #: Where the last scans were made, and what they tried.
    _scanned_at: Floats | None = field(default=None, repr=False)
    _scans: Floats | None = field(default=None, repr=False)

    def searched(self) -> Mask:
        """Tell which lam are not given."""
        return np.isnan(self.given)

    def choose(self, criterion: Criterion, last: Floats | None, width: float) -> Choice:
        """Set every lam. The search starts from the `last` choice, and stays within `width`."""
        solver, lams = criterion.solver, self.given.copy()
        assert isinstance(solver, CholeskySolver)
        if criterion.n <= solver.n_fixed:
            raise ValueError(
                f"X has n_samples={criterion.n} usable rows: no more than the terms have "
                "unpenalized columns. Use fewer terms, or select=True, which penalizes smooths "
                "whole."
            )
        search = _Search(criterion, solver, self.given)
        if search.free.any():
            origin = self.guess if last is None else last
            start = None if origin is None else np.log(np.maximum(origin, 1e-300))
            if start is not None and width < np.inf:
                search.confine(start, width)
            first = search.start(start)
            is_costly = self.is_iterated and solver.size > _LARGE
            best = search.descend(first, is_hasty=is_costly)
            if self._is_time_to_scan(search, first, best, last is None):
                # A likelihood's shelves seldom lead anywhere, and each costs a factorization.
                with_shelves = not (is_costly and criterion.name in ("reml", "ml"))
                scanned = search.free if self.scanned is None else self.scanned
                best = search.look_further(best, scanned, with_shelves)
                self._scanned_at = np.clip(best.log_lams, *search.active_range.T)
                self._scans = search.table()
            lams[search.free] = np.exp(best.log_lams[search.free])
        else:
            search.record(search.low)
        tried = search.table() if self._scans is None else self._scans
        return Choice(lams, solver.solve(lams), tried)

    def _is_time_to_scan(
        self, search: "_Search", first: _Point, best: _Point, is_new: bool
    ) -> bool:
        if not self.is_iterated:
            return True
        if is_new or first.value - best.value > 1e-2:
            return False
        here = np.clip(best.log_lams, *search.active_range.T)
        return self._scanned_at is None or bool(np.abs(here - self._scanned_at).max() > 1)


def several_ranges(active_range: Floats, given: Floats) -> Floats:
    """Return the limits of each ln(lam), shape (penalties, 2). They meet for one that is given."""
    fixed = np.log(np.where(given > 0, given, 1.0))  # A lam of 0 has no weights in the solver.
    return np.where(
        np.isnan(given)[:, None], active_range + np.array([-_MARGIN, _MARGIN]), fixed[:, None]
    )


class _Search:
    """One criterion in units of -2 ln L, as a function of ln(lam). It records what is tried."""

    def __init__(self, criterion: Criterion, solver: CholeskySolver, given: Floats) -> None:
        self.criterion, self.solver, self.given = criterion, solver, given
        self.free: Mask = np.isnan(given)
        self.active_range = solver.active_range()
        self._tried: list[tuple[Floats, Floats, Floats]] = []
        self._unit = 1.0 if criterion.name in ("reml", "ml") else float(criterion.n)
        self._may_saturate = solver.size > criterion.most_edf - _WALL_WIDTH
        self._most_edf = max(criterion.most_edf, solver.n_fixed + 1e-6)
        self._wall = max(self._most_edf - _WALL_WIDTH, solver.n_fixed + 1e-6)
        self.low, self.high = several_ranges(self.active_range, given).T

    def confine(self, center: Floats, width: float) -> None:
        ends = np.clip([center - width, center + width], self.low, self.high)
        self.low, self.high = ends

    def table(self) -> Floats:
        """Return the rows (each lam, criterion, edf). The edf is NaN where it was not needed."""
        tried = np.column_stack([np.concatenate(parts) for parts in zip(*self._tried, strict=True)])
        tried[:, :-2] = np.where(self.free, np.exp(tried[:, :-2]), self.given)
        tried[:, -2] = self.criterion.reported(tried[:, -2] / self._unit)
        return tried

    def _weigh(self, log_lams: Floats, found: Floats) -> Weighing:
        """Weigh rows of (misfit, complexity, edf). The value is inf where it is not allowed."""
        misfit, complexity, edf = found.T
        weighed = self.criterion.weigh(Measures(misfit, complexity, edf, misfit, misfit))
        values = np.fmin(self._unit * weighed.value, np.inf)  # NaN is not allowed either.
        if self._may_saturate:
            values += _WALL_HEIGHT * np.fmax(edf - self._wall, 0.0) ** 2
            values[edf > self._most_edf] = np.inf
        self._tried.append((log_lams, values, edf))
        return Weighing(values, *weighed[1:])

    def scan(self, log_lams: Floats, j: int, grid: Floats) -> tuple[Floats, Floats]:
        """Return the settings with one ln(lam) at each of `grid`, and the criterion there."""
        rows = log_lams[None].repeat(len(grid), axis=0)
        rows[:, j] = grid
        found = self.solver.scan(log_lams, j, grid, self.criterion.name, self._may_saturate)
        return rows, self._weigh(rows, found).value

    def record(self, log_lams: Floats) -> float:
        """Return the criterion at one setting."""
        found = self.solver.values(log_lams, self.criterion.name, True)
        return self._weigh(log_lams[None], found[None]).value.item()

    def point(self, log_lams: Floats) -> _Point | None:
        """Return the criterion with its derivatives, or None where it is undefined."""
        try:
            misfit, complexity, edf = self.solver.expand(log_lams, self.criterion.name)
        except UnidentifiedError:
            return None
        weighed = self._weigh(log_lams[None], np.array([[misfit.value, complexity.value, edf]]))
        value, by_misfit, by_complexity, misfit_curvature, by_complexity_twice = [
            part.item() for part in weighed
        ]
        if not value < np.inf:
            return None
        slope = by_misfit * misfit.slope + by_complexity * complexity.slope
        hessian = by_misfit * misfit.hessian + by_complexity * complexity.hessian
        hessian += (by_misfit * misfit.slope)[:, None] * (misfit_curvature * misfit.slope)
        if by_complexity_twice:  # Likelihoods have none, and are in the right units.
            hessian += by_complexity_twice * complexity.slope[:, None] * complexity.slope
            slope, hessian = self._unit * slope, self._unit * hessian
        if (excess := edf - self._wall) > 0:
            own = self.solver.expand(log_lams, "gcv").complexity
            slope += 2 * _WALL_HEIGHT * excess * own.slope
            hessian += 2 * _WALL_HEIGHT * (own.slope[:, None] * own.slope + excess * own.hessian)
        return _Point(log_lams, value, slope, hessian)

    def start(self, guess: Floats | None) -> _Point:
        """Start at the guess or in the middle of each range; smoother if that is undefined."""
        middle = self.active_range.mean(axis=1)
        guess = middle if guess is None else np.where(np.isnan(guess), middle, guess)
        for rise in (0, 2, 4, 8, 16, 32, np.inf):
            if point := self.point(np.clip(guess + rise, self.low, self.high)):
                return point
        self.solver.solve(np.exp(self.high))  # Raises, if it is the fit that is undefined.
        raise ValueError(
            f"criterion={self.criterion.name!r} is undefined for every lam tried: "
            f"{self.criterion.n} rows are too few for it. Use 'reml', or fewer terms."
        )

    def descend(self, point: _Point, known: _Point | None = None, is_hasty: bool = False) -> _Point:
        """Take Newton's steps to the nearest optimum. Give up if they lead to the `known` one."""
        height = point.value
        for _ in range(_MOST_STEPS):
            at, slope, moving = point.log_lams, point.slope, self._moving(point)
            if not moving.any():
                break
            moving |= (at > self.low) & (at < self.high) & (point.hessian.diagonal() > 100 * _FLAT)
            step = newton_step(slope, point.hessian, moving)
            gain = -float(slope @ step)
            if known is not None and self._is_no_better(point, step, gain, known):
                return known
            is_small = gain < max(_SMALL_GAIN, _SMALL_SHARE * (height - point.value))
            if is_hasty and is_small and (last := self._last_step(point, step)):
                return last
            reached = self._along(point, step, gain)
            if reached is None:
                break
            point = reached
        return point

    def _last_step(self, point: _Point, step: Floats) -> _Point | None:
        """Take a step if it does not climb, without finding the derivatives at its end."""
        log_lams = np.clip(point.log_lams + step, self.low, self.high)
        try:
            value = self.record(log_lams)
        except UnidentifiedError:
            return None
        is_lower = value <= point.value + self._rounding(point)
        return point._replace(log_lams=log_lams, value=value) if is_lower else None

    def _rounding(self, point: _Point) -> float:
        return 1e-13 * (abs(point.value) + self.criterion.n)

    def _moving(self, point: _Point) -> Mask:
        """Return which lam have a slope, and room to follow it."""
        at, slope = point.log_lams, point.slope
        return np.where(slope > 0, at > self.low, at < self.high) & (np.abs(slope) > _FLAT)

    def _is_no_better(self, point: _Point, step: Floats, gain: float, known: _Point) -> bool:
        if point.value < known.value:
            return False
        ends = self.active_range[:, 0] - 2, self.active_range[:, 1] + 2
        gap = np.abs(np.clip(point.log_lams + step, *ends) - np.clip(known.log_lams, *ends)).max()
        return bool(gap < 0.3) or (gain < 0.05 and point.value - known.value > 20 * gain)

    def _along(self, point: _Point, step: Floats, gain: float) -> _Point | None:
        """Cut the step to a third until it descends. Near the optimum, rounding hides the gain."""
        rounding = self._rounding(point)
        for _ in range(_MOST_CUTS):
            trial = self.point(np.minimum(np.maximum(point.log_lams + step, self.low), self.high))
            if trial is not None and trial.value < point.value - rounding:
                return trial
            if gain < max(1e-7, rounding):
                moved = step != 0
                is_flatter = (
                    trial and abs(trial.slope[moved]).max() < abs(point.slope[moved]).max() / 2
                )
                return trial if is_flatter else None
            step, gain = step / 3, gain / 3
        return None

    def look_further(self, best: _Point, which: Mask, with_shelves: bool) -> _Point:
        """Return the best optimum that restarts lead to, from scans of `which` lam."""
        scanned, n_idle = np.flatnonzero(self.free & which).tolist(), 0
        for j in scanned * _MOST_ROUNDS:
            before = best
            for start, is_dip in self._starts(best, j, with_shelves):
                point = self.point(start)
                if point is None or not (is_dip or self._others_follow(point, j, best)):
                    continue
                other = self.descend(point, best)
                best = other if other.value < best.value - _GAIN else best
            n_idle = n_idle + 1 if best is before else 0
            if n_idle == len(scanned):
                break
        return best

    def _others_follow(self, point: _Point, j: int, best: _Point) -> bool:
        """Tell whether the other lam, once they are free, change much of what scan j showed."""
        others = self._moving(point)
        others[j] = False
        gain = (
            -float(point.slope @ newton_step(point.slope, point.hessian, others))
            if others.any()
            else 0.0
        )
        return gain > _FOLLOWING * (point.value - best.value)

    def _starts(self, best: _Point, j: int, with_shelves: bool) -> list[tuple[Floats, bool]]:
        """Scan one lam with the others held. Return the starts worth trying, and which are dips."""
        first, last = self.active_range[j].tolist()
        low, high = float(self.low[j]), float(self.high[j])
        first, last = (
            min(max(end, low), high) for end in (first - _SCAN_MARGIN, last + _SCAN_MARGIN)
        )
        count = min(int((last - first) / _SCAN_STEP) + 2, _MOST_SCANNED)
        step, current = (last - first) / (count - 1), float(best.log_lams[j])
        places = sorted({current, last, *(first + k * step for k in range(count - 1))})
        grid, here = np.array(places), places.index(current)
        rows, values = self.scan(best.log_lams, j, grid)
        values[here] = best.value
        padded = np.concatenate([[np.inf], values, [np.inf]])
        is_dip = (values < padded[:-2]) & (values <= padded[2:])
        is_start, is_near = is_dip.copy(), values <= best.value + _PROMISING
        if with_shelves:
            # With the others free to follow, a shelf of the scan may be a dip: try the roughest
            # fit that is still within reach of the best, and the smoothest.
            ends, now = np.flatnonzero(is_near)[[0, -1]], min(current, self.active_range[j, 1] + 2)
            is_start[ends] |= np.abs(grid[ends] - now) > 2.5
        is_start[here] = False
        if len(self._tried) > _BUDGET:
            is_start &= values < best.value - _GAIN
        return [(rows[k], bool(is_dip[k])) for k in np.flatnonzero(is_start & is_near)]
