"""The test that the smooth of a one-term fit is constant."""

import functools
import math

import numpy as np

from splinekit._core.types import Floats
from splinekit.fitting.fitter import Fit
from splinekit.fitting.inference.variance_tests import variance_test
from splinekit.fitting.inference.wald_tests import TermTest, smooth_test
from splinekit.fitting.lone_smooth import LoneSmoothModel
from splinekit.fitting.smoothness.criteria import LOG_ZERO
from splinekit.fitting.solvers.covariance import Covariance
from splinekit.terms.cross_products import CrossProducts

#: A larger spline is tested by the size of its fitted values, which takes linear time.
_MOST_TESTED_COLUMNS = 160


def smooth_term_test(
    fit: Fit,
    covariance: Covariance,
    most: int = _MOST_TESTED_COLUMNS,
    centring: Floats | None = None,
) -> TermTest:
    """Test that a lone smooth is constant. It is centred on the weighted sums, or on `centring`."""
    model, products, edf = fit.model, fit.sums.products, fit.solution.edf
    assert isinstance(model, LoneSmoothModel)
    size, constant, n_others = model.smooth.size, model.smooth.constant, 1 + model.n_covariates
    raw = model.expand(fit.solution.coef)[: model.smooth.width]
    if size > most and model.has_bands and not model.smooth.is_dense:
        statistic = _variation(model, products, raw) / (covariance.scale or np.nan)
        return TermTest((statistic, statistic), max(edf - n_others, 1.0))
    gram = model.smooth.reduce(model.smooth.reduce(products.product(0, 0)).T)
    coef, root = map(model.smooth.own, (raw, covariance.full_root()[: len(raw)]))
    sums = gram @ constant
    # The constant is not under test, so one coefficient can be set to 0.
    pivot = int((sums * constant).argmax())
    kept, level = np.arange(size) != pivot, constant / constant[pivot]
    coef, root = (coef - coef[pivot] * level)[kept], (root - level[:, None] * root[pivot])[kept]
    if model.has_free_constant and fit.solver.n_fixed == n_others and fit.lams[0] > 0:
        return variance_test(coef, root, functools.partial(_sampling, fit, covariance))
    around = math.log(max(fit.lams[0], math.exp(LOG_ZERO))) + np.array([[-1e-4], [1e-4]])
    before, after = fit.solver.measure(around, "gcv").edf.tolist()
    reference_df = edf + (before - after) / 2e-4
    means = sums if centring is None else centring
    means = means / (means @ constant)
    centred = gram - np.outer(sums, means) - np.outer(means, sums - (sums @ constant) * means)
    return smooth_test(centred[kept][:, kept], coef, root, reference_df - n_others)


def _sampling(fit: Fit, covariance: Covariance, sources: Floats) -> Floats:
    """Return the covariance from sample to sample of combinations of the root's columns."""
    model = fit.model
    assert isinstance(model, LoneSmoothModel)
    columns = model.own_rows(covariance.times(1.0).full_root() @ sources)
    return columns.T @ model.gram(fit.sums.products) @ columns


def _variation(model: LoneSmoothModel, products: CrossProducts, raw: Floats) -> float:
    """Return the weighted sum of squares of a spline, less what the other columns explain of it."""
    squares, others = products.pairs[0, 0], range(1, len(model.blocks))
    raw = np.column_stack([raw, np.ones(model.smooth.width)])
    local = np.lib.stride_tricks.sliding_window_view(raw, squares.shape[1], axis=0)
    own = np.einsum("kai,kbi->ab", local @ squares, local)
    border = [model.blocks[j].basis.reduce(products.product(j, 0) @ raw) for j in others]
    if border:
        corner = model.gram(products, 1)
        cross = np.vstack(border)
        own -= cross.T @ np.linalg.lstsq(corner, cross, rcond=None)[0]
    return float(max(own[0, 0] - own[0, 1] ** 2 / max(own[1, 1], 1e-300), 0.0))
