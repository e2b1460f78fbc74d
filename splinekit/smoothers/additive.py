"""Additive models."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from splinekit._core.labels import labelled
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.notices import InputWarning, warn
from splinekit._core.options import check_flag, is_integer
from splinekit._core.progress import progress_bar
from splinekit._core.report import Report
from splinekit._core.types import Data, Floats, State
from splinekit.data.correlation import AR1
from splinekit.fitting.inference.term_results import term_results
from splinekit.fitting.problem import Problem
from splinekit.fitting.smoothness.request import Request
from splinekit.smoothers import additive_plots, additive_summary, summaries
from splinekit.smoothers.additive_fit import AdditiveFit
from splinekit.smoothers.additive_input import observe
from splinekit.smoothers.additive_predictions import AdditivePredictions
from splinekit.smoothers.base import critical_value
from splinekit.smoothers.mixed import MixedFit
from splinekit.terms.choices import Room
from splinekit.terms.design import Design, DesignFit
from splinekit.terms.learning import Learner
from splinekit.terms.site import Site
from splinekit.terms.term import Term

#: Several splines share the rows, so each starts from fewer knots than a lone one.
_ROOM = Room(start=16)


class AdditiveModel(AdditivePredictions, saved=True):
    """A sum of smooth, linear and random terms, each with its smoothness chosen from the data.

    The fit minimises the deviance, plus each term's penalties times their `lam`.

    Parameters
    ----------
    terms : list, optional
        Terms from `splinekit.terms`. By default each column of numbers or dates that has five
        or more distinct values gets a `Spline`, and each other column a `Linear` term.
    family, link, theta, overdispersion, criterion, max_iter, missing, progress, method, correlation
        As in `PenalizedSpline`.
    lam : float, sequence or dict, optional
        One number for each of `penalty_names_`, with None for those that are to be chosen; or
        one number for all. A dict or a pandas series goes by those names, and may leave some out.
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
        The coefficients of the columns of `design_`, and their covariance.
    terms_ : list
        The terms, with the knots that were chosen. Passing them back gives the same fit.
    term_names_ : list of str
        The terms' names, in order.
    term_edf_, p_values_ : ndarray
        Each term's effective degrees of freedom, and the p-value of the test that it is 0. A
        random term's p-value is NaN.
    penalty_names_ : list of str
        One for each smoothing parameter. A term may have none, one or several.
    lam_, variances_ : ndarray
        Each penalty's smoothing parameter, and its random effects' variance, ``scale_ / lam_``.
        For the subjects' levels and lines, `summary` rescales that to the link scale.
    edf_ : float
        The effective degrees of freedom of the whole model, with the intercept.
    scale_ : float
        The variance of the noise, or in other families than the gaussian the dispersion.
    fitted_values_, residuals_ : ndarray of shape (n,)
        The fitted means, and y less those. Dropped rows hold NaN.
    rss_, deviance_, deviance_explained_, neg2_log_likelihood_, aic_, theta_, method_, rho_, step_
        As in `PenalizedSpline`.
    selection_, converged_, n_iter_, n_obs_, n_dropped_, n_features_in_, feature_names_in_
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
        method: str | None = None,
        correlation: AR1 | None = None,
    ) -> None:
        self.terms, self.family, self.link, self.criterion = terms, family, link, criterion
        self.lam, self.select, self.offset, self.theta = lam, select, offset, theta
        self.overdispersion, self.max_iter = overdispersion, max_iter
        self.missing, self.progress = missing, progress
        self.method, self.correlation = method, correlation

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
            errors = self._errors(settings.family, X, y, sample_weight, offset)
            known = self.offset if offset is None else offset
            data = observe(self.terms, X, y, sample_weight, known, errors)
            if is_integer(offset) and offset == 0:
                warn(
                    "offset=0 in fit names column 0 of X, which is then taken as the offset. For "
                    "no offset, pass None. To name that column, use AdditiveModel(offset=0).",
                    InputWarning,
                )
            source, schema = data.source, data.schema
            training = self._describe(source, y, data.names)
            learner = Learner(Site(source, schema.variables, data.found), schema)
            problem = Problem(learner, source, settings, select, series=data.series(errors))
            outcome, numbers, predictor = self._solve(problem, data.terms, Request(self.lam), _ROOM)
            fit, layout = outcome.fit, learner.layout(outcome.terms, True)
            results = term_results(fit, predictor, layout, source.sample().X)
            if settings.criterion != "ml":
                restricted = numbers.neg2_log_likelihood + results.log_det
                numbers = dataclasses.replace(numbers, neg2_log_likelihood=restricted)
            shared = MixedFit.of(
                problem, fit, schema.columns, training, results.predictor, numbers, results.tests
            )
            if data.offset_column is not None:
                shared = dataclasses.replace(shared, needs_offset=False)
            record = AdditiveFit(
                **vars(shared),
                layout=layout,
                terms=tuple(map(learner.pinned, data.terms, outcome.terms)),
                offset_column=data.offset_column,
                term_edf=results.edf,
                n_repeats=results.n_repeats,
                penalty_labels=results.penalty_labels,
                aliasing=results.aliasing,
                level_tests=results.level_tests,
            )
            return self._finish(source, record)

    def _publish(self, learned: AdditiveFit) -> None:
        super()._publish(learned)
        self.terms_, self.term_names_ = list(learned.terms), list(learned.layout.term_names)
        self.term_edf_, self.penalty_names_ = learned.term_edf, list(learned.penalty_labels)
        self.lam_, self.variances_ = learned.statistics.lams, learned.statistics.variances

    def _state(self) -> State:
        """A file holds a series as an array, so one that goes by its labels becomes a dict."""
        state, named = super()._state(), labelled(self.lam)
        if named and self._learned and named.keys() <= set(self._learned.penalty_labels):
            state["params"]["lam"] = named
        return state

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

    def _summary_entries(self) -> dict[str, object]:
        learned = self._check_fitted()
        how = learned.criterion.upper() if len(self.selection_) > 1 else "none: lam is fixed"
        shared = summaries.fit_entries(learned, self.deviance_explained_)
        return {"criterion": how} | shared if learned.penalty_labels else shared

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
        critical = None
        if level is not None and self._has_errors():
            critical = critical_value(level, self._check_residual_df())
        return additive_plots.plot_terms(ax, self._check_fitted(), terms, critical)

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
