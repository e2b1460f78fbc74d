"""Warnings of columns that look damaged by saving, or that were not meant to be predictors.

None of them changes a result. Declaring a column as categories ends all doubt of its levels.
"""

import collections
import re
from collections.abc import Collection, Iterable

import numpy as np

from splinekit._core.cells import kind_of_cell, plain_form
from splinekit._core.inputs import spread_sample
from splinekit._core.options import brief
from splinekit._core.types import Floats
from splinekit.terms.factors import Level

#: From this many values on, numbers get a spline, so reading them as levels changes the model.
FEWEST_VALUES = 5
#: Hours, months and days of the month are fair labels. More whole numbers than that are not.
_MOST_LABELS = 31
#: What programs write for a missing value when they turn a column into text.
_MISSING_AS_TEXT = {"nan", "NaN", "NaT", "<NA>", "#N/A", "NULL"}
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
    cells = collections.defaultdict(list)
    for level in sorted(levels, key=str):
        cells[kind_of_cell(level)].append(level)
    sure, odd = cells["measure"] + cells["day"], cells["missing"] + cells["word"]
    numeric = sure + cells["unit"] + cells["period"] + cells["whole"]
    if len(numeric) < 2 or len(numeric) <= len(levels) / 2:
        return None
    has_codes = bool(cells["code"] or cells["unit"] or cells["period"])
    is_spoiled = not has_codes and (len(numeric) >= FEWEST_VALUES or not cells["word"]) and odd
    has_commas = any("," in str(cell) for cell in cells["measure"])
    is_padded = any(str(code).isdigit() for code in cells["code"])
    is_many = len(sure) >= FEWEST_VALUES or (len(numeric) > _MOST_LABELS and not is_padded)
    if not (is_spoiled or has_commas or is_many):
        return None
    is_dates = 2 * len(cells["day"] + cells["period"]) > len(numeric)
    odd += cells["code"]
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
    if twins := [own for form, own in forms.items() if form and len(own) > 1]:
        faults.append(f"levels that differ only by case, spaces or type, {brief(twins[0])}")
    if blanks := forms[""] + [level for level in levels if level in _MISSING_AS_TEXT]:
        faults.append(f"the level {blanks[0]!r}, which looks like a missing value")
    if not faults:
        return None
    return f"has {', and '.join(faults)}. Each counts as a level. Clean the column. {_DECLARE}"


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
    """Tell whether a column is y. Under the same name it may be what y was made from."""
    for rows in (spread_sample(len(y), 64), slice(None)):  # A few rows clear nearly every column.
        x, response = values[rows], y[rows]
        if has_its_name:
            order = np.argsort(x)
            is_tie, steps = np.diff(x[order]) == 0, np.diff(response[order])
            is_monotone = is_factor or (steps >= 0).all() or (steps <= 0).all()
            is_same = is_monotone and not steps[is_tie].any()
        else:
            is_same = not is_factor and np.allclose(x, response, rtol=1e-6, atol=0)
        if not is_same:
            return False
    return True
