"""What the user has asked of the smoothing parameters, before the terms are placed."""

import dataclasses
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np

from splinekit._core.labels import by_label
from splinekit._core.notices import FitWarning, warn
from splinekit._core.options import brief, check_real
from splinekit._core.types import Data, Floats
from splinekit.fitting.smoothness.one_lam import OneLam


@dataclass(frozen=True)
class Request:
    """By default the criterion chooses every lam."""

    #: An additive model's `lam`.
    by_penalty: Data = None
    #: The options of a smoother that has one lam, and its shape on the link scale.
    single: OneLam = dataclasses.field(default_factory=OneLam)
    shape: str | None = None

    def lams(self, labels: Sequence[str]) -> Floats:
        """Return one lam for each of these penalties, with NaN where the criterion is to choose."""
        if isinstance(self.by_penalty, Set):
            raise TypeError("lam is a set, which has no order. Pass a list, or a dict by penalty.")
        lam = by_label(self.by_penalty, labels, "lam")
        is_listed = np.iterable(lam) and not isinstance(lam, str)
        listed = list(lam) if is_listed else [np.asarray(lam)[()]] * len(labels)
        if len(listed) != len(labels):
            raise ValueError(
                f"lam has {len(listed)} values, but the model has {len(labels)} penalties: "
                f"{brief(list(labels))}. Pass one for each, with None where it is to be chosen."
            )
        return np.array(
            [np.nan if own is None else check_real(own, "lam", allow_zero=True) for own in listed]
        )

    def checked(self, labels: Sequence[str]) -> "Request":
        """Return the request for a model that has these penalties, or refuse it."""
        if self.by_penalty is None:
            return self
        lams = [None if np.isnan(own) else own for own in self.lams(labels).tolist()]
        is_free = all(own is None for own in lams)
        return dataclasses.replace(self, by_penalty=None if is_free else lams)

    @property
    def is_free(self) -> bool:
        """Whether the criterion chooses every lam, over its whole range."""
        return self.by_penalty is None and self.single.is_searched and not self.single.lam_range

    @property
    def is_zero(self) -> bool:
        """Whether a checked request is for no penalty at all."""
        lams = self.single.candidates if self.by_penalty is None else self.by_penalty
        return lams is not None and all(own == 0 for own in lams)

    def check_reached(self, edf: float, converged: bool) -> None:
        """Refuse a fit that has missed `df`. Under a shape the edf moves in jumps, so only warn."""
        df = self.single.df
        if df is None or abs(edf - df) <= 1e-4 or not converged:
            return
        if self.shape is None:
            raise ValueError(
                f"df={df:g} is out of reach: the nearest edf for this data, these knots and "
                f"lam_range is {edf:.4g}. Pass a df on the other side of that, or more knots."
            )
        warn(f"The shape allows no fit with df={df:g}; this one has edf {edf:.4g}.", FitWarning)


FREE = Request()
