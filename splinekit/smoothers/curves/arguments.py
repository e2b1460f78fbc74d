"""The arrays that `smooth_curves` is given."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from splinekit._core.chunks import is_lazy
from splinekit._core.convert import to_floats
from splinekit._core.types import Data, Floats
from splinekit.data.observations import check_sizes


def as_array(values: Data, name: str) -> Any:
    """Return real numbers as they are, of whatever type and layout; and anything else as floats."""
    if is_lazy(values):
        values = values if hasattr(values, "chunks") else values.to_dask_array(lengths=True)
        if values.dtype.kind not in "fiub":
            raise TypeError(f"{name} has the type {values.dtype}. Pass real numbers.")
        return values
    if values is None:
        raise TypeError(f"{name} is None. Pass an array of numbers.")
    is_plain = type(values) in (np.ndarray, np.memmap) and values.dtype.kind in "fiub"
    return np.asarray(values) if is_plain else to_floats(values, name).reshape(np.shape(values))


def check_broadcasts(values: Any, shape: tuple[int, ...], name: str, remedy: str) -> None:
    """Refuse an array that does not broadcast to `shape`."""
    sizes = zip(values.shape[::-1], shape[::-1], strict=False)
    if values.ndim > len(shape) or any(own not in (1, size) for own, size in sizes):
        raise ValueError(
            f"{name} has shape {values.shape}, which does not broadcast to {shape}. {remedy}"
        )


def checked_weights(weights: NDArray[Any]) -> NDArray[Any]:
    """Return a copy of the weights, in their own type. A missing one is 0."""
    weights = np.ma.filled(weights, 0)
    weights = np.where(weights == weights, weights, False)
    least, most = float(weights.min(initial=0)), float(weights.max(initial=0))
    if least < 0 or most == np.inf:
        raise ValueError(
            f"sample_weight has the value {least or most:g}. Weights are inverse variances: pass "
            "finite ones, of 0 or more."
        )
    check_sizes(np.array([[least], [most]]), "sample_weight")
    return weights


def mean_weight(weights: NDArray[Any]) -> float:
    """Return the mean of the positive weights, or 0."""
    is_positive = np.asarray(weights > 0)
    return float(np.sum(weights, where=is_positive, dtype=float) / max(is_positive.sum(), 1))


def checked_lams(lam: NDArray[Any]) -> Floats:
    """Refuse a lam that is negative or infinite. NaN, as a failed curve reports it, stays NaN."""
    lam = np.asarray(lam, np.float64)
    if np.count_nonzero((lam < 0) | (lam == np.inf)) or (lam.ndim == 0 and lam != lam):
        raise ValueError("lam must be finite, and 0 or more. Pass such values, or None.")
    return lam
