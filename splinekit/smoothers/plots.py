"""Plots of fitted smoothers."""

from typing import Any

import numpy as np

from splinekit._core.drawing import axes, legend_above, plain
from splinekit._core.inputs import distinct_rows, spread_sample
from splinekit._core.kinds import Kind
from splinekit._core.plot_axes import prepare
from splinekit._core.types import Floats, Mask
from splinekit.bases.plots import draw_cells

_NEAR = 0.1


def plot_curve(
    ax: Any,
    data: tuple[Floats, Floats, str],
    grid: Floats,
    mean: Floats,
    band: Any,
    level: float | None,
    labels: list[str],
    kind: Kind,
) -> Any:
    """Draw the data, the curve and its band, if there is one."""
    ax = axes(ax)
    place = prepare(ax.xaxis, labels[0], kind, data[0])
    prepare(ax.yaxis, labels[1])
    size, alpha = (16, 0.7) if len(data[0]) < 500 else (5, 0.3)
    ax.scatter(
        place(data[0]),
        data[1],
        s=size,
        color="0.35",
        alpha=alpha,
        linewidths=0,
        label=data[2],
    )
    ax.plot(place(grid), mean, color="C0", linewidth=2, label="fit")
    if level is not None:
        name = f"{100 * level:g}% confidence band"
        ax.fill_between(place(grid), *band, color="C0", alpha=0.25, linewidth=0, label=name)
    legend_above(ax)
    return ax


def far_from_data(points: Floats, grids: list[Floats]) -> Mask:
    """Mark the nodes of a grid, shape (up, across), that have no data near them.

    On axes of length 1, near is within a tenth, or twice the usual gap between sparser points.
    """
    from scipy.spatial import cKDTree  # Slow to import, and needed only here.

    low = np.array([grid[0] for grid in grids])
    width = np.array([np.ptp(grid) or 1.0 for grid in grids])
    nodes = np.stack(np.meshgrid(*grids), axis=-1)
    if len(points) == 0:
        return np.ones(nodes.shape[:2], bool)
    for j, column in enumerate(points.T):  # Each of a few values stands for a strip around it.
        if len(steps := np.diff(np.unique(column))):
            width[j] = max(width[j], steps.min() / (1.5 * _NEAR))
    tree = cKDTree(distinct_rows((points - low) / width))
    gaps = tree.query(tree.data, [2])[0] if tree.n > 1 else 0.0
    return tree.query((nodes - low) / width)[0] > max(_NEAR, 2 * float(np.median(gaps)))


def plot_surface(
    ax: Any,
    points: Floats,
    grids: list[Floats],
    mean: Floats,
    tree: Any,
    labels: list[str],
    kinds: list[Kind],
) -> Any:
    """Draw filled contours under the data, where `mean` is not NaN, and any cells of `tree`."""
    ax = axes(ax)
    across = prepare(ax.xaxis, labels[0], kinds[0], points[:, 0])
    up = prepare(ax.yaxis, labels[1], kinds[1], points[:, 1])
    heights = np.ma.masked_invalid(mean)
    low, high = heights.min(), heights.max()
    is_flat = high - low <= 1e-12 * max(high, -low)
    levels = low + np.array([-0.5, 0.5]) * max(abs(low), 1) if is_flat else 14
    contours = ax.contourf(across(grids[0]), up(grids[1]), heights, levels=levels)
    plain(ax.figure.colorbar(contours, ax=ax, label=labels[2]).ax.yaxis.label)
    shown = points[spread_sample(len(points), 2000)]
    ax.scatter(across(shown[:, 0]), up(shown[:, 1]), s=4, color="black", alpha=0.35, linewidths=0)
    if tree is not None:
        draw_cells(ax, tree, "white", (across, up))
    return ax


def plot_selection(ax: Any, tried: Any, chosen: float, criterion: str) -> Any:
    """Draw the criterion against the smoothing parameter, and mark the chosen value."""
    name = tried.dtype.names[0]
    tried = tried[np.isfinite(tried["criterion"]) & (tried[name] > 0)]
    if len(tried) < 2:
        raise ValueError(f"No search was made, so there is nothing to plot. Fit with {name}=None.")
    if (
        name == "lam" and len(tried) > 50
    ):  # Leave out the long tails, where the fit no longer moves.
        edf = tried["edf"]
        moving = (edf > edf.min() + 1e-3) & (edf < edf.max() - 0.2) | (tried[name] == chosen)
        tried = tried[moving] if moving.sum() > 10 else tried
    ax = axes(ax)
    prepare(ax.xaxis, name)
    prepare(ax.yaxis, criterion.upper())
    ax.semilogx(
        tried[name], tried["criterion"], marker="." if len(tried) < 60 else "", label="tried"
    )
    ax.axvline(chosen, color="C3", linestyle="--", linewidth=1, label=f"chosen: {chosen:.3g}")
    legend_above(ax)
    return ax
