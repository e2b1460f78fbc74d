"""The predictions of an additive model."""

from typing import Literal, overload

import numpy as np

from splinekit._core import lazy
from splinekit._core.notices import InputWarning, warn
from splinekit._core.options import check_flag, check_int
from splinekit._core.types import Data, Floats
from splinekit.data.observations import Rows
from splinekit.data.reader import read_offset
from splinekit.smoothers.additive_fit import AdditiveFit
from splinekit.smoothers.additive_input import as_rows_like, check_offset_order, names_a_column
from splinekit.smoothers.mixed import MixedSmoother
from splinekit.terms.basis import Derivative


class AdditivePredictions(MixedSmoother[AdditiveFit]):
    """The methods of `AdditiveModel` that take new rows."""

    offset: str | int | None

    def _read_new(self, X: Data) -> Floats:
        return self._check_fitted().layout.schema.read(X, type(self).__name__)

    def _read_rows(self, X: Data, needs_all: bool, **others: Data) -> Rows:
        table, column, offset = (
            self._read_near(X),
            self._check_fitted().offset_column,
            others["offset"],
        )
        if offset is None and column is not None and needs_all:
            offset = column.read(X, type(self).__name__)
            check_offset_order(X, self._check_fitted().layout.schema, column)
        return Rows(table, np.empty(0), None, read_offset(offset, len(table)))

    def _repeats_the_fits_offset(self, offset: Data) -> bool:
        """Tell whether `offset` names the fit's column. scikit-learn routes it to every method."""
        column = self._check_fitted().offset_column
        if column is None or not names_a_column(offset) or offset != column.variables[0].label:
            return False
        return isinstance(offset, str) or self.offset is None

    def _known_offset(self, offset: Data, is_needed: bool) -> Data:
        if self._repeats_the_fits_offset(offset):
            if isinstance(offset, str):
                return None
            if offset:
                warn(
                    f"In fit, offset={offset} named a column of X, but here it is the offset of "
                    f"every row. Leave it out to use the column, or pass offset={offset}.0.",
                    InputWarning,
                )
            offset = float(offset)
        return super()._known_offset(offset, is_needed)

    def _scored(self, X: Data, **extras: Data) -> Floats:
        if self._repeats_the_fits_offset(extras.get("offset")):
            del extras["offset"]
        return super()._scored(X, **extras)

    def _derivative(self, order: int, wrt: str | int | None) -> Derivative:
        schema = self._check_fitted().layout.schema
        if check_int(order, "derivative") == 0 and wrt is None:
            return Derivative()
        if order == 0:
            raise ValueError(f"wrt is {wrt!r}, but derivative is 0. Pass derivative=1.")
        column = self._check_fitted().offset_column
        offset = None if column is None else column.variables[0]
        if offset is None:
            return Derivative(int(order), schema.numeric_column(wrt, "wrt"))
        positions = {own.position for own in schema.variables if not own.is_factor}
        if wrt == offset.label and offset.position not in positions:
            return Derivative(int(order), -1, 1.0)  # No term varies.
        varied = schema.numeric_column(wrt, "wrt")
        return Derivative(
            int(order), varied, float(schema.variables[varied].position == offset.position)
        )

    @overload
    def predict(
        self,
        X: Data,
        *,
        return_std: Literal[False] = False,
        derivative: int = 0,
        wrt: str | int | None = None,
        offset: Data = None,
    ) -> Floats: ...
    @overload
    def predict(
        self,
        X: Data,
        *,
        return_std: Literal[True],
        derivative: int = 0,
        wrt: str | int | None = None,
        offset: Data = None,
    ) -> tuple[Floats, Floats]: ...
    def predict(
        self,
        X: Data,
        *,
        return_std: bool = False,
        derivative: int = 0,
        wrt: str | int | None = None,
        offset: Data = None,
    ) -> Floats | tuple[Floats, Floats]:
        """Return the fitted mean, or a derivative of it.

        Parameters
        ----------
        X : data frame, dict of columns, or array
            Where to predict. A missing value gives NaN, and Dask input a lazy result. A new
            level of a subject or random group contributes 0.
        return_std : bool, default False
            Whether to return standard errors too.
        derivative : int, default 0
            The order of the derivative. Above 2, it needs the identity link.
        wrt : str or int, optional
            The column to differentiate in. It may be left out if only one is numeric.
        offset : float or array-like, optional
            By default the column that the fit named. If the fit had an array instead, leaving
            this out means 0 and gives a warning.

        Returns
        -------
        ndarray of shape (n,), or a pair of them

        Examples
        --------
        >>> from splinekit import AdditiveModel
        >>> X = np.random.default_rng(0).random((200, 2))
        >>> model = AdditiveModel().fit(X, X[:, 0] ** 2 + 3 * X[:, 1])
        >>> model.predict([[0.5, 0.5]], derivative=1, wrt=1).round(3)
        array([3.])
        """
        along, with_std = self._derivative(derivative, wrt), check_flag(return_std, "return_std")
        offset = self._known_offset(offset, self._needs_all(along.order))
        if offset is not None:
            along = along._replace(offset_slope=0.0)
        if lazy.is_lazy(X, offset):
            options = {"return_std": with_std, "derivative": derivative, "wrt": wrt}
            return self._lazily("predict", {"X": X, "offset": offset}, **options)
        result = self._predict(X, with_std, along, offset)
        return result if with_std else result[0]

    def predict_interval(
        self,
        X: Data,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        offset: Data = None,
        sample_weight: Data = None,
        derivative: int = 0,
        wrt: str | int | None = None,
    ) -> tuple[Floats, Floats]:
        """Return intervals for the mean, for a derivative of it, or for a new observation.

        Parameters
        ----------
        X, offset, derivative, wrt
            As in `predict`.
        level, kind, sample_weight
            As in `PenalizedSpline.predict_interval`.

        Returns
        -------
        lower, upper : ndarray of shape (n,)

        Examples
        --------
        >>> from splinekit import AdditiveModel
        >>> x = np.arange(40.0)
        >>> lower, upper = AdditiveModel().fit(x, x + (-1) ** x).predict_interval([20])
        >>> bool(lower[0] < 20 < upper[0])
        True
        """
        along = self._derivative(derivative, wrt)
        rows = {"X": X, "sample_weight": sample_weight, "offset": offset}
        return self._interval(level, kind, along, rows, derivative=derivative, wrt=wrt)

    @overload
    def predict_terms(self, X: Data, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict_terms(self, X: Data, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict_terms(self, X: Data, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """Return each term's part of the prediction, on the link scale.

        The parts, the intercept ``coef_[0]`` and any offset add up to the whole.

        Parameters
        ----------
        X, return_std
            As in `predict`.

        Returns
        -------
        ndarray of shape (n, terms), or a pair of them

        Examples
        --------
        >>> from splinekit import AdditiveModel
        >>> X = np.random.default_rng(0).random((200, 2))
        >>> AdditiveModel().fit(X, X[:, 0] ** 2 + X[:, 1]).predict_terms(X).shape
        (200, 2)
        """
        count, with_std = len(self._check_fitted().terms), check_flag(return_std, "return_std")
        if lazy.is_lazy(X):
            both = lazy.apply(self, "_terms", {"X": X}, with_std=with_std)
        else:
            both = self._terms(X, with_std)
        return (both[:, :count], both[:, count:]) if with_std else both

    def _terms(self, X: Data, with_std: bool) -> Floats:
        """Return the terms' values, and beside them their standard errors if asked for."""
        if with_std:
            self._check_residual_df()
        learned, table = self._check_fitted(), self._read_near(X)
        count = len(learned.terms)
        out = np.empty((len(table), count * (1 + with_std)))
        for term in range(count):
            out[:, term], std = learned.term_values(term, table, with_std)
            if with_std:
                out[:, count + term] = std
        return out

    def _as_rows(self, reference: Data) -> Data:
        return as_rows_like(reference, self._check_fitted().layout.schema)

    def _read_compared(self, X: Data) -> Rows:
        return self._read_rows(X, True, offset=None)
