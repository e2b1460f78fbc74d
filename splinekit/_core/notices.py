"""The classes of warnings, and how to issue one so that it points at the caller's line."""

import sys
import warnings


class SplinekitWarning(UserWarning):
    """The base of this package's warnings.

    Examples
    --------
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SplinekitWarning)
    """


class InputWarning(SplinekitWarning):
    """An argument was read, or a part of it left out, in a way that you may not have meant.

    Examples
    --------
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", InputWarning)
    """


class DroppedRowsWarning(SplinekitWarning):
    """A fit has left out rows that have missing values.

    Examples
    --------
    >>> from splinekit import PenalizedSpline
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", DroppedRowsWarning)
    ...     PenalizedSpline().fit(range(6), [0, 1, 2, None, 4, 5]).n_dropped_
    1
    """


class FitWarning(SplinekitWarning):
    """A fit, a test or a comparison was computed as asked, but the data makes it doubtful.

    Examples
    --------
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", FitWarning)
    """


class PredictionWarning(SplinekitWarning):
    """A fit has little or nothing to say about some of the rows that it was asked about.

    Examples
    --------
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", PredictionWarning)
    """


class ConvergenceWarning(SplinekitWarning):
    """An iterative fit stopped before it had settled, or some coefficients have no finite value.

    Once scikit-learn is loaded, a filter on its warning of this name catches this one too.

    Examples
    --------
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ConvergenceWarning)
    """


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first frame outside this package."""
    theirs = getattr(sys.modules.get("sklearn.exceptions"), "ConvergenceWarning", None)
    if category is ConvergenceWarning and theirs is not None and not issubclass(category, theirs):
        # A subclass of both would not do: callers compare a caught warning's category with ours.
        category.__bases__ = (SplinekitWarning, theirs)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("splinekit."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
