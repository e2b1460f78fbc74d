"""Plots of fitted smoothers."""

from typing import Any

import numpy as np

from splinekit._core.drawing import along_x, axes, format_x, legend_above, plain
from splinekit._core.types import Floats
from splinekit.bases.plots import draw_cells


def plot_curve(
    ax: Any,
    data: tuple[Floats, Floats, str],
    grid: Floats,
    mean: Floats,
    band: Any,
    level: float | None,
    labels: list[str],
    dates: bool,
) -> Any:
    """Draw the data, the curve and its band, if there is one."""
    ax = axes(ax, *labels)
    size, alpha = (16, 0.7) if len(data[0]) < 500 else (5, 0.3)
    ax.scatter(
        along_x(data[0], dates),
        data[1],
        s=size,
        color="0.35",
        alpha=alpha,
        linewidths=0,
        label=data[2],
    )
    ax.plot(along_x(grid, dates), mean, color="C0", linewidth=2, label="fit")
    if level is not None:
        name = f"{100 * level:g}% confidence band"
        ax.fill_between(
            along_x(grid, dates), *band, color="C0", alpha=0.25, linewidth=0, label=name
        )
    format_x(ax, dates)
    legend_above(ax)
    return ax


def plot_surface(
    ax: Any,
    points: Floats,
    grids: list[Floats],
    mean: Floats,
    tree: Any,
    labels: list[str],
    dates: bool,
) -> Any:
    """Draw filled contours under the data, and the cells of `tree` if there is one."""
    ax = axes(ax, *labels[:2])
    flat = np.ptp(mean) <= 1e-12 * np.abs(mean).max()
    levels = mean.flat[0] + np.array([-0.5, 0.5]) * max(abs(mean.flat[0]), 1) if flat else 14
    contours = ax.contourf(along_x(grids[0], dates), grids[1], mean, levels=levels)
    plain(ax.figure.colorbar(contours, ax=ax, label=labels[2]).ax.yaxis.label)
    shown = points[:: len(points) // 2000 + 1]
    ax.scatter(
        along_x(shown[:, 0], dates), shown[:, 1], s=4, color="black", alpha=0.35, linewidths=0
    )
    if tree is not None:
        draw_cells(ax, tree, "white")
    format_x(ax, dates)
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
    ax = axes(ax, name, criterion.upper())
    ax.semilogx(
        tried[name], tried["criterion"], marker="." if len(tried) < 60 else "", label="tried"
    )
    ax.axvline(chosen, color="C3", linestyle="--", linewidth=1, label=f"chosen: {chosen:.3g}")
    legend_above(ax)
    return ax
