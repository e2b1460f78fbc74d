"""scikit-learn's transformer protocol: feature names, data frames out, and Dask."""

import copy
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from splinekit._core import lazy
from splinekit._core.coefficients import contrast, read_coefficients
from splinekit._core.columns import Columns
from splinekit._core.convert import library_of, to_floats
from splinekit._core.estimator import Estimator, F
from splinekit._core.inputs import as_column, as_matrix, as_vector
from splinekit._core.labels import labelled
from splinekit._core.optional import import_optional
from splinekit._core.options import check_choice
from splinekit._core.rows import check_length, check_order
from splinekit._core.state import stored
from splinekit._core.types import Data, Floats, Mask, Matrix, State

T = TypeVar("T", bound="Transformer[Any]")
_OUTPUTS = ("default", "pandas", "polars")


class Sample(NamedTuple):
    """The rows from which knots are learned. Rows of weight 0 are gone from every field."""

    rows: Floats
    #: Positive weights, or None if none were given.
    weight: Floats | None
    #: The least and greatest values of all `n` rows, shape (2, p), if `rows` is only some of them.
    box: Floats | None
    n: int

    @classmethod
    def read(cls, X: Data, sample_weight: Data) -> "Sample":
        """Read data in memory, without the rows whose weight is 0 or missing."""
        rows = as_matrix(X)
        if sample_weight is None:
            return cls(rows, None, None, len(rows))
        check_order(X=X, sample_weight=sample_weight)
        weight = as_column(sample_weight, "sample_weight")
        check_length(len(weight.values), "sample_weight", len(rows))
        if weight.low < 0:
            raise ValueError(
                f"sample_weight has the negative value {weight.low:g}. Pass weights of 0 or more."
            )
        kept = weight.values > 0
        return cls(rows[kept], weight.values[kept], None, int(np.count_nonzero(kept)))

    @classmethod
    def draw(cls, X: Data, sample_weight: Data) -> "Sample":
        """Draw a bounded sample of data on Dask, and find the box of all its rows."""
        partitions = lazy.partition({"X": X, "sample_weight": sample_weight})
        survey = partitions.survey(_Extent.of, _has_weight)
        extent = survey.total
        if extent.n == 0:
            return cls(np.empty((0, 0)), None, None, 0)
        rows, weight, _, n = cls.read(survey.sample["X"], survey.sample.get("sample_weight"))
        return cls(rows, weight, None if n == extent.n else extent.box, extent.n)


@dataclass(frozen=True)
class _Extent:
    """The count and the box of the rows that have weight. Extents of blocks add up."""

    n: int
    box: Floats

    @classmethod
    def of(cls, block: lazy.Chunk) -> "_Extent":
        rows = Sample.read(block["X"], block.get("sample_weight")).rows
        box = [extreme.reduce(rows, initial=np.nan) for extreme in (np.fmin, np.fmax)]
        return cls(len(rows), np.array(box))

    def __add__(self, other: "_Extent") -> "_Extent":
        box = [np.fmin(self.box[0], other.box[0]), np.fmax(self.box[1], other.box[1])]
        return _Extent(self.n + other.n, np.array(box))


def _has_weight(block: lazy.Chunk) -> Mask | None:
    weight = block.get("sample_weight")
    return None if weight is None else as_vector(weight, "sample_weight") > 0


def _stand_in(given: list[str], labels: list[str]) -> bool:
    """Tell whether scikit-learn made up the names, as it does for labels that are not text."""
    is_text = any(label[:1].isalpha() for label in labels)
    return not is_text and all(re.fullmatch(r"x\d+", name) for name in given)


class Transformer(Estimator[F]):
    """Learns knots in `fit`, and evaluates a basis on them in `transform`."""

    _output: str | None = None
    #: Weights that a pipeline routes to its model do not move the knots, unless they are requested.
    _requested = False

    def _learn(self, columns: Columns, sample: Sample) -> F:
        """Place knots."""
        raise NotImplementedError

    def _evaluate(self, X: Floats) -> Matrix:
        raise NotImplementedError

    def _slopes(self, X: Floats, axis: int, order: int) -> Floats | None:
        """Return a derivative of the columns along one of X's, if they have derivatives."""
        return None

    def _polynomials(self, coef: Floats) -> list[Any]:
        """Return SciPy's pieces of each predictor's share of columns @ coef, if there are such."""
        return []

    def _names(self, inputs: list[str]) -> list[str]:
        raise NotImplementedError

    def fit(self: T, X: Data, y: Data = None, sample_weight: Data = None) -> T:
        """Learn the knots.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, p)
            Numbers or dates, in memory or in a Dask array. Missing values are ignored.
        y : None
            Ignored.
        sample_weight : array-like of shape (n,), optional
            Weights for quantile knots. A row whose weight is 0 or missing is left out.

        Returns
        -------
        self

        Examples
        --------
        >>> from splinekit import BSplineBasis
        >>> BSplineBasis(knots=1).fit([0, 4]).knots_[0].interior
        array([2.])
        """
        read = Sample.draw if lazy.is_lazy(X, sample_weight) else Sample.read
        sample = read(X, sample_weight)
        if len(sample.rows) == 0:
            raise ValueError(
                "No rows are left to place knots on: the sample weights are all zero, or nearly "
                "all. Pass rows with positive sample_weight."
            )
        return self._adopt(self._learn(Columns.of(X, sample.rows.shape[1]), sample))

    def transform(self, X: Data) -> Matrix:
        """Evaluate the basis on the knots of the fit.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, p)
            The columns of the fit. A Dask array gives a lazy one.

        Returns
        -------
        array, csr_array or data frame
            See `set_output`.

        Examples
        --------
        >>> from splinekit import BSplineBasis
        >>> BSplineBasis(knots=1, degree=1).fit([0, 4]).transform([1])
        array([[0.5, 0.5, 0. ]])
        """
        self._check_fitted()
        is_lazy = lazy.is_lazy(X)
        return self._as_output(
            lazy.apply(self, "_matrix", {"X": X}) if is_lazy else self._matrix(X), X
        )

    def _as_output(self, matrix: Matrix, X: Data) -> Matrix:
        """Give the result for `X` the form that `set_output` has asked for."""
        output = self._output
        if output is None:
            sklearn = sys.modules.get("sklearn")
            output = sklearn.get_config()["transform_output"] if sklearn else "default"
        if check_choice(output, "transform_output", _OUTPUTS) == "default":
            return matrix
        if not isinstance(matrix, np.ndarray):
            raise ValueError(
                f"A sparse or Dask result cannot be a {output} data frame. Use dense data in "
                "memory, or set_output(transform='default')."
            )
        library, names = (
            import_optional(output, f"Output as {output}"),
            self.get_feature_names_out(),
        )
        if output == "polars":
            return library.DataFrame(matrix, schema=names.tolist(), orient="row")
        index = getattr(X, "index", None) if library_of(X) == "pandas" else None
        return library.DataFrame(matrix, index=index, columns=names, copy=False)

    def _matrix(self, X: Data) -> Matrix:
        return self._evaluate(self._read_new(X))

    def fit_transform(self, X: Data, y: Data = None, sample_weight: Data = None) -> Matrix:
        """Learn the knots from `X`, and evaluate the basis there.

        Examples
        --------
        >>> from splinekit import BSplineBasis
        >>> BSplineBasis().fit_transform(range(10)).shape
        (10, 7)
        """
        return self.fit(X, y, sample_weight).transform(X)

    def effect(
        self, X: Data, coef: Data, covariance: Data = None, *, reference: Data = None
    ) -> Data:
        """Evaluate the curve that another library has fitted to these columns.

        Parameters
        ----------
        X : array-like or table
            Where to evaluate it, as for `transform`.
        coef : array-like, series or dict
            A coefficient for each column. Labelled ones are picked by `get_feature_names_out`, so
            a whole model's may be passed.
        covariance : array-like or data frame, optional
            That of `coef`.
        reference : array-like or table, optional
            One row, or one for each of X's, by position. The curve's value there is subtracted,
            which gives a log odds ratio or a log hazard ratio.

        Returns
        -------
        estimate : ndarray of shape (n,)
        std : ndarray of shape (n,)
            Its standard error, only if `covariance` is given.

        Examples
        --------
        >>> from splinekit import BSplineBasis
        >>> BSplineBasis(1, 1).fit([0, 4]).effect([1, 2], [0, 6, 4], np.eye(3), reference=2)
        (array([-3.,  0.]), array([0.70710678, 0.        ]))
        """
        exact = self._in_float64()
        coef, covariance = read_coefficients(coef, covariance, self.get_feature_names_out())
        base = None if reference is None else exact._read_reference(reference)
        if not lazy.is_lazy(X):
            return exact._effect(X, coef, covariance, base)
        if base is not None and len(base) > 1:
            raise ValueError("reference must be one row where X is on Dask. Pass one.")
        return lazy.apply(exact, "_effect", {"X": X}, coef=coef, covariance=covariance, base=base)

    def _in_float64(self: T) -> T:
        learned = self._check_fitted()
        exact = learned.in_float64()
        return self if exact is learned else copy.copy(self)._adopt(exact)

    def _read_reference(self, reference: Data) -> Floats:
        """Read rows as `transform` does, or the values of one row."""
        if labelled(reference) and not isinstance(reference, Mapping) and self._columns.size > 1:
            reference = labelled(reference)  # One row of a pandas frame.
        elif not isinstance(reference, Mapping) and np.ndim(reference) < 1 + (
            self._columns.size > 1
        ):
            reference = [reference]
        try:
            return self._read_new(self._as_table(reference))
        except (TypeError, ValueError) as error:
            error.args = (f"In reference, which is read as X is: {error}",)
            raise

    def _as_table(self, rows: Data) -> Data:
        """Return a dict by column as an array."""
        if not isinstance(rows, Mapping):
            return rows
        given, names = (
            {str(key): own for key, own in rows.items()},
            self._columns.names_or_default(),
        )
        for name in (name for name in names if name not in given):
            raise ValueError(f"it has no column {name!r}. Pass all of {names}.")
        return np.column_stack(
            np.broadcast_arrays(*(to_floats(given[name], name) for name in names))
        )

    def _effect(
        self, X: Data, coef: Floats, covariance: Floats | None, base: Floats | None
    ) -> Data:
        return contrast(self._evaluate, self._read_new(X), base, coef, covariance)

    def get_feature_names_out(self, input_features: Data = None) -> Any:
        """Name the columns of the result, after the fit's columns or `input_features`.

        Examples
        --------
        >>> from splinekit import BSplineBasis
        >>> BSplineBasis(0, 1).fit([0, 4]).get_feature_names_out(["age"]).tolist()
        ['age_bs_0', 'age_bs_1']
        """
        self._check_fitted()
        inputs = self._columns.names_or_default()
        if input_features is not None:
            given = [str(name) for name in input_features]
            if self._columns.names and given != inputs and not _stand_in(given, inputs):
                raise ValueError(f"input_features is not equal to feature_names_in_, {inputs}.")
            if len(given) != len(inputs):
                raise ValueError(
                    f"input_features should have length equal to the fit's {len(inputs)} "
                    f"columns; got {len(given)}."
                )
            inputs = given
        return np.array(self._names(inputs), dtype=object)

    def set_output(self: T, *, transform: str | None = None) -> T:
        """Choose what `transform` returns: "default" (arrays), "pandas" or "polars".

        Examples
        --------
        >>> from splinekit import BSplineBasis
        >>> BSplineBasis().set_output(transform="default").fit_transform(range(10)).shape
        (10, 7)
        """
        if transform is not None:
            self._output = check_choice(transform, "transform", _OUTPUTS)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags = sys.modules["sklearn.utils"].TransformerTags()
        return tags

    def _state(self) -> State:
        return super()._state() | {"output": self._output}

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self.set_output(transform=stored(state, "output", str, type(None)))
