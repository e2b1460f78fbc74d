"""The transformer for radial bases."""

from typing import Any

from splinekit._core.columns import Columns
from splinekit._core.inputs import bounding_box, check_varies, complete_rows
from splinekit._core.options import check_flag, is_integer
from splinekit._core.state import stored_array
from splinekit._core.transformer import Transformer
from splinekit._core.types import Data, Floats, State
from splinekit.bases.kdtree import KDTree
from splinekit.bases.radial import RadialFunctions
from splinekit.bases.radial_knots import place_radial_knots, stored_radial_knots


class RadialBasis(Transformer, saved=True):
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
    _whitening: Floats | None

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

    def _learn(self, sample: Floats, box: Floats | None, n: int) -> State:
        points = complete_rows(sample, "X")
        box = bounding_box(points) if box is None else box
        if self.knots is None or is_integer(self.knots):
            for j, (low, high) in enumerate(box.T):
                check_varies(
                    low, high, f"x (column {j} of X, n_samples={n})", "Drop it, or pass knots."
                )
        placed = place_radial_knots(self, points, box, n * len(points) // len(sample))
        functions = RadialFunctions(placed["knots"] / placed["scale"], placed["order"])
        whitening = functions.whitening() if check_flag(self.whiten, "whiten") else None
        return {"radial": placed, "whitening": whitening}

    def _attributes(self, learned: State, columns: Columns) -> dict[str, Any]:
        described = stored_radial_knots(learned["radial"], columns.size)
        knots, whitening = described["knots_"], learned["whitening"]
        if whitening is not None:
            whitening = stored_array(learned, "whitening", (len(knots), len(knots)))
        functions = RadialFunctions(knots / described["x_scale_"], described["order_"])
        return described | {"_functions": functions, "_whitening": whitening}

    def _evaluate(self, X: Floats) -> Floats:
        return self._functions.matrix(X / self.x_scale_, self._whitening)

    def _names(self, inputs: list[str]) -> list[str]:
        return [f"{'_'.join(inputs)}_radial_{k}" for k in range(len(self.knots_))]
