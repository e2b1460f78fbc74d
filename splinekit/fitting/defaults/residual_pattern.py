"""What the sums of residuals in neighbouring bins say about a fit.

The tests take their variances from the residuals themselves, so neither overdispersion nor a
spread that changes with x sets them off.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splinekit._core.types import Floats

#: A missed feature is suspected at this many standard errors. More rows make a wrong guess dearer.
_SUSPECT, _SUSPECT_OF_MANY, _MANY_ROWS = 2.0, 4.0, 2000
#: Neighbours are plainly correlated beyond this correlation and this many standard errors.
_PLAIN_CORRELATION, _PLAIN_ERRORS = 0.2, 5.0
_MOST_LABELS = 31


class _Evidence(NamedTuple):
    """How many standard errors the residuals cluster by, within this many bins."""

    errors: float
    n_bins: float


@dataclass(frozen=True)
class ResidualPattern:
    """Pearson residuals r with weights w, as the sums of 1, w, w r and (w r)^2 in ordered bins."""

    #: The bins that hold rows; and, where they are wide, finer ones over a part of the range.
    bins: Floats
    window: Floats
    #: The sum of w r^2.
    squares: float
    #: The number of groups, such as levels, that follow each other in the bins.
    n_groups: int = 1

    @classmethod
    def of(cls, bins: Floats, window: Floats, squares: float) -> "ResidualPattern":
        """Leave out the empty bins."""
        return cls(bins[bins[:, 1] > 0], window[window[:, 1] > 0], squares)

    def missed_bins(self, edf: float) -> int:
        """Return the number of bins that best shows what the fit has missed; 0 for nothing.

        A smooth needs about that many knot intervals to see it. `edf` is the smooth's own.
        """
        n = self.bins[:, 0].sum()
        found = _clustering(self.bins, edf, 1.0)
        if len(self.window):
            share = self.window[:, 0].sum() / n
            found += _clustering(self.window, edf * share, share)
        best = max(found, default=_Evidence(0.0, 0.0))
        is_suspect = best.errors > (_SUSPECT if n <= _MANY_ROWS else _SUSPECT_OF_MANY)
        return math.ceil(best.n_bins / self.n_groups) if is_suspect else 0

    def plain_correlation(self) -> float | None:
        """Return the correlation of neighbouring residuals, if it is plainly positive."""
        return plain(*self._neighbours())

    def correlation_of_ties(self) -> float | None:
        """Return the correlation within bins, if it is plain and their neighbours have none.

        No curve gives that. With few bins each may well have an effect of its own, as months do.
        """
        count, _, total, squares = self._finest.T
        has_ties = len(count) > _MOST_LABELS and count.max() > 1
        if not (has_ties and self._neighbours()[1] < _SUSPECT):
            return None
        with np.errstate(all="ignore"):
            products = (total**2 - squares) / squares.max()
            pairs = (count - 1) @ squares / squares.max()
            # Without correlation, each product of two rows has the square of their variance.
            spread = np.sqrt(2 * (1 - 1 / count) @ (squares / squares.max()) ** 2)
            return plain(products.sum() / pairs, products.sum() / spread)

    @property
    def _finest(self) -> Floats:
        return self.window if len(self.window) else self.bins

    def _neighbours(self) -> tuple[float, float]:
        """Return the correlation of neighbouring bins, and that in standard errors."""
        with np.errstate(all="ignore"):
            scores = _scores(self._finest)
            scores /= np.abs(scores).max(initial=0.0)
            products = scores[1:] * scores[:-1]
            return products.sum() / (scores @ scores), products.sum() / np.linalg.norm(products)

    def local_dispersion(self) -> float:
        """Estimate the scale from the differences of near rows, which a missed curve spares."""
        scores, n = _scores(self.bins), self.bins[:, 0].sum()
        within, steps = self.squares - scores @ scores, np.diff(scores)
        return float((within + steps @ steps / 2) / (n - 1))


def plain(correlation: float, errors: float) -> float | None:
    """Return a correlation of this many standard errors, if it is plainly positive."""
    is_plain = correlation > _PLAIN_CORRELATION and errors > _PLAIN_ERRORS
    return float(correlation) if is_plain else None


def _scores(bins: Floats) -> Floats:
    """Return each bin's mean residual, scaled to the variance of one row."""
    return bins[:, 2] / np.sqrt(bins[:, 1])


def _clustering(bins: Floats, edf: float, share: float) -> list[_Evidence]:
    """Test the products of different rows within bins, which are joined in pairs again and again.

    Noise leaves their sum near 0, less what the fit's `edf` has taken. The bins hold this `share`
    of the rows.
    """
    levels = [bins]
    while len(levels[-1]) >= 2 * max(edf, 2):
        levels.append(np.add.reduceat(levels[-1], np.arange(0, len(levels[-1]), 2)))
    sizes = np.array([len(level) for level in levels])
    starts = sizes.cumsum() - sizes
    count, weight, total, squares = np.concatenate(levels).T
    with np.errstate(all="ignore"):
        variances = squares / weight
        unit, paired = variances.max(), 1 - 1 / count
        products, variances = (total**2 / weight - variances) / unit, variances / unit
        terms = [products, variances * paired, 2 * variances**2 * paired]
        product, level_variance, spread = np.add.reduceat(terms, starts, axis=1)
        errors = (product + level_variance * np.minimum(edf / sizes, 1.0)) / np.sqrt(spread)
    pairs = zip(errors.tolist(), sizes.tolist(), strict=True)
    return [_Evidence(value, size / share) for value, size in pairs if math.isfinite(value)]
