"""Thin-plate regression splines, as terms."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from splinekit._core.caching import cached
from splinekit._core.inputs import trimmed_scale
from splinekit._core.options import check_int
from splinekit._core.state import check_array
from splinekit._core.types import Floats, Matrix
from splinekit.bases.matrices import MatrixWriter
from splinekit.bases.thin_plate import (
    SurfaceWriter,
    ThinPlateFunctions,
    checked_rank,
    spread_points,
    thin_plate_order,
)
from splinekit.bases.thin_plate_transformer import describe_unresolved
from splinekit.data.frames import Label
from splinekit.terms.basis import Derivative, TermBasis
from splinekit.terms.blocks import Block
from splinekit.terms.choices import Choice, Ladder, Room
from splinekit.terms.pieces import Piece
from splinekit.terms.radial import Isotropic
from splinekit.terms.site import Site
from splinekit.terms.splits import Split
from splinekit.terms.term import optional_label, read_label

#: Columns whose spreads differ by this factor are unlikely to share a unit.
_UNLIKE = 25.0
#: A rank that has grown by more than this factor serves some fine detail.
_GROWN = 4


@dataclass(frozen=True, eq=False)
class ThinPlateTermBasis(TermBasis, saved="ThinPlateTerm"):
    """The columns of `ThinPlateBasis`. The first is the constant, and the penalty is diagonal."""

    predictors: tuple[int, ...]
    functions: ThinPlateFunctions

    is_dense, n_penalties, word = True, 1, "tp"

    def _check(self) -> None:
        check_array(self.functions.points, "points", (None, len(self.predictors)))

    @property
    def inputs(self) -> tuple[int, ...]:
        """The predictors."""
        return self.predictors

    @property
    def width(self) -> int:
        """The rank."""
        return self.functions.rank

    def describe(self) -> str:
        """Give the rank."""
        return f"rank {self.width}"

    @cached
    def _writer(self) -> Callable[..., MatrixWriter | SurfaceWriter]:
        return functools.lru_cache(maxsize=8)(self.functions.writer)

    def _rows(self, table: Floats, derivative: Derivative) -> Piece:
        axis = self.predictors.index(derivative.column) if derivative.order else 0
        X = np.ascontiguousarray(table[:, self.predictors])
        return Piece.dense(self._writer(0, axis, derivative.order).dense(X))

    def curve(self, coef: Floats, n: int) -> Callable[[Floats, Floats], None]:
        """Return the function (table, out) that writes rows @ coef, without forming the rows."""
        weights = self.functions.weights @ coef[:, None]
        writer = dataclasses.replace(self.functions, weights=weights, energies=np.zeros(1)).writer()

        def write(table: Floats, out: Floats) -> None:
            out[:] = writer.dense(np.ascontiguousarray(table[:, self.predictors]))[:, 0]

        return write

    def column_sums(self, table: Floats) -> Floats:
        """Return the sums of the columns, of a surface without forming them."""
        writer = self._writer(0, 0, 0)
        if isinstance(writer, SurfaceWriter):
            return writer.column_sums(np.ascontiguousarray(table[:, self.predictors]))
        return super().column_sums(table)

    def polynomials(self, raw: Floats) -> list[Any]:
        """Return the pieces of a function of one predictor."""
        return [self.functions.polynomials(raw)] if len(self.predictors) == 1 else []

    def columns(self, sums: Floats | None) -> Matrix:
        """Centre by taking out the means. They are often 0, so rounding would decide a rotation."""
        columns = np.eye(self.size)
        if sums is not None:
            columns[0] = -sums / sums[0]
        return sparse.csr_array(columns[:, sums is not None :])

    def penalties(self) -> list[Matrix]:
        """Return the bending energy."""
        return [sparse.csr_array(sparse.diags(self.functions.energies))]

    def split(self) -> Split:
        """Return the own coefficients."""
        return super().split()._replace(weights=self.functions.energies[None, :])


@dataclass(frozen=True, init=False, repr=False)
class ThinPlate(Isotropic, saved="ThinPlate"):
    """A thin-plate regression spline of one or more columns, centred: mgcv's ``s(x)``, ``s(u, v)``.

    Parameters
    ----------
    *columns : str or int
        Labels, or positions in an array. Several should share a unit.
    rank, order : int, optional
        As in `ThinPlateBasis`. Without `rank`, a fit takes a larger one if that is clearly better.
    by, subject : str or int, optional
        As in `Spline`.

    Examples
    --------
    >>> from splinekit import Design
    >>> X = np.random.default_rng(0).random((50, 2))
    >>> Design([ThinPlate(0, 1, rank=12)]).fit_transform(X).shape
    (50, 12)
    """

    columns: tuple[Label, ...]
    rank: int | None
    order: int | None
    by: Label | None
    subject: Label | None

    def __init__(
        self,
        *columns: Label,
        rank: int | None = None,
        order: int | None = None,
        by: Label | None = None,
        subject: Label | None = None,
    ) -> None:
        self._set(
            columns=tuple(read_label(column, "ThinPlate") for column in columns),
            rank=None if rank is None else check_int(rank, "rank"),
            order=None if order is None else check_int(order, "order"),
            by=optional_label(by, "ThinPlate"),
            subject=optional_label(subject, "ThinPlate"),
        )

    @property
    def _is_open(self) -> bool:
        return self.rank is None

    @property
    def _order(self) -> int:
        return thin_plate_order(self.order, len(self.columns))

    def _basis(self, site: Site) -> ThinPlateTermBasis:
        points = spread_points(self._points(site)[0])
        rank = checked_rank(self.rank, points, self._order)
        functions = ThinPlateFunctions.placed(points, self._order, rank)
        return ThinPlateTermBasis(tuple(map(site.index, self.columns)), functions)

    def _choices(self, site: Site, room: Room) -> list[Choice]:
        """Leave a default rank to the data."""
        if not self._is_open:
            return []
        points = spread_points(self._points(site)[0])
        return [Choice([_Ranks(checked_rank(None, points, self._order), len(points))])]

    def _doubts(self, block: Block, site: Site) -> Iterator[str]:
        """Doubt a rank that float64 cannot resolve, and columns that seem to differ in unit."""
        assert isinstance(block.basis, ThinPlateTermBasis)
        points = block.basis.functions.points
        if block.basis.width < (rank := checked_rank(self.rank, points, self._order)):
            yield describe_unresolved(block.basis.width, rank)
        elif self._is_open and block.basis.width > _GROWN * rank and self._has_gaps(site):
            yield (
                "x is so skewed that the detail where it is dense makes the curve follow noise "
                "elsewhere. Take its logarithm, or use a Spline."
            )
        spreads = trimmed_scale(points)
        if self._is_open and spreads.max() > _UNLIKE * spreads.min():
            yield (
                f"its columns' spreads differ by a factor of {spreads.max() / spreads.min():.3g}, "
                "so it can hardly bend along the narrow one. Use a Tensor, or standardize them. If "
                "they do share a unit, pass rank."
            )


class _Ranks(Ladder):
    """Ranks that double, up to the number of points."""

    def __init__(self, first: int, most: int) -> None:
        self._first, self._most = first, most

    def count(self, level: int) -> int:
        is_new = level == 0 or self._first << (level - 1) < self._most
        return min(self._first << level, self._most) * is_new

    def apply(self, term: ThinPlate, level: int) -> ThinPlate:
        return term._with(rank=self.count(level))
