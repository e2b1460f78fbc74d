"""Whether the subjects' levels and slopes suit the one variance that they share.

At its own best variance, the penalty on a set of effects would equal their edf times the scale. So
the ratio of the two estimates each trend's own variance, in units of the shared one.
"""

import numpy as np

from splinekit.fitting.defaults.comparison import CLEAR_LIKELIHOOD
from splinekit.fitting.fitter import Fit
from splinekit.fitting.several_terms import SeveralTermsModel
from splinekit.fitting.solvers.cholesky import CholeskySolver

#: A variance this many times the shared one makes standard errors a fifth too small.
_HARMFUL = 1.5


def has_unlike_trends(fit: Fit, term: int) -> bool:
    """Tell whether a variance for each of a subject term's trends would clearly matter."""
    model, solver = fit.model, fit.solver
    assert isinstance(model, SeveralTermsModel) and isinstance(solver, CholeskySolver)
    shared = np.flatnonzero(model.penalty_terms() == term)[-1]
    n_trends = np.count_nonzero(model.parts[model.layout.blocks_of(term)[-1]].weights[-1])
    # A row for each level, or one for them all if they are folded; and a column for each trend.
    places = np.flatnonzero(solver.weights[shared]).reshape(-1, n_trends)
    edf = solver.folded_edf(fit.lams)[places].sum(axis=0)
    effects = fit.solution.coef[solver.gram.unfold(solver.weights[shared]) > 0]
    squares = np.square(effects).reshape(-1, n_trends).sum(axis=0)
    if not (fit.is_chosen[shared] and edf.min() > 1 and squares.min() > 0):
        return False
    ratios = (squares / edf) / (squares.sum() / edf.sum())
    gain = -edf @ np.log(ratios)  # In -2 ln L.
    return bool(gain > CLEAR_LIKELIHOOD and ratios.max() > _HARMFUL)
