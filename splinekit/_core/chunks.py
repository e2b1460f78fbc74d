"""Data in chunks of rows, which can be summed, sampled and mapped."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeAlias, TypeVar

from splinekit._core.convert import library_of
from splinekit._core.types import Data, Mask, Matrix

T = TypeVar("T")

#: The most rows that are brought to the client, to place knots and to plot.
SAMPLE_SIZE = 50_000

#: The same rows of each argument, by name, in the argument's own type: a frame or series keeps its
#: labels and dtypes, and an array its number of dimensions. Work is never given an empty block.
Chunk: TypeAlias = dict[str, Data]


@dataclass(frozen=True)
class Survey(Generic[T]):
    """What one pass over the data has found."""

    total: T
    #: The number of rows, kept or not.
    n: int
    #: A uniform sample of at most SAMPLE_SIZE of the kept rows, in their order. It may be empty.
    sample: Chunk


class Partitions(Protocol):
    """Arguments that are cut into the same blocks of rows.

    Work is pickled and sent to each worker once, so it should not hold data.
    """

    #: A block without rows, for labels and dtypes. Categories that Dask does not know are absent.
    meta: Chunk

    def total(self, work: Callable[[Chunk], T | None]) -> T:
        """Add up `work` over the blocks, in a fixed order. None counts as nothing."""

    def survey(
        self, work: Callable[[Chunk], T | None], keep: Callable[[Chunk], Mask | None] | None = None
    ) -> Survey[T]:
        """Add up `work`, and in the same pass sample the rows that `keep` marks (None for all)."""

    def map(self, work: Callable[[Chunk], Matrix], empty: Matrix) -> Data:
        """Return a Dask array with a row for each input row. `empty` is the result for no rows."""


def is_lazy(*values: object) -> bool:
    """Tell whether any of `values` is a Dask collection."""
    return any(library_of(value) == "dask" for value in values if value is not None)
