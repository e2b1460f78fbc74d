"""Rows that are copies of each other, as a join or a bootstrap leaves them."""

import numpy as np

from splinekit._core.inputs import rank_rows
from splinekit._core.types import Floats, Indices
from splinekit.data.observations import Rows


def without_copies(rows: Rows) -> Rows:
    """Return the rows without their copies. Replicates that agree by chance all stay."""
    cells, cell = rank_rows(np.column_stack([rows.X, rows.y]))
    if len(cells) == len(rows.y):
        return rows
    counts = np.bincount(cell)
    weight = None if rows.weight is None else np.bincount(cell, rows.weight) / counts
    site = np.append(0, (cells[1:, :-1] != cells[:-1, :-1]).any(axis=1).cumsum())
    counts //= np.gcd.reduce(counts)  # A table that was repeated whole keeps its own replicates.
    if site[-1] + 1 == len(cells) or _agree_beyond_chance(site, cells[:, -1], counts):
        counts[:] = 1
    return Rows(cells[:, :-1], cells[:, -1], weight).take(np.repeat(np.arange(len(cells)), counts))


def _agree_beyond_chance(site: Indices, y: Floats, counts: Indices) -> bool:
    """Tell whether far more pairs of rows at one x share their y than replicates would.

    Row i stands for counts[i] equal rows at the site[i]-th distinct x. They are sorted by site
    and then by y.
    """
    values, level = np.unique(y, return_inverse=True)
    # Measurements pile up at a floor or a ceiling, such as 0 or a detection limit.
    sizes = counts * ((level > 0) & (level < len(values) - 1)).astype(float)
    equal = sizes @ (sizes - 1) / 2
    step = np.diff(values).min()
    chance = max(_from_near_misses(site, y, sizes, step), _from_next_site(site, level, sizes))
    return bool(equal > 1.5 * chance + 3 and equal - chance > counts.sum() / 10)


def _from_near_misses(site: Indices, y: Floats, sizes: Floats, step: float) -> float:
    """Estimate the chance agreements from the pairs at one x that are one and two steps apart."""
    one = two = 0.0
    for lag in (1, 2):
        pairs = sizes[lag:] * sizes[:-lag] * (site[lag:] == site[:-lag])
        distance = y[lag:] - y[:-lag]
        one += pairs[distance < 1.5 * step].sum()
        two += pairs[(distance >= 1.5 * step) & (distance < 2.5 * step)].sum()
    # A pair can miss on either side. The cube root carries a bell curve on from 2 and 1 to 0.
    return one / 2 * max((one + 1) / (two + 1), 1.0) ** (1 / 3)


def _from_next_site(site: Indices, level: Indices, sizes: Floats) -> float:
    """Estimate the chance agreements from the pairs at adjacent x, which favour the same y."""
    order = np.lexsort([site, level])
    matched = (np.diff(level[order]) == 0) & (np.diff(site[order]) == 1)
    agreeing = (sizes[order][1:] * sizes[order][:-1])[matched].sum()
    totals = np.bincount(site, sizes)
    return float(agreeing / max(totals[1:] @ totals[:-1], 1.0) * (totals @ (totals - 1)) / 2)
