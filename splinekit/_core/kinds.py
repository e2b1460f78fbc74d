"""What a column holds before it becomes floats: numbers, dates or time spans, and in what zone."""

import datetime
import numbers
import zoneinfo
from typing import Any, NamedTuple

import numpy as np

from splinekit._core.convert import column_names, frame_columns, is_missing, library_of, to_array
from splinekit._core.rows import take_rows
from splinekit._core.types import Data


class Kind(NamedTuple):
    """One column's kind."""

    #: "number", "date" or "span"; "unknown" for text, or objects that are all missing.
    name: str
    #: An IANA name or an offset such as "+09:00", for dates that have a time zone.
    zone: str | None = None


NUMBER, DATE, SPAN, UNKNOWN = map(Kind, ("number", "date", "span", "unknown"))
_OF_DTYPE = {"M": DATE, "m": SPAN} | dict.fromkeys("fiub", NUMBER)


def kinds_of(values: Data, size: int) -> list[Kind]:
    """Return the kind of each of the `size` columns of `values`."""
    if type(values) is np.ndarray and values.dtype.kind != "O":
        return [_OF_DTYPE.get(values.dtype.kind, UNKNOWN)] * size
    if library_of(values) == "dask":
        values = values._meta
    if column_names(values) is not None:
        return [_of_series(column) for column in frame_columns(values)]
    if library_of(values) and getattr(values, "nlevels", 1) == 1:
        return [_of_series(values)] * size
    if isinstance(values, list | tuple | range):
        first = to_array(values[:1], "X")
        if first.dtype.kind in "fiub" and not np.isnan(first).any():
            return [NUMBER] * size
    return _of_array(to_array(values, "X"), size)


def _of_array(array: Any, size: int) -> list[Kind]:
    if array.dtype.kind != "O" or array.size == 0 or array.size % size:
        return [_OF_DTYPE.get(array.dtype.kind, UNKNOWN)] * size
    return [_of_items(column) for column in array.reshape(-1, size).T]


def _of_series(series: Data) -> Kind:
    dtype = series.type if library_of(series) == "pyarrow" else series.dtype
    if isinstance(dtype, np.dtype):
        return _of_items(series) if dtype.kind == "O" else _OF_DTYPE.get(dtype.kind, UNKNOWN)
    if getattr(dtype, "categories", None) is not None and library_of(series) == "pandas":
        return _of_series(dtype.categories)
    dtype = getattr(dtype, "pyarrow_dtype", dtype)
    zone = getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None)
    if zone is not None:
        return Kind("date", zone if isinstance(zone, str) else _zone_name(zone))
    text = str(dtype).lower()
    if text.startswith(("date", "timestamp", "period")):
        return DATE
    if text.startswith("duration"):
        return SPAN
    if text.startswith(("int", "uint", "float", "double", "bool", "decimal")):
        return NUMBER
    if text.startswith(("struct", "list", "large_list", "map")):
        return UNKNOWN
    return _of_array(to_array(take_rows(series, slice(1000)), "X"), 1)[0]


def _of_items(items: Any) -> Kind:
    """Judge objects by the first that is present."""
    item = next((item for item in items if not is_missing(item)), None)
    if library_of(item) == "pyarrow":
        item = item.as_py()  # type: ignore[union-attr]
    if isinstance(item, datetime.datetime) and item.tzinfo is not None:
        return Kind("date", _zone_name(item.tzinfo))
    if isinstance(item, datetime.date | np.datetime64) or hasattr(item, "to_timestamp"):
        return DATE
    if isinstance(item, datetime.timedelta | np.timedelta64):
        return SPAN
    return NUMBER if isinstance(item, numbers.Number | np.bool_) else UNKNOWN


def time_zone(name: str) -> datetime.tzinfo | None:
    """Return the zone that a `Kind` names, or None if this system does not know it."""
    try:
        if name[0] in "+-":
            return datetime.datetime.strptime(name, "%z").tzinfo
        return zoneinfo.ZoneInfo(name.removeprefix("dateutil/"))
    except (LookupError, ValueError, OSError):
        return None


def _zone_name(zone: datetime.tzinfo) -> str:
    """Name a zone of zoneinfo, pytz or dateutil. Any other is known by its standard offset."""
    path = getattr(zone, "_filename", "")
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    name = name or path.partition("zoneinfo/")[2]
    if name:
        return str(name)
    offset = datetime.datetime(2001, 1, 1, tzinfo=zone).strftime("%z")
    return "UTC" if offset in ("", "+0000") else f"{offset[:3]}:{offset[3:5]}"
