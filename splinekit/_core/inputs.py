"""Shape and value checks that every public function shares."""

import math
from typing import NamedTuple

import numpy as np

from splinekit._core.convert import to_floats
from splinekit._core.options import brief
from splinekit._core.types import Data, Floats, Indices

_CACHED = 1 << 16


class Column(NamedTuple):
    """One predictor, with the range of its present values (NaN if there are none).

    `values` may be the caller's own memory: never write to it or keep it.
    """

    values: Floats
    low: float
    high: float
    has_missing: bool


def _extremes(values: Floats) -> tuple[float, float]:
    """Return the least and the greatest value, or NaN. Blocks let both use one read of memory."""
    if len(values) <= 1024:  # These start up faster than a reduction, and stop at a NaN too.
        return values.item(values.argmin()), values.item(values.argmax())
    if len(values) <= _CACHED:
        return float(np.minimum.reduce(values)), float(np.maximum.reduce(values))
    ends = np.array([_extremes(values[j : j + _CACHED]) for j in range(0, len(values), _CACHED)])
    return float(ends.min()), float(ends.max())


def scan(values: Floats, name: str) -> Column:
    """Find the range of `values`, and refuse infinity."""
    low, high = _extremes(values.reshape(-1))
    has_missing = low != low
    if has_missing:
        low, high = float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))
    if math.isinf(low) or math.isinf(high):
        row = np.argwhere(np.isinf(values))[0, 0]
        raise ValueError(
            f"{name} contains infinity (inf) in row {row}. Remove that row, or mark it as "
            "missing with NaN."
        )
    return Column(values, low, high, has_missing)


def as_rows(values: Data, name: str) -> Floats:
    """Read an array of shape (n,) or (n, p) without looking at its values."""
    if values is None:
        raise TypeError(f"{name} is None. Pass an array of numbers or dates.")
    array = np.ascontiguousarray(to_floats(values, name))
    if array.ndim > 2:
        raise ValueError(f"{name} has shape {array.shape}. Reshape your data to (n,) or (n, p).")
    if len(array) == 0:
        raise ValueError(f"{name} has no rows (shape {array.shape}). Pass at least one.")
    if array.size == 0:
        raise ValueError(
            f"{name} has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required."
        )
    return array


def as_vector(values: Data, name: str) -> Floats:
    """Read an array of shape (n,) or (n, 1) without looking at its values."""
    array = as_rows(values, name)
    if array.size != len(array):
        raise ValueError(f"{name} must be one column; got shape {array.shape}. Select one.")
    return array.reshape(-1)


def as_column(values: Data, name: str = "x") -> Column:
    """Read one predictor."""
    return scan(as_vector(values, name), name)


def as_matrix(values: Data, name: str = "X") -> Floats:
    """Read predictors of shape (n,) or (n, p) as a C-ordered (n, p) array that may hold NaN."""
    array = as_rows(values, name)
    return scan(array.reshape(len(array), -1), name).values


def complete_rows(matrix: Floats, name: str) -> Floats:
    """Return the rows without missing values."""
    if not np.isnan(matrix.min()):
        return matrix
    kept = matrix[~np.isnan(matrix).any(axis=1)]
    if len(kept) == 0:
        raise ValueError(
            f"Every row of {name} has a missing value. Pass at least one that has none."
        )
    return kept


def bounding_box(matrix: Floats) -> Floats:
    """Return the lower and upper corner, shape (2, p), of rows without missing values."""
    # NumPy reduces a few long rows many times faster than many short ones.
    n, p = matrix.shape
    if p == 1:
        box = np.empty((2, 1))
        low, high = _extremes(matrix[:, 0])
        box[0, 0], box[1, 0] = low + 0.0, high + 0.0
        return box
    if n >= 1024 and matrix.flags.c_contiguous:
        wide = matrix[: n - n % 256].reshape(-1, 256 * p)
        folded = [wide.min(axis=0).reshape(-1, p), wide.max(axis=0).reshape(-1, p)]
        matrix = np.vstack([*folded, matrix[n - n % 256 :]])
    return np.array([matrix.min(axis=0), matrix.max(axis=0)]) + 0.0


def as_finite(values: Data, name: str) -> Floats:
    """Copy knots, bounds and the like, which cannot be missing."""
    array = np.array(to_floats(values, name), order="C")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has missing or infinite values: {brief(values)}. Remove them.")
    array += 0.0  # -0.0 becomes 0.0
    return array


def as_bounds(bounds: Data, name: str = "bounds") -> tuple[float, float]:
    """Read a pair (lower, upper)."""
    pair = as_finite(bounds, name)
    if pair.size != 2 or not pair.flat[0] < pair.flat[1]:
        raise ValueError(
            f"{name} must be a pair (lower, upper) with lower < upper; got {brief(bounds)}."
        )
    return float(pair.flat[0]), float(pair.flat[1])


def check_varies(low: float, high: float, name: str, remedy: str) -> None:
    """Refuse a predictor that has no range."""
    if low != low:
        raise ValueError(f"Every value of {name} is missing. {remedy}")
    if low == high:
        raise ValueError(
            f"{name} is constant (every value is {low:g}), so it has no range. {remedy}"
        )
    if not 1e-290 < high - low < 1e290:
        raise ValueError(
            f"{name} runs from {low:g} to {high:g}, a range that float64 cannot work with. "
            "Rescale it."
        )


def count_distinct(matrix: Floats, enough: int) -> int:
    """Count distinct rows, but stop at `enough`."""
    seen, start, size = matrix[:0], 0, 2 * enough
    while start < len(matrix) and len(seen) < enough:
        seen = distinct_rows(np.vstack([seen, matrix[start : start + size]]))
        start, size = start + size, max(size, 1 << 16)
    return min(len(seen), enough)


def distinct_rows(matrix: Floats) -> Floats:
    """Return the distinct rows, sorted."""
    return np.unique(matrix)[:, None] if matrix.shape[1] == 1 else rank_rows(matrix)[0]


def rank_rows(matrix: Floats) -> tuple[Floats, Indices]:
    """Return the distinct rows, sorted, and each row's place among them."""
    order = np.lexsort(matrix.T[::-1])
    ordered = matrix[order]
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    places = np.empty_like(order)
    places[order] = is_new.cumsum() - 1
    return ordered[is_new], places


def spread_sample(n: int, size: int) -> Indices:
    """Return at most `size` ascending row numbers, which no cycle in the row order can alias with.

    One row is drawn at random from each of `size` equal runs. The same n gives the same rows.
    """
    if n <= size:
        return np.arange(n, dtype=np.intp)
    edges = np.arange(size + 1, dtype=np.int64) * n // size
    draws = np.random.default_rng(n).random(size)
    return (edges[:-1] + draws * np.diff(edges)).astype(np.intp)


def trimmed_scale(matrix: Floats) -> Floats:
    """Return each column's standard deviation without a tenth of its values at each tail."""
    n, cut = len(matrix), len(matrix) // 10
    scale = np.empty(matrix.shape[1])
    for j, column in enumerate(matrix.T):
        ordered = np.sort(column)
        kept = ordered[cut : n - cut] if ordered[cut] < ordered[n - cut - 1] else ordered
        width = kept[-1] - kept[0]
        scale[j] = ((kept - kept[0]) / width).std(ddof=1) * width if width else 1.0
    return scale


def frozen(array: Floats) -> Floats:
    """Mark an array that this package owns as read-only."""
    array.setflags(write=False)
    return array


def ones(n: int) -> Floats:
    """Return `np.ones(n)` without its start-up time, which shows in small fits."""
    array = np.empty(n)
    array.fill(1.0)
    return array
