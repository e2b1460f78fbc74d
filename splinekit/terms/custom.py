"""Any transformer as a term. The module is also the pattern for a new term: a basis and a spec."""

import copy
import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from splinekit._core.caching import cached
from splinekit._core.convert import to_floats
from splinekit._core.inputs import spread_sample
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.options import brief, check_flag, check_int
from splinekit._core.state import check_array
from splinekit._core.types import Floats, Matrix
from splinekit.bases.matrices import MatrixWriter
from splinekit.bases.radial_transformer import RadialBasis
from splinekit.bases.transformer import SplineTransformer
from splinekit.data.frames import Label
from splinekit.terms.basis import VALUE, Derivative, TermBasis
from splinekit.terms.blocks import Block
from splinekit.terms.pieces import Piece
from splinekit.terms.radial_basis import RadialTermBasis
from splinekit.terms.site import Site
from splinekit.terms.spline_basis import SplineBasis
from splinekit.terms.splits import Split
from splinekit.terms.term import Smooth, optional_label, read_label

#: The rows on which a transformer's columns are examined, for each column.
_ROWS_PER_COLUMN = 20
#: Columns that miss the constant by less than this span it.
_SPANNED = 1e-7
#: Between these singular values, scaled columns are too near to repeats for a fit to keep them.
_NEARLY_SINGULAR = 1e-13, 1e-5


@dataclass(frozen=True, eq=False)
class CustomBasis(TermBasis, saved="CustomBasis"):
    """The columns of a fitted transformer. Our own splines are still evaluated as B-splines."""

    transformer: Any
    predictors: tuple[int, ...]
    count: int
    #: A complete row of the predictors, which is transformed in place of one with a missing value.
    filler: Floats
    penalty: Floats | None = None
    #: The coefficients of the constant 1, if the columns span it.
    spanned: Floats | None = None

    word = "custom"

    def _check(self) -> None:
        check_int(self.count, "count", 1, MAX_DENSE_COLUMNS)
        check_array(self.filler, "filler", (len(self.predictors),))
        for array, ndim in ((self.penalty, 2), (self.spanned, 1)):
            if array is not None:
                check_array(array, "A custom basis's array", (self.count,) * ndim)
        if not hasattr(self.transformer, "transform"):
            raise ValueError("A custom basis needs a transformer.")
        transformed(self.transformer, self.filler[None], self.count)

    @cached
    def _splines(self) -> tuple[SplineBasis, Matrix] | None:
        """The B-splines and their weights in the columns, if that is all that the columns are."""
        if not isinstance(self.transformer, SplineTransformer) or len(self.predictors) > 1:
            return None
        [basis], options = self.transformer._bases, self.transformer._check_fitted().options
        if basis.tails or basis.integrals or options.derivative or options.extrapolate != "linear":
            return None
        splines = SplineBasis(self.predictors[0], basis.knots, basis.periodic, "difference", 0)
        return splines, basis.spelled_out().csr(splines.width, self.count)

    @property
    def inputs(self) -> tuple[int, ...]:
        """The predictors."""
        return self.predictors

    @property
    def size(self) -> int:
        """The number of the transformer's columns."""
        return self.count

    @property
    def width(self) -> int:
        """The number of B-splines, or else of columns."""
        return self._splines[0].width if self._splines else self.count

    @property
    def n_values(self) -> int:
        """The number of B-splines at one x, or else of columns."""
        return self._splines[0].n_values if self._splines else self.count

    @property
    def is_dense(self) -> bool:
        """Whether the rows are the transformer's own."""
        return self._splines is None

    @property
    def n_penalties(self) -> int:
        """One or none."""
        return int(self.penalty is not None)

    def describe(self) -> str:
        """Count the columns."""
        return f"{self.count} column{'s' * (self.count > 1)}"

    def _rows(self, table: Floats, derivative: Derivative) -> Piece:
        if self._splines:
            return self._splines[0].rows(table, derivative)
        X = np.ascontiguousarray(table[:, self.predictors])
        is_missing = np.isnan(X).any(axis=1)
        X[is_missing] = self.filler
        if derivative.order:
            values = self._slopes(X, self.predictors.index(derivative.column), derivative.order)
        else:
            values = transformed(self.transformer, X, self.count)
        return Piece.dense(np.where(np.c_[is_missing], np.nan, values))

    def _slopes(self, X: Floats, axis: int, order: int) -> Floats:
        transformer = self.transformer
        if isinstance(transformer, RadialBasis):
            learned, axes = transformer._check_fitted(), tuple(range(X.shape[1]))
            box = np.array([self.filler, self.filler + 1])  # Only monomials would use it.
            functions = RadialTermBasis(axes, learned.placed, box, False, None, None)
            values = functions.rows(X, Derivative(order, axis)).values
            return values if learned.whitening is None else values @ learned.whitening
        if not isinstance(transformer, SplineTransformer):
            raise ValueError(
                f"{type(transformer).__name__} has no derivatives, so nor has a Custom term of it. "
                "Take differences of predictions instead."
            )
        options, bases = transformer._check_fitted().options, transformer._bases
        writer = MatrixWriter(bases, options.derivative + order, options.extrapolate)
        owners = np.repeat(np.arange(len(bases)), [basis.n_columns for basis in bases])
        return writer.dense(X) * (owners == axis)

    def expansion(self) -> Matrix:
        """Return the B-splines' weights, or the identity."""
        return self._splines[1] if self._splines else super().expansion()

    def expand(self, coef: Floats) -> Floats:
        """Turn the columns' coefficients into the B-splines'."""
        return self._splines[1] @ coef if self._splines else coef

    def reduce(self, sums: Floats) -> Floats:
        """Turn sums over the B-splines into sums over the columns."""
        return self._splines[1].T @ sums if self._splines else sums

    def penalties(self) -> list[Matrix]:
        """Return the transformer's penalty, if it has one."""
        return [] if self.penalty is None else [sparse.csr_array(self.penalty)]

    def split(self) -> Split:
        """Return the penalty's eigenvectors."""
        split = super().split()
        if self.penalty is not None:
            weights, directions = np.linalg.eigh(self.penalty)
            weights[weights <= self.count * np.finfo(float).eps * weights[-1]] = 0.0
            split = Split(directions, weights[None], directions, split.constant)
        return split if self.spanned is None else split._replace(constant=self.spanned)


def transformed(transformer: Any, X: Floats, count: int | None = None) -> Floats:
    """Return a transformer's columns as a dense array, with `count` of them if that is known."""
    result, name = transformer.transform(X), f"The result of {type(transformer).__name__}.transform"
    values = to_floats(result.toarray() if sparse.issparse(result) else result, name)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.size == 0 or values.shape != (len(X), count or values.shape[1]):
        raise ValueError(
            f"{name} has shape {values.shape} for {len(X)} rows. It must have a row for each, and "
            "always the same columns."
        )
    return values


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Custom(Smooth, saved="Custom"):
    """A term made of any basis: one of splinekit's transformers, another library's, or your own.

    Parameters
    ----------
    basis : object with ``fit(X)`` and ``transform(X)``
        It is copied, and given the columns as a float array of shape (n, p) with no missing value.
        Each row that it returns must depend on its own input row alone. If it has a method
        ``penalty()``, that gives the term's one penalty matrix.
    *columns : str or int
        Labels, or positions in an array.
    penalized : bool, default True
        Whether to use that penalty. A penalized term is centred if its columns span the constant.
        An unpenalized one keeps its columns as they are.
    by, subject : str or int, optional
        As in `Spline`. Without a penalty, the subjects' coefficients share one variance.

    Examples
    --------
    >>> from splinekit import Design, RestrictedCubicBasis
    >>> term = Custom(RestrictedCubicBasis(4, intercept=False), "age", penalized=False)
    >>> design = Design([term]).fit({"age": range(20, 70)})
    >>> design.term_names_, design.slices_
    (['Custom(RestrictedCubicBasis, age)'], [slice(1, 4, None)])
    """

    basis: Any
    columns: tuple[Label, ...]
    penalized: bool
    by: Label | None
    subject: Label | None

    def __init__(
        self,
        basis: Any,
        *columns: Label,
        penalized: bool = True,
        by: Label | None = None,
        subject: Label | None = None,
    ) -> None:
        self._set(
            basis=copy.deepcopy(basis),
            columns=tuple(read_label(column, "Custom") for column in columns),
            penalized=check_flag(penalized, "penalized"),
            by=optional_label(by, "Custom"),
            subject=optional_label(subject, "Custom"),
        )

    def _arguments(self) -> tuple[Any, ...]:
        return (self.basis, *self.columns)

    def _short_arguments(self) -> list[str]:
        return [type(self.basis).__name__, *map(str, self.columns)]

    @property
    def predictors(self) -> tuple[Label, ...]:
        """The columns that the basis is given."""
        return self.columns

    def _check(self) -> None:
        has_methods = all(callable(getattr(self.basis, own, None)) for own in ("fit", "transform"))
        if isinstance(self.basis, type) or not has_methods:
            raise TypeError(
                f"basis is {brief(self.basis)}. Pass an object that has fit(X) and transform(X), "
                "such as BSplineBasis(), and then the columns."
            )
        super()._check()

    def _basis(self, site: Site) -> CustomBasis:
        columns = tuple(map(site.index, self.columns))
        X, transformer = np.ascontiguousarray(site.sample[:, columns]), copy.deepcopy(self.basis)
        if isinstance(transformer, SplineTransformer | RadialBasis):
            transformer.set_output(transform="default")
        # A sample of Dask rows lacks the extremes, which decide the bounds.
        transformer.fit(X.copy() if len(X) == site.n else np.vstack([X, site.box[:, columns]]))
        count = transformed(transformer, X[:1].copy()).shape[1]
        check_count(count, MAX_DENSE_COLUMNS, "The number of columns", "Use a smaller basis.")
        basis = CustomBasis(transformer, columns, count, X[0].copy())
        values = _examined(basis, site)
        if not (self.penalized and callable(getattr(transformer, "penalty", None))):
            return basis
        penalty = _checked_penalty(transformer, count)
        return dataclasses.replace(basis, penalty=penalty, spanned=_constant_in(values, penalty))

    def _summed(self, block: Block) -> Sequence[TermBasis]:
        assert isinstance(block.basis, CustomBasis)
        return [] if block.basis.spanned is None else super()._summed(block)

    def _doubts(self, block: Block, site: Site) -> Iterator[str]:
        """Doubt unpenalized columns that are nearly repeats, as raw powers of years are."""
        assert isinstance(block.basis, CustomBasis)
        split = block.basis.split()
        free = _examined(block.basis, site) @ split.directions[:, split.is_free]
        sizes = np.linalg.svd(free / _lengths(free), compute_uv=False) if free.size else free[0]
        if ((sizes > _NEARLY_SINGULAR[0]) & (sizes < _NEARLY_SINGULAR[1])).any():
            yield (
                "its unpenalized columns are so nearly collinear that a fit would lose some of "
                "them to rounding. Subtract the predictors' means, or use another basis."
            )


def _lengths(columns: Floats) -> Floats:
    return np.linalg.norm(columns, axis=0) + ~columns.any(axis=0)


def _examined(basis: CustomBasis, site: Site) -> Floats:
    """Return the columns at some rows. Refuse those that depend on which rows come together."""
    table = site.sample[spread_sample(len(site.sample), max(_ROWS_PER_COLUMN * basis.count, 500))]
    values = transformed(basis.transformer, table[:, basis.predictors], basis.count)
    if not np.isfinite(values).all():
        raise ValueError("the basis gives missing or infinite values in complete rows. Mend it.")
    last = basis.rows(table[-1:], VALUE).csr() @ basis.expansion()
    if (np.abs(last.toarray()[0] - values[-1]) > 1e-5 * _lengths(values)).any():
        raise ValueError(
            "the basis gives a row other values alone than among others. Let fit learn all that "
            "depends on the data, such as means or ranges, and transform only apply it."
        )
    return values


def _checked_penalty(transformer: Any, count: int) -> Floats | None:
    """Return a transformer's penalty, exactly symmetric. None if it is 0."""
    given, name = transformer.penalty(), f"{type(transformer).__name__}.penalty()"
    penalty = to_floats(given.toarray() if sparse.issparse(given) else given, name)
    if penalty.shape != (count, count) or not np.isfinite(penalty).all():
        raise ValueError(
            f"{name} has shape {penalty.shape}, or missing values. Return a finite {count} x "
            f"{count} matrix, with a row for each column of transform."
        )
    symmetric, rounding = (penalty + penalty.T) / 2, 1e-8 * np.abs(penalty).max()
    if np.abs(penalty - symmetric).max() > rounding or np.linalg.eigvalsh(symmetric)[0] < -rounding:
        raise ValueError(
            f"{name} is not symmetric, or has a negative eigenvalue. Return S such that coef @ S @ "
            "coef is the penalty, such as D.T @ D."
        )
    return symmetric if symmetric.any() else None


def _constant_in(values: Floats, penalty: Floats | None) -> Floats | None:
    """Return the least penalized coefficients of the constant 1, if the columns span it."""
    if penalty is None:
        return None
    weights, directions = np.linalg.eigh(penalty)
    free = directions[:, weights <= len(weights) * np.finfo(float).eps * weights[-1]]
    for span in (free, np.eye(len(weights))):
        columns = values @ span
        coef = np.linalg.lstsq(columns / _lengths(columns), np.ones(len(values)), rcond=None)[0]
        coef = span @ (coef / _lengths(columns))
        if np.abs(values @ coef - 1).max() < _SPANNED:
            return coef
    return None
