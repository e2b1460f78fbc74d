"""Comparison of the spaces that two design matrices span."""

from dataclasses import dataclass, field

import numpy as np

from splinekit._core.notices import FitWarning, warn
from splinekit._core.options import check_real
from splinekit._core.report import listing
from splinekit._core.types import Data, Floats
from splinekit.bases.matrix_pair import MatrixPair

#: How far rounding, in the caller's arithmetic and in the QR, may move a column of length 1.
_ROUNDING = 8 * np.finfo(float).eps
#: A direction that rounding could turn by more than this angle is not resolved.
_DOUBT = 0.1
#: A distance proves a difference only this far beyond rounding, whose size varies with the LAPACK.
_MARGIN = 30


@dataclass(frozen=True, eq=False)
class Equivalence:
    """The result of `check_equivalence`. It prints as a report, and is true if `equivalent`.

    Attributes
    ----------
    equivalent : bool
        Whether the column spaces were shown to be the same.
    relation : {"equivalent", "A contains B", "B contains A", "neither", "undecidable"}
        If A contains B, it has all of B's curves and more: the models are nested.
    decidable : bool
        False if the matrices are so ill-conditioned that rounding hides the answer.
    canonical_correlations : ndarray
        Those of the centered columns, descending, as many as the smaller rank.
    transform : ndarray
        The least-squares T in A T = B.
    max_error : float
        The largest entry of ``abs(A @ T - B)``.
    ranks : tuple of int
        The numerical ranks of A and B.
    largest_angle : float
        The sine of the largest angle between a direction in one space and the other space.
    uncertainty : float
        How much of that angle rounding could explain.

    Examples
    --------
    >>> check_equivalence([[1, 0], [0, 1], [0, 0]], [[1], [1], [0]]).ranks
    (2, 1)
    """

    equivalent: bool
    decidable: bool
    canonical_correlations: Floats
    transform: Floats = field(repr=False)
    max_error: float
    ranks: tuple[int, int]
    largest_angle: float
    uncertainty: float
    _nesting: str = field(default="undecidable", repr=False)

    @property
    def relation(self) -> str:
        """How the column spaces lie to each other."""
        return "equivalent" if self.equivalent else self._nesting

    def __bool__(self) -> bool:
        return self.equivalent

    def __str__(self) -> str:
        verdict = "equivalent"
        if not self.equivalent:
            words = {
                "neither": "neither contains the other",
                "undecidable": "nesting is undecidable",
            }
            verdict = f"not equivalent: {words.get(self.relation, self.relation)}"
        if not self.decidable:
            verdict = "undecidable: rounding hides the answer. Center and scale x, then try again"
        correlations = np.array2string(
            self.canonical_correlations, precision=8, floatmode="fixed", threshold=10
        )
        entries: dict[str, object] = {
            "columns": "{} and {}".format(*self.transform.shape),
            "ranks": "{} and {}".format(*self.ranks),
            "canonical correlations": " ".join(correlations[1:-1].split()) or "none",
            "largest angle": f"{self.largest_angle:.1e} (rounding: up to {self.uncertainty:.1e})",
            "largest error in A T = B": f"{self.max_error:.1e}",
        }
        return listing(f"The column spaces are {verdict}.", entries)


class _Space:
    """The resolved part of a column space: `basis` = columns @ `coef`, for columns of length 1."""

    def __init__(self, columns: Floats, lengths: Floats) -> None:
        self.columns = columns / np.where(lengths > 0, lengths, 1.0)
        left, values, right = np.linalg.svd(self.columns, full_matrices=False)
        self.noise = _ROUNDING * max(1.0, values.max(initial=0.0))
        self.rank = int(np.count_nonzero(values > self.noise))
        self.resolved = int(np.count_nonzero(values * _DOUBT > self.noise))
        self.n_columns = self._count_distinct(self.columns[:, lengths > 0])
        self.basis, self.values = left[:, : self.rank], values[: self.rank]
        self.coef = right[: self.rank].T / self.values
        self.uncertainty = self.noise / self.values.min(initial=1.0)

    def _count_distinct(self, columns: Floats) -> int:
        """Count the columns that are not multiples of another one."""
        if self.rank >= columns.shape[1]:
            return columns.shape[1]
        keys = np.cos(np.arange(len(columns))) @ columns
        ordered = (columns * np.where(keys < 0, -1, 1))[:, np.argsort(np.abs(keys))]
        return 1 + int((np.linalg.norm(np.diff(ordered), axis=0) > self.noise).sum())

    def departures(self, other: "_Space") -> tuple[Floats, Floats]:
        """Return the distances from `other` of this space's axes and columns, and their doubt."""
        vectors = np.hstack([self.basis, self.columns])
        inside = other.basis.T @ vectors
        distance = np.linalg.norm(vectors - other.basis @ inside, axis=0)
        own = self.noise / np.concatenate([self.values, np.ones(self.columns.shape[1])])
        return distance, own + other.noise * np.linalg.norm(inside.T / other.values, axis=1)

    def lies_in(self, other: "_Space", tol: float) -> tuple[bool | None, float]:
        """Tell whether this space is part of `other`, or None if rounding hides that.

        Also return its largest distance from there.
        """
        distance, doubt = self.departures(other)
        departs, angle = (distance > tol + _MARGIN * doubt).any(), float(distance.max())
        if (departs and not other.may_hide_directions) or self.resolved > other.n_columns:
            return False, angle
        is_clear = max(self.uncertainty, angle) <= max(_DOUBT, tol) and not self.may_hide_directions
        return (True if is_clear and not departs else None), angle

    @property
    def may_hide_directions(self) -> bool:
        """Tell whether columns were lost to ill-conditioning, as opposed to plain redundancy.

        Redundant columns leave a clear gap below the singular values that are kept.
        """
        return self.rank < min(self.n_columns, len(self.columns)) and self.uncertainty > 1e-9


def check_equivalence(A: Data, B: Data, *, tol: float = 1e-8) -> Equivalence:
    """Compare the column spaces of two design matrices.

    The verdict does not depend on how columns are scaled. Every direction is allowed the
    error that rounding causes in it, so ill-conditioned columns such as powers of calendar
    years are judged fairly. When that allowance is too large to mean anything, the result says
    so, with a warning.

    Parameters
    ----------
    A, B : array-like or sparse, of shapes (n, a) and (n, b)
        The matrices. Rows that are missing in both are left out. They are read in blocks, so
        memory does not grow with n; a sparse matrix that is not CSR is converted first.
    tol : float, default 1e-8
        The largest angle, beyond rounding, that counts as zero.

    Returns
    -------
    Equivalence

    Examples
    --------
    >>> from splinekit import bspline_basis, truncated_power_basis
    >>> years = range(1936, 1973)
    >>> check_equivalence(bspline_basis(years), truncated_power_basis(years)).equivalent
    True
    """
    tol = check_real(tol, "tol", allow_zero=True)
    pair = MatrixPair(A, B)
    triangle = pair.triangle()
    lengths = np.linalg.norm(triangle, axis=0)
    parts = slice(1, 1 + pair.split), slice(1 + pair.split, None)
    a, b = (_Space(triangle[:, part], lengths[part]) for part in parts)

    (a_in_b, a_angle), (b_in_a, b_angle) = a.lies_in(b, tol), b.lies_in(a, tol)
    differs, angle = a_in_b is False or b_in_a is False, max(a_angle, b_angle)
    uncertainty = a.uncertainty + b.uncertainty
    if a.may_hide_directions or b.may_hide_directions:
        uncertainty = 1.0
    decidable = differs or max(uncertainty, angle) <= max(_DOUBT, tol)
    if not decidable:
        warn(
            "Equivalence is undecidable: A or B is so ill-conditioned that rounding hides the "
            "answer. Center and scale x before building the matrices.",
            FitWarning,
        )

    # The first row of the triangle is the constant's, so the others hold the centered columns.
    centered = [_Space(triangle[1:, part], lengths[part]).basis for part in parts]
    cosines = np.linalg.svd(centered[0].T @ centered[1], compute_uv=False)
    scaled = a.coef @ (a.basis.T @ triangle[:, parts[1]])
    scaled /= np.where(lengths[parts[0]] > 0, lengths[parts[0]], 1.0)[:, None]
    transform = scaled * pair.scale[pair.split :] / pair.scale[: pair.split, None]
    return Equivalence(
        equivalent=bool(decidable and not differs),
        decidable=bool(decidable),
        canonical_correlations=np.minimum(cosines, 1.0),
        transform=transform,
        max_error=pair.max_error(transform),
        ranks=(a.rank, b.rank),
        largest_angle=float(min(angle, 1.0)),
        uncertainty=float(min(uncertainty, 1.0)),
        _nesting=_nesting(a, b, a_in_b, b_in_a),
    )


def _nesting(a: _Space, b: _Space, a_in_b: bool | None, b_in_a: bool | None) -> str:
    """Name the relation of two spaces that were not shown to be the same."""
    if (a_in_b is False) == (b_in_a is False):
        return "neither" if a_in_b is False else "undecidable"
    larger, smaller, is_inside, name = (
        (a, b, b_in_a, "A contains B") if a_in_b is False else (b, a, a_in_b, "B contains A")
    )
    if smaller.resolved >= larger.rank and not larger.may_hide_directions:
        return "neither"  # A space cannot hold another of its own size, and more besides.
    return name if is_inside else "undecidable"
