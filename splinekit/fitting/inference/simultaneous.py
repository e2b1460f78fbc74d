"""The multiplier of a band that covers many rows at once."""

from collections.abc import Callable

import numpy as np

from splinekit._core.limits import check_bytes
from splinekit._core.threads import for_blocks
from splinekit._core.types import Floats, Indices
from splinekit.fitting.solvers.covariance import Combination, Covariance

_DRAWS, _FEWEST_DRAWS, _BATCH = 20_000, 2000, 250
#: Rows times draws, beyond which fewer are drawn.
_BUDGET = 100_000_000


def simultaneous_multiplier(
    covariance: Covariance,
    gradients: Callable[[Indices], Combination],
    std: Floats,
    level: float,
    df: float,
) -> float:
    """Return the `level` quantile of the largest |error| / std over the rows, by seeded draws.

    `gradients` gives some rows as functions of the coefficients. `df` is that of the estimated
    scale, or inf.
    """
    usable = np.flatnonzero((std > 0) & (std < np.inf))
    if len(usable) < 2:
        return 0.0
    std = std[usable]
    size, local = len(covariance.root), covariance.local
    check_bytes(24 * _BATCH * size, "A simultaneous band", "Use fewer knots or levels.")
    n_draws = min(max(_BUDGET // max(len(std), size), _FEWEST_DRAWS), _DRAWS)
    # Normals enter through the symmetric root, which has no arbitrary signs or rotations.
    lengths = np.maximum(np.linalg.norm(covariance.root, axis=1), 1e-300)
    left, _, right = np.linalg.svd(covariance.root / lengths[:, None], full_matrices=False)
    rng, largest = np.random.default_rng(0), []
    runs = [slice(start, start + 512) for start in range(0, len(std), 512)]
    kept = [gradients(usable[run]) for run in runs] if len(runs) <= 16 else None
    for _ in range(n_draws // _BATCH):
        errors = np.zeros((size, _BATCH))
        if left.size:
            errors = covariance.root @ (right.T @ (left.T @ rng.standard_normal(errors.shape)))
        if local is not None:
            errors += local.dot(rng.standard_normal((local.shape[1], _BATCH)))
        peaks = np.empty((len(runs), _BATCH))

        def find_peaks(which: slice, errors: Floats = errors, peaks: Floats = peaks) -> None:
            run = runs[which.start]
            rows = kept[which.start] if kept else gradients(usable[run])
            values = np.zeros((len(std[run]), _BATCH))
            for place, piece in rows:
                piece.scaled(1 / std[run]).add_dot(errors[place], values)
            peaks[which.start] = np.maximum(values.max(axis=0), -values.min(axis=0))

        for_blocks(find_peaks, len(runs), 1)
        largest.append(peaks.max(axis=0))
    ratios = np.concatenate(largest) * np.sqrt(covariance.scale)
    if df < np.inf:
        ratios /= np.sqrt(rng.chisquare(df, len(ratios)) / df)
    return float(np.quantile(ratios, level))
