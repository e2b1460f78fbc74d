"""How a fit's smoothing parameters are set."""

from typing import NamedTuple, Protocol

from splinekit._core.types import Floats, Mask
from splinekit.fitting.smoothness.criteria import Criterion
from splinekit.fitting.solvers.protocol import Solution


class Choice(NamedTuple):
    """Smoothing parameters, and the fit at them."""

    lams: Floats
    solution: Solution
    #: A row (each lam, the criterion, edf) for every setting that was tried.
    tried: Floats


class Tuning(Protocol):
    """A rule that sets the smoothing parameters of a weighted linear problem."""

    def choose(self, criterion: Criterion, last: Floats | None, width: float) -> Choice:
        """Set them. A search keeps each ln(lam) within `width` of the `last` choice, if any."""

    def searched(self) -> Mask:
        """Tell for each lam whether the criterion chooses it from a range."""
