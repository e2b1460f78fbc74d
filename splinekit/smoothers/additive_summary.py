"""The tables of an additive model's summary."""

from splinekit._core.report import listing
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
            summaries.variance_table(fit.penalty_labels, fit),
            _paragraph("Bases", bases),
            _paragraph("Dropped as repeats of other columns", repeats),
        ]
    )


def _paragraph(title: str, entries: dict[str, str]) -> str:
    return "\n\n" + listing(title, dict(entries)) if entries else ""


def _describe(block: Block) -> str:
    levels = "" if block.group is None else f"{block.n_levels} levels"
    return ", ".join(filter(None, [block.basis.describe(), levels]))
