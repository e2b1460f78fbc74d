"""A smoother's training data in Dask blocks. Only sums and a bounded sample reach the client."""

import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from splinekit._core import lazy
from splinekit._core.inputs import as_vector
from splinekit._core.types import Data, Floats, Mask
from splinekit.smoothers.observations import (
    FIELDS,
    Mean,
    Observations,
    Profile,
    Rows,
    check_target,
    read_rows,
)

T = TypeVar("T")


class LazyObservations:
    """The `Source` for the arguments of `fit`, when one of them is a Dask collection."""

    def __init__(self, *arguments: Data) -> None:
        check_target(arguments[1])
        self._partitions = lazy.partition(dict(zip(FIELDS, arguments, strict=True)))
        survey = self._partitions.survey(_profile, _used)
        self.profile: Profile = survey.total
        self._sample = survey.sample

    def sample(self) -> Rows:
        """Return a random sample of the rows that take part; all of them if they are few."""
        return _read(self._sample)

    def total(self, work: Callable[[Rows], T], size: int, threads: bool) -> T:
        """Add up `work` on the workers."""
        return self._partitions.total(functools.partial(_total, work, size))

    def fitted(self, mean: Mean, size: int) -> tuple[Data, Data]:
        """Return lazy fitted values and residuals."""
        both = self._partitions.map(functools.partial(_fitted, mean, size), 2)
        return both[:, 0], both[:, 1]


def _read(block: lazy.Block) -> Rows:
    arguments = block | {"y": as_vector(block["y"], "y")}
    return read_rows(*(arguments.get(name) for name in FIELDS))


def _profile(block: lazy.Block) -> Profile:
    return Observations(_read(block)).profile


def _used(block: lazy.Block) -> Mask | None:
    return Observations(_read(block)).used


def _total(work: Callable[[Rows], T], size: int, block: lazy.Block) -> T | None:
    data = Observations(_read(block))
    return data.total(work, size, threads=False) if data.profile.n else None


def _fitted(mean: Mean, size: int, block: lazy.Block) -> Floats:
    return np.column_stack(Observations(_read(block)).fitted(mean, size))
