"""Loess's training points, in an order that puts neighbours next to each other."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.inputs import bounding_box, ones, rank_rows
from splinekit._core.types import Floats, Indices
from splinekit._kernels.kdtree import line_vertices
from splinekit._kernels.neighbours import Neighbours
from splinekit.bases.kdtree import KDTree
from splinekit.data.observations import Rows
from splinekit.smoothers.loess.ties import Levels, find_levels, snap


class Points:
    """A copy of the rows: sorted for one predictor, else in the order of a k-d tree's leaves.

    `grain` is the bucket of that tree. It affects speed, and results only by rounding. Values
    that tie but for rounding are made equal; `blurred` says which.
    """

    def __init__(self, rows: Rows, scale: Floats, grain: int) -> None:
        self.n, self.p = rows.X.shape
        self.scale, self._grain = scale, grain
        self._grown: dict[str, KDTree] = {}
        self.blurred: list[Levels]
        #: Whether one of several predictors has equal values.
        self.has_ties = False
        if self.p == 1:
            self.order, ordered = _sort(rows.X[:, 0])
            self.blurred = find_levels(rows.X, rows.y, [ordered])
            if self.blurred:
                self.order, ordered = _sort(snap(rows.X, self.blurred)[:, 0])
            self.X, self.coords = ordered[:, None], ordered[None]
            extent = (ordered.item(-1) - ordered.item(0)) / scale.item()
        else:
            columns = [np.sort(x) for x in rows.X.T]
            self.blurred = find_levels(rows.X, rows.y, columns)
            self.has_ties = bool(self.blurred) or any((x[1:] == x[:-1]).any() for x in columns)
            X = snap(rows.X, self.blurred)
            self.box = bounding_box(X)
            extent = ((self.box[1] - self.box[0]) / scale).max()
            numbered = np.column_stack([X, np.arange(self.n)])
            self.index = self._grown["edge"] = KDTree._over(
                numbered, grain, "edge", self.box, scale
            )
            self.order, self.X = numbered[:, -1].astype(np.intp), numbered[:, :-1].copy()
            self.coords = np.ascontiguousarray(self.X.T)
        # The power of two keeps squared distances in range and changes no comparison.
        power = 2.0 ** -math.frexp(extent)[1]
        self.inverse_scale = np.array([power / unit for unit in scale.tolist()])
        self.y = rows.y.take(self.order)
        self.weight = None if rows.weight is None else rows.weight.take(self.order)
        #: Weights as the kernels see them, with a largest of 1; `weight_unit` restores them.
        self.weight_unit = 1.0 if self.weight is None else float(self.weight.max())
        self.prior = ones(self.n) if self.weight is None else self.weight / self.weight_unit

    @cached
    def box(self) -> Floats:
        """The lower and the upper corner of the points."""
        return bounding_box(self.X)

    @cached
    def index(self) -> KDTree:
        """The tree whose leaves are runs of the points. Sorted points seldom need it."""
        return self.tree(max(self._grain, 64), "edge")

    @cached
    def distinct(self) -> tuple[Floats, Indices]:
        """The distinct rows of X, and each point's place among them."""
        rows, places = rank_rows(self.X)
        return (self.X, np.arange(self.n, dtype=np.intp)) if len(rows) == self.n else (rows, places)

    @property
    def rows(self) -> Rows:
        """The points as rows."""
        return Rows(self.X, self.y, self.weight)

    def with_response(self, y: Floats) -> "Points":
        """Return the same points with another response, given in their order."""
        points = copy.copy(self)
        points.y = y
        return points

    def in_input_order(self, values: Floats) -> Floats:
        """Undo the reordering."""
        restored = np.empty(self.n)
        restored[self.order] = values
        return restored

    def neighbours(self, count: int, stretch: float) -> Neighbours:
        """Return the kernel that finds radii."""
        if self.p == 1:
            return Neighbours(self.coords, self.inverse_scale, count, stretch)
        tree = self.index
        return Neighbours(self.coords, self.inverse_scale, count, stretch, tree._nodes, tree._cells)

    def line_vertices(self, bucket: int) -> Floats:
        """Return the vertices of the tree for one predictor, much faster than the tree does."""
        bucket = min(bucket, self.n)
        vertices = np.empty(min(self.n, 2 * self.n // bucket + 2))
        return vertices[: line_vertices(self.coords[0], bucket, vertices), None]

    def tree(self, bucket: int, split: str) -> KDTree:
        """Return the tree whose vertices are fitted, cut from a deeper one if there is one."""
        grown = self._grown.get(split)
        if grown is None or bucket < grown.bucket:
            rows = self.X if self.p == 1 else self.X.copy()
            grown = KDTree._over(rows, bucket, split, self.box, self.scale, presorted=self.p == 1)
            self._grown[split] = grown
        return grown._coarsened(bucket)

    def blocks(self, targets: Floats, radii: Floats, size: int) -> Iterator[tuple[slice, Indices]]:
        """Yield runs of at most `size` points, each with the targets whose radius may reach it."""
        index, reach = self.index, radii * (1 + 1e-6)
        pending = [(0, np.arange(len(targets), dtype=np.intp))]
        while pending:
            node, active = pending.pop()
            near = targets[active]
            gaps = (near - np.clip(near, index.lower[node], index.upper[node])) * self.inverse_scale
            active = active[np.sqrt(np.einsum("ij,ij->i", gaps, gaps)) <= reach[active]]
            start, count = int(index._start[node]), int(index.count[node])
            if count > size and index.left[node] >= 0:
                pending += [(index.right[node], active), (index.left[node], active)]
                continue
            for first in range(start, start + count, size):
                yield slice(first, min(first + size, start + count)), active


def _sort(x: Floats) -> tuple[Indices, Floats]:
    """Return the stable order of `x`, and `x` in that order.

    NumPy sorts values several times faster than it finds their order. So the row number
    replaces the last bits of each value, and a second sort mends the rare cases where those
    bits mattered.
    """
    if len(x) < 500:
        order = x.argsort(kind="stable")
        return order, x.take(order)
    mask = (1 << len(x).bit_length()) - 1
    keys = np.abs(x - x.min()).view(np.int64)
    keys &= ~mask
    keys |= np.arange(len(x), dtype=np.int64)
    keys.sort()
    keys &= mask
    order = keys.astype(np.intp, copy=False)
    ordered = x.take(order)
    if (ordered[1:] < ordered[:-1]).any():
        mended = np.argsort(ordered, kind="stable")
        return order[mended], ordered[mended]
    return order, ordered
