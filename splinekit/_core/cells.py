"""What the text in a table's cells may have been before it was saved."""

import re
import unicodedata
from collections.abc import Iterable

_DIGITS = r"(\d+([ ,.'’]\d+)*[.,]?|[.,]\d+)(e[-+]?\d+)?"  # noqa: RUF001
_SIGN, _MONEY = "[-+−]?", "([$€£¥₹] ?)?"  # noqa: RUF001
_NUMBER = re.compile(rf"\(?{_SIGN}{_MONEY}{_SIGN}{_DIGITS} ?[%$€£¥₹]?\)?")
_WHOLE = re.compile(rf"{_SIGN}\d+")
_WITH_UNIT = re.compile(rf"(?P<number>{_SIGN}{_DIGITS}) ?(?P<unit>([^\W\d]|°)\D{{0,7}})")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?"
_DAY = re.compile(
    rf"([a-z]+,? )?(\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d\d?\.?[- ]?{_MONTH}[- ]?\d\d+"
    rf"|{_MONTH} \d\d?,? \d\d+)([t :]{_CLOCK})?"
)
_PERIOD = re.compile(rf"{_CLOCK}|\d{{4}}[-/ ]?[qmw]?\d\d?|{_MONTH}[- ]\d\d+|\d\d?/\d{{4}}")
_CODE = re.compile(r"[a-z]{1,2}|\d+\+|\d+[a-z]{1,2}\d*|[a-z]+[-_ ]?\d[\w.]*")
_MISSING = re.compile(r"[-–—?.*]*|#[a-z/0]+[!?]|#n/a|<?n[/.]?a\.?>?|n[/.]?d\.?|na[nt]|null")  # noqa: RUF001


def plain_form(cell: object) -> str:
    """Return text that is the same for cells that differ by case, spaces or type alone."""
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.casefold().split())


def is_missing_marker(cell: object) -> bool:
    """Tell whether a cell is one of the marks that people and programs write for no value."""
    return bool(_MISSING.fullmatch(plain_form(cell)))


def unit_of(cell: object) -> str | None:
    """Return the text after a number, such as kg."""
    match = _WITH_UNIT.fullmatch(plain_form(cell))
    return match and match["unit"]


def kind_of_cell(cell: object, unit: str | None) -> str:
    """Say what a cell looks like, in a column whose numbers may be followed by `unit`.

    A "measure" is a number with a fraction, separators or a symbol, and a "day" a full date. A
    "whole" number and a "period", such as a month, may well be labels. A "code" is a label such as
    3a, 5+, K or 007. The rest are "missing" markers, and any other "word".
    """
    text = plain_form(cell)
    if unit is not None and unit_of(text) == unit:
        text = text.removesuffix(unit).strip()
    if _WHOLE.fullmatch(text):
        return "code" if text[0] == "0" and len(text) > 1 else "whole"
    patterns = {"day": _DAY, "measure": _NUMBER, "period": _PERIOD, "missing": _MISSING}
    for kind, pattern in (patterns | {"code": _CODE}).items():
        if pattern.fullmatch(text):
            return kind
    return "word"


def is_number(cell: object) -> bool:
    """Tell whether Python can read a cell as a number."""
    try:
        float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False
    return True


def first_non_number(cells: Iterable[object]) -> object:
    """Return the first cell that is no number; or else the first cell."""
    first = None
    for cell in cells:
        if not is_number(cell):
            return cell
        first = cell if first is None else first
    return first
