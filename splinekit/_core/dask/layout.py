"""Cut Dask collections and data in memory into the same blocks, so that their rows stay paired.

Dask optimizes each collection by itself, and may then shuffle each column by itself. Here all
arguments go into one graph, in which a shuffle that they share is run once.
"""

import itertools
import uuid
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from splinekit._core.chunks import Chunk, is_lazy
from splinekit._core.convert import library_of
from splinekit._core.dask.order import (
    Fingerprint,
    Match,
    Origin,
    in_order_of,
    labels_identify_rows,
    task_names,
)
from splinekit._core.notices import InputWarning, warn
from splinekit._core.rows import (
    check_length,
    count_rows,
    join_rows,
    own_copy,
    take_rows,
    warn_of_order,
)
from splinekit._core.types import Data


@dataclass(frozen=True)
class Layout:
    """Arguments in aligned blocks."""

    meta: Chunk
    #: The rows in each block. These are the first lazy argument's partitions, empty ones too.
    lengths: list[int]
    #: For each argument, a task per block; None where the block is empty.
    parts: dict[str, list[Any]]
    #: Whether an array for these rows lines up with them as it is.
    stable: bool
    #: The arguments, if they are all frames that were partitioned alike.
    frames: Chunk | None


@dataclass
class _Argument:
    """One lazy argument in its own partitions."""

    keys: list[Any]
    graph: dict[Any, Any]
    #: None until they are measured.
    lengths: list[int] | None
    origin: Origin
    #: Of its index, once it is measured.
    fingerprint: Fingerprint | None = None


def is_frame(value: Data) -> bool:
    """Tell a Dask frame, series or index from an array."""
    return is_lazy(value) and library_of(getattr(value, "_meta", None)) == "pandas"


def lay_out(arguments: dict[str, Data]) -> Layout:
    """Align the arguments. Lengths that Dask does not know cost one pass over the data."""
    values = {name: _checked(value, name) for name, value in arguments.items()}
    lazy = {name: value for name, value in values.items() if is_lazy(value)}
    plans = {name: _plan_frame(value) for name, value in lazy.items() if is_frame(value)}
    plans |= _plan_arrays({name: value for name, value in lazy.items() if not is_frame(value)})
    tasks = _in_one_graph(plans)
    _measure(plans, tasks, lazy)

    own_lengths = {
        name: (plans[name].lengths or []) if name in plans else [count_rows(value)]
        for name, value in values.items()
    }
    first, lengths = next(iter(values)), own_lengths[next(iter(lazy))]
    for name, own in own_lengths.items():
        if sum(own) == 0:
            raise ValueError(f"{name} has no rows. Pass at least one.")
        check_length(sum(own), name, sum(own_lengths[first]), first)

    parts = {
        name: _recut(tasks[name], own_lengths[name], lengths) if name in lazy else _cut(v, lengths)
        for name, v in values.items()
    }
    _check_order(values, plans)
    origins = {name: plans[name].origin if name in plans else Origin() for name in values}
    followers = _pair(values, parts, origins)
    for name, leader in followers.items():
        pairs = zip(parts[name], parts[leader], strict=True)
        parts[name] = [None if a is None else dask.delayed(in_order_of)(a, b) for a, b in pairs]

    alike = all(is_frame(values[name]) and own == lengths for name, own in own_lengths.items())
    meta = {name: _meta(value) for name, value in values.items()}
    # Before Dask had its query planner, a frame and all that came of it shared one shuffle.
    unplanned = alike and not any(hasattr(frame, "simplify") for frame in lazy.values())
    stable = unplanned or not any(origins[name].shuffles for name in values.keys() - followers)
    if not alike:
        return Layout(meta, lengths, parts, stable, None)
    for name, leader in followers.items():
        values[name] = values[name].map_partitions(
            in_order_of, values[leader], meta=values[name]._meta, align_dataframes=False
        )
    return Layout(meta, lengths, parts, stable, values)


def origin_of(frame: Data) -> Origin:
    """Return what decides the order of a frame's rows."""
    return Origin.of_frame(dict(frame.__dask_graph__()), frame.known_divisions)


def _checked(value: Data, name: str) -> Data:
    if is_frame(value):
        return value
    if not is_lazy(value):
        value = own_copy(value, name)
        if isinstance(value, dict):
            return value
    elif not isinstance(value, da.Array):
        raise TypeError(
            f"{name} is a Dask {type(value).__name__}. Pass a Dask array, frame or series."
        )
    elif value.ndim == 2 and np.isnan(value.shape[1]):
        value = value.copy().compute_chunk_sizes()
    shape = getattr(value, "shape", None) or (() if hasattr(value, "ndim") else (len(value),))
    if len(shape) not in (1, 2) or 0 in shape:
        raise ValueError(f"{name} has shape {shape}. Pass (n,) or (n, p), with some rows.")
    return value.rechunk({1: -1}) if is_lazy(value) and value.numblocks[1:] > (1,) else value


def _meta(value: Data) -> Data:
    if is_frame(value):
        meta = value._meta
        if meta.ndim == 1:
            return meta.astype(_without_placeholder(meta.dtype))
        return meta.astype({label: _without_placeholder(t) for label, t in meta.dtypes.items()})
    if is_lazy(value):
        return np.empty((0, *value.shape[1:]), value.dtype)
    return take_rows(value, slice(0))


def _without_placeholder(dtype: Any) -> Any:
    """Remove the category by which Dask marks categories that it does not know."""
    from dask.dataframe.utils import UNKNOWN_CATEGORIES

    if UNKNOWN_CATEGORIES in getattr(dtype, "categories", ()):
        return type(dtype)(dtype.categories[:0], dtype.ordered)
    return dtype


def _plan_frame(frame: Data) -> _Argument:
    """Take a frame's graph as it was written, or if it has no shuffle, without unused columns."""
    graph = dict(frame.__dask_graph__())
    origin = Origin.of_frame(graph, frame.known_divisions)
    has_shuffle = origin.shuffles or any("shuffle" in name for name in task_names(graph))
    if not has_shuffle and hasattr(frame, "simplify"):
        simple = frame.simplify()
        if simple.npartitions == frame.npartitions:
            frame, graph = simple, dict(simple.__dask_graph__())
    return _Argument(list(frame.__dask_keys__()), graph, None, origin)


def _plan_arrays(arrays: dict[str, Data]) -> dict[str, _Argument]:
    """Optimize the arrays together, so that what they share is computed once."""
    if not arrays:
        return {}
    graphs = {name: array.__dask_graph__() for name, array in arrays.items()}
    keys = {name: list(dask.core.flatten(array.__dask_keys__())) for name, array in arrays.items()}
    merged = HighLevelGraph.merge(*graphs.values())
    joint = dict(da.Array.__dask_optimize__(merged, list(keys.values())))
    return {
        name: _Argument(
            keys[name],
            joint,
            None if np.isnan(array.shape[0]) else [int(size) for size in array.chunks[0]],
            Origin.of_array(graphs[name]),
        )
        for name, array in arrays.items()
    }


def _in_one_graph(plans: dict[str, _Argument]) -> dict[str, list[Any]]:
    merged: dict[Any, Any] = {}
    for plan in plans.values():
        merged.update(plan.graph)
    layer = f"splinekit-input-{uuid.uuid4().hex}"
    graph = HighLevelGraph.from_collections(layer, merged, dependencies=())
    return {
        name: [Delayed(key, graph, layer=layer) for key in plan.keys]
        for name, plan in plans.items()
    }


def _measure(plans: dict[str, _Argument], tasks: dict[str, list[Any]], lazy: Chunk) -> None:
    """Find unknown lengths, and clear the origins of frames whose index fixes their order."""
    unknown = [name for name, plan in plans.items() if plan.lengths is None]
    pending = [[dask.delayed(_describe)(task) for task in tasks[name]] for name in unknown]
    for name, found in zip(unknown, dask.compute(*pending), strict=True):
        lengths, rises, fingerprints = zip(*found, strict=True)
        plans[name].lengths, plans[name].fingerprint = list(lengths), Fingerprint.join(fingerprints)
        if getattr(lazy[name], "known_divisions", False) and all(rises):
            plans[name].origin = Origin()


def _describe(part: Data) -> tuple[int, bool, Fingerprint | None]:
    index: Any = getattr(part, "index", part)
    rises = getattr(index, "is_monotonic_increasing", False) and index.is_unique
    return len(part), rises, Fingerprint.of(part)


def _check_order(values: Chunk, plans: dict[str, _Argument]) -> None:
    """Warn of one index in two orders. `_pair` deals with orders that come of a shuffle."""
    if any(plan.origin != Origin() for plan in plans.values()):
        return
    found = {
        name: plans[name].fingerprint if name in plans else Fingerprint.of(value)
        for name, value in values.items()
    }
    indexed = [(name, own) for name, own in found.items() if own is not None]
    for name, own in indexed[1:]:
        first, other = indexed[0]
        if (own.names, own.labels) == (other.names, other.labels) and own.order != other.order:
            warn_of_order(first, name)
            return


def _pair(values: Chunk, parts: dict[str, list[Any]], origins: dict[str, Origin]) -> dict[str, str]:
    """Return the arguments to reorder by their labels, each with the one whose order it takes.

    Warn where the orders may differ and the labels cannot mend that.
    """
    followers, first = {}, next(iter(values))
    indexed = [name for name, value in values.items() if _has_index(value)]
    for name in values:
        leader = indexed[0] if name in indexed[1:] else first
        own, other = origins[name], origins[leader]
        is_doubtful = own.may_differ(other)
        # A column in memory may come of a run of its own, too. But as a rule it is no shuffle's.
        is_mixed = is_lazy(values[name]) != is_lazy(values[leader]) and own != other
        if name in indexed[1:] and (is_doubtful or is_mixed):
            pairs = zip(parts[name], parts[leader], strict=True)
            matches = dask.compute(*(dask.delayed(Match.of)(*p) for p in pairs if p[0] is not None))
            if all(match.is_shared for match in matches):
                continue
            if labels_identify_rows(matches):
                followers[name] = leader
                continue
        if is_doubtful:
            _warn_of_pairing(leader, name, bool(own.shuffles or other.shuffles))
            break
    return followers


def _has_index(value: Data) -> bool:
    example = value._meta if is_frame(value) else value
    return library_of(example) == "pandas" and hasattr(example, "index")


def _warn_of_pairing(first: str, second: str, is_shuffled: bool) -> None:
    shuffle = "a Dask shuffle (set_index, merge, shuffle or sort_values)"
    cause = (
        f"they do not come from one run of {shuffle}, whose order of rows varies. Pass columns of "
        "one Dask frame, not arrays made from it, or persist() the frame first."
        if is_shuffled
        else f"they were persisted one by one, and their index does not identify the rows. After "
        f"{shuffle}, each then has an order of its own. persist() the frame, and take the columns "
        "from that."
    )
    warn(f"The rows of {first} and {second} may be paired wrongly: {cause}", InputWarning)


def _spans(lengths: list[int]) -> list[tuple[int, int]]:
    return list(itertools.pairwise(itertools.accumulate(lengths, initial=0)))


def _cut(value: Data, lengths: list[int]) -> list[Any]:
    return [
        dask.delayed(take_rows(value, slice(start, stop)), pure=False, traverse=False)
        if stop > start
        else None
        for start, stop in _spans(lengths)
    ]


def _recut(tasks: list[Any], own: list[int], lengths: list[int]) -> list[Any]:
    """Turn partitions of the `own` lengths into blocks of the given ones."""
    if own == lengths:
        return [task if length else None for task, length in zip(tasks, lengths, strict=True)]
    spans, blocks = _spans(own), []
    ends = np.array([end for _, end in spans], dtype=np.int64)
    for start, stop in _spans(lengths):
        first, last = np.searchsorted(ends, [start, stop - 1], side="right")
        pieces = [
            dask.delayed(_slice)(tasks[j], max(start - spans[j][0], 0), stop - spans[j][0])
            for j in range(first, last + 1)
            if stop > start and own[j]
        ]
        blocks.append(dask.delayed(join_rows)(pieces) if pieces else None)
    return blocks


def _slice(part: Data, start: int, stop: int) -> Data:
    return take_rows(part, slice(start, stop))
