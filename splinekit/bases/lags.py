"""The cross-basis of distributed-lag models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splinekit._core import lazy
from splinekit._core.coefficients import contrast, read_coefficients
from splinekit._core.columns import Columns
from splinekit._core.convert import is_missing, to_floats
from splinekit._core.estimator import Fitted
from splinekit._core.inputs import as_finite, as_matrix, as_rows, complete_rows, spread_sample
from splinekit._core.kinds import NUMBER
from splinekit._core.limits import MAX_DENSE_COLUMNS, MAX_LAG, allocate, check_count
from splinekit._core.notices import InputWarning, warn
from splinekit._core.options import brief, check_int, is_integer
from splinekit._core.rounding import check_dtype, fill_rows
from splinekit._core.rows import as_sequence, check_length, check_order, index_of
from splinekit._core.state import check_array
from splinekit._core.threads import rows_per_block
from splinekit._core.transformer import Sample, Transformer
from splinekit._core.types import Data, Floats, Indices, Matrix
from splinekit._kernels.lags import sum_lags
from splinekit.bases.foreign import (
    check_transformer,
    constant_in,
    penalty_of,
    private_copy,
    transformed,
    without_gaps,
)
from splinekit.bases.penalties import difference_penalty
from splinekit.bases.plots import plot_columns


@dataclass(frozen=True, eq=False)
class LagColumns(Fitted, saved="LagColumns"):
    """The two fitted bases, of which either may be None, and the first and the last lag."""

    basis: Any
    lag_basis: Any
    lags: tuple[int, int]
    #: A value of x, which a basis is given in place of a missing one.
    filler: Floats
    dtype: str

    def _check(self) -> None:
        _read_lags(self.lags)
        check_array(self.filler, "filler", (1,))
        check_dtype(self.dtype)
        for name in ("basis", "lag_basis"):
            if getattr(self, name) is not None:
                check_transformer(getattr(self, name), name)


class LagBasis(Transformer[LagColumns], saved=True):
    """The cross-basis of a distributed-lag model, as in R's dlnm.

    With B the basis of x and C that of the lags, column j K + k of row t is the sum over lags l of
    B_j(x[t - l]) C_k(l). X is a series in time order, or a matrix of histories with a column for
    each lag, from the first to the last. One fit takes both. A row whose window has a missing
    value, or starts before the series does, is NaN.

    Parameters
    ----------
    basis : transformer or None
        How the effect depends on x. It is copied, and fitted to x. None is x itself. It should
        lack the constant: pass ``intercept=False`` or `zero_at`.
    lag_basis : transformer or None
        How the effect depends on the lag. It is copied, and fitted to the lags. None gives each
        lag a column of its own.
    lags : int or pair
        L for the lags 0 to L, or (first, last).
    dtype : {np.float64, np.float32}, default np.float64
        As in `bspline_basis`.

    Attributes
    ----------
    basis_, lag_basis_ : transformer or None
        The fitted copies.
    lags_ : ndarray of int

    Examples
    --------
    >>> LagBasis(None, None, 1).fit_transform([3, 5, 8])
    array([[nan, nan],
           [ 5.,  3.],
           [ 8.,  5.]])
    """

    basis_: Any
    lag_basis_: Any
    lags_: Indices
    #: C, with a row for each lag; and the number of B's columns.
    _weights: Floats
    _count: int
    _fitted_type = LagColumns

    def __init__(
        self, basis: Any, lag_basis: Any, lags: int | tuple[int, int], *, dtype: Any = np.float64
    ) -> None:
        self.basis, self.lag_basis, self.lags, self.dtype = basis, lag_basis, lags, dtype

    def _learn(self, columns: Columns, sample: Sample) -> LagColumns:
        (first, last), dtype = _read_lags(self.lags), check_dtype(self.dtype)
        _check_width(columns.size, last - first + 1)
        values = sample.rows.reshape(-1, 1)
        weight = None if sample.weight is None else sample.weight.repeat(columns.size)
        if sample.box is not None:  # A sample of Dask rows lacks the extremes.
            values = np.vstack([values, [[np.nanmin(sample.box)], [np.nanmax(sample.box)]]])
            weight = None if weight is None else np.append(weight, [weight.min()] * 2)
        present = complete_rows(values, "X")
        weight = None if weight is None else weight[~np.isnan(values[:, 0])]
        basis = _fitted(self.basis, "basis", present, weight)
        lag_basis = _fitted(
            self.lag_basis, "lag_basis", np.arange(first, last + 1.0)[:, None], None
        )
        learned = LagColumns(columns, basis, lag_basis, (first, last), present[0].copy(), dtype)
        _doubt_collinear(learned, present)
        return learned

    def _publish(self, learned: LagColumns) -> None:
        super()._publish(learned)
        self.basis_, self.lag_basis_ = learned.basis, learned.lag_basis
        self.lags_ = np.arange(learned.lags[0], learned.lags[1] + 1)
        self._weights = _lag_weights(learned)
        self._count = self._of_values(learned.filler).shape[1]

    def _of_values(self, x: Floats) -> Floats:
        """Return B at some values."""
        basis, X = self.basis_, np.ascontiguousarray(x).reshape(-1, 1)
        if isinstance(basis, Transformer):
            values = basis._evaluate(X)
            return values if isinstance(values, np.ndarray) else values.toarray()
        if basis is None:
            return X
        values = without_gaps(X, self._check_fitted().filler, lambda own: transformed(basis, own))
        return np.ascontiguousarray(values)

    def _read_new(self, X: Data) -> Floats:
        width = as_rows(X, "X")[0].size
        if width == self._columns.size:
            return super()._read_new(X)
        _check_width(width, len(self.lags_))
        return as_matrix(X)

    def _is_series(self, X: Floats) -> bool:
        return X.shape[1] == 1 and self.lags_[-1] > 0

    def _evaluate(self, X: Floats) -> Floats:
        if not self._is_series(X):
            return self._of_histories(X)
        self._check_length(len(X), "X")
        return self._of_series(X[:, 0])

    def _check_length(self, n: int, what: str) -> None:
        if n <= self.lags_[-1]:
            raise ValueError(
                f"{what} is a series of {n} rows, but lags reaches back {self.lags_[-1]}, so no "
                "row has its history. Pass a longer series, fewer lags, or a matrix of histories."
            )

    def _allocate(self, n: int) -> Floats:
        shape = (n, self._count * self._weights.shape[1])
        return allocate(shape, "Use fewer rows or columns.", self._check_fitted().dtype)

    def _sum(self, values: Floats, first: int, step: int, out: Floats) -> None:
        """Add up rows of B: from `first` on for the first lag, and `step` on for each next."""
        count, sums = self._count, out.reshape(-1, self._weights.shape[1])
        sum_lags(values.reshape(-1), first * count, step * count, self._weights, sums)

    def _of_series(self, x: Floats) -> Floats:
        (first, last), out = self._check_fitted().lags, self._allocate(len(x))

        def write(rows: slice, target: Floats) -> None:
            window = x[rows.start : rows.stop + last - first]
            self._sum(self._of_values(window), last - first, -1, target)

        out[:last] = np.nan
        run = max(rows_per_block(self._count, 1 << 16), last - first)
        fill_rows(out[last:], write, run, self._takes_threads)
        return out

    def _of_histories(self, X: Floats) -> Floats:
        def write(rows: slice, target: Floats) -> None:
            self._sum(self._of_values(X[rows].T), 0, len(target), target)

        run = rows_per_block(self._count * X.shape[1], 1 << 17)
        return fill_rows(self._allocate(len(X)), write, run, self._takes_threads)

    @property
    def _takes_threads(self) -> bool:
        return self.basis_ is None or isinstance(self.basis_, Transformer)

    def _of_groups(self, X: Data, groups: Data) -> Floats:
        series = self._read_new(X)
        if series.shape[1] > 1:
            raise ValueError("groups is for a series, but X holds histories. Leave groups out.")
        check_order(X=X, groups=groups)
        codes = _codes(groups, len(series))
        order = np.argsort(codes, kind="stable")
        codes = codes[order]
        _doubt_times(X, order, codes[1:] == codes[:-1])
        places = np.arange(len(codes)) - codes.searchsorted(codes)
        self._check_length(int(places.max()) + 1, "The largest of the groups")
        out = self._of_series(series[order, 0])
        out[places < self.lags_[-1]] = np.nan
        return out if (np.diff(order) == 1).all() else out[np.argsort(order)]

    def transform(self, X: Data, groups: Data = None) -> Matrix:
        """Evaluate the cross-basis.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_lags)
            A series in time order, at equal steps; or histories, which may be a Dask array.
        groups : array-like of shape (n,), optional
            For a series, labels such as cities. Each group is a series of its own, in the order
            of its rows, which need not stand together.

        Returns
        -------
        array or data frame of shape (n, J K)

        Examples
        --------
        >>> LagBasis(None, None, (1, 1)).fit([1, 2]).transform([3, 5, 8, 9], list("abab")).ravel()
        array([nan, nan,  3.,  5.])
        """
        self._check_fitted()
        if lazy.is_lazy(X, groups):
            is_series = len(getattr(X, "shape", ())) < 2 or X.shape[1] == 1
            if groups is not None or (is_series and self.lags_[-1] > 0):
                raise ValueError(
                    "X is a series on Dask, whose rows need those of other chunks. Compute it "
                    "first, or pass a matrix of histories, with a column for each lag."
                )
        if groups is None:
            if index_of(X) is not None and X.size == len(X) and self.lags_[-1] > 0:
                _doubt_times(X, slice(None), slice(None))
            return super().transform(X)
        return self._as_output(self._of_groups(X, groups), X)

    def fit_transform(
        self, X: Data, y: Data = None, sample_weight: Data = None, groups: Data = None
    ) -> Matrix:
        """Fit both bases, and evaluate the cross-basis at `X`.

        Examples
        --------
        >>> from splinekit import BSplineBasis
        >>> LagBasis(None, BSplineBasis(0), 7).fit_transform(range(20)).shape
        (20, 4)
        """
        return self.fit(X, y, sample_weight).transform(X, groups)

    def effect(
        self,
        X: Data,
        coef: Data,
        covariance: Data = None,
        *,
        reference: Data = None,
        lag: Data = None,
    ) -> Data:
        """Evaluate the effect of an exposure that another library has fitted to these columns.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_lags)
            Values of x, whose effect is summed over all the lags; or histories.
        coef, covariance
            As in `BSplineBasis.effect`.
        reference : float or array-like, optional
            A value of x or a history, or one for each row. The effect there is subtracted.
        lag : float or array-like, optional
            For values of x, the effect at this lag alone. Either may be one number, and the other
            many: one x at all the lags shows how its effect fades.

        Returns
        -------
        estimate : ndarray of shape (n,)
        std : ndarray of shape (n,)
            Its standard error, only if `covariance` is given.

        Examples
        --------
        >>> basis = LagBasis(None, None, 1).fit(range(9))
        >>> basis.effect([10], [0.5, 0.25]), basis.effect(10, [0.5, 0.25], lag=[0, 1])
        (array([7.5]), array([5. , 2.5]))
        """
        exact = self._in_float64()
        coef, covariance = read_coefficients(coef, covariance, self.get_feature_names_out())
        if lazy.is_lazy(X):
            options = {"coef": coef, "covariance": covariance, "reference": reference, "lag": lag}
            if np.size(lag) > 1 or np.size(reference) not in (1, len(self.lags_)):
                raise ValueError("lag and reference must be one each where X is on Dask.")
            return lazy.apply(exact, "effect", {"X": X}, **options)
        tables = [
            self._exposures(own, name)
            for own, name in ((X, "X"), (reference, "reference"))
            if own is not None
        ]
        if lag is None:
            return contrast(
                exact._summed, tables[0], tables[1] if tables[1:] else None, coef, covariance
            )
        lags = self._checked_lags(lag)
        if any(table.shape[1] > 1 for table in tables):
            raise ValueError("lag is for values of x, but histories were given. Leave it out.")
        n = max(len(own) for own in (lags, *tables))
        if any(len(own) not in (1, n) for own in (lags, *tables)):
            raise ValueError(f"X, reference and lag must each have one value, or {n}.")
        pairs = [
            np.column_stack(np.broadcast_arrays(own[:, 0], lags, np.empty(n))[:2]) for own in tables
        ]
        return contrast(exact._at_lags, pairs[0], pairs[1] if pairs[1:] else None, coef, covariance)

    def _exposures(self, X: Data, name: str) -> Floats:
        values = as_matrix([X] if np.ndim(X) == 0 else X, name)
        _check_width(values.shape[1], len(self.lags_))
        return values

    def _checked_lags(self, lag: Data) -> Floats:
        lags, (first, last) = as_finite(lag, "lag").reshape(-1), self._check_fitted().lags
        is_known = (
            np.isin(lags, self.lags_)
            if self.lag_basis_ is None
            else (lags >= first) & (lags <= last)
        )
        if not (len(lags) and is_known.all()):
            raise ValueError(f"lag must be among the lags {first} to {last}; got {brief(lag)}.")
        return lags

    def _summed(self, X: Floats) -> Floats:
        """Return the columns of histories. A single value stands for a history that keeps to it."""
        if X.shape[1] > 1:
            return self._of_histories(X)
        return np.kron(self._of_values(X), self._weights.sum(axis=0))

    def _at_lags(self, pairs: Floats) -> Floats:
        """Return the columns of each (x, lag)."""
        if self.lag_basis_ is None:
            weights = 1.0 * (pairs[:, 1:] == self.lags_)
        else:
            weights = transformed(self.lag_basis_, pairs[:, 1:].copy())
        return (self._of_values(pairs[:, 0])[:, :, None] * weights[:, None]).reshape(len(pairs), -1)

    def _names(self, inputs: list[str]) -> list[str]:
        pairs = np.ndindex(self._count, self._weights.shape[1])
        return [f"{inputs[0]}_lag_{j}_{k}" for j, k in pairs]

    def penalty(self, lam: Data = (1, 1)) -> Floats:
        """Return lam[0] S_x (x) I + lam[1] I (x) S_lag, where (x) is the Kronecker product.

        Parameters
        ----------
        lam : pair, default (1, 1)
            The weights of the two bases' own penalties. x itself has none. Lags that have a column
            each are penalized by their second differences.

        Returns
        -------
        ndarray of shape (J K, J K)

        Examples
        --------
        >>> LagBasis(None, None, 2).fit(range(9)).penalty((1, 3))[0]
        array([ 3., -6.,  3.])
        """
        self._check_fitted()
        lams, (count, width) = as_finite(lam, "lam"), (self._count, self._weights.shape[1])
        if lams.shape != (2,) or lams.min() < 0:
            raise ValueError(
                f"lam must be two numbers, for x and the lags, of 0 or more; got {brief(lam)}."
            )
        out = allocate((count * width,) * 2, "Use fewer columns.")
        out[:] = 0.0
        of_x, of_lags = penalty_of(self.basis_, count), penalty_of(self.lag_basis_, width)
        if self.lag_basis_ is None and width > 2:
            of_lags = difference_penalty(width)
        if of_x is not None:
            out += np.kron(lams[0] * of_x, np.eye(width))
        if of_lags is not None:
            out += np.kron(np.eye(count), lams[1] * of_lags)
        return out

    def plot(self, ax: Any = None) -> Any:
        """Draw the weights that each column of `lag_basis` gives to the lags.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> LagBasis(None, None, 2).fit(range(9)).plot().get_xlabel()
        'lag'
        """
        self._check_fitted()
        marker = "." if len(self.lags_) <= 60 else ""
        return plot_columns(ax, self.lags_.astype(float), self._weights, "lag", NUMBER, marker)


def _read_lags(lags: Data) -> tuple[int, int]:
    is_pair = isinstance(lags, list | tuple | np.ndarray) and np.shape(lags) == (2,)
    if not (is_integer(lags) or is_pair):
        raise TypeError(f"lags must be the last lag, or a pair (first, last); got {brief(lags)}.")
    first, last = (check_int(lag, "lags", 0, MAX_LAG) for lag in (lags if is_pair else (0, lags)))
    if first > last:
        raise ValueError(f"lags is {brief(lags)}, whose first is past its last. Swap them.")
    return first, last


def _check_width(width: int, n_lags: int) -> None:
    if width not in (1, n_lags):
        raise ValueError(
            f"X has {width} columns, but there are {n_lags} lags. Pass one series, or histories "
            "with a column for each lag."
        )


def _fitted(basis: Any, name: str, values: Floats, weight: Floats | None) -> Any:
    if basis is None:
        return None
    check_transformer(basis, name)
    basis = private_copy(basis)
    try:
        if isinstance(basis, Transformer):
            return basis.fit(values, None, weight)
        basis.fit(values.copy())
    except (TypeError, ValueError) as error:
        error.args = (f"In {name}: {error}",)
        raise
    return basis


def _lag_weights(learned: LagColumns) -> Floats:
    """Return C."""
    lags = np.arange(learned.lags[0], learned.lags[1] + 1.0)[:, None]
    if learned.lag_basis is None:
        check_count(len(lags), MAX_DENSE_COLUMNS, "The number of lags", "Pass a lag_basis.")
        return np.eye(len(lags))
    weights = np.ascontiguousarray(transformed(learned.lag_basis, lags))
    if not np.isfinite(weights).all():
        raise ValueError("lag_basis has missing values at some lags. Widen its bounds.")
    return weights


def _doubt_collinear(learned: LagColumns, values: Floats) -> None:
    n_lags, width = _lag_weights(learned).shape
    if width > n_lags:
        warn(
            f"lag_basis has {width} columns for {n_lags} lags, so the result is collinear. Give it "
            "fewer knots, or use a penalty.",
            InputWarning,
        )
    if width == 1 or learned.basis is None:
        return
    # Points between the values keep a few distinct x from making any columns span the constant.
    some = values[spread_sample(len(values), 1000)]
    columns = transformed(learned.basis, np.vstack([some, np.linspace(some.min(0), some.max(0))]))
    columns = columns[np.isfinite(columns).all(axis=1)]
    if len(columns) > columns.shape[1] and constant_in(columns) is not None:
        warn(
            "basis spans the constant, which is the same at every lag, so the result is collinear. "
            "Pass intercept=False, or zero_at, to that basis.",
            InputWarning,
        )


def _codes(groups: Data, n: int) -> Indices:
    """Number the groups."""
    labels = np.asarray(as_sequence(groups, "groups"))
    if labels.size != len(labels):
        raise ValueError(f"groups has shape {labels.shape}. Pass one label for each row.")
    labels = labels.reshape(-1)
    check_length(len(labels), "groups", n)
    is_object = labels.dtype.kind == "O"
    if any(map(is_missing, labels)) if is_object else (labels != labels).any():
        raise ValueError("groups has missing labels. Fill them in, or remove those rows.")
    if not is_object:
        return np.unique(labels, return_inverse=True)[1]
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.intp)


def _doubt_times(X: Data, order: Any, is_same_group: Any) -> None:
    """Warn if a pandas series' dates show that its rows do not follow each other at equal steps."""
    index = index_of(X)
    if index is None or getattr(index.dtype, "kind", "") != "M":
        return
    days = to_floats(index, "The index of X")[order]
    starts, steps = days[:-1][is_same_group], np.diff(days)[is_same_group]
    if len(steps) == 0:
        return
    # Months differ in length, and working days skip weekends. Day 1 of 1970 was a Friday.
    is_weekend = (steps == 3) & (np.floor(starts) % 7 == 1)
    is_odd = ((steps <= 0) | (steps > 1.5 * np.median(steps))) & ~is_weekend
    if is_odd.any():
        warn(
            f"The dates in X's index go back, repeat or skip at {np.count_nonzero(is_odd):,} rows, "
            "but a lag is counted in rows. Sort them, and fill the gaps with NaN or pass groups.",
            InputWarning,
        )
