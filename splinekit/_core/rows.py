"""Select and join rows without converting them, so that labels, text and dates are kept."""

import sys
from collections.abc import Iterable

import numpy as np

from splinekit._core.convert import library_of, to_array, to_floats
from splinekit._core.types import Data, Indices


def check_length(length: int, name: str, n: int, first: str = "X") -> None:
    """Refuse an argument that lacks one row for each of the `n` rows of the `first` one."""
    if length != n:
        raise ValueError(
            f"{first} and {name} have unequal lengths, {n} and {length}. Pass one row of {name} "
            f"for each row of {first}."
        )


def shared_index(columns: Iterable[Data], what: str) -> Data:
    """Return the index of the pandas objects among `columns`, or None. Refuse unlike ones."""
    indexes = [own.index for own in columns if library_of(own) == "pandas" and hasattr(own, "iloc")]
    if not all(index.equals(indexes[0]) for index in indexes[1:]):
        raise ValueError(
            f"{what} have unlike indexes, so their rows may not belong together. Put them in one "
            "data frame."
        )
    return indexes[0] if indexes else None


def own_copy(values: Data, name: str) -> Data:
    """Return data in memory as a frame, series or array that the caller cannot change."""
    library = library_of(values)
    if library == "pandas":
        return values.copy()
    if library:
        return values.clone() if library == "polars" else values
    if hasattr(values, "toarray"):
        return to_floats(values, name)  # Refuses it.
    return (values if np.ma.isMaskedArray(values) else to_array(values, name)).copy()


def take_rows(values: Data, rows: slice | Indices) -> Data:
    """Select rows by position."""
    if library_of(values) == "pyarrow" and not isinstance(rows, slice):
        return values.take(rows)
    return values.iloc[rows] if hasattr(values, "iloc") else values[rows]


def join_rows(parts: list[Data]) -> Data:
    """Stack parts of one array, series or frame."""
    first, library = parts[0], library_of(parts[0])
    if len(parts) == 1:
        return first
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
