"""Terms for a table whose user has named none."""

import functools
from dataclasses import dataclass

import numpy as np

from splinekit._core import lazy
from splinekit._core.inputs import as_column, spread_sample
from splinekit._core.notices import warn
from splinekit._core.options import brief
from splinekit._core.rows import check_length
from splinekit._core.types import Data, Mask
from splinekit.terms.factors import Level, Levels, is_categorical
from splinekit.terms.frames import Frame
from splinekit.terms.observations import aligned
from splinekit.terms.sources import Arguments
from splinekit.terms.specs import Linear, Spline, Term

#: A numeric column needs this many distinct values for a spline.
_FEWEST_VALUES = 5
#: Counting the levels of a factor stops here, where it is taken for an identifier.
_MOST_LEVELS = 1000


@dataclass
class _Census:
    """The number of rows that have a response and weight, and some of each column's values."""

    n: int
    values: list[set[Level]]

    def __add__(self, other: "_Census") -> "_Census":
        pairs = zip(self.values, other.values, strict=True)
        return _Census(self.n + other.n, [a if len(a) > _MOST_LEVELS else a | b for a, b in pairs])


def automatic_terms(arguments: Arguments, offset_column: int | None) -> list[Term]:
    """Return a spline for each numeric column that can bend, and `Linear` for the others."""
    frame = Frame(arguments.meta["X"], "X")
    positions = [j for j in range(frame.size) if j != offset_column]
    census = arguments.total(functools.partial(_take_census, positions))
    terms: list[Term] = []
    constants, identifiers = [], []
    for j, values in zip(positions, census.values, strict=True):
        label, is_factor = frame.label_at(j), is_categorical(frame.column(j))
        if len(values) < 2:
            constants.append(label)
        elif is_factor and len(values) > min(max(census.n / 2, 10), _MOST_LEVELS):
            identifiers.append(label)
        else:
            terms.append(
                Linear(label) if is_factor or len(values) < _FEWEST_VALUES else Spline(label)
            )
    if not terms:
        if census.n == 0:
            return [Linear(frame.label_at(0))]  # Reading the rows will say why there are none.
        raise ValueError(
            f"X has no column that can be a term: in its usable rows (n_samples={census.n}) each "
            "is constant, missing, or text that differs from row to row. Pass columns that vary."
        )
    if constants:
        warn(f"Left out the constant or empty columns {brief(constants)} of X. Drop them.")
    if identifiers:
        warn(
            f"Left out the columns {brief(identifiers)} of X, whose text has too many levels for "
            "fixed effects. Convert them to numbers or dates, or name them in a Random term."
        )
    return terms


def _take_census(positions: list[int], block: lazy.Block) -> _Census:
    frame, y = Frame(block["X"], "X"), as_column(block["y"], "y").values
    used = ~np.isnan(y)
    weight = aligned(block.get("sample_weight"), "sample_weight", len(y))
    if weight is not None:
        used &= weight > 0
    values = [
        _values(frame.column(j), f"column {frame.label_at(j)!r} of X", used) for j in positions
    ]
    return _Census(int(used.sum()), values)


def _values(column: Data, name: str, used: Mask) -> set[Level]:
    """Return a factor's levels, or enough of a column's distinct numbers to judge it."""
    check_length(len(used), "y", len(column))
    if is_categorical(column):
        return Levels.of(column, used).seen
    numbers = as_column(column, name).values
    for rows in (spread_sample(len(used), 256), slice(None)):
        distinct = np.unique(numbers[rows][used[rows]])
        distinct = distinct[~np.isnan(distinct)]
        if len(distinct) >= _FEWEST_VALUES:
            break
    return set(distinct[:_FEWEST_VALUES].tolist())
