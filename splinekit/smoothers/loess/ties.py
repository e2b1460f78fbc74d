"""Values of a predictor that tie but for rounding."""

import math
from typing import NamedTuple

import numpy as np

from splinekit._core.types import Floats, Indices
from splinekit._kernels.neighbours import gap_leap

#: Values are one level if they differ by less than this share of the least step between levels.
_BLUR = 1e-5
_BLUR_BITS = -math.log2(_BLUR)


class Levels(NamedTuple):
    """The ranges of one predictor that each stand for a single value."""

    column: int
    low: Floats
    high: Floats
    value: Floats


def find_levels(X: Floats, y: Floats, ordered: list[Floats]) -> list[Levels]:
    """Find the predictors whose ties are blurred. `ordered` has each column of `X`, sorted."""
    found = []
    for column, values in enumerate(ordered):
        # Blur shows as a leap in the sizes of the gaps, from those within levels to those between.
        if gap_leap(values) + 1 >= _BLUR_BITS and (levels := _levels(column, values, X, y)):
            found.append(levels)
    return found


def snap(X: Floats, blurred: list[Levels]) -> Floats:
    """Return `X` with each value that is within a level replaced by that level."""
    if not blurred:
        return X
    snapped = X.copy()
    for column, low, high, value in blurred:
        x = snapped[:, column]
        level = np.searchsorted(low[1:], x, "right")
        within = (low[level] <= x) & (x <= high[level])
        x[within] = value[level[within]]
    return snapped


def _levels(column: int, ordered: Floats, X: Floats, y: Floats) -> Levels | None:
    gaps = np.diff(ordered)
    sizes = np.sort(gaps[gaps > 0])
    leaps = np.flatnonzero(sizes[:-1] < _BLUR * sizes[1:])
    for step in sizes[leaps + 1][::-1]:
        first = np.append(0, np.flatnonzero(gaps >= step) + 1)
        last = np.append(first[1:], len(ordered)) - 1
        low, high = ordered[first], ordered[last]
        widths = high - low
        widest = widths.max()
        # One narrow group of values is simply the data seen from a far point, unless it is as
        # narrow as rounding.
        rounding = (widths <= 1e-15 * np.maximum(np.abs(high), step)).all()
        blurred = widest < _BLUR * step and (np.count_nonzero(widths) > 1 or rounding)
        if blurred and not _follows(X[:, column], y, first, gaps, step):
            value = _roundest(ordered[(first + last) // 2], widest, step)
            return Levels(column, low - widest, high + widest, value)
    return None


def _roundest(values: Floats, slack: float, step: float) -> Floats:
    """Return the shortest decimals within `slack` of `values`, so that equal steps stay equal."""
    coarsest = -math.floor(math.log10(step))
    for decimals in range(coarsest, coarsest + 4) if abs(coarsest) < 18 else ():
        rounded = values.round(decimals) + 0.0
        if np.abs(rounded - values).max() <= slack:
            return rounded
    return values


def _follows(x: Floats, y: Floats, first: Indices, gaps: Floats, step: float) -> bool:
    """Tell whether y changes smoothly with x inside the levels, whose spread is then real."""
    y = y[np.argsort(x, kind="stable")]
    counts = np.diff(first, append=len(y))
    within = y - np.repeat(np.add.reduceat(y, first) / counts, counts)
    pairs = (gaps > 0) & (gaps < step)
    before, after = within[:-1][pairs], within[1:][pairs]
    squares = (before @ before + after @ after) / 2
    if squares <= 1e-8 * len(before) * y.var():
        return False
    return bool(before @ after > 4 * squares / math.sqrt(len(before)))
