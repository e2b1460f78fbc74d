"""Where a smooth term's knots go, given the training data."""

from typing import NamedTuple

import numpy as np

from splinekit._core.inputs import Column, check_varies, count_distinct
from splinekit._core.types import Floats
from splinekit.bases.knots import degree_or_cubic, doubt_column_of_knots, resolve_knots
from splinekit.bases.periodic import periodic_knots, wrap
from splinekit.bases.placement import domain
from splinekit.bases.radial import radial_order
from splinekit.bases.radial_knots import place_radial_knots
from splinekit.terms.radial_basis import RadialTermBasis, count_monomials
from splinekit.terms.specs import Radial, Spline
from splinekit.terms.spline_basis import SplineBasis

#: The most knots of a spline that is left to the simple choice.
MOST_SIMPLE_KNOTS = 40
#: The default for a tensor's margins and for subjects.
FEW_KNOTS = 3
#: With a knot at every x, values within this share of the range may have the same one.
_SHARED_KNOT = 1e-6


class Site(NamedTuple):
    """The training table: all `n` usable rows or a sample of them, and the box of them all."""

    sample: Floats
    box: Floats
    n: int

    def column(self, j: int) -> Column:
        """Return one column."""
        return Column(self.sample[:, j], float(self.box[0, j]), float(self.box[1, j]), False)


def simple_count(term: Spline, x: Column, most: int = MOST_SIMPLE_KNOTS) -> int:
    """Return one knot per four distinct x, but enough for the penalty."""
    distinct = count_distinct(x.values[:, None], 4 * most)
    return max(distinct // 4, term.penalty_order - degree_or_cubic(term.degree), 1)


def place_spline(term: Spline, site: Site, column: int, count: int | None = None) -> SplineBasis:
    """Place a spline on a column. If its knots are open, it gets `count` or the simple choice."""
    x, knots, periodic = site.column(column), term.knots, term.basis == "periodic"
    if knots is None:
        knots = simple_count(term, x) if count is None else count
    if isinstance(knots, tuple):
        doubt_column_of_knots(np.shape(knots))
    wants_all = isinstance(knots, str) and knots == "all"
    if wants_all:
        knots = _distinct_knots(x, site, term)
    resolve, placement = periodic_knots if periodic else resolve_knots, term.placement or "equal"
    vector = resolve(x, knots, term.degree, term.bounds, placement, term.knots is None)
    if term.penalty == "derivative" and term.penalty_order > vector.degree:
        raise ValueError(
            f"penalty_order is {term.penalty_order}, but a spline of degree {vector.degree} "
            "has no such derivative. Lower it, or raise degree."
        )
    lower, upper = vector.bounds
    at_every_x = wants_all and (periodic or lower <= x.low <= x.high <= upper)
    penalty = "jumps" if term.basis == "truncated_power" else term.penalty
    return SplineBasis(column, vector, periodic, penalty, int(term.penalty_order), at_every_x)


def _distinct_knots(x: Column, site: Site, term: Spline) -> Floats:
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


def place_radial(term: Radial, site: Site, columns: tuple[int, ...]) -> RadialTermBasis:
    """Place a radial term on these columns."""
    box, p = np.ascontiguousarray(site.box[:, columns]), len(columns)
    count_monomials(p, radial_order(term.order, p))
    for label, (low, high) in zip(term.columns, box.T, strict=True):
        check_varies(low, high, f"column {label!r}", "Leave it out.")
    is_open = term.knots is None and term.bucket is None
    if term.subject is not None and is_open and term.knot_kind == "vertex" and not term.nearest:
        term = term._with(knots=FEW_KNOTS)
    sample = np.ascontiguousarray(site.sample[:, columns])
    placed = place_radial_knots(term._with(scale=bool(term.scale)), sample, box, site.n)
    return RadialTermBasis.whitened(columns, placed, box, term.subject is None)
