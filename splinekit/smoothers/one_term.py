"""The estimator that PenalizedSpline and RadialSmoother share."""

import functools
from typing import Any, Literal, TypeVar, overload

import numpy as np

from splinekit._core import lazy
from splinekit._core.columns import Columns, labels_of
from splinekit._core.convert import to_floats
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.notices import warn
from splinekit._core.options import brief, check_flag
from splinekit._core.progress import progress_bar
from splinekit._core.report import Report
from splinekit._core.rows import check_length
from splinekit._core.types import Data, Floats
from splinekit.data.frames import Frame
from splinekit.data.observations import Rows, Source, check_sizes, check_target, read_rows
from splinekit.data.schema import Schema, check_few_levels
from splinekit.data.sources import gather, learn_levels
from splinekit.fitting.defaults.convergence import warn_unless_converged
from splinekit.fitting.defaults.default_choice import KnotChoice
from splinekit.fitting.fitter import Fit
from splinekit.fitting.inference.lone_smooth_test import smooth_term_test
from splinekit.fitting.inference.null_deviance import null_deviance
from splinekit.fitting.inference.statistics import statistics
from splinekit.fitting.one_term_problem import OneTermProblem
from splinekit.fitting.predictor import Predictor
from splinekit.fitting.smoothness.one_lam import OneLam
from splinekit.smoothers import summaries
from splinekit.smoothers.base import candidates, critical_value, target_df
from splinekit.smoothers.mixed import MixedSmoother, has_offset, read_offset
from splinekit.smoothers.one_term_fit import OneTermFit, covariate_names
from splinekit.terms.basis import Derivative
from splinekit.terms.blocks import shift_of
from splinekit.terms.learning import linear_blocks

M = TypeVar("M", bound="OneTermSmoother")
_NO_COVARIATES = Schema("covariates", Columns(0, None), ())
_ORIGINS = {"simple": "the simple choice", "chosen": "chosen from the data"}


class OneTermSmoother(MixedSmoother[OneTermFit]):
    """One smooth of X, and linear covariates. A subclass places the smooth."""

    lam: Data
    df: float | None
    lam_range: Data
    lam_: float
    spline_variance_: float
    coef_: Floats
    covariate_names_: list[str]
    covariate_coef_: Floats
    covariate_std_: Floats
    _fitted_type = OneTermFit

    def _fit_smooth(
        self, problem: OneTermProblem, labels: list[str] | None
    ) -> tuple[Fit, KnotChoice]:
        """Place the knots, and fit."""
        raise NotImplementedError

    def _user_coef(self, fit: Fit, own: Floats) -> Floats:
        """Return `coef_`, given the smooth's own coefficients with the constant restored."""
        raise NotImplementedError

    def _user_root(self, raw: Floats, shift: Floats) -> Floats:
        """Turn columns of the smooth's raw coefficients, plus constants, into those of `coef_`."""
        raise NotImplementedError

    def _for_prediction(self, predictor: Predictor) -> Predictor:
        """Return the predictor in the form that is quickest to evaluate."""
        return predictor

    def _describe_basis(self) -> str:
        raise NotImplementedError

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
            The predictors: numbers or dates, in memory or on Dask.
        y : array-like of shape (n,)
            The response. For the binomial family, a proportion.
        sample_weight : array-like of shape (n,), optional
            Inverse variances, or binomial trials. A weight of 0 deletes the row.
        covariates : array-like of shape (n,) or (n, c), optional
            Unpenalized columns, without a constant. Text and categories enter as contrasts
            with their first level.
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
        settings, tuning = self._settings(), self._tuning()
        check_target(y)
        given = {"X": X, "y": y, "sample_weight": sample_weight, "offset": offset}
        with progress_bar(type(self).__name__, check_flag(self.progress, "progress")):
            schema, source = _observe(given | {"covariates": covariates})
            p = source.profile.width - len(schema.variables)
            columns = Columns.of(X, p)
            training = self._describe(source, y, columns.in_words("X") + schema.names)
            source.profile.check_predictors(p)
            settings.family.check_response(*source.profile.boxes["y"][:, 0])
            schema, means = _describe_covariates(schema, source, p)
            blocks, names = (
                linear_blocks(schema, range(len(schema.variables)), p),
                covariate_names(schema),
            )
            check_count(len(names), MAX_DENSE_COLUMNS, "The number of covariates", "Use fewer.")

            fit, knot_choice = self._fit_smooth(
                OneTermProblem(source, p, settings, tuning, blocks, names, means), labels_of(X)
            )
            _check_df(fit, tuning, getattr(self, "shape", None) is not None)
            warn_unless_converged(fit, source, dict(enumerate(schema.variables, p)))

            numbers, model = statistics(fit, source.profile, settings), fit.model
            covariance = fit.solver.covariance(fit.lams).times(numbers.scale)
            raw, size = model.expand(fit.solution.coef), model.blocks[0].basis.size
            predictor = Predictor(tuple(model.blocks), fit.family, fit.level, raw, covariance)
            constant = (fit.level + shift_of(predictor.blocks, raw)) * model.constant[:size]
            record = functools.partial(
                OneTermFit,
                columns,
                training,
                settings.criterion,
                np.ascontiguousarray(fit.tried),
                predictor=self._for_prediction(predictor),
                statistics=numbers,
                null_deviance=null_deviance(fit, source),
                needs_offset=has_offset(source),
                tests=(smooth_term_test(fit, covariance),),
                knot_choice=knot_choice,
                covariates=schema,
                reference=means[p:],
                coef=self._user_coef(fit, fit.solution.coef[:size] + constant),
            )
            return self._finish(source, record.keywords["predictor"], record)

    def _tuning(self) -> OneLam:
        lams = candidates(self.lam, "lam", allow_zero=True)
        return OneLam(lams, target_df(self.df, "lam", lams), _lam_range(self.lam_range, lams))

    def _publish(self, learned: OneTermFit) -> None:
        super()._publish(learned)
        numbers, predictor = learned.statistics, learned.predictor
        self.lam_, self.spline_variance_ = float(numbers.lams[0]), float(numbers.variances[0])
        self.coef_, self.covariate_names_ = learned.coef, covariate_names(learned.covariates)
        self.covariate_coef_ = learned.covariate_part(predictor.coef)
        root, scale = learned.covariate_part(predictor.covariance.root), predictor.covariance.scale
        self.covariate_std_ = np.sqrt(scale * np.einsum("ij,ij->i", root, root))

    @property
    def covariance_(self) -> Floats:
        """The covariance of `coef_` and then `covariate_coef_`. It is formed when asked for."""
        learned = self._check_fitted()
        size = len(learned.predictor.coef)
        remedy = "Use predict(X, return_std=True), or fewer knots."
        check_count(size, 2 * MAX_DENSE_COLUMNS, "The number of columns of covariance_", remedy)
        raw = learned.predictor.covariance.full_root()
        smooth = self._user_root(raw[: learned.smooth.width], learned.level_shift(raw))
        root = np.vstack([smooth, learned.covariate_part(raw)])
        return root @ root.T

    def _read_rows(self, X: Data, needs_all: bool, **others: Data) -> Rows:
        learned, points, covariates = self._check_fitted(), self._read_new(X), others["covariates"]
        schema, owner = learned.covariates, type(self).__name__
        if covariates is not None:
            shape = (1, Frame(covariates, "covariates").size)
            schema.columns.check(covariates, shape, "covariates", owner)
            points = _side_by_side(points, schema.read(covariates, owner))
        elif schema.variables and needs_all:
            raise ValueError(
                f"covariates is missing, but the fit has {len(schema.variables)}. Pass them; "
                "zeros, and each factor's first level, give the smooth term alone."
            )
        elif schema.variables:
            points = self._at_reference(points)
        return Rows(points, np.empty(0), None, read_offset(others["offset"], len(points)))

    @overload
    def predict(
        self,
        X: Data,
        *,
        return_std: Literal[False] = False,
        derivative: int = 0,
        covariates: Data = None,
        offset: Data = None,
    ) -> Floats: ...
    @overload
    def predict(
        self,
        X: Data,
        *,
        return_std: Literal[True],
        derivative: int = 0,
        covariates: Data = None,
        offset: Data = None,
    ) -> tuple[Floats, Floats]: ...
    def predict(
        self,
        X: Data,
        *,
        return_std: bool = False,
        derivative: int = 0,
        covariates: Data = None,
        offset: Data = None,
    ) -> Floats | tuple[Floats, Floats]:
        """Return the fitted mean, or a derivative of it.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, p)
            Where to predict. A missing value gives NaN, and Dask input a lazy result.
        return_std : bool, default False
            Whether to return standard errors too. They count the spline's coefficients as random.
        derivative : int, default 0
            The order of the derivative, for one predictor. Above 2, it needs the identity link.
        covariates : array-like, optional
            Required if the fit had them.
        offset : float or array-like, optional
            If the fit had one, leaving it out means 0 and gives a warning.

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
        order, with_std = self._check_derivative(derivative), check_flag(return_std, "return_std")
        offset = self._known_offset(offset, self._needs_all(order))
        if lazy.is_lazy(X, covariates, offset):
            rows = {"X": X, "covariates": covariates, "offset": offset}
            return self._lazily("predict", rows, return_std=with_std, derivative=order)
        result = self._predict(X, with_std, Derivative(order), offset, covariates=covariates)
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
        """Return intervals for the mean, or for a new observation.

        They use t on n - edf where the scale is estimated, and the normal where it is 1.

        Parameters
        ----------
        X, covariates, offset : array-like
            As in `predict`.
        level : float, default 0.95
            The coverage.
        kind : {"confidence", "prediction", "simultaneous"}, default "confidence"
            "confidence" covers the mean at each row, and "simultaneous" at all the rows at once.
            Both are formed on the link scale. "prediction" needs the gaussian family.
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
        return self._interval(X, level, kind, sample_weight, offset, covariates=covariates)

    def _at_reference(self, points: Floats) -> Floats:
        return _side_by_side(points, np.tile(self._check_fitted().reference, (len(points), 1)))

    def _drawn(self, points: Floats, level: float | None) -> tuple[Floats, Any]:
        learned = self._check_fitted()
        predictor, rows = learned.predictor, Rows(self._at_reference(points), np.empty(0))
        mean = predictor.predict(rows)[0]
        if level is None:
            return mean, None
        return mean, predictor.interval(rows, critical_value(level, self._check_residual_df()))

    def _drawn_data(self) -> tuple[Floats, str]:
        learned = self._check_fitted()
        shown, predictor = learned.training.shown, learned.predictor
        family = predictor.family
        is_ratio = family.link_name == "log" and (
            family.distribution.low,
            family.distribution.high,
        ) == (0, np.inf)
        is_adjusted = learned.covariates.variables or learned.needs_offset
        if not is_adjusted or not (family.is_linear or is_ratio):
            return shown.y, "data"
        there = Rows(self._at_reference(shown.X[:, : learned.columns.size]), shown.y)
        own, moved = (predictor.predict(rows)[0] for rows in (shown, there))
        return shown.y * (moved / own) if is_ratio else shown.y + (moved - own), "adjusted data"

    def _summary_entries(self) -> dict[str, object]:
        learned = self._check_fitted()
        how = f"chosen by {learned.criterion.upper()}" if len(self.selection_) > 1 else "fixed"
        own: dict[str, object] = {"basis": self._describe_basis()}
        if learned.knot_choice.origin != "given":
            own["default basis"] = _ORIGINS[learned.knot_choice.origin]
        own[f"lam ({how})"] = self.lam_
        shared = summaries.fit_entries(learned, self.deviance_explained_)
        return own | {"spline variance": self.spline_variance_} | shared

    def summary(self) -> Report:
        """Return a report of the fit, with tests of the smooth and of each covariate.

        Examples
        --------
        >>> from splinekit import PenalizedSpline
        >>> x = np.arange(20.0)
        >>> PenalizedSpline().fit(x, np.sin(x / 3) + x % 2).summary().splitlines()[0]
        'PenalizedSpline of y on x'
        """
        head, learned = super().summary(), self._check_fitted()
        names = [f"covariate {name}" for name in self.covariate_names_]
        linear = (names, self.covariate_coef_, self.covariate_std_, learned.residual_df)
        name, edf = f"s({', '.join(self._labels()[1])})", self.edf_ - 1 - len(names)
        smooth = summaries.smooth_table([name], [edf], learned, [0])
        return Report(head + summaries.coefficient_table(*linear) + smooth)


def _observe(arguments: dict[str, Data]) -> tuple[Schema, Source]:
    """Read the arguments of `fit`. Return the covariates' schema too."""
    offset = arguments["offset"] if np.isscalar(arguments["offset"]) else None
    gathered = gather(arguments if offset is None else arguments | {"offset": None})
    read, schema = functools.partial(_read, offset), _NO_COVARIATES
    if "covariates" in gathered.meta:
        frame = gathered.frame("covariates")
        check_count(frame.size, MAX_DENSE_COLUMNS, "The number of covariates", "Use fewer.")
        schema = learn_levels(gathered, Schema.of_all(frame), read)
    return schema, gathered.source(functools.partial(read, schema))


def _read(common_offset: Data, schema: Schema, block: lazy.Chunk) -> Rows:
    rows = read_rows(block.get("X"), block["y"], block.get("sample_weight"))
    rows = rows._replace(offset=read_offset(block.get("offset", common_offset), len(rows.y)))
    if not schema.variables:
        return rows
    return rows._replace(X=_side_by_side(rows.X, schema.read(block["covariates"])))


def _side_by_side(points: Floats, covariates: Floats) -> Floats:
    check_length(len(covariates), "covariates", len(points))
    return np.hstack([points, covariates]) if covariates.size else points


def _describe_covariates(schema: Schema, source: Source, p: int) -> tuple[Schema, Floats]:
    """Return the schema with its ranges, and the table's means: 0 but for numeric covariates."""
    box, sample = source.profile.boxes["X"], source.sample()
    means = np.zeros(box.shape[1])
    if not schema.variables:
        return schema, means
    check_sizes(box[:, p:], "covariates")
    for variable in schema.variables:
        check_few_levels(variable, source.profile.n, "covariates")
    means[p:] = sample.column_means()[p:]
    means[[p + j for j in schema.factors]] = 0.0
    return schema.with_extents(box[:, p:]), means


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


def _check_df(fit: Fit, tuning: OneLam, has_shape: bool) -> None:
    edf, df = fit.solution.edf, tuning.df
    if df is None or abs(edf - df) <= 1e-4 or not fit.converged:
        return
    if not has_shape:
        raise ValueError(
            f"df={df:g} is out of reach: the nearest edf for this data, these knots and "
            f"lam_range is {edf:.4g}. Pass a df on the other side of that, or more knots."
        )
    warn(f"The shape allows no fit with df={df:g}; this one has edf {edf:.4g}.")
