"""Penalized splines of one column."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from splinekit._core.limits import MAX_DEGREE
from splinekit._core.options import check_choice, check_int
from splinekit._core.types import Data, Floats
from splinekit.bases.conditions import read_points
from splinekit.bases.knots import (
    Knots,
)
from splinekit.bases.placement import Placement, read_placement
from splinekit.data.frames import Label
from splinekit.terms.basis import TermBasis
from splinekit.terms.blocks import Block
from splinekit.terms.choices import Choice, Ladder, Room
from splinekit.terms.site import Site
from splinekit.terms.spline_basis import SplineBasis
from splinekit.terms.spline_knots import (
    SplineOptions,
    check_order_fits,
    doubts_of_skew,
    place_spline,
    spline_ladders,
)
from splinekit.terms.term import immutable, optional_label, read_label

BASES = ("bspline", "periodic", "truncated_power", "natural")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Spline(SplineOptions, saved="Spline"):
    """A penalized spline of one column, centred so that it sums to 0 over the training rows.

    Parameters
    ----------
    column : str or int
        A label, or a position in an array.
    knots : int, sequence, KnotVector or "all", optional
        As in `PenalizedSpline`. In a `Design` the default is one knot per four distinct values,
        at most 40; for a tensor's margin or a subject's curve it is 3.
    degree, basis, penalty, penalty_order, placement, bounds
        As in `PenalizedSpline`.
    by : str or int, optional
        A number multiplies the uncentred spline. Text, categories or booleans give each level a
        centred spline with a `lam` of its own, and the levels' contrasts join the term unless
        a `Linear` term or a random intercept has that column.
    subject : str or int, optional
        Gives each level an uncentred random curve. All levels share one variance for the
        wiggles, and others for the lines that the penalty leaves free.
    variances : {"shared", "separate"}, optional
        Whether the subjects' levels and centred slopes share one variance, or have one each. By
        default they share it, unless a fit on default knots finds separate ones clearly better.
        On given knots, a fit warns if sharing makes its standard errors too small.
    zero_at, flat_at : number or list, optional
        Points at which the curve, or its slope, is 0: for every level and subject, and in a
        tensor's margin too. With `zero_at` the curve is not centred, and no contrasts join it.

    Examples
    --------
    >>> from splinekit import Design
    >>> matrix = Design([Spline("age", 3)]).fit_transform({"age": range(20, 70)})
    >>> matrix.shape, bool(abs(matrix[:, 1:].sum(axis=0)).max() < 1e-12)
    ((50, 7), True)
    """

    column: Label
    knots: Any
    degree: Any
    basis: str
    penalty: str | None
    penalty_order: Any
    placement: Any
    bounds: Any
    by: Label | None
    subject: Label | None
    variances: str | None = None
    zero_at: tuple[float, ...] | None = None
    flat_at: tuple[float, ...] | None = None

    def __init__(
        self,
        column: Label,
        knots: Knots = None,
        degree: int | None = None,
        *,
        basis: str = "bspline",
        penalty: str | None = None,
        penalty_order: int = 2,
        placement: Placement = None,
        bounds: Data = None,
        by: Label | None = None,
        subject: Label | None = None,
        variances: str | None = None,
        zero_at: Data = None,
        flat_at: Data = None,
    ) -> None:
        self._set(
            column=read_label(column, "Spline"),
            knots=immutable(knots, "knots"),
            degree=degree,
            basis=basis,
            penalty=penalty,
            penalty_order=penalty_order,
            placement=None if placement is None else read_placement(placement),
            bounds=immutable(bounds, "bounds"),
            by=optional_label(by, "Spline"),
            subject=optional_label(subject, "Spline"),
            variances=variances,
            zero_at=read_points(zero_at, "zero_at"),
            flat_at=read_points(flat_at, "flat_at"),
        )

    def _key(self) -> tuple[Any, ...]:
        """Return the arguments, with the default penalty spelled out as older files have it."""
        return tuple((self._state() | {"penalty": self._penalty}).values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spline) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _arguments(self) -> tuple[Label, ...]:
        return (self.column,)

    def _check(self) -> None:
        super()._check()
        check_choice(self.basis, "basis", BASES)
        if self.penalty is not None:
            check_choice(self.penalty, "penalty", ("difference", "derivative"))
        check_int(self.penalty_order, "penalty_order", 0, MAX_DEGREE)
        if self.placement is not None:
            read_placement(self.placement)
        own_penalty = self.penalty == "derivative" or self.penalty_order != 2
        if self.basis == "truncated_power" and own_penalty:
            raise ValueError(
                "penalty and penalty_order do not apply to basis='truncated_power', which "
                "penalizes its knots' coefficients. Leave them out, or use basis='bspline'."
            )
        is_own = self.penalty == "difference" or self.penalty_order != 2
        if self.basis == "natural" and (is_own or self.degree not in (None, 3)):
            raise ValueError(
                "basis='natural' is cubic, and penalizes the second derivative. Leave out degree, "
                "penalty and penalty_order, or use basis='bspline'."
            )
        if self.variances is not None:
            check_choice(self.variances, "variances", ("shared", "separate"))
            if self.subject is None:
                raise ValueError("variances applies to subjects. Pass subject, or leave it out.")

    def _basis(self, site: Site) -> SplineBasis:
        return place_spline(self, site, is_minor=self.subject is not None)

    def _summed(self, block: Block) -> Sequence[TermBasis]:
        """Sum the B-splines, to centre the curve or the subjects' lines."""
        check_order_fits(self._basis_of(block))
        return [block.basis] if self.variances == "separate" else super()._summed(block)

    @staticmethod
    def _basis_of(block: Block) -> SplineBasis:
        """Return the basis of a spline's block."""
        assert isinstance(block.basis, SplineBasis)
        return block.basis

    def _centre(self, block: Block, sums: list[Floats]) -> Block:
        """Return the block with its sums."""
        if block.is_random:
            return dataclasses.replace(block, trend_sums=sums[0])
        return super()._centre(block, sums)

    @property
    def _leaves_variances_open(self) -> bool:
        has_trends = self.basis != "periodic" and self.penalty_order > 1 + len(self._conditions)
        return self.subject is not None and self.variances is None and has_trends

    @property
    def _assumes_like_trends(self) -> bool:
        return self._leaves_variances_open and not self._is_open

    def _choices(self, site: Site, room: Room) -> list[Choice]:
        """Leave default knots to the data, and with them the subjects' variances."""
        if not self._is_open:
            return []
        if self.subject is None:
            return [Choice(spline_ladders(self, site, room))]
        knots = Choice(spline_ladders(self, site, room, is_minor=True))
        if self._leaves_variances_open:
            return [Choice([_Variances(None), _Variances("separate")], None), knots]
        return [knots]

    def _doubts(self, block: Block, site: Site) -> Iterator[str]:
        """Doubt equal knots that were asked for, if x is skewed."""
        return doubts_of_skew(self, self._basis_of(block), site)

    def _pinned(self, block: Block, site: Site) -> "Spline":
        """Give equal knots by their places, if their number would be doubted."""
        return (
            self._with(knots=self._basis_of(block).knots)
            if any(self._doubts(block, site))
            else self
        )


class _Variances(Ladder):
    """One rung: how the subjects' levels and slopes share their variances."""

    def __init__(self, variances: str | None) -> None:
        self._variances = variances

    def count(self, level: int) -> int:
        return int(level == 0)

    def apply(self, term: Spline, level: int) -> Spline:
        return term._with(variances=self._variances) if self._variances else term
