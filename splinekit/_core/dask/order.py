"""What decides the order of a Dask collection's rows, and whether two orders are the same.

Disk and peer-to-peer shuffles deliver rows in their order of arrival, so two runs of one shuffle
differ. A graph shows the shuffles that are still to be run. Persisted partitions may come of one
too, and then only their index can tell.
"""

import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from splinekit._core.convert import library_of
from splinekit._core.rows import index_of
from splinekit._core.types import Data

#: The tasks that mark one run of a shuffle whose order of rows is left to chance.
_UNSTABLE = re.compile(r"(zpartd|shuffle-barrier|p2p-barrier)-\w+")
#: Dask names a partition after the steps that made it. These begin at the source of the data.
_UNSHUFFLED = re.compile(r"read|from")
#: Known divisions survive no shuffle but set_index, whose own steps would show in the name.
_UNSHUFFLED_IF_SORTED = re.compile(r"read|from|getitem(?!.*(sort_index|operation|fused))")
#: How many labels of a block are compared with those of the other blocks.
_WITNESSES = 64


class Origin(NamedTuple):
    """The steps that may have put a collection's rows in a chance order."""

    shuffles: frozenset[str] = frozenset()
    persisted: frozenset[str] = frozenset()

    @classmethod
    def of_array(cls, graph: Iterable[Any]) -> "Origin":
        """Read the graph of an array. It has no index, so persisted blocks are taken on trust."""
        return cls(frozenset(name for name in task_names(graph) if _UNSTABLE.search(name)))

    @classmethod
    def of_frame(cls, graph: Mapping[Any, Any], known_divisions: bool) -> "Origin":
        """Read the graph of a frame or series."""
        shuffles = cls.of_array(graph).shuffles
        if any(name.startswith("zpartd") for name in shuffles):
            # The store of a disk shuffle gets a new name in every graph, but its outputs do not.
            outputs = {name for name in task_names(graph) if name.startswith("diskshuffle")}
            shuffles = frozenset(outputs) or shuffles
        held = task_names(key for key, task in graph.items() if _holds_partition(key, task))
        unshuffled = _UNSHUFFLED_IF_SORTED if known_divisions else _UNSHUFFLED
        return cls(shuffles, frozenset(name for name in held if not unshuffled.match(name)))

    def may_differ(self, other: "Origin") -> bool:
        """Tell whether the rows of the two may come from different runs of a shuffle."""
        both_persisted = bool(self.persisted and other.persisted)
        apart = both_persisted and self.persisted.isdisjoint(other.persisted)
        return apart or self.shuffles != other.shuffles


def task_names(keys: Iterable[Any]) -> set[str]:
    """Return the names of a graph's tasks, without their partitions' numbers."""
    return {str(key[0] if isinstance(key, tuple) else key) for key in keys}


def _holds_partition(key: Any, task: Any) -> bool:
    is_data = library_of(task) == "pandas" or type(task).__name__ == "Future"
    return is_data and isinstance(key, tuple)


class Fingerprint(NamedTuple):
    """Sums of the hashes of an index's labels, modulo 2^64: plain, and times their positions."""

    names: tuple[object, ...]
    n: int
    labels: int
    order: int

    @classmethod
    def of(cls, values: Data) -> "Fingerprint | None":
        """Sum up the index of data in memory, if it has one."""
        if (index := index_of(values)) is None:
            return None
        hashes = sys.modules["pandas"].util.hash_pandas_object(index).to_numpy()
        positions = np.arange(len(hashes), dtype=np.uint64)
        return cls(tuple(index.names), len(hashes), int(hashes.sum()), int(hashes @ positions))

    @classmethod
    def join(cls, parts: Iterable["Fingerprint | None"]) -> "Fingerprint | None":
        """Return that of consecutive blocks."""
        names: tuple[object, ...] = ()
        n = labels = order = 0
        for part in parts:
            if part is None:
                return None
            order += part.order + n * part.labels
            names, n, labels = part.names, n + part.n, labels + part.labels
        return cls(names, n, labels % 2**64, order % 2**64)


class Match(NamedTuple):
    """How the indexes of two arguments compare in one block."""

    #: Whether they are views of one index, as those of columns of one partition are.
    is_shared: bool
    #: The least hashes of the labels, if both have the same labels and none twice. Else None.
    witnesses: NDArray[np.uint64] | None

    @classmethod
    def of(cls, part: Data, leader: Data) -> "Match":
        """Compare the parts' indexes."""
        import pandas as pd

        own, wanted = part.index, leader.index
        is_shared = own.is_(wanted)
        is_numbering = isinstance(own, pd.RangeIndex) and own.start == 0
        if is_numbering or not (own.is_unique and wanted.is_unique and wanted.isin(own).all()):
            return cls(is_shared, None)
        hashes = pd.util.hash_pandas_object(own).to_numpy()
        count = min(_WITNESSES, len(hashes))
        return cls(is_shared, np.partition(hashes, count - 1)[:count])


def labels_identify_rows(matches: Iterable[Match]) -> bool:
    """Tell whether the labels can pair the rows of all blocks.

    Labels that recur from block to block are only places, such as a merge gives out anew.
    """
    witnesses = [match.witnesses for match in matches]
    found = [hashes for hashes in witnesses if hashes is not None]
    return len(found) == len(witnesses) and len(np.unique(np.hstack(found))) == sum(map(len, found))


def in_order_of(part: Data, leader: Data) -> Data:
    """Put the rows of a pandas object in the order of another's labels."""
    return part if part.index.equals(leader.index) else part.loc[leader.index]
