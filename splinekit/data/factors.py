"""Columns of text, categories and identifiers, as numbered levels."""

import datetime
import decimal
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from splinekit._core.convert import is_missing, library_of, to_floats
from splinekit._core.kinds import time_zone
from splinekit._core.types import Data, Floats, Indices, Mask

#: A level, in a form that compares equal across libraries and can be saved.
Level = bool | int | float | str
#: The code of a level that the fit has not seen.
NEW = -1.0


def is_categorical(column: Data) -> bool:
    """Tell whether a column holds text or categories."""
    dtype = getattr(column, "dtype", getattr(column, "type", None))
    if isinstance(dtype, np.dtype) and dtype.kind == "O":
        return len(column) == 0 or any(isinstance(item, str | bytes) for item in column)
    if isinstance(dtype, np.dtype):
        return dtype.kind in "UST"
    is_text = _type_name(column).startswith(("string", "large_string", "interval"))
    return is_text or _type_name(column) == "str" or is_declared(column)


def is_declared(column: Data) -> bool:
    """Tell whether a column's type says that it holds categories."""
    return _type_name(column).startswith(("categor", "enum", "dict"))


def is_boolean(column: Data) -> bool:
    """Tell whether a column holds true and false, perhaps as objects beside missing values."""
    if _type_name(column) != "object":
        return _type_name(column).startswith("bool")
    present = (item for item in column if not is_missing(item))
    flags = (isinstance(item, bool | np.bool_) for item in present)
    return next(flags, False) and all(flags)


def _type_name(column: Data) -> str:
    return str(getattr(column, "dtype", getattr(column, "type", None))).lower()


@dataclass
class Levels:
    """The levels that some rows hold, and the order of the categories if they have one."""

    seen: set[Level]
    order: list[Level] | None

    @classmethod
    def of(cls, column: Data, used: Mask | None) -> "Levels":
        """Find the levels among the `used` rows of a column."""
        codes, items, is_ordered = _factorize(column)
        levels = list(map(_plain, items))
        present = np.unique(codes if used is None else codes[used]).tolist()
        seen = {level for level in (levels[j] for j in present if j >= 0) if level is not None}
        return cls(seen, [own for own in levels if own is not None] if is_ordered else None)

    def __add__(self, other: "Levels") -> "Levels":
        return Levels(self.seen | other.seen, self.order if self.order == other.order else None)

    def listed(self) -> list[Level]:
        """Return the levels in the categories' order, or else sorted."""
        if self.order is not None:
            return [level for level in self.order if level in self.seen]
        return sorted(self.seen, key=lambda level: (isinstance(level, str), level))


def encode(column: Data, numbering: dict[Level, int]) -> Floats:
    """Return each row's number: NEW for a level that has none, and NaN where it is missing."""

    def number(item: Any) -> float:
        level = _plain(item)
        if level not in numbering and isinstance(item, decimal.Decimal) and str(item) in numbering:
            level = str(item)  # Format 2 held decimals as text.
        return np.nan if level is None else numbering.get(level, NEW)

    codes, items, _ = _factorize(column)
    return np.array([*map(number, items), np.nan])[codes]


def level_name(level: Level, zone: str | None) -> str:
    """Return a level as text. Dates are held in UTC, and are named in their own `zone`."""
    local = None if zone is None else time_zone(zone)
    try:
        if local is None:
            return str(level)
        moment = np.datetime64(str(level), "ms").item().replace(tzinfo=datetime.timezone.utc)
        clock = np.datetime64(moment.astimezone(local).replace(tzinfo=None), "ms")
    except (AttributeError, OverflowError, ValueError):  # Objects may be dates only in part.
        return str(level)
    return str(np.datetime_as_string(clock, unit="auto"))


def level_at(column: Data, row: int) -> Level | None:
    """Return the level of one row."""
    codes, items, _ = _factorize(column)
    return _plain([*items, None][codes[row]])


def _factorize(column: Data) -> tuple[Indices, list[Any], bool]:
    """Return each row's place (-1 if missing) in a list of items, and whether that is ordered."""
    library, order = library_of(column), None
    if getattr(getattr(getattr(column, "dtype", None), "pyarrow_dtype", None), "ordered", False):
        column, library = column.array.__arrow_array__(), "pyarrow"
    if library == "pandas":
        categories = getattr(column.dtype, "categories", None)
        if categories is None:
            codes, distinct = column.factorize()
        else:
            codes, distinct = (
                (column.array if hasattr(column, "array") else column).codes,
                categories,
            )
        return np.asarray(codes, np.intp), distinct.tolist(), categories is not None
    if library == "polars":
        order = column.dtype.categories.to_list() if str(column.dtype)[:4] == "Enum" else None
        items = column.to_list()
    elif hasattr(column, "to_pylist"):
        items = column.to_pylist()
        if getattr(column.type, "ordered", False):
            whole = column.combine_chunks() if hasattr(column, "chunks") else column
            order = whole.dictionary.to_pylist()
    elif isinstance(column, np.ndarray) and column.dtype.kind not in "OT":
        distinct, codes = np.unique(np.asarray(column).reshape(-1), return_inverse=True)
        codes = np.where(np.ma.getmaskarray(column).reshape(-1), -1, codes)
        return codes, list(distinct), False
    else:
        items = [None if item is np.ma.masked else item for item in column]
    places = {item: j for j, item in enumerate(order or dict.fromkeys(items))}
    codes = np.fromiter((places.get(item, -1) for item in items), np.intp, len(items))
    return codes, list(places), order is not None


def _plain(item: Any) -> Level | None:
    """Return a value as a level, or None if it is missing."""
    if type(item) in (str, int, bool):
        return item
    if is_missing(item) or item != item:
        return None
    if isinstance(item, datetime.date | np.datetime64):
        moment = np.datetime64(round(float(to_floats([item], "A level")[0]) * 86400e3), "ms")
        return str(np.datetime_as_string(moment, unit="auto"))
    if isinstance(item, datetime.timedelta | np.timedelta64):
        return f"{to_floats([item], 'A level')[0]:.12g} days"
    if isinstance(item, np.bool_):
        return bool(item)
    if isinstance(item, decimal.Decimal) and item.is_finite():
        return int(item) if item == item.to_integral_value() else float(item)
    if isinstance(item, numbers.Real):
        is_whole = isinstance(item, numbers.Integral) or float(item).is_integer()
        return int(item) if is_whole else float(item)  # type: ignore[call-overload]
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)
