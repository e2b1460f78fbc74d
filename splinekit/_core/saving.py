"""Versioned JSON files. docs/saving.md describes the format."""

import contextlib
import hashlib
import json
import math
import os
import shutil
import uuid
from collections.abc import Set
from pathlib import Path
from typing import Any

import numpy as np

from splinekit._core.convert import to_floats
from splinekit._core.notices import InputWarning, warn
from splinekit._core.options import is_integer
from splinekit._core.rounding import check_dtype
from splinekit._core.state import FORMAT_VERSION, Stateful, blank, check_version, saved_name

_NOT_FINITE = {"nan": math.nan, "inf": math.inf, "-inf": -math.inf}


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write a smoother, transformer, KnotVector or KDTree to a JSON file.

    The file is replaced in one step, so a failed save leaves the old one whole.

    Parameters
    ----------
    obj : object
        What to save.
    path : str or path
        Where to save it.

    Examples
    --------
    >>> import tempfile
    >>> from splinekit import KnotVector
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(KnotVector.equal([0, 4], 1), f"{folder}/knots.json")
    ...     load(f"{folder}/knots.json").interior
    array([2.])
    """
    if saved_name(obj) is None:
        raise TypeError(
            f"obj is a {type(obj).__name__}, but save takes splinekit's own smoothers, "
            "transformers, KnotVector and KDTree. Use pickle for anything else."
        )
    if getattr(obj, "_lazy", ()):
        warn(
            "fitted_values_ and residuals_ of a Dask fit are lazy and are not saved. Call predict "
            "on the loaded model to get them again.",
            InputWarning,
        )
    body = _canonical(_encode(obj))
    head = f'"format":"splinekit","version":{FORMAT_VERSION},"sha256":"{_checksum(body)}"'
    target = Path(path).resolve()
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise FileNotFoundError(
            f"path, {path}, is not a file in an existing folder. Choose one that is."
        )
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="ascii") as file:
            with contextlib.suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            file.writelines(["{", head, ',"object":', body, "}\n"])
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a file written by `save`. No code in the file is run.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    object

    Raises
    ------
    ValueError
        If the file is truncated, edited, from a newer release or not splinekit's.

    Examples
    --------
    >>> import tempfile
    >>> from splinekit import Loess
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(Loess(0.5).fit(range(9), range(9)), f"{folder}/model.json")
    ...     load(f"{folder}/model.json").predict([2.5])
    array([2.5])
    """
    text, remedy = Path(path).read_bytes(), "Restore it from a copy, or save the object again."
    try:
        document = json.loads(text)
        recognised = isinstance(document, dict) and document.get("format") == "splinekit"
        body = _canonical(document.get("object")) if recognised else ""
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is truncated or is not valid JSON ({error}). {remedy}") from None
    if not recognised:
        raise ValueError(f"{path} is not a splinekit file. Pass a file written by splinekit.save.")
    check_version(document.get("version"), str(path))
    if len(document) != 4 or document.get("sha256") != _checksum(body):
        raise ValueError(f"{path} was edited or damaged: its checksum does not match. {remedy}")
    try:
        with np.errstate(all="ignore"):
            obj = _decode(document["object"], document["version"])
        if not isinstance(obj, Stateful):
            raise ValueError("It holds no splinekit object.")
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"{path} is damaged ({type(error).__name__}: {error}). {remedy}") from None
    return obj


def _canonical(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False)


def _checksum(body: str) -> str:
    return hashlib.sha256(body.encode("ascii")).hexdigest()


def _encode(value: Any) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, np.bool_) or is_integer(value):
        return np.asarray(value).item()
    if isinstance(value, np.dtype | type):
        return {"type": "dtype", "name": check_dtype(value)}
    if saved_name(value):
        return {"type": saved_name(value), "state": _encode(value._state())["items"]}
    if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
        return {"type": "pairs", "items": [_encode(list(pair)) for pair in value.items()]}
    if isinstance(value, dict):
        return {"type": "dict", "items": {key: _encode(item) for key, item in value.items()}}
    if isinstance(value, tuple):
        return {"type": "tuple", "items": [_encode(item) for item in value]}
    if isinstance(value, list | range | Set):
        return [_encode(item) for item in value]
    if getattr(getattr(value, "dtype", None), "kind", "") in ("O", "T") and np.ndim(value) == 1:
        return [_encode(item) for item in value]
    if getattr(getattr(value, "dtype", None), "kind", "") in ("i", "u", "U"):
        return value.tolist()
    if hasattr(value, "transform") and not hasattr(value, "__array__"):
        raise TypeError(
            f"obj holds a {type(value).__name__}, but a file holds only splinekit's own bases, "
            "as loading it runs no code. Use pickle for this one."
        )
    array = to_floats(value, "A parameter")
    numbers: list[Any] = array.reshape(-1).tolist()
    for place in np.flatnonzero(~np.isfinite(array)).tolist():
        numbers[place] = str(numbers[place])
    if array.ndim == 0 and np.isfinite(array):
        return numbers[0]
    return {"type": "array", "shape": array.shape, "values": numbers}


def _decode(value: Any, version: int) -> Any:
    if isinstance(value, list):
        return [_decode(item, version) for item in value]
    if not isinstance(value, dict):
        return value
    kind = value["type"]
    if kind in ("tuple", "pairs"):
        return (tuple if kind == "tuple" else dict)(_decode(list(value["items"]), version))
    if kind == "dtype":
        return np.dtype(check_dtype(str(value["name"]))).type
    if kind == "array":
        numbers = [x if type(x) is float else _NOT_FINITE[x] for x in value["values"]]
        array = np.array(numbers, dtype=np.float64).reshape(value["shape"])
        return array if array.ndim else float(array)
    items = {
        key: _decode(item, version)
        for key, item in dict(value["items" if kind == "dict" else "state"]).items()
    }
    if kind == "dict":
        return items
    obj = blank(kind)
    obj._load(items, version)
    return obj
