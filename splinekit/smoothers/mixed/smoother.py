"""The estimator that PenalizedSpline and RadialSmoother share."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from splinekit._core import lazy
from splinekit._core.columns import Columns, labels_of
from splinekit._core.convert import to_floats
from splinekit._core.inputs import scan
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.notices import ConvergenceWarning, warn
from splinekit._core.options import brief, check_choice, check_flag, check_int
from splinekit._core.progress import progress_bar
from splinekit._core.state import stored, stored_array
from splinekit._core.types import Data, Floats, State
from splinekit.bases.radial_knots import RadialKnots
from splinekit.smoothers.base import Smoother, candidates, critical_value, new_weights, target_df
from splinekit.smoothers.lazy_observations import LazyObservations
from splinekit.smoothers.mixed.design import Basis, Design
from splinekit.smoothers.mixed.families import Family
from splinekit.smoothers.mixed.fitting import Fit, Settings
from splinekit.smoothers.mixed.predictor import MeanFunction, Predictor
from splinekit.smoothers.mixed.selection import CRITERIA
from splinekit.smoothers.mixed.statistics import STATISTICS, statistics
from splinekit.smoothers.observations import Observations, Rows, Source, aligned, read_rows
from splinekit.smoothers.training import SmootherFit, shared_format_1

M = TypeVar("M", bound="MixedSmoother")


@dataclass(frozen=True, eq=False)
class MixedFit(SmootherFit, saved="MixedFit"):
    """A fitted mixed model."""

    model: dict[str, Any]


class MixedSmoother(Smoother[MixedFit]):
    """eta = X beta + Z gamma with gamma ~ N(0, s2 I). Subclasses supply X and Z."""

    lam_: float
    edf_: float
    rss_: float
    scale_: float
    spline_variance_: float
    deviance_: float
    neg2_log_likelihood_: float
    converged_: bool
    n_iter_: int
    coef_: Floats
    covariate_coef_: Floats
    covariate_std_: Floats
    _predictor: Predictor
    _covariates: Columns
    _tuned = "lam"
    _fitted_type = MixedFit

    def _set_model(
        self,
        lam: Data,
        df: float | None,
        criterion: str,
        lam_range: Data,
        family: str,
        link: str | None,
        overdispersion: bool,
        max_iter: int,
        missing: str,
        progress: bool,
    ) -> None:
        self.lam, self.df, self.criterion, self.lam_range = lam, df, criterion, lam_range
        self.family, self.link, self.overdispersion = family, link, overdispersion
        self.max_iter, self.missing, self.progress = max_iter, missing, progress

    def _fit_design(self, source: Source, settings: Settings) -> tuple[Design, Fit, State]:
        """Place the knots and fit. The state says how to rebuild the basis."""
        raise NotImplementedError

    def _user_coef(self, design: Any, coef: Floats, gamma: Floats) -> Floats:
        """Return `coef_`, given the solver's coefficients and random effects."""
        raise NotImplementedError

    def _rebuild(self, learned: State, p: int) -> tuple[Basis, dict[str, Any]]:
        """Return the basis and the attributes that describe it."""
        raise NotImplementedError

    def _settings(self) -> Settings:
        family, lams = Family(self.family, self.link), candidates(self.lam, "lam", allow_zero=True)
        fixed_scale = family.distribution.known_scale
        if check_flag(self.overdispersion, "overdispersion") and not fixed_scale:
            raise ValueError(
                "overdispersion applies to the binomial and poisson families; "
                f"family={family.name!r} always estimates its scale. Leave it out."
            )
        return Settings(
            family,
            check_choice(self.criterion, "criterion", CRITERIA),
            lams,
            target_df(self.df, "lam", lams),
            _lam_range(self.lam_range, lams),
            fixed_scale and not self.overdispersion,
            check_int(self.max_iter, "max_iter", 1),
        )

    def fit(
        self: M,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        covariates: Data = None,
        offset: Data = None,
    ) -> M:
        """Fit the smoother.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, p)
            The predictors: numbers or dates, in memory or in a Dask array.
        y : array-like of shape (n,)
            The response. For the binomial family, a proportion.
        sample_weight : array-like of shape (n,), optional
            Inverse variances, or binomial trials. A weight of 0 deletes the row.
        covariates : array-like of shape (n,) or (n, c), optional
            Unpenalized columns, without a constant.
        offset : array-like of shape (n,), optional
            A known term on the link scale.

        Returns
        -------
        self

        Examples
        --------
        >>> from splinekit import PenalizedSpline
        >>> x, group = np.arange(40.0), np.arange(40) % 2
        >>> PenalizedSpline().fit(x, x + 3 * group, covariates=group).covariate_coef_
        array([3.])
        """
        settings, arguments = self._settings(), (X, y, sample_weight, covariates, offset)
        with progress_bar(type(self).__name__, check_flag(self.progress, "progress")):
            if lazy.is_lazy(*arguments):
                source: Source = LazyObservations(*arguments)
            else:
                source = Observations(read_rows(*arguments))
            training = self._describe(source, y)
            settings.family.check_response(*source.profile.boxes["y"][:, 0])
            n_covariates = np.size(source.profile.sums.get("covariates", ()))
            check_count(n_covariates, MAX_DENSE_COLUMNS, "The number of covariates", "Use fewer.")
            design, fit, described = self._fit_design(source, settings)
            _check_outcome(fit, settings)
            learned = described | self._results(design, fit, source, settings)
            learned["covariates"] = [n_covariates, labels_of(covariates)]
            mean = MeanFunction(_predictor(learned, design.basis), source.profile.n)
            rows = source.fitted(mean, design.basis.block_size(source.profile.n))
        in_memory = isinstance(source, Observations)
        shared = (Columns.of(X, training.box.shape[1]), training, settings.criterion)
        self._adopt(
            MixedFit(*shared, learned["selection"], *(rows if in_memory else (None, None)), learned)
        )
        if not in_memory:
            self._attach_lazy(fitted_values_=rows[0], residuals_=rows[1])
        return self

    def _results(self, design: Design, fit: Fit, source: Source, settings: Settings) -> State:
        coef, root, gamma = fit.solution[:3]
        size = len(coef) - len(fit.covariate_means)
        numbers = statistics(fit, source.profile, settings)
        shift = fit.level - float(coef[size:] @ fit.covariate_means)
        own = coef[:size] + shift * fit.model.effects.constant[:size]
        return numbers | {
            "family": settings.family.name,
            "link": settings.family.link_name,
            "criterion": settings.criterion,
            "known_scale": settings.known_scale,
            "converged": fit.converged,
            "n_iter": fit.n_iter,
            "selection": np.ascontiguousarray(fit.tried),
            "level": fit.level,
            "covariate_means": fit.covariate_means,
            "row_coef": np.concatenate([design.expand(coef[:size]), coef[size:]]),
            "row_root": np.vstack([design.expand(root[:size]), root[size:]])
            * np.sqrt(numbers["scale"]),
            "coef": self._user_coef(design, own, gamma),
        }

    def _from_format_1(self, learned: State) -> MixedFit:
        if "radial" in learned:
            learned = learned | {"radial": RadialKnots.checked(**learned["radial"])}
        return MixedFit.checked(**shared_format_1(learned), model=learned)

    def _publish(self, fit: MixedFit) -> None:
        super()._publish(fit)
        learned = fit.model
        basis, described = self._rebuild(learned | {"box": fit.training.box}, fit.columns.size)
        predictor = _predictor(learned, basis)
        stored(learned, "known_scale", bool)
        self.__dict__.update(
            described
            | {f"{key}_": stored(learned, key, float) for key in STATISTICS}
            | {
                "converged_": stored(learned, "converged", bool),
                "n_iter_": stored(learned, "n_iter", int),
                "coef_": stored_array(learned, "coef", (None,), finite=False),
                "covariate_coef_": predictor.coef[basis.width :].copy(),
                "covariate_std_": np.sqrt((predictor.root[basis.width :] ** 2).sum(axis=1)),
                "_covariates": Columns.from_format_1(learned["covariates"]),
                "_predictor": predictor,
            }
        )

    def _read_rows(self, X: Data, covariates: Data, offset: Data, needed: bool = True) -> Rows:
        """Read the rows to predict. They have no response, so an empty one stands in."""
        points = self._read_new(X)
        columns, shift = (
            aligned(covariates, "covariates", len(points)),
            aligned(offset, "offset", len(points)),
        )
        if columns is not None:
            self._covariates.check(
                covariates,
                scan(columns, "covariates").values.shape,
                "covariates",
                type(self).__name__,
            )
        elif self._covariates.size and needed:
            raise ValueError(
                f"covariates is missing, but the fit has {self._covariates.size}. Pass them; "
                "zeros give the smooth term alone."
            )
        shift = None if shift is None else scan(shift, "offset").values
        return Rows(points, np.empty(0), None, columns, shift)

    def predict(
        self,
        X: Data,
        *,
        return_std: bool = False,
        derivative: int = 0,
        covariates: Data = None,
        offset: Data = None,
    ) -> Any:
        """Return the fitted mean, or a derivative of it.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, p)
            Where to predict. A missing value gives NaN, and a Dask array a lazy result.
        return_std : bool, default False
            Whether to return standard errors too. They count the spline's coefficients as random.
        derivative : int, default 0
            The order of the derivative, for one predictor. Above 2, it needs the identity link.
        covariates : array-like, optional
            Required if the fit had them.
        offset : array-like, optional
            0 by default.

        Returns
        -------
        ndarray of shape (n,), or a pair of them

        Examples
        --------
        >>> from splinekit import PenalizedSpline
        >>> x = np.arange(40.0)
        >>> PenalizedSpline().fit(x, 2 * x).predict([50], derivative=1)
        array([2.])
        """
        derivative, with_std = (
            self._check_derivative(derivative),
            check_flag(return_std, "return_std"),
        )
        if lazy.is_lazy(X, covariates, offset):
            rows = {"X": X, "covariates": covariates, "offset": offset}
            return lazy.apply(self, "predict", rows, return_std=with_std, derivative=derivative)
        link = self._predictor.family.link_name
        if derivative > 2 and link != "identity":
            raise ValueError(
                f"With link={link!r}, derivative is at most 2; got {derivative}. Lower it."
            )
        new = self._read_rows(X, covariates, offset, not derivative or link != "identity")
        result = self._predictor.predict(new, derivative, with_std)
        return result if with_std else result[0]

    def predict_interval(
        self,
        X: Data,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        covariates: Data = None,
        offset: Data = None,
        sample_weight: Data = None,
    ) -> tuple[Floats, Floats]:
        """Return pointwise intervals for the mean, or for a new observation.

        They use t on n - edf where the scale is estimated, and the normal where it is 1.

        Parameters
        ----------
        X, covariates, offset : array-like
            As in `predict`.
        level : float, default 0.95
            The coverage.
        kind : {"confidence", "prediction"}, default "confidence"
            Confidence intervals are formed on the link scale. Prediction intervals need the
            gaussian family.
        sample_weight : array-like, optional
            The weights of the new observations, for a prediction interval. 1 by default.

        Returns
        -------
        lower, upper : ndarray of shape (n,)

        Examples
        --------
        >>> from splinekit import PenalizedSpline
        >>> x = np.arange(40.0)
        >>> lower, upper = PenalizedSpline().fit(x, x + (-1) ** x).predict_interval([20])
        >>> bool(lower[0] < 20 < upper[0])
        True
        """
        known_scale = self._check_fitted().model["known_scale"]
        family = self._predictor.family
        reach = critical_value(level, np.inf if known_scale else self.n_obs_ - self.edf_)
        if lazy.is_lazy(X, covariates, offset, sample_weight):
            extras = {"covariates": covariates, "offset": offset, "sample_weight": sample_weight}
            return lazy.apply(self, "predict_interval", {"X": X} | extras, level=level, kind=kind)
        new = self._read_rows(X, covariates, offset)
        weight = new_weights(sample_weight, kind, len(new.X))
        if kind == "prediction" and family.name != "gaussian":
            raise ValueError(
                f"kind='prediction' needs the gaussian family, but the fit's is {family.name!r}. "
                "Use kind='confidence', and that distribution's quantiles at the predicted mean."
            )
        center, std = self._predictor.predict(new, 0, True, kind == "confidence")
        if kind == "confidence":
            return family.interval(center, reach * std)
        half_width = reach * np.sqrt(std**2 + self.scale_ / weight)
        return center - half_width, center + half_width

    def _reference(self, n: int) -> dict[str, Floats]:
        means = np.asarray(self._check_fitted().model["covariate_means"])
        return {"covariates": np.tile(means, (n, 1))} if len(means) else {}

    def _shown_response(self, shown: Rows) -> Floats:
        if shown.covariates is None and shown.offset is None:
            return shown.y
        link, plain = self._predictor.family.link, shown._replace(covariates=None, offset=None)
        own, there = (self._predictor.predict(rows, link_scale=True)[0] for rows in (shown, plain))
        residuals = (shown.y - link.mean(own)) / link.slope(own, link.mean(own))
        return link.mean(there) + residuals * link.slope(there, link.mean(there))

    def _summary_entries(self) -> dict[str, object]:
        family, learned = self._predictor.family, self._check_fitted().model
        how = f"chosen by {learned['criterion'].upper()}" if len(self.selection_) > 1 else "fixed"
        entries: dict[str, object] = {
            "family and link": f"{family.name}, {family.link_name}",
            f"lam ({how})": self.lam_,
            "edf": self.edf_,
            "scale": self.scale_,
            "spline variance": self.spline_variance_,
            "residual sum of squares": self.rss_,
        }
        if family.is_linear:
            entries["-2 log likelihood" + " (restricted)" * (learned["criterion"] != "ml")] = (
                self.neg2_log_likelihood_
            )
        else:
            entries["deviance"] = self.deviance_
            entries["converged"] = (
                f"{'yes' if self.converged_ else 'no'}, {self.n_iter_} iterations"
            )
        for j, name in enumerate(self._covariates.names_or_default("")):
            estimate, std = self.covariate_coef_[j], self.covariate_std_[j]
            entries[f"covariate {name}"] = f"{estimate:.6g} (standard error {std:.3g})"
        return entries


def _predictor(learned: State, basis: Basis) -> Predictor:
    count = Columns.from_format_1(learned["covariates"]).size
    return Predictor(
        basis,
        Family(learned["family"], learned["link"]),
        stored(learned, "level", float),
        stored_array(learned, "row_coef", (basis.width + count,)),
        stored_array(learned, "row_root", (basis.width + count, None), finite=False),
        stored_array(learned, "covariate_means", (count,)),
    )


def _lam_range(lam_range: Data, lams: Floats | None) -> tuple[float, float] | None:
    if lam_range is None:
        return None
    pair = to_floats(lam_range, "lam_range")
    if pair.shape != (2,) or not (0 <= pair[0] <= pair[1] and pair[0] < np.inf and pair[1] > 0):
        raise ValueError(
            f"lam_range must be a pair with 0 <= lower <= upper; got {brief(lam_range)}."
        )
    if lams is not None and not pair[0] <= lams[0] <= lams[-1] <= pair[1]:
        raise ValueError(f"lam lies outside lam_range={brief(lam_range)}. Pass only one of them.")
    return float(pair[0]), float(pair[1])


def _check_outcome(fit: Fit, settings: Settings) -> None:
    edf, df = fit.solution.edf, settings.df
    if df is not None and abs(edf - df) > 1e-4 and fit.converged:
        if settings.constraints is None:
            raise ValueError(
                f"df={df:g} is out of reach: the nearest edf for this data, these knots and "
                f"lam_range is {edf:.4g}. Pass a df on the other side of that, or more knots."
            )
        warn(f"The shape allows no fit with df={df:g}; this one has edf {edf:.4g}.")
    if not fit.converged:
        warn(
            f"The fit did not converge in {fit.n_iter} iterations. The response may be perfectly "
            "separated, or a mean may lie at the edge of its range. Pass a larger lam or max_iter.",
            ConvergenceWarning,
        )
