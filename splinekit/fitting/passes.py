"""One pass over the data: the sums from which a weighted linear fit can be solved."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from splinekit._core.types import Floats
from splinekit.data.observations import Rows
from splinekit.fitting.families.family import Family
from splinekit.fitting.predictor import MeanFunction
from splinekit.terms.blocks import Block, raw_slices
from splinekit.terms.cross_products import CrossProducts

#: Stands for a weight of 0 whose row still has a score.
_NEARLY_0 = 1e-16


@dataclass
class Sums:
    """The cross-products of the blocks with each other and with the working residuals r."""

    products: CrossProducts
    #: r'Wr
    squares: float = 0.0
    deviance: float = 0.0
    #: The sum of the working weights, and of their products with the pilot's square.
    weight: float = 0.0
    pilot_squares: float = 0.0
    #: See `Distribution.theta_sums`. Zero unless theta is being estimated.
    theta: Floats = field(default_factory=lambda: np.zeros(3))

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def times(self, factor: float) -> "Sums":
        """Multiply every sum."""
        products, *numbers = vars(self).values()
        return Sums(products.times(factor), *(factor * own for own in numbers))

    @property
    def valid(self) -> bool:
        """Whether every mean was in range and every sum is finite."""
        return bool(np.isfinite(self.deviance + self.squares)) and self.products.is_finite()


@dataclass
class Pass:
    """Forms the sums of some rows about a pilot fit. It is small, and can be sent to workers."""

    blocks: Sequence[Block]
    family: Family
    #: How many rows to evaluate at once.
    run: int
    #: The pilot is level + C coef + offset, for raw coefficients.
    level: float
    coef: Floats | None
    #: Where to linearize, if not at the pilot: at another fit, or between the data and this eta.
    start: MeanFunction | float | None = None
    with_theta: bool = False
    #: If given, the weights are the observed ones, and at least this many times the expected.
    least_observed: float | None = None

    def __call__(self, rows: Rows) -> Sums:
        """Return the sums of these rows."""
        sums = Sums(CrossProducts.zeros(self.blocks))
        with np.errstate(all="ignore"):
            for start in range(0, len(rows.y), self.run):
                self._add_rows(rows.take(slice(start, start + self.run)), sums)
        return sums

    def _add_rows(self, rows: Rows, sums: Sums) -> None:
        copies = [block.copy_rows(rows.X) for block in self.blocks]
        pieces = [b.spread(rows.X, copy) for b, copy in zip(self.blocks, copies, strict=True)]
        pilot = None
        if self.coef is not None:
            pilot = np.zeros(len(rows.y))
            for piece, place in zip(pieces, raw_slices(self.blocks), strict=True):
                piece.add_dot(self.coef[place], pilot)
        residual, weight = self._linearize(rows, pilot, sums)
        sums.products.add_rows(pieces, copies, weight, residual)

    def _starting_eta(self, rows: Rows, start: MeanFunction | float) -> Floats:
        if not isinstance(start, MeanFunction):
            return self.family.starting_eta(rows.y, start)
        eta = np.empty(len(rows.y))
        start.eta(rows, eta)
        return eta

    def _linearize(
        self, rows: Rows, pilot: Floats | None, sums: Sums
    ) -> tuple[Floats, Floats | None]:
        """Return the working residuals and weights, and add up what needs no basis."""
        if self.family.is_linear:
            residual, weight = rows.y - self.level, rows.weight
            for part in (rows.offset, pilot):
                if part is not None:
                    residual -= part
        else:
            eta = np.full(len(rows.y), self.level) if pilot is None else pilot + self.level
            if rows.offset is not None:
                eta += rows.offset
            at = eta if self.start is None else self._starting_eta(rows, self.start)
            residual, weight, deviance = self.family.linearize(rows.y, at, rows.weight)
            if self.start is not None:
                residual += at - eta
            elif self.with_theta and self.family.theta is not None:
                mu = self.family.link.mean(eta)
                sums.theta += self.family.distribution.theta_sums(
                    rows.y, mu, rows.weight, self.family.theta
                )
            if self.least_observed is not None:
                ratio = self.family.observed_weights(at, residual)[0]
                ratio = np.maximum(np.where(ratio == 0, _NEARLY_0, ratio), self.least_observed)
                residual, weight = residual / ratio, weight * ratio
            sums.deviance += deviance
        sums.squares += _squares(residual, weight)
        sums.pilot_squares += 0.0 if pilot is None else _squares(pilot, weight)
        sums.weight += len(residual) if weight is None else float(weight.sum())
        return residual, weight


def _squares(values: Floats, weight: Floats | None) -> float:
    return float(np.einsum("i,i", values, values if weight is None else values * weight))
