"""Plain-text tables."""

from collections.abc import Iterable, Sequence

import numpy as np


class Report(str):
    """Text that shows as itself at the prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def cell(value: object) -> str:
    """Format one entry of a table."""
    if isinstance(value, float | np.floating):
        return "." if np.isnan(value) else f"{value:.6g}"
    return one_line(str(value))


def one_line(text: str) -> str:
    """Turn line breaks and tabs, as in a spreadsheet's headers, into spaces."""
    return " ".join(text.replace("\t", " ").splitlines())


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay out right-aligned columns."""
    lines = [list(header), *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def listing(title: str, entries: dict[str, object]) -> str:
    """Lay out a title over labelled values."""
    width = max(map(len, entries))
    lines = [f"  {one_line(key):<{width}}  {cell(value)}" for key, value in entries.items()]
    return "\n".join([one_line(title), *lines])
