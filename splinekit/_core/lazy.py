"""The seam to Dask: data in blocks of rows, which can be summed, sampled and mapped."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from splinekit._core.convert import library_of
from splinekit._core.estimator import Estimator
from splinekit._core.rows import missing_row
from splinekit._core.types import Data, Mask, Matrix

T = TypeVar("T")

#: The most rows that are brought to the client, to place knots and to plot.
SAMPLE_SIZE = 50_000

#: The same rows of each argument, by name, in the argument's own type: a frame or series keeps its
#: labels and dtypes, and an array its number of dimensions. Work is never given an empty block.
Block: TypeAlias = dict[str, Data]


@dataclass(frozen=True)
class Survey(Generic[T]):
    """What one pass over the data has found."""

    total: T
    #: The number of rows, kept or not.
    n: int
    #: A uniform sample of at most SAMPLE_SIZE of the kept rows, in their order. It may be empty.
    sample: Block


class Partitions(Protocol):
    """Arguments that are cut into the same blocks of rows.

    Work is pickled and sent to each worker once, so it should not hold data.
    """

    #: A block without rows, for labels and dtypes. Categories that Dask does not know are absent.
    meta: Block

    def total(self, work: Callable[[Block], T | None]) -> T:
        """Add up `work` over the blocks, in a fixed order. None counts as nothing."""

    def survey(
        self, work: Callable[[Block], T | None], keep: Callable[[Block], Mask | None] | None = None
    ) -> Survey[T]:
        """Add up `work`, and in the same pass sample the rows that `keep` marks (None for all)."""

    def map(self, work: Callable[[Block], Matrix], width: int | None, sparse: bool = False) -> Data:
        """Return a Dask array of floats with a row for each input row; 1-D if `width` is None."""


def is_lazy(*values: object) -> bool:
    """Tell whether any of `values` is a Dask collection."""
    return any(library_of(value) == "dask" for value in values if value is not None)


def partition(arguments: dict[str, Data]) -> Partitions:
    """Cut the arguments that are not None into blocks. At least one is a Dask collection."""
    from splinekit.interop.dask import DaskPartitions  # The one import that points upward.

    return DaskPartitions({name: value for name, value in arguments.items() if value is not None})


def apply(
    estimator: Estimator[Any], method: str, arguments: dict[str, Data], **options: Any
) -> Data:
    """Call a fitted estimator's method lazily, on blocks of `arguments` and with fixed `options`.

    The method returns an array, a sparse matrix or a tuple of vectors, and so does this. It is
    first tried on a row of missing values, so errors in the options or columns are raised at once.
    """
    work = functools.partial(_call, estimator._snapshot(), method, options)
    partitions = partition(arguments)
    trial = work({name: missing_row(empty) for name, empty in partitions.meta.items()})
    if isinstance(trial, tuple):
        joined = partitions.map(functools.partial(_side_by_side, work), len(trial))
        return tuple(joined[:, j] for j in range(len(trial)))
    width = trial.shape[1] if trial.ndim == 2 else None
    return partitions.map(work, width, sparse.issparse(trial))


def _call(estimator: Estimator[Any], method: str, options: dict[str, Any], block: Block) -> Any:
    return getattr(estimator, method)(**block, **options)


def _side_by_side(work: Callable[[Block], Any], block: Block) -> Matrix:
    return np.column_stack(work(block))


class LazyAttribute:
    """A class attribute that explains why a copy of a fit on Dask lacks its lazy results.

    An estimator that has the value holds it in its own dict, which comes first.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, estimator: Estimator[Any] | None, owner: type | None = None) -> Data:
        if estimator is None:
            return self
        if estimator._learned is None:
            raise AttributeError(
                f"This {type(estimator).__name__} has no {self.name}, as it is not fitted yet. "
                "Call fit first."
            )
        raise AttributeError(
            f"{self.name} of a fit on Dask is lazy and refers to the training data, so it is left "
            "out of pickles and saved files. Call predict on that data to get the fitted values."
        )
