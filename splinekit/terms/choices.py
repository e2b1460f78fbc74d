"""What a term leaves open, and the rivals that it offers for each such choice.

Rivals stand on ladders, whose rungs double the knots. Each ladder is one way to place them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from splinekit._core.inputs import spread_sample
from splinekit._core.types import Floats

#: Up to this many rows a rival is cheap, and needs less evidence to be tried.
FEW_ROWS = 5000
#: Where x is this uneven, a curve that fits the data may be wild in the gaps.
VERY_UNEVEN = 0.6
#: The `axis` of a choice that concerns all of a basis's axes at once.
ALL_AXES = -1
#: The unevenness of a sample of this size is within `_SAMPLING_ERROR` of that of all rows.
_SAMPLE, _SAMPLING_ERROR = 4000, 0.05


class Room(NamedTuple):
    """The most knots that a spline may start from, and the most that it may grow to."""

    start: int = 40
    most: int = 200_000


class Ladder:
    """Ever finer versions of a term. Level 0 has the simple number of knots."""

    #: The gain over the simple choice that level 0 needs, in units of a clear gain.
    burden = 1.0

    @property
    def is_promising(self) -> bool:
        """Whether level 0 is worth a fit even if the residuals show nothing."""
        return True

    @property
    def tames(self) -> bool:
        """Whether the data has gaps in which these rungs swing less than others."""
        return False

    def count(self, level: int) -> int:
        """Return about how many knots a level has; 0 if there is no such level."""
        raise NotImplementedError

    def apply(self, term: Any, level: int) -> Any:
        """Return the term on a level. Its other choices stay as they are."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Choice:
    """One thing that a term leaves open. The simple choice is the foot of the first ladder."""

    ladders: Sequence[Ladder]
    #: Along which of the basis's `axes` to look at the residuals. None for a choice of penalties.
    axis: int | None = 0


def is_uneven(x: Floats, bounds: tuple[float, float], limit: float) -> bool:
    """Tell whether the x within the bounds depart from the uniform by more than `limit`.

    Few rows must also pass the Kolmogorov-Smirnov test at 5%.
    """

    def departure(values: Floats) -> float:
        shares = (np.sort(values) - bounds[0]) / (bounds[1] - bounds[0])
        shares = shares[shares.searchsorted(0) : shares.searchsorted(1, "right")]
        return float(np.abs(shares - np.linspace(0, 1, len(shares))).max(initial=0.0))

    found = departure(x[spread_sample(len(x), _SAMPLE)])
    if len(x) > _SAMPLE and abs(found - limit) < _SAMPLING_ERROR:
        found = departure(x)  # Row order must not decide a close case.
    return found > max(limit, 1.36 / len(x) ** 0.5)
