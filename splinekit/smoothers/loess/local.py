"""Local polynomial fits at a set of targets."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from splinekit._core.limits import allocate
from splinekit._core.threads import for_blocks, rows_per_block
from splinekit._core.types import Floats, Indices, Mask, Matrix
from splinekit._kernels import influence
from splinekit._kernels.localfit import LocalModel
from splinekit.bases.packed import index_type
from splinekit.smoothers.loess.points import Points


@functools.lru_cache(maxsize=64)
def polynomial_terms(p: int, degree: int, drop_square: tuple[int, ...]) -> Indices:
    """Return the two axes that each term multiplies, with p for "none"."""
    terms = [(p, p)] + [(j, p) for j in range(p * (degree > 0))]
    if degree == 2:
        pairs = itertools.combinations_with_replacement(range(p), 2)
        terms += [(a, b) for a, b in pairs if a != b or a not in drop_square]
    table = np.array(terms, np.intp)
    table.flags.writeable = False
    return table


@dataclass
class LocalFits:
    """The value and leading coefficients at each target, and the recipes for their rows."""

    points: Points
    model: LocalModel
    targets: Floats
    estimates: Floats
    recipes: Floats

    @property
    def seen(self) -> Mask:
        """Which of the estimates the points could see. The others are 0 whatever y is."""
        return np.count_nonzero(self.recipes[:, 2:].reshape(*self.estimates.shape, -1), axis=2) > 0

    def banded(self) -> Matrix:
        """Return R, for which estimates.ravel() = R y, as a sparse matrix. For one predictor."""
        x, at, width = self.points.coords[0], self.targets[:, 0], self.estimates.shape[1]
        reach = (self.recipes[:, 0] * (1 + 1e-6) + 2e-150) / self.points.inverse_scale[0]
        starts = np.searchsorted(x, np.nextafter(at - reach, -np.inf))
        counts = np.searchsorted(x, np.nextafter(at + reach, np.inf), "right") - starts
        lengths = np.repeat(counts, width)
        ends = np.append(0, lengths.cumsum())
        entries = allocate((int(ends[-1]),), "Use a larger bucket.")
        influence.runs(self.model, self.targets, self.recipes, width, starts, counts, entries)
        index = index_type(max(ends[-1], len(x)))
        columns = np.repeat((np.repeat(starts, width) - ends[:-1]).astype(index), lengths)
        columns += np.arange(len(columns), dtype=index)
        return sparse.csr_array((entries, columns, ends.astype(index)), (len(lengths), len(x)))

    def blocks(self, size: int) -> Iterator[tuple[slice, Indices, Floats]]:
        """Yield R, for which estimates.ravel() = R y, as (columns, rows, dense entries)."""
        width = self.estimates.shape[1]
        for run, active in self.points.blocks(self.targets, self.recipes[:, 0], size):
            entries = np.empty((len(active), width, run.stop - run.start))
            influence.entries(
                self.model, self.targets[active], self.recipes[active], run.start, entries
            )
            rows = (active[:, None] * width + np.arange(width)).reshape(-1)
            yield run, rows, entries.reshape(len(rows), run.stop - run.start)


class LocalFitter:
    """Fits polynomials with the given `terms` to the `count` nearest points."""

    def __init__(
        self, points: Points, terms: Indices, count: int, stretch: float, weight: Floats
    ) -> None:
        self.points, self.count, self.n_terms = points, count, len(terms)
        neighbours = points.neighbours(count, stretch)
        self.model = LocalModel(neighbours, points.y, weight, points.prior, terms)

    def fit(self, targets: Floats, width: int) -> LocalFits:
        """Estimate the first `width` coefficients at each target."""
        n, p = len(targets), self.points.p
        recipes = allocate((n, 2 + width * self.n_terms), "Use a larger span or bucket.")
        estimates = np.empty((n, width))
        # In units of about a nanosecond; a block takes a few tenths of a millisecond.
        cost = (self.count + 200) * (1 if p == 1 else 8 if p == 2 else 10 + self.n_terms**2 // 4)
        for_blocks(
            lambda b: self.model.fit(targets[b], estimates[b], recipes[b]),
            n,
            rows_per_block(cost, 1 << 18),
        )
        return LocalFits(self.points, self.model, targets, estimates, recipes)
