"""Newton's step in the logarithms of variances, whose criteria end in plateaus."""

import numpy as np

from splinekit._core.types import Floats, Mask
from splinekit.fitting.solvers.protocol import eigh

_LONGEST_STEP = 4.0


def newton_step(slope: Floats, hessian: Floats, moving: Mask) -> Floats:
    """Return Newton's step, with the Hessian's eigenvalues made positive."""
    slope, hessian = slope[moving], hessian[moving][:, moving]
    # Scaling keeps a lam on its plateau, where all derivatives are tiny, from being neglected.
    units = 1 / np.sqrt(
        np.maximum(np.abs(hessian.diagonal()), np.abs(slope) / _LONGEST_STEP) + 1e-12
    )
    values, vectors = eigh(hessian * units * units[:, None])
    own = -units * (vectors @ ((units * slope) @ vectors / np.maximum(np.abs(values), 1e-6)))
    own *= min(1.0, _LONGEST_STEP / max(np.abs(own).max(), 1e-300))
    # Where the criterion decays like 1 / lam, every step would be 1. Stride instead.
    is_drifting = (np.abs(np.abs(own) - 1) < 0.08) & (np.abs(slope) < 0.05) & (own * slope < 0)
    step = np.zeros(len(moving))
    step[moving] = np.where(is_drifting, 6 * own, own)
    return step
