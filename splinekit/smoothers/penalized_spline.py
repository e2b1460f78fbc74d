"""Penalized splines of one predictor."""

import dataclasses
from typing import Any

import numpy as np

from splinekit._core.inputs import Column, count_distinct, spread_sample
from splinekit._core.limits import MAX_DEGREE, MAX_DENSE_COLUMNS, check_count
from splinekit._core.notices import warn
from splinekit._core.options import check_choice, check_int, is_integer
from splinekit._core.state import stored
from splinekit._core.types import Data, Floats, State
from splinekit.bases.change_of_basis import first_piece
from splinekit.bases.knots import Knots, KnotVector, degree_or_cubic, resolve_knots
from splinekit.bases.periodic import periodic_knots
from splinekit.bases.placement import PLACEMENTS
from splinekit.smoothers.mixed.design import Basis, Design
from splinekit.smoothers.mixed.fitting import Fit, Settings
from splinekit.smoothers.mixed.pseudo_likelihood import fit_model
from splinekit.smoothers.mixed.shape import SHAPES, shape_constraints
from splinekit.smoothers.mixed.smoother import MixedSmoother
from splinekit.smoothers.mixed.spline_design import BASES, SplineDesign, SplineRows
from splinekit.smoothers.observations import Source

_MOST_DEFAULT_KNOTS = 1280


class PenalizedSpline(MixedSmoother, saved=True):
    """A spline of one predictor whose smoothness is chosen from the data.

    The fit minimises sum w (y - eta)^2 + lam * penalty, as a mixed model. Beyond its bounds the
    curve continues linearly on the link scale.

    Parameters
    ----------
    knots : int, sequence or KnotVector, optional
        As in `bspline_basis`. By default a quarter of the distinct x, at most 40, doubled while
        the criterion's choice of edf exceeds three quarters of the columns.
    degree : int, optional
        The KnotVector's degree by default, else 3.
    basis : {"bspline", "periodic", "truncated_power"}, default "bspline"
        "periodic" wraps on `bounds`. "truncated_power" penalizes the squares of the knots'
        coefficients, and takes no other penalty.
    penalty : {"difference", "derivative"}, default "difference"
        Squared differences of the coefficients, or the integral of a squared derivative.
    penalty_order : int, default 2
        The order of those differences or of that derivative.
    placement : {"equal", "quantile"}, default "equal"
        Where a count of knots goes. Use "quantile" for skewed x.
    bounds : pair, optional
        The domain. The range of x by default.
    shape : {"increasing", "decreasing", "convex", "concave"}, optional
        A shape that holds over the whole domain: monotone for the mean, convex or concave on
        the link scale.
    lam : float or sequence, optional
        The smoothing parameter, or candidates for it. 0 gives the regression spline.
    df : float, optional
        The `edf_` to aim for, in place of `lam`.
    criterion : {"reml", "ml", "gcv", "aicc"}, default "reml"
        How `lam` is chosen.
    lam_range : pair, optional
        Limits for that search.
    family : {"gaussian", "binomial", "poisson", "gamma"}, default "gaussian"
        The distribution of the response.
    link : {"identity", "logit", "probit", "cloglog", "log", "inverse", "sqrt"}, optional
        By default identity, logit, log and log for the four families.
    overdispersion : bool, default False
        Whether to estimate the scale of a binomial or Poisson response.
    max_iter : int, default 100
        The most pseudo-likelihood iterations.
    missing : {"drop", "raise"}, default "drop"
        What to do with rows that have a missing value.
    progress : bool, default False
        Whether to show a progress bar.

    Attributes
    ----------
    knots_ : KnotVector
    coef_ : ndarray
        The coefficients of the columns of `basis`, as its basis function returns them.
    lam_, scale_, spline_variance_ : float
        lam = scale / spline variance.
    edf_, rss_, deviance_, neg2_log_likelihood_ : float
        For other families than the gaussian, `rss_` is Pearson's chi-square.
    fitted_values_, residuals_ : ndarray of shape (n,)
        On the scale of y, aligned with the input.
    covariate_coef_, covariate_std_ : ndarray
    selection_ : structured array
        The ``lam``, ``criterion`` and ``edf`` of every value tried.
    converged_, n_iter_, n_obs_, n_dropped_

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 6, 500)
    >>> model = PenalizedSpline().fit(x, np.sin(x) + rng.normal(0, 0.1, 500))
    >>> model.predict([np.pi / 2]).round(1)
    array([1.])
    """

    knots_: KnotVector

    def __init__(
        self,
        knots: Knots = None,
        degree: int | None = None,
        *,
        basis: str = "bspline",
        penalty: str = "difference",
        penalty_order: int = 2,
        placement: str = "equal",
        bounds: Data = None,
        shape: str | None = None,
        lam: Data = None,
        df: float | None = None,
        criterion: str = "reml",
        lam_range: Data = None,
        family: str = "gaussian",
        link: str | None = None,
        overdispersion: bool = False,
        max_iter: int = 100,
        missing: str = "drop",
        progress: bool = False,
    ) -> None:
        self.knots = knots
        self.degree = degree
        self.basis = basis
        self.penalty = penalty
        self.penalty_order = penalty_order
        self.placement = placement
        self.bounds = bounds
        self.shape = shape
        self._set_model(
            lam, df, criterion, lam_range, family, link, overdispersion, max_iter, missing, progress
        )

    def _fit_design(self, source: Source, settings: Settings) -> tuple[Design, Fit, State]:
        box = source.profile.boxes["X"]
        if box.shape[1] != 1:
            raise ValueError(
                f"PenalizedSpline takes one predictor, but X has {box.shape[1]} columns. Use "
                "RadialSmoother or Loess, or pass the others as covariates."
            )
        self._check_options()
        column = Column(source.sample().X[:, 0], box[0, 0], box[1, 0], False)
        fit = None
        if self.knots is None:
            design, fit = self._default_design(column, source, settings)
        else:
            design = self._design(column, self.knots)
        knots = design.basis.knots
        if self.placement == "equal" and (self.knots is None or is_integer(self.knots)):
            _warn_if_skewed(column.values, knots)
        if self.shape is not None:
            rising = settings.family.link_name != "inverse" or self.shape in ("convex", "concave")
            constraints = shape_constraints(knots, self.shape) * (1 if rising else -1)
            settings, fit = dataclasses.replace(settings, constraints=constraints), None
        fit = fit or fit_model(design, source, settings)
        return design, fit, {"knots": knots, "basis": self.basis}

    def _check_options(self) -> None:
        check_choice(self.basis, "basis", BASES)
        check_choice(self.penalty, "penalty", ("difference", "derivative"))
        check_choice(self.placement, "placement", PLACEMENTS)
        check_int(self.penalty_order, "penalty_order", 0, MAX_DEGREE)
        if self.shape is not None:
            check_choice(self.shape, "shape", SHAPES)
        own_penalty = self.penalty != "difference" or self.penalty_order != 2
        if self.basis == "truncated_power" and own_penalty:
            raise ValueError(
                "penalty and penalty_order do not apply to basis='truncated_power', which "
                "penalizes its knots' coefficients. Leave them out, or use basis='bspline'."
            )
        if self.shape is not None and self.basis == "periodic":
            raise ValueError(f"A periodic spline cannot be {self.shape}. Leave shape out.")

    def _design(self, column: Column, knots: Knots) -> SplineDesign:
        periodic = self.basis == "periodic"
        resolve = periodic_knots if periodic else resolve_knots
        vector = resolve(
            column, knots, self.degree, self.bounds, self.placement, self.knots is None
        )
        check_count(vector.n_basis, MAX_DENSE_COLUMNS, "The number of columns", "Use fewer knots.")
        if self.penalty == "derivative" and self.penalty_order > vector.degree:
            raise ValueError(
                f"penalty_order is {self.penalty_order}, but a spline of degree {vector.degree} "
                "has no such derivative. Lower it, or raise degree."
            )
        penalty = "jumps" if self.basis == "truncated_power" else self.penalty
        inside = not periodic and vector.bounds[0] <= column.low and column.high <= vector.bounds[1]
        return SplineDesign(SplineRows(vector, periodic), penalty, int(self.penalty_order), inside)

    def _default_design(
        self, column: Column, source: Source, settings: Settings
    ) -> tuple[SplineDesign, Fit | None]:
        """Double the knots while the fit crowds them. Return that fit too, if it is the one wanted.

        The criterion's own fit decides, whatever `lam` is. Otherwise a reported `lam_` would
        lead to other knots when it is passed back.
        """
        degree = degree_or_cubic(self.degree)
        distinct = count_distinct(column.values[:, None], 160)
        count = max(distinct // 4, self.penalty_order - degree, 1)
        design, automatic = self._design(column, count), settings.automatic()
        if settings.lams is not None and not settings.lams.any():
            return design, None
        while True:
            fit = fit_model(design, source, automatic)
            model = fit.model
            # Noise-free data would take any number of knots: stop at five digits.
            rough = fit.converged and model.least_rss > 1e-10 * float(model.target @ model.target)
            wanted = max(fit.solution.edf * rough, settings.df or 0) - len(fit.covariate_means)
            count *= 2
            larger = None
            if wanted > 0.75 * design.size and count <= _MOST_DEFAULT_KNOTS:
                larger = self._design(column, count)
            if larger is None or larger.size <= design.size:
                return design, fit if automatic is settings else None
            design = larger

    def _user_coef(self, design: SplineDesign, coef: Floats, gamma: Floats) -> Floats:
        if design.penalty != "jumps":
            return coef
        knots = design.basis.knots
        return np.concatenate([first_piece(knots) @ coef[: knots.degree + 1], gamma])

    def _rebuild(self, learned: State, p: int) -> tuple[Basis, dict[str, Any]]:
        knots = stored(learned, "knots", KnotVector)
        periodic = check_choice(learned["basis"], "basis", BASES) == "periodic"
        if p != 1:
            raise ValueError(f"A PenalizedSpline has one predictor, not {p}.")
        return SplineRows(knots, periodic), {"knots_": knots}

    def to_scipy(self) -> Any:
        """Return the curve, on the link scale and with covariates at 0.

        Returns
        -------
        scipy.interpolate.BSpline
            It equals `predict` within the bounds. Beyond them SciPy continues the end
            polynomials, or wraps a periodic spline.

        Examples
        --------
        >>> x = np.arange(21.0)
        >>> round(float(PenalizedSpline().fit(x, x).to_scipy().integrate(0, 20)), 6)
        200.0
        """
        from scipy.interpolate import BSpline  # Slow to import, and needed only here.

        periodic, predictor = self._check_fitted().model["basis"] == "periodic", self._predictor
        coef = predictor.coef[: self.knots_.n_basis] + predictor.level
        coef -= self.covariate_coef_ @ predictor.means
        return BSpline(
            self.knots_.to_scipy(), coef, self.knots_.degree, "periodic" if periodic else True
        )

    def _summary_entries(self) -> dict[str, object]:
        knots, basis = self.knots_, self._check_fitted().model["basis"]
        entry = f"{basis}, degree {knots.degree}, {len(knots.interior)} interior knots"
        return {"basis": entry} | super()._summary_entries()


def _warn_if_skewed(x: Floats, knots: KnotVector) -> None:
    if len(knots.interior) < 4:
        return
    x = x[spread_sample(len(x), 2000)]
    x = x[(x >= knots.bounds[0]) & (x <= knots.bounds[1])]
    counts = np.bincount(np.searchsorted(knots.interior, x, "right"), minlength=1)
    share = counts.max() / max(len(x), 1)
    if share > 0.5:
        warn(
            f"x is skewed: {share:.0%} of the rows fall in one of {len(knots.interior) + 1} equal "
            "knot intervals, where the curve cannot bend. Pass placement='quantile'."
        )
