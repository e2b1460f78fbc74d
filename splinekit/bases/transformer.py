"""The transformer that every 1-D spline basis shares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from splinekit._core.columns import Columns
from splinekit._core.estimator import Fitted
from splinekit._core.inputs import Column, check_varies, scan
from splinekit._core.limits import allocate
from splinekit._core.options import check_choice, check_int
from splinekit._core.transformer import Sample, Transformer
from splinekit._core.types import Data, Floats, Matrix, State
from splinekit.bases.knots import Knots, KnotVector, resolve_knots
from splinekit.bases.placement import PLACEMENTS
from splinekit.bases.plots import plot_basis


@dataclass(frozen=True, eq=False)
class SplineBases(Fitted, saved="SplineBases"):
    """The knots of each column, and the basis function's other arguments at the time of the fit."""

    knots: list[KnotVector]
    options: dict[str, Any]

    def _check(self) -> None:
        if not 0 < len(self.knots) == self.columns.size:
            raise ValueError("knots must hold a KnotVector for each column.")

    def extent(self, column: int) -> tuple[float, float]:
        """Return the bounds of a column's knots."""
        return self.knots[column].bounds


class SplineTransformer(Transformer[SplineBases]):
    """Applies a basis function to each column, and sets the blocks side by side.

    A subclass names its function and stores that function's arguments.
    """

    _function: ClassVar[Callable[..., Matrix]]
    #: The arguments that pass through to the function.
    _passed: ClassVar[tuple[str, ...]]
    #: What marks this basis in feature names.
    _tag: ClassVar[str]

    _fitted_type = SplineBases
    knots: Knots
    bounds: Data
    placement: str
    knots_: list[KnotVector]
    _widths: list[int]

    def _place(self, column: Column, knots: Knots) -> KnotVector:
        return resolve_knots(
            column, knots, getattr(self, "degree", None), self.bounds, self.placement
        )

    def _learn(self, columns: Columns, sample: Sample) -> SplineBases:
        rows, _, box, n = sample
        check_choice(self.placement, "placement", PLACEMENTS)
        p, knots, vectors = rows.shape[1], self.knots, []
        if not (isinstance(knots, list | tuple) and any(isinstance(k, KnotVector) for k in knots)):
            knots = [knots] * p
        if len(knots) != p:
            raise ValueError(
                f"knots lists {len(knots)} KnotVectors for {p} columns. Pass one each."
            )
        for j in range(p):
            column = scan(np.ascontiguousarray(rows[:, j]), "X")
            if box is not None:
                column = column._replace(low=box[0, j], high=box[1, j])
            if self.bounds is None and not isinstance(knots[j], KnotVector):
                name = f"x (column {j} of X, n_samples={n})"
                check_varies(column.low, column.high, name, "Drop it, or pass bounds.")
            vectors.append(self._place(column, knots[j]))
        return SplineBases(columns, vectors, {name: getattr(self, name) for name in self._passed})

    def _from_format_1(self, learned: State) -> SplineBases:
        columns = Columns.from_format_1(learned["columns"], learned["dates"])
        return SplineBases.checked(
            columns=columns, knots=learned["knots"], options=learned["options"]
        )

    def _publish(self, learned: SplineBases) -> None:
        super()._publish(learned)
        self.knots_ = list(learned.knots)
        # One row checks the options and counts the columns.
        self._widths = [self._block(k.bounds[:1], j).shape[1] for j, k in enumerate(learned.knots)]

    def _block(self, x: Floats, j: int) -> Matrix:
        learned = self._check_fitted()
        return type(self)._function(x, learned.knots[j], **learned.options)

    def _evaluate(self, X: Floats) -> Matrix:
        n, p = X.shape
        if p == 1:
            return self._block(X[:, 0], 0)
        if self._check_fitted().options.get("sparse"):
            return sparse.csr_array(
                sparse.hstack([self._block(X[:, j], j) for j in range(p)], "csr")
            )
        ends = np.cumsum([0, *self._widths])
        out = allocate((n, int(ends[-1])))
        step = max(n // 8, 1 << 14)  # Keeps the blocks in flight small beside the result.
        for start in range(0, n, step):
            for j in range(p):
                rows = slice(start, start + step)
                out[rows, ends[j] : ends[j + 1]] = self._block(X[rows, j], j)
        return out

    def _names(self, inputs: list[str]) -> list[str]:
        pairs = zip(inputs, self._widths, strict=True)
        return [f"{name}_{self._tag}_{k}" for name, width in pairs for k in range(width)]

    def plot(self, ax: Any = None, *, column: int = 0) -> Any:
        """Draw the basis of one column of X, with its interior and exterior knots.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        column : int, default 0
            The column of X.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from splinekit import BSplineBasis
        >>> BSplineBasis().fit(range(10)).plot().get_xlabel()
        'x0'
        """
        columns = self._columns
        j = check_int(column, "column", 0, self.n_features_in_ - 1)
        label = columns.names_or_default()[j]
        return plot_basis(
            ax, self.knots_[j], lambda x: self._block(x, j), label, columns.holds_dates(j)
        )
