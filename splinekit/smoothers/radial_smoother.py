"""Radial smoothers of any number of predictors."""

import dataclasses
from typing import Any

import numpy as np

from splinekit._core.types import Data, Floats, State
from splinekit.bases.by_column import columns_by_label
from splinekit.bases.kdtree import KDTree
from splinekit.bases.monomials import count_monomials
from splinekit.bases.radial import radial_order
from splinekit.bases.radial_knots import RadialKnots, full_bucket
from splinekit.data.correlation import AR1
from splinekit.fitting.predictor import Predictor
from splinekit.smoothers.one_term import OneTermSmoother
from splinekit.smoothers.one_term_fit import OneTermFit, from_format_1
from splinekit.terms.blocks import Block
from splinekit.terms.radial import Radial
from splinekit.terms.radial_basis import RadialTermBasis


class RadialSmoother(OneTermSmoother, saved=True):
    """A thin-plate surface, with its knots, units and smoothness chosen from the data.

    The monomials of degree below `order` are fixed effects, and the whitened radial basis is
    random. Beyond the data the surface follows that basis, and a prediction far out warns.

    Parameters
    ----------
    knots : int or array-like of shape (K, p), optional
        A number per axis, evenly spaced with the ends included, or the knots. By default they
        come from a k-d tree.
    bucket : int, optional
        The tree's bucket. The default aims at one knot per four distinct points: at most 100
        for one predictor, and from 20 to 150 for more. It is halved where that is clearly
        better, up to about 1,000 knots.
    knot_kind : {"vertex", "center"}, default "vertex"
        The corners or the midpoints of the tree's leaves.
    nearest : bool, default False
        Whether to move the tree's knots to the closest observations.
    order : int, optional
        As in `radial_basis`. Without `knots` and `bucket`, a single very skewed predictor may get
        order 1, a broken line, if cubics cannot follow it.
    scale : bool, optional
        Whether to measure each predictor in units of its 10% trimmed standard deviation. By
        default that is tried if their spreads differ, unless `knots` or `bucket` is given.
    lam, df, criterion, lam_range, family, link, theta, overdispersion, max_iter, missing, progress
        As in `PenalizedSpline`.
    method, correlation
        As in `PenalizedSpline`.

    Attributes
    ----------
    knots_ : ndarray of shape (K, p)
        The knots, in the data's units.
    tree_ : KDTree or None
        The tree that placed them. None if `knots` was given.
    bucket_, scaled_, order_
        What was given or chosen. Passing these as `bucket`, `scale` and `order` gives the same fit.
    x_scale_ : ndarray of shape (p,)
        What each predictor is divided by.
    coef_ : ndarray
        Those of the monomials (1, x0, x1, ..., x0^2, x0 x1, ...), then those of
        ``radial_basis(X / x_scale_, knots_ / x_scale_, order=order_)``.
    fitted_values_, residuals_, edf_, scale_, lam_, spline_variance_, selection_
        As in `PenalizedSpline`.
    covariate_names_, covariate_coef_, covariate_std_, covariance_
        As in `PenalizedSpline`.
    rss_, deviance_, deviance_explained_, neg2_log_likelihood_, aic_, theta_, method_, rho_, step_
        As in `PenalizedSpline`.
    converged_, n_iter_, n_obs_, n_dropped_, n_features_in_, feature_names_in_
        As in `PenalizedSpline`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-1, 1, (500, 2))
    >>> y = np.exp(-(X**2).sum(axis=1)) + rng.normal(0, 0.05, 500)
    >>> RadialSmoother().fit(X, y).predict([[0, 0]]).round(1)
    array([1.])
    """

    knots_: Floats
    tree_: KDTree | None
    bucket_: int | None
    scaled_: bool
    order_: int
    x_scale_: Floats

    def __init__(
        self,
        knots: Data = None,
        *,
        bucket: int | None = None,
        knot_kind: str = "vertex",
        nearest: bool = False,
        order: int | None = None,
        scale: bool | None = None,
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
        self.bucket = bucket
        self.knot_kind = knot_kind
        self.nearest = nearest
        self.order = order
        self.scale = scale
        self.lam, self.df, self.criterion, self.lam_range = lam, df, criterion, lam_range
        self.family, self.link, self.theta = family, link, theta
        self.overdispersion, self.max_iter = overdispersion, max_iter
        self.missing, self.progress = missing, progress
        self.method, self.correlation = method, correlation

    def _term(self, p: int, n: int, labels: list[str] | None) -> Radial:
        terms = count_monomials(p, radial_order(self.order, p))
        if n <= terms:
            raise ValueError(
                f"X has {n} usable rows: too few distinct points for the {terms} polynomial terms "
                f"of {p} predictors. Pass more rows or fewer predictors."
            )
        names = ("bucket", "knot_kind", "nearest", "order", "scale")
        options = {name: getattr(self, name) for name in names}
        knots = columns_by_label(self.knots, labels, "knots")
        return Radial._of_smoother(*range(p), knots=knots, **options)

    def _for_prediction(self, predictor: Predictor) -> Predictor:
        basis, covariance = predictor.blocks[0].basis, predictor.covariance
        assert isinstance(basis, RadialTermBasis)
        plain, whitening = basis.unwhitened()
        coef, root = (
            np.concatenate([whitening @ part[: basis.width], part[basis.width :]])
            for part in (predictor.coef, covariance.root)
        )
        return dataclasses.replace(
            predictor,
            blocks=(Block(plain), *predictor.blocks[1:]),
            coef=coef,
            covariance=dataclasses.replace(covariance, root=root),
        )

    def _user_coef(self, basis: Any, own: Floats, gamma: Floats) -> Floats:
        count = len(basis.monomials)
        return np.concatenate([basis.plain_monomials(own[:count]), basis.rotation @ own[count:]])

    def _user_root(self, raw: Floats, shift: Floats) -> Floats:
        basis = self._basis
        whitened = RadialTermBasis.whitened(basis.predictors, basis.placed, basis.box, True)
        assert whitened.whitening is not None and whitened.rotation is not None
        count, whitening = len(basis.monomials), whitened.whitening
        monomials = basis.plain_monomials(raw[:count])
        monomials[0] += shift
        unwhitening = (whitening / (whitening * whitening).sum(axis=0)).T  # Orthogonal columns.
        return np.vstack([monomials, whitened.rotation @ (unwhitening @ raw[count:])])

    def _from_format_1(self, learned: State) -> OneTermFit:
        placed = RadialKnots.checked(**learned["radial"])
        basis = RadialTermBasis.checked(
            predictors=list(range(len(placed.scale))),
            placed=placed,
            box=learned["box"],
            with_monomials=True,
            whitening=None,
            rotation=None,
        )
        return from_format_1(learned, basis)

    @property
    def _basis(self) -> RadialTermBasis:
        basis = self._check_fitted().smooth
        if not isinstance(basis, RadialTermBasis):
            raise ValueError("The fit holds no radial basis.")
        return basis

    def _publish(self, learned: OneTermFit) -> None:
        super()._publish(learned)
        placed = self._basis.placed
        self.knots_, self.tree_ = placed.knots, placed.tree
        self.order_, self.x_scale_ = placed.order, placed.scale
        self.scaled_, self.bucket_ = bool((placed.scale != 1).any()), None
        if placed.tree is not None:  # On Dask the tree holds a sample of the rows.
            self.bucket_ = full_bucket(placed.tree.bucket, int(placed.tree.count[0]), self.n_obs_)

    def _describe_basis(self) -> str:
        origin = "" if self.tree_ is None else f" from a k-d tree with bucket {self.bucket_}"
        units = ", predictors scaled" * self.scaled_
        return f"order {self.order_}, {len(self.knots_)} knots{origin}{units}"
