"""The choice of span."""

import math
from collections.abc import Iterable

import numpy as np

from splinekit._core.notices import FitWarning, warn
from splinekit._core.progress import expect_steps, finish_step
from splinekit._core.types import Floats, Mask
from splinekit.data.observations import Rows
from splinekit.smoothers.loess.copies import without_copies
from splinekit.smoothers.loess.local import polynomial_terms
from splinekit.smoothers.loess.mesh import Mesh
from splinekit.smoothers.loess.options import Options
from splinekit.smoothers.loess.peaks import find_peaks
from splinekit.smoothers.loess.points import Points
from splinekit.smoothers.loess.robustness import bounded, cutoff
from splinekit.smoothers.loess.surface import Surface, rounding_rss

#: Up to these many rows, for 1, 2 or 3, and more predictors, every neighbour count is tried.
_EXHAUSTIVE = (1000, 400, 400, 100)
_GRID_RATIO = 1.45
_GRAIN = 16


def choose_span(
    rows: Rows,
    scale: Floats,
    options: Options,
    criterion: str,
    spans: list[float] | None,
    df: float | None,
) -> tuple[float, Floats]:
    """Return the span, from `spans` or for `df` if given, and the table of those tried."""
    points = Points(rows, scale, _GRAIN)
    search = SpanSearch(points, options, criterion, points.n)
    if df is not None:
        return search.for_df(df), search.table()
    # A row's copy predicts it perfectly, so with copies every criterion would interpolate.
    once = without_copies(points.rows) if len(points.distinct[0]) < points.n else rows
    count = len(once.y)
    if search.fewest + 2 < count < points.n and (spans is None or count * max(spans) >= 1):
        search = SpanSearch(Points(once, scale, _GRAIN), options, criterion, points.n)
        spans = spans and [span for span in spans if count * span >= 1 or points.n * span < 1]
    span = search.choose_robustly(spans) if options.robust_iterations else search.choose(spans)
    return span, search.table()


class SpanSearch:
    """Tries spans on one set of points, and remembers (criterion, edf) for each.

    The spans are meant for a fit to `n_rows` rows: the points, and any copies of them.
    """

    def __init__(self, points: Points, options: Options, criterion: str, n_rows: int) -> None:
        self.points, self.options, self.criterion, self.n_rows = points, options, criterion, n_rows
        self.tried: dict[float, tuple[float, float]] = {}
        self._correlation: dict[float, float] = {}
        self._floor = rounding_rss(points)
        #: The size of weighted residual beyond which a robust search counts all alike.
        self._limit: float | None = None
        #: The points whose residuals count in full all the same.
        self._peaks: Mask = np.zeros(points.n, bool)
        self._mesh: Mesh | None = None
        # With fewer neighbours than this, the local fits interpolate.
        self.fewest = min(
            len(polynomial_terms(points.p, options.degree, options.drop_square)) + 2, points.n
        )
        self.exhaustive = points.n <= _EXHAUSTIVE[min(points.p, 4) - 1]

    def table(self) -> Floats:
        """Return the rows (span, criterion, edf) that were tried."""
        return np.array([(span, *self.tried[span]) for span in sorted(self.tried)])

    def choose(self, spans: list[float] | None) -> float:
        """Return the best of `spans`, or of all."""
        return self.best() if spans is None else self.among(spans)

    def choose_robustly(self, spans: list[float] | None) -> float:
        """Return the best span by the bisquare loss, in which only narrow peaks count in full."""
        limit = self._limit = self._pilot_limit(spans)
        self._floor = 1e-6 * limit**2
        span = self.choose(spans)
        errors = self._errors(self._fit(span))
        peaks = self._peaks = find_peaks(self.points, errors, limit)
        if not peaks.any():
            return span
        first_tries, self.tried = self.tried, {}
        finer = self.choose(spans)
        left = self._errors(self._fit(finer))[peaks]
        if left @ left < errors[peaks] @ errors[peaks] / 2:
            return finer
        self.tried = first_tries  # No span follows them, so they are outliers after all.
        return span

    def among(self, spans: Iterable[float]) -> float:
        """Return the best of `spans`; the largest of those that draw."""
        ordered = sorted(spans, reverse=True)
        expect_steps(sum(span not in self.tried for span in ordered) + 1)
        return min(ordered, key=lambda span: self._try(span)[0])

    def best(self) -> float:
        """Return the span with the best criterion."""
        if self.exhaustive:
            self.among(map(self._span, range(self.fewest, self.points.n + 1)))
        else:
            self._refine(self._scan())
        span = self.among(self.tried)
        if self.tried[span][0] == math.inf:
            warn(
                f"{self.points.n} rows are too few for criterion={self.criterion!r} at any span, "
                "so the largest was used. Pass span to avoid this warning.",
                FitWarning,
            )
        return span

    def for_df(self, df: float) -> float:
        """Return the span whose edf is closest to `df`."""
        low, high = self.fewest, self.points.n
        while high - low > 1 and not self.exhaustive:
            middle = min(max(round(math.sqrt(low * high)), low + 1), high - 1)
            expect_steps((high - low).bit_length())
            low, high = (middle, high) if self._try(self._span(middle))[1] > df else (low, middle)
        self.among(
            map(self._span, range(max(low - 2, self.fewest), min(high + 2, self.points.n) + 1))
        )
        span = min(sorted(self.tried, reverse=True), key=lambda s: abs(self.tried[s][1] - df))
        edfs = [edf for _, edf in self.tried.values()]
        if not min(edfs) - 1 <= df <= max(edfs) + 1:
            raise ValueError(
                f"df={df:g} is out of reach: the nearest edf for this data and degree is "
                f"{self.tried[span][1]:.4g}. Pass a df on the other side of that."
            )
        return span

    def _pilot_limit(self, spans: list[float] | None) -> float:
        """Return the size of weighted residual at which the bisquare loss levels off.

        All spans must be judged on one scale. It comes from a pilot fit: that with the best
        median residual among `spans`, or on a coarse grid.
        """
        points, best, chosen = self.points, math.inf, None
        pilots = sorted(spans or map(self._span, self._grid(2.0)), reverse=True)
        expect_steps(len(pilots) + 1)
        root = np.sqrt(points.prior * points.weight_unit)
        for span in pilots:
            surface = self._fit(span)
            share = surface.totals.edf / points.n
            # With more freedom, robust iterations can fit half of the rows almost exactly.
            if chosen is not None and share > 0.25:
                break
            sizes = np.abs(self._errors(surface))
            limit = cutoff(sizes, points.y * root, surface.robustness) / max(1 - share, 0.5)
            if chosen is None or limit / max(1 - share, 0.5) < best:
                chosen, best = limit, limit / max(1 - share, 0.5)
        assert chosen is not None
        return chosen

    def _span(self, count: int) -> float:
        """Return a span that takes in `count` of the points, and as great a share of the rows."""
        return (math.ceil(count * self.n_rows / self.points.n - 0.499999) + 0.5) / self.n_rows

    def _grid(self, ratio: float) -> list[int]:
        n = self.points.n
        steps = math.ceil(math.log(n / self.fewest) / math.log(ratio))
        return sorted(set(np.geomspace(self.fewest, n, steps + 1).round().astype(int).tolist()))

    def _fit(self, span: float) -> Surface:
        surface = Surface.fit(self.points, self.options, span, self._mesh)
        self._mesh = surface.mesh
        finish_step()
        return surface

    def _errors(self, surface: Surface) -> Floats:
        """Return the weighted residuals."""
        points = self.points
        return (points.y - surface.fitted) * np.sqrt(points.prior * points.weight_unit)

    def _try(self, span: float) -> tuple[float, float]:
        if span not in self.tried:
            points, surface = self.points, self._fit(span)
            edf, rss, adjacent = surface.totals
            if self._limit is not None:
                errors = self._errors(surface)
                errors = np.where(self._peaks, errors, bounded(errors, self._limit))
                rss, adjacent = float(errors @ errors), float(errors[1:] @ errors[:-1])
            usable = points.n - edf > 2  # Nearer to interpolation, GCV is 0 / 0.
            value = surface.criterion(self.criterion, max(rss, self._floor)) if usable else math.inf
            self.tried[span] = value, edf
            self._correlation[span] = adjacent / rss if rss > self._floor else 0.0
        return self.tried[span]

    def _scan(self) -> list[int]:
        """Try a geometric grid of counts, from the largest down for as long as one can win."""
        n, grid = self.points.n, self._grid(_GRID_RATIO)
        expect_steps(len(grid) + 12)
        for j in reversed(range(len(grid))):
            edf = self._try(self._span(grid[j]))[1] * math.sqrt(_GRID_RATIO)  # at least, next time
            # Whatever signal the best fit so far has missed shows as correlation between
            # adjacent residuals, and that bounds the gain in ln(RSS) from finding it. Each
            # further degree of freedom costs either criterion about 0.8 / n.
            best = self.among(self.tried)
            missed = 2 * max(self._correlation[best], 0.0) + 3 / math.sqrt(n)
            if missed < 1 and 0.7 * (edf - self.tried[best][1]) / n > -math.log1p(-missed):
                return grid[j:]
        return grid

    def _refine(self, grid: list[int]) -> None:
        """Close in on the grid's best local minima, then further on the best of those."""
        values = np.array([np.inf, *(self._try(self._span(count))[0] for count in grid), np.inf])
        dips = np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] <= values[2:]))
        # A dip can hardly fall further between grid points than it rises towards them.
        best, *others = sorted(dips, key=lambda j: (values[j + 1], -j))[:3]
        rivals = [
            j for j in others if values[j + 1] <= (values[j : j + 3].max() + values[best + 1]) / 2
        ]
        starts = [grid[j] for j in (best, *rivals)]
        count = self._best_count([self._zoom(start, _GRID_RATIO, 1) for start in starts])
        count = self._zoom(count, math.sqrt(_GRID_RATIO), 3)
        if self.points.n > 10_000:
            return
        # The criterion is jagged at this scale. In one or two dimensions every count is cheap.
        stride = 1 if self.points.p <= 2 else 5
        count = self._best_count(range(count - 25, count + 26, stride))
        self._best_count(range(count - stride + 1, count + stride))

    def _zoom(self, count: int, ratio: float, levels: int) -> int:
        for _ in range(levels):
            ratio = math.sqrt(ratio)
            better = self._best_count([count, math.ceil(count * ratio)])
            count = better if better != count else self._best_count([count, int(count / ratio)])
        return count

    def _best_count(self, counts: Iterable[int]) -> int:
        spans = {
            self._span(c): c for c in (min(max(c, self.fewest), self.points.n) for c in counts)
        }
        return spans[self.among(spans)]
