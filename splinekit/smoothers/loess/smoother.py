"""The Loess estimator."""

import math
from typing import Literal, overload

import numpy as np

from splinekit._core import lazy
from splinekit._core.columns import Columns
from splinekit._core.inputs import ones, trimmed_scale
from splinekit._core.notices import InputWarning, warn
from splinekit._core.options import check_choice, check_flag
from splinekit._core.progress import progress_bar
from splinekit._core.rows import check_order
from splinekit._core.types import Data, Floats, State
from splinekit.bases.kdtree import KDTree
from splinekit.data.observations import Observations, read_rows
from splinekit.smoothers.base import Smoother, candidates, critical_value, new_weights, target_df
from splinekit.smoothers.loess.fitted import EXTRAPOLATIONS, LoessFit
from splinekit.smoothers.loess.model import LoessModel
from splinekit.smoothers.loess.options import Options
from splinekit.smoothers.loess.points import Points
from splinekit.smoothers.loess.span_search import choose_span
from splinekit.smoothers.training import shared_format_1


class Loess(Smoother[LoessFit], saved=True):
    """Local regression, fitted at the vertices of a k-d tree and blended between them.

    Parameters
    ----------
    span : float or sequence, optional
        The share of the rows in each neighbourhood, or candidates for it. Above 1, the radius
        grows past the farthest point. By default `criterion` chooses it.
    degree : {0, 1, 2}, default 1
        The degree of the local polynomials.
    criterion : {"aicc", "gcv"}, default "aicc"
        How the span is chosen.
    df : float, optional
        The `edf_` to come closest to, in place of `span`.
    blend : {"linear", "cubic"}, default "linear"
        How fits at the vertices are joined. "cubic" needs one or two predictors.
    direct : bool, default False
        Whether to fit at every point instead.
    bucket : int, optional
        The tree's bucket. A fifth of n * span by default.
    split : {"edge", "spread"}, default "edge"
        As in `KDTree`.
    scale : bool, default True
        Whether to measure several predictors in units of their 10% trimmed standard deviations.
    drop_square : sequence, default ()
        The columns, by number or name, whose square is left out of a fit of degree 2.
    robust_iterations : int, default 0
        How often to refit with less weight on large residuals. 3 is usual, if there are outliers.
    extrapolate : {"direct", "nan", "raise"}, default "direct"
        What happens outside the data's bounding box.
    missing : {"drop", "raise"}, default "drop"
        What to do with rows that have a missing value.
    progress : bool, default False
        Whether to show a progress bar.

    Attributes
    ----------
    fitted_values_, residuals_ : ndarray of shape (n,)
        The fit at each row, and y less that. Dropped rows hold NaN.
    span_ : float
        The span that was given or chosen. Passing it back gives the same fit.
    n_neighbors_ : int
        The number of rows in each local fit.
    edf_, enp_ : float
        Two measures of complexity. With L the matrix that turns y into the fitted values, the
        effective degrees of freedom are tr L, and the equivalent number of parameters is tr L'L.
    rss_, scale_ : float
        The weighted residual sum of squares, and the variance of the noise.
    gcv_, aicc_ : float
        The two criteria at this fit. Smaller is better.
    delta1_, delta2_, lookup_df_ : float
        tr M and tr M^2, for M = (I - L)'(I - L), and the degrees of freedom that intervals use.
    robustness_weights_ : ndarray of shape (n,)
        From 1 for a row that counts in full, to 0 for an outlier.
    selection_ : structured array
        The ``span``, ``criterion`` and ``edf`` of every value tried in a search.
    tree_, bucket_, vertices_, vertex_values_
        The `KDTree`, its bucket, its cells' corners in the data's units, and the local fits
        there. None for a direct fit.
    x_scale_ : ndarray of shape (p,)
        What each predictor is divided by.
    n_obs_, n_dropped_ : int
        The numbers of rows used, and dropped as missing.
    n_features_in_, feature_names_in_
        The number of predictors, and their names if X had any.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 6, 500)
    >>> model = Loess(degree=2).fit(x, np.sin(x) + rng.normal(0, 0.1, 500))
    >>> np.round(model.predict_interval([np.pi / 2]), 1).ravel()
    array([1., 1.])
    """

    span_: float
    n_neighbors_: int
    bucket_: int | None
    _tuned = "span"
    _fitted_type = LoessFit

    def __init__(
        self,
        span: Data = None,
        degree: int = 1,
        *,
        criterion: str = "aicc",
        df: float | None = None,
        blend: str = "linear",
        direct: bool = False,
        bucket: int | None = None,
        split: str = "edge",
        scale: bool = True,
        drop_square: Data = (),
        robust_iterations: int = 0,
        extrapolate: str = "direct",
        missing: str = "drop",
        progress: bool = False,
    ) -> None:
        self.span, self.degree, self.criterion, self.df = span, degree, criterion, df
        self.blend, self.direct, self.bucket, self.split = blend, direct, bucket, split
        self.scale, self.drop_square, self.robust_iterations = scale, drop_square, robust_iterations
        self.extrapolate, self.missing, self.progress = extrapolate, missing, progress

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> "Loess":
        """Fit the smoother.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, p)
            The predictors: numbers or dates.
        y : array-like of shape (n,)
            The response.
        sample_weight : array-like of shape (n,), optional
            Inverse variances. A weight of 0 deletes the row.

        Returns
        -------
        self

        Examples
        --------
        >>> Loess(0.5).fit(np.arange(20), np.arange(20) % 3).n_neighbors_
        10
        """
        data = Observations(read_rows(X, y, sample_weight), with_sums=False)
        check_order(X=X, y=y, sample_weight=sample_weight)
        rows, p = data.rows, data.rows.X.shape[1]
        columns = Columns.of(X, p)
        training = self._describe(data, y, columns.in_words("X"))
        data.profile.check_predictors(p)
        criterion = check_choice(self.criterion, "criterion", ("aicc", "gcv"))
        extrapolate = check_choice(self.extrapolate, "extrapolate", EXTRAPOLATIONS)
        options = self._options(columns)
        scale = trimmed_scale(rows.X) if check_flag(self.scale, "scale") and p > 1 else ones(p)
        spans = candidates(self.span, "span")
        df = target_df(self.df, "span", spans)
        with progress_bar("Loess", self.progress):
            if spans is not None and len(spans) == 1:
                span, selection = spans.item(), np.empty((0, 3))
            else:
                listed = None if spans is None else spans.tolist()
                span, selection = choose_span(rows, scale, options, criterion, listed, df)
            model = LoessModel.fit(rows, scale, span, options)
            surface = model.surface
            fitted = _aligned(data, surface.points, surface.fitted)
            model.check_blend()
        if data.used is not None:  # Rows of weight 0 get predictions.
            idle = ~data.used if data.complete is None else ~data.used & data.complete
            fitted[idle] = model.evaluate(data.given.X[idle], 0, False, extrapolate == "direct")[0]
        robustness = surface.robustness
        if robustness is not None:
            robustness = _aligned(data, surface.points, robustness)
        shared = (columns, training, criterion, selection, fitted, data.given.y - fitted)
        return self._adopt(LoessFit(*shared, model, extrapolate, robustness))

    def _options(self, columns: Columns) -> Options:
        options = Options.read(vars(self), columns.size, columns.names)
        if options.blend == "cubic" and columns.size > 2 and not options.direct:
            warn(
                f"blend='cubic' needs one or two predictors, so these {columns.size} are blended "
                "multilinearly. Pass blend='linear' to avoid this warning, or direct=True.",
                InputWarning,
            )
        return options

    def _from_format_1(self, learned: State) -> LoessFit:
        own = {name: learned[name] for name in ("model", "extrapolate", "robustness")}
        return LoessFit.checked(**shared_format_1(learned), **own)

    def _publish(self, learned: LoessFit) -> None:
        super()._publish(learned)
        surface = learned.model.surface
        self.span_, self.n_neighbors_, self.bucket_ = surface.span, surface.count, surface.bucket

    @property
    def _model(self) -> LoessModel:
        return self._check_fitted().model

    @property
    def tree_(self) -> KDTree | None:
        """The tree at whose vertices the local fits are made. None for a direct fit."""
        mesh = self._model.surface.mesh
        return None if mesh is None else mesh.tree

    @property
    def vertices_(self) -> Floats | None:
        """The corners of the tree's cells, in the data's units. None for a direct fit."""
        mesh = self._model.surface.mesh
        return None if mesh is None else mesh.vertices

    @property
    def vertex_values_(self) -> Floats | None:
        """The local fits at `vertices_`."""
        surface = self._model.surface
        return None if surface.mesh is None else surface.local.estimates[:, 0].copy()

    @property
    def x_scale_(self) -> Floats:
        """What each predictor is divided by."""
        return self._model.scale.copy()

    @property
    def robustness_weights_(self) -> Floats:
        """From 1 for a row that counts in full, to 0 for an outlier."""
        robustness = self._check_fitted().robustness
        return np.broadcast_to(1.0, self.fitted_values_.shape) if robustness is None else robustness

    @property
    def edf_(self) -> float:
        """The trace of the smoother matrix L."""
        return self._model.surface.totals.edf

    @property
    def rss_(self) -> float:
        """The weighted residual sum of squares."""
        return self._model.surface.totals.rss

    @property
    def enp_(self) -> float:
        """The equivalent number of parameters, tr L'L."""
        return self._model.inference.enp

    @property
    def delta1_(self) -> float:
        """The trace of M = (I - L)'(I - L)."""
        return self._model.inference.delta1

    @property
    def delta2_(self) -> float:
        """The trace of M^2."""
        return self._model.inference.delta2

    @property
    def lookup_df_(self) -> float:
        """The degrees of freedom for intervals, delta1^2 / delta2. NaN if the fit interpolates."""
        first, second = self.delta1_, self.delta2_
        return first * first / second if first and second else math.nan

    @property
    def scale_(self) -> float:
        """The residual variance: RSS / delta1, or a robust fit's own. NaN if it interpolates."""
        return self._model.inference.scale

    @property
    def gcv_(self) -> float:
        """RSS / (n - edf)^2."""
        return self._model.surface.criterion("gcv")

    @property
    def aicc_(self) -> float:
        """ln(RSS / n) + 1 + 2 (edf + 1) / (n - edf - 2)."""
        return self._model.surface.criterion("aicc")

    @overload
    def predict(
        self, X: Data, *, return_std: Literal[False] = False, derivative: int = 0
    ) -> Floats: ...
    @overload
    def predict(
        self, X: Data, *, return_std: Literal[True], derivative: int = 0
    ) -> tuple[Floats, Floats]: ...
    @overload
    def predict(
        self, X: Data, *, return_std: bool, derivative: int = 0
    ) -> Floats | tuple[Floats, Floats]: ...
    def predict(
        self, X: Data, *, return_std: bool = False, derivative: int = 0
    ) -> Floats | tuple[Floats, Floats]:
        """Return the fitted surface, or a derivative of it.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, p)
            Where to predict. A missing value gives NaN, and a Dask array a lazy result.
        return_std : bool, default False
            Whether to return exact standard errors too.
        derivative : int, default 0
            The order of the derivative, for one predictor: that of the blended curve, or where
            the fit is direct, that of the local polynomial. One that the fit cannot
            estimate is refused, or is NaN with a warning.

        Returns
        -------
        ndarray of shape (n,), or a pair of them

        Examples
        --------
        >>> x = np.arange(20.0)
        >>> Loess(0.5, 2, blend="cubic").fit(x, x**2).predict([2.5], derivative=1)
        array([5.])
        """
        derivative, with_std = (
            self._check_derivative(derivative),
            check_flag(return_std, "return_std"),
        )
        self._model.check_derivative(derivative)
        if lazy.is_lazy(X):
            return lazy.apply(self, "predict", {"X": X}, return_std=with_std, derivative=derivative)
        points, model, rule = self._read_new(X), self._model, self._check_fitted().extrapolate
        if rule == "raise" and (outside := model.outside(points)).any():
            raise ValueError(
                f"Row {outside.argmax()} of X, {points[outside.argmax()].tolist()}, is outside the "
                "data's bounding box, and extrapolate is 'raise'. Fit with extrapolate='direct'."
            )
        if with_std and math.isnan(self.scale_):
            raise ValueError(
                f"With span={self.span_:g} the fit interpolates, which leaves no residuals for "
                "standard errors. Use a larger span."
            )
        values, norms = model.evaluate(points, derivative, with_std, rule == "direct")
        if not derivative:
            model.check_predictions(points, values)
        return (values, np.sqrt(self.scale_ * norms)) if with_std else values

    def predict_interval(
        self, X: Data, level: float = 0.95, kind: str = "confidence", *, sample_weight: Data = None
    ) -> tuple[Floats, Floats]:
        """Return pointwise intervals for the surface or a new observation, by t on `lookup_df_`.

        Parameters
        ----------
        X : array-like
            As in `predict`.
        level : float, default 0.95
            The coverage.
        kind : {"confidence", "prediction"}, default "confidence"
            Whether to cover the mean or a new observation.
        sample_weight : array-like, optional
            The weights of the new observations, for a prediction interval. 1 by default.

        Returns
        -------
        lower, upper : ndarray of shape (n,)

        Examples
        --------
        >>> x = np.arange(40.0)
        >>> lower, upper = Loess(0.5).fit(x, x + (-1) ** x).predict_interval([20])
        >>> bool(lower[0] < 20 < upper[0])
        True
        """
        self._model.inference.check_delta2()
        if lazy.is_lazy(X, sample_weight):
            rows = {"X": X, "sample_weight": sample_weight}
            return lazy.apply(self, "predict_interval", rows, level=level, kind=kind)
        check_order(X=X, sample_weight=sample_weight)
        points = self._read_new(X)
        weight = new_weights(sample_weight, kind, len(points))
        center, std = self.predict(X, return_std=True)
        if kind == "prediction":
            std = np.sqrt(std**2 + self.scale_ / weight)
        half_width = critical_value(level, self.lookup_df_) * std
        return center - half_width, center + half_width

    def _summary_entries(self) -> dict[str, object]:
        surface = self._model.surface
        method = "direct"
        if surface.mesh is not None:
            kind = "cubic" if surface.mesh.cubic else "linear"
            method = f"{kind} blend of {len(surface.mesh.vertices)} vertices, bucket {self.bucket_}"
        how = f"best of {len(self.selection_)}" if len(self.selection_) else "fixed"
        entries: dict[str, object] = {
            "fit": method,
            "degree": surface.options.degree,
            "robust iterations": surface.options.robust_iterations,
            f"span ({how})": self.span_,
            "neighbours": self.n_neighbors_,
            "residual sum of squares": self.rss_,
            "edf": self.edf_,
            "GCV": self.gcv_,
            "AICC": self.aicc_,
            "enp": self.enp_,
            "delta1": self.delta1_,
            "scale": self.scale_,
        }
        if not self._model.inference.has_delta2:
            return entries | {"delta2": "past the size limit"}
        return entries | {"delta2": self.delta2_, "lookup df": self.lookup_df_}


def _aligned(data: Observations, points: Points, values: Floats) -> Floats:
    """Spread one value per point over the input's rows, with NaN for those that took no part."""
    values = points.in_input_order(values)
    if data.used is None:
        return values
    spread = np.full(len(data.used), np.nan)
    spread[data.used] = values
    return spread
