"""Means, derivatives and standard errors of a fitted model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from splinekit._core.notices import PredictionWarning, warn
from splinekit._core.records import Record
from splinekit._core.state import check_array
from splinekit._core.threads import for_blocks, rows_per_block
from splinekit._core.types import Floats
from splinekit.data.observations import Rows
from splinekit.fitting.families.family import Family
from splinekit.fitting.solvers.covariance import Combination, Covariance
from splinekit.terms.basis import VALUE, Derivative
from splinekit.terms.blocks import Block, raw_slices, run_length, uses_blas
from splinekit.terms.pieces import Piece
from splinekit.terms.spline_basis import SplineBasis


@dataclass(frozen=True, eq=False)
class Predictor(Record, saved="Predictor"):
    """eta = level + C coef + offset, over the blocks' raw coefficients."""

    blocks: tuple[Block, ...]
    family: Family
    level: float
    coef: Floats
    covariance: Covariance

    def _check(self) -> None:
        width = sum(block.width for block in self.blocks)
        check_array(self.coef, "coef", (width,))
        check_array(self.covariance.root, "root", (width, None), finite=False)

    def combination(
        self, table: Floats, derivative: Derivative = VALUE, which: Sequence[int] | None = None
    ) -> Combination:
        """Evaluate all the blocks, or `which` of them, on a run of rows."""
        places, chosen = (
            raw_slices(self.blocks),
            range(len(self.blocks)) if which is None else which,
        )
        return [(places[j], self.blocks[j].rows(table, derivative)) for j in chosen]

    def value(self, rows: Combination) -> Floats:
        """Return rows @ coef."""
        out = np.zeros(rows[0][1].n_rows)
        for place, piece in rows:
            piece.add_dot(self.coef[place], out)
        return out

    def run_length(self, n: int, with_std: bool) -> int:
        """Return how many of `n` rows to evaluate at once."""
        size = run_length(self.blocks, n)
        if with_std:
            size = min(size, max(rows_per_block(self.covariance.root.shape[1], 1 << 17), 64))
        return size

    def for_runs(self, work: Callable[[slice], None], n: int, with_std: bool) -> None:
        """Call `work` on runs of `n` rows, each short enough to evaluate at once."""
        size = self.run_length(n, with_std)

        def quietly(run: slice) -> None:
            with np.errstate(all="ignore"):
                work(run)

        for_blocks(quietly, n, size, threads=not (with_std and uses_blas(self.blocks)))

    def contrast(
        self, rows: Callable[[slice], Combination], n: int, with_std: bool
    ) -> tuple[Floats, Floats]:
        """Return `n` linear functions of the coefficients, and standard errors if asked for."""
        values, std = np.empty(n), np.empty(n if with_std else 0)

        def fill(run: slice) -> None:
            combination = rows(run)
            values[run] = self.value(combination)
            if with_std:
                np.sqrt(self.covariance.variances(combination), out=std[run])

        self.for_runs(fill, n, with_std)
        return values, std

    def difference(self, new: Rows, base: Rows, with_std: bool) -> tuple[Floats, Floats]:
        """Return eta(new) - eta(base), and standard errors if asked for. `base` may be one row."""
        others = np.broadcast_to(base.X, new.X.shape)

        def both(run: slice) -> Combination:
            pairs = zip(self.combination(new.X[run]), self.combination(others[run]), strict=True)
            return [entry for pair in pairs for entry in _subtract(*pair)]

        values, std = self.contrast(both, len(new.X), with_std)
        if new.offset is not None and base.offset is not None:
            values += new.offset - base.offset
        return values, std + 0 * values[: len(std)]

    def _with_errors(
        self, new: Rows, finish: Callable[[Floats, Floats], tuple[Floats, Floats]]
    ) -> tuple[Floats, Floats]:
        """Return `finish(eta, standard errors)`. Both are NaN where eta gives no valid mean."""
        n, invalid, spline = len(new.X), [], self.blocks[0].basis
        first, second = np.empty(n), np.empty(n)
        curves = None
        is_lone = len(self.blocks) == 1 and self.blocks[0].is_plain
        if is_lone and isinstance(spline, SplineBasis) and spline.pays_as_pieces(n):
            roots = self.covariance.interval_roots(spline.n_values)
            curves = spline.curve(self.coef, n), spline.error_curve(roots)

        def fill(run: slice) -> None:
            rows, eta, std = new.take(run), first[run], second[run]
            if curves is None:
                combination = self.combination(rows.X)
                eta[:] = self.value(combination)
                np.sqrt(self.covariance.variances(combination), out=std)
            else:
                curves[0](rows.X, eta)
                curves[1](rows.X, std)
            invalid.append(self._complete(eta, rows.offset))
            np.copyto(std, np.nan, where=np.isnan(eta))
            first[run], second[run] = finish(eta, std)

        self.for_runs(fill, n, curves is None)
        self._warn_of(sum(invalid))
        return first, second

    def eta(self, new: Rows) -> tuple[Floats, Floats]:
        """Return eta and its standard errors. Both are NaN where eta gives no valid mean."""
        return self._with_errors(new, lambda eta, std: (eta, std))

    def interval(self, new: Rows, critical: float) -> tuple[Floats, Floats]:
        """Return the means at eta less and plus `critical` standard errors."""
        return self._with_errors(new, lambda eta, std: self.family.interval(eta, critical * std))

    def to_mean(self, eta: Floats, std: Floats) -> tuple[Floats, Floats]:
        """Return the mean, and its standard errors by the delta method."""
        if self.family.link_name == "identity":
            return eta, std
        mu = self.family.link.mean(eta)
        return mu, np.abs(self.family.link.slope(eta, mu)) * std

    def predict(
        self, new: Rows, derivative: Derivative = VALUE, with_std: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the mean or a derivative of it, and standard errors if asked for."""
        if with_std and not derivative.order:
            return self._with_errors(new, self.to_mean)
        n, invalid = len(new.X), []
        values, std = np.empty(n), np.empty(n if with_std else 0)
        mean = None if derivative.order else MeanFunction(self, n)

        def fill(run: slice) -> None:
            if mean is not None:
                invalid.append(mean(new.take(run), values[run]))
                return
            values[run], rows, count = self.gradient(new.take(run), derivative)
            invalid.append(count)
            if with_std:
                std[run] = np.sqrt(self.covariance.variances(rows)) + 0 * values[run]

        self.for_runs(fill, n, with_std)
        self._warn_of(sum(invalid))
        return values, std

    def gradient(self, new: Rows, derivative: Derivative) -> tuple[Floats, Combination, int]:
        """Return a derivative of the mean, its gradient in coef, and the count of invalid rows."""
        link, order = self.family.link, derivative.order
        if order and self.family.is_linear:
            rows = self.combination(new.X, derivative)
            return self.value(rows) + derivative.offset_slope * (order == 1), rows, 0
        orders = (0, order) if order > 2 else range(order + 1)
        parts = [self.combination(new.X, derivative._replace(order=k)) for k in orders]
        etas = [self.value(rows) for rows in parts]
        if order in (1, 2):
            etas[1] += derivative.offset_slope
        invalid = self._complete(etas[0], new.offset)
        if self.family.link_name == "identity":
            return etas[-1] + 0 * etas[0], parts[-1], invalid
        value = mu = link.mean(etas[0])
        slope, factors = link.slope(etas[0], mu), [np.ones_like(mu)]
        if order == 1:
            value = slope * etas[1]
            factors = [link.higher_slopes(etas[0], mu)[0] * etas[1], *factors]
        elif order == 2:
            second, third = link.higher_slopes(etas[0], mu)
            value = slope * (second * etas[1] ** 2 + etas[2])
            factors = [third * etas[1] ** 2 + second * etas[2], 2 * second * etas[1], *factors]
        gradient = []
        for entries in zip(*parts, strict=True):  # A block's derivatives all stand in its places.
            pairs = zip(factors, entries, strict=True)
            terms = [(slope * factor)[:, None] * piece.values for factor, (_, piece) in pairs]
            place, piece = entries[0]
            gradient.append((place, piece.with_values(np.sum(terms, axis=0))))
        return value, gradient, invalid

    def _complete(self, eta: Floats, offset: Floats | None) -> int:
        """Turn C coef into eta, in place. Count the rows that the link gives no valid mean."""
        eta += self.level
        if offset is not None:
            eta += offset
        invalid = self.family.confine(eta, 1e-6 * abs(self.level))
        return 0 if invalid is None else int(invalid.sum())

    def _warn_of(self, invalid: int) -> None:
        if invalid:
            family = self.family
            warn(
                f"At {invalid} of these rows link={family.link_name!r} gives no mean that "
                f"family={family.name!r} allows, so their results are NaN. Predict nearer to the "
                "data, or use the default link.",
                PredictionWarning,
            )


def _subtract(first: tuple[slice, Piece], second: tuple[slice, Piece]) -> Combination:
    """Subtract a block's rows, entry by entry where they stand alike, so equal rows give 0."""
    (place, a), (_, b) = first, second
    alike = np.ones((1, 1), bool) if a.first is None else (a.first == b.first)[:, None]
    rest = a.with_values(a.values - alike * b.values)
    return [(place, rest)] + [(place, b.with_values(-b.values * ~alike))] * (not alike.all())


class MeanFunction:
    """Gives the mean for runs of rows, `n` rows in all. It can be sent to workers."""

    def __init__(self, predictor: Predictor, n: int) -> None:
        self.predictor, self.n = predictor, n
        pairs = zip(predictor.blocks, raw_slices(predictor.blocks), strict=True)
        self._curves = [block.curve(predictor.coef[place], n) for block, place in pairs]

    def __reduce__(self) -> tuple[type["MeanFunction"], tuple[Predictor, int]]:
        return MeanFunction, (self.predictor, self.n)

    def eta(self, rows: Rows, out: Floats) -> int:
        """Write eta, and count the rows that have no valid mean."""
        with np.errstate(all="ignore"):
            self._curves[0](rows.X, out)
            part = np.empty(len(out) * (len(self._curves) > 1))
            for curve in self._curves[1:]:
                curve(rows.X, part)
                out += part
            return self.predictor._complete(out, rows.offset)

    def __call__(self, rows: Rows, out: Floats) -> int:
        """Write the means, and count the rows that have no valid one."""
        invalid = self.eta(rows, out)
        if self.predictor.family.link_name != "identity":
            with np.errstate(all="ignore"):
                out[:] = self.predictor.family.link.mean(out)
        return invalid
