"""Typed, frozen records of what a fit has learned.

Code reads a record's fields and never its saved form. Only this module converts between them.
"""

import dataclasses
import functools
import types
import typing
from typing import Any, TypeVar

import numpy as np

from splinekit._core.state import FORMAT_VERSION, Stateful, blank, check_array, saved_name
from splinekit._core.types import State

R = TypeVar("R", bound="Record")


class Record(Stateful):
    """The base of frozen dataclasses that can be saved. Declare one with `saved="name"`.

    A field may be None, bool, int, float, str, `Floats`, a saved class, `Any`, or a union, tuple,
    list or dict of those. Loading checks every field against its annotation, and then calls
    `_check`. A record that a fit has just made is trusted.

    A field that a new format adds needs a default, which must mean what older files meant.
    """

    def _check(self) -> None:
        """Raise a ValueError if loaded fields do not fit together."""

    @classmethod
    def checked(cls: type[R], **fields: Any) -> R:
        """Make a record of values that were read from outside."""
        record = object.__new__(cls)
        record._restore(_defaults(cls) | fields)
        return record

    def _state(self) -> State:
        return {name: getattr(self, name) for name in _annotations(type(self))}  # type: ignore[arg-type]

    def _load(self, state: State, version: int) -> None:
        added = _defaults(type(self)) if version < FORMAT_VERSION else {}
        super()._load(added | state, version)

    def _restore(self, state: State) -> None:
        annotations = _annotations(type(self))  # type: ignore[arg-type]
        if state.keys() != annotations.keys():
            raise ValueError(f"{type(self).__name__} must hold {', '.join(annotations)}.")
        for name, annotation in annotations.items():
            self.__dict__[name] = _conform(state[name], annotation, name)
        self._check()

    def __reduce__(self) -> tuple[Any, ...]:
        return blank, (saved_name(self),), self.__getstate__()


def _defaults(kind: Any) -> State:
    fields = dataclasses.fields(kind)
    return {own.name: own.default for own in fields if own.default is not dataclasses.MISSING}


@functools.cache
def _annotations(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def _conform(value: Any, annotation: Any, name: str) -> Any:
    """Return `value` as the annotated type, or refuse it."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if annotation is Any:
        return value
    if origin in (typing.Union, types.UnionType):
        for option in parts:
            try:
                return _conform(value, option, name)
            except ValueError:
                continue
    elif origin is np.ndarray:
        return check_array(value, name, getattr(value, "shape", ()), finite=False)
    elif origin in (tuple, list) and isinstance(value, tuple | list):
        items = parts[:1] * len(value) if origin is list or parts[-1] is ... else parts
        if len(items) == len(value):
            return origin(_conform(*pair, name) for pair in zip(value, items, strict=True))
    elif origin is dict and isinstance(value, dict):
        return {
            _conform(key, parts[0], name): _conform(item, parts[1], name)
            for key, item in value.items()
        }
    elif origin is None and isinstance(value, annotation):
        return value
    raise ValueError(f"{name} must be of type {annotation}; got {type(value).__name__}.")
