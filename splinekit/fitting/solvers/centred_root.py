"""A lone spline's banded covariance, once its mean has moved into an intercept."""

from dataclasses import dataclass

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.state import check_array
from splinekit._core.types import Floats
from splinekit.fitting.solvers.banded_factor import ChainRoot
from splinekit.fitting.solvers.covariance import Combination, LocalRoot


@dataclass(frozen=True, eq=False)
class CentredRoot(LocalRoot, saved="CentredRoot"):
    """The intercept is m = means @ c, for the spline's coefficients c, which become c - m."""

    chain: ChainRoot
    means: Floats
    #: Where the spline's raw coefficients start, and the number of all of them.
    start: int
    size: int

    def _check(self) -> None:
        check_array(self.means, "means", (self.chain.n_spline,))
        if not 0 < self.start <= self.size - len(self.means):
            raise ValueError("The spline lies outside the coefficients.")

    @property
    def shape(self) -> tuple[int, int]:
        """Raw coefficients by sources of error."""
        return self.size, self.chain.shape[1]

    @cached
    def _with_mean(self) -> Floats:
        """The covariance of each of c with m."""
        return self.chain.dot(self.chain.transposed_dot(self.means[:, None]))[: len(self.means), 0]

    def variances(self, rows: Combination) -> Floats | float:
        """Return the squared length of each of rows @ L. A row is b @ c + k m, for some b and k."""
        pieces = [piece for place, piece in rows if place.start == self.start]
        k = sum((piece.values[:, 0] for place, piece in rows if place.start == 0), 0.0)
        shared = np.zeros(rows[0][1].n_rows)
        for piece in pieces:
            k = k - piece.values.sum(axis=1)
            piece.add_dot(self._with_mean, shared)
        own = self.chain.variances([(slice(0, len(self.means)), piece) for piece in pieces])
        return np.maximum(own + k * (2 * shared + k * (self.means @ self._with_mean)), 0.0)

    def dot(self, normals: Floats) -> Floats:
        """Return L @ normals."""
        moves, out = (
            self.chain.dot(normals)[: len(self.means)],
            np.zeros((self.size, normals.shape[1])),
        )
        out[0] = self.means @ moves
        out[self.start : self.start + len(moves)] = moves - out[0]
        return out
