"""Any object with `fit` and `transform`, ours or the user's, as a part of something larger."""

import copy
from typing import Any

import numpy as np
from scipy import sparse

from splinekit._core.convert import to_floats
from splinekit._core.options import brief
from splinekit._core.transformer import Transformer
from splinekit._core.types import Floats

#: Columns that miss the constant by less than this span it.
_SPANNED = 1e-7


def check_transformer(basis: Any, name: str) -> None:
    """Refuse what cannot serve as a basis."""
    has_methods = all(callable(getattr(basis, own, None)) for own in ("fit", "transform"))
    if isinstance(basis, type) or not has_methods:
        raise TypeError(
            f"{name} is {brief(basis)}. Pass an object that has fit(X) and transform(X), such as "
            "BSplineBasis()."
        )


def private_copy(basis: Any) -> Any:
    """Return a copy to fit. One of ours is set to give arrays of float64."""
    copied = copy.deepcopy(basis)
    if isinstance(copied, Transformer):
        copied.set_params(dtype=np.float64).set_output(transform="default")
    return copied


def transformed(transformer: Any, X: Floats, count: int | None = None) -> Floats:
    """Return a transformer's columns as a dense array, with `count` of them if that is known."""
    result, name = transformer.transform(X), f"{type(transformer).__name__}.transform(X)"
    values = to_floats(result.toarray() if sparse.issparse(result) else result, name)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.size == 0 or values.shape != (len(X), count or values.shape[1]):
        raise ValueError(
            f"{name} has shape {values.shape} for {len(X)} rows. It must have a row for each, and "
            "always the same columns."
        )
    return values


def without_gaps(X: Floats, filler: Floats, evaluate: Any) -> Floats:
    """Evaluate `filler` in place of each row that has a missing value, and give that row NaN."""
    is_missing = np.isnan(X).any(axis=1, keepdims=True)
    if not is_missing.any():
        return evaluate(X.copy())
    return np.where(is_missing, np.nan, evaluate(np.where(is_missing, filler, X)))


def penalty_of(transformer: Any, count: int) -> Floats | None:
    """Return a transformer's penalty, exactly symmetric. None if it has none, or it is 0."""
    if not callable(getattr(transformer, "penalty", None)):
        return None
    given, name = transformer.penalty(), f"{type(transformer).__name__}.penalty()"
    penalty = to_floats(given.toarray() if sparse.issparse(given) else given, name)
    if penalty.shape != (count, count) or not np.isfinite(penalty).all():
        raise ValueError(
            f"{name} has shape {penalty.shape}, or missing values. Return a finite {count} x "
            f"{count} matrix, with a row for each column of transform."
        )
    symmetric, rounding = (penalty + penalty.T) / 2, 1e-8 * np.abs(penalty).max()
    if np.abs(penalty - symmetric).max() > rounding or np.linalg.eigvalsh(symmetric)[0] < -rounding:
        raise ValueError(
            f"{name} is not symmetric, or has a negative eigenvalue. Return S such that coef @ S @ "
            "coef is the penalty, such as D.T @ D."
        )
    return symmetric if symmetric.any() else None


def column_lengths(columns: Floats) -> Floats:
    """Return each column's length, and 1 for a column of zeros."""
    sizes = np.ldexp(1.0, np.frexp(np.abs(columns).max(axis=0, initial=0.0))[1] - 1)
    return sizes * np.linalg.norm(columns / sizes, axis=0) + ~columns.any(axis=0)


def constant_in(columns: Floats) -> Floats | None:
    """Return the coefficients of the constant 1, if the columns span it."""
    lengths = column_lengths(columns)
    coef = np.linalg.lstsq(columns / lengths, np.ones(len(columns)), rcond=None)[0] / lengths
    return coef if np.abs(columns @ coef - 1).max() < _SPANNED else None
