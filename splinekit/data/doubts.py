"""Warnings of columns that look damaged by saving, or that were not meant to be predictors.

None of them changes a result. Declaring a column as categories ends all doubt of its levels.
"""

import collections
import re
from collections.abc import Collection, Iterable

import numpy as np

from splinekit._core.cells import is_missing_marker, kind_of_cell, plain_form, unit_of
from splinekit._core.inputs import spread_sample
from splinekit._core.options import brief
from splinekit._core.types import Floats
from splinekit.data.factors import Level

#: From this many values on, numbers get a spline, so reading them as levels changes the model.
FEWEST_VALUES = 5
#: Hours, months and days of the month are fair labels. More whole numbers than that are not.
_MOST_LABELS = 31
#: Among more whole numbers than this, a lone 2O is a slip and no code.
_MOST_BESIDE_A_CODE = 12
#: Words that stand for no value among numbers, but are fair levels elsewhere.
_NO_NUMBER = ("missing", "unknown")
#: What programs call the row numbers that they save.
_ROW_NUMBERS = re.compile(
    r"|unnamed: \d+|(level_|__index_level_)\d+_*|\.\.\.\d+|_c0|"
    r"id|index|obs|rows?[._ ]?(names?|nr|id)?"
)
_DECLARE = "If these are real levels, declare the column as categories."


def doubt_of_numbers(levels: Collection[Level]) -> str | None:
    """Say why these levels look like numbers or dates that were read as text, if they do."""
    if not any(isinstance(level, str) for level in levels):
        return None
    [(unit, count)] = collections.Counter(map(unit_of, levels)).most_common(1)
    unit, cells = unit if 2 * count > len(levels) else None, collections.defaultdict(list)
    for level in sorted(levels, key=str):
        cells["missing" if plain_form(level) in _NO_NUMBER else kind_of_cell(level, unit)].append(
            level
        )
    sure, odd, codes = (
        cells["measure"] + cells["day"],
        cells["missing"] + cells["word"],
        cells["code"],
    )
    numeric = sure + cells["period"] + cells["whole"]
    if len(numeric) < 2 or len(numeric) <= len(levels) / 2:
        return None
    is_dates = 2 * len(cells["day"] + cells["period"]) > len(numeric)
    may_be_labels = bool(codes or unit or cells["period"])
    is_spoiled = odd and not may_be_labels and (len(numeric) >= FEWEST_VALUES or not cells["word"])
    is_mistyped = (
        len(codes) == 1 and str(codes[0])[0].isdigit() and len(numeric) > _MOST_BESIDE_A_CODE
    )
    has_commas = any("," in str(cell) for cell in cells["measure"])
    # Postcodes and the like all have one length, and may start with 0.
    widths = {len(str(level)) for level in levels}
    are_postcodes = (
        len(widths) == 1 and not (odd or unit or is_dates) and (min(widths) > 4 or bool(codes))
    )
    is_many = len(sure) >= FEWEST_VALUES or (len(numeric) > _MOST_LABELS and not are_postcodes)
    if not (is_spoiled or is_mistyped or has_commas or is_many):
        return None
    odd += codes
    spoilers = f", beside {brief(odd[:3])}" if odd else ""
    remedy = "pandas.to_datetime" if is_dates else "read_csv's decimal, thousands and na_values"
    return (
        f"looks like {'dates' if is_dates else 'numbers'} held as text, such as "
        f"{numeric[0]!r}{spoilers}. Convert it, as with {remedy}."
    )


def doubt_of_levels(levels: Collection[Level], is_fixed: bool) -> str | None:
    """Say what is wrong with a factor's levels, if anything. Random groups may be numbered."""
    if not any(isinstance(level, str) for level in levels):
        return None
    if is_fixed and (doubt := doubt_of_numbers(levels)):
        return f"is taken for a factor of {len(levels)} levels, but {doubt} {_DECLARE}"
    faults, forms = [], collections.defaultdict(list)
    for level in levels:
        forms[plain_form(level)].append(level)
    # Genotypes such as AA and Aa differ by case on purpose.
    if twins := [own for form, own in forms.items() if form != form[:1] * 2 and len(own) > 1]:
        faults.append(f"levels that differ only by case, spaces or type, {brief(twins[0])}")
    if blanks := _missing_markers(levels):
        faults.append(f"the level {blanks[0]!r}, which looks like a missing value")
    if not faults:
        return None
    return f"has {', and '.join(faults)}. Each counts as a level. Clean the column. {_DECLARE}"


def _missing_markers(levels: Collection[Level]) -> list[Level]:
    """Find the levels that stand for no value. Among EU and APAC, NA is North America."""
    if all(re.fullmatch("[A-Z]{2,5}", str(level)) for level in levels):
        return [level for level in levels if level == "NULL"]
    fair = re.compile("[-*]+|N[ad]|ND|Na[nt]")  # Signs, elements, a state and names.
    return [own for own in levels if is_missing_marker(own) and not fair.fullmatch(str(own))]


def near_twin(new: Iterable[Level], known: Iterable[Level]) -> tuple[Level, Level] | None:
    """Find a new level that is a known one but for case, spaces, or rounding as to float32."""

    def form(level: Level) -> str:
        return f"{level:.6g}" if isinstance(level, float) else plain_form(level)

    forms = {form(level): level for level in known}
    return next(((level, forms[form(level)]) for level in new if form(level) in forms), None)


def is_row_number(label: object, values: Floats) -> bool:
    """Tell whether a column has the name of saved row numbers, and whole values that all differ."""
    if not _ROW_NUMBERS.fullmatch(plain_form(label)):
        return False
    return bool((values % 1 == 0).all()) and len(np.unique(values)) == len(values)


def is_response(values: Floats, y: Floats, has_its_name: bool, is_factor: bool) -> bool:
    """Tell whether a column is y, in any unit. Under y's name it may be what y was made from."""
    for rows in (spread_sample(len(y), 64), slice(None)):  # A few rows clear nearly every column.
        x, response = values[rows], y[rows]
        if has_its_name:
            order = np.argsort(x)
            is_tie, steps = np.diff(x[order]) == 0, np.diff(response[order])
            is_monotone = is_factor or (steps >= 0).all() or (steps <= 0).all()
            is_same = is_monotone and not steps[is_tie].any()
        else:
            with np.errstate(all="ignore"):
                unit = np.abs(response).max() / (np.abs(x).max() or 1.0)
                is_same = not is_factor and np.allclose(x * unit, response, rtol=1e-6, atol=0)
        if not is_same:
            return False
    return bool(y.min() < y.max())
