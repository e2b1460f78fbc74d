"""The estimator that PenalizedSpline, RadialSmoother and AdditiveModel share."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, overload

import numpy as np

from splinekit._core import lazy
from splinekit._core.columns import Columns
from splinekit._core.notices import FitWarning, InputWarning, PredictionWarning, warn
from splinekit._core.options import brief, check_choice, check_flag, check_int
from splinekit._core.rows import check_length, check_order
from splinekit._core.types import Data, Floats, Indices, Mask
from splinekit.data.correlation import AR1
from splinekit.data.observations import Observations, Rows, Source
from splinekit.fitting.defaults.checks import check_fit
from splinekit.fitting.defaults.search import Outcome, fit_terms
from splinekit.fitting.families.family import Family
from splinekit.fitting.fitter import METHODS, Fit, Settings
from splinekit.fitting.inference.likelihood import aic
from splinekit.fitting.inference.null_deviance import null_deviance
from splinekit.fitting.inference.simultaneous import simultaneous_multiplier
from splinekit.fitting.inference.statistics import Statistics, statistics
from splinekit.fitting.inference.wald_tests import TermTest
from splinekit.fitting.predictor import MeanFunction, Predictor
from splinekit.fitting.problem import Problem
from splinekit.fitting.smoothness.criteria import CRITERIA
from splinekit.fitting.smoothness.request import Request
from splinekit.fitting.solvers.covariance import Combination
from splinekit.smoothers.base import Smoother, critical_value, new_weights
from splinekit.smoothers.training import SmootherFit, Training
from splinekit.terms.basis import VALUE, Derivative
from splinekit.terms.blocks import run_length
from splinekit.terms.choices import Room
from splinekit.terms.term import Term

#: Intervals are refused below this many residual degrees of freedom, and doubted below 1.
_FEWEST_RESIDUAL_DF = 0.25


@dataclass(frozen=True, eq=False)
class MixedFit(SmootherFit):
    """A fitted mixed model."""

    predictor: Predictor
    statistics: Statistics
    null_deviance: float
    #: Whether the fit had an offset that prediction cannot find in X.
    needs_offset: bool
    #: One for each term that `summary` tests.
    tests: tuple[TermTest, ...]
    #: Older files have it only for additive models.
    aic: float = dataclasses.field(default=math.nan, kw_only=True)

    @classmethod
    def of(
        cls,
        problem: Problem,
        fit: Fit,
        columns: Columns,
        training: Training,
        predictor: Predictor,
        numbers: Statistics,
        tests: tuple[TermTest, ...],
    ) -> "MixedFit":
        """Assemble what all three fitters learn, but for the fitted values."""
        offsets = problem.source.profile.boxes.get("offset")
        return MixedFit(
            columns=columns,
            training=training,
            criterion=problem.settings.criterion,
            selection=np.ascontiguousarray(fit.tried),
            fitted=None,
            residuals=None,
            predictor=predictor,
            statistics=numbers,
            null_deviance=null_deviance(fit, problem.source),
            needs_offset=offsets is not None and bool(offsets.any()),
            tests=tests,
            aic=aic(fit, problem.source, problem.settings),
        )

    @property
    def residual_df(self) -> float:
        """The degrees of freedom of the scale; inf where it is known."""
        return math.inf if self.statistics.known_scale else self.training.n - self.statistics.edf

    def undetermined(
        self, table: Floats, derivative: Derivative = VALUE, base: Floats | None = None
    ) -> Mask | None:
        """Mark, and warn of, the rows at which the data does not determine the mean."""
        return None

    def new_level_variance(self, table: Floats) -> Floats | float:
        """Return the variance of eta from the random effects of new levels."""
        return 0.0


F = TypeVar("F", bound=MixedFit)
M = TypeVar("M", bound="MixedSmoother[Any]")


class MixedSmoother(Smoother[F]):
    """eta = X beta + Z gamma, where gamma is random. Subclasses supply X and Z."""

    criterion: str
    family: str
    link: str | None
    theta: float | None
    overdispersion: bool
    max_iter: int
    method: str | None
    correlation: AR1 | None
    method_: str
    aic_: float
    rho_: float | None
    step_: float | None
    edf_: float
    rss_: float
    scale_: float
    theta_: float | None
    deviance_: float
    deviance_explained_: float
    neg2_log_likelihood_: float
    converged_: bool
    n_iter_: int
    _tuned = "lam"

    def _settings(self) -> Settings:
        family = Family.named(self.family, self.link, self.theta)
        fixed_scale = family.distribution.known_scale
        if check_flag(self.overdispersion, "overdispersion") and not fixed_scale:
            raise ValueError(
                "overdispersion applies to the binomial, poisson and negative_binomial families; "
                f"family={family.name!r} always estimates its scale. Leave it out."
            )
        settings = Settings(
            family,
            check_choice(self.criterion, "criterion", CRITERIA),
            fixed_scale and not self.overdispersion,
            check_int(self.max_iter, "max_iter", 1),
            None if self.method is None else check_choice(self.method, "method", METHODS),
        )
        if settings.method == "laplace" and not settings.allows_laplace:
            other = (
                "overdispersion=True" if self.overdispersion else f"criterion={self.criterion!r}"
            )
            raise ValueError(
                f"method='laplace' approximates a likelihood, which {other} does not use. Leave "
                "one of them out."
            )
        return settings

    def _errors(self, family: Family, *arguments: Data) -> AR1 | None:
        """Return `correlation`, if it suits the family and these arguments of `fit`."""
        if self.correlation is None:
            return None
        if not isinstance(self.correlation, AR1):
            raise TypeError(
                f"correlation must be None or an AR1; got {brief(self.correlation)}. Pass "
                "splinekit.AR1(...)."
            )
        if not family.is_linear:
            raise ValueError(
                "correlation needs the gaussian family with the identity link, but the fit has "
                f"family={family.name!r} and link={family.link_name!r}. Transform y and fit it as "
                "normal, or leave correlation out."
            )
        if lazy.is_lazy(*arguments):
            raise TypeError(
                "correlation needs the rows in memory, to put them in order, but they are a Dask "
                "collection. Compute them first."
            )
        return self.correlation

    def _solve(
        self, problem: Problem, terms: Sequence[Term], request: Request, room: Room
    ) -> tuple[Outcome, Statistics, Predictor]:
        """Settle the terms, fit them and check the fit."""
        source, settings = problem.source, problem.settings
        settings.family.check_response(*source.profile.boxes["y"][:, 0])
        outcome = fit_terms(problem, terms, request, room)
        fit, model = outcome.fit, outcome.fit.model
        request.check_reached(fit.solution.edf, fit.converged)
        check_fit(problem, terms, outcome)
        numbers = statistics(fit, problem)
        covariance = fit.solver.covariance(fit.lams).times(numbers.scale)
        raw = model.expand(fit.solution.coef)
        return (
            outcome,
            numbers,
            Predictor(tuple(model.blocks), fit.family, fit.level, raw, covariance),
        )

    def _finish(self: M, source: Source, record: MixedFit) -> M:
        """Compute the fitted values, and adopt the record."""
        n, predictor = source.profile.n, record.predictor
        fitted, residuals = source.fitted(
            MeanFunction(predictor, n), run_length(predictor.blocks, n)
        )
        if isinstance(source, Observations):
            return self._adopt(dataclasses.replace(record, fitted=fitted, residuals=residuals))
        self._adopt(record)._attach_lazy(fitted_values_=fitted, residuals_=residuals)
        return self

    def _publish(self, learned: F) -> None:
        super()._publish(learned)
        numbers = learned.statistics
        self.edf_, self.rss_, self.scale_ = numbers.edf, numbers.rss, numbers.scale
        self.deviance_, self.theta_ = numbers.deviance, learned.predictor.family.theta
        null = learned.null_deviance
        self.deviance_explained_ = 1 - numbers.deviance / null if null > 0 else math.nan
        self.neg2_log_likelihood_ = numbers.neg2_log_likelihood
        self.converged_, self.n_iter_ = numbers.converged, numbers.n_iter
        self.method_, self.aic_ = numbers.method, learned.aic
        self.rho_, self.step_ = numbers.rho, numbers.step

    def _read_rows(self, X: Data, needs_all: bool, **others: Data) -> Rows:
        """Read rows to predict. Unless `needs_all`, what changes no slope may be absent."""
        raise NotImplementedError

    def _read_near(self, X: Data) -> Floats:
        """Read new rows of the table, with a warning if a term means little at some."""
        table = self._read_new(X)
        if any(block.basis.is_far_from(table) for block in self._check_fitted().predictor.blocks):
            warn(
                "X reaches far beyond the knots and the training data. Out there the radial "
                "functions grow faster than a line, and predictions mean little. Stay nearer, or "
                "use splines, which continue linearly.",
                PredictionWarning,
            )
        return table

    def _known_offset(self, offset: Data, is_needed: bool) -> Data:
        """Return the offset of new rows, with a warning if the fit had one and they have none."""
        if offset is not None or not self._check_fitted().needs_offset:
            return offset
        if is_needed:
            warn(
                "The fit had an offset, but this call has none, so 0 was used. Pass offset=0 if "
                "you mean that, or else the offsets of these rows. In scikit-learn, route it with "
                "set_config(enable_metadata_routing=True) and params={'offset': ...}. "
                "cross_val_predict routes nothing to predict: there, use AdditiveModel and let "
                "offset name a column of X.",
                InputWarning,
            )
        return 0.0

    def _lazily(self, method: str, rows: dict[str, Data], **options: Any) -> Any:
        """Call a method on Dask blocks. A number that stands for all rows is an option."""
        numbers = {name: value for name, value in rows.items() if np.isscalar(value)}
        arguments = {name: value for name, value in rows.items() if name not in numbers}
        return lazy.apply(self, method, arguments, **options, **numbers)

    def _predict(
        self, X: Data, with_std: bool, derivative: Derivative, offset: Data, **others: Data
    ) -> tuple[Floats, Floats]:
        predictor = self._check_fitted().predictor
        self._check_order(derivative)
        if with_std:
            self._check_residual_df()
        check_order(X=X, offset=offset, **others)
        new = self._read_rows(X, self._needs_all(derivative.order), offset=offset, **others)
        values, std = predictor.predict(new, derivative, with_std)
        undetermined = self._check_fitted().undetermined(new.X, derivative)
        if with_std and undetermined is not None:
            std[undetermined] = np.inf
        return values, std

    def _check_order(self, derivative: Derivative) -> None:
        link = self._check_fitted().predictor.family.link_name
        if derivative.order > 2 and link != "identity":
            raise ValueError(
                f"With link={link!r}, derivative is at most 2; got {derivative.order}. Lower it."
            )

    def _needs_all(self, derivative: int) -> bool:
        """Tell whether a prediction depends on the offset and the covariates."""
        return not derivative or self._check_fitted().predictor.family.link_name != "identity"

    def _has_errors(self) -> bool:
        """Tell whether the fit has left enough residuals to estimate its scale."""
        return self._check_fitted().residual_df >= _FEWEST_RESIDUAL_DF

    def _check_residual_df(self) -> float:
        df = self._check_fitted().residual_df
        cause = f"The fit leaves {max(df, 0):.2g} residual degrees of freedom"
        remedy = "Use a larger lam or fewer knots, or let the criterion choose lam."
        if not self._has_errors():
            raise ValueError(f"{cause}: it interpolates, and so has no standard errors. {remedy}")
        if df < 1 - 1e-6:
            warn(f"{cause}, too few for its standard errors to mean much. {remedy}", FitWarning)
        return df

    def _interval(
        self, level: float, kind: str, along: Derivative, rows: dict[str, Data], **options: Any
    ) -> tuple[Floats, Floats]:
        """Return intervals. `rows` and `options` hold the other arguments of `predict_interval`."""
        check_choice(kind, "kind", ("confidence", "prediction", "simultaneous"))
        self._check_order(along)
        if along.order and kind == "prediction":
            raise ValueError(
                "kind='prediction' is for a new observation, which has no derivative. Use "
                "'confidence' or 'simultaneous'."
            )
        learned, needs_all = self._check_fitted(), self._needs_all(along.order)
        rows = rows | {"offset": self._known_offset(rows["offset"], needs_all)}
        if rows["offset"] is not None:
            along = along._replace(offset_slope=0.0)
        if lazy.is_lazy(*rows.values()):
            if kind == "simultaneous":
                raise TypeError(
                    "kind='simultaneous' needs all its rows at once, but X is a Dask collection. "
                    "Pass a grid of points in memory."
                )
            return self._lazily("predict_interval", rows, level=level, kind=kind, **options)
        check_order(**rows)
        X, sample_weight = rows.pop("X"), rows.pop("sample_weight")
        critical = critical_value(level, self._check_residual_df())
        new, is_new_row = self._read_rows(X, needs_all, **rows), kind == "prediction"
        weight = new_weights(sample_weight, kind if is_new_row else "confidence", len(new.X))
        if is_new_row:
            lower, upper = self._prediction_interval(new, critical, weight)
        elif kind == "confidence" and not along.order:
            lower, upper = learned.predictor.interval(new, critical)
        else:
            lower, upper = self._band(
                new, along, critical, level if kind == "simultaneous" else None
            )
        if (undetermined := learned.undetermined(new.X, along)) is not None:
            possible = learned.predictor.family.distribution
            lower[undetermined] = -np.inf if along.order else possible.low
            upper[undetermined] = np.inf if along.order else possible.high
        return lower, upper

    def _band(
        self, new: Rows, along: Derivative, critical: float, joint_level: float | None
    ) -> tuple[Floats, Floats]:
        """Return a band for the mean or a derivative, widened to hold at all rows if asked."""
        learned = self._check_fitted()
        predictor = learned.predictor
        center, std = predictor.predict(new, along, True) if along.order else predictor.eta(new)

        def gradients(which: Indices) -> Combination:
            if along.order:
                return predictor.gradient(new.take(which), along)[1]
            return predictor.combination(new.X[which])

        if joint_level is not None:
            joint = simultaneous_multiplier(
                predictor.covariance, gradients, std, joint_level, learned.residual_df
            )
            critical = max(critical, joint)
        std *= critical
        return (
            (center - std, center + std) if along.order else predictor.family.interval(center, std)
        )

    def _as_rows(self, reference: Data) -> Data:
        """Turn one row that was passed flat into a table."""
        raise NotImplementedError

    def _read_compared(self, X: Data) -> Rows:
        """Read rows for a difference, in which what X does not hold cancels."""
        raise NotImplementedError

    @overload
    def predict_difference(
        self, X: Data, reference: Data, return_std: Literal[False] = False
    ) -> Floats: ...
    @overload
    def predict_difference(
        self, X: Data, reference: Data, return_std: Literal[True]
    ) -> tuple[Floats, Floats]: ...
    def predict_difference(
        self, X: Data, reference: Data, return_std: bool = False
    ) -> Floats | tuple[Floats, Floats]:
        """Return eta(X) - eta(reference), on the link scale.

        That is a log odds ratio against a reference, or the gap between two groups' curves.
        Covariates cancel, and an offset counts only if it is a column of X.

        Parameters
        ----------
        X, return_std
            As in `predict`.
        reference : data frame, dict of columns, or array
            One row, or one for each row of X.

        Returns
        -------
        ndarray of shape (n,), or a pair of them

        Examples
        --------
        >>> from splinekit import AdditiveModel
        >>> x = np.arange(40.0)
        >>> AdditiveModel().fit(x, 2 * x).predict_difference([10, 30], [20]).round(6)
        array([-20.,  20.])
        """
        learned, with_std = self._check_fitted(), check_flag(return_std, "return_std")
        if lazy.is_lazy(reference):
            rows = {"X": X, "reference": reference}
            return lazy.apply(self, "predict_difference", rows, return_std=with_std)
        reference = self._as_rows(reference)
        base = self._read_compared(reference)
        if lazy.is_lazy(X):
            rows, options = {"X": X}, {"reference": reference}
            rows, options = (rows, options) if len(base.X) == 1 else (rows | options, {})
            return lazy.apply(self, "predict_difference", rows, return_std=with_std, **options)
        if with_std:
            self._check_residual_df()
        new = self._read_compared(X)
        if len(base.X) > 1:
            check_length(len(base.X), "reference", len(new.X))
        values, std = learned.predictor.difference(new, base, with_std)
        undetermined = learned.undetermined(new.X, base=base.X)
        if with_std and undetermined is not None:
            std[undetermined] = np.inf
        return (values, std) if with_std else values

    def _prediction_interval(
        self, new: Rows, critical: float, weight: Floats | float
    ) -> tuple[Floats, Floats]:
        learned = self._check_fitted()
        family = learned.predictor.family
        if not family.distribution.is_normal:
            raise ValueError(
                f"kind='prediction' needs the gaussian family, but the fit's is "
                f"{family.name!r}. Use kind='confidence', and that distribution's quantiles "
                "at the predicted mean."
            )
        eta, std = learned.predictor.eta(new)
        center, std = learned.predictor.to_mean(
            eta, np.sqrt(std**2 + learned.new_level_variance(new.X))
        )
        half_width = critical * np.sqrt(std**2 + self.scale_ / weight)
        return center - half_width, center + half_width
