"""Fits with correlated errors. The solvers get the sums of whitened rows, and know no more.

For a link of correlation a, the whitened row is (u - a v) / sqrt(1 - a^2), where v is the row
before u. Its square is uu' + (a^2 (uu' + vv') - a (uv' + vu')) / (1 - a^2). So the links of the
usual length are summed once, whatever rho, and only the others are read again for each.
"""

import contextlib
import dataclasses
import functools
import math

import numpy as np
from scipy.optimize import minimize_scalar

from splinekit._core.threads import sum_blocks
from splinekit._core.types import Floats, Indices, Mask
from splinekit.data.correlation import Series
from splinekit.fitting.fitter import Correlation, Fit, Fitter
from splinekit.fitting.passes import Sums
from splinekit.fitting.solvers.protocol import UnidentifiedError
from splinekit.terms.blocks import run_length, uses_blas
from splinekit.terms.cross_products import CrossProducts, count_entries
from splinekit.terms.pieces import Piece

#: ln(-ln rho), from next to no correlation up to `MOST_RHO`. Beyond that, sums would cancel.
_GRID = np.array([3.0, 1.2, 0.2, -0.6, -1.4, -2.4, -3.8, -6.0, -9.2])
MOST_RHO = math.exp(-math.exp(_GRID[-1]))


def fit_correlated(fitter: Fitter, series: Series) -> Fit:
    """Fit a normal response, and choose rho by the criterion unless it is given."""
    independent = fitter.fit_linear()
    whitened, family = _WhitenedSums(fitter, series, independent), independent.family

    def fit_at(rho: float) -> Fit:
        fit = fitter.choose(family, whitened.at(rho), independent.solution.coef)
        fixed = fit.solver.log_det_fixed - independent.solver.log_det_fixed
        correlation = Correlation(rho, series.log_det(rho), fixed, series.rho is None)
        return dataclasses.replace(
            fit, tried=_with_determinants(fit.tried, correlation, fitter), correlation=correlation
        )

    if series.rho is not None:
        return fit_at(series.rho)
    best = fit_at(0.0)
    least = _value(best, fitter)

    def value_at(log_rate: float) -> float:
        nonlocal best, least
        with contextlib.suppress(UnidentifiedError):
            fit = fit_at(math.exp(-math.exp(log_rate)))
            if (value := _value(fit, fitter)) < least:
                best, least = fit, value
            return value
        return math.inf

    # A rough curve with a small rho and a smooth one with a large rho may both be optima.
    values = np.array([value_at(log_rate) for log_rate in _GRID.tolist()])
    padded = np.concatenate([[np.inf], values, [np.inf]])
    for j in np.flatnonzero((values < padded[:-2]) & (values <= padded[2:])).tolist():
        bounds = _GRID[min(j + 1, len(_GRID) - 1)], _GRID[max(j - 1, 0)]
        with np.errstate(invalid="ignore"):
            minimize_scalar(value_at, bounds=bounds, method="bounded", options={"xatol": 1e-5})
    return best


def _determinants(correlation: Correlation, fitter: Fitter) -> float:
    """Return what the correlation adds to a criterion, in the units of `Criterion.evaluate`."""
    name = fitter.settings.criterion
    if name in ("gcv", "aicc"):
        return correlation.log_det / fitter.n
    return correlation.log_det + correlation.log_det_fixed * (name == "reml")


def _with_determinants(tried: Floats, correlation: Correlation, fitter: Fitter) -> Floats:
    tried, added = tried.copy(), _determinants(correlation, fitter)
    if fitter.settings.criterion == "gcv":
        tried[:, -2] *= math.exp(added)
    else:
        tried[:, -2] += added
    return tried


def _value(fit: Fit, fitter: Fitter) -> float:
    """Return the criterion at the fit's own lam. It has a limit even where one is 0."""
    assert fit.correlation is not None
    criterion = fitter.criterion(fit.solver, fitter.rounding_floor(fit.sums))
    value = criterion.weigh(fit.solver.measure(fit.log_lams[None], criterion.name)).value
    return float(value[0]) + _determinants(fit.correlation, fitter)


class _WhitenedSums:
    """Gives the sums of the whitened rows about a `pilot`, for any rho."""

    def __init__(self, fitter: Fitter, series: Series, pilot: Fit) -> None:
        self._series, self._blocks, rows = series, fitter.model.blocks, fitter.source.sample()
        self._table, self._residuals = rows.X, pilot.residuals(rows)
        self._pilot = rows.y - self._residuals - fitter.level
        self._pilot -= 0.0 if rows.offset is None else rows.offset
        self._roots = rows.root_weights()
        self._joined = series.joined(rows.X, [block.group for block in self._blocks])
        self._is_usual = is_usual = series.gaps == 1
        self._independent = self._squares(np.ones(fitter.n))
        self._own = self._squares(self._by_row(is_usual, is_usual * 1.0))
        self._cross = self._neighbours(is_usual, is_usual * 1.0)

    def at(self, rho: float) -> Sums:
        """Return the sums."""
        cross = rho / (1 - rho**2)
        sums = self._independent + self._own.times(rho * cross) + self._cross.times(-cross)
        if rho > 0 and not self._is_usual.all():
            linked, others = self._series.correlations(rho), ~self._is_usual
            crosses = linked / (1 - linked**2)
            sums += self._squares(self._by_row(others, linked * crosses))
            sums += self._neighbours(others, -crosses)
        return sums

    def _by_row(self, links: Mask, values: Floats) -> Floats:
        """Give both rows of each of some links its value."""
        totals = np.zeros(len(self._roots))
        totals[self._series.current[links]] = values[links]
        totals[self._series.previous[links]] += values[links]
        return totals

    def _squares(self, factors: Floats) -> Sums:
        rows = np.flatnonzero(factors)
        return self._total(rows, None, factors[rows])

    def _neighbours(self, links: Mask, factors: Floats) -> Sums:
        return self._total(
            self._series.current[links], self._series.previous[links], factors[links]
        )

    def _total(self, first: Indices, second: Indices | None, factors: Floats) -> Sums:
        """Sum factor uu' over the weighted rows u; or with `second` rows v, factor (uv' + vu')."""
        work = functools.partial(self._sums_of, first, second, factors)
        if len(first) == 0:
            return Sums(CrossProducts.zeros_between_rows(self._blocks, self._joined))
        size = max(run_length(self._blocks, len(first)), count_entries(self._blocks) // 16)
        return sum_blocks(work, len(first), size, threads=not uses_blas(self._blocks))

    def _sums_of(self, first: Indices, second: Indices | None, factors: Floats, run: slice) -> Sums:
        sums = Sums(CrossProducts.zeros_between_rows(self._blocks, self._joined))
        ends = [first[run]] if second is None else [first[run], second[run]]
        weight = factors[run] * self._roots[ends[0]] * self._roots[ends[-1]]
        sides = [(rows, *self._pieces(rows)) for rows in ends]
        for (left, pieces, _), (right, others, copies) in zip(sides, sides[::-1], strict=True):
            sums.products.add_between(pieces, others, copies, weight, self._residuals[right])
            sums.squares += float(
                np.einsum("i,i,i", weight, self._residuals[left], self._residuals[right])
            )
            sums.pilot_squares += float(
                np.einsum("i,i,i", weight, self._pilot[left], self._pilot[right])
            )
            sums.weight += float(weight.sum())
        return sums

    def _pieces(self, rows: Indices) -> tuple[list[Piece], list[Piece]]:
        table = self._table[rows]
        copies = [block.copy_rows(table) for block in self._blocks]
        return [b.spread(table, own) for b, own in zip(self._blocks, copies, strict=True)], copies
