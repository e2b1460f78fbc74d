"""Curves whose value, or slope, is 0 at given points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from splinekit._core.inputs import as_finite
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_bytes, check_count
from splinekit._core.options import brief
from splinekit._core.records import Record
from splinekit._core.types import Data, Floats, Matrix
from splinekit.bases.basis import Basis
from splinekit.bases.bspline_form import BSplineForm
from splinekit.bases.centring import centring_matrix
from splinekit.bases.combination import Combination
from splinekit.bases.matrices import MatrixWriter

#: A column meets a condition if it misses by less than this share of what it might.
_ROUNDING = 1e-13
#: A condition takes the first column that has this share of the largest entry. An odd number,
#: which no symmetry of the knots meets exactly, so that rounding never decides.
_NEARLY_LARGEST = 0.87
#: Powers of x give up the lowest power that is not lost beside the others.
_NOT_LOST = 1e-6

#: Given a condition's entries, none of them 0, and the size of each one's column, it returns a
#: matrix that is one column short of square, and whose columns are orthogonal to the entries; and
#: which of the old columns has no successor.
Complement = Callable[[Floats, Floats], tuple[Matrix, int]]


@dataclass(frozen=True)
class Conditions(Record, saved="Conditions"):
    """The distinct points at which every curve is 0, and those at which its slope is."""

    zero_at: tuple[float, ...] = ()
    flat_at: tuple[float, ...] = ()

    @classmethod
    def read(cls, zero_at: Data, flat_at: Data) -> "Conditions":
        """Check the caller's arguments."""
        return cls(read_points(zero_at, "zero_at") or (), read_points(flat_at, "flat_at") or ())

    def _check(self) -> None:
        Conditions.read(self.zero_at, self.flat_at)

    def __len__(self) -> int:
        return len(self.zero_at) + len(self.flat_at)

    def check_within(self, lower: float, upper: float) -> None:
        """Refuse points beyond the bounds, unless rounding x to float32 may have done that."""
        slack = min(1e-7 * max(-lower, upper), 1e-3 * (upper - lower))
        for name, points in self._state().items():
            for point in (point for point in points if not lower - slack <= point <= upper + slack):
                raise ValueError(
                    f"{name} has {point!r}, which is outside the bounds {lower!r} to {upper!r} "
                    "(dates count in days). Move it, or pass wider bounds."
                )

    def rows(self, basis: Basis) -> Floats:
        """Return the columns' values at each `zero_at`, then their slopes at each `flat_at`."""
        check_bytes(32 * len(self) * basis.n_columns, "Meeting these conditions", "Pass fewer.")
        parts = [
            MatrixWriter([basis], derivative, "linear").dense(np.array(points)[:, None])
            for derivative, points in enumerate((self.zero_at, self.flat_at))
            if points
        ]
        return np.vstack(parts)

    def null_space(self, basis: Basis, complement: Complement) -> Matrix:
        """Return sparse coefficients that span the curves which meet the conditions."""
        form = BSplineForm.of(basis)
        if len(self) <= basis.n_columns:
            # Rounding leaves in a row about what the B-splines' own values or slopes add up to.
            reach = np.abs(self.rows(Basis(form.knots, form.knots.n_basis))).sum(axis=1)
            kept = null_space(self.rows(basis), reach, form.sizes(), complement)
            if kept.shape[1]:
                return kept
        names = " and ".join(name for name, points in self._state().items() if points)
        raise ValueError(
            f"{names}: {len(self)} conditions are too many for a basis of {basis.n_columns} "
            "columns. Pass fewer, or use more knots."
        )

    def applied(self, basis: Basis) -> tuple[Basis, Matrix]:
        """Return the basis of the curves that meet the conditions, and its columns in the old one.

        Each condition eliminates one column. The others' coefficients keep their meaning.
        """
        if basis.tails is None:
            kept, plain = self.null_space(basis, elimination(_NEARLY_LARGEST)), basis
        else:
            kept = self.null_space(basis, elimination(_NOT_LOST))
            plain = BSplineForm.of(basis).basis()
        weights = plain.spelled_out().csr(plain.knots.n_basis, plain.n_columns) @ kept
        parts, count = Combination.of_sparse(weights), kept.shape[1]
        return plain._replace(n_columns=count, combination=parts, rises_to_one=False), kept


def read_points(points: Data, name: str) -> tuple[float, ...] | None:
    """Read one point or a list of them, as distinct floats in order."""
    if points is None or (isinstance(points, list | tuple) and not points):
        return None
    if isinstance(points, bool | np.bool_) or (array := as_finite(points, name)).ndim > 1:
        raise ValueError(
            f"{name} must be a value of x or a flat list of them; got {brief(points)}."
        )
    check_count(array.size, MAX_DENSE_COLUMNS, f"The length of {name}", "Pass fewer points.")
    return tuple(np.unique(array).tolist()) or None


def null_space(rows: Floats, reach: Floats, sizes: Floats, complement: Complement) -> Matrix:
    """Meet one condition after another, changing only the columns that each one touches.

    Rounding errors in `rows` are in proportion to `reach` by row, times `sizes` by column.
    """
    kept = sparse.csc_array(sparse.identity(len(sizes)))
    for row, own_reach in zip(rows, reach, strict=True):
        entries, own_sizes = row @ kept, sizes @ abs(kept)
        is_touched = np.abs(entries) > _ROUNDING * own_reach * own_sizes
        if is_touched.any():
            touched, others = np.flatnonzero(is_touched), np.flatnonzero(~is_touched)
            local, lost = complement(entries[touched], own_sizes[touched])
            places = np.r_[others, np.delete(touched, lost)]
            kept = sparse.hstack([kept[:, others], kept[:, touched] @ local], "csc")
            kept = sparse.csc_array(kept[:, np.argsort(places, kind="stable")])
    return sparse.csr_array(kept)


def elimination(threshold: float) -> Complement:
    """Return the complement that takes multiples of one column, the pivot, from the others."""

    def complement(entries: Floats, sizes: Floats) -> tuple[Matrix, int]:
        shares = np.abs(entries) / sizes
        pivot, count = int(np.argmax(shares >= threshold * shares.max())), len(entries) - 1
        others, new = np.delete(np.arange(count + 1), pivot), np.arange(count)
        values = np.r_[np.ones(count), -entries[others] / entries[pivot]]
        places = np.r_[others, np.full(count, pivot)], np.r_[new, new]
        return sparse.csc_array((values, places), (count + 1, count)), pivot

    return complement


def rotation(entries: Floats, sizes: Floats) -> tuple[Matrix, int]:
    """Return an orthonormal complement."""
    return centring_matrix(entries), 0
