"""The estimator that PenalizedSpline and RadialSmoother share."""

from collections.abc import Mapping
from typing import Any, Literal, TypeVar, overload

import numpy as np

from splinekit._core import lazy
from splinekit._core.columns import Columns, labels_of
from splinekit._core.convert import column_names, library_of, to_floats
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.options import brief, check_flag
from splinekit._core.progress import progress_bar
from splinekit._core.report import Report
from splinekit._core.types import Data, Floats
from splinekit.data.correlation import AR1, Series
from splinekit.data.frames import Frame
from splinekit.data.observations import Rows, Source, check_sizes, check_target
from splinekit.data.reader import NO_COVARIATES, Reader, read_offset, side_by_side
from splinekit.data.schema import Schema, Variable, blaming, check_few_levels
from splinekit.data.sources import gather
from splinekit.fitting.families.family import Family
from splinekit.fitting.inference.lone_smooth_test import smooth_term_test
from splinekit.fitting.predictor import Predictor
from splinekit.fitting.problem import Problem
from splinekit.fitting.smoothness.one_lam import OneLam
from splinekit.fitting.smoothness.request import Request
from splinekit.smoothers import summaries
from splinekit.smoothers.base import candidates, critical_value, target_df
from splinekit.smoothers.mixed import MixedFit, MixedSmoother
from splinekit.smoothers.one_term_fit import KnotChoice, OneTermFit, covariate_names
from splinekit.terms.basis import Derivative, TermBasis
from splinekit.terms.blocks import shift_of
from splinekit.terms.choices import Room
from splinekit.terms.learning import Learner
from splinekit.terms.linear import Linear
from splinekit.terms.site import Site
from splinekit.terms.term import Term

M = TypeVar("M", bound="OneTermSmoother")
#: The most default knots under a shape, whose constraints cost more than the fit.
_MOST_SHAPED_KNOTS = 400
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

    def _term(self, p: int, n: int, labels: list[str] | None) -> Term:
        """Return the smooth as a term of the table's first `p` columns, which has `n` rows."""
        raise NotImplementedError

    def _shape_of_eta(self, family: Family) -> str | None:
        """Return the shape that is asked for, on the link scale."""
        return None

    def _knot_placement(self, asked: Term, settled: Term) -> str | None:
        """Say where a count of a spline's knots went."""
        return None

    def _user_coef(self, basis: TermBasis, own: Floats, gamma: Floats) -> Floats:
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
        settings = self._settings()
        request = Request(single=self._tuning(), shape=self._shape_of_eta(settings.family))
        check_target(y)
        given = {"X": X, "y": y, "sample_weight": sample_weight, "offset": offset}
        errors = self._errors(settings.family, covariates, *given.values())
        with progress_bar(type(self).__name__, check_flag(self.progress, "progress")):
            schema, source = _observe(given | {"covariates": covariates})
            p = source.profile.width - len(schema.variables)
            columns = Columns.of(X, p)
            training = self._describe(source, y, columns.in_words("X") + schema.names)
            source.profile.check_predictors(p)
            reference = _describe_covariates(schema, source, p)
            terms = [self._term(p, training.n, labels_of(X))]
            terms += [Linear(*range(p, source.profile.width))] if schema.variables else []
            variables = [*(Variable(j, j, "", "number") for j in range(p)), *schema.variables]
            series = None if errors is None else _series(errors, X, schema, source)
            learner = Learner(Site(source, variables), None)
            problem = Problem(learner, source, settings, prefers_lone=True, series=series)
            room = Room() if request.shape is None else Room(most=_MOST_SHAPED_KNOTS)
            outcome, numbers, predictor = self._solve(problem, terms, request, room)
            fit, basis = outcome.fit, predictor.blocks[0].basis
            tests = (smooth_term_test(fit, predictor.covariance),)
            level = fit.level + shift_of(predictor.blocks, predictor.coef)
            own = basis.own(predictor.coef[: basis.width]) + level * basis.constant
            quick = self._for_prediction(predictor)
            origin = (
                "given" if not outcome.was_open else "chosen" if outcome.has_moved else "simple"
            )
            record = OneTermFit(
                **vars(MixedFit.of(problem, fit, columns, training, quick, numbers, tests)),
                knot_choice=KnotChoice(origin, self._knot_placement(terms[0], outcome.terms[0])),
                covariates=schema,
                reference=reference,
                coef=self._user_coef(basis, own, fit.solution.gamma),
            )
            return self._finish(source, record)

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
        learned, points, covariates = self._check_fitted(), self._read_near(X), others["covariates"]
        schema, owner = learned.covariates, type(self).__name__
        if covariates is not None:
            shape = (1, Frame(covariates, "covariates").size)
            schema.columns.check(covariates, shape, "covariates", owner)
            points = side_by_side(points, schema.read(covariates, owner))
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
        derivative: int = 0,
    ) -> tuple[Floats, Floats]:
        """Return intervals for the mean, for a derivative of it, or for a new observation.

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
        derivative : int, default 0
            As in `predict`. Its band is symmetric, on the scale of the mean.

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
        along = Derivative(self._check_derivative(derivative))
        rows = {"X": X, "sample_weight": sample_weight, "offset": offset, "covariates": covariates}
        return self._interval(level, kind, along, rows, derivative=derivative)

    def _as_rows(self, reference: Data) -> Data:
        if np.ndim(reference) == 0 and not isinstance(reference, Mapping):
            return [reference]
        if np.ndim(reference) != 1 or self.n_features_in_ == 1 or column_names(reference):
            return reference
        return (
            reference.to_frame().T.infer_objects()
            if library_of(reference) == "pandas"
            else [reference]
        )

    def _read_compared(self, X: Data) -> Rows:
        return self._read_rows(X, False, offset=None, covariates=None)

    def _at_reference(self, points: Floats) -> Floats:
        return side_by_side(points, np.tile(self._check_fitted().reference, (len(points), 1)))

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
        [(lam, variance)] = summaries.lams_and_variances(learned)
        own |= {f"lam ({how})": lam, "spline variance": variance}
        return own | summaries.fit_entries(learned, self.deviance_explained_)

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
        smooth = summaries.smooth_table([(name, edf, learned.tests[0])], learned.residual_df)
        return Report(head + summaries.coefficient_table(*linear) + smooth)


def _observe(arguments: dict[str, Data]) -> tuple[Schema, Source]:
    """Read the arguments of `fit`. Return the covariates' schema too."""
    gathered, schema = gather(arguments), NO_COVARIATES
    if "covariates" in gathered.meta:
        frame = gathered.frame("covariates")
        check_count(frame.size, MAX_DENSE_COLUMNS, "The number of covariates", "Use fewer.")
        schema = Schema.of_all(frame)
    offset = None if "offset" in gathered.meta else arguments["offset"]
    return Reader(schema, common_offset=offset).observe(gathered)


def _series(errors: AR1, X: Data, covariates: Schema, source: Source) -> Series:
    """Link the rows by a predictor, or by a covariate that is named."""
    p = source.profile.width - len(covariates.variables)
    if errors.subject is not None:
        raise ValueError(
            "AR1's subject needs a column that is no predictor. Use an AdditiveModel, whose X may "
            "hold one."
        )
    if errors.time is None and p > 1:
        raise ValueError(f"With {p} predictors, AR1 needs time. Name a column: AR1(time=...).")
    numbers = {own.label: p + j for j, own in enumerate(covariates.variables) if not own.is_factor}
    column, is_label = 0, isinstance(errors.time, str)
    if is_label and errors.time in numbers:
        column = numbers[errors.time]
    elif errors.time is not None and (p > 1 or labels_of(X) or not is_label):
        with blaming("AR1's time"):
            column = Frame(X, "X").find(errors.time)
    return Series.of(source.sample().X[:, column], None, errors.rho)


def _describe_covariates(schema: Schema, source: Source, p: int) -> Floats:
    """Check the covariates. Return those of plots: numbers at their means, factors at level 0."""
    if not schema.variables:
        return np.empty(0)
    check_sizes(source.profile.boxes["X"][:, p:], "covariates")
    for variable in schema.variables:
        check_few_levels(variable, source.profile.n, "covariates")
    count = len(covariate_names(schema))
    check_count(count, MAX_DENSE_COLUMNS, "The number of covariates", "Use fewer.")
    reference = source.sample().column_means()[p:]
    reference[schema.factors] = 0.0
    return reference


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
