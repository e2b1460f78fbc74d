"""One cheap pass that sums a fit's residuals in fine bins, to see what its knots have missed."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splinekit._core.inputs import trimmed_scale
from splinekit._core.progress import expect_steps, finish_step
from splinekit._core.types import Floats
from splinekit._kernels import binning
from splinekit._kernels.intervals import IntervalFinder
from splinekit.bases.kdtree import KDTree
from splinekit.bases.periodic import wrap
from splinekit.data.observations import Rows, Source
from splinekit.fitting.defaults.residual_pattern import ResidualPattern
from splinekit.fitting.predictor import MeanFunction
from splinekit.terms.basis import TermBasis
from splinekit.terms.blocks import Block, run_length
from splinekit.terms.choices import ALL_AXES

#: Up to this many rows, each distinct x has a bin to itself.
_FEW_ROWS = 8192
#: More rows get this many bins, and a window of about `_WINDOW` rows is divided more finely.
_BINS, _WINDOW = 1024, 2048
#: Equal bins give way to quantiles if one of them holds this share of the rows.
_CROWDED = 0.02
_TASK = 1 << 17
#: The most leaves of a tree in which residuals are summed.
_MOST_CELLS = 2048


class View:
    """The order in which one axis of a block sees the rows, and so what it could explain.

    Rows are grouped by the block's level and by its other axes' knot intervals. Within a group they
    go along the axis: by x, or by the leaves of a tree if it has several columns.
    """

    def __init__(self, block: Block, axis: int, source: Source) -> None:
        self._source, axes = source, list(block.basis.axes)
        own, axes = (block.basis, []) if axis == ALL_AXES else (axes.pop(axis), axes)
        sample, box = source.sample().X, source.profile.boxes["X"]
        tree, (low, high) = None, own.period or box[:, own.inputs[0]]
        if len(own.inputs) > 1:
            points, box = (np.ascontiguousarray(part[:, own.inputs]) for part in (sample, box))
            bucket = max(len(points) // _MOST_CELLS, 1)
            tree = KDTree._over(points.copy(), bucket, "edge", box, trimmed_scale(points))
            low, high = 0, len(tree.leaves)
        self._position = _Position(block, own, tuple(axes), tree, float(low), float(high))

    def residuals(self, mean: MeanFunction) -> ResidualPattern:
        """Sum the residuals: in one pass, or two for many rows of a skewed column.

        Row order does not matter.
        """
        source, position = self._source, self._position
        n, is_plain = source.profile.n, not position.has_groups
        if is_plain and position.tree is not None:
            return _gather(
                source, mean, position, _Bins(np.arange(-0.5, position.high, dtype=float))
            )
        if is_plain and n > _FEW_ROWS:
            pattern = _gather(source, mean, position, _equal_bins(position.low, position.high, n))
            if pattern.bins[:, 0].max() < _CROWDED * n and 4 * len(pattern.window) > _WINDOW:
                return pattern
        places = position(source.sample().X)
        pattern = _gather(source, mean, position, _ranked_bins(places))
        return dataclasses.replace(pattern, n_groups=1 if is_plain else len(np.unique(places // 1)))


@dataclass(frozen=True)
class _Position:
    """Gives each row its place in a view. With groups, the whole part is the group's number."""

    block: Block
    axis: TermBasis
    others: tuple[TermBasis, ...]
    tree: KDTree | None
    low: float
    high: float

    @property
    def has_groups(self) -> bool:
        return self.block.group is not None or bool(self.others)

    def __call__(self, table: Floats) -> Floats:
        x = (
            _wrapped(self.axis, table)
            if self.tree is None
            else _leaf_rank(self.tree, table[:, self.axis.inputs])
        )
        if not self.has_groups:
            return x
        group = np.zeros(len(x)) if self.block.group is None else table[:, self.block.group]
        for other in self.others:
            interval = other.breaks.searchsorted(_wrapped(other, table))
            group = group * (len(other.breaks) + 1) + interval
        return group + (x - self.low) / (2 * (self.high - self.low) or 1.0)


class _Bins(NamedTuple):
    """Ascending edges, both ends included. The bins of `window` are joined by `joined` each."""

    edges: Floats
    window: slice | None = None
    joined: int = 1


def _equal_bins(low: float, high: float, n: int) -> _Bins:
    wide = max(_WINDOW * _BINS // n, 1)
    joined, first = _WINDOW // wide, (_BINS - wide) // 2
    inside = first + np.arange(wide * joined) / joined
    steps = np.concatenate([np.arange(first), inside, np.arange(first + wide, _BINS + 1)])
    edges: Floats = low + (high - low) / _BINS * steps.astype(np.float64)
    return _Bins(edges, slice(first, first + len(inside)), joined)


def _ranked_bins(x: Floats) -> _Bins:
    distinct = np.unique(x)
    if len(distinct) <= _FEW_ROWS:
        return _Bins(np.append(distinct, distinct[-1]))
    joined = len(distinct) // _BINS
    wide = max(_WINDOW // joined, 1)
    first = (_BINS - wide) // 2
    start, end = first * joined, (first + wide) * joined
    parts = [distinct[:start:joined], distinct[start:end], distinct[end::joined], distinct[-1:]]
    return _Bins(np.concatenate(parts), slice(first, first + end - start), joined)


def _wrapped(basis: TermBasis, table: Floats) -> Floats:
    x = np.ascontiguousarray(table[:, basis.inputs[0]])
    return x if basis.period is None else wrap(x, basis.period)


def _leaf_rank(tree: KDTree, points: Floats) -> Floats:
    """Number the leaves from left to right, so that cells of one parent stand together."""
    leaves, ranks = tree.leaves, np.zeros(len(tree.left))
    ranks[leaves[np.argsort(tree._start[leaves])]] = np.arange(len(leaves))
    return ranks[tree.find_leaf(points)]


def _gather(
    source: Source, mean: MeanFunction, position: _Position, bins: _Bins
) -> ResidualPattern:
    run = run_length(mean.predictor.blocks, source.profile.n)
    expect_steps(2)
    total = source.total(_Binning(mean, position, bins.edges, run), max(_TASK, run), True)
    finish_step()
    sums = total.bins
    if bins.window is None:
        return ResidualPattern.of(sums, sums[:0], total.squares)
    window = sums[bins.window]
    joined = window.reshape(-1, bins.joined, sums.shape[1]).sum(axis=1)
    whole = np.vstack([sums[: bins.window.start], joined, sums[bins.window.stop :]])
    return ResidualPattern.of(whole, window, total.squares)


@dataclass
class _BinSums:
    bins: Floats
    squares: float

    def __add__(self, other: "_BinSums") -> "_BinSums":
        return _BinSums(self.bins + other.bins, self.squares + other.squares)


class _Binning:
    """Sums the Pearson residuals of some rows. It can be sent to workers."""

    def __init__(self, mean: MeanFunction, position: _Position, edges: Floats, run: int) -> None:
        self._mean, self._position, self._edges, self._run = mean, position, edges, run
        upper = max(edges[-1], np.nextafter(edges[0], np.inf))
        self._finder = IntervalFinder(edges[1:-1], edges[0], upper)

    def __reduce__(self) -> tuple[type["_Binning"], tuple[object, ...]]:
        return _Binning, (self._mean, self._position, self._edges, self._run)

    def __call__(self, rows: Rows) -> _BinSums:
        family, sums = self._mean.predictor.family, np.zeros((len(self._edges) - 1, 4))
        residuals = np.empty(len(rows.y))
        for start in range(0, len(rows.y), self._run):
            run = slice(start, start + self._run)
            self._mean(rows.take(run), residuals[run])
        if family.distribution.is_normal:
            np.subtract(rows.y, residuals, out=residuals)
        else:
            spread = np.sqrt(np.maximum(family.variance(residuals), 1e-300))
            residuals = (rows.y - residuals) / spread
        weight = None if rows.weight is None else np.ascontiguousarray(rows.weight)
        x, block = self._position(rows.X), self._position.block
        if block.multiplier is not None:  # The term sees r / m, with the weight m^2.
            multiplier = rows.X[:, block.multiplier] - block.origin
            residuals /= np.where(multiplier == 0, np.inf, multiplier)
            weight = multiplier**2 if weight is None else weight * multiplier**2
        return _BinSums(sums, binning.add_residuals(self._finder, x, weight, residuals, sums))
