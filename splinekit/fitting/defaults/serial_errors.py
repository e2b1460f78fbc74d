"""Whether a default fit has followed correlated errors, so closely that its residuals look clean.

It may have, if a much smoother curve with AR(1) errors explains the data. The likelihood alone
cannot say so: such errors also improve on a curve that misses a cycle, a step or a peak. But then
what is new in each error is not white noise.
"""

import dataclasses
import math

import numpy as np
from scipy import special

from splinekit._core.types import Floats
from splinekit.data.correlation import Series
from splinekit.fitting.defaults.comparison import CLEAR_LIKELIHOOD
from splinekit.fitting.defaults.residual_pattern import plain
from splinekit.fitting.defaults.search import Search
from splinekit.terms.blocks import Block
from splinekit.terms.choices import Choice

#: On fewer rows than this, no test can tell correlated errors from a curve.
_FEWEST_ROWS = 80
#: White noise fails each test this seldom.
_LEVEL = 0.01
#: In a long series, even a correlation that does no harm is significant. This much is let pass.
_NEGLIGIBLE = 0.15
#: A fit does not follow errors of less correlation than this, so its own residuals show them.
_WEAK = 0.3
#: The mean square over the median one is 2.2 for normal noise, and passes this only in tails as
#: heavy as those of t on three degrees of freedom.
_UNEVEN = 5.0


def hidden_correlation(search: Search, choice: Choice) -> float | None:
    """Return rho, if errors along this choice's column explain most of the term's edf."""
    problem, best, j = search.problem, search.best, search.owners[choice]
    block, rows = problem.learner.blocks(best.terms[j])[-1], problem.source.sample()
    is_curve = len(block.basis.inputs) == 1 and not block.is_random
    if not (is_curve and best.fit.family.is_linear and len(rows.y) == problem.n):
        return None
    edf = best.fit.model.smooth_edf(best.fit, j)
    if problem.n < _FEWEST_ROWS or not search.climb(choice).is_strained(best):
        return None
    if (series := problem.series or _series(search, block)) is None:
        return None
    # Among uneven times some are close, and a little white noise there would hide any rho.
    series = series.evenly()
    alone = search.alone(j, search.working_rows())
    alone = dataclasses.replace(
        alone, settings=dataclasses.replace(alone.settings, criterion="reml")
    )
    serial, ladder = dataclasses.replace(alone, series=series), best.rungs[choice].ladder
    try:
        # The fewest knots, but placed as the winner's: equal ones may miss any curve in a skewed x.
        terms = [ladder.apply(search.simple[j], 0) if ladder.count(0) else search.simple[j]]
        independent, fit = alone.fit(terms), serial.fit(terms)
    except ValueError:
        return None
    gain = independent.tried[:, -2].min() - fit.tried[:, -2].min()
    if gain < CLEAR_LIKELIHOOD or 2 * fit.model.smooth_edf(fit, 0) > edf or fit.correlation is None:
        return None
    new = serial.whitened_residuals(fit)[series.current]
    return fit.correlation.rho if fit.correlation.rho > _WEAK and _is_white(new) else None


def correlation_within_subjects(search: Search, choice: Choice) -> tuple[str, float] | None:
    """Return a random factor whose residuals are plainly correlated along the choice's column."""
    problem, best = search.problem, search.best
    block, rows = (
        problem.learner.blocks(best.terms[search.owners[choice]])[-1],
        problem.source.sample(),
    )
    groups = {own.group for own in best.fit.model.blocks if own.is_random and own.group is not None}
    is_normal = best.fit.family.is_linear and problem.series is None
    for group in sorted(groups) if is_normal and len(block.basis.inputs) == 1 else ():
        try:
            series = Series.of(rows.X[:, block.basis.inputs[0]], rows.X[:, group])
        except ValueError:
            continue
        roots = rows.root_weights()
        if (found := neighbours_correlation(series, roots * best.fit.residuals(rows))) is not None:
            return str(problem.learner.site.variables[group].label), found
    return None


def neighbours_correlation(series: Series, residuals: Floats) -> float | None:
    """Return the correlation of linked residuals, if it is plainly positive."""
    with np.errstate(all="ignore"):
        residuals = residuals / np.abs(residuals).max()
        products = residuals[series.current] * residuals[series.previous]
        correlation = products.mean() / np.mean(residuals**2)
        return plain(min(correlation, 1.0), products.sum() / np.sqrt((products**2).sum()))


def _series(search: Search, block: Block) -> Series | None:
    """Link the rows along a block's column. If values repeat, a factor may tell series apart."""
    table, variables = search.problem.source.sample().X, search.problem.learner.site.variables
    subjects = [table[:, k] for k, variable in enumerate(variables) if variable.is_factor]
    for subject in [None, *subjects]:
        try:
            return Series.of(table[:, block.basis.inputs[0]], subject)
        except ValueError:
            continue
    return None


def _is_white(values: Floats) -> bool:
    """Tell whether values are of even size, with no correlation of neighbours and no spectral line.

    Neighbours are compared by rank, so that a peak counts only for the few rows that it has. The
    test of a line is Fisher's g.
    """
    if np.mean(values**2) > _UNEVEN * np.median(values**2):
        return False
    n, ranks = len(values), values.argsort().argsort() - (len(values) - 1) / 2
    correlation = (ranks[1:] * ranks[:-1]).sum() / (ranks * ranks).sum()
    if abs(correlation) > max(-special.ndtri(_LEVEL / 2) / math.sqrt(n), _NEGLIGIBLE):
        return False
    power = np.abs(np.fft.rfft(values)[1 : (n + 1) // 2]) ** 2
    return bool(len(power) * (1 - power.max() / power.sum()) ** (len(power) - 1) > _LEVEL)
