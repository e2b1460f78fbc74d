"""A combination of a basis's columns, as SciPy's piecewise polynomial."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from splinekit._core.inputs import as_finite
from splinekit._core.types import Data, Floats
from splinekit.bases.basis import Basis, Options
from splinekit.bases.by_column import rows_by_label
from splinekit.bases.matrices import basis_rows
from splinekit.bases.tails import moved

if TYPE_CHECKING:
    from scipy.interpolate import PPoly


def as_coefficients(coef: Data, names: Sequence[str]) -> Floats:
    """Read one coefficient for each named column, or several sets of them side by side."""
    values, n_columns = as_finite(rows_by_label(coef, names), "coef"), len(names)
    if values.ndim > 2 or values.shape[:1] != (n_columns,):
        raise ValueError(
            f"coef has shape {values.shape}, but transform gives {n_columns} columns. Pass one "
            "coefficient for each, without the model's own intercept or other terms."
        )
    return values


def piecewise(series: Floats, breaks: Floats, extrapolate: bool | str) -> "PPoly":
    """Build SciPy's form from Taylor coefficients at the left breaks, lowest power first."""
    from scipy.interpolate import PPoly  # Slow to import, and seldom needed.

    return PPoly(series[::-1], breaks, extrapolate)


def from_derivatives(
    derivative: Callable[[Floats, int], Floats], sites: Floats, degree: int, outer_degree: int
) -> "PPoly":
    """Return the pieces of a curve that has knots at `sites`, given its `derivative(x, order)`.

    Beyond the sites its degree is `outer_degree`.
    """
    sites = np.unique(sites)
    reach = np.ptp(sites) or max(abs(sites[0]), 1.0)
    breaks = np.r_[sites[0] - reach, sites, sites[-1] + reach]
    middles = breaks[:-1] + np.diff(breaks) / 2
    series = np.array(
        [derivative(middles[:, None], k) / math.factorial(k) for k in range(degree + 1)]
    )
    series[outer_degree + 1 :, [0, -1]] = 0.0
    steps = (breaks[:-1] - middles).reshape(-1, *[1] * (series.ndim - 2))
    return piecewise(moved(series, steps), breaks, True)


def to_ppoly(basis: Basis, options: Options, coef: Floats) -> "PPoly":
    """Return the columns times `coef`. Where no polynomial continues them, the result is NaN."""
    (lower, upper), derivative = basis.knots.bounds, min(options.derivative, basis.degree + 1)
    starts = np.unique(np.r_[lower, basis.knots.interior])
    orders = range(derivative, max(basis.degree, derivative) + 1)
    series = np.array(
        [
            basis_rows(basis, starts, order) @ coef / float(math.factorial(power))
            for power, order in enumerate(orders)
        ]
    )
    breaks = np.append(starts, upper)
    if basis.periodic:
        return piecewise(series, breaks, "periodic" if derivative >= 0 else False)
    n_terms = basis.taylor_terms(options.extrapolate)
    if n_terms is None:
        return piecewise(series, breaks, options.extrapolate not in ("nan", "raise"))

    # One more piece on each side holds the continuation, which SciPy then extends.
    reach = upper - lower
    taylor = basis.taylor(derivative, n_terms) @ coef
    sides = np.zeros((len(series), *taylor.shape[1:]))
    sides[: len(taylor)] = taylor
    if derivative >= n_terms:  # The curve jumps to 0, but only after the bound itself.
        breaks[-1] = np.nextafter(upper, np.inf)
    below = moved(sides[:, :1], (lower - reach) - lower)
    series = np.concatenate([below, series, sides[:, 1:]], axis=1)
    return piecewise(series, np.r_[lower - reach, breaks, breaks[-1] + reach], True)
