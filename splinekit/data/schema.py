"""Which columns of the user's table a model reads, and how they become one array of floats."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.columns import Columns, check_kind, check_zone
from splinekit._core.inputs import as_column, as_matrix
from splinekit._core.kinds import Kind, kinds_of
from splinekit._core.labels import doubt_position
from splinekit._core.notices import InputWarning, PredictionWarning, warn
from splinekit._core.options import brief
from splinekit._core.records import Record
from splinekit._core.rows import check_length
from splinekit._core.types import Data, Floats, Mask
from splinekit.data.doubts import doubt_of_levels, near_twin
from splinekit.data.factors import (
    Level,
    Levels,
    encode,
    is_boolean,
    is_categorical,
    is_declared,
    level_at,
    level_name,
)
from splinekit.data.frames import Frame, Label


class Use(NamedTuple):
    """One term's use of one column."""

    term: str
    label: Label
    #: "number"; "group", for random levels of any type; "either", where text and categories are
    #: a factor; or "by", where booleans are one too.
    role: str

    def is_factor(self, column: Data) -> bool:
        """Tell whether this use reads the column as levels."""
        if self.role in ("number", "group"):
            return self.role == "group"
        return is_categorical(column) or (self.role == "by" and is_boolean(column))


@contextlib.contextmanager
def blaming(term: str) -> Iterator[None]:
    """Put a term's name before the message of any error in the block."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if not term:
            raise
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{term}: {error}") from None


@dataclass(frozen=True, eq=False)
class Variable(Record, saved="Variable"):
    """A column as numbers, or as the codes of its levels."""

    label: str | int
    position: int
    #: The first term that uses it, for errors.
    term: str
    #: "factor", or what the numbers were: "number", "date", "span" or "unknown".
    kind: str
    zone: str | None = None
    levels: tuple[bool | int | float | str, ...] = ()
    #: Whether a level that the fit has not seen is allowed, as it is for random terms.
    is_open: bool = False
    extent: tuple[float, float] = (-np.inf, np.inf)
    #: Whether the levels were dates or time spans, which are held as text.
    has_timed_levels: bool = False

    @property
    def is_factor(self) -> bool:
        """Whether the column is read as levels."""
        return self.kind == "factor"

    @cached
    def level_names(self) -> list[str]:
        """The levels as text. Where clocks go back, two instants may share a local time."""
        names = [level_name(level, self.zone) for level in self.levels]
        return names if len(set(names)) == len(names) else list(map(str, self.levels))

    @cached
    def numbering(self) -> dict[Level, int]:
        """Each level's code."""
        return {level: code for code, level in enumerate(self.levels)}


def _variable(frame: Frame, position: int, term: str, is_factor: bool, is_open: bool) -> Variable:
    """Describe a column, still without levels."""
    label, (kind, zone) = frame.label_at(position), kinds_of(frame.column(position), 1)[0]
    is_timed, kind = is_factor and kind in ("date", "span"), "factor" if is_factor else kind
    return Variable(label, position, term, kind, zone, is_open=is_open, has_timed_levels=is_timed)


@dataclass(frozen=True, eq=False)
class Schema(Record, saved="Schema"):
    """The variables that are read from the argument `name`, in the order of the table's columns."""

    name: str
    columns: Columns
    variables: tuple[Variable, ...]

    def _check(self) -> None:
        if not all(0 <= variable.position < self.columns.size for variable in self.variables):
            raise ValueError("A variable lies outside the columns.")

    @classmethod
    def of(cls, frame: Frame, uses: Iterable[Use]) -> tuple["Schema", dict[Use, int]]:
        """Return the variables of these uses, still without levels; and each use's variable."""
        variables: list[Variable] = []
        places: dict[tuple[int, bool], int] = {}
        found = {}
        for use in uses:
            with blaming(use.term):
                position = frame.find(use.label)
                is_factor = use.is_factor(frame.column(position))
                variable = _variable(frame, position, use.term, is_factor, True)
            found[use] = j = places.setdefault((position, is_factor), len(variables))
            if j == len(variables):
                variables.append(variable)
            if is_factor and use.role != "group":
                variables[j] = dataclasses.replace(variables[j], is_open=False, term=use.term)
        return cls(frame.name, frame.described(), tuple(variables)), found

    @classmethod
    def of_all(cls, frame: Frame) -> "Schema":
        """Return every column as a `Linear` term would read it, still without levels."""
        variables = [
            _variable(frame, j, "", is_categorical(frame.column(j)), False)
            for j in range(frame.size)
        ]
        return cls(frame.name, frame.described(), tuple(variables))

    @property
    def factors(self) -> list[int]:
        """The columns of the table that hold levels."""
        return [j for j, variable in enumerate(self.variables) if variable.is_factor]

    def numeric_column(self, label: Label | None, argument: str) -> int:
        """Return the column of the table that holds these numbers; for None, the only such one."""
        numeric = {j: own for j, own in enumerate(self.variables) if not own.is_factor}
        by_label = [j for j, own in numeric.items() if label is None or own.label == label]
        matches = by_label or [j for j, own in numeric.items() if own.position == label]
        if matches and not by_label:
            position = numeric[matches[0]].position
            doubt_position(position, self.columns.labels, f"{argument}={label}")
        if len(matches) != 1:
            raise ValueError(
                f"{argument} must be one of the model's numeric columns, "
                f"{brief([own.label for own in numeric.values()])}; got {label!r}."
            )
        return matches[0]

    def find_levels(self, X: Data, used: Mask | None) -> list[Levels]:
        """Find each factor's levels among the `used` rows."""
        frame = Frame(X, self.name)
        return [Levels.of(frame.column(self.variables[j].position), used) for j in self.factors]

    def with_levels(self, found: Sequence[Levels]) -> "Schema":
        """Return the schema with these levels for its factors."""
        variables = list(self.variables)
        for j, levels in zip(self.factors, found, strict=True):
            variables[j] = variable = dataclasses.replace(
                variables[j], levels=tuple(levels.listed())
            )
            examples = {type(level): level for level in variable.levels}
            if not variable.is_open and {str, float} <= examples.keys():
                with blaming(variable.term):
                    raise TypeError(
                        f"{self._name(variable)} mixes numbers such as {examples[float]} with "
                        f"strings such as {examples[str]!r}. Convert it to one or the other."
                    )
        return dataclasses.replace(self, variables=tuple(variables))

    def doubt_levels(self, frame: Frame) -> None:
        """Warn of factors that look like damaged numbers, dates or labels."""
        for variable in (self.variables[j] for j in self.factors):
            is_trusted = is_declared(frame.column(variable.position))
            if not is_trusted and (doubt := doubt_of_levels(variable.levels, not variable.is_open)):
                warn(f"Column {variable.label!r} of {self.name} {doubt}", InputWarning)

    @property
    def names(self) -> list[str]:
        """What messages call the columns of the table."""
        return list(map(self._name, self.variables))

    def with_extents(self, box: Floats) -> "Schema":
        """Return the schema with the ranges of the training rows."""
        pairs = zip(self.variables, box.T.tolist(), strict=True)
        variables = [dataclasses.replace(own, extent=tuple(ends)) for own, ends in pairs]
        return dataclasses.replace(self, variables=tuple(variables))

    def read(self, X: Data, owner: str | None = None) -> Floats:
        """Return the table, which may be the caller's own memory.

        With the name of its `owner`, X is new data: it is checked against the fit, and an unseen
        level of a fixed factor is an error. In training data such a level is in no usable row.
        """
        frame = Frame(X, self.name)
        positions = self._locate(frame, X, owner or "the fit")
        if self._is_of_numbers and (whole := frame.numbers(positions)) is not None:
            # Reading the columns one by one gives the same error, with the name of the right one.
            with contextlib.suppress(ValueError):
                return as_matrix(whole, self.name)
        table = self._convert(frame, positions)
        if owner is not None:
            self._check_new(frame, positions, table)
        return table

    @cached
    def _is_of_numbers(self) -> bool:
        return all(variable.kind == "number" for variable in self.variables)

    def series(self, X: Data) -> dict[str, Data]:
        """Return the variables' columns as they were given, by the names that messages use."""
        frame = Frame(X, self.name)
        return dict(
            zip(self.names, map(frame.column, self._locate(frame, X, "the fit")), strict=True)
        )

    def _locate(self, frame: Frame, X: Data, owner: str) -> list[int]:
        if frame.labels is None or self.columns.labels is None:
            is_unlabelled = frame.size == 1 and frame.labels is None
            is_flat = is_unlabelled and (frame.array is None or np.ndim(X) < 2)
            self.columns.check(None, (1,) if is_flat else (1, frame.size), self.name, owner)
            return [variable.position for variable in self.variables]
        if frame.described().labels == self.columns.labels:
            return [variable.position for variable in self.variables]
        positions = []
        for variable in self.variables:
            with blaming(variable.term):
                positions.append(frame.find(variable.label, by_position=False))
        return positions

    def _convert(self, frame: Frame, positions: list[int]) -> Floats:
        n = len(frame.column(positions[0] if positions else 0))
        table = np.empty((n, len(positions)), order="F")
        for j, (variable, position) in enumerate(zip(self.variables, positions, strict=True)):
            column, name = frame.column(position), self._name(variable)
            with blaming(variable.term):
                check_length(len(column), name, n, self._name(self.variables[0]))
                if variable.is_factor and n:
                    table[:, j] = encode(column, variable.numbering)
                else:
                    table[:, j] = as_column(column, name).values
        frame.check_paired(positions)
        return table

    def _name(self, variable: Variable) -> str:
        return f"column {variable.label!r} of {self.name}"

    def _check_new(self, frame: Frame, positions: list[int], table: Floats) -> None:
        for j, (variable, position) in enumerate(zip(self.variables, positions, strict=True)):
            column, values = frame.column(position), table[:, j]
            fitted, name = Kind(variable.kind, variable.zone), self._name(variable)
            if not variable.is_factor:
                check_kind(fitted, kinds_of(column, 1)[0], values, variable.extent, name)
            elif variable.is_open and (new := values < 0).any():
                check_zone(fitted, kinds_of(column, 1)[0], name)
                self._doubt_new_levels(variable, Levels.of(column, new).listed())
            elif not variable.is_open and (new := values < 0).any():
                new &= ~np.isnan(table).any(axis=1)  # An incomplete row has no result anyway.
                if new.any():
                    with blaming(variable.term):
                        raise ValueError(
                            f"{self._name(variable)} has the level "
                            f"{level_at(column, int(new.argmax()))!r}, which the fit has not seen. "
                            f"Use one of {brief(list(variable.levels))}, or leave the row out."
                        )

    def _doubt_new_levels(self, variable: Variable, new: list[Level]) -> None:
        """Warn of a new random level that was likely meant to be one of the fit's."""
        ends, level = variable.levels[:1] + variable.levels[-1:], new[0]
        if all(isinstance(own, str) != isinstance(level, str) for own in ends):
            cause = (
                f"but those of the fit are like {brief(list(ends))}. Text never matches a number"
            )
            remedy = "Convert the column to the type of the fit's."
        elif twins := near_twin(new, variable.levels):
            level, cause = twins[0], f"which is nearly the fit's {twins[1]!r}. It is not the same"
            remedy = "If they are the same, clean the text, or label the levels with integers."
        else:
            return
        warn(
            f"{variable.term}: {self._name(variable)} has the level {level!r}, {cause}, so it "
            f"counts as a new level and contributes 0. {remedy}",
            PredictionWarning,
        )


def check_few_levels(variable: Variable, n: int, name: str) -> None:
    """Refuse to give every row a fixed effect of its own."""
    if len(variable.levels) >= max(n - 1, 3):
        raise ValueError(
            f"Column {variable.label!r} of {name} holds text or categories, with "
            f"{len(variable.levels)} levels for {n} rows. Convert it to numbers, or leave it out."
        )
