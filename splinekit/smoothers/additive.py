"""Additive models."""

import functools
from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np

from splinekit._core import lazy
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.options import check_flag, check_int
from splinekit._core.progress import progress_bar
from splinekit._core.report import Report
from splinekit._core.rows import check_length
from splinekit._core.types import Data, Floats
from splinekit.fitting.additive_defaults import AdditiveProblem, fit_terms
from splinekit.fitting.likelihood import aic
from splinekit.fitting.null_deviance import null_deviance
from splinekit.fitting.predictor import Predictor
from splinekit.fitting.statistics import statistics
from splinekit.smoothers import additive_plots, additive_summary, summaries
from splinekit.smoothers.additive_fit import AdditiveFit, term_results
from splinekit.smoothers.additive_input import as_rows_like, observe, read_lams
from splinekit.smoothers.base import critical_value
from splinekit.smoothers.mixed import MixedSmoother, has_offset, read_offset, warn_unless_converged
from splinekit.terms.basis import Derivative
from splinekit.terms.design import Design, DesignFit
from splinekit.terms.learning import Learner
from splinekit.terms.observations import Rows
from splinekit.terms.specs import Term


class AdditiveModel(MixedSmoother[AdditiveFit], saved=True):
    """A sum of smooth, linear and random terms, each with its smoothness chosen from the data.

    The fit minimises sum w (y - eta)^2 + sum lam_j coef' S_j coef on a `Design`.

    Parameters
    ----------
    terms : list, optional
        Terms from `splinekit.terms`. By default each column of numbers or dates that has five
        or more distinct values gets a `Spline`, and each other column a `Linear` term.
    family, link, theta, overdispersion, criterion, max_iter, missing, progress
        As in `PenalizedSpline`.
    lam : float or sequence, optional
        One number for each of `penalty_names_`, with None for those that are to be chosen; or
        one number for all.
    select : bool, default False
        Whether to penalize what each smooth's penalties leave free, such as a spline's straight
        line. A useless term can then shrink to 0.
    offset : str or int, optional
        A column of X that holds the offset.

    Attributes
    ----------
    design_ : Design
        The fitted design. It is sparse if it has more than 5,000 columns.
    coef_, covariance_ : ndarray
        Over the columns of `design_`.
    terms_ : list
        The terms, with the knots that were chosen.
    term_names_, term_edf_, p_values_
        One for each term. The p-value of a random term is NaN.
    penalty_names_, lam_, variances_
        One for each penalty. A variance is ``scale_ / lam``.
    edf_, scale_, aic_, deviance_, deviance_explained_, rss_, neg2_log_likelihood_, theta_ : float
    fitted_values_, residuals_, selection_, converged_, n_iter_, n_obs_, n_dropped_
        As in `PenalizedSpline`.

    Examples
    --------
    >>> from splinekit.terms import Linear, Spline
    >>> rng = np.random.default_rng(0)
    >>> X = {"age": rng.uniform(0, 6, 500), "arm": rng.choice(["drug", "placebo"], 500)}
    >>> y = np.sin(X["age"]) + (X["arm"] == "drug") + rng.normal(0, 0.1, 500)
    >>> model = AdditiveModel([Spline("age"), Linear("arm")]).fit(X, y)
    >>> model.predict({"age": [np.pi / 2], "arm": ["drug"]}).round(1)
    array([2.])
    """

    terms_: list[Term]
    term_names_: list[str]
    term_edf_: Floats
    penalty_names_: list[str]
    lam_: Floats
    variances_: Floats
    aic_: float
    _fitted_type = AdditiveFit

    def __init__(
        self,
        terms: Sequence[Term] | None = None,
        *,
        family: str = "gaussian",
        link: str | None = None,
        criterion: str = "reml",
        lam: Data = None,
        select: bool = False,
        offset: str | int | None = None,
        theta: float | None = None,
        overdispersion: bool = False,
        max_iter: int = 100,
        missing: str = "drop",
        progress: bool = False,
    ) -> None:
        self.terms, self.family, self.link, self.criterion = terms, family, link, criterion
        self.lam, self.select, self.offset, self.theta = lam, select, offset, theta
        self.overdispersion, self.max_iter = overdispersion, max_iter
        self.missing, self.progress = missing, progress

    def fit(
        self, X: Data, y: Data, sample_weight: Data = None, offset: Data = None
    ) -> "AdditiveModel":
        """Fit the model.

        Parameters
        ----------
        X : data frame, dict of columns, or array
            In memory or on Dask. Columns that no term names are ignored.
        y : array-like of shape (n,)
            The response. For the binomial family, a proportion.
        sample_weight : array-like of shape (n,), optional
            Inverse variances, or binomial trials. A weight of 0 deletes the row.
        offset : array-like of shape (n,), str or int, optional
            A known term on the link scale, or the column of X that holds it. A column travels
            with its rows, through `predict` and cross-validation.

        Returns
        -------
        self

        Examples
        --------
        >>> X = np.random.default_rng(0).random((200, 2))
        >>> AdditiveModel().fit(X, np.sin(6 * X[:, 0]) + X[:, 1]).term_names_
        ['Spline(0)', 'Spline(1)']
        """
        settings, select = self._settings(), check_flag(self.select, "select")
        if self.offset is not None and offset is not None:
            raise ValueError("offset is given to both the constructor and fit. Pass it once.")
        with progress_bar(type(self).__name__, check_flag(self.progress, "progress")):
            data = observe(
                self.terms, X, y, sample_weight, self.offset if offset is None else offset
            )
            source, training = data.source, self._describe(data.source, y)
            settings.family.check_response(*source.profile.boxes["y"][:, 0])
            problem = AdditiveProblem(Learner(data.schema, data.found, source), settings, select)
            terms, model, fit = fit_terms(
                data.terms, problem, functools.partial(read_lams, self.lam)
            )
            warn_unless_converged(fit)

            numbers = statistics(fit, source.profile, settings)
            covariance = fit.solver.covariance(fit.lams).times(numbers.scale)
            raw, results = model.expand(fit.solution.coef), term_results(fit, numbers.scale)
            predictor = Predictor(tuple(model.blocks), fit.family, fit.level, raw, covariance)
            record = functools.partial(
                AdditiveFit,
                data.schema.columns,
                training,
                settings.criterion,
                fit.tried,
                predictor=predictor,
                statistics=numbers,
                null_deviance=null_deviance(fit, source),
                needs_offset=data.offset_column is None and has_offset(source),
                tests=results.tests,
                layout=model.layout,
                terms=tuple(terms),
                offset_column=data.offset_column,
                term_edf=results.edf,
                n_repeats=results.n_repeats,
                penalty_labels=tuple(model.penalty_labels()),
                aic=aic(fit.family, numbers, source, settings),
            )
            return self._finish(source, predictor, record)

    def _publish(self, learned: AdditiveFit) -> None:
        super()._publish(learned)
        self.terms_, self.term_names_ = list(learned.terms), list(learned.layout.term_names)
        self.term_edf_, self.penalty_names_ = learned.term_edf, list(learned.penalty_labels)
        self.lam_, self.variances_ = learned.statistics.lams, learned.statistics.variances
        self.aic_ = learned.aic

    @property
    def design_(self) -> Design:
        """The fitted design."""
        learned = self._check_fitted()
        as_sparse = learned.layout.n_columns > MAX_DENSE_COLUMNS
        design = Design(list(learned.terms), sparse=as_sparse)
        return design._adopt(DesignFit(learned.columns, learned.layout, as_sparse))

    @property
    def coef_(self) -> Floats:
        """The coefficients of the columns of `design_`."""
        learned = self._check_fitted()
        return learned.design_rows(learned.predictor.coef, learned.predictor.level)

    @property
    def covariance_(self) -> Floats:
        """The covariance of `coef_`. It is formed when asked for."""
        learned, what = self._check_fitted(), "The number of columns of covariance_"
        remedy = "Use return_std=True in predict, predict_terms or predict_difference."
        check_count(learned.layout.n_columns, 2 * MAX_DENSE_COLUMNS, what, remedy)
        root = learned.design_rows(learned.predictor.covariance.full_root(), 0.0)
        return root @ root.T

    @property
    def p_values_(self) -> Floats:
        """For each term, the p-value of the test that it is 0."""
        learned = self._check_fitted()
        return np.array([test.p_value(learned.residual_df) for test in learned.tests])

    def _read_new(self, X: Data) -> Floats:
        return self._check_fitted().layout.schema.read(X, type(self).__name__)

    def _read_rows(self, X: Data, needs_all: bool, **others: Data) -> Rows:
        table, column, offset = (
            self._read_new(X),
            self._check_fitted().offset_column,
            others["offset"],
        )
        if offset is None and column is not None and needs_all:
            offset = column.read(X, type(self).__name__)
        return Rows(table, np.empty(0), None, read_offset(offset, len(table)))

    def _known_offset(self, offset: Data, is_needed: bool) -> Data:
        column = self._check_fitted().offset_column
        if column is not None and isinstance(offset, str) and offset == column.variables[0].label:
            return None  # scikit-learn routes the same value to fit, predict and score.
        return super()._known_offset(offset, is_needed)

    def _derivative(self, order: int, wrt: str | int | None) -> Derivative:
        schema = self._check_fitted().layout.schema
        if check_int(order, "derivative") == 0 and wrt is None:
            return Derivative()
        if order == 0:
            raise ValueError(f"wrt is {wrt!r}, but derivative is 0. Pass derivative=1.")
        return Derivative(int(order), schema.numeric_column(wrt, "wrt"))

    @overload
    def predict(
        self,
        X: Data,
        *,
        return_std: Literal[False] = False,
        derivative: int = 0,
        wrt: str | int | None = None,
        offset: Data = None,
    ) -> Floats: ...
    @overload
    def predict(
        self,
        X: Data,
        *,
        return_std: Literal[True],
        derivative: int = 0,
        wrt: str | int | None = None,
        offset: Data = None,
    ) -> tuple[Floats, Floats]: ...
    def predict(
        self,
        X: Data,
        *,
        return_std: bool = False,
        derivative: int = 0,
        wrt: str | int | None = None,
        offset: Data = None,
    ) -> Floats | tuple[Floats, Floats]:
        """Return the fitted mean, or a derivative of it.

        Parameters
        ----------
        X : data frame, dict of columns, or array
            Where to predict. A missing value gives NaN, and Dask input a lazy result. A new
            level of a subject or random group contributes 0.
        return_std : bool, default False
            Whether to return standard errors too.
        derivative : int, default 0
            The order of the derivative. Above 2, it needs the identity link.
        wrt : str or int, optional
            The column to differentiate in. It may be left out if only one is numeric.
        offset : float or array-like, optional
            By default the column that the fit named. If the fit had an array instead, leaving
            this out means 0 and gives a warning.

        Returns
        -------
        ndarray of shape (n,), or a pair of them

        Examples
        --------
        >>> X = np.random.default_rng(0).random((200, 2))
        >>> model = AdditiveModel().fit(X, X[:, 0] ** 2 + 3 * X[:, 1])
        >>> model.predict([[0.5, 0.5]], derivative=1, wrt=1).round(3)
        array([3.])
        """
        along, with_std = self._derivative(derivative, wrt), check_flag(return_std, "return_std")
        offset = self._known_offset(offset, self._needs_all(along.order))
        if lazy.is_lazy(X, offset):
            options = {"return_std": with_std, "derivative": derivative, "wrt": wrt}
            return self._lazily("predict", {"X": X, "offset": offset}, **options)
        result = self._predict(X, with_std, along, offset)
        return result if with_std else result[0]

    def predict_interval(
        self,
        X: Data,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        offset: Data = None,
        sample_weight: Data = None,
    ) -> tuple[Floats, Floats]:
        """Return intervals for the mean, or for a new observation.

        Parameters
        ----------
        X, offset
            As in `predict`.
        level, kind, sample_weight
            As in `PenalizedSpline.predict_interval`.

        Returns
        -------
        lower, upper : ndarray of shape (n,)

        Examples
        --------
        >>> x = np.arange(40.0)
        >>> lower, upper = AdditiveModel().fit(x, x + (-1) ** x).predict_interval([20])
        >>> bool(lower[0] < 20 < upper[0])
        True
        """
        return self._interval(X, level, kind, sample_weight, offset)

    def predict_terms(self, X: Data, return_std: bool = False) -> Any:
        """Return each term's part of the prediction, on the link scale.

        The parts, the intercept ``coef_[0]`` and any offset add up to the whole.

        Parameters
        ----------
        X, return_std
            As in `predict`.

        Returns
        -------
        ndarray of shape (n, terms), or a pair of them

        Examples
        --------
        >>> X = np.random.default_rng(0).random((200, 2))
        >>> AdditiveModel().fit(X, X[:, 0] ** 2 + X[:, 1]).predict_terms(X).shape
        (200, 2)
        """
        count, with_std = len(self._check_fitted().terms), check_flag(return_std, "return_std")
        if lazy.is_lazy(X):
            both = lazy.apply(self, "_terms", {"X": X}, with_std=with_std)
        else:
            both = self._terms(X, with_std)
        return (both[:, :count], both[:, count:]) if with_std else both

    def _terms(self, X: Data, with_std: bool) -> Floats:
        """Return the terms' values, and beside them their standard errors if asked for."""
        if with_std:
            self._check_residual_df()
        learned, table = self._check_fitted(), self._read_new(X)
        count = len(learned.terms)
        out = np.empty((len(table), count * (1 + with_std)))
        for term in range(count):
            out[:, term], std = learned.term_values(term, table, with_std)
            if with_std:
                out[:, count + term] = std
        return out

    def predict_difference(self, X: Data, reference: Data, return_std: bool = False) -> Any:
        """Return eta(X) - eta(reference), on the link scale.

        That is a log odds ratio against a reference, or the gap between two groups' curves.
        An offset counts only if it is a column of X.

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
        >>> x = np.arange(40.0)
        >>> AdditiveModel().fit(x, 2 * x).predict_difference([10, 30], [20]).round(6)
        array([-20.,  20.])
        """
        learned, with_std = self._check_fitted(), check_flag(return_std, "return_std")
        if lazy.is_lazy(reference):
            rows = {"X": X, "reference": reference}
            return lazy.apply(self, "predict_difference", rows, return_std=with_std)
        reference = as_rows_like(reference, learned.layout.schema)
        base = self._read_rows(reference, True, offset=None)
        if lazy.is_lazy(X):
            rows, options = {"X": X}, {"reference": reference}
            rows, options = (rows, options) if len(base.X) == 1 else (rows | options, {})
            return lazy.apply(self, "predict_difference", rows, return_std=with_std, **options)
        if with_std:
            self._check_residual_df()
        new = self._read_rows(X, True, offset=None)
        if len(base.X) > 1:
            check_length(len(base.X), "reference", len(new.X))
        result = learned.predictor.difference(new, base, with_std)
        return result if with_std else result[0]

    def _summary_entries(self) -> dict[str, object]:
        learned = self._check_fitted()
        how = learned.criterion.upper() if len(self.selection_) > 1 else "none: lam is fixed"
        shared = summaries.fit_entries(learned, self.deviance_explained_)
        return {"criterion": how} | shared | {"AIC": self.aic_}

    def _labels(self) -> tuple[str, list[str]]:
        learned = self._check_fitted()
        names, variables = learned.columns.names_or_default(), learned.layout.schema.variables
        used = dict.fromkeys(names[variable.position] for variable in variables)
        return super()._labels()[0], list(used)

    def summary(self) -> Report:
        """Return a report: linear coefficients, tests of the smooths, and variance components.

        Examples
        --------
        >>> x = np.arange(20.0)
        >>> AdditiveModel().fit({"age": x}, np.sin(x / 3) + x % 2).summary().splitlines()[0]
        'AdditiveModel of y on age'
        """
        return Report(super().summary() + additive_summary.tables(self._check_fitted()))

    def plot(  # type: ignore[override]
        self, ax: Any = None, *, level: float | None = 0.95, terms: Sequence[int] | None = None
    ) -> Any:
        """Draw a panel for each term, on the link scale.

        Curves get a band and a rug, groups are overlaid, and surfaces are contours.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a sequence of them, optional
            Where to draw: one for each term.
        level : float or None, default 0.95
            The bands' coverage. None leaves them out.
        terms : sequence of int, optional
            Which terms to draw, by their numbers from 0. All by default.

        Returns
        -------
        ndarray of matplotlib.axes.Axes

        Examples
        --------
        >>> X = np.random.default_rng(0).random((200, 2))
        >>> len(AdditiveModel().fit(X, np.sin(6 * X[:, 0]) + X[:, 1] * X[:, 0]).plot())
        2
        """
        reach = None
        if level is not None and self._has_errors():
            reach = critical_value(level, self._check_residual_df())
        return additive_plots.plot_terms(ax, self._check_fitted(), terms, reach)

    def plot_selection(self, ax: Any = None) -> Any:
        """Draw the criterion along each lam, with the others at their chosen values.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> x = np.arange(40.0)
        >>> AdditiveModel().fit(x, np.sin(x / 5) + x % 2).plot_selection().get_ylabel()
        'REML'
        """
        return additive_plots.plot_scans(ax, self._check_fitted())
