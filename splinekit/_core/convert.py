"""Turn whatever the caller has into float64, with NaN for missing values and days for dates."""

import datetime
import decimal
import functools
import itertools
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from splinekit._core.cells import first_non_number, is_number
from splinekit._core.options import brief
from splinekit._core.types import Data, Floats

_FLOAT = np.dtype(np.float64)
_DAY = datetime.timedelta(days=1)
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_TICKS_PER_DAY = {"W": 1 / 7, "D": 1, "h": 24, "m": 1440} | {
    unit: 86400 * 1000**power
    for power, unit in enumerate(["s", "ms", "us", "ns", "ps", "fs", "as"])
}


def library_of(values: object) -> str:
    """Name the package that defines the type of `values`, or one of its bases."""
    return _library_of_type(type(values))  # type: ignore[arg-type]


@functools.lru_cache(maxsize=256)
def _library_of_type(own: type) -> str:
    for kind in own.__mro__:
        package = kind.__module__.partition(".")[0]
        if package in ("pandas", "polars", "pyarrow", "dask", "dask_expr"):
            return package.partition("_")[0]
    return ""


def column_names(values: Data) -> list[Any] | None:
    """Return a data frame's column labels, or None for anything else."""
    library = library_of(values)
    if library == "pyarrow":
        return list(values.schema.names) if hasattr(values, "schema") else None
    if library == "polars" and hasattr(values, "collect"):
        raise TypeError("A Polars LazyFrame holds no rows yet. Call collect() on it first.")
    if library in ("pandas", "polars") and hasattr(values, "columns"):
        return list(values.columns)
    return None


def frame_columns(frame: Data) -> list[Data]:
    """Split a pandas, Polars or pyarrow table into its columns."""
    library = library_of(frame)
    if library == "pandas":
        return [column for _, column in frame.items()]
    return frame.get_columns() if library == "polars" else list(frame.columns)


def to_floats(values: Data, name: str) -> Floats:
    """Convert `values` to a float64 array of the same shape, which may share its memory."""
    if type(values) is np.ndarray:
        ready = values.dtype is _FLOAT and values.flags.aligned
        return values if ready else _from_array(values, name)
    if library_of(values) == "dask":
        raise TypeError(
            f"{name} is a Dask collection, but this needs all its rows in memory. Pass "
            f"{name}.compute() or a sample of it. PenalizedSpline, RadialSmoother and the "
            "transformers work on Dask arrays block by block."
        )
    if sparse.issparse(values):
        raise TypeError(f"{name} is sparse, but dense data is required. Pass {name}.toarray().")
    if labels := column_names(values):
        pairs = zip(labels, frame_columns(values), strict=True)
        return np.column_stack([to_floats(own, f"column {key!r} of {name}") for key, own in pairs])
    if np.ma.isMaskedArray(values):
        present = ~np.ma.getmaskarray(values)
        result = np.full(values.shape, np.nan)
        result[present] = _from_array(np.asarray(values.data)[present], name)
        return result
    return _from_array(to_array(values, name), name)


def to_array(values: Data, name: str) -> NDArray[Any]:
    """Convert a column, or a nested sequence, to an array that may hold dates, text or objects."""
    if library_of(values) == "pyarrow":
        values = _from_arrow(values)
    if library_of(values) == "polars" and str(getattr(values, "dtype", "")).endswith("Int128"):
        return np.array(values.to_list(), dtype=object)  # Polars has no conversion for these.
    if library_of(values) == "pandas" and hasattr(values, "dtype"):
        dtype = values.dtype
        if getattr(dtype, "tz", None) is not None:
            return np.asarray(values.to_numpy(dtype=f"datetime64[{dtype.unit}]"))
        if not isinstance(dtype, np.dtype) and dtype.kind in "biuf":
            return np.asarray(values.to_numpy(dtype=np.float64, na_value=np.nan))
    if isinstance(values, list | tuple):
        values = _unmasked(values)
    try:
        return np.asarray(values)
    except ValueError as error:
        raise ValueError(
            f"{name} has rows of unequal lengths. Pass a rectangular array."
        ) from error


def _from_arrow(values: Data) -> Data:
    if hasattr(values, "as_py"):
        return values.as_py()
    if hasattr(getattr(values, "type", None), "index_type"):
        return values.cast(values.type.value_type)  # A dictionary would lose its nulls.
    return values


def _unmasked(items: Data) -> Data:
    """Put None for what is masked in a nested sequence. NumPy would drop the masks."""
    if np.ma.isMaskedArray(items):
        if not np.ma.is_masked(items):
            return items.data
        if items.dtype.kind in "Mm":
            return np.where(items.mask, np.array("NaT", items.dtype), items.data)
        objects = np.array(list(items.data.flat), dtype=object).reshape(items.shape)
        objects[np.ma.getmaskarray(items)] = None
        return objects[()]
    if not isinstance(items, list | tuple):
        return items
    kinds = set(map(type, items))
    if kinds <= {list, tuple}:
        kinds = set(map(type, itertools.chain.from_iterable(items)))
    if any(issubclass(kind, np.ma.MaskedArray | list | tuple) for kind in kinds):
        return [_unmasked(item) for item in items]
    return items


def is_missing(item: Any) -> bool:
    """Tell whether an object stands for a missing value."""
    if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(item, float | np.floating) and bool(item != item)


def is_float64(dtype: np.dtype[Any]) -> bool:
    """Tell C's double from a long double, which on Windows is its equal but not for the kernels."""
    return dtype.char == "d" and dtype.isnative


def as_float64(array: NDArray[Any]) -> Floats:
    """Return real numbers as the kernels take them, without a copy if they are so already."""
    if array.itemsize > 8:
        with np.errstate(over="ignore"):
            return array.astype(np.float64)
    return array if is_float64(array.dtype) and array.flags.aligned else array.astype(np.float64)


def _from_array(array: NDArray[Any], name: str) -> Floats:
    kind = array.dtype.kind
    if kind in "fiub":
        return as_float64(array)
    if kind in "Mm":
        return _days(array, name)
    if kind == "O":
        try:
            items = (_from_object(item, name) for item in array.flat)
            return np.fromiter(items, np.float64, array.size).reshape(array.shape)
        except TypeError:  # One word can turn a whole column into text. Name that word.
            _from_object(first_non_number(x for x in array.flat if isinstance(x, str)), name)
            raise
    if kind == "c":
        raise ValueError(f"Complex data not supported: {name} is complex. Pass {name}.real.")
    cells = (cell.item() if kind in "US" else cell for cell in array.flat)
    example = f" such as {brief(first_non_number(cells))}" if array.size else ""
    raise TypeError(
        f"{name} holds text or records{example} (dtype {array.dtype}). "
        "Convert it to numbers or dates first."
    )


def _days(array: NDArray[Any], name: str) -> Floats:
    """Count days so that one instant gives one float, whatever its unit."""
    unit, step = np.datetime_data(array.dtype)
    missing = np.isnat(array)
    if unit in ("Y", "M") and array.dtype.kind == "M":
        array, unit, step = array.astype("datetime64[D]"), "D", 1
    if unit not in _TICKS_PER_DAY:
        if missing.all():
            return np.full(array.shape, np.nan)
        raise ValueError(
            f"{name} has dtype {array.dtype}, whose unit is no fixed number of days. "
            "Convert it to timedelta64[D] or to numbers."
        )
    ticks, per_day = array.astype(np.int64), _TICKS_PER_DAY[unit]
    if unit == "W":
        days = ticks * (7.0 * step)
    elif per_day < 2**63 and per_day % step == 0:
        whole, rest = np.divmod(ticks, per_day // step)
        days = whole + rest / (per_day // step)
    else:
        days = ticks * (step / per_day)
    return np.where(missing, np.nan, days)


def _from_object(item: Any, name: str) -> float:
    if type(item) is float:
        return item
    if is_missing(item):
        return np.nan
    library = library_of(item)
    if library == "pyarrow" and hasattr(item, "as_py"):
        return _from_object(item.as_py(), name)
    if library == "pandas":
        item = item.to_timestamp() if hasattr(item, "to_timestamp") else item
        item = getattr(item, "asm8", item)
    if isinstance(item, np.datetime64 | np.timedelta64 | complex):
        return float(_from_array(np.asarray(item), name))
    if isinstance(item, numbers.Real | decimal.Decimal | np.bool_):
        try:
            return float(item)
        except OverflowError:
            return np.inf
    if isinstance(item, datetime.datetime):
        aware = item.utcoffset() is not None
        item = item - (_EPOCH if aware else _EPOCH.replace(tzinfo=None))
    elif isinstance(item, datetime.date):
        item = item - _EPOCH.date()
    if isinstance(item, datetime.timedelta):
        return item.days + (item % _DAY) / _DAY
    hint = ""
    if isinstance(item, str) and is_number(item):
        hint = " One word, perhaps in another partition, turns a file's whole column into text."
    raise TypeError(
        f"{name} holds {brief(item)}. The argument must be free of strings and other objects: "
        f"pass numbers or dates.{hint}"
    ) from None
