"""What a fitted Loess holds."""

from dataclasses import dataclass

from splinekit._core.options import check_choice
from splinekit._core.state import check_array
from splinekit._core.types import Floats
from splinekit.smoothers.loess.model import LoessModel
from splinekit.smoothers.training import SmootherFit

EXTRAPOLATIONS = ("direct", "nan", "raise")


@dataclass(frozen=True, eq=False)
class LoessFit(SmootherFit, saved="LoessFit"):
    """A loess surface, with the robustness weight of each input row if there were iterations."""

    model: LoessModel
    extrapolate: str
    robustness: Floats | None

    def _check(self) -> None:
        super()._check()
        check_choice(self.extrapolate, "extrapolate", EXTRAPOLATIONS)
        check_array(self.selection, "selection", (None, 3), finite=False)
        check_array(self.training.box, "box", (2, self.model.X.shape[1]))
        fitted = check_array(self.fitted, "fitted", (None,), finite=False)
        if self.model.X.shape[1] != self.columns.size:
            raise ValueError("The fit's points and its columns differ in number.")
        if self.robustness is not None:
            check_array(self.robustness, "robustness", fitted.shape, finite=False)

    def without_rows(self) -> "LoessFit":
        """Return the whole fit, since local regression predicts from its rows."""
        return self
