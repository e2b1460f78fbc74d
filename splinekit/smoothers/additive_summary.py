"""The tables of an additive model's summary."""

import numpy as np

from splinekit._core.report import listing
from splinekit._core.types import Floats
from splinekit.smoothers import summaries
from splinekit.smoothers.additive_fit import AdditiveFit
from splinekit.terms.blocks import Block


def tables(fit: AdditiveFit) -> str:
    """Lay out the linear coefficients, the smooths, the variances and the bases."""
    layout = fit.layout
    linear = [j for j, b in enumerate(layout.blocks) if not b.is_penalized]
    smooths = sorted({layout.owners[j] for j in range(len(layout.blocks)) if j not in linear})
    titles = [layout.term_names[term] for term in smooths]
    bases = {
        title: _describe(layout.blocks[layout.blocks_of(term)[-1]])
        for title, term in zip(titles, smooths, strict=True)
    }
    repeats = {
        name: f"{count} unpenalized column{'s' * (count > 1)}"
        for name, count in zip(layout.term_names, fit.n_repeats, strict=True)
        if count
    }
    tested = []
    for title, term in zip(titles, smooths, strict=True):
        tested.append((title, float(fit.term_edf[term]), fit.tests[term]))
        tested += [
            (f"  curve of {own.level}", own.edf, own.test)
            for own in fit.level_tests
            if own.term == term
        ]
    return "".join(
        [
            summaries.coefficient_table(*fit.linear_coefficients(linear), fit.residual_df),
            summaries.smooth_table(tested, fit.residual_df),
            summaries.variance_table(fit.penalty_labels, fit, _units(fit)),
            _paragraph("Bases", bases),
            _paragraph("Dropped as repeats of other columns", repeats),
        ]
    )


def _units(fit: AdditiveFit) -> Floats:
    """Return what turns the variance of a subject's level or line into its variance in eta.

    That is the trend's mean square over the rows. Other penalties get 1.
    """
    units, rows = dict.fromkeys(fit.penalty_labels, 1.0), fit.training.shown.X
    for j, block in enumerate(fit.layout.blocks):
        if block.trend_sums is None:
            continue
        split, first = block.split(), block.basis.n_penalties
        trends = split.directions[:, split.weights[first:].argmax(axis=1)]
        values = np.zeros((len(rows), trends.shape[1]))
        block.copy_rows(rows).add_dot(np.ascontiguousarray(block.basis.expand(trends)), values)
        labels = fit.layout.penalty_labels(j, len(split.weights))[first:]
        units |= dict(zip(labels, np.mean(values**2, axis=0), strict=True))
    return np.array([units[label] for label in fit.penalty_labels])


def _paragraph(title: str, entries: dict[str, str]) -> str:
    return "\n\n" + listing(title, dict(entries)) if entries else ""


def _describe(block: Block) -> str:
    levels = "" if block.group is None else f"{block.n_levels} levels"
    return ", ".join(filter(None, [block.basis.describe(), levels]))
