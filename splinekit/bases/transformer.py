"""The transformer that every 1-D spline basis shares."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from splinekit._core.columns import Columns
from splinekit._core.estimator import Fitted, defaults_of
from splinekit._core.inputs import Column, check_varies, scan
from splinekit._core.limits import allocate
from splinekit._core.options import check_choice, check_int
from splinekit._core.transformer import Sample, Transformer
from splinekit._core.types import Data, Floats, State
from splinekit.bases.basis import Basis, Options
from splinekit.bases.by_column import by_column, column_position
from splinekit.bases.knots import Knots, KnotVector, doubt_column_of_knots, resolve_knots
from splinekit.bases.matrices import DesignMatrix, MatrixWriter, check_size, reaches_outside
from splinekit.bases.penalties import basis_penalty, difference_penalty
from splinekit.bases.placement import PLACEMENTS
from splinekit.bases.plots import plot_basis
from splinekit.bases.polynomial_form import as_coefficients, to_ppoly

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

_OPTIONS = [field.name for field in dataclasses.fields(Options)]


@dataclass(frozen=True, eq=False)
class SplineBases(Fitted, saved="SplineBases"):
    """The knots of each column, and the basis function's other arguments at the time of the fit."""

    knots: list[KnotVector]
    options: Options

    def extent(self, column: int) -> tuple[float, float]:
        """Return the bounds of a column's knots."""
        return self.knots[column].bounds

    def _check(self) -> None:
        if not 0 < len(self.knots) == self.columns.size:
            raise ValueError("knots must hold a KnotVector for each column.")


class SplineTransformer(Transformer[SplineBases]):
    """Evaluates a basis on each column, and sets the blocks side by side.

    A subclass stores its function's arguments, and names what builds its `Basis`.
    """

    _build: ClassVar[Callable[[KnotVector, Options], Basis]]
    #: What marks this basis in feature names.
    _tag: ClassVar[str]
    #: Whether the columns are B-splines, so that differences of coefficients measure roughness.
    _has_differences: ClassVar[bool] = False

    _fitted_type = SplineBases
    knots: Knots
    bounds: Data
    placement: str
    knots_: list[KnotVector]
    _bases: list[Basis]
    _writer: MatrixWriter

    def _place(
        self, column: Column, knots: Knots, bounds: Data, weight: Floats | None
    ) -> KnotVector:
        degree = getattr(self, "degree", None)
        return resolve_knots(column, knots, degree, bounds, self.placement, weight=weight)

    def _requests(self, columns: Columns) -> list[tuple[Knots, Data]]:
        """Return the knots and the bounds that were asked for, column by column."""
        check_choice(self.placement, "placement", PLACEMENTS)
        knots = self._knots_by_column(columns, "knots")
        doubt_column_of_knots(*map(_shape, knots))
        return list(zip(knots, by_column(columns, self.bounds, "bounds", None), strict=True))

    def _knots_by_column(self, columns: Columns, name: str) -> list[Knots]:
        given = getattr(self, name)
        if isinstance(given, list | tuple) and any(isinstance(k, KnotVector) for k in given):
            if len(given) != columns.size:
                raise ValueError(
                    f"{name} lists {len(given)} KnotVectors for {columns.size} columns. Pass one "
                    "each."
                )
            return list(given)
        if len(shape := _shape(given)) == 2 and shape[1] > 1:
            raise ValueError(
                f"{name} has shape {shape}. Pass a flat list for all columns, or a dict by column "
                "such as {0: [2, 5], 1: [10, 30]}. Where scikit-learn's SplineTransformer takes "
                "such an array, its first and last rows are the bounds, not interior knots."
            )
        return by_column(columns, given, name, defaults_of(type(self))[name])  # type: ignore[arg-type]

    def _learn(self, columns: Columns, sample: Sample) -> SplineBases:
        options = Options.read(**{k: v for k, v in self.get_params().items() if k in _OPTIONS})
        vectors = []
        for j, (knots, bounds) in enumerate(self._requests(columns)):
            column = scan(np.ascontiguousarray(sample.rows[:, j]), "X")
            if sample.box is not None:
                column = column._replace(low=float(sample.box[0, j]), high=float(sample.box[1, j]))
            if bounds is None and not isinstance(knots, KnotVector):
                name = f"x (column {j} of X, n_samples={sample.n})"
                check_varies(column.low, column.high, name, "Drop it, or pass bounds.")
            try:
                vectors.append(self._place(column, knots, bounds, sample.weight))
            except (TypeError, ValueError) as error:
                if columns.size > 1:
                    error.args = (f"In {_describe(columns, j)}: {error}",)
                raise
        return SplineBases(columns, vectors, options)

    def _from_format_1(self, learned: State) -> SplineBases:
        columns = Columns.from_format_1(learned["columns"], learned["dates"])
        # An option that this basis did not have then behaved as its default does now.
        defaults = defaults_of(type(self))  # type: ignore[arg-type]
        options = {name: defaults[name] for name in defaults.keys() & _OPTIONS} | learned["options"]
        return SplineBases.checked(
            columns=columns, knots=learned["knots"], options=Options.read(**options)
        )

    def _publish(self, learned: SplineBases) -> None:
        super()._publish(learned)
        options = learned.options
        self.knots_ = list(learned.knots)
        self._bases = [type(self)._build(knots, options) for knots in learned.knots]
        self._writer = MatrixWriter(self._bases, options.derivative, options.extrapolate)

    def _evaluate(self, X: Floats) -> DesignMatrix:
        learned = self._check_fitted()
        if learned.options.extrapolate == "raise":
            for j, knots in enumerate(learned.knots):
                reaches_outside(knots, scan(X[:, j], "X"), "raise", _describe(learned.columns, j))
        check_size(self._bases, X, learned.options)
        return self._writer.csr(X) if learned.options.sparse else self._writer.dense(X)

    def _names(self, inputs: list[str]) -> list[str]:
        pairs = zip(inputs, self._bases, strict=True)
        return [f"{name}_{self._tag}_{k}" for name, basis in pairs for k in range(basis.n_columns)]

    def _slices(self) -> list[slice]:
        """Return where each column's block lies in the result."""
        ends = np.cumsum([0, *(basis.n_columns for basis in self._bases)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def penalty(self, order: int = 2, kind: str = "derivative") -> Floats:
        """Return the roughness penalty for the columns that `transform` gives.

        Parameters
        ----------
        order : int, default 2
            The order of the derivatives or differences.
        kind : {"derivative", "difference"}, default "derivative"
            With "derivative", c'Sc is the integral over the bounds of the squared derivative of
            ``transform(x) @ c``. "difference" is the P-spline penalty, for B-splines and periodic
            splines. A dropped first column counts as a coefficient of 0.

        Returns
        -------
        ndarray of shape (n_columns, n_columns)
            S, with one block on its diagonal for each column of X.

        Examples
        --------
        >>> from splinekit import BSplineBasis
        >>> BSplineBasis(1, 1, intercept=False).fit([0, 4]).penalty(1, "difference")
        array([[ 2., -1.],
               [-1.,  1.]])
        """
        options, order = self._check_fitted().options, check_int(order, "order")
        differences = check_choice(kind, "kind", ("derivative", "difference")) == "difference"
        if differences and not self._has_differences:
            raise ValueError(
                "kind='difference' is for the coefficients of B-splines and periodic splines, not "
                f"those of {type(self).__name__}. Use kind='derivative'."
            )
        out = allocate((self._writer.n_columns,) * 2, "Use fewer knots.")
        out[:] = 0.0
        skip = int(not options.intercept)
        for basis, block in zip(self._bases, self._slices(), strict=True):
            if differences:
                whole = difference_penalty(basis.n_columns + skip, order, periodic=basis.periodic)
                out[block, block] = whole[skip:, skip:]
            else:
                out[block, block] = basis_penalty(basis, options.derivative + order)
        return out

    def to_scipy(self, coef: Data, *, column: int | str | None = None) -> "PPoly":
        """Turn coefficients that were fitted elsewhere into polynomial pieces.

        Parameters
        ----------
        coef : array-like of shape (n_columns,) or (n_columns, k)
            One coefficient for each column that `transform` gives, or k sets of them.
        column : label or int, optional
            If X has several columns, the one whose curve is wanted.

        Returns
        -------
        scipy.interpolate.PPoly
            Equal to ``transform(x) @ coef``, with dates as days. A continuation that is not the
            end piece's own adds a piece on each side. Beyond the bounds it gives NaN for
            ``extrapolate="nan"`` or ``"raise"``, and for the integrals of a periodic basis.

        Examples
        --------
        >>> from splinekit import BSplineBasis
        >>> curve = BSplineBasis(1, 1).fit([0, 4]).to_scipy([0, 6, 4])
        >>> curve.x, curve([1, 3, 5])
        (array([0., 2., 4.]), array([3., 5., 3.]))
        """
        learned = self._check_fitted()
        if column is None and learned.columns.size > 1:
            raise ValueError(
                f"to_scipy gives the curve of one column, but X had {learned.columns.size}. Choose "
                "one with column=, or fit a transformer on that column alone."
            )
        j = 0 if column is None else column_position(learned.columns, column, "column")
        values = as_coefficients(coef, self.get_feature_names_out())
        return to_ppoly(self._bases[j], learned.options, values[self._slices()[j]])

    def plot(self, ax: Any = None, *, column: int | str = 0) -> Any:
        """Draw the basis of one column of X, with its interior and exterior knots.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        column : int or str, default 0
            The position or the name of a column of X.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from splinekit import BSplineBasis
        >>> BSplineBasis().fit(range(10)).plot().get_xlabel()
        'x0'
        """
        columns, options = self._columns, self._check_fitted().options
        if isinstance(column, str):
            column = column_position(columns, column, "column")
        j = check_int(column, "column", 0, self.n_features_in_ - 1)
        writer = MatrixWriter(self._bases[j : j + 1], options.derivative)
        label = columns.names_or_default()[j]
        return plot_basis(
            ax, self.knots_[j], lambda x: writer.dense(x[:, None]), label, columns.kind(j)
        )


def _describe(columns: Columns, j: int) -> str:
    return f"column {columns.names[j]!r} of X" if columns.names else f"column {j} of X"


def _shape(knots: Knots) -> tuple[int, ...]:
    """Return the shape of an array or a nested list, as far as its first item shows it."""
    if isinstance(knots, list | tuple):
        return (len(knots), *_shape(knots[0])) if knots else (0,)
    return tuple(getattr(knots, "shape", ()))
