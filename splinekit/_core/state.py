"""The protocol behind pickling and saving: an object is a dict of plain values.

A state holds no index and no compiled object. Restoring validates it and rebuilds both.
"""

import sys
from typing import Any

import numpy as np

from splinekit._core.types import Floats, State

#: The layout of states, in pickles and in saved files.
FORMAT_VERSION = 4

_SAVED_CLASSES: dict[str, type["Stateful"]] = {}
_SAVED_NAMES: dict[type, str] = {}


class Stateful:
    """An object that can be rebuilt from its state.

    A subclass declared with `saved=True` may appear in files under its class name. One declared
    with `saved="name"` appears under that name, so it is free to be renamed or moved.
    """

    def __init_subclass__(cls, saved: bool | str = False, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if saved:
            name = cls.__name__ if saved is True else saved
            _SAVED_CLASSES[name], _SAVED_NAMES[cls] = cls, name

    def _state(self) -> State:
        raise NotImplementedError

    def _restore(self, state: State) -> None:
        raise NotImplementedError

    def _upgrade(self, state: State) -> State:
        """Turn a state of format 1 into one of the current format."""
        return state

    def _load(self, state: State, version: int) -> None:
        self._restore(self._upgrade(state) if version == 1 else state)

    def __getstate__(self) -> State:
        return {"version": FORMAT_VERSION, "state": self._state()}

    def __setstate__(self, pickled: State) -> None:
        check_version(pickled["version"], "This pickle")
        self._load(pickled["state"], pickled["version"])


def saved_name(obj: object) -> str | None:
    """Return the name of an object's class in files, if it may appear there."""
    return _SAVED_NAMES.get(type(obj))


def blank(name: str) -> Stateful:
    """Return an object of the class that files call `name`, for a state to be loaded into.

    Pickles name this function, so it must stay here.
    """
    if name not in _SAVED_CLASSES:  # Classes are imported on first use.
        package = sys.modules["splinekit"]
        for public in package.__all__:
            getattr(package, public)
    return object.__new__(_SAVED_CLASSES[name])


def check_version(version: object, source: str) -> None:
    """Refuse a layout that this release does not know."""
    if type(version) is not int or version < 1:
        raise ValueError(f"{source} has the invalid format version {version!r}. Save it again.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{source} has format version {version}, which is newer than this release reads "
            f"(up to {FORMAT_VERSION}). Upgrade splinekit."
        )


def check_array(
    array: Any, name: str, shape: tuple[int | None, ...], *, finite: bool = True
) -> Floats:
    """Return a loaded float array, fit for the kernels. None in `shape` matches any length."""
    if not (
        isinstance(array, np.ndarray)
        and array.dtype == np.float64
        and array.ndim == len(shape)
        and all(map(_fits, shape, array.shape))
        and (not finite or np.count_nonzero(np.isfinite(array)) == array.size)
    ):
        raise ValueError(f"{name} must be an array of numbers of shape {shape}.")
    flags = array.flags  # Unpickled arrays can be misaligned.
    return array if flags.aligned and flags.c_contiguous else array.copy()


def stored_array(
    state: State, key: str, shape: tuple[int | None, ...], *, finite: bool = True
) -> Floats:
    """Take a float array out of a state."""
    return check_array(state[key], key, shape, finite=finite)


def _fits(wanted: int | None, size: int) -> bool:
    return wanted is None or wanted == size


def stored(state: State, key: str, *kinds: type) -> Any:
    """Take a value of one of the given types out of a state."""
    value = state[key]
    if not isinstance(value, kinds):
        expected = " or ".join(kind.__name__ for kind in kinds)
        raise ValueError(f"{key} must be of type {expected}; got {type(value).__name__}.")
    return value
