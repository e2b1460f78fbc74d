"""k-d trees that split cells at the median."""

from __future__ import annotations

from typing import Any

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.columns import Columns
from splinekit._core.inputs import (
    as_finite,
    as_matrix,
    bounding_box,
    complete_rows,
    distinct_rows,
    frozen,
)
from splinekit._core.limits import (
    MAX_CORNER_AXES,
    MAX_CORNERS,
    MAX_TREE_AXES,
    check_bytes,
    check_count,
)
from splinekit._core.options import brief, check_choice, check_flag, check_int
from splinekit._core.report import table
from splinekit._core.state import Stateful, stored_array
from splinekit._core.threads import for_blocks
from splinekit._core.types import Data, Floats, Indices, State
from splinekit._kernels.kdtree import Nodes, Splitter
from splinekit.bases.plots import plot_tree

SPLITS = ("edge", "spread")
KNOT_KINDS = ("vertex", "center")


class KDTree(Stateful, saved=True):
    """Partition space by splitting cells at the median until they hold few enough points.

    A cell's points are ranked on the split axis, with ties ranked by the other coordinates. The
    lower half, rounded up, goes left, and its largest value is the split value. A cell of
    identical points is never split. The tree keeps its own copy of the points.

    Parameters
    ----------
    X : array-like of shape (n,) or (n, p)
        The points. Rows with a missing value are left out.
    bucket : int
        The most points that a leaf may hold.
    split : {"edge", "spread"}, default "edge"
        Split across the cell's longest edge, or across the widest range of its points.
    bounds : array-like of shape (2, p), optional
        The lower and upper corner of the root cell. The bounding box of `X` by default.
    scale : array-like of shape (p,), optional
        The unit of each axis, for comparing lengths and finding nearest observations.

    Attributes
    ----------
    left, right, axis : ndarray of int
        Each node's children and split axis; -1 at a leaf. The root is node 0.
    split_value : ndarray
        NaN at a leaf. A point goes left when its coordinate is at most this.
    count : ndarray of int
        The number of points in each node.
    lower, upper : ndarray of shape (n_nodes, p)
        The corners of each node's cell.
    bounds : ndarray of shape (2, p)
        The corners of the root.

    Examples
    --------
    >>> tree = KDTree([1, 2, 3, 5, 8], bucket=3)
    >>> print(tree)
    node  left  right  axis  split_value  count
       0     1      2     0            3      5
       1     .      .     .            .      3
       2     .      .     .            .      2
    >>> tree.knots().ravel()
    array([1., 3., 8.])
    """

    #: What the columns were called and what they held, if the tree was given a table.
    _given: Columns | None = None
    #: Whether the splits pass between tied values, as some of loess's trees' do.
    _keeps_ties = False

    def __init__(
        self, X: Data, bucket: int, *, split: str = "edge", bounds: Data = None, scale: Data = None
    ) -> None:
        points = complete_rows(as_matrix(X), "X")
        check_count(points.shape[1], MAX_TREE_AXES, "The number of columns of X", "Use fewer.")
        self._grow(
            points.copy(),
            check_int(bucket, "bucket", 1),
            check_choice(split, "split", SPLITS),
            _root_cell(points, bounds),
            _units(scale, points.shape[1]),
        )
        self._given = Columns.of(X, points.shape[1])

    @property
    def _columns(self) -> Columns:
        return self._given or Columns(len(self._scale), None)

    @classmethod
    def _over(
        cls,
        rows: Floats,
        bucket: int,
        split: str,
        box: Floats,
        scale: Floats,
        presorted: bool = False,
    ) -> KDTree:
        """Grow a tree that takes over checked `rows`. Extra columns travel with their rows."""
        tree = cls.__new__(cls)
        tree._grow(rows, bucket, split, box, scale, presorted)
        return tree

    def _grow(
        self,
        rows: Floats,
        bucket: int,
        split: str,
        box: Floats,
        scale: Floats,
        presorted: bool = False,
    ) -> None:
        n = len(rows)
        depth = ((n - 1) // bucket).bit_length()
        axes, values = np.empty(1 << depth, np.int8), np.empty(1 << depth)
        splitter = Splitter(
            rows, box, scale, min(bucket, n), split == "spread", presorted, axes, values
        )
        # The top levels go one at a time, until the cells are small enough to be tasks.
        top = 0 if presorted else min(depth, (n >> 16).bit_length())
        for level in range(top + 1):
            levels = 1 if level < top else depth
            for_blocks(lambda b, d=level, k=levels: splitter.grow(d, b.start, k), 1 << level, 1)  # type: ignore[misc]

        self._splitter, self._rows, self._scale = splitter, rows, scale
        self.split, self.bounds = split, frozen(box)
        self._number(bucket, int(np.count_nonzero(axes >= 0)))

    def _number(self, bucket: int, n_splits: int) -> None:
        nodes, values, cells = _empty_table(2 * n_splits + 1, len(self._scale))
        self._splitter.number_nodes(min(bucket, len(self._rows)), nodes, values, cells)
        self._take_table(bucket, nodes, values, cells)

    def _regrow_keeping_ties(self) -> None:
        """Split anew, with equal values on one side. A leaf then holds the rows that look it up."""
        self._rows, self._keeps_ties = self._rows.copy(), True
        bucket, no_heap = min(self.bucket, len(self._rows)), (np.empty(0, np.int8), np.empty(0))
        by_spread = self.split == "spread"
        splitter = Splitter(
            self._rows, self.bounds, self._scale, bucket, by_spread, False, *no_heap
        )
        size, room = -1, len(self.left)
        while size < 0:
            room *= 2
            nodes, values, cells = _empty_table(room, len(self._scale))
            size = splitter.grow_keeping_ties(nodes, values, cells)
        self._take_table(self.bucket, nodes[:, :size].copy(), values[:size], cells[:size])
        vars(self).pop("_nodes", None)

    def _take_table(self, bucket: int, nodes: Indices, values: Floats, cells: Floats) -> None:
        for array in (nodes, values, cells):
            array.flags.writeable = False
        self.left, self.right, self.axis, self._start, self.count = nodes
        self.lower, self.upper = cells[:, 0], cells[:, 1]
        self.bucket, self.split_value, self._table, self._cells = bucket, values, nodes, cells

    def _coarsened(self, bucket: int) -> KDTree:
        """Return the tree of a larger bucket. No split depends on the bucket, so none is redone."""
        tree = KDTree.__new__(KDTree)
        tree._splitter, tree._rows, tree._scale = self._splitter, self._rows, self._scale
        tree.split, tree.bounds = self.split, self.bounds
        tree._number(bucket, int(np.count_nonzero((self.count > bucket) & (self.left >= 0))))
        return tree

    @cached
    def _nodes(self) -> Nodes:
        return Nodes(self._table, self.split_value, len(self._rows), len(self._scale))

    @property
    def leaves(self) -> Indices:
        """The numbers of the leaf nodes."""
        return np.flatnonzero(self.left < 0)

    @property
    def centers(self) -> Floats:
        """The leaves' distinct midpoints, shape (K, p), sorted by row."""
        return distinct_rows(self.lower[self.leaves] / 2 + self.upper[self.leaves] / 2)

    @cached
    def vertices(self) -> Floats:
        """The leaves' distinct corners, shape (K, p), sorted by row."""
        if len(self._scale) == 1:
            return frozen(
                np.unique(np.append(self.split_value[self.left >= 0], self.bounds))[:, None]
            )
        return frozen(distinct_rows(self._corners().reshape(-1, len(self._scale))))

    def _corners(self) -> Floats:
        """Return shape (leaves, 2^p, p). Bit j of a corner's number is its side on axis j."""
        leaves, p = self.leaves, len(self._scale)
        remedy = "A cell has 2^p corners. Use fewer predictors, or cell centers."
        check_count(p, MAX_CORNER_AXES, "The number of predictors for k-d vertices", remedy)
        remedy = "Use a larger bucket or fewer predictors."
        check_count(len(leaves) << p, MAX_CORNERS, "The number of cell corners", remedy)
        check_bytes((len(leaves) << p) * (p + 1) * 32, "Listing the cell corners", remedy)
        sides = (np.arange(1 << p)[:, None] >> np.arange(p)) & 1
        return self._cells[leaves][:, sides, np.arange(p)]

    def knots(self, kind: str = "vertex", nearest: bool = False) -> Floats:
        """Return knots for a spline or radial basis.

        Parameters
        ----------
        kind : {"vertex", "center"}, default "vertex"
            The leaves' corners or their midpoints.
        nearest : bool, default False
            Whether to move each knot to the closest observation.

        Returns
        -------
        ndarray of shape (K, p)
            Distinct and sorted by row.

        Examples
        --------
        >>> KDTree([1, 2, 3, 5, 8], bucket=3).knots("center", nearest=True).ravel()
        array([2., 5.])
        """
        kind = check_choice(kind, "kind", KNOT_KINDS)
        points = self.vertices.copy() if kind == "vertex" else self.centers
        if not check_flag(nearest, "nearest"):
            return points
        found = np.empty(len(points), np.intp)
        # A power of two keeps squared distances in range and changes no comparison.
        unit = np.ldexp(
            self._scale, np.frexp((np.ptp(self.bounds / 2, axis=0) / self._scale).max())[1]
        )
        search = self._nodes.find_nearest
        for_blocks(lambda b: search(self._rows, unit, points[b], found[b]), len(points), 64)
        return distinct_rows(self._rows[found, : len(self._scale)])

    def find_leaf(self, X: Data) -> Indices:
        """Look up the leaf that each point falls in.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, p)
            The points. Those outside the root cell go to a leaf at its edge.

        Returns
        -------
        ndarray of int
            Node numbers; -1 for a row with a missing value.

        Examples
        --------
        >>> KDTree([1, 2, 3, 5, 8], bucket=3).find_leaf([3, 4]).tolist()
        [1, 2]
        """
        points = as_matrix(X)
        if points.shape[1] != len(self._scale):
            raise ValueError(
                f"X has {points.shape[1]} columns, but the tree has {len(self._scale)}. "
                "Pass one row per point."
            )
        found = np.empty(len(points), np.intp)
        for_blocks(lambda b: self._nodes.find_leaves(points[b], found[b]), len(points), 1 << 16)
        found[np.isnan(points).any(axis=1)] = -1
        return found

    def plot(self, ax: Any = None, *, kind: str = "vertex", nearest: bool = False) -> Any:
        """Draw the cells, the points and the knots of a tree in one or two dimensions.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        kind, nearest
            As in `knots`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> KDTree([[0, 0], [1, 3], [2, 1]], bucket=2).plot().get_ylabel()
        'x1'
        """
        points = self._rows[:, : len(self._scale)]
        return plot_tree(ax, self, points, self.knots(kind, nearest), self._columns)

    def __str__(self) -> str:
        links = np.where(self._table[:3] < 0, ".", self._table[:3].astype(str))
        rows = zip(range(len(self.left)), *links, self.split_value, self.count, strict=True)
        return table(["node", "left", "right", "axis", "split_value", "count"], rows)

    def __repr__(self) -> str:
        return (
            f"<KDTree of {self.count[0]} points in {len(self._scale)}-D: bucket {self.bucket}, "
            f"{len(self.leaves)} leaves>"
        )

    def _state(self) -> State:
        return {
            "points": self._rows[:, : len(self._scale)],
            "bucket": self.bucket,
            "split": self.split,
            "bounds": self.bounds,
            "scale": self._scale,
            "columns": self._columns,
            "keeps_ties": self._keeps_ties,
        }

    def _restore(self, state: State) -> None:
        options = {key: state[key] for key in ("split", "bounds", "scale")}
        KDTree.__init__(
            self, stored_array(state, "points", (None, None)), state["bucket"], **options
        )
        if check_flag(state.get("keeps_ties", False), "keeps_ties"):
            self._regrow_keeping_ties()
        columns = state["columns"]
        self._given = columns if isinstance(columns, Columns) else Columns.from_format_1(columns)


def _empty_table(size: int, p: int) -> tuple[Indices, Floats, Floats]:
    """Return room for the links and counts, the split values and the boxes of `size` nodes."""
    check_bytes(size * (80 + 16 * p), f"A tree of {size:,} nodes", "Use a larger bucket.")
    return np.empty((5, size), np.intp), np.empty(size), np.empty((size, 2, p))


def _root_cell(points: Floats, bounds: Data) -> Floats:
    box = bounding_box(points)
    if bounds is None:
        return box
    given, p = as_finite(bounds, "bounds"), points.shape[1]
    if p == 1 and given.size == 2:
        given = given.reshape(2, 1)
    if given.shape != (2, p):
        raise ValueError(
            f"bounds must have shape (2, {p}); got {given.shape}. Pass (lower corner, upper "
            "corner)."
        )
    if (given[0] > box[0]).any() or (given[1] < box[1]).any():
        raise ValueError(
            f"bounds, read as (lower corner, upper corner), is {given.tolist()} and does not "
            f"contain X, which fills {box.tolist()}. Widen it."
        )
    return given


def _units(scale: Data, p: int) -> Floats:
    units = np.ones(p) if scale is None else as_finite(scale, "scale")
    if units.shape != (p,) or not (units > 0).all():
        raise ValueError(
            f"scale must hold {p} positive numbers, one per column; got {brief(scale)}."
        )
    return units
