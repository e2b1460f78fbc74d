"""Draw the pictures in docs/pictures. They are committed, so that the repository shows them too.

A picture that directly follows a page's snippet is that snippet's figure. The rest are drawn here.
"""

import io
import os
import re
import runpy
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import splinekit as sk

DOCS = Path(__file__).resolve().parents[1]
SNIPPET = re.compile(
    r"```python\n(.*?)```\n(?:\n```text\n[^`]*```\n)?(?:\n!\[[^]]*\]\(pictures/([\w-]+\.png)\))?",
    re.DOTALL,
)
STYLE = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "figure.constrained_layout.use": True,
    "figure.figsize": (7, 3.2),
}


def save(name: str) -> None:
    """Save the current figure, with a palette that keeps the file small."""
    full = io.BytesIO()
    plt.savefig(full, dpi=110)
    small = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(DOCS / "pictures" / name, optimize=True)
    plt.close("all")


def draw_snippets(page: Path) -> None:
    """Run a page's snippets, and save the figures that it shows."""
    snippets, names = SNIPPET.findall(page.read_text(encoding="utf-8")), {}
    if any(picture for _, picture in snippets):
        for code, picture in snippets:
            exec(code, names)
            if picture:
                save(picture)
            plt.close("all")


def draw_bases() -> None:
    """Draw every basis of one predictor on the same knots."""
    x, knots = np.linspace(0, 1, 400), [0.25, 0.5, 0.75]
    bases = {
        "B-splines": sk.bspline_basis(x, knots),
        "natural": sk.natural_spline_basis(x, knots),
        "restricted cubic": sk.restricted_cubic_basis(x, [0, *knots, 1]),
        "cardinal": sk.cardinal_spline_basis(x, knots),
        "periodic": sk.periodic_spline_basis(x, knots, bounds=(0, 1)),
        "M-splines": sk.mspline_basis(x, knots),
        "I-splines": sk.ispline_basis(x, knots),
        "truncated powers": sk.truncated_power_basis(x, knots),
    }
    _, axes = plt.subplots(2, 4, figsize=(9, 3.9))
    for ax, (title, columns) in zip(axes.flat, bases.items(), strict=True):
        for knot in knots:
            ax.axvline(knot, color="0.8", linewidth=0.8, linestyle=":")
        ax.plot(x, columns)
        ax.set(title=title, xticks=[0, 1], yticks=[0, round(columns.max())])
    save("bases.png")


def draw_surface_bases() -> None:
    """Draw one column of each basis of two predictors."""
    side = np.linspace(0, 1, 60)
    east, north = np.meshgrid(side, side)
    points = np.c_[east.ravel(), north.ravel()]
    products = sk.tensor_product(*(sk.bspline_basis(column, 3) for column in points.T))
    columns = {
        "one column of a tensor product": products[:, 3 * 7 + 3],
        "one radial column, before whitening": sk.radial_basis(points, [[0.5, 0.5]], whiten=False),
    }
    _, axes = plt.subplots(1, 2, figsize=(7, 2.9), subplot_kw={"projection": "3d"})
    for ax, (title, column) in zip(axes, columns.items(), strict=True):
        ax.plot_surface(east, north, column.reshape(east.shape), cmap="viridis")
        ax.set(title=title, xticks=[], yticks=[], zticks=[])
    save("surface-bases.png")


def draw_example(name: str) -> None:
    """Run an example, and save its figure."""
    runpy.run_path(str(DOCS.parent / "examples" / f"{name}.py"))
    save(f"{name}.png")


if __name__ == "__main__":
    sys.path.insert(0, str(DOCS.parent / "examples"))
    plt.switch_backend("Agg")
    plt.rcParams.update(STYLE)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)  # Snippets may write files.
        draw_bases()
        draw_surface_bases()
        draw_example("enso")
        for path in sorted(DOCS.glob("*.md")):
            draw_snippets(path)
        os.chdir(DOCS)
