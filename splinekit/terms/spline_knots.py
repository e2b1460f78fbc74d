"""Where a spline term's knots go: the simple choice, and its rivals."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.inputs import Column, as_bounds, check_varies, count_distinct, spread_sample
from splinekit._core.options import is_integer
from splinekit._core.types import Floats
from splinekit.bases.conditions import Conditions
from splinekit.bases.knots import (
    KnotVector,
    check_counted,
    degree_or_cubic,
    doubt_column_of_knots,
    resolve_knots,
)
from splinekit.bases.natural import natural_knots
from splinekit.bases.periodic import periodic_knots, wrap
from splinekit.bases.placement import domain
from splinekit.data.frames import Label
from splinekit.terms.choices import FEW_ROWS, VERY_UNEVEN, Ladder, Room, is_uneven
from splinekit.terms.pinned_basis import PinnedBasis
from splinekit.terms.site import Site
from splinekit.terms.spline_basis import SplineBasis
from splinekit.terms.term import Smooth

#: The simple choice for a *minor* spline: a tensor's margin, or a subject's curve.
_FEW_KNOTS = 3
#: A cycle on at most this many values gets a column for each; a minor one on at most 12.
_MOST_PHASES, _MOST_MINOR_PHASES = 31, 12
#: Quantile knots are a rival where x is this uneven. Without other evidence it must be skewed.
_UNEVEN, _SKEWED = 0.15, 0.45
#: With a knot at every x, values within this share of the range may have the same one.
_SHARED_KNOT = 1e-6


class SplineOptions(Smooth):
    """The arguments of a `Spline` that its knots depend on."""

    column: Label
    knots: Any
    degree: Any
    basis: str
    penalty: str | None
    penalty_order: Any
    placement: Any
    bounds: Any
    zero_at: tuple[float, ...] | None
    flat_at: tuple[float, ...] | None

    @property
    def _is_open(self) -> bool:
        """Whether the number of knots is left to the data."""
        return self.knots is None and not isinstance(self.placement, tuple)

    @property
    def _conditions(self) -> Conditions:
        return Conditions(self.zero_at or (), self.flat_at or ())

    @property
    def _penalty(self) -> str:
        return self.penalty or ("derivative" if self.basis == "natural" else "difference")


def place_spline(
    term: SplineOptions,
    site: Site,
    is_minor: bool = False,
    count: int | None = None,
    name: str = "",
) -> SplineBasis:
    """Place a spline. If its knots are open, it gets `count` or the simple choice."""
    x, knots, periodic = site.column(term.column), term.knots, term.basis == "periodic"
    if term.bounds is None and not isinstance(knots, KnotVector):
        name = f"{name or f'column {term.column!r}'} (n_samples={site.n})"
        check_varies(x.low, x.high, name, "A spline needs values that differ, or bounds.")
    if knots is None:
        knots = _simple_count(term, site, Room(), is_minor) if count is None else count
    if isinstance(knots, tuple):
        doubt_column_of_knots(np.shape(knots))
    wants_all = isinstance(knots, str) and knots == "all"
    if isinstance(term.placement, tuple):
        check_counted(knots, "A list in placement")
    if wants_all:
        knots = _distinct_knots(x, site, term)
    resolve, placement = periodic_knots if periodic else resolve_knots, term.placement or "equal"
    vector = resolve(x, knots, term.degree, term.bounds, placement, term._is_open)
    penalty, natural = term._penalty, term.basis == "natural"
    if natural:
        vector = natural_knots(x, vector, None)
    if penalty == "derivative" and term.penalty_order > vector.degree:
        raise ValueError(
            f"penalty_order is {term.penalty_order}, but a spline of degree {vector.degree} "
            "has no such derivative. Lower it, raise degree, or pass penalty='difference'."
        )
    lower, upper = vector.bounds
    at_every_x = wants_all and (periodic or lower <= x.low <= x.high <= upper)
    penalty = "jumps" if term.basis == "truncated_power" else penalty
    column, order = site.index(term.column), int(term.penalty_order)
    basis = SplineBasis(column, vector, periodic, penalty, order, at_every_x, natural)
    return PinnedBasis.of(basis, term._conditions) if term._conditions else basis


def check_order_fits(basis: SplineBasis) -> None:
    """Refuse differences that leave a term nothing to penalize."""
    if basis.penalty == "difference" and not basis.periodic and basis.order >= basis.width:
        raise ValueError(
            f"penalty_order is {basis.order}, which needs more than the spline's {basis.width} "
            "columns. Lower it, or use more knots."
        )


def _simple_count(term: SplineOptions, site: Site, room: Room, is_minor: bool) -> int:
    """Return one knot per four distinct x, but enough for the penalty and for a few phases."""
    x = site.column(term.column).values[:, None]
    count = _FEW_KNOTS
    if not is_minor:
        enough = term.penalty_order - degree_or_cubic(term.degree)
        count = max(count_distinct(x, 4 * room.start) // 4, enough, 1)
    count = max(count, len(term._conditions))
    if term.basis == "periodic" and term.bounds is not None:
        most = _MOST_MINOR_PHASES if is_minor else _MOST_PHASES
        phases = wrap(np.ascontiguousarray(x[:, 0]), as_bounds(term.bounds))[:, None]
        if count_distinct(phases, most + 1) <= min(most, site.n // 2):
            return max(count, _count_to_reach(term, site, np.unique(phases)))
    return count


def _count_to_reach(term: SplineOptions, site: Site, phases: Floats) -> int:
    """Return the fewest knots with which a periodic spline can take any value at each phase."""
    table = np.tile(phases[:, None], len(site.variables))
    for count in range(len(phases) - 1, 2 * len(phases)):
        basis = place_spline(term._with(zero_at=None, flat_at=None), site, count=count)
        columns = (basis.rows(table).csr() @ basis.expansion()).toarray()
        if np.linalg.matrix_rank(columns, 1e-4) == len(phases):
            return count
    return len(phases) - 1


def _distinct_knots(x: Column, site: Site, term: SplineOptions) -> Floats:
    """Return the distinct x between the bounds. Those that are very close share a knot."""
    if len(site.sample) < site.n:
        raise ValueError(
            f"knots='all' needs every x, but only a sample of these {site.n:,} Dask rows is held "
            "in memory. Compute the columns first, or pass a number of knots with "
            "placement='quantile'."
        )
    (lower, upper), values = domain(x, term.bounds), x.values
    if term.basis == "periodic":
        values = wrap(values, (lower, upper))
    values, near = np.sort(values), _SHARED_KNOT * (upper - lower)
    values = values[np.searchsorted(values, lower) : np.searchsorted(values, upper - near)]
    values = np.append(lower, values)
    # A run of close values starts a knot, and another each time that it has gone that far.
    starts = np.diff(values, prepend=-np.inf) >= near
    origins = np.maximum.accumulate(np.where(starts, values, lower))
    cells = np.floor((values - origins) / near)
    return values[1:][starts[1:] | (cells[1:] > cells[:-1])]


def doubts_of_skew(term: SplineOptions, basis: SplineBasis, site: Site) -> Iterator[str]:
    """Doubt equal knots that were asked for, if most rows share one of five or more intervals."""
    knots, is_counted = basis.knots, is_integer(term.knots) and term.placement is None
    is_equal = is_counted or (term.placement == "equal" and not np.iterable(term.knots))
    if not is_equal or isinstance(term.knots, KnotVector) or len(knots.interior) < 4:
        return
    x = site.sample[spread_sample(len(site.sample), 2000), basis.column]
    x = wrap(x, knots.bounds) if basis.periodic else x
    low, high = knots.bounds
    if term.bounds is not None:
        x = x[(x >= low) & (x <= high)]
    intervals = ((x - low) * ((len(knots.interior) + 1) / (high - low))).astype(np.intp)
    share = np.bincount(intervals, minlength=1).max() / max(len(x), 1)
    if share > 0.5:
        yield (
            f"x is skewed: {share:.0%} of the rows fall in one of {len(knots.interior) + 1} equal "
            "knot intervals, where the curve cannot bend. Pass placement='quantile'."
        )


def spline_ladders(
    term: SplineOptions, site: Site, room: Room, is_minor: bool = False
) -> list[Ladder]:
    """Return the ladders of a spline whose knots are open: as placed, and perhaps at quantiles."""
    levels = _Levels(term, site, _simple_count(term, site, room, is_minor), room.most)
    ladders: list[Ladder] = [_SplineLadder(term, levels)]
    if term.placement is None and levels.is_uneven(_UNEVEN):
        ladders.append(_SplineLadder(term._with(placement="quantile"), levels))
    return ladders


class _Levels:
    """The numbers of knots that double a spline's intervals, up to one for each distinct x."""

    def __init__(self, term: SplineOptions, site: Site, first: int, most: int) -> None:
        self.site, self._first, self._most = site, first, most
        self._simple = place_spline(term, site, count=first)
        x = site.sample[:, self._simple.column]
        self._x = (
            wrap(np.ascontiguousarray(x), self._simple.knots.bounds) if self._simple.periodic else x
        )

    @cached
    def _last(self) -> int:
        distinct = len(np.unique(self._x))
        if 2 * distinct > len(self._x):  # Then rows beyond a sample have new values too.
            distinct = distinct * self.site.n // len(self._x)
        return min(distinct - (1 if self._simple.periodic else 2), self._most)

    def is_uneven(self, limit: float) -> bool:
        return is_uneven(self._x, self._simple.knots.bounds, limit)

    def count(self, level: int) -> int:
        if level == 0:
            return self._first
        intervals = (self._first + 1) << level
        return min(intervals - 1, self._last) if intervals // 2 - 1 < self._last else 0


class _SplineLadder(Ladder):
    """The levels under one placement."""

    def __init__(self, term: SplineOptions, levels: _Levels) -> None:
        self._term, self._levels = term, levels

    @property
    def is_promising(self) -> bool:
        return self._levels.site.n <= FEW_ROWS or self._levels.is_uneven(_SKEWED)

    @property
    def tames(self) -> bool:
        return self._term.placement == "quantile" and self._levels.is_uneven(VERY_UNEVEN)

    def count(self, level: int) -> int:
        return self._levels.count(level)

    def apply(self, term: SplineOptions, level: int) -> SplineOptions:
        knots: Any = self.count(level)
        if self._term.placement == "quantile":  # Ties, which nobody asked about, go silently.
            knots = place_spline(self._term, self._levels.site, count=knots).knots
        return term._with(knots=knots, placement=self._term.placement)
