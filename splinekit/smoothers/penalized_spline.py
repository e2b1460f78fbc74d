"""Penalized splines of one predictor."""

from typing import TYPE_CHECKING, Any

import numpy as np

from splinekit._core.options import check_choice, is_integer
from splinekit._core.types import Data, Floats, State
from splinekit.bases.change_of_basis import bspline_to_truncated_power
from splinekit.bases.jumps import first_piece
from splinekit.bases.knots import Knots, KnotVector
from splinekit.data.correlation import AR1
from splinekit.fitting.families.family import Family
from splinekit.fitting.smoothness.shape import SHAPES
from splinekit.smoothers.one_term import OneTermSmoother
from splinekit.smoothers.one_term_fit import OneTermFit, from_format_1
from splinekit.terms.spline import BASES, Spline
from splinekit.terms.spline_basis import SplineBasis

if TYPE_CHECKING:
    from scipy.interpolate import BSpline


class PenalizedSpline(OneTermSmoother, saved=True):
    """A curve of one predictor, with its knots and its smoothness chosen from the data.

    The fit minimises the deviance plus `lam` times a penalty on bending. Beyond its bounds the
    curve continues linearly on the link scale.

    Parameters
    ----------
    knots : int, sequence, KnotVector or "all", optional
        A number of interior knots, or their places. "all" puts one at every distinct x: with the
        derivative penalty, the smoothing spline. By default there is one per four distinct x and
        at most 40, unless more are clearly better, as they are for a cycle.
    degree : int, optional
        The KnotVector's degree by default, else 3.
    basis : {"bspline", "periodic", "truncated_power", "natural"}, default "bspline"
        "periodic" wraps on `bounds`. "truncated_power" penalizes the squares of the knots'
        coefficients, and takes no other penalty. "natural" is cubic with no curvature at the
        bounds, and penalizes the second derivative: mgcv's ``cr``.
    penalty : {"difference", "derivative"}, optional
        Squared differences of the coefficients, or the integral of a squared derivative. By
        default differences, but for a natural spline.
    penalty_order : int, default 2
        The order of those differences or of that derivative.
    placement : {"equal", "quantile"} or list, optional
        Where a count of knots goes. By default "equal", but default knots go to quantiles if x is
        skewed and that is clearly better. A list of levels puts a knot at each of those quantiles.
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
    family : {"gaussian", "binomial", "poisson", "gamma", "negative_binomial"}, default "gaussian"
        The distribution of the response.
    link : {"identity", "logit", "probit", "cloglog", "log", "inverse", "sqrt"}, optional
        By default identity for gaussian, logit for binomial, and log for the others.
    theta : float, optional
        The negative binomial's variance is mu + mu^2 / theta. It is estimated by default.
    overdispersion : bool, default False
        Whether to estimate the scale of a binomial, Poisson or negative binomial response.
    max_iter : int, default 100
        The most iterations, for other families than the gaussian.
    missing : {"drop", "raise"}, default "drop"
        What to do with rows that have a missing value.
    progress : bool, default False
        Whether to show a progress bar.
    method : {"pseudo", "laplace"}, optional
        How a response that is not normal chooses `lam`: by pseudo-likelihood, or by Laplace's
        approximation to REML or ML. The default is Laplace only beside a random or subject term.
    correlation : AR1, optional
        Errors that are correlated in time. They are independent by default.

    Attributes
    ----------
    knots_ : KnotVector
        The knots that were given or chosen. Passing it as `knots` gives the same fit.
    placement_ : {"equal", "quantile"} or None
        How the knots were placed. None if `knots` gave the places.
    coef_ : ndarray
        The coefficients of the columns of `basis`, as its basis function returns them.
    fitted_values_, residuals_ : ndarray of shape (n,)
        The fitted means, and y less those. Dropped rows hold NaN.
    edf_ : float
        The effective degrees of freedom, with the constant and the covariates. A line has 2.
    scale_ : float
        The variance of the noise, or in other families than the gaussian the dispersion.
    lam_, spline_variance_ : float
        The smoothing parameter, and the variance of the random effects, ``scale_ / lam_``.
    covariate_names_, covariate_coef_, covariate_std_
        The name, coefficient and standard error of each numeric covariate, and of each level of
        a factor but the first.
    covariance_ : ndarray
        That of `coef_` and then `covariate_coef_`.
    rss_ : float
        The weighted residual sum of squares, or in other families Pearson's chi-square.
    deviance_, deviance_explained_ : float
        The lack of fit, and 1 less its ratio to that of a constant: for normal data, R-squared.
    neg2_log_likelihood_ : float
        -2 ln L, restricted unless `criterion` is "ml". NaN under pseudo-likelihood, unless the
        response is normal with the identity link.
    aic_ : float
        Akaike's criterion, for comparing models of the same rows. Smaller is better. It counts in
        the uncertainty of a `lam` that REML or ML has chosen, and is NaN with `overdispersion`.
    method_ : {"pseudo", "laplace"}
        The method that was used.
    rho_, step_ : float or None
        With `correlation`, that of two errors which are `step_` apart in time; in days for dates.
    theta_ : float or None
        The negative binomial's `theta`, given or estimated.
    selection_ : structured array
        The ``lam``, ``criterion`` and ``edf`` of every value tried.
    converged_, n_iter_
        Whether the iterations settled, and how many there were.
    n_obs_, n_dropped_ : int
        The numbers of rows used, and dropped as missing.
    n_features_in_, feature_names_in_
        The number of columns of X, and their names if it had any.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 6, 500)
    >>> model = PenalizedSpline().fit(x, np.sin(x) + rng.normal(0, 0.1, 500))
    >>> model.predict([np.pi / 2]).round(1)
    array([1.])

    Twenty years of monthly values need more than the usual 40 knots, and get them:

    >>> months = np.arange(240)
    >>> y = np.sin(2 * np.pi * months / 12) + rng.normal(0, 0.1, 240)
    >>> model = PenalizedSpline().fit(months, y)
    >>> len(model.knots_.interior), model.placement_
    (81, 'equal')
    """

    knots_: KnotVector
    placement_: str | None

    def __init__(
        self,
        knots: Knots = None,
        degree: int | None = None,
        *,
        basis: str = "bspline",
        penalty: str | None = None,
        penalty_order: int = 2,
        placement: Data = None,
        bounds: Data = None,
        shape: str | None = None,
        lam: Data = None,
        df: float | None = None,
        criterion: str = "reml",
        lam_range: Data = None,
        family: str = "gaussian",
        link: str | None = None,
        theta: float | None = None,
        overdispersion: bool = False,
        max_iter: int = 100,
        missing: str = "drop",
        progress: bool = False,
        method: str | None = None,
        correlation: AR1 | None = None,
    ) -> None:
        self.knots = knots
        self.degree = degree
        self.basis = basis
        self.penalty = penalty
        self.penalty_order = penalty_order
        self.placement = placement
        self.bounds = bounds
        self.shape = shape
        self.lam, self.df, self.criterion, self.lam_range = lam, df, criterion, lam_range
        self.family, self.link, self.theta = family, link, theta
        self.overdispersion, self.max_iter = overdispersion, max_iter
        self.missing, self.progress = missing, progress
        self.method, self.correlation = method, correlation

    def _term(self, p: int, n: int, labels: list[str] | None) -> Spline:
        if p != 1:
            raise ValueError(
                f"PenalizedSpline takes one predictor, but X has {p} columns. Use AdditiveModel, "
                "RadialSmoother or Loess, or pass the others as covariates."
            )
        names = ("basis", "penalty", "penalty_order", "placement", "bounds")
        return Spline._of_smoother(
            0, self.knots, self.degree, **{name: getattr(self, name) for name in names}
        )

    def _shape_of_eta(self, family: Family) -> str | None:
        if self.shape is None:
            return None
        shape = check_choice(self.shape, "shape", SHAPES)
        if isinstance(self.basis, str) and self.basis == "periodic":
            raise ValueError(f"A periodic spline cannot be {shape}. Leave shape out.")
        if family.link_name == "inverse":  # The mean falls as eta rises.
            return {"increasing": "decreasing", "decreasing": "increasing"}.get(shape, shape)
        return shape

    def _knot_placement(self, asked: Any, settled: Any) -> str | None:
        if isinstance(asked.placement, tuple):
            return "quantile"
        is_counted = asked.knots is None or is_integer(asked.knots)
        return (settled.placement or "equal") if is_counted else None

    def _user_coef(self, basis: Any, own: Floats, gamma: Floats) -> Floats:
        if basis.penalty != "jumps":
            return own
        return np.concatenate([first_piece(basis.knots) @ own[: basis.n_values], gamma])

    def _user_root(self, raw: Floats, shift: Floats) -> Floats:
        basis = self._basis
        own = basis.own(raw + shift)
        return bspline_to_truncated_power(basis.knots) @ own if basis.penalty == "jumps" else own

    def _from_format_1(self, learned: State) -> OneTermFit:
        kind = check_choice(learned["basis"], "basis", BASES)
        # Format 1 did not hold the penalty's form, which only fitting needs.
        penalty = "jumps" if kind == "truncated_power" else "difference"
        basis = SplineBasis.checked(
            column=0,
            knots=learned["knots"],
            periodic=kind == "periodic",
            penalty=penalty,
            order=2,
            at_every_x=False,
        )
        return from_format_1(learned, basis)

    @property
    def _basis(self) -> SplineBasis:
        basis = self._check_fitted().smooth
        if not isinstance(basis, SplineBasis):
            raise ValueError("The fit holds no spline.")
        return basis

    def _publish(self, learned: OneTermFit) -> None:
        super()._publish(learned)
        self.knots_, self.placement_ = self._basis.knots, learned.knot_choice.placement

    def to_scipy(self) -> "BSpline":
        """Return the curve on the link scale, at zero covariates and factors' first levels.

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

        learned, basis = self._check_fitted(), self._basis
        raw, knots = learned.predictor.coef, basis.knots
        coef = raw[: basis.width] + learned.predictor.level + learned.level_shift(raw)
        return BSpline(knots.to_scipy(), coef, knots.degree, "periodic" if basis.periodic else True)

    def _describe_basis(self) -> str:
        basis, knots = self._basis, self.knots_
        kinds = {"truncated_power": basis.penalty == "jumps", "periodic": basis.periodic}
        kind = next(
            (name for name, own in (kinds | {"natural": basis.natural}).items() if own), "bspline"
        )
        where = {"equal": ", equally spaced", "quantile": ", at quantiles"}.get(
            self.placement_ or ""
        )
        return f"{kind}, degree {knots.degree}, {len(knots.interior)} interior knots{where or ''}"
