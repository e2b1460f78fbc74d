"""Rows that are exact copies, as in a bootstrap resample. Finer knots would interpolate them."""

import numpy as np

from splinekit._core.inputs import rank_rows, spread_sample
from splinekit._core.types import Floats
from splinekit.data.observations import Observations, Rows, Source

#: Fewer rows than this for each distinct one do no harm. Many more are a response without noise.
_FEWEST_COPIES, _MOST_COPIES = 1.05, 6.0
#: About this many neighbouring rows are looked at first.
_GLANCE = 2000


def without_copies(source: Source, column: int) -> Source:
    """Merge tied rows, adding their weights, if no tie shows any spread in y.

    Otherwise, and for more Dask rows than the sample holds, return `source` itself. A glance at
    one `column` of numbers rules most tables out.
    """
    rows, n = source.sample(), source.profile.n
    if len(rows.y) < n or not _has_ties(rows.X[:, column]):
        return source
    places = rank_rows(rows.X if rows.offset is None else np.c_[rows.X, rows.offset])[1]
    holders = np.empty(places.max() + 1, np.intp)
    holders[places] = np.arange(n)
    merged = rows.take(holders)
    if not _FEWEST_COPIES <= n / len(holders) <= _MOST_COPIES or (merged.y[places] != rows.y).any():
        return source
    weight = np.bincount(places, rows.weight).astype(np.float64)
    return Observations(Rows(merged.X, merged.y, weight, merged.offset))


def _has_ties(x: Floats) -> bool:
    """Tell whether the values near the median have a few copies each, without sorting them all."""
    if len(x) > 2 * _GLANCE:
        marks = np.sort(x[spread_sample(len(x), _GLANCE)])
        middle, step = _GLANCE // 2, max(_GLANCE**2 // len(x), 4)
        x = x[(x >= marks[middle - step // 2]) & (x <= marks[middle + step // 2])]
    return 1 < len(x) / len(np.unique(x)) <= 2 * _MOST_COPIES
