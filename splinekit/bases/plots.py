"""Plots of bases and k-d trees."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from splinekit._core.columns import Columns
from splinekit._core.drawing import axes, legend_above, plain
from splinekit._core.inputs import bounding_box, spread_sample
from splinekit._core.kinds import NUMBER, SPAN, Kind
from splinekit._core.plot_axes import Placer, prepare
from splinekit._core.types import Floats, Matrix


def plot_basis(
    ax: Any, knots: Any, basis: Callable[[Floats], Matrix], label: str, kind: Kind = NUMBER
) -> Any:
    """Draw `basis` between the bounds of a KnotVector, over marks for its knots."""
    x = np.union1d(
        np.linspace(knots.bounds[0], knots.bounds[1], 500),
        np.r_[knots.interior, np.nextafter(knots.interior, -np.inf)],
    )
    values = basis(x)
    ax = axes(ax)
    place = _draw_columns(
        ax, x, values.toarray() if sparse.issparse(values) else values, label, kind, ""
    )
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


def plot_columns(
    ax: Any, x: Floats, values: Floats, label: str, kind: Kind, marker: str = ""
) -> Any:
    """Draw the columns of a basis that has no knots to mark."""
    _draw_columns(ax := axes(ax), x, values, label, kind, marker)
    return ax


def _draw_columns(
    ax: Any, x: Floats, values: Floats, label: str, kind: Kind, marker: str
) -> Placer:
    place = prepare(ax.xaxis, label, kind, x[[0, -1]] if kind == SPAN else None)
    prepare(ax.yaxis, "basis function")
    ax.plot(place(x), values, marker=marker)
    return place


def plot_surface(
    ax: Any, points: Floats, function: Callable[[Floats], Floats], columns: Columns, name: str
) -> Any:
    """Draw a function of two predictors over the box of some points, and those points."""
    ax, labels = axes(ax), columns.names_or_default()
    across, up = (
        prepare(axis, labels[j], columns.kind(j), points[:, j])
        for j, axis in enumerate((ax.xaxis, ax.yaxis))
    )
    low, high = bounding_box(points)
    u, v = np.linspace(low, high, 80).T
    values = function(np.c_[np.tile(u, len(v)), v.repeat(len(u))]).reshape(len(v), len(u))
    reach = np.abs(values).max()
    filled = ax.contourf(across(u), up(v), values, np.linspace(-reach, reach, 15), cmap="RdBu_r")
    plain(ax.figure.colorbar(filled, ax=ax, format="%.2g").ax.set_ylabel(name))
    ax.scatter(across(points[:, 0]), up(points[:, 1]), s=4, color="0.15", linewidths=0)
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
