"""A pytest plugin that gives splinekit the default integer of NumPy 1 on Windows, int32.

Kernels take 64-bit indices, so they refuse an array whose type was left to that default. Only
NumPy's functions are imitated: an array's own `sum` and `cumsum` still give int64.
"""

import importlib
import pkgutil
import types

import numpy as np

import splinekit

CHOOSE_A_TYPE = """
append arange array asarray ascontiguousarray concatenate cumprod cumsum diag_indices full indices
prod repeat sum tile tril_indices triu_indices where
"""


def is_wide(value):
    if isinstance(value, list | tuple):
        return any(is_wide(item) for item in value)
    kind = getattr(value, "dtype", value)
    return value is np.int64 or (isinstance(kind, np.dtype) and kind == np.int64)


def narrowed(result):
    if isinstance(result, tuple):
        return tuple(narrowed(part) for part in result)
    fits = getattr(result, "dtype", None) == np.int64 and (np.abs(result) < 1 << 31).all()
    return result.astype(np.int32) if fits else result


def narrowing(function):
    def call(*args, **options):
        result = function(*args, **options)
        return result if is_wide([*args, *options.values()]) else narrowed(result)

    return call


def pytest_configure():
    narrow = types.ModuleType("numpy")
    vars(narrow).update(vars(np))
    for name in CHOOSE_A_TYPE.split():
        setattr(narrow, name, narrowing(getattr(np, name)))
    for found in pkgutil.walk_packages(splinekit.__path__, "splinekit."):
        if not found.name.startswith(("splinekit._kernels", "splinekit.interop")):
            module = importlib.import_module(found.name)
            if getattr(module, "np", None) is np:
                module.np = narrow
