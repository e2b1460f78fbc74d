"""From the arguments of `fit`, in memory or on Dask, to a source of training rows."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from splinekit._core import lazy
from splinekit._core.convert import is_missing
from splinekit._core.rows import check_order
from splinekit._core.types import Data, Floats, Mask
from splinekit.data.frames import Frame
from splinekit.data.observations import Mean, Observations, Profile, Rows, Source

T = TypeVar("T")
#: Turns a block of the arguments into rows. It is sent to workers.
ReadChunk = Callable[[lazy.Chunk], Rows]


class Arguments(Protocol):
    """The arguments of `fit`, as one block or as many."""

    meta: lazy.Chunk

    def total(self, work: Callable[[lazy.Chunk], T | None]) -> T:
        """Add up `work` over the blocks."""

    def frame(self, name: str) -> Frame:
        """Return an argument's columns, with enough of their rows to tell what they hold."""

    def source(self, read: ReadChunk) -> Source:
        """Read the rows."""


def gather(arguments: dict[str, Data]) -> Arguments:
    """Take the arguments that have a row for each row of X: not None, nor a common offset."""
    if np.isscalar(arguments.get("offset")):
        arguments = arguments | {"offset": None}
    if lazy.is_lazy(*arguments.values()):
        return _OnDask(lazy.partition(arguments))
    check_order(**arguments)
    return _InMemory({name: value for name, value in arguments.items() if value is not None})


@dataclass
class _InMemory:
    meta: lazy.Chunk

    def total(self, work: Callable[[lazy.Chunk], T | None]) -> T:
        result = work(self.meta)
        assert result is not None
        return result

    def frame(self, name: str) -> Frame:
        return Frame(self.meta.get(name), name)

    def source(self, read: ReadChunk) -> Source:
        return Observations(read(self.meta))


@dataclass
class _Examples:
    """An item of each type that some columns hold, by the columns' positions."""

    items: dict[int, dict[type, Any]]

    @classmethod
    def of(cls, name: str, positions: list[int], block: lazy.Chunk) -> "_Examples":
        frame = Frame(block[name], name)
        return cls(
            {
                j: {type(item): item for item in frame.column(j) if not is_missing(item)}
                for j in positions
            }
        )

    def __add__(self, other: "_Examples") -> "_Examples":
        return _Examples({j: own | other.items[j] for j, own in self.items.items()})

    def columns(self) -> dict[int, Data]:
        return {j: np.fromiter([None, *own.values()], object) for j, own in self.items.items()}


class _OnDask:
    def __init__(self, partitions: lazy.Partitions) -> None:
        self._partitions, self.meta = partitions, partitions.meta
        self._frames: dict[str, Frame] = {}

    def total(self, work: Callable[[lazy.Chunk], T | None]) -> T:
        return self._partitions.total(work)

    def frame(self, name: str) -> Frame:
        """Dask does not know what a column of objects holds, so finding out takes a pass."""
        if name not in self._frames:
            frame = Frame(self.meta.get(name), name)
            dtypes = [getattr(frame.column(j), "dtype", None) for j in range(frame.size)]
            objects = [j for j, dtype in enumerate(dtypes) if str(dtype) == "object"]
            if objects:
                frame = frame.with_columns(
                    self.total(functools.partial(_Examples.of, name, objects)).columns()
                )
            self._frames[name] = frame
        return self._frames[name]

    def source(self, read: ReadChunk) -> Source:
        return LazyObservations(self._partitions, functools.partial(_with_flat_y, read))


class LazyObservations:
    """Training data in Dask blocks. Only sums and a bounded sample reach the client."""

    def __init__(self, partitions: lazy.Partitions, read: ReadChunk) -> None:
        self._partitions, self._read = partitions, read
        survey = partitions.survey(
            functools.partial(_profile, read), functools.partial(_used, read)
        )
        self.profile: Profile = survey.total
        self._sample = read(survey.sample) if self.profile.n else None

    def sample(self) -> Rows:
        """Return a random sample of the rows that take part; all of them if they are few."""
        assert self._sample is not None
        return self._sample

    def total(self, work: Callable[[Rows], T], size: int, threads: bool) -> T:
        """Add up `work` on the workers."""
        return self._partitions.total(functools.partial(_total, self._read, work, size))

    def fitted(self, mean: Mean, size: int) -> tuple[Data, Data]:
        """Return lazy fitted values and residuals."""
        work = functools.partial(_fitted, self._read, mean, size)
        both = self._partitions.map(work, np.empty((0, 2)))
        return both[:, 0], both[:, 1]


def _with_flat_y(read: ReadChunk, block: lazy.Chunk) -> Rows:
    """Read a block without the warning for a column y, which every block would repeat."""
    if "y" in block and np.shape(block["y"])[1:] == (1,):
        block = block | {"y": np.asarray(block["y"])[:, 0]}
    return read(block)


def _profile(read: ReadChunk, block: lazy.Chunk) -> Profile:
    return Observations(read(block)).profile


def _used(read: ReadChunk, block: lazy.Chunk) -> Mask | None:
    return Observations(read(block), with_sums=False).used


def _total(read: ReadChunk, work: Callable[[Rows], T], size: int, block: lazy.Chunk) -> T | None:
    data = Observations(read(block), with_sums=False)
    return data.total(work, size, threads=False) if data.profile.n else None


def _fitted(read: ReadChunk, mean: Mean, size: int, block: lazy.Chunk) -> Floats:
    return np.column_stack(Observations(read(block), with_sums=False).fitted(mean, size))
