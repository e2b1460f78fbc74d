"""How much of a result rounding alone can explain."""

from typing import Any

import numpy as np

#: Rounding leaves a residual of about this share of the values.
ROUNDING = 16 * np.finfo(float).eps


def rounding_squares(squares: Any) -> Any:
    """Return the sum of squared residuals that rounding leaves, given that of the values."""
    return np.maximum(ROUNDING**2 * squares, 1e-290)
