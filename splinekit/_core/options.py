"""Checks for scalar arguments."""

import math
import numbers
import reprlib
from collections.abc import Collection

import numpy as np

_BRIEF = reprlib.Repr()
_BRIEF.maxother = _BRIEF.maxstring = 70  # Long enough for a term.
brief = _BRIEF.repr

_INTEGERS = (int, np.integer)
_REALS = (float, numbers.Real)  # The abstract class is slow to test, so float comes first.
_NO_NUMBERS = (bool, np.timedelta64)


def is_integer(value: object) -> bool:
    """Tell whether `value` is a Python or NumPy integer, and neither a bool nor a time span."""
    return isinstance(value, _INTEGERS) and not isinstance(value, _NO_NUMBERS)


def check_int(value: object, name: str, minimum: int = 0, maximum: int | None = None) -> int:
    """Return `value` as an int within the given range."""
    if not is_integer(value):
        raise TypeError(f"{name} must be an integer; got {brief(value)}. Pass an int.")
    number: int = int(value)  # type: ignore[call-overload]
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum}; got {number}. Pass a larger value.")
    if maximum is not None and number > maximum:
        raise ValueError(
            f"{name} is {number:,}, past the limit of {maximum:,}. Pass a smaller value."
        )
    return number


def check_real(value: object, name: str, *, allow_zero: bool = False) -> float:
    """Return `value` as a finite, positive float."""
    if not isinstance(value, _REALS) or isinstance(value, _NO_NUMBERS):
        raise TypeError(f"{name} must be a number; got {brief(value)}. Pass a float.")
    number = float(value)
    if not (0 <= number < math.inf) or (number == 0 and not allow_zero):
        rule = "0 or more" if allow_zero else "above 0"
        raise ValueError(f"{name} must be finite and {rule}; got {number}. Pass such a value.")
    return number


def check_flag(value: object, name: str) -> bool:
    """Return `value` as a bool, refusing anything that is merely truthy."""
    if value is True or value is False:
        return value
    if isinstance(value, np.bool_):
        return bool(value)
    raise TypeError(f"{name} must be True or False; got {brief(value)}.")


def check_choice(value: object, name: str, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {brief(value)}.")
    return str(value)
