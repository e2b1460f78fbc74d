"""Warnings that point at the caller's line."""

import functools
import sys
import warnings
from typing import Any


class ConvergenceWarning(UserWarning):
    """An iterative fit stopped before it had settled.

    Once scikit-learn is loaded, a filter on its warning of this name catches this one too.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ConvergenceWarning)
    """


@functools.cache
def _also(theirs: type[Warning]) -> type[Warning]:
    """Return a ConvergenceWarning that is scikit-learn's too, and is pickled as ours."""

    def reduce(warning: Warning) -> tuple[Any, ...]:
        return ConvergenceWarning, warning.args

    return type("ConvergenceWarning", (ConvergenceWarning, theirs), {"__reduce__": reduce})


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first frame outside this package."""
    theirs = getattr(sys.modules.get("sklearn.exceptions"), "ConvergenceWarning", None)
    if category is ConvergenceWarning and theirs is not None:
        category = _also(theirs)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("splinekit."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
