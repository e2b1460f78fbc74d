"""What an estimator remembers about its input's columns."""

from dataclasses import dataclass

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.convert import column_names, library_of
from splinekit._core.kinds import Kind, kinds_of
from splinekit._core.notices import InputWarning, warn
from splinekit._core.records import Record
from splinekit._core.types import Data, Floats

_PLURALS = {"number": "numbers", "date": "dates", "span": "time spans"}
_UTC = (None, "UTC", "Etc/UTC", "GMT", "+00:00")


def labels_of(values: Data) -> list[str] | None:
    """Return a frame's column labels or a named series' name, as text."""
    library = library_of(values)
    if not library:
        return None
    names = column_names(values)
    if names is None and library == "dask" and hasattr(values, "columns"):
        names = list(values.columns) if values.ndim == 2 else None
    if names is None and not hasattr(values, "chunks"):
        name = getattr(values, "name", None)
        names = [name] if isinstance(name, str) and name else None
    return None if names is None else [str(name) for name in names]


@dataclass(frozen=True)
class Columns(Record, saved="Columns"):
    """The number of columns, their labels if they had any, and what each held."""

    size: int
    labels: list[str] | None
    #: "number", "date", "span" or "unknown" for each column. Empty if nothing is known.
    kinds: tuple[str, ...] = ()
    #: Each column's time zone, or None. Empty if no column has one.
    zones: tuple[str | None, ...] = ()

    @classmethod
    def of(cls, values: Data, size: int) -> "Columns":
        """Describe input that has `size` columns."""
        kinds, zones = zip(*kinds_of(values, size), strict=True) if size else ((), ())
        return cls(size, labels_of(values), kinds, zones if any(zones) else ())

    @classmethod
    def from_format_1(cls, listed: list[Data], dates: object = None) -> "Columns":
        """Read a size and labels. Format 1 knew only whether the first column held dates."""
        size, labels = listed
        if dates is not True or not 0 < size <= 1 << 20:
            return cls.checked(size=size, labels=labels, kinds=(), zones=())
        kinds = ("date", *["unknown"] * (size - 1))
        # Nor did it know the zone. Taking it for UTC changes no result, and doubts no new dates.
        return cls.checked(size=size, labels=labels, kinds=kinds, zones=("UTC",) * size)

    def _check(self) -> None:
        labelled = self.size if self.labels is None else len(self.labels)
        described = {len(self.kinds), len(self.zones)} <= {0, self.size}
        if self.size < 0 or labelled != self.size or not described:
            raise ValueError("columns must hold a number of columns and as many labels.")

    def kind(self, column: int) -> Kind:
        """Return what a column held."""
        name = self.kinds[column] if self.kinds else "unknown"
        return Kind(name, self.zones[column] if self.zones else None)

    @cached
    def every_kind(self) -> tuple[Kind, ...]:
        """What each column held."""
        return tuple(map(self.kind, range(self.size)))

    @property
    def names(self) -> list[str] | None:
        """The labels, unless they are only the positions that pandas uses by default."""
        if self.labels is None or self.labels == [str(j) for j in range(self.size)]:
            return None
        return self.labels

    def names_or_default(self, stem: str = "x") -> list[str]:
        """Return the names, or x0, x1 and so on."""
        return self.names or [f"{stem}{j}" for j in range(self.size)]

    def in_words(self, name: str) -> list[str]:
        """Return what messages call each column of the argument `name`."""
        if self.size == 1 and not self.names:
            return [name]
        return [f"column {label!r} of {name}" for label in self.names or range(self.size)]

    def check(self, values: Data, shape: tuple[int, ...], name: str, owner: str) -> None:
        """Refuse input whose columns are not those of the fit."""
        labels = labels_of(values)
        if labels is not None and self.labels is not None and labels != self.labels:
            raise ValueError(_mismatch(self.labels, labels, name))
        if len(shape) == 1 and self.size > 1:
            raise ValueError(
                f"{name} is 1-D, but {owner} was fitted on {self.size} columns. Reshape your data "
                f"to (n, {self.size}); for a single point, use [point], or frame.iloc[[i]]."
            )
        size = int(np.prod(shape[1:]))
        if size != self.size:
            raise ValueError(
                f"{name} has {size} features, but {owner} is expecting {self.size} features as "
                "input. Pass the columns of the fit."
            )


def check_zone(fitted: Kind, given: Kind, name: str) -> None:
    """Warn of dates that lack a time zone where the fit's had one, or the other way round."""
    zone = fitted.zone or given.zone
    if given.name != "date" or zone in _UTC or (fitted.zone and given.zone):
        return
    if fitted.zone:
        warn(
            f"{name} holds dates without a time zone, which count as UTC, but the fit's were in "
            f"{zone}. If they are local times, give them that zone.",
            InputWarning,
        )
    elif fitted.name == "date":
        warn(
            f"{name} holds dates in the time zone {zone}, but the fit's had no zone, and counted "
            "as UTC. If those were local times, remove the zone from these.",
            InputWarning,
        )


def check_kind(
    fit_kind: Kind, new_kind: Kind, values: Floats, extent: tuple[float, float], name: str
) -> None:
    """Warn if a new column is of another kind than the fit's, and reaches outside its `extent`.

    Numbers inside the extent pass, since dates and spans may be given as their number of days.
    """
    check_zone(fit_kind, new_kind, name)
    fitted, given = fit_kind.name, new_kind.name
    if given == fitted or not {fitted, given} <= _PLURALS.keys():
        return
    if (values < extent[0]).any() or (values > extent[1]).any():
        warn(
            f"{name} holds {_PLURALS[given]}, but the fit was on {_PLURALS[fitted]}, and its "
            "values lie outside the fit's data. Dates count as days since 1970-01-01, and time "
            f"spans as days. Pass {_PLURALS[fitted]}.",
            InputWarning,
        )


def _mismatch(fitted: list[str], given: list[str], name: str) -> str:
    # scikit-learn's checks match this wording.
    lines = ["The feature names should match those that were passed during fit."]
    for heading, names in (
        ("Feature names unseen at fit time:", set(given) - set(fitted)),
        ("Feature names seen at fit time, yet now missing:", set(fitted) - set(given)),
    ):
        if names:
            lines += [heading, *(f"- {label}" for label in sorted(names)[:5])]
    if len(lines) == 1:
        lines.append("Feature names must be in the same order as they were in fit.")
    return "\n".join([*lines, f"Rename or reorder the columns of {name} to {fitted}."])
