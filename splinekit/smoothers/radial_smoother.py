"""Radial smoothers of any number of predictors."""

from typing import Any

import numpy as np

from splinekit._core.inputs import distinct_rows
from splinekit._core.notices import warn
from splinekit._core.state import stored
from splinekit._core.types import Data, Floats, State
from splinekit.bases.kdtree import KDTree
from splinekit.bases.radial import radial_order
from splinekit.bases.radial_knots import RadialKnots, place_radial_knots
from splinekit.smoothers.mixed.design import Basis, Design
from splinekit.smoothers.mixed.fitting import Fit, Settings
from splinekit.smoothers.mixed.pseudo_likelihood import fit_model
from splinekit.smoothers.mixed.radial_design import RadialDesign, RadialRows, count_monomials
from splinekit.smoothers.mixed.smoother import MixedSmoother
from splinekit.smoothers.observations import Source


class RadialSmoother(MixedSmoother, saved=True):
    """A low-rank thin-plate smoother whose smoothness is chosen from the data.

    The monomials of degree below `order` are fixed effects, and the whitened radial basis is
    random. Beyond the data the surface follows that basis.

    Parameters
    ----------
    knots : int or array-like of shape (K, p), optional
        A number per axis, evenly spaced with the ends included, or the knots. By default they
        come from a k-d tree.
    bucket : int, optional
        The tree's bucket. The default aims at one knot per four distinct points: at most 100
        for one predictor, and from 20 to 150 for more.
    knot_kind : {"vertex", "center"}, default "vertex"
        The corners or the midpoints of the tree's leaves.
    nearest : bool, default False
        Whether to move the tree's knots to the closest observations.
    order : int, optional
        As in `radial_basis`.
    scale : bool, default False
        Whether to measure each predictor in units of its 10% trimmed standard deviation.
    lam, df, criterion, lam_range, family, link, overdispersion, max_iter, missing, progress
        As in `PenalizedSpline`.

    Attributes
    ----------
    knots_ : ndarray of shape (K, p)
        In the data's units.
    tree_ : KDTree or None
    coef_ : ndarray
        Those of the monomials (1, x0, x1, ..., x0^2, x0 x1, ...), then those of
        ``radial_basis(X / x_scale_, knots_ / x_scale_, order=order_)``.
    x_scale_ : ndarray of shape (p,)
    order_ : int

    The other attributes are those of `PenalizedSpline`.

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
        scale: bool = False,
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
        self.bucket = bucket
        self.knot_kind = knot_kind
        self.nearest = nearest
        self.order = order
        self.scale = scale
        self._set_model(
            lam, df, criterion, lam_range, family, link, overdispersion, max_iter, missing, progress
        )

    def _fit_design(self, source: Source, settings: Settings) -> tuple[Design, Fit, State]:
        box, n = source.profile.boxes["X"], source.profile.n
        p = box.shape[1]
        terms = count_monomials(p, radial_order(self.order, p))
        if n <= terms:
            raise ValueError(
                f"X has {n} usable rows: too few distinct points for the {terms} polynomial terms "
                f"of {p} predictors. Pass more rows or fewer predictors."
            )
        placed = place_radial_knots(self, source.sample().X, box, n)
        design = RadialDesign(RadialRows(placed.knots, placed.order, placed.scale, box))
        resolved, distinct = design.rotation.shape[1], len(distinct_rows(placed.knots))
        if 3 * resolved < distinct > 3:
            warn(
                f"X is so skewed, or the order so high, that float64 resolves only {resolved} of "
                f"{distinct} radial functions, and fine detail is lost. Take logarithms of X, or "
                "use Loess or PenalizedSpline(placement='quantile')."
            )
        return design, fit_model(design, source, settings), {"radial": placed}

    def _user_coef(self, design: RadialDesign, coef: Floats, gamma: Floats) -> Floats:
        terms = len(design.basis.terms)
        return np.concatenate(
            [design.basis.plain_monomials(coef[:terms]), design.rotation @ coef[terms:]]
        )

    def _rebuild(self, learned: State, p: int) -> tuple[Basis, dict[str, Any]]:
        placed = stored(learned, "radial", RadialKnots)
        found = {"knots_": placed.knots, "tree_": placed.tree}
        found |= {"order_": placed.order, "x_scale_": placed.scale}
        return RadialRows(placed.knots, placed.order, placed.scale, learned["box"]), found

    def _summary_entries(self) -> dict[str, object]:
        origin = "" if self.tree_ is None else f" from a k-d tree with bucket {self.tree_.bucket}"
        entry = f"order {self.order_}, {len(self.knots_)} knots{origin}"
        return {"basis": entry} | super()._summary_entries()
