"""What every 1-D basis is: B-splines, a map from them to its columns, and polynomial tails.

A basis's module only fills in a `Basis`. Derivatives, integrals and extrapolation follow here,
and from those the matrices, the penalties and the polynomial form.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splinekit._core.options import check_choice, check_flag, check_int
from splinekit._core.records import Record
from splinekit._core.rounding import check_dtype
from splinekit._core.types import Floats
from splinekit._kernels.columns import Columns, Pieces
from splinekit._kernels.writer import Writer
from splinekit.bases.combination import Combination
from splinekit.bases.integrals import integrate
from splinekit.bases.knots import KnotVector
from splinekit.bases.tails import Tails

EXTRAPOLATIONS = ("linear", "polynomial", "constant", "zero", "nan", "raise")
#: How many terms of the Taylor series at a bound each of these rules keeps.
_TAYLOR_TERMS = {"zero": 0, "constant": 1, "linear": 2}
SCALINGS = ("range", "knot", "none")


@dataclass(frozen=True, eq=False)
class Options(Record, saved="BasisOptions"):
    """The checked arguments of a basis function, apart from those that give its knots."""

    derivative: int
    intercept: bool
    extrapolate: str
    sparse: bool
    #: For cardinal splines.
    periodic: bool
    #: For restricted cubic splines.
    scaling: str
    dtype: str = "float64"

    @classmethod
    def read(
        cls,
        derivative: object,
        intercept: object,
        sparse: object,
        extrapolate: object = "linear",
        periodic: object = False,
        scaling: object = "range",
        dtype: object = np.float64,
    ) -> Options:
        """Check the caller's arguments."""
        options = cls(
            check_int(derivative, "derivative", -2),
            check_flag(intercept, "intercept"),
            check_choice(extrapolate, "extrapolate", EXTRAPOLATIONS),
            check_flag(sparse, "sparse"),
            check_flag(periodic, "periodic"),
            check_choice(scaling, "scaling", SCALINGS),
            check_dtype(dtype),
        )
        if options.periodic and options.extrapolate != "linear":
            raise ValueError(
                f"extrapolate is {extrapolate!r}, but a periodic spline repeats beyond its bounds. "
                "Leave extrapolate out, or pass periodic=False."
            )
        return options

    def _check(self) -> None:
        Options.read(**self._state())


class Basis(NamedTuple):
    """The columns of one predictor, as functions on the bounds of `knots`."""

    knots: KnotVector
    n_columns: int
    #: The map from the B-splines. None stands for the last `n_columns` B-splines themselves.
    combination: Combination | None = None
    #: How many times the combination is integrated from the lower bound to give the columns.
    integrals: int = 0
    #: Whether those integrals are scaled to end at 1.
    rises_to_one: bool = False
    #: The columns that have no B-splines.
    tails: Tails | None = None
    periodic: bool = False
    #: Where a formula is quicker: the function (X, column, out, first column) that writes the
    #: basis of one column of X, continued linearly beyond the bounds.
    closed_form: Callable[[Floats, int, Floats, int], None] | None = None

    @property
    def degree(self) -> int:
        """The degree of the columns' pieces."""
        return self.knots.degree + self.integrals

    def with_intercept(self, intercept: bool) -> Basis:
        """Keep the first column, or drop it."""
        if intercept:
            return self
        return self._replace(
            n_columns=self.n_columns - 1,
            combination=None if self.combination is None else self.combination.without_first(),
            tails=None if self.tails is None else self.tails.without_first(),
            closed_form=None,
        )

    def shifted(self, by: float) -> Basis:
        """Move the functions to the right."""
        tails = None if self.tails is None else self.tails.shifted(by)
        return self._replace(knots=self.knots._shifted(by), tails=tails, closed_form=None)

    def is_local(self, derivative: int) -> bool:
        """Tell whether each column of this derivative is 0 after its last B-spline."""
        return derivative >= self.integrals and self.tails is None

    def taylor_terms(self, extrapolate: str) -> int | None:
        """Return how many Taylor terms a rule keeps, unless it keeps all or is of another kind."""
        n_terms = _TAYLOR_TERMS.get(extrapolate)
        return None if self.periodic or n_terms is None or n_terms > self.degree else n_terms

    def taylor(self, derivative: int, n_terms: int, known: Columns | None = None) -> Floats:
        """Return a derivative of the columns' Taylor polynomials at the bounds.

        The axes are the power of x - bound, the bound and the column. `known` describes that
        derivative, if the caller has it already.
        """
        series = np.zeros((max(n_terms - derivative, 1), 2, self.n_columns))
        for power, order in enumerate(range(derivative, n_terms)):
            series[power] = self._at_bounds(order, None if power else known) / math.factorial(power)
        return series

    def columns(self, derivative: int, extrapolate: str = "polynomial") -> Columns:
        """Describe a derivative of the columns to the kernel. A negative one is an integral."""
        derivative = min(derivative, self.degree + 1)
        order = derivative - self.integrals
        knots, tails = self.knots, self.tails
        if tails is not None:
            tails = tails.derivative(derivative, knots.bounds[0])
        pieces = None
        if order < 0 and len(self.spelled_out().spline):
            knots, pieces, ended = integrate(
                knots, self.spelled_out(), self.n_columns, -order, self.rises_to_one
            )
            tails = ended.joined(tails)
        elif order < 0 or self.combination is not None:
            pieces = self.spelled_out().pieces(knots, self.n_columns)
        describe = functools.partial(
            Columns,
            knots._kernel,
            max(order, 0),
            self.n_columns,
            inside=pieces,
            tails=None if tails is None else tails.table(),
            drift=self._drift(-derivative) if self.periodic and derivative < 0 else None,
            periodic=self.periodic,
            nan_outside=extrapolate == "nan",
            ceiling=1.0 if self.rises_to_one and derivative == 0 else np.inf,
        )
        n_terms = self.taylor_terms(extrapolate)
        if n_terms is None:
            return describe()
        series = self.taylor(derivative, n_terms, describe())
        return describe(sides=self._sides(series, n_terms, tails))

    def spelled_out(self) -> Combination:
        """Return the map from the B-splines, even where it is the identity."""
        if self.combination is not None:
            return self.combination
        whole = Combination.diagonal(np.ones(self.knots.n_basis))
        return whole if self.n_columns == self.knots.n_basis else whole.without_first()

    def _at_bounds(self, derivative: int, known: Columns | None = None) -> Floats:
        columns = known or self._replace(periodic=False).columns(derivative)
        values = np.empty((2, self.n_columns))
        Writer([columns]).dense(np.array(self.knots.bounds)[:, None], values)
        return values

    def _sides(self, series: Floats, n_terms: int, tails: Tails | None) -> Pieces:
        """Tabulate the Taylor polynomials that replace the columns beyond the bounds."""
        listed = (series != 0).any(axis=0)
        if tails is not None:
            listed |= tails.starts < np.inf
        if self.tails is not None:  # These are their own Taylor polynomials, and so stay exact.
            listed &= ~self.tails.are_polynomials(n_terms)
        side, column = listed.nonzero()
        weights = np.ascontiguousarray(series[:, side, column])
        return Pieces(side.searchsorted(np.arange(3)), column, weights)

    def _drift(self, times: int) -> Floats:
        """Return the polynomial that a periodic basis's integrals follow from period to period."""
        lower, upper = self.knots.bounds
        mean = self._at_bounds(-1)[1] / (upper - lower)
        if times == 1:
            return np.array([mean, np.zeros_like(mean)])
        slope = self._at_bounds(-2)[1] / (upper - lower) - mean * (upper - lower) / 2
        return np.array([slope, mean / 2])
