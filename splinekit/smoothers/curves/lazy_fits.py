"""The series of a Dask array. Each chunk of whole series is fitted as an array in memory is."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np

from splinekit._core.types import Data, Floats
from splinekit.smoothers.curves import search
from splinekit.smoothers.curves.arguments import checked_lams, checked_weights, mean_weight
from splinekit.smoothers.curves.fits import Arrays, Fits, Task


class LazyFits:
    """Has what `Fits` has, as Dask arrays."""

    def __init__(self, task: Task, Y: Data, weights: Data, lam: Data, is_shared: bool) -> None:
        Y, axis = da.asarray(Y), task.axis
        if Y.numblocks[axis] > 1:
            others = "auto" if not np.isnan(Y.shape).any() else None
            Y = Y.rechunk({j: -1 if j == axis else others for j in range(Y.ndim)})
        self.task, self._chunks = task, Y.chunks
        if weights.ndim == 1:
            weights = da.asarray(weights).rechunk(-1)[
                tuple(slice(None) if j == axis else None for j in range(Y.ndim))
            ]
        weights = _like(weights, Y)
        if is_shared:
            lam = da.from_delayed(_shared_lam(task, Y, weights), (), float)
        if lam is not None:
            lam = da.asarray(lam)
            lam = _like(da.expand_dims(lam[(None,) * (Y.ndim - 1 - lam.ndim)], axis), Y)
        meta, single = np.empty((0,) * Y.ndim, object), tuple((1,) * n for n in Y.numblocks)
        self._fits = da.map_blocks(
            functools.partial(_fit, task), Y, weights, lam, chunks=single, meta=meta
        )

    def _get(self, getter: Callable[[Fits], Any], length: int | None) -> Data:
        """Gather something that has `length` numbers for each series, or with None one."""
        axis, work = self.task.axis, functools.partial(_apply, getter)
        chunks = (*self._chunks[:axis], (length or 1,), *self._chunks[axis + 1 :])
        whole = self._fits.map_blocks(work, axis, chunks=chunks, meta=np.empty((0,) * len(chunks)))
        return whole if length else whole[(slice(None),) * axis + (0,)]

    def __getattr__(self, name: str) -> Data:
        if name not in ("fitted", "coef", "raw", "lam", "edf", "scale"):
            raise AttributeError(name)
        plan = self.task.plan
        lengths = {"fitted": len(plan.x), "coef": plan.basis.size, "raw": plan.basis.width}
        return self._get(operator.attrgetter(name), lengths.get(name))

    def predict(self, x: Floats, derivative: int) -> Data:
        """Return a derivative of the curves."""
        return self._get(operator.methodcaller("predict", x.copy(), derivative), len(x))

    def std(self, x: Floats, derivative: int) -> Data:
        """Return the standard errors of that."""
        return self._get(operator.methodcaller("std", x.copy(), derivative), len(x))


def _like(values: Data, Y: Data) -> Data:
    """Give an array Y's dimensions, and its chunks wherever it is not broadcast."""
    values = da.asarray(values)
    values = values[(None,) * (Y.ndim - values.ndim)]
    return values.rechunk(
        [own if size > 1 else -1 for size, own in zip(values.shape, Y.chunks, strict=True)]
    )


def _weights_of(task: Task, weights: Any) -> Any:
    """Check a chunk of weights, and make it flat if all its series share them."""
    is_common = weights.size == weights.shape[task.axis] == len(task.plan.x)
    return checked_weights(weights.reshape(-1) if is_common else weights)


def _filled(Y: Any) -> Any:
    return np.ma.filled(Y.astype(float), np.nan) if np.ma.isMaskedArray(Y) else np.asarray(Y)


def _fit(task: Task, Y: Any, weights: Any, lam: Any) -> Any:
    lam = None if lam is None else checked_lams(np.squeeze(lam, task.axis))
    held = np.empty((1,) * Y.ndim, object)
    held.flat[0] = Fits(task, _filled(Y), _weights_of(task, weights), lam)
    return held


def _apply(getter: Callable[[Fits], Any], held: Any, axis: int) -> Floats:
    values = np.asarray(getter(held.item()))
    return values if values.ndim == held.ndim else np.expand_dims(values, axis)


def _pooled(task: Task, Y: Any, weights: Any, lattice: Floats) -> Floats:
    return Arrays(task, _filled(Y), _weights_of(task, weights)).pooled(lattice)


def _shared_lam(task: Task, Y: Data, weights: Data) -> Data:
    """Delay the choice of one lam, which takes a pass of its own."""
    delay = functools.partial(dask.delayed, pure=False)
    held, of_weights = delay(task, traverse=False), weights.to_delayed()
    mean = delay(max)([delay(mean_weight)(own) for own in of_weights.ravel()])
    lattice = delay(search.shared_lattice)(held.plan, mean)
    pairs = zip(
        *(own.ravel() for own in np.broadcast_arrays(Y.to_delayed(), of_weights)), strict=True
    )
    totals = delay(sum)([delay(_pooled)(held, *pair, lattice) for pair in pairs])
    return delay(np.array)(delay(search.best_shared_lam)(lattice, totals))
