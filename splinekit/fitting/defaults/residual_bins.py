"""One cheap pass that sums a fit's residuals in fine bins, to see what its knots have missed."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splinekit._core.progress import expect_steps, finish_step
from splinekit._core.types import Floats
from splinekit._kernels import binning
from splinekit._kernels.intervals import IntervalFinder
from splinekit.bases.kdtree import KDTree
from splinekit.bases.periodic import wrap
from splinekit.data.observations import Rows, Source
from splinekit.fitting.defaults.residual_pattern import ResidualPattern
from splinekit.fitting.fitter import Fit
from splinekit.fitting.predictor import MeanFunction, Predictor
from splinekit.fitting.solvers.covariance import Covariance
from splinekit.terms.blocks import run_length

#: Up to this many rows, each distinct x has a bin to itself.
_FEW_ROWS = 8192
#: More rows get this many bins, and a window of about `_WINDOW` rows is divided more finely.
_BINS, _WINDOW = 1024, 2048
#: Equal bins give way to quantiles if one of them holds this share of the rows.
_CROWDED = 0.02
_TASK = 1 << 17


def mean_of(fit: Fit, n: int) -> MeanFunction:
    """Return the function that gives a fit's mean on its `n` training rows."""
    raw = fit.model.expand(fit.solution.coef)
    unknown = Covariance(np.empty((len(raw), 0)))
    return MeanFunction(Predictor(tuple(fit.model.blocks), fit.family, fit.level, raw, unknown), n)


def residuals_along(
    source: Source, mean: MeanFunction, column: int, period: tuple[float, float] | None = None
) -> ResidualPattern:
    """Sum the residuals along a column of the table, wrapped on `period` if that is given.

    That takes one pass, or two for many rows of a skewed column. Row order does not matter.
    """
    n, position = source.profile.n, functools.partial(_column, column, period)
    if n > _FEW_ROWS:
        low, high = period or source.profile.boxes["X"][:, column]
        pattern = _gather(source, mean, position, _equal_bins(low, high, n))
        if pattern.bins[:, 0].max() < _CROWDED * n and 4 * len(pattern.window) > _WINDOW:
            return pattern
    return _gather(source, mean, position, _ranked_bins(position(source.sample().X)))


def residuals_in_cells(
    source: Source, mean: MeanFunction, columns: tuple[int, ...], tree: KDTree
) -> ResidualPattern:
    """Sum the residuals in the leaves of a tree on these columns, in one pass."""
    position = functools.partial(_leaf_rank, columns, tree)
    return _gather(source, mean, position, _Bins(np.arange(-0.5, len(tree.leaves), dtype=float)))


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


def _column(column: int, period: tuple[float, float] | None, table: Floats) -> Floats:
    x = np.ascontiguousarray(table[:, column])
    return x if period is None else wrap(x, period)


def _leaf_rank(columns: tuple[int, ...], tree: KDTree, table: Floats) -> Floats:
    """Number the leaves from left to right, so that cells of one parent stand together."""
    leaves, ranks = tree.leaves, np.zeros(len(tree.left))
    ranks[leaves[np.argsort(tree._start[leaves])]] = np.arange(len(leaves))
    return ranks[tree.find_leaf(table[:, columns])]


def _gather(
    source: Source, mean: MeanFunction, position: Callable[[Floats], Floats], bins: _Bins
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

    def __init__(
        self, mean: MeanFunction, position: Callable[[Floats], Floats], edges: Floats, run: int
    ) -> None:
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
        if family.name == "gaussian":
            np.subtract(rows.y, residuals, out=residuals)
        else:
            spread = np.sqrt(np.maximum(family.variance(residuals), 1e-300))
            residuals = (rows.y - residuals) / spread
        weight = None if rows.weight is None else np.ascontiguousarray(rows.weight)
        x = self._position(rows.X)
        return _BinSums(sums, binning.add_residuals(self._finder, x, weight, residuals, sums))
