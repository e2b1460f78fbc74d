"""Some series of an array, as the rows of a matrix."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splinekit._core.caching import cached
from splinekit._core.convert import as_float64
from splinekit._core.types import Floats, Indices, Mask
from splinekit.smoothers.curves.plan import Plan


class Series:
    """The series along one axis of an array, which is never copied whole."""

    def __init__(self, array: NDArray[Any], axis: int) -> None:
        moved = array if axis == array.ndim - 1 else np.moveaxis(array, axis, -1)
        self.count, self._moved = math.prod(moved.shape[:-1]), moved
        pairs = [pair for pair in zip(moved.shape[:-1], moved.strides, strict=False) if pair[0] > 1]
        is_flat = all(a[1] == b[0] * b[1] for a, b in itertools.pairwise(pairs))
        self._flat = moved.reshape(self.count, moved.shape[-1]) if is_flat else None

    def _places(self, run: slice) -> tuple[Indices, ...]:
        return np.unravel_index(np.arange(run.start, run.stop), self._moved.shape[:-1])

    def take(self, run: slice) -> Floats:
        """Return a run of the series in float64, as a view if that can be."""
        return as_float64(self._moved[self._places(run)] if self._flat is None else self._flat[run])

    def room(self, run: slice) -> Floats:
        """Return a place in which to write a run, which `put` then stores."""
        if self._flat is None:
            return np.empty((run.stop - run.start, self._moved.shape[-1]))
        return self._flat[run]

    def put(self, run: slice, values: Floats) -> None:
        """Store what was written to `room`."""
        if self._flat is None:
            self._moved[self._places(run)] = values


@dataclass
class Batch:
    """Series Y with weights W. A value counts unless it is NaN, or its weight is 0."""

    plan: Plan
    Y: Floats
    #: One row for all the series, or one for each.
    W: Floats
    #: Where Y is NaN; None for nowhere.
    gaps: Mask | None

    @classmethod
    def checked(cls, plan: Plan, Y: Floats, W: Floats) -> "Batch":
        """Refuse values that cannot be fitted."""
        size, gaps = max(Y.max(), -Y.min()), None
        if size != size:
            size, gaps = max(np.fmax.reduce(Y, None), -np.fmin.reduce(Y, None)), np.isnan(Y)
        if size == np.inf:
            raise ValueError("Y contains infinity (inf). Mark those values as gaps, with NaN.")
        _check_size(size)
        return cls(plan, Y, W, gaps)

    def check_small(self, squares: Floats) -> None:
        """Refuse a tiny series among larger ones. Its residual `squares` give it away."""
        if (suspects := squares < 1e-90).any():
            sizes = np.fmax.reduce(np.abs(self.Y[suspects]), axis=1)
            _check_size(float(sizes.min(where=sizes > 0, initial=1.0)))

    def count_interpolated_copies(self, squares: Floats) -> int:
        """Count the series whose ties in x mostly agree in y, and that are left no residuals."""
        order = self.plan.order
        ties = np.flatnonzero(np.diff(self.plan.x[order]) == 0)
        steps = self.Y[:, order[ties]] - self.Y[:, order[ties + 1]]
        has_copies = 2 * (steps == 0).sum(axis=1) > (steps == steps).sum(axis=1)
        own = self.take(np.flatnonzero(has_copies)) if has_copies.any() else None
        if own is None:
            return 0
        variation = own.squares(own.Y - np.fmax.reduce(own.Y, axis=1)[:, None])
        is_varied = np.fmax.reduce(own.Y, axis=1) > np.fmin.reduce(own.Y, axis=1)
        return int(np.count_nonzero(is_varied & (squares[has_copies] < 1e-10 * variation)))

    def take(self, which: Mask | Indices) -> "Batch":
        """Select series."""
        gaps = None if self.gaps is None else self.gaps[which]
        return Batch(self.plan, self.Y[which], self.W[which] if len(self.W) > 1 else self.W, gaps)

    @cached
    def is_alike(self) -> bool:
        """Whether all the series have the same gaps and weights."""
        return all(
            own is None or len(own) == 1 or (own == own[0]).all() for own in (self.gaps, self.W)
        )

    @cached
    def weights(self) -> Floats:
        """W, with a row for each series."""
        return self.W if len(self.W) == len(self.Y) else np.broadcast_to(self.W, self.Y.shape)

    @cached
    def counted(self) -> Mask:
        """Which values count: one row for all the series, if they are alike."""
        rows = slice(1 if self.is_alike else None)
        counted = (self.W[rows] > 0) & (self.plan.x == self.plan.x)
        return counted if self.gaps is None else counted & ~self.gaps[rows]

    def _for_each(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if len(values) == len(self.Y) else values.repeat(len(self.Y))

    @cached
    def n(self) -> Indices:
        """The number of values that count in each series."""
        return self._for_each(
            self.counted.view(np.uint8).sum(axis=1, dtype=np.uint32).astype(np.intp)
        )

    @cached
    def is_determined(self) -> Mask:
        """Whether each series has as many distinct x as the penalty leaves directions free."""
        plan, distinct = self.plan, self.n
        if plan.tie_starts is not None:
            runs = np.logical_or.reduceat(self.counted[:, plan.order], plan.tie_starts, axis=1)
            distinct = self._for_each(runs.sum(axis=1))
        return distinct >= max(plan.n_fixed, 1)

    @cached
    def log_weight(self) -> Floats:
        """The logarithm of each series' mean weight."""
        if len(self.W) == 1 and self.W.min() == self.W.max() > 0:
            return np.full(len(self.Y), math.log(self.W[0, 0]))
        totals = self._for_each((self.counted * self.W[: len(self.counted)]).sum(axis=1))
        return np.log(np.where(totals > 0, totals, 1.0) / np.maximum(self.n, 1))

    def squares(self, values: Floats) -> Floats:
        """Return each series' weighted sum of squares of some values, where they count."""
        values = np.where(self.counted, values, 0.0)
        return np.einsum("ij,ij,ij->i", values, values, self.weights)


def _check_size(size: float) -> None:
    if size > 1e100 or 0 < size < 1e-100:
        raise ValueError(
            f"Y has a series with values of size {size:g}, whose squares float64 cannot sum "
            "safely. Rescale it to between 1e-100 and 1e100."
        )
