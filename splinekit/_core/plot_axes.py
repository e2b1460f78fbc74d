"""Put a column's values on a Matplotlib axis, in whatever units that axis already uses."""

import datetime
import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from splinekit._core.convert import to_floats
from splinekit._core.drawing import plain
from splinekit._core.kinds import NUMBER, Kind, time_zone
from splinekit._core.optional import import_optional
from splinekit._core.types import Floats

#: Turns floats, which are days if they stand for dates or spans, into what is drawn.
Placer = Callable[[Floats], Any]

#: The units in which time spans are drawn, with how many of each make a day.
_SPAN_UNITS = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86400, "milliseconds": 86400e3}


def prepare(axis: Any, label: str, kind: Kind = NUMBER, data: Floats | None = None) -> Placer:
    """Label an axis for a column, and return what places the column's values on it.

    An axis that already shows dates or time spans keeps its units, its ticks and its label. `data`
    is some of the column, which tells what unit suits it and where in pandas' periods it falls.
    """
    if kind.name == "span":
        return _prepare_for_spans(axis, label, data)
    if kind.name != "date":
        plain(axis.set_label_text(label))
        return np.asarray
    place = _existing_scale(axis, kind.zone, data)
    if place is None or not axis.get_label_text():
        plain(axis.set_label_text(label))
    if place is not None:
        return place
    dates, zone = import_optional("matplotlib.dates", "Plotting", "plot"), _time_zone(kind.zone)
    axis.axis_date(zone)
    if axis.isDefault_majloc:  # Matplotlib's own choice of up to 11 dates crowds a small panel.
        axis.set_major_locator(dates.AutoDateLocator(zone, minticks=3, maxticks=7))
    if axis.isDefault_majfmt:
        axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator(), tz=zone))
    return _instants


def _prepare_for_spans(axis: Any, label: str, data: Floats | None) -> Placer:
    """Draw spans in the unit that the axis has, or else in the longest that they reach twice."""
    # pandas and Matplotlib draw a span as the count of its dtype's unit.
    drawn = (getattr(line, f"get_{axis.axis_name}data")() for line in axis.axes.lines)
    dtypes = [own.dtype for own in map(np.asarray, drawn) if own.dtype.kind == "m"]
    if dtypes:
        per_day = 1 / to_floats(np.ones(1, dtypes[0]), "x")[0]
        plain(axis.set_label_text(axis.get_label_text() or label))
        return lambda days: np.asarray(days) * per_day
    if axis.get_units() not in list(_SPAN_UNITS):
        reach = np.inf if data is None or axis.axes.has_data() else np.abs(data).max(initial=0)
        suited = (unit for unit, count in _SPAN_UNITS.items() if reach * count >= 2)
        axis.set_units(next(suited, "milliseconds"))
    per_day = _SPAN_UNITS[axis.get_units()]
    plain(axis.set_label_text(f"{label} ({axis.get_units()})"))
    return lambda days: np.asarray(days) * per_day


def _instants(days: Floats) -> Any:
    return np.round(np.asarray(days) * 86400e6).astype(np.int64).astype("datetime64[us]")


def _time_zone(name: str | None) -> datetime.tzinfo | None:
    if name is None:
        return None
    if zone := time_zone(name):
        return zone
    # Matplotlib depends on dateutil, which has a table of zones where the system has none.
    return import_optional("dateutil.tz", "Plotting", "plot").gettz(name.removeprefix("dateutil/"))


def _existing_scale(axis: Any, zone: str | None, data: Floats | None) -> Placer | None:
    """Return the placer for an axis that shows dates already."""
    shared = axis.axes.get_shared_x_axes().get_siblings(axis.axes) if axis.axis_name == "x" else []
    for sibling in shared:
        if (frequency := getattr(sibling, "freq", None)) is not None:
            return _on_periods(frequency, zone, data)
    dates = import_optional("matplotlib.dates", "Plotting", "plot")
    converter = axis.get_converter() if hasattr(axis, "get_converter") else axis.converter
    if converter is not None and converter is dates.units.registry.get(np.datetime64):
        return _instants
    if isinstance(converter, dates.DateConverter):
        # Instants would replace this converter, and its ticks with it.
        return lambda days: dates.date2num(_instants(days))
    return None


def _on_periods(frequency: Any, zone: str | None, data: Floats | None) -> Placer:
    """Return the placer for an axis on which pandas counts periods of local time.

    pandas draws a value at the start of its period. So data that is stamped late in each one, as
    at months' ends, is moved to there too, and the curve with it.
    """
    count = functools.partial(_count_periods, frequency, zone)
    if data is None or len(data) == 0:
        return count
    stamps = np.unique(data)
    phases = count(stamps) % 1
    if np.ptp(phases) > 0.1:
        return count
    return lambda days: count(days) - np.interp(days, stamps, phases)


def _count_periods(frequency: Any, zone: str | None, days: Floats) -> Floats:
    """Return the number of each instant's period, plus the share of it that has passed."""
    pandas = sys.modules["pandas"]
    local = pandas.DatetimeIndex(_instants(days))
    if zone is not None:
        local = local.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    clock = to_floats(local, "x")
    if getattr(frequency, "name", frequency) == "B":  # Friday's period lasts until Monday.
        first = np.busday_offset(local.to_numpy().astype("datetime64[D]"), 0, "backward")
        start, end = (to_floats(np.busday_offset(first, step), "x") for step in (0, 1))
        return np.busday_count("1970-01-01", first) + (clock - start) / (end - start)
    unit = frequency.lstrip("0123456789") if isinstance(frequency, str) else frequency.base
    periods = local.to_period(unit)
    start, end = (to_floats(these.to_timestamp(), "x") for these in (periods, periods + 1))
    return periods.asi8 + (clock - start) / (end - start)
