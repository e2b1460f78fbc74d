"""A k-d tree's vertices, and the weights that blend estimates made at them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from splinekit._core.caching import cached
from splinekit._core.inputs import frozen, rank_rows
from splinekit._core.threads import rows_per_block
from splinekit._core.types import Floats, Indices, Matrix
from splinekit._kernels import blend
from splinekit._kernels.intervals import IntervalFinder
from splinekit.bases.kdtree import KDTree
from splinekit.bases.packed import index_type
from splinekit.smoothers.loess.options import Options
from splinekit.smoothers.loess.points import Points

#: A cell is too coarse if this many times as many distinct points look it up as any leaf holds.
_CROWDED = 2


class Blend(NamedTuple):
    """Point i is the sum of weights[i, g] * estimates[targets[i, g]]. Target -1 is unused."""

    targets: Indices
    weights: Floats

    @classmethod
    def direct(cls, targets: Indices) -> "Blend":
        """Give each point the value at its own target."""
        return cls(np.ascontiguousarray(targets[:, None], np.intp), np.ones((len(targets), 1, 1)))

    def apply(self, estimates: Floats, out: Floats | None = None) -> Floats:
        """Return the blended values."""
        out = np.empty(len(self.targets)) if out is None else out
        blend.combine(self.targets, self.weights, estimates, out)
        return out

    def csr(self, n_targets: int) -> Matrix:
        """Return B, for which the blended values are B @ estimates.ravel()."""
        n, _, width = self.weights.shape
        used = self.weights != 0
        columns = (self.targets[:, :, None] * width + np.arange(width))[used]
        ends = np.append(0, used.sum(axis=(1, 2)).cumsum(dtype=np.intp))
        index = index_type(max(ends[-1], n_targets * width))
        places = columns.astype(index), ends.astype(index)
        return sparse.csr_array((self.weights[used], *places), (n, n_targets * width))


class Mesh:
    """Linear, multilinear, Hermite or Gordon blending over the leaves of a tree."""

    def __init__(self, points: Points, bucket: int, options: Options) -> None:
        self.points, self.bucket, self.options, self.p = points, bucket, options, points.p
        self.cubic = cubic = options.blend == "cubic" and self.p <= 2
        #: The estimates needed at a vertex: its value, and for cubics its slopes.
        self.width = 1 + self.p * cubic
        self.groups = 12 if cubic and self.p == 2 else 1 << self.p
        self.block_size = rows_per_block(self.groups * (1 + self.width), 1 << 16)
        if self.p == 1:
            self.vertices = frozen(points.line_vertices(bucket))
            return
        tree = self.tree
        vertices, numbers = rank_rows(tree._corners().reshape(-1, self.p))
        self.vertices = frozen(vertices)
        self._cells = (
            tree._nodes,
            np.cumsum(tree.left < 0, dtype=np.intp) - 1,
            numbers.reshape(-1, 1 << self.p),
            vertices,
        )
        if cubic:
            orders = [np.lexsort(vertices.T), np.arange(len(vertices), dtype=np.intp)]
            self._lines = np.array([[order, np.argsort(order)] for order in orders])

    @cached
    def tree(self) -> KDTree:
        """The tree itself. It is regrown if ties have left a cell too coarse.

        A median split shares tied rows out between both sides, but they all look up the left one.
        """
        points = self.points
        tree = points.tree(self.bucket, self.options.split)
        if points.has_ties and self.options.keeps_ties:
            looked_up = np.bincount(tree.find_leaf(points.distinct[0]))
            if looked_up.max() > _CROWDED * self._largest_leaf(self.bucket):
                tree._regrow_keeping_ties()
        return tree

    @cached
    def _finder(self) -> IntervalFinder:
        line = self.vertices[:, 0]
        return IntervalFinder(line[1:-1], line[0], line[-1])

    @property
    def cells(self) -> tuple[Floats, Floats]:
        """The lower and the upper corner of each leaf."""
        if self.p == 1:
            return self.vertices[:-1], self.vertices[1:]
        return self.tree.lower[self.tree.leaves], self.tree.upper[self.tree.leaves]

    def serves(self, bucket: int) -> bool:
        """Tell whether the tree of `bucket` is sure to have the same cells."""
        low, high = sorted((bucket, self.bucket))
        if low == high or (self.p > 1 and self.tree._keeps_ties):
            return low == high
        # Halving leaves cells of at most two sizes at each depth. Both trees must stop at one.
        depth = self._depth(high)
        least_parent = self.points.n >> (depth - 1) if depth else np.inf
        return self._largest_leaf(high) <= low <= high < least_parent

    def _depth(self, bucket: int) -> int:
        return ((self.points.n - 1) // bucket).bit_length()

    def _largest_leaf(self, bucket: int) -> int:
        return -(-self.points.n >> self._depth(bucket))

    def fill(self, block: slice, estimates: Floats, out: Floats) -> None:
        """Write the blended values at a run of the mesh's own points."""
        X = self.points.X[block]
        if self.p == 1:
            blend.along_line(self.vertices, estimates, X, out)
        else:
            self.blend(X).apply(estimates, out)

    def blend(self, X: Floats, derivative: int = 0) -> Blend:
        """Return the weights at points within the tree's bounds."""
        out = Blend(
            np.empty((len(X), self.groups), np.intp), np.empty((len(X), self.groups, self.width))
        )
        if self.p == 1:
            blend.on_line(self._finder, self.vertices[:, 0], X[:, 0], min(derivative, 4), *out)
        elif self.cubic:
            blend.gordon(*self._cells, self._lines, X, *out)
        else:
            blend.multilinear(*self._cells, X, *out)
        return out
