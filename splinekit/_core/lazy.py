"""The seam to Dask: an estimator's methods, applied chunk by chunk."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from splinekit._core.chunks import Chunk as Chunk, Partitions as Partitions, is_lazy as is_lazy
from splinekit._core.estimator import Estimator
from splinekit._core.rows import missing_row
from splinekit._core.types import Data, Matrix


def partition(arguments: dict[str, Data]) -> Partitions:
    """Cut the arguments that are not None into blocks. At least one is a Dask collection."""
    from splinekit._core.dask.partitions import (
        DaskPartitions,  # Dask is optional, and slow to import.
    )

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
        joined = partitions.map(functools.partial(_side_by_side, work), np.empty((0, len(trial))))
        return tuple(joined[:, j] for j in range(len(trial)))
    return partitions.map(work, trial[:0])


def _call(estimator: Estimator[Any], method: str, options: dict[str, Any], block: Chunk) -> Any:
    return getattr(estimator, method)(**block, **options)


def _side_by_side(work: Callable[[Chunk], Any], block: Chunk) -> Matrix:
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
