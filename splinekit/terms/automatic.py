"""Terms for a table whose user has named none."""

import functools
from dataclasses import dataclass

import numpy as np

from splinekit._core import lazy
from splinekit._core.inputs import as_column, spread_sample
from splinekit._core.notices import InputWarning, warn
from splinekit._core.options import brief
from splinekit._core.rows import check_length
from splinekit._core.types import Floats, Indices, Mask
from splinekit.data.doubts import FEWEST_VALUES, doubt_of_numbers, is_response, is_row_number
from splinekit.data.factors import Level, Levels, encode, is_categorical
from splinekit.data.frames import Frame
from splinekit.data.observations import Rows, aligned
from splinekit.data.schema import Schema
from splinekit.data.sources import Arguments
from splinekit.terms.linear import Linear
from splinekit.terms.spline import Spline
from splinekit.terms.term import Term

#: Counting the levels of a factor stops here, where it is taken for an identifier.
_MOST_LEVELS = 1000


@dataclass
class _Census:
    """The number of rows that have a response and weight, and some of each column's values."""

    n: int
    values: list[set[Level]]
    #: In how many of those rows each column is missing.
    n_missing: Indices

    def __add__(self, other: "_Census") -> "_Census":
        pairs = zip(self.values, other.values, strict=True)
        values = [a if len(a) > _MOST_LEVELS else a | b for a, b in pairs]
        return _Census(self.n + other.n, values, self.n_missing + other.n_missing)


def automatic_terms(arguments: Arguments, offset_column: int | None) -> list[Term]:
    """Return a spline for each numeric column that can bend, and `Linear` for the others."""
    frame = arguments.frame("X")
    factors = {j for j in range(frame.size) if is_categorical(frame.column(j))}
    positions = [j for j in range(frame.size) if j != offset_column]
    census = arguments.total(functools.partial(_take_census, positions, factors, False))
    counts, n_missing, identifiers, doubts = {}, {}, [], []
    for j, values, missing in zip(positions, census.values, census.n_missing, strict=True):
        is_many = len(values) > min(max(census.n / 2, 10), _MOST_LEVELS)
        if is_many and j in factors:
            identifiers.append(frame.label_at(j))
            if doubt := doubt_of_numbers(values):
                doubts.append(f" Column {frame.label_at(j)!r} {doubt}")
        else:
            counts[j], n_missing[j] = len(values), int(missing)
    varying = [j for j, count in counts.items() if count > 1]
    if any(n_missing[j] for j in varying):
        # The fit drops incomplete rows, and a column may have fewer values in those that are left.
        complete = arguments.total(functools.partial(_take_census, varying, factors, True))
        if complete.n <= len(varying) + 1 < census.n:
            gaps = sorted((j for j in varying if n_missing[j]), key=lambda j: -n_missing[j])
            raise ValueError(
                f"Only {complete.n} of {census.n} rows have no missing value (NaN). The columns of "
                f"X that lack the most are {brief([frame.label_at(j) for j in gaps[:5]])}. Drop "
                "or impute them."
            )
        counts |= zip(varying, map(len, complete.values), strict=True)
    constants = [frame.label_at(j) for j, count in counts.items() if count < 2]
    terms: list[Term] = []
    for j in (j for j, count in counts.items() if count > 1):
        can_bend = counts[j] >= FEWEST_VALUES and j not in factors
        terms.append(Spline(frame.label_at(j)) if can_bend else Linear(frame.label_at(j)))
    if not terms:
        if census.n == 0:
            return [Linear(frame.label_at(0))]  # Reading the rows will say why there are none.
        raise ValueError(
            f"X has no column that can be a term: in its usable rows (n_samples={census.n}) each "
            "is constant, missing, or text that differs from row to row. Pass columns that vary."
            f"{''.join(doubts)}"
        )
    if constants:
        warn(
            f"Left out the constant or empty columns {brief(constants)} of X. Only rows that have "
            "no missing value count. Drop those columns, or the ones with gaps.",
            InputWarning,
        )
    if identifiers:
        warn(
            f"Left out the columns {brief(identifiers)} of X, whose text has too many levels for "
            "fixed effects. Convert them to numbers or dates, or name them in a Random term."
            f"{''.join(doubts)}",
            InputWarning,
        )
    return terms


def doubt_predictors(schema: Schema, rows: Rows, response: list[str] | None) -> None:
    """Warn of columns that got terms only because they were left in the table."""
    for variable, values in zip(schema.variables, rows.X.T, strict=True):
        has_its_name = response == [str(variable.label)]
        if len(schema.variables) > 1 and is_response(
            values, rows.y, has_its_name, variable.is_factor
        ):
            cause = "is y itself, or what y was made from"
        elif not variable.is_factor and is_row_number(variable.label, values):
            cause = "looks like saved row numbers"
        else:
            continue
        warn(
            f"Column {variable.label!r} of X {cause}, yet it is fitted as a predictor. Drop it, or "
            "name the terms.",
            InputWarning,
        )


def _take_census(
    positions: list[int], factors: set[int], only_complete: bool, block: lazy.Chunk
) -> _Census:
    frame, y = Frame(block["X"], "X"), as_column(block["y"], "y").values
    used = ~np.isnan(y)
    weight = aligned(block.get("sample_weight"), "sample_weight", len(y))
    if weight is not None:
        used &= weight > 0

    def as_numbers(j: int) -> Floats:
        """Return any column as numbers that are NaN where it is missing."""
        column, name = frame.column(j), f"column {frame.label_at(j)!r} of X"
        check_length(len(y), "y", len(column))
        return encode(column, {}) if j in factors else as_column(column, name).values

    for j in positions if only_complete else ():
        used &= ~np.isnan(as_numbers(j))
    values, n_missing = [], []
    for j in positions:
        numbers = as_numbers(j)
        n_missing.append(np.count_nonzero(np.isnan(numbers) & used))
        is_factor = j in factors
        values.append(
            Levels.of(frame.column(j), used).seen if is_factor else _some_values(numbers, used)
        )
    return _Census(int(used.sum()), values, np.array(n_missing, np.intp))


def _some_values(numbers: Floats, used: Mask) -> set[Level]:
    """Return enough of a column's distinct numbers to judge it."""
    for rows in (spread_sample(len(used), 256), slice(None)):
        distinct = np.unique(numbers[rows][used[rows]])
        distinct = distinct[~np.isnan(distinct)]
        if len(distinct) >= FEWEST_VALUES:
            break
    return set(distinct[:FEWEST_VALUES].tolist())
