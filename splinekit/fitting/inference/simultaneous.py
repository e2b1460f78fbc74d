"""The multiplier of a band that covers many rows at once."""

import numpy as np

from splinekit._core.limits import check_bytes
from splinekit._core.threads import for_blocks
from splinekit._core.types import Floats
from splinekit.fitting.predictor import Predictor

_DRAWS, _FEWEST_DRAWS, _BATCH = 20_000, 2000, 250
#: Rows times draws, beyond which fewer are drawn.
_BUDGET = 100_000_000


def simultaneous_multiplier(
    predictor: Predictor, table: Floats, std: Floats, level: float, df: float
) -> float:
    """Return the `level` quantile of the largest |error| / std over the rows, by seeded draws.

    `df` is that of the estimated scale, or inf.
    """
    usable = std > 0
    if not usable.any():
        return 0.0
    table, std, covariance = table[usable], std[usable], predictor.covariance
    size, local = len(covariance.root), covariance.local
    check_bytes(24 * _BATCH * size, "A simultaneous band", "Use fewer knots or levels.")
    n_draws = min(max(_BUDGET // max(len(table), size), _FEWEST_DRAWS), _DRAWS)
    # Normals enter through the symmetric root, which has no arbitrary signs or rotations.
    lengths = np.maximum(np.linalg.norm(covariance.root, axis=1), 1e-300)
    left, _, right = np.linalg.svd(covariance.root / lengths[:, None], full_matrices=False)
    rng, largest = np.random.default_rng(0), []
    runs = [slice(start, start + 512) for start in range(0, len(table), 512)]
    kept = [predictor.combination(table[run]) for run in runs] if len(runs) <= 16 else None
    for _ in range(n_draws // _BATCH):
        errors = np.zeros((size, _BATCH))
        if left.size:
            errors = covariance.root @ (right.T @ (left.T @ rng.standard_normal(errors.shape)))
        if local is not None:
            errors += local.dot(rng.standard_normal((local.shape[1], _BATCH)))
        peaks = np.empty((len(runs), _BATCH))

        def find_peaks(which: slice, errors: Floats = errors, peaks: Floats = peaks) -> None:
            run = runs[which.start]
            rows = kept[which.start] if kept else predictor.combination(table[run])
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
