"""Plots of an additive model: a panel for each term."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from splinekit._core.drawing import axes, plain
from splinekit._core.inputs import spread_sample
from splinekit._core.kinds import Kind
from splinekit._core.optional import import_optional
from splinekit._core.options import check_int
from splinekit._core.plot_axes import prepare
from splinekit._core.types import Floats
from splinekit.smoothers.additive_fit import AdditiveFit
from splinekit.smoothers.plots import far_from_data
from splinekit.terms.blocks import raw_slices

#: The most subjects that are drawn, and the most levels that get a colour and a legend.
_MOST_SUBJECTS, _MOST_GROUPS = 60, 10
_CURVE_POINTS, _SURFACE_POINTS = 400, 60


def plot_terms(
    ax: Any, fit: AdditiveFit, terms: Sequence[int] | None, critical: float | None
) -> Any:
    """Draw these terms. A band is `critical` standard errors wide on each side."""
    count = len(fit.terms)
    listed = range(count) if terms is None else np.atleast_1d(terms).tolist()
    numbers = [check_int(term, "A number in terms", 0, count - 1) for term in listed]
    if not numbers:
        raise ValueError("There is no term to draw. Fit or choose at least one.")
    panels = _new_panels(len(numbers)) if ax is None else np.atleast_1d(ax).ravel()
    if len(panels) < len(numbers):
        raise ValueError(
            f"ax has {len(panels)} Axes for {len(numbers)} terms. Pass one for each, or choose "
            "some with terms=."
        )
    for panel, term in zip(panels, numbers, strict=False):
        _Panel(panel, fit, term, critical).draw()
    return panels[: len(numbers)]


def _new_panels(count: int) -> Any:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    pyplot = import_optional("matplotlib.pyplot", "Plotting", "plot")
    size = (max(4.2 * columns, 6.0), 3.4 * rows + 0.6)
    grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
    for spare in grid.ravel()[count:]:
        spare.remove()
    return grid.ravel()[:count]


def _legend(ax: Any, lines: list[Any]) -> None:
    """List these lines. Matplotlib would leave out those whose label starts with an underscore."""
    legend = ax.legend(lines, ["line"] * len(lines), frameon=False, fontsize="small")
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(line.get_label())
        plain(text)


class _Panel:
    """One term on one Axes. Its other columns are at their medians, and a multiplier at 1."""

    def __init__(self, ax: Any, fit: AdditiveFit, term: int, critical: float | None) -> None:
        self.ax, self.fit, self.term, self.critical = ax, fit, term, critical
        self.numbers = fit.layout.blocks_of(term)
        self.block, self.variables = (
            fit.layout.blocks[self.numbers[-1]],
            fit.layout.schema.variables,
        )
        self.shown = fit.training.X
        #: The lines that a legend lists.
        self.named: list[Any] = []
        self.base = np.median(self.shown, axis=0)
        self.base[fit.layout.schema.factors] = 0.0
        if (
            self.block.multiplier is not None
            and self.block.multiplier not in self.block.basis.inputs
        ):
            self.base[self.block.multiplier] = self.block.origin + 1.0

    def draw(self) -> None:
        fit, basis = self.fit, self.block.basis
        plain(
            self.ax.set_title(
                f"{fit.layout.term_names[self.term]}, edf {fit.term_edf[self.term]:.1f}",
                fontsize="medium",
            )
        )
        is_single = len(self.numbers) == 1 and len(basis.inputs) == 1
        if not basis.inputs:
            self._random_effects()
        elif is_single and basis.factor is not None:
            self._levels(basis.factor)
        elif basis.is_linear and not is_single:
            self._coefficients()
        elif len(basis.inputs) == 1:
            self._curves(basis.inputs[0])
        else:
            self._surfaces(*basis.inputs[:2])

    def _values(self, settings: dict[int, Any], n: int) -> tuple[Floats, Floats]:
        table = np.tile(self.base, (n, 1))
        for column, values in settings.items():
            table[:, column] = values
        return self.fit.term_values(self.term, table, self.critical is not None)

    def _grid(self, column: int, size: int) -> Floats:
        low, high = self.fit.training.box[:, column]
        return np.linspace(low, high, size)

    def _prepare(self, axis: Any, column: int) -> Callable[[Floats], Any]:
        variable = self.variables[column]
        name = self.fit.columns.names_or_default()[variable.position]
        return prepare(axis, name, Kind(variable.kind, variable.zone), self.shown[:, column])

    def _copies(self) -> list[tuple[dict[int, Any], str | None]]:
        """Return the setting and the name of each level that is drawn."""
        group = self.block.group
        if group is None:
            return [({}, None)]
        levels = self.variables[group].level_names
        codes = spread_sample(len(levels), _MOST_SUBJECTS).tolist()
        return [({group: code}, levels[code]) for code in codes]

    def _is_crowded(self) -> bool:
        return self.block.is_random or self.block.n_levels > _MOST_GROUPS

    def _legend(self) -> None:
        if self.block.group is not None and not self._is_crowded():
            _legend(self.ax, self.named)

    def _curves(self, column: int) -> None:
        ax, place, x = self.ax, self._prepare(self.ax.xaxis, column), self.shown[:, column]
        multiplier = self.block.multiplier
        if multiplier is None or multiplier == column:
            prepare(ax.yaxis, "effect")
        else:
            prepare(ax.yaxis, f"effect per unit of {self.variables[multiplier].label}")
        even = self._grid(column, _CURVE_POINTS)
        grid = np.union1d(even, np.sort(x)[spread_sample(len(x), _CURVE_POINTS)])
        for j, (setting, name) in enumerate(self._copies()):
            values, std = self._values(setting | {column: grid}, len(grid))
            if self._is_crowded():
                ax.plot(place(grid), values, color="C0", linewidth=0.8, alpha=0.5)
                continue
            self.named += ax.plot(place(grid), values, color=f"C{j}", linewidth=2, label=name)
            if self.critical is not None:
                band = values - self.critical * std, values + self.critical * std
                ax.fill_between(place(grid), *band, color=f"C{j}", alpha=0.2, linewidth=0)
        rug = x[spread_sample(len(x), 1000)]
        style = {"marker": "|", "ls": "none", "color": "0.2", "alpha": 0.35}
        ax.plot(place(rug), np.full(len(rug), 0.015), transform=ax.get_xaxis_transform(), **style)
        self._legend()

    def _surfaces(self, first: int, second: int) -> None:
        ax = self.ax
        across, up = self._prepare(ax.xaxis, first), self._prepare(ax.yaxis, second)
        xs, ys = (self._grid(column, _SURFACE_POINTS) for column in (first, second))
        mesh = dict(zip((first, second), map(np.ravel, np.meshgrid(xs, ys)), strict=True))
        copies = self._copies()[: 3 if self.block.is_random else _MOST_GROUPS]
        heights = []
        for setting, _ in copies:
            is_own = (self.shown[:, list(setting)] == list(setting.values())).all(axis=1)
            is_far = far_from_data(self.shown[is_own][:, [first, second]], [xs, ys])
            values = self._values(setting | mesh, is_far.size)[0].reshape(is_far.shape)
            heights.append(np.ma.masked_array(values, is_far))
        seen = np.ma.stack(heights).compressed()
        low, high = (seen.min(), seen.max()) if len(seen) else (0.0, 0.0)
        ticker = import_optional("matplotlib.ticker", "Plotting", "plot")
        levels = ticker.MaxNLocator(12 if len(copies) == 1 else 6).tick_values(
            low, max(high, low + 1e-9)
        )
        for j, (values, (_, name)) in enumerate(zip(heights, copies, strict=True)):
            surface = across(xs), up(ys), values
            if name is None:
                ax.figure.colorbar(ax.contourf(*surface, levels=levels), ax=ax, label="effect")
            elif values.count():
                ax.clabel(
                    ax.contour(*surface, levels=levels, colors=f"C{j}", linewidths=1),
                    fontsize="x-small",
                )
                self.named += ax.plot([], [], color=f"C{j}", label=name)
        points = self.shown[spread_sample(len(self.shown), 1000)]
        ax.scatter(
            across(points[:, first]),
            up(points[:, second]),
            s=3,
            color="black",
            alpha=0.3,
            linewidths=0,
        )
        self._legend()

    def _dots(self, names: Sequence[str], values: Floats, std: Floats) -> None:
        errors = None if self.critical is None else self.critical * std
        places = np.arange(len(names))
        self.ax.errorbar(values, places, xerr=errors, fmt="o", capsize=3 * (len(names) <= 30))
        self.ax.axvline(0, color="0.6", linewidth=0.8)
        named = spread_sample(len(names), 30)
        self.ax.set_yticks(named, [names[j] for j in named], parse_math=False)
        self.ax.set_ylim(len(names) - 0.5, -0.5)

    def _levels(self, column: int) -> None:
        names = self.variables[column].level_names
        self._dots(names, *self._values({column: np.arange(len(names))}, len(names)))
        prepare(self.ax.xaxis, "effect")

    def _coefficients(self) -> None:
        names, coef, std = self.fit.linear_coefficients(self.numbers)
        self._dots(names, coef, std)
        prepare(self.ax.xaxis, "coefficient")

    def _random_effects(self) -> None:
        place = raw_slices(self.fit.layout.blocks)[self.numbers[0]]
        effects = np.sort(self.fit.predictor.coef[place])
        quantiles = ndtri((np.arange(len(effects)) + 0.5) / len(effects))
        shown = spread_sample(len(effects), 2000)
        self.ax.plot(
            quantiles[[0, -1]],
            effects.mean() + effects.std() * quantiles[[0, -1]],
            color="0.6",
            linewidth=0.8,
        )
        self.ax.scatter(quantiles[shown], effects[shown], s=14, linewidths=0)
        prepare(self.ax.xaxis, "normal quantile")
        prepare(self.ax.yaxis, "effect" if self.block.multiplier is None else "slope")


def plot_scans(ax: Any, fit: AdditiveFit) -> Any:
    """Draw the criterion along each lam that was scanned with the others at their chosen values."""
    tried, lams = fit.selection[np.isfinite(fit.selection[:, -2])], fit.statistics.lams
    if len(tried) < 2:
        raise ValueError("No search was made, so there is nothing to plot. Fit with lam=None.")
    ax = axes(ax)
    prepare(ax.xaxis, "lam")
    prepare(ax.yaxis, fit.criterion.upper())
    is_chosen = np.isclose(tried[:, :-2], lams, rtol=0.05, atol=0)
    lines = []
    for j, label in enumerate(fit.penalty_labels):
        # Laplace's search makes no scans, so its steps are drawn.
        is_path = fit.statistics.method == "laplace" and not fit.predictor.family.is_linear
        scan = tried if is_path else tried[np.delete(is_chosen, j, axis=1).all(axis=1)]
        scan = scan[scan[:, j].argsort()]
        if len(scan) > 1:
            [line] = ax.semilogx(
                scan[:, j], scan[:, -2], marker=".", label=label, linestyle="" if is_path else "-"
            )
            lines.append(line)
            ax.axvline(lams[j], color=line.get_color(), linestyle="--", linewidth=1)
    _legend(ax, lines)
    return ax
