"""What every smoother remembers of its training data."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from splinekit._core.columns import Columns, labels_of
from splinekit._core.estimator import Fitted
from splinekit._core.inputs import bounding_box, spread_sample
from splinekit._core.options import check_int
from splinekit._core.records import Record
from splinekit._core.state import check_array
from splinekit._core.types import Data, Floats, State
from splinekit.data.observations import Rows, Source

S = TypeVar("S", bound="SmootherFit")

#: The most rows that a fit keeps for its plots.
_MOST_SHOWN = 5000


@dataclass(frozen=True, eq=False)
class Training(Record, saved="Training"):
    """The counts and ranges of the rows that took part, and a copy of some of them for plots."""

    response: Columns
    box: Floats
    n: int
    n_dropped: int
    #: Rows of the table, which holds the predictors and any covariates.
    X: Floats
    y: Floats
    offset: Floats | None

    @classmethod
    def of(cls, source: Source, y: Data) -> "Training":
        """Describe checked data, whose response was passed as `y`."""
        profile, shown = source.profile, source.sample()
        if len(shown.y) > _MOST_SHOWN:
            shown = shown.take(spread_sample(len(shown.y), _MOST_SHOWN))
        return cls(
            Columns(1, labels_of(y)),
            profile.boxes["X"].copy(),
            profile.n,
            profile.n_missing,
            shown.X.copy(),
            shown.y.copy(),
            None if shown.offset is None else shown.offset.copy(),
        )

    @property
    def shown(self) -> Rows:
        """The rows that are kept for plots."""
        return Rows(self.X, self.y, None, self.offset)

    def _check(self) -> None:
        check_int(self.n, "n", 2)
        check_int(self.n_dropped, "n_dropped")
        p = check_array(self.box, "box", (2, None)).shape[1]
        n_shown = len(check_array(self.X, "X", (None, p)))
        check_array(self.y, "y", (n_shown,))
        if self.offset is not None:
            check_array(self.offset, "offset", (n_shown,))


@dataclass(frozen=True, eq=False)
class SmootherFit(Fitted):
    """The part of a fit that all smoothers share."""

    training: Training
    criterion: str
    #: A row (smoothing parameter, criterion, edf) for each value that was tried.
    selection: Floats
    #: One value for each input row. None for a fit on Dask, where they are lazy.
    fitted: Floats | None
    residuals: Floats | None

    def _check(self) -> None:
        check_array(self.selection, "selection", (None, None), finite=False)
        if self.fitted is not None:
            n = len(check_array(self.fitted, "fitted", (None,), finite=False))
            check_array(self.residuals, "residuals", (n,), finite=False)

    def extent(self, column: int) -> tuple[float, float]:
        """Return the range of a predictor."""
        return self.training.box[0, column], self.training.box[1, column]

    def without_rows(self: S) -> S:
        """Return the fit without its fitted values, and without the rows that plots show."""
        X, y, _, offset = self.training.shown.take(np.arange(0))
        training = replace(self.training, X=X, y=y, offset=offset)
        return replace(self, training=training, fitted=None, residuals=None)


def shared_format_1(learned: State) -> dict[str, Any]:
    """Return the fields of a `SmootherFit` from the dict that format 1 held."""
    shown, box = learned["shown"], check_array(learned["box"], "box", (2, None))
    table = check_array(shown["X"], "X", (None, box.shape[1]))
    if shown["covariates"] is not None:
        covariates = check_array(shown["covariates"], "covariates", (len(table), None))
        table, box = np.hstack([table, covariates]), np.hstack([box, bounding_box(covariates)])
    training = Training.checked(
        response=Columns.from_format_1(learned["response"]),
        box=box,
        n=learned["n"],
        n_dropped=learned["n_dropped"],
        X=table,
        y=shown["y"],
        offset=shown["offset"],
    )
    return {
        "columns": Columns.from_format_1(learned["columns"], learned["dates"]),
        "training": training,
        **{name: learned[name] for name in ("criterion", "selection", "fitted", "residuals")},
    }
