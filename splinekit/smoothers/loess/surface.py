"""A loess fit at one span."""

import math
from typing import NamedTuple

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.precision import ROUNDING, rounding_squares
from splinekit._core.threads import for_blocks, sum_blocks
from splinekit._core.types import Floats
from splinekit._kernels import influence
from splinekit.smoothers.loess.local import LocalFits, LocalFitter, polynomial_terms
from splinekit.smoothers.loess.mesh import Blend, Mesh
from splinekit.smoothers.loess.options import Options, neighbour_count
from splinekit.smoothers.loess.points import Points
from splinekit.smoothers.loess.robustness import bisquare, cutoff


class Totals(NamedTuple):
    """The trace of L, and the weighted sums of squared and of adjacent residuals' products."""

    edf: float
    rss: float
    adjacent: float


class Surface:
    """Local fits under given robustness weights. Everything else is computed on first use.

    Arrays of length n are in the order of `points`.
    """

    def __init__(
        self,
        points: Points,
        options: Options,
        span: float,
        robustness: Floats | None = None,
        spare: Mesh | None = None,
    ) -> None:
        self.points, self.options, self.span, self.robustness = points, options, span, robustness
        self.count = neighbour_count(points.n, span)
        weight = points.prior if robustness is None else points.prior * robustness
        terms = polynomial_terms(points.p, options.degree, options.drop_square)
        # At 1e6 every weight is 1 already, and far beyond it the points would seem to tie.
        stretch = min(span ** (1 / points.p), 1e6) if span > 1 else 1.0
        self.fitter = LocalFitter(points, terms, self.count, stretch, weight)
        self.bucket, self.mesh = None, None
        if not options.direct:
            self.bucket = options.bucket or max(
                1, math.floor((points.n * min(span, 1e9) + 1e-9) / 5)
            )
            if spare is not None and spare.serves(self.bucket):
                self.mesh = spare
            else:
                self.mesh = Mesh(points, self.bucket, options)

    @classmethod
    def fit(
        cls, points: Points, options: Options, span: float, spare: Mesh | None = None
    ) -> "Surface":
        """Fit, with the robust iterations. `spare` is a mesh to reuse if it is the right one."""
        surface = cls(points, options, span, None, spare)
        for _ in range(options.robust_iterations):
            sizes = np.abs(points.y - surface.fitted)
            before = surface.robustness
            robustness = bisquare(sizes, cutoff(sizes, points.y, before))
            if np.abs(robustness - (1.0 if before is None else before)).max() < 1e-7:
                break
            surface = cls(points, options, span, robustness, surface.mesh)
        return surface

    @cached
    def local(self) -> LocalFits:
        """The fits at the vertices, or at every distinct point."""
        if self.mesh is None:
            return self.fitter.fit(self.points.distinct[0], 1)
        return self.fitter.fit(self.mesh.vertices, self.mesh.width)

    @property
    def block_size(self) -> int:
        """How many rows to blend at once."""
        return 1 << 15 if self.mesh is None else self.mesh.block_size

    def own_blend(self, block: slice) -> Blend:
        """Return the weights that give the fitted values of a run of points."""
        if self.mesh is None:
            return Blend.direct(self.points.distinct[1][block])
        return self.mesh.blend(self.points.X[block])

    @cached
    def fitted(self) -> Floats:
        """The fitted values."""
        mesh, estimates = self.mesh, self.local.estimates
        if mesh is None:
            return estimates[self.points.distinct[1], 0]
        out = np.empty(self.points.n)
        for_blocks(lambda b: mesh.fill(b, estimates, out[b]), len(out), mesh.block_size)
        return out

    @cached
    def totals(self) -> Totals:
        """The sums that one pass over the points gives."""
        local, points = self.local, self.points

        def work(block: slice) -> Floats:
            blend = self.own_blend(block)
            trace = influence.trace(local.model, local.targets, local.recipes, block.start, *blend)
            errors = points.y[block] - blend.apply(local.estimates)
            if points.weight is not None:
                errors *= np.sqrt(points.weight[block])
            pairs = (errors, errors), (errors[1:], errors[:-1])
            return np.array([trace, *(np.einsum("i,i", a, b) for a, b in pairs)])

        return Totals(*sum_blocks(work, points.n, self.block_size).tolist())

    @cached
    def response_range(self) -> tuple[float, float, float]:
        """The least and the greatest y, outliers aside, and their difference plus rounding."""
        y, robustness = self.points.y, self.robustness
        if robustness is not None and robustness.any():
            y = y[robustness > 0]
        low, high = float(y.min()), float(y.max())
        return low, high, high - low + 1e3 * ROUNDING * abs(high) + 1e-290

    def criterion(self, name: str, rss: float | None = None) -> float:
        """Return AICC or GCV, or inf where it is undefined. `rss` stands in for the fit's own."""
        edf, n = self.totals.edf, self.points.n
        rss, free = self.totals.rss if rss is None else rss, n - edf - 2 * (name == "aicc")
        if not free > 1e-9 * n:
            return math.inf
        if name == "gcv":
            return rss / free**2
        return math.log(rss / n) + 1 + 2 * (edf + 1) / free if rss else -math.inf


def rounding_rss(points: Points) -> float:
    """Return an RSS that rounding alone could leave."""
    squares = points.weight_unit * float(np.einsum("i,i,i", points.prior, points.y, points.y))
    return float(rounding_squares(100 * squares))
