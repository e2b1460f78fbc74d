"""A penalized spline whose value, or slope, is 0 at given points."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from splinekit._core.caching import cached
from splinekit._core.types import Floats, Matrix
from splinekit.bases.basis import Basis
from splinekit.bases.combination import Combination
from splinekit.bases.conditions import Conditions, rotation
from splinekit.terms.spline_basis import SplineBasis
from splinekit.terms.splits import Effects, Split, confine, diagonalize


@dataclass(frozen=True, eq=False)
class PinnedBasis(SplineBasis, saved="PinnedBasis"):
    """The own coefficients are orthonormal ones of the splines that meet the conditions."""

    conditions: Conditions = Conditions()  # noqa: RUF009

    can_stand_alone = False

    @classmethod
    def of(cls, free: SplineBasis, conditions: Conditions) -> "PinnedBasis":
        """Confine a spline, or refuse conditions that it cannot meet."""
        return cls.checked(**free._state(), conditions=conditions)

    def _check(self) -> None:
        super()._check()
        self.conditions.check_within(*self.knots.bounds)
        if self.size == 1 and not self.has_zero:
            raise ValueError("flat_at leaves only a constant. Pass fewer points, or more knots.")

    @cached
    def _free(self) -> SplineBasis:
        fields = self._state()
        del fields["conditions"]
        return SplineBasis(**fields)

    @cached
    def _kept(self) -> Matrix:
        """The own columns, in those of the spline that has no conditions."""
        parts = Combination.of_sparse(self._free.expansion())
        return self.conditions.null_space(Basis(self.knots, self._free.size, parts), rotation)

    @property
    def size(self) -> int:
        """The number of coefficients that the conditions leave."""
        return int(self._kept.shape[1])

    @property
    def has_zero(self) -> bool:
        """Whether a value is pinned, and not only slopes."""
        return bool(self.conditions.zero_at)

    @property
    def constant(self) -> Floats:
        """The constant, or zeros if a condition rules it out."""
        return self.own(np.ones(self.width)) * (not self.has_zero)

    @property
    def has_free_constant(self) -> bool:
        """False if a condition rules the constant out."""
        return self._free.has_free_constant and not self.has_zero

    def expand(self, coef: Floats) -> Floats:
        """Return the B-splines' coefficients."""
        return self._free.expand(self._kept @ coef)

    def reduce(self, sums: Floats) -> Floats:
        """Return sums over the own columns."""
        return self._kept.T @ self._free.reduce(sums)

    def own(self, raw: Floats) -> Floats:
        """Undo `expand`."""
        return self._kept.T @ self._free.own(raw)

    def expansion(self) -> Matrix:
        """Return `expand` as a sparse matrix."""
        return sparse.csr_array(self._free.expansion() @ self._kept)

    def penalties(self) -> list[Matrix]:
        """Return the spline's penalty, for the curves that are left."""
        return [sparse.csr_array(self._kept.T @ own @ self._kept) for own in self._free.penalties()]

    def effects(self) -> Effects:
        """Confine the spline's fixed and random effects."""
        return confine(self._free.effects(), self._kept, self.constant)

    def split(self) -> Split:
        """Return the penalty's eigenvectors."""
        return diagonalize(self.effects())
