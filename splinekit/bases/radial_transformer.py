"""The transformer for radial bases."""

from dataclasses import dataclass

from splinekit._core.columns import Columns
from splinekit._core.estimator import Fitted
from splinekit._core.inputs import bounding_box, check_varies, complete_rows
from splinekit._core.options import check_flag, is_integer
from splinekit._core.state import check_array
from splinekit._core.transformer import Sample, Transformer
from splinekit._core.types import Data, Floats, State
from splinekit.bases.kdtree import KDTree
from splinekit.bases.radial import RadialFunctions
from splinekit.bases.radial_knots import RadialKnots, place_radial_knots


@dataclass(frozen=True, eq=False)
class RadialColumns(Fitted, saved="RadialColumns"):
    """The knots of a radial basis, and the matrix that whitens it."""

    placed: RadialKnots
    whitening: Floats | None

    def _check(self) -> None:
        size = len(check_array(self.placed.knots, "knots", (None, self.columns.size)))
        if self.whitening is not None:
            check_array(self.whitening, "whitening", (size, size))


class RadialBasis(Transformer[RadialColumns], saved=True):
    """`radial_basis` as a transformer that places its own knots. All columns of X form one point.

    Parameters
    ----------
    knots, bucket, knot_kind, nearest, order, scale
        As in `RadialSmoother`.
    whiten : bool, default True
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
    ) -> None:
        self.knots, self.bucket, self.knot_kind, self.nearest = knots, bucket, knot_kind, nearest
        self.order, self.scale, self.whiten = order, scale, whiten

    def _learn(self, columns: Columns, sample: Sample) -> RadialColumns:
        points, n = complete_rows(sample.rows, "X"), sample.n
        box = bounding_box(points) if sample.box is None else sample.box
        if self.knots is None or is_integer(self.knots):
            for j, (low, high) in enumerate(box.T):
                check_varies(
                    low, high, f"x (column {j} of X, n_samples={n})", "Drop it, or pass knots."
                )
        placed = place_radial_knots(self, points, box, n * len(points) // len(sample.rows))
        functions = RadialFunctions(placed.knots / placed.scale, placed.order)
        whitening = functions.whitening() if check_flag(self.whiten, "whiten") else None
        return RadialColumns(columns, placed, whitening)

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
        return self._functions.matrix(X / self.x_scale_, self._check_fitted().whitening)

    def _names(self, inputs: list[str]) -> list[str]:
        return [f"{'_'.join(inputs)}_radial_{k}" for k in range(len(self.knots_))]
