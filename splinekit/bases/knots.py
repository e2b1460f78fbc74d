"""Knot vectors."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.inputs import Column, as_bounds, as_column, as_finite, frozen
from splinekit._core.limits import MAX_DEGREE, MAX_KNOTS, check_count
from splinekit._core.notices import InputWarning, warn
from splinekit._core.options import brief, check_choice, check_int, is_integer
from splinekit._core.state import Stateful, stored_array
from splinekit._core.types import Data, Floats, State
from splinekit._kernels.deboor import DeBoor
from splinekit.bases.packed import evaluate
from splinekit.bases.placement import (
    Placement,
    domain,
    equal_vector,
    given_interior,
    quantile_interior,
)
from splinekit.bases.plots import plot_basis

#: A count of equal interior knots, a sequence of interior knots, or a KnotVector.
Knots: TypeAlias = Any


class KnotVector(Stateful, saved=True):
    """The interior and exterior knots of a spline, with its degree. Immutable.

    Parameters
    ----------
    interior : array-like
        Ascending knots strictly between the bounds. Each may repeat up to ``degree + 1`` times.
    left, right : array-like
        ``max(degree, 1)`` ascending exterior knots for each side. ``left[-1]`` and ``right[0]``
        are the bounds.
    degree : int, default 3
        The degree of the polynomial pieces.

    Examples
    --------
    >>> knots = KnotVector([1, 2], left=[0, 0], right=[4, 4], degree=2)
    >>> knots.bounds, knots.n_basis
    ((0.0, 4.0), 5)
    """

    _full: Floats
    _degree: int

    def __init__(self, interior: Data, left: Data, right: Data, degree: int = 3) -> None:
        degree = check_degree(degree)
        left, right = knot_list(left, "left"), knot_list(right, "right")
        for name, side in (("left", left), ("right", right)):
            if len(side) != max(degree, 1):
                raise ValueError(
                    f"{name} must hold {max(degree, 1)} knots for degree {degree}; got "
                    f"{len(side)}. Repeat the bound, or continue the spacing beyond it."
                )
        # SciPy's form has one more knot at each end, which no value within the bounds depends on.
        before, after = left[:degree], right[:degree]
        if degree > 1:
            with np.errstate(over="ignore"):
                before, after = left[:1] - np.diff(left[:2]), right[-1:] + np.diff(right[-2:])
        parts = [before, left, knot_list(interior, "interior"), right, after]
        self._adopt(np.concatenate(parts), degree)

    def _adopt(self, full: Floats, degree: int, on_bounds: bool = False) -> None:
        _check_full_vector(full, degree, on_bounds)
        self.__dict__.update(_full=frozen(full), _degree=degree)

    @classmethod
    def _from_full(cls, full: Floats, degree: int, on_bounds: bool = False) -> KnotVector:
        knots = cls.__new__(cls)
        knots._adopt(full, degree, on_bounds)
        return knots

    @classmethod
    def _derived(cls, full: Floats, degree: int) -> KnotVector:
        """Take over a new vector that is valid because the one it was made from is."""
        knots = cls.__new__(cls)
        full.flags.writeable = False
        knots.__dict__.update(_full=full, _degree=degree)
        return knots

    def _shifted(self, by: float) -> KnotVector:
        return self._from_full(self._full + by, self._degree, on_bounds=True) if by else self

    @classmethod
    def _clamped(cls, interior: Floats, bounds: tuple[float, float], degree: int) -> KnotVector:
        full = np.empty(len(interior) + 2 * degree + 2)
        full[: degree + 1], full[-degree - 1 :] = bounds
        full[degree + 1 : -degree - 1] = interior
        return cls._from_full(full, degree)

    @classmethod
    def equal(
        cls, x: Data, n: int, degree: int = 3, *, exterior: str = "spaced", bounds: Data = None
    ) -> KnotVector:
        """Space `n` interior knots evenly.

        Parameters
        ----------
        x : array-like of shape (n_rows,)
            The data, whose range gives the bounds. May be None when `bounds` is given.
        n : int
            The number of interior knots.
        degree : int, default 3
            The degree of the spline.
        exterior : {"spaced", "repeated"}, default "spaced"
            Whether exterior knots continue the spacing or repeat the bounds.
        bounds : pair, optional
            The domain, in place of the range of `x`.

        Returns
        -------
        KnotVector

        Examples
        --------
        >>> KnotVector.equal([-2, 2], 3).to_sas()
        array([-4., -3., -2., -1.,  0.,  1.,  2.,  3.,  4.])
        """
        column = None if x is None and bounds is not None else as_column(x)
        spaced = check_choice(exterior, "exterior", ("spaced", "repeated")) == "spaced"
        n = check_int(n, "n (the number of knots)", 0, MAX_KNOTS)
        degree = check_degree(degree)
        return cls._from_full(equal_vector(domain(column, bounds), n, degree, spaced), degree)

    @classmethod
    def quantile(cls, x: Data, n: int, degree: int = 3, *, bounds: Data = None) -> KnotVector:
        """Put `n` interior knots at the quantiles j / (n + 1), and repeat the bounds.

        Duplicates and knots on a bound are dropped, with a warning.

        Parameters
        ----------
        x : array-like of shape (n_rows,)
            The data. Values outside `bounds` do not count, as in R's ``bs``.
        n : int
            The number of interior knots.
        degree : int, default 3
            The degree of the spline.
        bounds : pair, optional
            The domain, in place of the range of `x`.

        Returns
        -------
        KnotVector

        Examples
        --------
        >>> KnotVector.quantile([0, 1, 2, 4, 8], 3).interior
        array([1., 2., 4.])
        """
        n = check_int(n, "n (the number of knots)", 0, MAX_KNOTS)
        return resolve_knots(as_column(x), n, check_degree(degree), bounds, "quantile")

    @classmethod
    def from_sas(cls, values: Data, degree: int = 3) -> KnotVector:
        """Read SAS's list: `degree` knots, the interior ones, then ``max(degree, 1)`` knots.

        For degree 0 the list has no lower bound. One is put below the first knot, at the
        distance between the first two (or 1).

        Parameters
        ----------
        values : array-like
            The ascending list.
        degree : int, default 3
            The degree of the spline.

        Returns
        -------
        KnotVector

        Examples
        --------
        >>> KnotVector.from_sas([-4, -3, -2, -1, 0, 1, 2, 3, 4]).bounds
        (-2.0, 2.0)
        """
        degree, listed = check_degree(degree), knot_list(values, "values")
        _check_length(listed, max(2 * degree, 1), degree, "values")
        if degree:
            return cls(listed[degree:-degree], listed[:degree], listed[-degree:], degree)
        step = listed[1] - listed[0] if len(listed) > 1 else 1.0
        return cls(listed[:-1], [listed[0] - step], listed[-1:], 0)

    @classmethod
    def from_scipy(cls, t: Data, degree: int = 3) -> KnotVector:
        """Read SciPy's and R's full vector, which has ``degree + 1`` knots at each end.

        As in SciPy, further knots may lie on a bound, and each keeps its column. That column is 0,
        but for the last one of degree 0, which is 1 from the upper bound on.

        Parameters
        ----------
        t : array-like
            The ascending vector.
        degree : int, default 3
            The degree of the spline.

        Returns
        -------
        KnotVector

        Examples
        --------
        >>> KnotVector.from_scipy([0, 0, 1, 3, 3], degree=1).interior
        array([1.])
        """
        degree, full = check_degree(degree), knot_list(t, "t")
        _check_length(full, 2 * degree + 2, degree, "t")
        return cls._from_full(full, degree, on_bounds=True)

    def to_sas(self) -> Floats:
        """Return SAS's list: `degree` knots, the interior ones, then ``max(degree, 1)`` knots.

        Examples
        --------
        >>> KnotVector([1], [0], [3], degree=1).to_sas()
        array([0., 1., 3.])
        """
        return self._full[1 : -1 if self._degree else None].copy()

    def to_scipy(self) -> Floats:
        """Return SciPy's and R's full vector, which has ``degree + 1`` knots at each end.

        Examples
        --------
        >>> KnotVector([1], [0], [3], degree=1).to_scipy()
        array([0., 0., 1., 3., 3.])
        """
        return self._full.copy()

    def plot(self, ax: Any = None) -> Any:
        """Draw the B-splines, with the interior and exterior knots.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> KnotVector.equal([0, 4], 3).plot().get_ylabel()
        'basis function'
        """
        return plot_basis(ax, self, lambda x: evaluate(self, x).dense(), "x")

    @property
    def degree(self) -> int:
        """The degree of the polynomial pieces."""
        return self._degree

    @property
    def interior(self) -> Floats:
        """The knots between the bounds."""
        return self._full[self._degree + 1 : self.n_basis]

    @property
    def left(self) -> Floats:
        """The exterior knots up to the lower bound."""
        return self._full[min(self._degree, 1) : self._degree + 1]

    @property
    def right(self) -> Floats:
        """The exterior knots from the upper bound on."""
        return self._full[self.n_basis : self.n_basis + max(self._degree, 1)]

    @cached
    def bounds(self) -> tuple[float, float]:
        """The domain of the basis."""
        return float(self._full[self._degree]), float(self._full[self.n_basis])

    @property
    def n_basis(self) -> int:
        """The number of B-splines."""
        return len(self._full) - self._degree - 1

    @cached
    def _kernel(self) -> DeBoor:
        return DeBoor(self._full, self._degree)

    def _key(self) -> tuple[int, bytes]:
        parts = [self.left, self.interior, self.right]
        return self._degree, (np.concatenate(parts) + 0.0).tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, KnotVector) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A KnotVector is immutable. Make a new one to change {name}.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        interior, left, right = (
            np.array2string(part, separator=", ", threshold=12, max_line_width=1000)
            for part in (self.interior, self.left, self.right)
        )
        return f"KnotVector(interior={interior}, left={left}, right={right}, degree={self._degree})"

    def _state(self) -> State:
        return {"t": self._full, "degree": self._degree}

    def _restore(self, state: State) -> None:
        degree, full = check_degree(state["degree"]), stored_array(state, "t", (None,))
        _check_length(full, 2 * degree + 2, degree, "t")
        self._adopt(full, degree, on_bounds=True)


def check_degree(degree: object) -> int:
    """Return a spline's degree as an int."""
    return check_int(degree, "degree", 0, MAX_DEGREE)


def degree_or_cubic(degree: object) -> int:
    """Return a spline's degree as an int, and 3 if it was left out."""
    return 3 if degree is None else check_degree(degree)


def resolve_knots(
    column: Column | None,
    knots: Knots,
    degree: int | None,
    bounds: Data,
    placement: Placement = "equal",
    quiet: bool = False,
    weight: Floats | None = None,
) -> KnotVector:
    """Apply the rule for `knots=` that every 1-D spline shares.

    `quiet` is for a count that the caller did not choose, where dropped quantiles are no news.
    `weight`, positive for each row, weights the quantiles.
    """
    if isinstance(placement, tuple):
        check_counted(knots, "A list in placement")
    if isinstance(knots, KnotVector):
        if degree is not None and check_degree(degree) != knots.degree:
            raise ValueError(
                f"degree is {degree}, but knots is a KnotVector of degree {knots.degree}. "
                "Leave degree out, or make the KnotVector with this degree."
            )
        if bounds is not None and as_bounds(bounds) != knots.bounds:
            raise ValueError(
                f"bounds is {brief(bounds)}, but knots is a KnotVector with the bounds "
                f"{knots.bounds}. Leave bounds out."
            )
        return knots
    degree = degree_or_cubic(degree)
    if not is_integer(knots) and (knots is None or np.isscalar(knots)):
        raise TypeError(
            "knots must be an int (a count), a sequence of interior knots or a KnotVector; "
            f"got {brief(knots)}. For a single knot, put it in a list."
        )
    ends = domain(column, bounds)
    if not is_integer(knots):
        interior = given_interior(np.sort(knot_list(knots, "knots")), ends)
        return KnotVector._clamped(interior, ends, degree)
    count = check_int(knots, "knots", 0, MAX_KNOTS)
    if placement != "equal" and column is not None:
        levels = count if placement == "quantile" else placement
        interior = quantile_interior(column.values, ends, levels, quiet, weight)
        return KnotVector._clamped(interior, ends, degree)
    return KnotVector._from_full(equal_vector(ends, count, degree, spaced=True), degree)


def check_counted(knots: Knots, other: str) -> None:
    """Refuse given knots beside an `other` argument that stands for a count of them."""
    if not is_integer(knots):
        raise ValueError(
            f"{other} sets the number of knots, but the knots are given too: {brief(knots)}. "
            "Leave one of them out."
        )


def doubt_column_of_knots(*shapes: tuple[int, ...]) -> None:
    """Warn if any of these shapes of `knots` is that of scikit-learn's argument."""
    if any(len(shape) == 2 and shape[0] > 1 == shape[1] for shape in shapes):
        warn(
            "knots is a column of values, all of which are taken as interior knots. "
            "scikit-learn's SplineTransformer takes the first and the last as the bounds, and "
            "so gives two columns fewer. To match it, pass those two as bounds and the rest "
            "as knots. To keep them all, pass a flat list, such as np.ravel(knots).",
            InputWarning,
        )


def knot_list(values: Data, name: str) -> Floats:
    """Read a flat list, or one column, of knots."""
    if isinstance(values, list | tuple | range):
        check_count(
            len(values), MAX_KNOTS + 2 * MAX_DEGREE + 2, f"The length of {name}", "Use fewer."
        )
    array = as_finite(values, name)
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] != 1):
        raise ValueError(f"{name} must be a flat list of knots; got shape {array.shape}.")
    return array.reshape(-1)


def _check_length(values: Floats, least: int, degree: int, name: str) -> None:
    if len(values) < least:
        raise ValueError(
            f"{name} must hold at least {least} knots for degree {degree}; got {len(values)}. "
            "Add the exterior knots, or lower the degree."
        )


def _check_full_vector(full: Floats, degree: int, on_bounds: bool) -> None:
    """Refuse knots that make no basis. `on_bounds` allows interior knots on a bound."""
    n_basis = len(full) - degree - 1
    check_count(n_basis - degree - 1, MAX_KNOTS, "The number of interior knots", "Use fewer.")
    if not np.abs(full).max() < 1e300:
        raise ValueError("The knots reach beyond 1e300, too far for float64. Rescale x.")
    gaps = full[1:] - full[:-1]
    least = gaps.min()
    # The usual cases: all the knots differ, or only the bounds are repeated.
    is_plain = least >= 1e-300 or (
        least == 0
        and np.count_nonzero(gaps) == n_basis - degree > 0
        and gaps[degree:n_basis].min() >= 1e-300
    )
    if is_plain and n_basis > degree:
        return
    if least < 0:
        at = np.argmax(gaps < 0)
        raise ValueError(
            f"The knots must ascend from left through interior to right, but {full[at + 1]:g} "
            f"follows {full[at]:g}. Sort them, and keep interior knots within the bounds."
        )
    touching = gaps[degree] == 0 or gaps[n_basis - 1] == 0
    if full[degree] == full[n_basis] or (touching and not on_bounds):
        raise ValueError(
            f"The bounds {full[degree]:g} and {full[n_basis]:g} must differ from each other and "
            "from every interior knot. Remove the extra knot, or check the degree."
        )
    if ((gaps > 0) & (gaps < 1e-300)).any():
        raise ValueError("Two knots are less than 1e-300 apart. Merge them, or rescale x.")
    crowded = full[degree + 1 :] == full[:n_basis]
    crowded[-1] &= degree > 0  # SciPy gives a step function's last point an interval of its own.
    if crowded.any():
        raise ValueError(
            f"The knot {full[np.argmax(crowded)]:g} is repeated more than degree + 1 = "
            f"{degree + 1} times. Remove the extra copies."
        )
