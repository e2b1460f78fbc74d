"""What all smoothers share."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtri, stdtrit

from splinekit._core.estimator import Estimator
from splinekit._core.inputs import scan, spread_sample
from splinekit._core.lazy import LazyAttribute
from splinekit._core.options import check_choice, check_flag, check_int, check_real
from splinekit._core.report import Report, listing
from splinekit._core.rows import check_order
from splinekit._core.types import Data, Floats
from splinekit.data.observations import Observations, Source, aligned, read_rows
from splinekit.smoothers import plots
from splinekit.smoothers.training import SmootherFit, Training

S = TypeVar("S", bound=SmootherFit)


class Smoother(Estimator[S]):
    """A regression estimator with intervals, a summary and plots."""

    missing: str
    progress: bool
    fitted_values_: Data = LazyAttribute()
    residuals_: Data = LazyAttribute()
    n_dropped_: int
    n_obs_: int
    #: The name of the smoothing parameter.
    _tuned: str

    def _describe(self, source: Source, y: Data, names: Sequence[str]) -> Training:
        """Check the data, and describe it. `names` has one for each column of the table."""
        check_flag(self.progress, "progress")
        source.profile.check(check_choice(self.missing, "missing", ("drop", "raise")), names)
        return Training.of(source, y)

    def _publish(self, learned: S) -> None:
        super()._publish(learned)
        self.n_obs_, self.n_dropped_ = learned.training.n, learned.training.n_dropped
        if learned.fitted is not None:
            self.fitted_values_, self.residuals_ = learned.fitted, learned.residuals

    @property
    def selection_(self) -> Any:
        """The smoothing parameter, criterion and edf of every value tried in a search."""
        table = self._check_fitted().selection
        count = table.shape[1] - 2
        tuned = (self._tuned, float) if count == 1 else (self._tuned, float, (count,))
        return table.view([tuned, ("criterion", float), ("edf", float)])[:, 0]

    def _check_derivative(self, derivative: int) -> int:
        self._check_fitted()
        derivative = check_int(derivative, "derivative")
        if derivative and self.n_features_in_ > 1:
            raise ValueError(
                f"derivative={derivative} needs one predictor, but the fit has "
                f"{self.n_features_in_}. Take differences of predictions instead."
            )
        return derivative

    def predict(self, X: Data) -> Any:
        """Return the fitted mean at `X`."""
        raise NotImplementedError

    def _scored(self, X: Data, **extras: Data) -> Floats:
        """Return the predictions that `score` judges, given the other arguments of `fit`."""
        return self.predict(X, **extras)

    def score(self, X: Data, y: Data, sample_weight: Data = None, **extras: Data) -> float:
        """Return R-squared on the rows that have no missing value.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in `fit`.
        **extras
            ``covariates`` and ``offset``, where the smoother takes them.

        Returns
        -------
        float
            1 - sum w (y - prediction)^2 / sum w (y - mean y)^2.

        Examples
        --------
        >>> from splinekit import Loess
        >>> x = np.arange(20.0)
        >>> round(Loess(0.5).fit(x, 2 * x).score(x, 2 * x), 6)
        1.0
        """
        check_order(X=X, y=y, sample_weight=sample_weight)
        predicted = self._scored(X, **extras)
        given = read_rows(predicted, y, sample_weight)
        predicted, actual, weight, _ = Observations(given, with_sums=False).rows
        if len(actual) == 0:
            raise ValueError("No rows are left to score: X or y is missing in all. Pass others.")
        error = np.average((actual - predicted[:, 0]) ** 2, weights=weight)
        spread = np.average((actual - np.average(actual, weights=weight)) ** 2, weights=weight)
        if actual.min() == actual.max():
            return float(error <= (1e-12 * actual[0]) ** 2)
        return float(1 - error / spread)

    def _summary_entries(self) -> dict[str, object]:
        raise NotImplementedError

    def summary(self) -> Report:
        """Return a plain-text report of the fit.

        Examples
        --------
        >>> from splinekit import Loess
        >>> x = np.arange(20.0)
        >>> Loess(0.5).fit(x, np.sin(x)).summary().splitlines()[0]
        'Loess of y on x'
        """
        self._check_fitted()
        response, predictors = self._labels()
        entries = {"rows used": self.n_obs_, "rows dropped as missing": self.n_dropped_}
        title = f"{type(self).__name__} of {response} on {', '.join(predictors)}"
        return Report(listing(title, entries | self._summary_entries()))

    def predict_interval(
        self, X: Data, level: float = 0.95, kind: str = "confidence"
    ) -> tuple[Floats, Floats]:
        """Return pointwise intervals at `X`."""
        raise NotImplementedError

    def _has_errors(self) -> bool:
        """Tell whether the fit has standard errors to draw."""
        return True

    def _drawn(self, points: Floats, level: float | None) -> tuple[Floats, Any]:
        """Return the mean that plots draw at these points, and its band unless `level` is None."""
        return self.predict(points), None if level is None else self.predict_interval(points, level)

    def _drawn_data(self) -> tuple[Floats, str]:
        """Return the heights of the points that plots draw, and what the legend calls them."""
        return self._check_fitted().training.y, "data"

    def plot(self, ax: Any = None, *, level: float | None = 0.95, cells: bool = False) -> Any:
        """Draw a curve with its data and confidence band, or a surface as contours.

        At most 5,000 rows are shown. The fit is drawn with numeric covariates at their means,
        factors at their first level and offsets at 0. The points are moved there too, and called
        "adjusted data", for a normal response and for counts or amounts under the log link.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        level : float or None, default 0.95
            The band's coverage, for one predictor. None leaves it out.
        cells : bool, default False
            Whether to draw the cells of `tree_`, for two predictors.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from splinekit import Loess
        >>> Loess(0.5).fit(np.arange(20), np.arange(20) % 3).plot().get_ylabel()
        'y'
        """
        learned = self._check_fitted()
        response, names = self._labels()
        box = learned.training.box[:, : len(names)]
        kinds = [learned.columns.kind(j) for j in range(len(names))]
        shown, tree = learned.training.shown, getattr(self, "tree_", None)
        if len(names) > 2:
            raise ValueError(
                f"A fit of {len(names)} predictors cannot be drawn. Plot predictions along one."
            )
        if check_flag(cells, "cells") and (len(names) == 1 or tree is None):
            raise ValueError(
                "cells=True needs a fit of two predictors with a k-d tree. Leave it out."
            )
        if len(names) == 2:
            grids = list(np.linspace(box[0], box[1], 100).T)
            is_near = ~plots.far_from_data(shown.X[:, :2], grids)
            mean = np.full(is_near.shape, np.nan)
            mean[is_near] = self._drawn(np.stack(np.meshgrid(*grids), axis=-1)[is_near], None)[0]
            labels = [*names, response]
            return plots.plot_surface(
                ax, shown.X[:, :2], grids, mean, tree if cells else None, labels, kinds
            )
        x = shown.X[:, 0]
        grid = np.union1d(
            np.linspace(box[0, 0], box[1, 0], 600), np.sort(x)[spread_sample(len(x), 600)]
        )
        level = level if self._has_errors() else None
        mean, band = self._drawn(grid[:, None], level)
        data = (x, *self._drawn_data())
        return plots.plot_curve(ax, data, grid, mean, band, level, [*names, response], kinds[0])

    def plot_selection(self, ax: Any = None) -> Any:
        """Draw the criterion against the values of lam or span that were tried.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from splinekit import Loess
        >>> Loess().fit(np.arange(20), np.arange(20) % 3).plot_selection().get_ylabel()
        'AICC'
        """
        criterion = self._check_fitted().criterion
        return plots.plot_selection(
            ax, self.selection_, getattr(self, f"{self._tuned}_"), criterion
        )

    def _labels(self) -> tuple[str, list[str]]:
        """Return the names of the response and of the predictors."""
        response = self._check_fitted().training.response.names or ["y"]
        if self._columns.names is None and self._columns.size == 1:
            return response[0], ["x"]
        return response[0], self._columns.names_or_default()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type, tags.target_tags.required = "regressor", True
        tags.regressor_tags = sys.modules["sklearn.utils"].RegressorTags()
        return tags


def critical_value(level: float, df: float) -> float:
    """Return the two-sided quantile of t on `df`, or of the normal if `df` is infinite."""
    if not check_real(level, "level") < 1:
        raise ValueError(f"level must be between 0 and 1; got {level}. For 95%, pass 0.95.")
    tail = (1 - float(level)) / 2
    return -float(ndtri(tail) if df == np.inf else stdtrit(df, tail))


def new_weights(sample_weight: Data, kind: str, n: int) -> Floats | float:
    """Read the weights of the new observations that a prediction interval is for."""
    check_choice(kind, "kind", ("confidence", "prediction"))
    weight = aligned(sample_weight, "sample_weight", n)
    if weight is None:
        return 1.0
    if kind == "confidence":
        raise ValueError("sample_weight applies to kind='prediction' only. Leave it out.")
    if scan(weight, "sample_weight").low <= 0:
        raise ValueError(
            f"sample_weight has the value {np.nanmin(weight):g}, but a new observation needs a "
            "finite variance. Pass positive weights."
        )
    return weight


def candidates(value: Data, name: str, *, allow_zero: bool = False) -> Floats | None:
    """Read a smoothing parameter: None, one number, or a sequence to choose from."""
    if value is None:
        return None
    if isinstance(value, Mapping):
        raise TypeError(f"{name} is a dict. Pass a number, a list of candidates, or None.")
    if isinstance(value, float):
        return np.array([check_real(value, name, allow_zero=allow_zero)])
    listed = (
        list(value)
        if np.iterable(value) and not isinstance(value, str)
        else [np.asarray(value)[()]]
    )
    if not listed:
        raise ValueError(f"{name} is an empty sequence. Pass at least one candidate, or None.")
    return np.array(sorted({check_real(item, name, allow_zero=allow_zero) for item in listed}))


def target_df(df: float | None, name: str, given: Floats | None) -> float | None:
    """Read `df`, which stands in for the smoothing parameter `name`."""
    if df is not None and given is not None:
        raise ValueError(f"df and {name} both set the smoothness. Pass only one of them.")
    return None if df is None else check_real(df, "df")
