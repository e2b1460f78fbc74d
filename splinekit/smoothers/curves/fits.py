"""All the series of an array in memory: their fits, and what follows from those on request."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splinekit._core.caching import cached
from splinekit._core.inputs import frozen
from splinekit._core.limits import allocate
from splinekit._core.notices import FitWarning, warn
from splinekit._core.threads import for_blocks, rows_per_block, sum_blocks
from splinekit._core.types import Floats
from splinekit.bases.change_of_basis import bspline_to_truncated_power
from splinekit.smoothers.curves import search
from splinekit.smoothers.curves.batch import Batch, Series
from splinekit.smoothers.curves.plan import Plan
from splinekit.smoothers.curves.solvers import OneByOne, Outputs, Swept, measurer, solve
from splinekit.terms.basis import Derivative

#: A thread takes about this many numbers at a time, and no more than this share of them all.
_RUN, _SHARE = 1 << 17, 32
#: At this ln(lam) above the foot of its range, a fit interpolates to rounding.
_INTERPOLATING = -13.0


@dataclass(frozen=True)
class Task:
    """The checked arguments, but for the arrays."""

    plan: Plan
    axis: int
    criterion: str
    df: float | None


class Arrays:
    """Y and its weights, in runs of series. The weights lie along the axis, or broadcast to Y."""

    def __init__(self, task: Task, Y: NDArray[Any], weights: NDArray[Any]) -> None:
        self.task, self.series = task, Series(Y, task.axis)
        self.shape = Y.shape[: task.axis] + Y.shape[task.axis + 1 :]
        is_common = weights.ndim == 1
        self._common = weights[None].astype(np.float64) if is_common else None
        self._own = None if is_common else Series(np.broadcast_to(weights, Y.shape), task.axis)
        run = min(rows_per_block(len(task.plan.x), _RUN), max(self.series.count // _SHARE, 128))
        self.run = max(run - run % 32, 8)

    def weights(self, run: slice) -> Floats:
        """Return the weights of a run."""
        return self._common if self._own is None else self._own.take(run)  # type: ignore[return-value]

    def batch(self, run: slice) -> Batch:
        """Return a run of series."""
        return Batch.checked(self.task.plan, self.series.take(run), self.weights(run))

    def pooled(self, lattice: Floats) -> Floats:
        """Return the sums from which a shared lam is chosen."""
        if self.series.count == 0:
            return np.zeros((2, len(lattice)))
        criterion = self.task.criterion
        return sum_blocks(
            lambda run: search.pooled(self.batch(run), criterion, lattice),
            self.series.count,
            self.run,
        )


class Fits:
    """The curves. `lam` holds one for each, or is None where they are to be chosen."""

    def __init__(
        self, task: Task, Y: NDArray[Any], weights: NDArray[Any], lam: Floats | None
    ) -> None:
        self.task, self._weights, data = task, weights, Arrays(task, Y, weights)
        self._shape, count, plan = data.shape, data.series.count, task.plan
        self.fitted = allocate(Y.shape, "Smooth fewer series at once, or pass a Dask array.")
        # On even knots at every x, the fitted values give the coefficients back.
        is_implied = plan.basis.at_every_x and plan.is_even and plan.chain is not None
        self._raw = None if is_implied else self._along(plan.basis.width)
        self._lams = np.empty(count) if lam is None else np.full(data.shape, lam).reshape(-1)
        #: The squares that the scale is taken from, and the number of values in them.
        self._squares, self._n = np.empty((2, count))
        self._gaps: dict[int, NDArray[np.uint8]] = {}
        self._n_copied: list[int] = []
        outputs = [
            None if own is None else Series(own, task.axis) for own in (self.fitted, self._raw)
        ]
        for_blocks(
            lambda run: self._fit(data.batch(run), run, lam is None, outputs), count, data.run
        )
        frozen(self.fitted)
        if lost := np.count_nonzero(self._lams != self._lams):
            cause = " Or df is out of their reach." * (task.df is not None)
            cause += " Or their weights differ too much." * bool(
                weights.max() > 1e12 * np.min(weights, where=weights > 0, initial=weights.max())
            )
            warn(
                f"{lost:,} of {count:,} curves are NaN, as their data does not determine them: "
                f"each needs values at {max(plan.n_fixed, 1)} or more distinct x, and at more if "
                f"lam is 0.{cause} Leave those series out, or fill them.",
                FitWarning,
            )
        if n_copied := sum(self._n_copied):
            warn(
                f"In {n_copied:,} of {count:,} series, values at the same x are exact copies, as "
                "in a bootstrap resample. The fit takes that for a lack of noise, and interpolates "
                "them. Pass each x once, with its count as sample_weight; or fix lam.",
                FitWarning,
            )

    def _along(self, length: int) -> Floats:
        """Return room for `length` numbers in place of each series."""
        axis = self.task.axis
        return allocate((*self._shape[:axis], length, *self._shape[axis:]), "Use fewer series.")

    def _fit(self, batch: Batch, run: slice, is_chosen: bool, outputs: list[Series | None]) -> None:
        task, usable, lams = self.task, batch.is_determined, self._lams[run]
        if is_chosen and usable.any():
            own = batch if usable.all() else batch.take(usable)
            found = (
                search.best_lams(own, task.criterion)
                if task.df is None
                else search.lams_for_df(own, task.df)
            )
            lams[usable] = np.exp(found)
        lams[~usable] = np.nan
        with np.errstate(divide="ignore"):
            log_lams = np.log(lams)
        fitted, coef = (None if own is None else own.room(run) for own in outputs)
        assert fitted is not None
        solve(batch, log_lams, Outputs(fitted, coef, squares := self._squares[run]))
        if len(task.plan.order) < len(task.plan.x):
            fitted[:, np.isnan(task.plan.x)] = np.nan
        lams[squares != squares], self._n[run] = np.nan, batch.n
        batch.check_small(squares)
        if is_chosen and task.df is None and task.plan.tie_starts is not None:
            self._n_copied.append(batch.count_interpolated_copies(squares))
        if task.criterion == "ml" and (penalized := np.flatnonzero(lams > 0)).size:
            own = batch.take(penalized)
            squares[penalized] = measurer(own, "reml", False).measure(
                np.arange(len(penalized)), log_lams[penalized], "reml"
            )[0]
        if batch.gaps is not None:
            self._gaps[run.start] = np.packbits(batch.gaps, axis=1)
        for series, values in zip(outputs, (fitted, coef), strict=True):
            if series is not None and values is not None:
                series.put(run, values)

    def _by_curve(self, values: Floats) -> Any:
        return frozen(values.reshape(self._shape))[()]

    @property
    def lam(self) -> Any:
        """Each curve's lam."""
        return self._by_curve(self._lams)

    def _for_batches(self, work: Callable[[Batch, Any], None]) -> None:
        """Call `work` on the curves that were fitted, as series of zeros, and on their numbers."""
        data = Arrays(self.task, self.fitted, self._weights)

        def call(run: slice) -> None:
            Y, gaps = np.zeros((run.stop - run.start, len(self.task.plan.x))), None
            if run.start in self._gaps:
                gaps = np.unpackbits(self._gaps[run.start], 1, Y.shape[1]).view(bool)
                Y[gaps] = np.nan
            kept = np.flatnonzero(self._lams[run] >= 0)
            if len(kept):
                work(Batch(self.task.plan, Y, data.weights(run), gaps).take(kept), run.start + kept)

        for_blocks(call, len(self._lams), data.run)

    @cached
    def edf(self) -> Any:
        """Each curve's effective degrees of freedom."""
        edf = np.full(len(self._lams), np.nan)

        def fill(batch: Batch, numbers: Any) -> None:
            lams = self._lams[numbers]
            if batch.is_alike and lams.min() == lams.max():
                batch, lams = batch.take(np.zeros(1, np.intp)), lams[:1]
            found, is_faint = (
                np.empty(len(lams)),
                lams < np.exp(batch.plan.log_range[0] + batch.log_weight),
            )
            found[is_faint] = [
                OneByOne(batch).fit(j, lams[j]).solution.edf
                for j in np.flatnonzero(is_faint).tolist()
            ]
            if (others := np.flatnonzero(~is_faint)).size:
                found[others] = measurer(batch, "gcv", False).measure(
                    others, np.log(lams[others]), "gcv"
                )[2]
            edf[numbers] = found

        self._for_batches(fill)
        return self._by_curve(edf)

    @cached
    def scale(self) -> Any:
        """Each curve's residual variance."""
        df = self._n if self.task.criterion == "ml" else self._n - np.ravel(self.edf)
        return self._by_curve(self._squares / np.where(df > 1e-9 * self._n, df, np.nan))

    @cached
    def raw(self) -> Floats:
        """The coefficients of the B-splines."""
        if self._raw is not None:
            return frozen(self._raw)
        plan, raw = self.task.plan, self._along(self.task.plan.basis.width)
        data, target = (
            Arrays(self.task, self.fitted, np.ones(len(plan.x))),
            Series(raw, self.task.axis),
        )

        def interpolate(run: slice) -> None:
            batch, coef = (
                Batch(plan, data.series.take(run), data.weights(run), None),
                target.room(run),
            )
            out = Outputs(np.empty(batch.Y.shape), coef, np.empty(len(coef)))
            Swept(batch).solve(np.full(len(coef), plan.log_range[0] + _INTERPOLATING), out)
            coef[np.isnan(self._lams[run])] = np.nan
            target.put(run, coef)

        for_blocks(interpolate, len(self._lams), data.run)
        return frozen(raw)

    def _mapped(self, function: Callable[[Floats], Floats], length: int) -> Floats:
        """Apply a function to columns of the B-splines' coefficients."""
        out = self._along(length)
        source, target = Series(self.raw, self.task.axis), Series(out, self.task.axis)

        def fill(run: slice) -> None:
            room = target.room(run)
            room[:] = function(source.take(run).T).T
            target.put(run, room)

        for_blocks(
            fill, source.count, rows_per_block(max(length, self.task.plan.basis.width), _RUN)
        )
        return out

    @cached
    def coef(self) -> Floats:
        """The coefficients of the basis's own columns."""
        basis = self.task.plan.basis
        if basis.penalty == "jumps":
            return frozen(
                self._mapped(bspline_to_truncated_power(basis.knots).__matmul__, basis.size)
            )
        return (
            self.raw if basis.size == basis.width else frozen(self._mapped(basis.own, basis.size))
        )

    def predict(self, x: Floats, derivative: int) -> Floats:
        """Return a derivative of the curves."""
        rows = self.task.plan.basis.rows(x[:, None], Derivative(derivative)).csr()
        return self._mapped(rows.__matmul__, len(x))

    def std(self, x: Floats, derivative: int) -> Floats:
        """Return the standard errors of that. Curves that are alike share a covariance."""
        basis, scale = self.task.plan.basis, np.ravel(self.scale)
        rows, out = (
            [(slice(0, basis.width), basis.rows(x[:, None], Derivative(derivative)))],
            self._along(len(x)),
        )
        out.fill(math.nan)
        series = np.moveaxis(out, self.task.axis, -1)

        def fill(batch: Batch, numbers: Any) -> None:
            known: dict[float, Floats] = {}
            for j, number in enumerate(numbers.tolist()):
                if not batch.is_alike or (lam := float(self._lams[number])) not in known:
                    fit = OneByOne(batch).fit(j, lam := float(self._lams[number]))
                    known = {lam: fit.solver.covariance(fit.lams).variances(rows)}
                series[np.unravel_index(number, self._shape)] = np.sqrt(known[lam] * scale[number])

        self._for_batches(fill)
        return out
