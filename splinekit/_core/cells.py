"""What the text in a table's cells may have been before it was saved."""

import re
import unicodedata
from collections.abc import Iterable

_DIGITS = r"(\d+([ ,.'’]\d+)*[.,]?|[.,]\d+)(e[-+]?\d+)?"  # noqa: RUF001
_SIGN, _MONEY = "[-+−]?", "([$€£¥₹] ?)?"  # noqa: RUF001
_NUMBER = re.compile(rf"\(?{_SIGN}{_MONEY}{_SIGN}{_DIGITS} ?[%$€£¥₹]?\)?")
_WHOLE = re.compile(rf"{_SIGN}\d+")
_WITH_UNIT = re.compile(rf"{_SIGN}{_DIGITS} ?(?P<unit>[^\W\d]|°)[^\d]{{0,7}}\d?")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?"
_DAY = re.compile(
    rf"([a-z]+,? )?(\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d\d?\.?[- ]?{_MONTH}[- ]?\d\d+"
    rf"|{_MONTH} \d\d?,? \d\d+)([t :]{_CLOCK})?"
)
_PERIOD = re.compile(rf"{_CLOCK}|\d{{4}}[-/ ]?[qmw]?\d\d?|{_MONTH}[- ]\d\d+|\d\d?/\d{{4}}")
_MISSING = re.compile(r"[-–—?.*]*|#.*|<?n[/.]?a\.?>?|n[/.]?d\.?|na[nt]|null|missing|unknown")  # noqa: RUF001


def plain_form(cell: object) -> str:
    """Return text that is the same for cells that differ by case, spaces or type alone."""
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.casefold().split())


def kind_of_cell(cell: object) -> str:
    """Say what a cell looks like.

    A "measure" is a number with a fraction, separators or a symbol, and a "day" a full date. A
    "whole" number, a number with a "unit" and a "period", such as a month, may well be labels. So
    may a "code", such as 3a or 007. The rest are "missing" markers, and any other "word".
    """
    text = plain_form(cell)
    if _WHOLE.fullmatch(text):
        return "code" if text[0] == "0" and len(text) > 1 else "whole"
    patterns = {"day": _DAY, "measure": _NUMBER, "period": _PERIOD, "unit": _WITH_UNIT}
    for kind, pattern in (patterns | {"missing": _MISSING}).items():
        if pattern.fullmatch(text):
            return kind
    is_bound = text[0] in "<>≤≥~"
    return "code" if not is_bound and re.search(r"\d", text) else "word"


def first_non_number(cells: Iterable[object]) -> object:
    """Return the first cell that Python cannot read as a number; or else the first cell."""
    first = None
    for cell in cells:
        first = cell if first is None else first
        try:
            float(cell)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            return cell
    return first
