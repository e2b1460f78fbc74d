"""Select and join rows without converting them, so that labels, text and dates are kept."""

import sys
from collections.abc import Iterable, Mapping

import numpy as np

from splinekit._core.convert import is_missing, library_of, to_array, to_floats
from splinekit._core.notices import InputWarning, warn
from splinekit._core.types import Data, Indices


def check_length(length: int, name: str, n: int, first: str = "X") -> None:
    """Refuse an argument that lacks one row for each of the `n` rows of the `first` one."""
    if length != n:
        raise ValueError(
            f"{first} and {name} have unequal lengths, {n} and {length}. Pass one row of {name} "
            f"for each row of {first}."
        )


def index_of(values: Data) -> Data:
    """Return the index of a pandas frame or series, or of a dict's first. Otherwise None."""
    if isinstance(values, Mapping):
        return next((own for own in map(index_of, values.values()) if own is not None), None)
    return values.index if library_of(values) == "pandas" and hasattr(values, "iloc") else None


def check_order(**arguments: Data) -> None:
    """Warn if two of the arguments have one index in different orders."""
    indexes = {name: index_of(value) for name, value in arguments.items()}
    named = [(name, index) for name, index in indexes.items() if index is not None]
    for name, index in named[1:]:
        first, other = named[0]
        is_alike = len(index) == len(other) and index.names == other.names
        if is_alike and not index.equals(other) and _have_same_labels(index, other):
            warn_of_order(first, name)
            return


def _have_same_labels(index: Data, other: Data) -> bool:
    return bool(index.isin(other).all() and other.isin(index).all())


def warn_of_order(first: str, second: str) -> None:
    """Say that rows whose labels tell otherwise are paired by position."""
    warn(
        f"{first} and {second} have the same index in different orders, but rows are paired by "
        "position. To pair them by label, reindex one by the other's index. If the order is right, "
        "pass arrays.",
        InputWarning,
    )


def count_rows(values: Data) -> int:
    """Return the number of rows of data in memory. A dict has as many as its longest column."""
    return max(map(len, values.values()), default=0) if isinstance(values, Mapping) else len(values)


def shared_index(columns: Iterable[Data], what: str) -> Data:
    """Return the index of the pandas objects among `columns`, or None. Refuse unlike ones."""
    indexes = [index for index in map(index_of, columns) if index is not None]
    if not all(index.equals(indexes[0]) for index in indexes[1:]):
        raise ValueError(
            f"{what} have unlike indexes, so their rows may not belong together. Put them in one "
            "data frame."
        )
    return indexes[0] if indexes else None


def as_sequence(values: Data, name: str) -> Data:
    """Return a list as an array, without changing its items to suit one another.

    NumPy turns numbers beside text into text. Beside a NaN it rounds long identifiers, and turns
    booleans into numbers.
    """
    if isinstance(values, np.ndarray) and values.ndim:
        return values
    if library_of(values) and (hasattr(values, "__len__") or library_of(values) == "dask"):
        return values
    array = to_array(values, name)
    may_be_rounded = array.dtype.kind == "f" and (np.abs(array) >= 2.0**53).any()
    has_flags = array.dtype.kind == "f" and isinstance(values, list | tuple) and _has_flags(values)
    is_changed = may_be_rounded or has_flags or array.dtype.kind in "US"
    return np.atleast_1d(np.array(values, dtype=object) if is_changed else array)


def _has_flags(items: Iterable[object]) -> bool:
    return isinstance(next((item for item in items if not is_missing(item)), None), bool | np.bool_)


def own_copy(values: Data, name: str) -> Data:
    """Return data in memory as a frame, series or array that the caller cannot change."""
    library = library_of(values)
    if isinstance(values, Mapping):
        return {key: own_copy(as_sequence(own, name), name) for key, own in values.items()}
    if library == "pandas":
        return values.copy()
    if library:
        return values.clone() if library == "polars" else values
    if hasattr(values, "toarray"):
        return to_floats(values, name)  # Refuses it.
    return (values if np.ma.isMaskedArray(values) else to_array(values, name)).copy()


def take_rows(values: Data, rows: slice | Indices) -> Data:
    """Select rows by position."""
    if isinstance(values, Mapping):
        return {key: take_rows(column, rows) for key, column in values.items()}
    if library_of(values) == "pyarrow" and not isinstance(rows, slice):
        return values.take(rows)
    return values.iloc[rows] if hasattr(values, "iloc") else values[rows]


def join_rows(parts: list[Data]) -> Data:
    """Stack parts of one array, series or frame."""
    first, library = parts[0], library_of(parts[0])
    if len(parts) == 1:
        return first
    if isinstance(first, Mapping):
        return {key: join_rows([part[key] for part in parts]) for key in first}
    if library == "pandas":
        return _join_pandas(parts)
    if library == "polars":
        return sys.modules["polars"].concat(parts)
    if library == "pyarrow":
        return _join_arrow(parts)
    return (np.ma if any(map(np.ma.isMaskedArray, parts)) else np).concatenate(parts)


def _join_pandas(parts: list[Data]) -> Data:
    pandas, first = sys.modules["pandas"], parts[0]
    if isinstance(first, pandas.Index):
        return first.append(parts[1:])
    if first.ndim == 2:
        columns = [_join_pandas([part.iloc[:, j] for part in parts]) for j in range(first.shape[1])]
        return pandas.concat(columns, axis=1).set_axis(first.columns, axis=1)
    if all(part.dtype == "category" and not part.cat.ordered for part in parts):
        # Partitions may each know only the categories that they hold.
        # One that holds none has no type for them either.
        typed = next((part for part in parts if len(part.cat.categories)), first)
        parts = [
            part if len(part.cat.categories) else part.astype(object).astype(typed.dtype)
            for part in parts
        ]
        return pandas.Series(pandas.api.types.union_categoricals(parts), name=first.name)
    return pandas.concat(parts, ignore_index=True)


def _join_arrow(parts: list[Data]) -> Data:
    arrow = sys.modules["pyarrow"]
    if hasattr(parts[0], "schema"):
        return arrow.concat_tables([arrow.table(part) for part in parts])
    chunks = [chunk for part in parts for chunk in getattr(part, "chunks", [part])]
    return arrow.chunked_array(chunks, parts[0].type)


def missing_row(empty: Data) -> Data:
    """Return one row of missing values with the columns of data that has no rows."""
    library = library_of(empty)
    if isinstance(empty, Mapping):
        return {key: missing_row(column) for key, column in empty.items()}
    if library == "pandas":
        empty = empty.to_series() if hasattr(empty, "to_series") else empty
        return empty.reset_index(drop=True).reindex([0])
    if library == "polars":
        return empty.clear(1)
    if library == "pyarrow":
        return empty.take(sys.modules["pyarrow"].nulls(1, "int64"))
    shape = (1, *empty.shape[1:])
    if empty.dtype.kind in "Mm":
        return np.full(shape, "NaT", empty.dtype)
    return np.full(shape, None if empty.dtype.kind in "OUST" else np.nan)
