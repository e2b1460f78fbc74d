"""Any transformer as a term. The module is also the pattern for a new term: a basis and a spec."""

import copy
import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from splinekit._core.caching import cached
from splinekit._core.inputs import spread_sample
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.options import check_flag, check_int
from splinekit._core.state import check_array
from splinekit._core.transformer import Transformer
from splinekit._core.types import Floats, Matrix
from splinekit.bases.foreign import (
    check_transformer,
    column_lengths,
    constant_in,
    penalty_of,
    private_copy,
    transformed,
    without_gaps,
)
from splinekit.bases.lags import LagBasis
from splinekit.bases.transformer import SplineTransformer
from splinekit.data.frames import Label
from splinekit.terms.basis import VALUE, Derivative, TermBasis
from splinekit.terms.blocks import Block
from splinekit.terms.pieces import Piece
from splinekit.terms.site import Site
from splinekit.terms.spline_basis import SplineBasis
from splinekit.terms.splits import Split
from splinekit.terms.term import Smooth, optional_label, read_label

#: The rows on which a transformer's columns are examined, for each column.
_ROWS_PER_COLUMN = 20
#: Between these singular values, scaled columns are too near to repeats for a fit to keep them.
_NEARLY_SINGULAR = 1e-13, 1e-5
#: A direction with less than this share of the largest penalty is as good as unpenalized.
_LOOSE = 1e-6
#: Columns of this condition number are too unlike to share a variance.
_UNLIKE = 30.0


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

    @property
    def has_zero(self) -> bool:
        """Whether the transformer is one of ours with `zero_at`."""
        if not isinstance(self.transformer, SplineTransformer):
            return False
        return any(own.zero_at for own in self.transformer._check_fitted().conditions)

    def describe(self) -> str:
        """Count the columns."""
        return f"{self.count} column{'s' * (self.count > 1)}"

    def _rows(self, table: Floats, derivative: Derivative) -> Piece:
        if self._splines:
            return self._splines[0].rows(table, derivative)
        X, order = table[:, self.predictors], derivative.order
        if order:
            axis = self.predictors.index(derivative.column)
            evaluate = functools.partial(self._slopes, axis=axis, order=order)
        else:
            evaluate = functools.partial(transformed, self.transformer, count=self.count)
        return Piece.dense(without_gaps(np.ascontiguousarray(X), self.filler, evaluate))

    def _slopes(self, X: Floats, axis: int, order: int) -> Floats:
        is_ours = isinstance(self.transformer, Transformer)
        values = self.transformer._slopes(X, axis, order) if is_ours else None
        if values is None:
            raise ValueError(
                f"{type(self.transformer).__name__} has no derivatives, so nor has a Custom term "
                "of it. Take differences of predictions instead."
            )
        return values

    def polynomials(self, raw: Floats) -> list[Any]:
        """Return the pieces of one of our own bases."""
        if self._splines:
            return self._splines[0].polynomials(raw)
        return (
            self.transformer._polynomials(raw) if isinstance(self.transformer, Transformer) else []
        )

    def expansion(self) -> Matrix:
        """Return the B-splines' weights, or the identity."""
        return self._splines[1] if self._splines else super().expansion()

    def expand(self, coef: Floats) -> Floats:
        """Turn the columns' coefficients into the B-splines'."""
        return self._splines[1] @ coef if self._splines else coef

    def reduce(self, sums: Floats) -> Floats:
        """Turn sums over the B-splines into sums over the columns."""
        return self._splines[1].T @ sums if self._splines else sums

    def columns(self, sums: Floats | None) -> Matrix:
        """Centre as other bases are, but take sums that are only rounding for 0."""
        if sums is not None and self.is_dense:
            sums = np.where(np.abs(sums) > 1e-11 * np.abs(sums).max(), sums, 0.0)
        return super().columns(sums)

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
        check_transformer(self.basis, "basis")
        super()._check()

    def _basis(self, site: Site) -> CustomBasis:
        columns = tuple(map(site.index, self.columns))
        X, transformer = np.ascontiguousarray(site.sample[:, columns]), private_copy(self.basis)
        # A sample of Dask rows lacks the extremes, which decide the bounds.
        transformer.fit(X.copy() if len(X) == site.n else np.vstack([X, site.box[:, columns]]))
        if isinstance(transformer, LagBasis) and transformer._is_series(X):
            raise ValueError(
                "a row of a series needs the rows before it, which a term does not see. Give "
                "LagBasis a column for each lag, or transform the series first."
            )
        count = transformed(transformer, X[:1].copy()).shape[1]
        check_count(count, MAX_DENSE_COLUMNS, "The number of columns", "Use a smaller basis.")
        basis = CustomBasis(transformer, columns, count, X[0].copy())
        values = _examined(basis, site)
        penalty = penalty_of(transformer, count) if self.penalized else None
        if penalty is None:
            return basis
        spanned = _least_penalized_constant(values, penalty)
        return dataclasses.replace(basis, penalty=penalty, spanned=spanned)

    def _summed(self, block: Block) -> Sequence[TermBasis]:
        assert isinstance(block.basis, CustomBasis)
        return [] if block.basis.spanned is None else super()._summed(block)

    def _doubts(self, block: Block, site: Site) -> Iterator[str]:
        """Doubt columns that a penalty does not keep apart, if rounding or units would decide."""
        assert isinstance(block.basis, CustomBasis)
        split, values = block.basis.split(), _examined(block.basis, site)
        weights = split.weights.sum(axis=0)
        is_loose = weights <= _LOOSE * weights.max()
        loose = values @ split.directions[:, is_loose]
        loose = np.c_[np.ones(len(loose)), loose]
        sizes = np.linalg.svd(loose / column_lengths(loose), compute_uv=False)
        # Rounding in the directions grows as the penalty's weights spread.
        rounding = len(weights) * np.finfo(float).eps * weights.max()
        least = max(_NEARLY_SINGULAR[0], rounding / weights[~is_loose].min(initial=np.inf))
        if ((sizes > least) & (sizes < _NEARLY_SINGULAR[1])).any():
            yield (
                "its columns are so nearly collinear, as powers of dates are, that rounding may "
                "spoil a fit. Subtract the predictors' means, or use another basis."
            )
        free = values @ split.directions[:, split.is_free]
        if block.is_random and weights.any() and free.size and np.linalg.cond(free) > _UNLIKE:
            yield (
                "the subjects' unpenalized columns, such as 1 and x, share one variance but "
                "differ greatly in size. Standardize the predictors, or use a Spline term."
            )


def _examined(basis: CustomBasis, site: Site) -> Floats:
    """Return the columns at some rows. Refuse those that depend on which rows come together."""
    table = site.sample[spread_sample(len(site.sample), max(_ROWS_PER_COLUMN * basis.count, 500))]
    values = transformed(basis.transformer, table[:, basis.predictors], basis.count)
    if not np.isfinite(values).all():
        raise ValueError("the basis gives missing or infinite values in complete rows. Mend it.")
    last = basis.rows(table[-1:], VALUE).csr() @ basis.expansion()
    if (np.abs(last.toarray()[0] - values[-1]) > 1e-5 * column_lengths(values)).any():
        raise ValueError(
            "the basis gives a row other values alone than among others. Let fit learn all that "
            "depends on the data, such as means or ranges, and transform only apply it."
        )
    return values


def _least_penalized_constant(values: Floats, penalty: Floats) -> Floats | None:
    """Return coefficients of the constant 1, if the columns span it: unpenalized, if any are."""
    weights, directions = np.linalg.eigh(penalty)
    free = directions[:, weights <= len(weights) * np.finfo(float).eps * weights[-1]]
    coef = constant_in(values @ free)
    return constant_in(values) if coef is None else free @ coef
