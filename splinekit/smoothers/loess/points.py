"""Loess's training points, in an order that puts neighbours next to each other."""

from collections.abc import Iterator

import numpy as np

from splinekit._core.inputs import bounding_box
from splinekit._core.types import Floats, Indices
from splinekit._kernels.neighbours import Neighbours
from splinekit.bases.kdtree import KDTree
from splinekit.terms.observations import Rows


class Points:
    """A copy of the rows: sorted for one predictor, else in the order of a k-d tree's leaves.

    `grain` is the bucket of that tree. It affects speed, and results only by rounding.
    """

    def __init__(self, rows: Rows, scale: Floats, grain: int) -> None:
        self.n, self.p = rows.X.shape
        self.scale, self.box = scale, bounding_box(rows.X)
        # The power of two keeps squared distances in range and changes no comparison.
        self.inverse_scale = np.ldexp(
            1 / scale, -np.frexp(((self.box[1] - self.box[0]) / scale).max())[1]
        )
        if self.p == 1:
            self.order, ordered = _sort(rows.X[:, 0], self.box[0, 0])
            self.X = ordered.reshape(-1, 1)
            self.index = KDTree._over(
                self.X, max(grain, 64), "edge", self.box, scale, presorted=True
            )
        else:
            numbered = np.column_stack([rows.X, np.arange(self.n)])
            self.index = KDTree._over(numbered, grain, "edge", self.box, scale)
            self.order, self.X = numbered[:, -1].astype(np.intp), numbered[:, :-1].copy()
        self.coords = np.ascontiguousarray(self.X.T)
        self.y = rows.y.take(self.order)
        self.weight = None if rows.weight is None else rows.weight.take(self.order)
        #: Weights as the kernels see them, with a largest of 1; `weight_unit` restores them.
        self.weight_unit = 1.0 if self.weight is None else float(self.weight.max())
        self.prior = np.ones(self.n) if self.weight is None else self.weight / self.weight_unit
        self._grown = {"edge": self.index}

    def in_input_order(self, values: Floats) -> Floats:
        """Undo the reordering."""
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored

    def neighbours(self, count: int, stretch: float) -> Neighbours:
        """Return the kernel that finds radii."""
        index = self.index
        return Neighbours(
            self.coords, self.inverse_scale, index._nodes, index._cells, count, stretch
        )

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
        pending = [(0, np.arange(len(targets)))]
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


def _sort(x: Floats, low: float) -> tuple[Indices, Floats]:
    """Return the stable order of `x`, and `x` in that order.

    NumPy sorts values several times faster than it finds their order. So the row number
    replaces the last bits of each value, and a second sort mends the rare cases where those
    bits mattered.
    """
    mask = (1 << len(x).bit_length()) - 1
    keys = np.abs(x - low).view(np.int64)
    keys &= ~mask
    keys |= np.arange(len(x))
    keys.sort()
    keys &= mask
    order = keys.astype(np.intp, copy=False)
    ordered = x.take(order)
    if (ordered[1:] < ordered[:-1]).any():
        mended = np.argsort(ordered, kind="stable")
        return order[mended], ordered[mended]
    return order, ordered
