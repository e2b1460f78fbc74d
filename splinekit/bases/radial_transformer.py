"""The transformer for radial bases."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from splinekit._core.columns import Columns
from splinekit._core.estimator import Fitted
from splinekit._core.inputs import bounding_box, check_varies, complete_rows
from splinekit._core.options import check_flag, is_integer
from splinekit._core.rounding import check_dtype
from splinekit._core.state import check_array
from splinekit._core.transformer import Sample, Transformer
from splinekit._core.types import Data, Floats, State
from splinekit.bases.basis import Basis
from splinekit.bases.combination import Combination
from splinekit.bases.curves import Curves
from splinekit.bases.kdtree import KDTree
from splinekit.bases.knots import KnotVector
from splinekit.bases.marsden import power_coefficients
from splinekit.bases.polynomial_form import as_coefficients, from_derivatives
from splinekit.bases.radial import RadialFunctions
from splinekit.bases.radial_knots import RadialKnots, place_radial_knots

if TYPE_CHECKING:
    from scipy.interpolate import PPoly


@dataclass(frozen=True, eq=False)
class RadialColumns(Fitted, saved="RadialColumns"):
    """The knots of a radial basis, and the matrix that whitens it."""

    placed: RadialKnots
    whitening: Floats | None
    dtype: str = "float64"

    def _check(self) -> None:
        check_dtype(self.dtype)
        size = len(check_array(self.placed.knots, "knots", (None, self.columns.size)))
        if self.whitening is not None:
            check_array(self.whitening, "whitening", (size, size))

    def extent(self, column: int) -> tuple[float, float]:
        """Return the range of the tree in a column, or of the knots if there is no tree."""
        tree = self.placed.tree
        values = (self.placed.knots if tree is None else tree.bounds)[:, column]
        return values.min(), values.max()


class RadialBasis(Transformer[RadialColumns], saved=True):
    """`radial_basis` as a transformer that places its own knots. All columns of X form one point.

    In `fit`, a `sample_weight` of 0 deletes the row. Other weights do not move the knots.

    Parameters
    ----------
    knots, bucket, knot_kind, nearest, order, scale
        As in `RadialSmoother`.
    whiten, dtype
        As in `radial_basis`.

    Attributes
    ----------
    knots_ : ndarray of shape (K, p)
    tree_ : KDTree or None
    order_ : int
    x_scale_ : ndarray of shape (p,)

    Examples
    --------
    >>> RadialBasis(knots=3).fit([[0, 0], [1, 2]]).transform([[0.5, 0.5]]).shape
    (1, 9)
    """

    knots_: Floats
    tree_: KDTree | None
    order_: int
    x_scale_: Floats
    _functions: RadialFunctions
    _fitted_type = RadialColumns

    def __init__(
        self,
        knots: Data = None,
        *,
        bucket: int | None = None,
        knot_kind: str = "vertex",
        nearest: bool = False,
        order: int | None = None,
        scale: bool = False,
        whiten: bool = True,
        dtype: Any = np.float64,
    ) -> None:
        self.knots, self.bucket, self.knot_kind, self.nearest = knots, bucket, knot_kind, nearest
        self.order, self.scale, self.whiten, self.dtype = order, scale, whiten, dtype

    def _learn(self, columns: Columns, sample: Sample) -> RadialColumns:
        points, n = complete_rows(sample.rows, "X"), sample.n
        box = bounding_box(points) if sample.box is None else sample.box
        if self.knots is None or is_integer(self.knots):
            for j, (low, high) in enumerate(box.T):
                check_varies(
                    low, high, f"x (column {j} of X, n_samples={n})", "Drop it, or pass knots."
                )
        n_complete = n * len(points) // len(sample.rows)
        placed = place_radial_knots(self, points, box, n_complete, columns.labels)
        functions = RadialFunctions(placed.knots / placed.scale, placed.order)
        whitening = functions.whitening() if check_flag(self.whiten, "whiten") else None
        return RadialColumns(columns, placed, whitening, check_dtype(self.dtype))

    def _from_format_1(self, learned: State) -> RadialColumns:
        return RadialColumns.checked(
            columns=Columns.from_format_1(learned["columns"], learned["dates"]),
            placed=RadialKnots.checked(**learned["radial"]),
            whitening=learned["whitening"],
        )

    def _publish(self, learned: RadialColumns) -> None:
        super()._publish(learned)
        placed = learned.placed
        self.knots_, self.tree_ = placed.knots, placed.tree
        self.order_, self.x_scale_ = placed.order, placed.scale
        self._functions = RadialFunctions(placed.knots / placed.scale, placed.order)

    def _evaluate(self, X: Floats) -> Floats:
        learned = self._check_fitted()
        return self._functions.matrix(X / self.x_scale_, learned.whitening, learned.dtype)

    def _slopes(self, X: Floats, axis: int, order: int) -> Floats:
        whitening, scale = self._check_fitted().whitening, self.x_scale_
        values = self._functions.along(X / scale, axis, order)
        values /= scale[axis] ** min(order, self._functions.exponent + 1)
        return values if whitening is None else values @ whitening

    def _names(self, inputs: list[str]) -> list[str]:
        return [f"{'_'.join(inputs)}_radial_{k}" for k in range(len(self.knots_))]

    def penalty(self) -> Floats:
        """Return the penalty of `RadialSmoother` for the columns that `transform` gives.

        Returns
        -------
        ndarray of shape (K, K)
            The identity for whitened columns. For raw ones it is the same penalty, V diag(d) V',
            where U diag(d) V' is the SVD of C(knots, knots).

        Examples
        --------
        >>> RadialBasis(knots=2).fit([0, 1]).penalty()
        array([[1., 0.],
               [0., 1.]])
        """
        if self._check_fitted().whitening is not None:
            return np.eye(len(self.knots_))
        scaled, vectors = self._functions.whitening_factors()
        root = vectors / np.linalg.norm(scaled, axis=0)
        return root @ root.T

    def to_scipy(self, coef: Data) -> "PPoly":
        """Turn coefficients that were fitted elsewhere into polynomial pieces, for one predictor.

        Parameters
        ----------
        coef : array-like of shape (K,) or (K, k)
            One coefficient for each column that `transform` gives, or k sets of them.

        Returns
        -------
        scipy.interpolate.PPoly
            Equal to ``transform(x) @ coef`` everywhere.

        Examples
        --------
        >>> RadialBasis([0, 1], whiten=False).fit([0, 1]).to_scipy([1, 0])([-2, 3])
        array([ 8., 27.])
        """
        self._check_fitted()
        if self.n_features_in_ > 1:
            raise ValueError(
                f"A radial basis of {self.n_features_in_} columns of X has no polynomial pieces. "
                "Use transform(X) @ coef."
            )
        return self._polynomials(as_coefficients(coef, self.get_feature_names_out()))[0]

    def _polynomials(self, coef: Floats) -> list["PPoly"]:
        if self.n_features_in_ > 1:
            return []
        degree = self._functions.exponent
        return [
            from_derivatives(lambda x, k: self._slopes(x, 0, k) @ coef, self.knots_, degree, degree)
        ]

    def _curves(self) -> Curves:
        """Write |x - t|^d, for an odd d, as B-splines: it is (x - t)^d, less twice that below t."""
        learned, sites, degree = self._check_fitted(), self.knots_[:, 0], self._functions.exponent
        lower, upper = (
            min(learned.extent(0)[0], sites.min()),
            max(learned.extent(0)[1], sites.max()),
        )
        inside = np.unique(sites[(sites > lower) & (sites < upper)])
        knots = KnotVector._clamped(inside, (lower, upper), degree)
        weights = power_coefficients(knots, sites, np.full(len(sites), degree))
        weights *= np.where(knots._full[: knots.n_basis, None] >= sites, 1, -1)
        weights /= self.x_scale_[0] ** degree
        weights = weights if learned.whitening is None else weights @ learned.whitening
        basis = Basis(knots, len(sites), Combination.of_matrix(weights))
        return Curves(basis, 0, "nan", ("their lack of free polynomials",))
