"""The transformer that every 1-D spline basis shares."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from splinekit._core.columns import Columns
from splinekit._core.estimator import Fitted, defaults_of
from splinekit._core.inputs import Column, check_varies, scan
from splinekit._core.limits import MAX_KNOTS, allocate, check_count
from splinekit._core.options import check_choice, check_int
from splinekit._core.transformer import Sample, Transformer
from splinekit._core.types import Data, Floats, Matrix, State
from splinekit.bases.basis import Basis, Options
from splinekit.bases.by_column import by_column, column_position
from splinekit.bases.conditions import Conditions
from splinekit.bases.curves import Curves
from splinekit.bases.knots import (
    Knots,
    KnotVector,
    check_counted,
    degree_or_cubic,
    doubt_column_of_knots,
    resolve_knots,
)
from splinekit.bases.matrices import DesignMatrix, MatrixWriter, check_size, reaches_outside
from splinekit.bases.penalties import basis_penalty, difference_penalty
from splinekit.bases.placement import Placement, read_placement
from splinekit.bases.plots import plot_basis
from splinekit.bases.polynomial_form import as_coefficients, to_ppoly
from splinekit.bases.shapes import shape_rows

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

_OPTIONS = [field.name for field in dataclasses.fields(Options)]


@dataclass(frozen=True, eq=False)
class SplineBases(Fitted, saved="SplineBases"):
    """The knots of each column, and the basis function's other arguments at the time of the fit."""

    knots: list[KnotVector]
    options: Options
    #: For each column, or empty if none has any.
    conditions: tuple[Conditions, ...] = ()

    def extent(self, column: int) -> tuple[float, float]:
        """Return the bounds of a column's knots."""
        return self.knots[column].bounds

    def in_float64(self) -> "SplineBases":
        """Return the record with the options' type changed."""
        options = dataclasses.replace(self.options, dtype="float64")
        return (
            self if self.options.dtype == "float64" else dataclasses.replace(self, options=options)
        )

    def _check(self) -> None:
        if not 0 < len(self.knots) == self.columns.size:
            raise ValueError("knots must hold a KnotVector for each column.")
        if len(self.conditions) not in (0, len(self.knots)):
            raise ValueError("conditions must hold an entry for each column.")


class Request(NamedTuple):
    """What was asked for in one column."""

    knots: Knots
    bounds: Data
    placement: Placement
    df: int | None
    conditions: Conditions


class Block(NamedTuple):
    """The columns of one predictor."""

    basis: Basis
    #: How many of the whole basis's first columns were dropped, and then what conditions kept.
    skip: int
    kept: Matrix | None


class SplineTransformer(Transformer[SplineBases]):
    """Evaluates a basis on each column, and sets the blocks side by side.

    A subclass stores its function's arguments, and names what builds its `Basis`.
    """

    _build: ClassVar[Callable[[KnotVector, Options], Basis]]
    #: What marks this basis in feature names.
    _tag: ClassVar[str]
    #: Whether the columns are B-splines, so that differences of coefficients measure roughness.
    _has_differences: ClassVar[bool] = False
    _fewest_knots: ClassVar[int] = 0
    #: In words, what confines the curves at their ends, unless they are periodic.
    _ends: ClassVar[str] = ""

    _fitted_type = SplineBases
    knots_: list[KnotVector]
    _blocks: list[Block]
    _bases: list[Basis]
    _writer: MatrixWriter

    def _place(
        self,
        column: Column,
        knots: Knots,
        bounds: Data,
        placement: Placement,
        weight: Floats | None,
    ) -> KnotVector:
        degree = getattr(self, "degree", None)
        return resolve_knots(column, knots, degree, bounds, placement, weight=weight)

    def _extra_columns(self) -> int:
        """Return how many more columns the whole basis has than its count of knots."""
        return degree_or_cubic(getattr(self, "degree", None)) + 1

    def _domain(self, knots: KnotVector, column: Column) -> tuple[float, float]:
        """Return where conditions may lie."""
        return knots.bounds

    def _shared_requests(self, columns: Columns) -> list[Request]:
        """Return each column's `df` and conditions."""
        given = (self._by_column(columns, name) for name in ("df", "zero_at", "flat_at"))
        return [
            Request(
                None, None, None, df if df is None else check_int(df, "df"), Conditions.read(*at)
            )
            for df, *at in zip(*given, strict=True)
        ]

    def _requests(self, columns: Columns) -> list[Request]:
        """Return what was asked for, column by column."""
        given = [self._by_column(columns, name) for name in ("knots", "bounds", "placement")]
        doubt_column_of_knots(*map(_shape, given[0]))
        return [
            own._replace(knots=knots, bounds=bounds, placement=read_placement(placement))
            for knots, bounds, placement, own in zip(
                *given, self._shared_requests(columns), strict=True
            )
        ]

    def _by_column(self, columns: Columns, name: str) -> list[Any]:
        """Return an argument's value for each column."""
        given, default = getattr(self, name), defaults_of(type(self))[name]  # type: ignore[arg-type]
        if not name.endswith("knots"):
            return by_column(columns, given, name, default)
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
        return by_column(columns, given, name, default)

    def _learn(self, columns: Columns, sample: Sample) -> SplineBases:
        options = Options.read(**{k: v for k, v in self.get_params(False).items() if k in _OPTIONS})
        vectors, requests = [], self._requests(columns)
        for j, request in enumerate(requests):
            column = scan(np.ascontiguousarray(sample.rows[:, j]), "X")
            if sample.box is not None:
                column = column._replace(low=float(sample.box[0, j]), high=float(sample.box[1, j]))
            if request.bounds is None and not isinstance(request.knots, KnotVector):
                name = f"x (column {j} of X, n_samples={sample.n})"
                check_varies(column.low, column.high, name, "Drop it, or pass bounds.")
            try:
                vectors.append(self._resolve(column, request, options, sample.weight))
            except (TypeError, ValueError) as error:
                if columns.size > 1:
                    error.args = (f"In {_describe(columns, j)}: {error}",)
                raise
        conditions = tuple(request.conditions for request in requests)
        return SplineBases(columns, vectors, options, conditions if any(conditions) else ())

    def _resolve(
        self, column: Column, request: Request, options: Options, weight: Floats | None
    ) -> KnotVector:
        """Place one column's knots, and check its conditions."""
        knots, bounds, placement, df, conditions = request

        def placed(knots: Knots) -> tuple[KnotVector, int]:
            vector = self._place(column, knots, bounds, placement, weight)
            conditions.check_within(*self._domain(vector, column))
            is_needed = df is not None or conditions
            return vector, self._block(
                vector, options, conditions
            ).basis.n_columns if is_needed else 0

        if df is None:
            return placed(knots)[0]
        check_counted(knots, "df")
        lost = len(conditions) + (not options.intercept and not conditions.zero_at)
        count = max(max(df, 1) + lost - self._extra_columns(), self._fewest_knots)
        check_count(count, MAX_KNOTS, "The number of knots that df asks for", "Lower df.")
        vector, size = placed(count)
        if isinstance(placement, tuple) and (size > df or (size < df and len(placement) < count)):
            raise ValueError(
                f"df is {df}, but the {len(placement)} levels in placement give {size} columns. "
                "Leave df out."
            )
        # A condition that the basis meets already, or that others imply, has taken no column.
        while size > df and count > self._fewest_knots:
            vector, size = placed(count := max(count - (size - df), self._fewest_knots))
        if size > df:
            raise ValueError(
                f"df is {df}, but this basis has at least {size} columns. Pass df={size} or more."
            )
        return vector

    @classmethod
    def _block(cls, knots: KnotVector, options: Options, conditions: Conditions) -> Block:
        if conditions.zero_at:
            options = dataclasses.replace(options, intercept=True)
        basis, skip = cls._build(knots, options), int(not options.intercept)
        if not conditions:
            return Block(basis, skip, None)
        basis, kept = conditions.applied(basis)
        return Block(basis, skip, kept)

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
        conditions = learned.conditions or [Conditions()] * len(learned.knots)
        pairs = zip(learned.knots, conditions, strict=True)
        self._blocks = [self._block(knots, options, own) for knots, own in pairs]
        self._bases = [block.basis for block in self._blocks]
        self._writer = MatrixWriter(
            self._bases, options.derivative, options.extrapolate, options.dtype
        )

    def _evaluate(self, X: Floats) -> DesignMatrix:
        learned = self._check_fitted()
        if learned.options.extrapolate == "raise":
            for j, knots in enumerate(learned.knots):
                reaches_outside(knots, scan(X[:, j], "X"), "raise", _describe(learned.columns, j))
        check_size(self._bases, X, learned.options)
        return self._writer.csr(X) if learned.options.sparse else self._writer.dense(X)

    def _slopes(self, X: Floats, axis: int, order: int) -> Floats:
        options, bases = self._check_fitted().options, self._bases
        writer = MatrixWriter(bases, options.derivative + order, options.extrapolate)
        owners = np.repeat(np.arange(len(bases)), [basis.n_columns for basis in bases])
        return writer.dense(X) * (owners == axis)

    def _names(self, inputs: list[str]) -> list[str]:
        pairs = zip(inputs, self._bases, strict=True)
        return [f"{name}_{self._tag}_{k}" for name, basis in pairs for k in range(basis.n_columns)]

    def _curves(self) -> Curves:
        """Return the columns of the first predictor."""
        learned, (basis, skip, kept) = self._check_fitted(), self._blocks[0]
        options, conditions = learned.options, learned.conditions[:1]
        limits = ["the periodic end condition" if basis.periodic else self._ends]
        limits += ["intercept=False, which drops a column" * skip]
        limits += [f"{k}={list(at)}" for own in conditions for k, at in own._state().items() if at]
        limits += [f"derivative={options.derivative}" * bool(options.derivative)]
        plain = type(self)._build(
            learned.knots[0], dataclasses.replace(options, intercept=not skip)
        )
        conditioned, limits = (
            None if kept is None else (plain, kept),
            [own for own in limits if own],
        )
        return Curves(basis, options.derivative, options.extrapolate, tuple(limits), conditioned)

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
        for (basis, skip, kept), place in zip(self._blocks, self._slices(), strict=True):
            if not differences:
                out[place, place] = basis_penalty(basis, options.derivative + order)
                continue
            size = skip + (basis.n_columns if kept is None else kept.shape[0])
            whole = difference_penalty(size, order, periodic=basis.periodic)[skip:, skip:]
            if kept is not None:
                whole = kept.T @ whole @ kept
                whole = (whole + whole.T) / 2
            out[place, place] = whole
        return out

    def shape_constraints(self, shape: Data) -> Matrix:
        """Return a sparse A such that ``A @ coef >= 0`` gives the curve a shape over the bounds.

        Pass it to another library's constrained solver. Its rows are the curve's B-spline
        coefficients, their differences, or the differences of its slope's. That is sufficient
        for the shape, and from degree 3 on a little more than is necessary.

        Parameters
        ----------
        shape : {"positive", "increasing", "decreasing", "convex", "concave"}, list or dict
            One shape or several, for the curve of each column of X. A dict gives them by column,
            and leaves the other columns free.

        Returns
        -------
        csr_array of shape (n_constraints, n_columns)

        Examples
        --------
        >>> from splinekit import BSplineBasis
        >>> BSplineBasis(1, 1).fit([0, 4]).shape_constraints("increasing").toarray()
        array([[-1.,  1.,  0.],
               [ 0., -1.,  1.]])
        """
        learned = self._check_fitted()
        shapes, derivative = (
            by_column(learned.columns, shape, "shape", []),
            learned.options.derivative,
        )
        blocks = [
            shape_rows(basis, derivative, own)
            for basis, own in zip(self._bases, shapes, strict=True)
        ]
        return sparse.csr_array(sparse.block_diag(blocks, "csr"))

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
        return self._polynomials(as_coefficients(coef, self.get_feature_names_out()), [j])[0]

    def _polynomials(self, coef: Floats, which: list[int] | None = None) -> list["PPoly"]:
        options, places = self._check_fitted().options, self._slices()
        if which is None and options.derivative < 0 and self._bases[0].periodic:
            return []  # Its integrals go on beyond the bounds, where no finite pieces can follow.
        chosen = range(len(places)) if which is None else which
        return [to_ppoly(self._bases[j], options, coef[places[j]]) for j in chosen]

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
