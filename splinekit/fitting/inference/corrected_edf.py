"""The degrees of freedom that choosing lam uses up.

Wood, Pya and Saefken (2016), JASA 111, 1548-1563, widen the coefficients' covariance for the
uncertainty of each ln(lam): the best coefficients move with it, and so does the root of their
covariance. The corrected edf is the trace of the wider covariance times C'WC. Here that root is the
symmetric one, so the result does not depend on the order or the form of the columns.
"""

import numpy as np

from splinekit.fitting.fitter import Fit, Settings
from splinekit.fitting.solvers.cholesky import CholeskySolver, Expansion, Sensitivity
from splinekit.fitting.solvers.protocol import eigh

#: The step in ln(lam) of central differences, and the least curvature that is not rounding.
_STEP, _FLAT = 1e-2, 1e-6
#: The precision of a vague prior on ln(lam), without which a flat criterion gives a vast root.
_PRIOR = 0.1


def edf_of_choosing(fit: Fit, n: int, settings: Settings) -> float:
    """Return what the corrected edf has over tr F. It stays within tr(2F - F^2)."""
    chosen, solver, name = fit.is_chosen, fit.solver, settings.criterion
    if name not in ("reml", "ml") or not chosen.any():
        return 0.0
    if isinstance(solver, CholeskySolver):
        local = solver.sensitivity(fit.log_lams, name)
    else:
        local = _of_one_penalty(fit, name)
    misfit, df = local.misfit, max(n - solver.n_fixed * (name == "reml"), 1)
    scale = 1.0 if settings.known_scale else max(misfit.value, 1e-290) / df
    with np.errstate(all="ignore"):
        hessian = misfit.hessian / scale + local.complexity_hessian
        if not settings.known_scale:
            hessian -= np.outer(misfit.slope / scale, misfit.slope / scale) / df
        own = np.ix_(chosen, chosen)
        if not np.isfinite(hessian + local.fit_moves / scale).all():
            return local.room
    precisions, axes = eigh(hessian[own] / 2)
    moves, spreads = (
        ((axes.T @ part[own]) * axes.T).sum(axis=1)
        for part in (local.fit_moves / scale, local.root_moves)
    )
    is_curved = precisions > _FLAT
    added = (moves[is_curved] / precisions[is_curved]).sum()
    added += (spreads / (np.maximum(precisions, 0.0) + _PRIOR)).sum()
    return float(min(max(added, 0.0), local.room))


def _of_one_penalty(fit: Fit, criterion: str) -> Sensitivity:
    """Find it from three neighbouring fits.

    A direction of squared signal z^2 loses the share t = lam / (lam + s^2), whose slope in ln(lam)
    is t (1 - t). The sums of z^2 t^2 (1 - t)^2 and t^2 (1 - t) follow from those of rss and edf.
    """
    around = fit.log_lams + np.array([[-_STEP], [0.0], [_STEP]])
    likelihood, plain = (fit.solver.measure(around, name) for name in (criterion, "gcv"))
    values = np.array([likelihood.misfit, likelihood.complexity, plain.misfit, plain.edf])
    misfit, _, rss, edf = (values[:, 2:] - values[:, :1]) / (2 * _STEP)
    bends = (np.diff(values, 2) / _STEP**2)[:, :, None]
    return Sensitivity(
        Expansion(float(values[0, 1]), misfit, bends[0]),
        bends[1],
        fit_moves=(bends[2] + rss) / 6,
        root_moves=(bends[3] - edf) / 8,
        room=max(-float(edf[0]), 0.0),
    )
