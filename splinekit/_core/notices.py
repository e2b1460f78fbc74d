"""Warnings that point at the caller's line."""

import sys
import warnings


class _Notice(UserWarning):
    """Python lets a class gain a base only if it has one that is written in Python."""


class ConvergenceWarning(_Notice):
    """An iterative fit stopped before it had settled.

    Once scikit-learn is loaded, a filter on its warning of this name catches this one too.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ConvergenceWarning)
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first frame outside this package."""
    theirs = getattr(sys.modules.get("sklearn.exceptions"), "ConvergenceWarning", None)
    if category is ConvergenceWarning and theirs is not None and not issubclass(category, theirs):
        # A subclass of both would not do: callers compare a caught warning's category with ours.
        category.__bases__ = (_Notice, theirs)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("splinekit."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
