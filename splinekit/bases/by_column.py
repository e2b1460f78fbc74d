"""Arguments of transformers that may differ from column to column."""

from collections.abc import Mapping
from typing import Any

from splinekit._core.columns import Columns
from splinekit._core.options import brief, is_integer


def column_position(columns: Columns, key: object, name: str) -> int:
    """Find a column by its label or, failing that, by its position."""
    labels = columns.names_or_default()
    if labels.count(str(key)) == 1:
        return labels.index(str(key))
    if is_integer(key) and key in range(columns.size):
        return range(columns.size).index(key)  # type: ignore[arg-type]
    problem = "is the label of several columns" if str(key) in labels else "is not a column"
    raise ValueError(
        f"{name} names {brief(key)}, which {problem} of X. Use one of the labels "
        f"{brief(labels)}, or a position from 0 to {columns.size - 1}."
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
