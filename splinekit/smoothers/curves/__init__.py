"""Smoothing many series that share one x."""

from typing import TYPE_CHECKING, Any

import numpy as np

from splinekit._core.chunks import is_lazy
from splinekit._core.columns import check_kind
from splinekit._core.inputs import as_column, ones
from splinekit._core.kinds import Kind, kinds_of
from splinekit._core.notices import DroppedRowsWarning, FitWarning, warn
from splinekit._core.options import check_choice, check_flag, check_int, check_real
from splinekit._core.rows import check_order
from splinekit._core.types import Data, Floats
from splinekit.bases.knots import Knots, KnotVector
from splinekit.fitting.smoothness.criteria import CRITERIA
from splinekit.smoothers.curves import arguments, search
from splinekit.smoothers.curves.fits import Arrays, Fits, Task
from splinekit.smoothers.curves.plan import Plan
from splinekit.terms.spline import Spline

if TYPE_CHECKING:
    from scipy.interpolate import BSpline


class Curves:
    """The result of `smooth_curves`. It is immutable, and computes each part when first asked.

    For a Dask array, every array here is a Dask array.

    Attributes
    ----------
    fitted : ndarray of Y's shape
        The curves at x, in the gaps too.
    coef : ndarray
        Each curve's coefficients, as in `PenalizedSpline`, along the series' axis.
    knots : KnotVector
    lam, edf, scale : ndarray of Y's shape without that axis
        Each curve's smoothing parameter, effective degrees of freedom and residual variance.

    Examples
    --------
    >>> from splinekit import smooth_curves
    >>> curves = smooth_curves(range(5), np.eye(5), df=3)
    >>> curves.coef.shape, curves.edf.round(6)
    ((5, 7), array([3., 3., 3., 3., 3.]))
    """

    _fits: Any
    _kind: Kind

    def __init__(self, fits: Any, kind: Kind) -> None:
        self.__dict__.update(_fits=fits, _kind=kind)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Curves are immutable. Call smooth_curves again to change {name}.")

    def __repr__(self) -> str:
        return f"<Curves of shape {self.fitted.shape}, on {self._fits.task.plan.basis.describe()}>"

    @property
    def fitted(self) -> Floats:
        """The curves at x."""
        return self._fits.fitted

    @property
    def coef(self) -> Floats:
        """The coefficients."""
        return self._fits.coef

    @property
    def knots(self) -> KnotVector:
        """The knots that all the curves share."""
        return self._fits.task.plan.basis.knots

    @property
    def lam(self) -> Floats:
        """Each curve's smoothing parameter."""
        return self._fits.lam

    @property
    def edf(self) -> Floats:
        """Each curve's effective degrees of freedom."""
        return self._fits.edf

    @property
    def scale(self) -> Floats:
        """Each curve's residual variance."""
        return self._fits.scale

    def predict(self, x: Data, *, derivative: int = 0, return_std: bool = False) -> Data:
        """Evaluate every curve.

        Parameters
        ----------
        x : array-like of shape (m,)
            Numbers or dates. Beyond the bounds the curves continue as lines.
        derivative : int, default 0
            The order of the derivative.
        return_std : bool, default False
            Whether to give standard errors too. They take a fit for each series, unless the
            series share their weights and `lam`.

        Returns
        -------
        values : ndarray
            Y's shape, with m along the series' axis.
        std : ndarray
            Only with `return_std`.

        Examples
        --------
        >>> from splinekit import smooth_curves
        >>> smooth_curves([0, 1, 2], [[0, 1, 2], [4, 2, 0]], lam=1).predict([3]).round(9)
        array([[ 3.],
               [-2.]])
        """
        x = [x] if np.ndim(x) == 0 else x
        values, order = as_column(x).values, check_int(derivative, "derivative")
        check_kind(self._kind, kinds_of(x, 1)[0], values, self.knots.bounds, "x")
        if check_flag(return_std, "return_std"):
            return self._fits.predict(values, order), self._fits.std(values, order)
        return self._fits.predict(values, order)

    def to_scipy(self) -> "BSpline":
        """Return all the curves as one of SciPy's splines. Dask results are computed.

        Returns
        -------
        scipy.interpolate.BSpline
            It equals `predict` within the bounds. Beyond them SciPy continues the end
            polynomials, or wraps a periodic spline.

        Examples
        --------
        >>> from splinekit import smooth_curves
        >>> curves = smooth_curves([0, 1, 2], [[0, 1, 2], [3, 3, 3]], lam=1)
        >>> curves.to_scipy().integrate(0, 2).round(9)
        array([2., 6.])
        """
        from scipy.interpolate import BSpline  # Slow to import, and needed only here.

        task, knots = self._fits.task, self.knots
        rule = "periodic" if task.plan.basis.periodic else True
        return BSpline(knots.to_scipy(), np.array(self._fits.raw), knots.degree, rule, task.axis)


def smooth_curves(
    x: Data,
    Y: Data,
    knots: Knots = "all",
    degree: int | None = None,
    *,
    axis: int = -1,
    basis: str = "bspline",
    penalty: str = "derivative",
    penalty_order: int = 2,
    bounds: Data = None,
    lam: Data = None,
    df: float | None = None,
    criterion: str = "reml",
    shared: bool = False,
    sample_weight: Data = None,
) -> Curves:
    """Smooth every series of an array on one x: pixels over time, spectra or sensors.

    Each curve is `PenalizedSpline`'s on the common knots. By default that is the cubic smoothing
    spline; ``degree=1, penalty="difference"`` is Whittaker's smoother on evenly spaced x.

    Parameters
    ----------
    x : array-like of shape (n,)
        Numbers or dates, in any order and with any ties.
    Y : array-like
        Any number of dimensions, with n values along `axis`. NaN is a gap, and is filled. A Dask
        array gives lazy results.
    knots, degree, basis, penalty, penalty_order, bounds
        As in `PenalizedSpline`, but for the defaults of `knots` and `penalty`. The knots come from
        all of x.
    axis : int, default -1
        The axis along which each series runs.
    lam : float or array-like, optional
        The smoothing parameter, which broadcasts over the curves. By default each chooses its own.
    df : float, optional
        The edf of every curve, in place of `lam`.
    criterion : {"reml", "ml", "gcv", "aicc"}, default "reml"
        How `lam` is chosen.
    shared : bool, default False
        Whether to choose one `lam` for all the curves. Each still has its own scale.
    sample_weight : array-like, optional
        Inverse variances: n that lie along `axis`, or an array that broadcasts to Y.

    Returns
    -------
    Curves
        A curve that its data does not determine is NaN, and one warning counts those.

    Examples
    --------
    >>> Y = [[0, 1, np.nan, 3, 4], [2, 2, 2, np.nan, np.nan]]
    >>> smooth_curves(range(5), Y, lam=10).fitted.round(9) + 0
    array([[0., 1., 2., 3., 4.],
           [2., 2., 2., 2., 2.]])
    """
    given, values, Y = Y, as_column(x).values, arguments.as_array(Y, "Y")
    axis = _checked_axis(axis, Y.shape, len(values))
    along_x = sample_weight if axis == 0 or getattr(sample_weight, "ndim", 0) == 1 else None
    check_order(x=x, Y=given if axis == 0 else None, sample_weight=along_x)
    if axis:
        check_order(Y=given, sample_weight=None if along_x is not None else sample_weight)
    # Truncated powers have a penalty of their own, which the default does not stand for.
    own = None if (basis, penalty) == ("truncated_power", "derivative") else penalty
    options = {"basis": basis, "penalty": own, "penalty_order": penalty_order, "bounds": bounds}
    plan = Plan.of(values, Spline._of_smoother(0, knots, degree, **options))
    is_shared = check_flag(shared, "shared") and lam is None
    task = Task(
        plan,
        axis,
        check_choice(criterion, "criterion", CRITERIA),
        _checked_df(df, lam, is_shared, plan),
    )
    weights = _weights(sample_weight, Y.shape, len(values))
    if lam is not None:
        lam = arguments.as_array(lam, "lam")
        remedy = "Pass one number, or one for each curve."
        arguments.check_broadcasts(lam, Y.shape[:axis] + Y.shape[axis + 1 :], "lam", remedy)
        lam = lam if is_lazy(lam) else arguments.checked_lams(lam)
    if n_missing := len(values) - len(plan.order):
        warn(
            f"Dropped {n_missing} of each series' values, whose x is missing. Their fitted values "
            "are NaN.",
            DroppedRowsWarning,
        )
    for doubt in plan.doubts:
        warn(doubt, FitWarning)
    if is_lazy(Y, weights, lam):
        from splinekit.smoothers.curves.lazy_fits import LazyFits  # Dask is optional.

        return Curves(LazyFits(task, Y, weights, lam, is_shared), kinds_of(x, 1)[0])
    if is_shared:
        lattice = search.shared_lattice(plan, arguments.mean_weight(weights))
        lam = np.array(search.best_shared_lam(lattice, Arrays(task, Y, weights).pooled(lattice)))
    return Curves(Fits(task, Y, weights, lam), kinds_of(x, 1)[0])


def _checked_axis(axis: int, shape: tuple[int, ...], n: int) -> int:
    if not shape:
        raise ValueError("Y is a single number. Pass an array with a value for each x.")
    axis = check_int(axis, "axis", -len(shape), len(shape) - 1) % len(shape)
    if shape[axis] != n:
        remedy = f"Pass axis={shape.index(n)}." if n in shape else "Pass a value for each x."
        if np.isnan(shape[axis]):
            remedy = "Call compute_chunk_sizes() on it first."
        raise ValueError(
            f"Y has shape {shape}, but x has {n} values to lie along axis {axis}. {remedy}"
        )
    return axis


def _checked_df(df: float | None, lam: Data, is_shared: bool, plan: Plan) -> float | None:
    if df is None:
        return None
    if lam is not None or is_shared:
        other = "shared=True" if is_shared else "lam"
        raise ValueError(f"df and {other} both set the curves' lam. Leave one of them out.")
    most = min(plan.basis.size, len(plan.order if plan.tie_starts is None else plan.tie_starts))
    if not plan.n_fixed <= check_real(df, "df") <= most:
        raise ValueError(f"df={df:g} is out of reach. Pass one from {plan.n_fixed} to {most}.")
    return float(df)


def _weights(sample_weight: Data, shape: tuple[int, ...], n: int) -> Any:
    if sample_weight is None:
        return ones(n)
    weights = arguments.as_array(sample_weight, "sample_weight")
    remedy = "Pass one weight for each x, or an array that broadcasts to Y."
    arguments.check_broadcasts(
        weights, (n,) if weights.ndim == 1 else shape, "sample_weight", remedy
    )
    weights = np.broadcast_to(weights, (n,)) if weights.ndim < 2 else weights
    return weights if is_lazy(weights) else arguments.checked_weights(weights)
