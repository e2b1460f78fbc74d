"""Plots of bases and k-d trees."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from splinekit._core.columns import Columns
from splinekit._core.drawing import axes, legend_above
from splinekit._core.inputs import spread_sample
from splinekit._core.kinds import NUMBER, SPAN, Kind
from splinekit._core.plot_axes import Placer, prepare
from splinekit._core.types import Floats, Matrix


def plot_basis(
    ax: Any, knots: Any, basis: Callable[[Floats], Matrix], label: str, kind: Kind = NUMBER
) -> Any:
    """Draw `basis` between the bounds of a KnotVector, over marks for its knots."""
    ax = axes(ax)
    place = prepare(ax.xaxis, label, kind, np.array(knots.bounds) if kind == SPAN else None)
    prepare(ax.yaxis, "basis function")
    x = np.union1d(
        np.linspace(knots.bounds[0], knots.bounds[1], 500),
        np.r_[knots.interior, np.nextafter(knots.interior, -np.inf)],
    )
    values = basis(x)
    ax.plot(place(x), values.toarray() if sparse.issparse(values) else values)
    style = {"ls": "none", "marker": "^", "color": "0.15", "clip_on": False}
    for name, places, fill in (
        ("interior knots", knots.interior, "full"),
        ("exterior knots", np.r_[knots.left, knots.right], "none"),
    ):
        foot = ax.get_xaxis_transform()
        ax.plot(
            place(places),
            0 * places + 0.015,
            transform=foot,
            fillstyle=fill,
            label=name,
            **style,
        )
    legend_above(ax)
    return ax


def plot_tree(ax: Any, tree: Any, points: Floats, knots: Floats, columns: Columns) -> Any:
    """Draw a KDTree's cells, points and knots."""
    p = points.shape[1]
    if p > 2:
        raise ValueError(f"A tree of {p} columns cannot be drawn. Plot one of 1 or 2 columns.")
    ax = axes(ax)
    labels = columns.names_or_default()
    across = prepare(ax.xaxis, labels[0], columns.kind(0), points[:, 0])
    if p == 1:
        up = prepare(ax.yaxis, "")
        ax.vlines(across(tree.vertices[:, 0]), -1, 1, color="0.4", linewidth=0.8)
        ax.set_yticks([])
        points, knots = np.c_[points, 0 * points], np.c_[knots, 0 * knots - 0.5]
    else:
        up = prepare(ax.yaxis, labels[1], columns.kind(1), points[:, 1])
        draw_cells(ax, tree, "0.4", (across, up))
    shown = points[spread_sample(len(points), 10_000)]
    ax.scatter(
        across(shown[:, 0]),
        up(shown[:, 1]),
        s=24 if len(shown) < 200 else 8,
        color="C0",
        alpha=0.5,
        linewidths=0,
        label="observations",
    )
    places = across(knots[:, 0]), up(knots[:, 1])
    ax.scatter(*places, s=28, color="C3", marker="D", zorder=3, label="knots")
    legend_above(ax)
    return ax


def draw_cells(ax: Any, tree: Any, color: str, placers: tuple[Placer, Placer]) -> None:
    """Draw the box and the splits of a tree in two dimensions."""
    for axis, draw in enumerate((ax.vlines, ax.hlines)):
        cuts, other = tree.axis == axis, 1 - axis
        draw(
            placers[axis](np.r_[tree.split_value[cuts], tree.bounds[:, axis]]),
            placers[other](np.r_[tree.lower[cuts, other], tree.bounds[[0, 0], other]]),
            placers[other](np.r_[tree.upper[cuts, other], tree.bounds[[1, 1], other]]),
            color=color,
            linewidth=0.8,
        )
