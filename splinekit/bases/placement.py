"""Where knots go: evenly, at quantiles, or as given."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from splinekit._core.inputs import Column, as_bounds, as_finite, check_varies
from splinekit._core.notices import InputWarning, warn
from splinekit._core.options import brief
from splinekit._core.types import Data, Floats, Indices

PLACEMENTS = ("equal", "quantile")
#: One of `PLACEMENTS`, or the quantile level of each knot.
Placement: TypeAlias = Data
_FULL_LISTS = "For a list that includes the ends, use KnotVector.from_sas or KnotVector.from_scipy."


def read_placement(placement: Placement, with_ends: bool = False) -> str | tuple[float, ...]:
    """Check the argument. Levels are sorted, and may be 0 or 1 only if they place the ends too."""
    if isinstance(placement, str) and placement in PLACEMENTS and not with_ends:
        return str(placement)
    if np.iterable(placement) and not isinstance(placement, str | bytes):
        levels = as_finite(placement, "placement")
        is_inside = (levels >= 0) & (levels <= 1) if with_ends else (levels > 0) & (levels < 1)
        if levels.ndim == 1 and is_inside.all() and len(np.unique(levels)) == len(levels):
            return tuple(np.sort(levels).tolist())
    names = "None" if with_ends else "one of 'equal', 'quantile',"
    raise ValueError(
        f"placement must be {names} or a list of distinct quantile levels between 0 and 1, such "
        f"as [0.1, 0.5, 0.9]; got {brief(placement)}."
    )


def domain(column: Column | None, bounds: Data) -> tuple[float, float]:
    """Return the bounds that were given, else the range of the column."""
    if column is None or bounds is not None:
        lower, upper = as_bounds(bounds)
        check_varies(lower, upper, "bounds", "")
        return lower, upper
    check_varies(column.low, column.high, "x", "Pass bounds, or a KnotVector as knots.")
    return column.low, column.high


def equal_vector(bounds: tuple[float, float], n: int, degree: int, spaced: bool) -> Floats:
    """Return the full vector with `n` equally spaced interior knots."""
    lower, upper = bounds
    steps = np.arange(max(n, degree) + 1) * (upper - lower) / (n + 1)
    interior, reach = lower + steps[1 : n + 1], steps[: degree + 1] * spaced
    full = np.concatenate([lower - reach[::-1], interior, upper + reach])
    breaks = full[degree : degree + n + 2]
    if not (breaks[1:] > breaks[:-1]).all():
        raise ValueError(
            f"x runs from {lower!r} to {upper!r}, too narrow a range for float64 to tell {n} "
            "knots apart. Use fewer knots, or subtract a constant from x."
        )
    return full


class Ranked(NamedTuple):
    """Values in ascending order, with their weights if they have any."""

    values: Floats
    weight: Floats | None

    @classmethod
    def of(cls, x: Floats, weight: Floats | None, bounds: tuple[float, float]) -> Ranked:
        """Sort the values that lie within the bounds."""
        kept = (x >= bounds[0]) & (x <= bounds[1])
        values = x[kept]
        if weight is None:
            values.sort()
            return cls(values, None)
        order = np.argsort(values)
        return cls(values[order], weight[kept][order])

    def take(self, rows: slice) -> Ranked:
        """Select a run of values."""
        return Ranked(self.values[rows], None if self.weight is None else self.weight[rows])

    def quantiles(self, numerators: Indices, denominator: int) -> Floats:
        """Return NumPy's default quantiles or, for unequal weights, invert the weighted CDF.

        The levels are exact fractions, so that a quantile on a data value hits it exactly.
        """
        values, weight = self
        if weight is None or len(numerators) == 0 or weight.min() == weight.max():
            below, rest = np.divmod(numerators.astype(np.int64) * (len(values) - 1), denominator)
            return values[below] + rest / denominator * (values[below + (rest > 0)] - values[below])
        return self.at_levels(numerators / denominator)

    def at_levels(self, levels: Floats) -> Floats:
        """Do as `quantiles` does, for levels that are floats."""
        values, weight = self
        if weight is None or len(levels) == 0 or weight.min() == weight.max():
            return np.quantile(values, levels) if len(levels) else levels
        totals = np.cumsum(weight / weight.max())
        # The margin keeps rounding in the sums from stepping past a level that is met exactly.
        return values[np.searchsorted(totals, levels * totals[-1] * (1 - 1e-12))]


def quantile_interior(
    x: Floats,
    bounds: tuple[float, float],
    levels: int | tuple[float, ...],
    quiet: bool,
    weight: Floats | None = None,
) -> Floats:
    """Return the distinct quantiles of the values within the bounds. n stands for j / (n + 1)."""
    inside, n = Ranked.of(x, weight, bounds), levels if isinstance(levels, int) else len(levels)
    if n and len(inside.values) == 0:
        raise ValueError(f"No value of x lies within bounds {bounds}. Widen them.")
    if isinstance(levels, int):
        wanted = inside.quantiles(np.arange(1, n + 1), n + 1)
    else:
        wanted = inside.at_levels(np.array(levels))
    interior = np.unique(wanted[(wanted > bounds[0]) & (wanted < bounds[1])])
    if len(interior) < n and not quiet:
        warn(
            f"Ties in x made {n - len(interior)} of {n} quantile knots duplicates or put them on "
            "a bound, and these were dropped. Ask for fewer knots to avoid this.",
            InputWarning,
        )
    return interior


def given_interior(interior: Floats, bounds: tuple[float, float]) -> Floats:
    """Check the caller's sorted knots against the bounds."""
    lower, upper = bounds
    if (
        (interior <= lower).sum() > 1
        or (interior >= upper).sum() > 1
        or (len(interior) and (interior[0] < lower or interior[-1] > upper))
    ):
        raise ValueError(
            f"knots must be interior knots, between the bounds {lower:g} and {upper:g}, but they "
            f"run from {interior[0]:g} to {interior[-1]:g}. Pass wider bounds. {_FULL_LISTS}"
        )
    inside = interior[(interior > lower) & (interior < upper)]
    if len(inside) < len(interior):
        warn(
            f"knots includes a bound ({lower:g} or {upper:g}), which is not an interior knot and "
            "adds no column. Leave it out to avoid this warning.",
            InputWarning,
        )
    return inside
