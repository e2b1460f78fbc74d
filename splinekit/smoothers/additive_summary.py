"""The tables of an additive model's summary."""

import numpy as np

from splinekit._core.report import listing
from splinekit.smoothers import summaries
from splinekit.smoothers.additive_fit import AdditiveFit
from splinekit.terms.blocks import Block
from splinekit.terms.radial_basis import RadialTermBasis
from splinekit.terms.spline_basis import SplineBasis
from splinekit.terms.tensor_basis import TensorBasis


def tables(fit: AdditiveFit) -> str:
    """Lay out the linear coefficients, the smooths, the variances and the bases."""
    layout = fit.layout
    linear = [j for j, b in enumerate(layout.blocks) if not (b.basis.n_penalties or b.is_random)]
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
    return "".join(
        [
            summaries.coefficient_table(*fit.linear_coefficients(linear), fit.residual_df),
            summaries.smooth_table(titles, fit.term_edf[smooths].tolist(), fit, smooths),
            summaries.variance_table(fit.penalty_labels, fit),
            _paragraph("Bases", bases),
            _paragraph("Dropped as repeats of other columns", repeats),
        ]
    )


def _paragraph(title: str, entries: dict[str, str]) -> str:
    return "\n\n" + listing(title, dict(entries)) if entries else ""


def _describe(block: Block) -> str:
    basis, parts = block.basis, []
    if isinstance(basis, SplineBasis | TensorBasis):
        margins = basis.margins if isinstance(basis, TensorBasis) else [basis]
        counts = " x ".join(str(len(margin.knots.interior)) for margin in margins)
        gaps = np.concatenate([np.diff(margin.knots.interior, 2) for margin in margins])
        widths = min(margin.knots.bounds[1] - margin.knots.bounds[0] for margin in margins)
        spacing = " unequal" if (abs(gaps) > 1e-6 * widths).any() else ""
        parts.append(f"{counts}{spacing} interior {'knot' if counts == '1' else 'knots'}")
    elif isinstance(basis, RadialTermBasis):
        parts.append(
            f"{len(basis.placed.knots)} knots{', scaled' * bool((basis.placed.scale != 1).any())}"
        )
    if block.group is not None:
        parts.append(f"{block.n_levels} levels")
    return ", ".join(parts)
