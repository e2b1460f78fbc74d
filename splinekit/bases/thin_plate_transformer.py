"""The transformer for thin-plate regression splines."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from splinekit._core.columns import Columns
from splinekit._core.estimator import Fitted
from splinekit._core.inputs import bounding_box, check_varies, complete_rows
from splinekit._core.notices import InputWarning, warn
from splinekit._core.options import check_flag, check_int
from splinekit._core.rounding import check_dtype
from splinekit._core.state import check_array
from splinekit._core.transformer import Sample, Transformer
from splinekit._core.types import Data, Floats
from splinekit.bases.curves import Curves
from splinekit.bases.matrices import MatrixWriter
from splinekit.bases.plots import plot_columns, plot_surface
from splinekit.bases.polynomial_form import as_coefficients
from splinekit.bases.thin_plate import (
    SurfaceWriter,
    ThinPlateFunctions,
    checked_rank,
    spread_points,
    thin_plate_order,
)

if TYPE_CHECKING:
    from scipy.interpolate import PPoly


@dataclass(frozen=True, eq=False)
class ThinPlateColumns(Fitted, saved="ThinPlateColumns"):
    """The functions, and the form of their matrix."""

    functions: ThinPlateFunctions
    intercept: bool
    dtype: str

    def _check(self) -> None:
        check_array(self.functions.points, "points", (None, self.columns.size))
        check_dtype(self.dtype)

    def extent(self, column: int) -> tuple[float, float]:
        """Return the range of the points in a column."""
        values = self.functions.points[:, column]
        return values.min(), values.max()


def describe_unresolved(found: int, rank: int) -> str:
    """Say that a thin plate has fewer columns than its rank."""
    return (
        f"X is so skewed, or the rank or order so high, that float64 resolves only {found} of "
        f"{rank} thin-plate columns. Lower the rank, or take logarithms of X."
    )


class ThinPlateBasis(Transformer[ThinPlateColumns], saved=True):
    """Thin-plate regression splines: mgcv's default basis, ``s(x)`` or ``s(u, v)``.

    It needs no knots. All columns of X form one point, so they should share a unit. The first
    columns are polynomials, and the others bend ever more. They are orthogonal over the points,
    with a mean square of 1. In `fit`, a `sample_weight` of 0 deletes the row.

    Parameters
    ----------
    rank : int, optional
        The number of columns, the constant included: mgcv's ``k``. By default the monomials and
        8 more for one predictor, 27 for two and 100 for more; at most one for each point.
    order : int, optional
        The order m of the derivatives that the penalty squares. By default the smallest that is at
        least 2 and has 2m > p + 1, for p predictors.
    intercept : bool, default True
        False drops the constant.
    dtype : {np.float64, np.float32}, default np.float64
        As in `bspline_basis`.

    Attributes
    ----------
    points_ : ndarray of shape (K, p)
        The distinct rows of X or, if there are over 2,000, that many that are spread among them.
    rank_, order_ : int

    Examples
    --------
    >>> X = np.random.default_rng(0).random((100, 2))
    >>> ThinPlateBasis().fit_transform(X).shape
    (100, 30)
    """

    points_: Floats
    rank_: int
    order_: int
    _writer: MatrixWriter | SurfaceWriter
    _fitted_type = ThinPlateColumns

    def __init__(
        self,
        rank: int | None = None,
        *,
        order: int | None = None,
        intercept: bool = True,
        dtype: Any = np.float64,
    ) -> None:
        self.rank, self.order, self.intercept, self.dtype = rank, order, intercept, dtype

    def _learn(self, columns: Columns, sample: Sample) -> ThinPlateColumns:
        intercept, dtype = check_flag(self.intercept, "intercept"), check_dtype(self.dtype)
        rows, order = complete_rows(sample.rows, "X"), thin_plate_order(self.order, columns.size)
        for j, (low, high) in enumerate(bounding_box(rows).T):
            check_varies(low, high, f"x (column {j} of X, n_samples={sample.n})", "Drop it.")
        points = spread_points(rows)
        rank = checked_rank(self.rank, points, order)
        functions = ThinPlateFunctions.placed(points, order, rank)
        if functions.rank < rank:
            warn(describe_unresolved(functions.rank, rank), InputWarning)
        return ThinPlateColumns(columns, functions, intercept, dtype)

    @property
    def _first(self) -> int:
        """How many of the first functions are left out."""
        return int(not self._check_fitted().intercept)

    def _publish(self, learned: ThinPlateColumns) -> None:
        super()._publish(learned)
        functions = learned.functions
        self.points_, self.rank_, self.order_ = functions.points, functions.rank, functions.order
        self._writer = functions.writer(self._first, dtype=learned.dtype)

    def _evaluate(self, X: Floats) -> Floats:
        return self._writer.dense(X)

    def _slopes(self, X: Floats, axis: int, order: int) -> Floats:
        return self._check_fitted().functions.writer(self._first, axis, order).dense(X)

    def _names(self, inputs: list[str]) -> list[str]:
        return [f"{'_'.join(inputs)}_tp_{k}" for k in range(self.rank_ - self._first)]

    def penalty(self) -> Floats:
        """Return the diagonal S for which c'Sc is the bending energy of ``transform(X) @ c``.

        That is the integral, over all space, of the squared derivatives of order m.

        Examples
        --------
        >>> ThinPlateBasis(3).fit([0, 1, 2]).penalty().diagonal()
        array([ 0.,  0., 27.])
        """
        return np.diag(self._check_fitted().functions.energies[self._first :])

    def to_scipy(self, coef: Data) -> "PPoly":
        """Turn coefficients that were fitted elsewhere into polynomial pieces, for one predictor.

        Parameters
        ----------
        coef : array-like of shape (n_columns,) or (n_columns, k)
            One coefficient for each column that `transform` gives, or k sets of them.

        Returns
        -------
        scipy.interpolate.PPoly
            Equal to ``transform(x) @ coef`` everywhere.

        Examples
        --------
        >>> ThinPlateBasis(3).fit([0, 1, 2]).to_scipy([5, 0, 0])([-2, 3]).round(9)
        array([5., 5.])
        """
        values = as_coefficients(coef, self.get_feature_names_out())
        if self.n_features_in_ > 1:
            raise ValueError(
                f"A thin plate of {self.n_features_in_} columns of X has no polynomial pieces. "
                "Use transform(X) @ coef."
            )
        return self._polynomials(values)[0]

    def _polynomials(self, coef: Floats) -> list["PPoly"]:
        if self.n_features_in_ > 1:
            return []
        return [self._check_fitted().functions.polynomials(coef, self._first)]

    def _curves(self) -> Curves:
        functions = self._check_fitted().functions
        if not functions.is_cubic:
            raise ValueError(f"A thin plate of order {self.order_} has no change of basis. Use 2.")
        limits = (f"rank={self.rank_}", *["intercept=False"] * self._first)
        return Curves(functions.splines(self._first), limits=limits)

    def plot(self, ax: Any = None, *, function: int = -1) -> Any:
        """Draw all the columns of one predictor, or one column of two predictors as a map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        function : int, default -1
            For two predictors, the position of the column to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ThinPlateBasis(5).fit(range(10)).plot().get_xlabel()
        'x0'
        """
        columns, names = self._columns, self.get_feature_names_out()
        if columns.size > 2:
            raise ValueError(f"A basis of {columns.size} predictors cannot be drawn. Plot 1 or 2.")
        if columns.size == 2:
            k = check_int(function, "function", -len(names), len(names) - 1)
            return plot_surface(
                ax, self.points_, lambda X: self._evaluate(X)[:, k], columns, names[k]
            )
        x = np.linspace(self.points_[0, 0], self.points_[-1, 0], 500)
        label, values = columns.names_or_default()[0], self._evaluate(x[:, None])
        return plot_columns(ax, x, values, label, columns.kind(0))
