"""Where radial knots go: on a k-d tree, on a grid, or as given."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from splinekit._core.inputs import count_distinct, trimmed_scale
from splinekit._core.limits import MAX_DENSE_COLUMNS, MAX_TREE_AXES, check_count
from splinekit._core.options import check_choice, check_flag, check_int, is_integer
from splinekit._core.records import Record
from splinekit._core.state import check_array
from splinekit._core.types import Floats
from splinekit.bases.by_column import columns_by_label
from splinekit.bases.kdtree import KNOT_KINDS, KDTree
from splinekit.bases.radial import as_radial_knots, radial_order


@dataclass(frozen=True, eq=False)
class RadialKnots(Record, saved="RadialKnots"):
    """Radial knots in the data's units, the tree that they came from, and each axis's unit."""

    knots: Floats
    tree: KDTree | None
    order: int
    scale: Floats

    def _check(self) -> None:
        p = len(check_array(self.scale, "scale", (None,)))
        as_radial_knots(check_array(self.knots, "knots", (None, p)), p)
        radial_order(self.order, p)
        if p == 0 or not (self.scale > 0).all():
            raise ValueError("scale must be positive.")


def place_radial_knots(
    options: Any, sample: Floats, box: Floats, n: int, labels: list[str] | None = None
) -> RadialKnots:
    """Apply the knot arguments of RadialSmoother and RadialBasis, found on `options`.

    `sample` holds all `n` complete rows, or some of them; `box` bounds them all. `labels` are
    those of its columns.
    """
    p = sample.shape[1]
    kind = check_choice(options.knot_kind, "knot_kind", KNOT_KINDS)
    nearest, order = check_flag(options.nearest, "nearest"), radial_order(options.order, p)
    scale = trimmed_scale(sample) if check_flag(options.scale, "scale") else np.ones(p)
    tree = None
    if options.knots is None:
        check_count(p, MAX_TREE_AXES, "The number of columns of X", "Use fewer.")
        if options.bucket is None:
            tree = _default_tree(sample, box, scale, kind, nearest)
        else:
            bucket = max(1, check_int(options.bucket, "bucket", 1) * len(sample) // n)
            tree = KDTree._over(sample.copy(), bucket, "edge", box, scale)
        knots = tree.knots(kind, nearest)
    elif options.bucket is not None or nearest or kind != "vertex":
        raise ValueError(
            "bucket, knot_kind and nearest apply to knots from the k-d tree, but knots is given. "
            "Leave them out, or pass knots=None."
        )
    elif is_integer(options.knots):
        knots = _grid(box, check_int(options.knots, "knots (the number per axis)", 2))
    else:
        knots = as_radial_knots(columns_by_label(options.knots, labels, "knots"), p)
    return RadialKnots(knots, tree, order, scale)


def full_bucket(bucket: int, n_sampled: int, n: int) -> int:
    """Return the `bucket` argument for `n` rows that gives a tree of a sample this bucket."""
    return -(-bucket * n // n_sampled)


def _grid(box: Floats, per_axis: int) -> Floats:
    p = box.shape[1]
    what = f"The number of grid knots ({per_axis} per axis on {p})"
    check_count(per_axis**p, MAX_DENSE_COLUMNS, what, "Use fewer, or knots=None for a k-d tree.")
    places = np.arange(per_axis**p)[:, None] // per_axis ** np.arange(p)[::-1] % per_axis
    return np.linspace(box[0], box[1], per_axis)[places, np.arange(p)]


def _default_tree(points: Floats, box: Floats, scale: Floats, kind: str, nearest: bool) -> KDTree:
    """Choose the bucket whose number of knots comes closest to a quarter of the distinct points."""
    n, p = points.shape
    fewest, most = (2, 100) if p == 1 else (20, 150)
    target = max(count_distinct(points, 4 * most) / 4, fewest)
    # Halving leaves cells of at most two sizes at each depth, so only these buckets differ.
    buckets = {
        max(1, (n + up * ((1 << k) - 1)) >> k) for k in range(n.bit_length() + 1) for up in (0, 1)
    }
    rows, grown, ranked = points.copy(), None, []
    for bucket in sorted(buckets, reverse=True):
        if grown is None or bucket < grown.bucket:
            grown = KDTree._over(rows, max(1, bucket >> 8), "edge", box, scale)
        count = len(grown._coarsened(bucket).knots(kind, nearest))
        ranked.append((not fewest <= count <= most, abs(math.log(count / target)), -bucket))
        if count >= target:
            break
    best = -min(ranked)[2]
    assert grown is not None
    return grown._coarsened(best)
