"""Labels and positions: which of them a key is, and values that are given by label."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any

from splinekit._core.convert import library_of
from splinekit._core.notices import InputWarning, warn
from splinekit._core.options import brief
from splinekit._core.types import Data


def doubt_position(position: int, labels: Sequence[object] | None, name: str) -> None:
    """Warn of a number that is read as a position, among labels that look like positions too."""
    texts = [] if labels is None else list(map(str, labels))
    if not texts or texts[position] == str(position):
        return
    if any(re.fullmatch("[0-9]{1,9}", text) and int(text) < len(texts) for text in texts):
        warn(
            f"{name} is read as a position, and so names the column labelled {texts[position]}. "
            "Where the labels are numbers too, that is easily the wrong one. Give the columns "
            "names.",
            InputWarning,
        )


def suggestion(label: object, labels: Sequence[object]) -> str:
    """Ask whether one of `labels` was meant, if any is close: a stray space is hard to see."""
    by_key = {" ".join(str(own).casefold().split()): own for own in labels}
    close = difflib.get_close_matches(str(label).casefold(), by_key, 1, 0.75)
    return f" Did you mean {by_key[close[0]]!r}?" if close else ""


def labelled(values: Data) -> dict[Any, Any] | None:
    """Return a dict, or a pandas series whose labels are more than its positions, as a dict."""
    if isinstance(values, Mapping):
        return dict(values)
    if library_of(values) != "pandas" or not hasattr(values, "iloc") or values.ndim != 1:
        return None
    is_plain = list(values.index) == list(range(len(values))) or not values.index.is_unique
    return None if is_plain else dict(values.items())


def by_label(values: Data, labels: Sequence[str], name: str) -> Data:
    """List the values of a dict or a series in the order of `labels`, with None for those it lacks.

    Anything else is returned as it is, and so is a series with other labels, after a warning.
    """
    given = labelled(values)
    if given is None:
        return values
    unknown = [key for key in given if key not in labels]
    if not unknown:
        return [given.get(label) for label in labels]
    problem = f"{name} has the label {unknown[0]!r}, which is not one of {brief(list(labels))}."
    if isinstance(values, Mapping):
        raise ValueError(f"{problem}{suggestion(unknown[0], labels)} Use those, or pass a list.")
    warn(
        f"{problem} So its values are taken in their order. Use those labels, or pass a list.",
        InputWarning,
    )
    return values
