"""Arguments that have an entry for each column."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from splinekit._core.columns import Columns
from splinekit._core.convert import column_names, frame_columns, library_of, to_floats
from splinekit._core.labels import doubt_position, suggestion
from splinekit._core.options import brief, is_integer
from splinekit._core.types import Data


def column_position(columns: Columns, key: object, name: str) -> int:
    """Find a column by its label or, failing that, by its position."""
    labels = columns.names_or_default()
    if labels.count(str(key)) == 1:
        return labels.index(str(key))
    if is_integer(key) and key in range(columns.size):
        position = range(columns.size).index(key)  # type: ignore[arg-type]
        doubt_position(position, columns.labels, f"The key {key} in {name}")
        return position
    problem = "is the label of several columns" if str(key) in labels else "is not a column"
    raise ValueError(
        f"{name} names {brief(key)}, which {problem} of X. Use one of the labels "
        f"{brief(labels)}, or a position from 0 to {columns.size - 1}.{suggestion(key, labels)}"
    )


def by_column(columns: Columns, value: Any, name: str, default: Any) -> list[Any]:
    """Return one value for each column. Those that a dict leaves out get `default`."""
    if not isinstance(value, Mapping):
        return [value] * columns.size
    given = {}
    for key, item in value.items():
        position = column_position(columns, key, name)
        if position in given:
            raise ValueError(
                f"{name} names column {position} of X twice, once as {brief(key)}. Remove one."
            )
        given[position] = item
    return [given.get(j, default) for j in range(columns.size)]


def columns_by_label(table: Data, labels: Sequence[object] | None, name: str) -> Data:
    """Put a data frame's columns in the order of `labels`, if they have just those labels."""
    order = _order(column_names(table), labels)
    if order is None:
        return table
    columns = frame_columns(table)
    return np.column_stack([to_floats(columns[j], name) for j in order])


def rows_by_label(values: Data, labels: Sequence[object]) -> Data:
    """Put the rows of a pandas object in the order of `labels`, if they have just those labels."""
    has_labels = library_of(values) == "pandas" and hasattr(values, "iloc")
    order = _order(values.index if has_labels else None, labels)
    return values if order is None else values.iloc[order]


def _order(given: Sequence[object] | None, wanted: Sequence[object] | None) -> list[int] | None:
    """Find each wanted label among the given ones, if those are the same but for their order."""
    if given is None or wanted is None or list(given) == list(range(len(given))):
        return None  # pandas' default labels say nothing.
    places, names = {str(label): j for j, label in enumerate(given)}, list(map(str, wanted))
    is_same = len(places) == len(given) == len(names) and places.keys() == set(names)
    return [places[name] for name in names] if is_same else None
