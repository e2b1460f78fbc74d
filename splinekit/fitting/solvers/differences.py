"""A spline's coefficients as a chain of differences.

Differences are divided by steps, a[k + 1][i] = (a[k][i + 1] - a[k][i]) / steps[k, i], from the
coefficients a[0] up to some order. Where the steps follow the knots, a[k] holds the coefficients of
the k-th derivative. A penalty needs only the top order, so it is exactly 0 on its polynomials,
however large lam is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splinekit._core.types import Floats, Indices
from splinekit._kernels import banded, chain


class BandRows(NamedTuple):
    """Row i holds `values[i]` from place `first[i]` on, and `border[i]` in dense columns.

    The places ascend.
    """

    first: Indices
    values: Floats
    border: Floats

    @classmethod
    def plain(cls, first: Indices, values: Floats) -> "BandRows":
        """Wrap rows that have no dense columns."""
        return cls(first, values, np.empty((len(first), 0)))

    def dot(self, states: Floats) -> Floats:
        """Return each row times the row of `states` that `first` names."""
        return np.einsum("ij,ij->i", self.values, states.take(self.first, axis=0))

    def compressed(self, length: int) -> "BandRows":
        """Return about one row for each of `length` places, with the same cross-products."""
        width, extra = self.values.shape[1], self.border.shape[1]
        if len(self.first) <= length + extra:
            return self
        border = self.border if extra else np.zeros((len(self.first), 1))
        size, n_windows = width + border.shape[1], length - width + 1
        rows = np.empty((n_windows + size, size))
        given = banded.Rows(self.first, self.values, border)
        system = banded.System(np.empty((0, length)), width, size, given)
        # There is no penalty, so lam only scales the kernel's ridge.
        system.factor(1e-200, rows[:n_windows], rows[n_windows:])
        corner = rows[n_windows:]
        roots = np.sqrt(np.concatenate([rows[:n_windows, 0], corner.diagonal()]))
        roots[-1] *= roots[-1] > 1e-120  # Below that is the kernel's weight for an empty row.
        rows[:n_windows, 0] = 1.0
        np.fill_diagonal(corner, 1.0)
        rows *= roots[:, None]
        # The corner starts one place after the last window does, and its last place is empty.
        corner[:, :width] = np.roll(corner[:, :width], 1, axis=1)
        corner[width - 1] = 0.0
        first = np.minimum(np.arange(len(rows), dtype=np.intp), n_windows - 1)
        return BandRows(first, rows[:, :width].copy(), rows[:, width : width + extra].copy())


@dataclass(frozen=True)
class Differences:
    """Overlapping windows of `width` coefficients. A periodic chain repeats its start at its end.

    The *state* of window j stands for the coefficients from j on. It holds a[k][j] for each k
    below the order, and then the top order from j on.
    """

    steps: Floats
    width: int
    periodic: bool = False

    @property
    def order(self) -> int:
        """The order of the top differences."""
        return len(self.steps)

    @property
    def length(self) -> int:
        """The number of coefficients in the chain."""
        return int(self.steps.shape[1])

    @property
    def n_windows(self) -> int:
        """The number of windows."""
        return self.length - self.width + 1

    @property
    def size(self) -> int:
        """The number of free coefficients."""
        return self.n_windows if self.periodic else self.length

    def over_states(self, rows: BandRows, level: int = 0) -> BandRows:
        """Rewrite rows that weigh a[level], so that each weighs the state of one window."""
        first, values, last = rows.first, rows.values, self.n_windows - 1
        out = np.zeros((len(first), self.width))
        count, inside = values.shape[1], int(np.searchsorted(first, last, "right"))
        out[:inside, level : level + count] = values[:inside]
        for i in range(inside, len(first)):
            start = level + first[i] - last
            out[i, start : start + count] = values[i, : self.width - start]
        windows = np.minimum(first, last)
        chain.to_state(self.steps, windows, level, out)
        return BandRows(windows, out, rows.border)
