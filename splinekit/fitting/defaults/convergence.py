"""What to tell the user of a fit that did not settle, or whose coefficients run off to infinity."""

import functools
from collections.abc import Sequence

import numpy as np

from splinekit._core.notices import ConvergenceWarning, warn
from splinekit._core.types import Floats
from splinekit.data.observations import Rows, Source
from splinekit.data.schema import Variable
from splinekit.fitting.fitter import Fit

_MOST_NAMED = 5


def warn_unless_converged(fit: Fit, source: Source, variables: Sequence[Variable]) -> None:
    """Warn once. `variables` describes the columns of the table."""
    if fit.converged and not fit.is_separated:
        return
    levels = _levels_at_an_edge(fit, source, variables)
    where = "; ".join(levels[:_MOST_NAMED]) + "; and more" * (len(levels) > _MOST_NAMED)
    if fit.converged and levels:
        message = (
            f"The response is separated: {where}. Such a level has no finite effect, so its "
            "coefficient, standard error and p-value mean nothing. If it is the first level, nor "
            "do those of the intercept and of the contrasts with it. Predictions and the other "
            "terms are sound. Merge it with another level, or use a Random term for its column."
        )
    elif fit.is_separated:
        opening = "The response" if fit.converged else "The fit did not converge, as the response"
        message = (
            f"{opening} is separated: {'some' if fit.converged else 'all'} rows can be predicted "
            f"perfectly{f' ({where})' if where else ''}, so the data sets no limit to some "
            "coefficients, and their standard errors and p-values mean nothing. Use fewer "
            "predictors, or penalize them all: AdditiveModel(select=True, lam=1)."
        )
    else:
        is_default = fit.family.link_name == fit.family.distribution.links[0]
        cause = where or "the response may be separated, or a mean may lie at the edge of its range"
        message = (
            f"The fit did not converge in {fit.n_iter} iterations: {cause}. Pass a larger lam or "
            f"max_iter{'' if is_default else ', or use the default link'}."
        )
    warn(message, ConvergenceWarning)


def _levels_at_an_edge(fit: Fit, source: Source, variables: Sequence[Variable]) -> list[str]:
    """Describe the unpenalized levels whose every y is the least, or the greatest, possible."""
    distribution, found = fit.family.distribution, []
    edges, box = (distribution.low, distribution.high), source.profile.boxes["X"]
    blocks = [block for block in fit.model.blocks if not block.is_random]
    linear = {j for block in blocks if block.basis.is_linear for j in block.inputs}
    for column in sorted(linear):
        variable, ends = variables[column], box[:, column]
        values = np.arange(len(variable.levels), dtype=float) if variable.is_factor else ends
        names = variable.level_names if variable.is_factor else [f"{end:g}" for end in ends]
        count = functools.partial(_count_by_value, column, values, edges)
        rows, *at_edges = source.total(count, 1 << 16, True)
        if rows.sum() < source.profile.n:  # A number with more than two values has no levels.
            continue
        for edge, counts in zip(edges, at_edges, strict=True):
            found += [
                f"y is {edge:g} wherever {variable.label!r} is {names[k]!r}"
                for k in np.flatnonzero((counts == rows) & (rows > 0) & (rows < source.profile.n))
            ]
    return found


def _count_by_value(column: int, values: Floats, edges: tuple[float, float], rows: Rows) -> Floats:
    """Count the rows at each of the ascending `values`, and those of them at each edge."""
    x = rows.X[:, column]
    places = np.minimum(values.searchsorted(x), len(values) - 1)
    is_value = values[places] == x
    chosen = [is_value, *(is_value & (rows.y == edge) for edge in edges)]
    return np.array([np.bincount(places[own], minlength=len(values)) for own in chosen], float)
