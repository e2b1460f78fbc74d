"""What all plots share. Matplotlib is imported on first use."""

from typing import Any

from splinekit._core.optional import import_optional


def axes(ax: Any) -> Any:
    """Return `ax` or a new Axes."""
    if ax is not None:
        return ax
    return import_optional("matplotlib.pyplot", "Plotting", "plot").subplots(layout="constrained")[
        1
    ]


def plain(text: Any) -> None:
    """Keep a column's name from being read as mathematics or TeX."""
    text.set(parse_math=False, usetex=False)


def legend_above(ax: Any) -> None:
    """Put the legend where it covers nothing."""
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3, frameon=False)
