"""The parts of `summary()` that the mixed models share."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from splinekit._core.report import cell, table
from splinekit._core.types import Floats
from splinekit.fitting.inference.wald_tests import TermTest
from splinekit.smoothers.mixed import MixedFit

#: Stands for a parameter whose best value is infinite. Its digits say only where the search ended.
_UNBOUNDED = "very large"
#: In units of the mean. Beyond this theta, the variance is Poisson's to four digits.
_POISSON_THETA = 1e4
#: An edf or a statistic below this is what a search has left of a term that it removed.
_NOTHING = 5e-5


def fit_entries(fit: MixedFit, deviance_explained: float) -> dict[str, object]:
    """Describe the fit as a whole."""
    family, numbers = fit.predictor.family, fit.statistics
    entries: dict[str, object] = {"family and link": f"{family.name}, {family.link_name}"}
    if family.theta is not None:
        is_poisson = family.theta > _POISSON_THETA * max(fit.training.shown.y.mean(), 1.0)
        entries["theta"] = f"{_UNBOUNDED}, as in a Poisson fit" if is_poisson else family.theta
    if numbers.rho is not None:
        entries["AR(1) errors"] = f"rho {numbers.rho:.4g} at a step of {numbers.step:.6g}"
    squares = "residual sum of squares" if family.name == "gaussian" else "Pearson's chi-square"
    entries |= {"edf": numbers.edf, "scale": numbers.scale, squares: numbers.rss}
    if family.is_linear or numbers.method == "laplace":
        restricted = " (restricted)" * (fit.criterion != "ml")
        entries[f"-2 log likelihood{restricted}"] = numbers.neg2_log_likelihood
    if not family.is_linear:
        entries["method"] = "Laplace" if numbers.method == "laplace" else "pseudo-likelihood"
        entries["deviance"] = numbers.deviance
        entries["converged"] = (
            f"{'yes' if numbers.converged else 'no'}, {numbers.n_iter} iterations"
        )
    if deviance_explained == deviance_explained:
        entries["deviance explained"] = f"{deviance_explained:.1%}"
    if fit.aic == fit.aic:
        entries["AIC"] = fit.aic
    return entries


def coefficient_table(names: Sequence[str], coef: Floats, std: Floats, df: float) -> str:
    """Lay out unpenalized coefficients with their errors and p-values."""
    with np.errstate(all="ignore"):
        ratios = np.where(std > 0, coef / std, np.nan)
    tails = special.ndtr(-abs(ratios)) if df == np.inf else special.stdtr(df, -abs(ratios))
    header = ["", "estimate", "std. error", "z" if df == np.inf else "t", "p-value"]
    coef, std = np.where((coef == 0) & (std == 0), np.nan, [coef, std])  # Dropped as a repeat.
    rows = zip(names, coef, std, _digits(ratios), map(_p_value, 2 * tails), strict=True)
    return _section("Linear coefficients", header, list(rows))


def smooth_table(entries: Sequence[tuple[str, float, TermTest]], df: float) -> str:
    """Lay out the name, the edf and the test of each smooth."""
    if not entries:
        return ""
    names, edf, tests = zip(*entries, strict=True)
    ranks = np.array([test.rank for test in tests])
    statistics = np.array([np.mean(test.statistics) for test in tests])
    p_values = [_p_value(test.p_value(df)) for test in tests]
    header = ["", "edf", "reference df", "chi-square" if df == np.inf else "F", "p-value"]
    columns = np.array([edf, ranks, statistics if df == np.inf else statistics / ranks])
    columns[np.abs(columns) < _NOTHING] = 0.0
    rows = zip(names, *map(_digits, columns), p_values, strict=True)
    return _section("Smooth terms (p-values are approximate)", header, list(rows))


def variance_table(labels: Sequence[str], fit: MixedFit, units: Floats) -> str:
    """Lay out each penalty's lam, and its variance times its entry of `units`."""
    rows: list[tuple[object, ...]] = [
        (label, lam, unit * variance, np.sqrt(unit * variance))
        for label, unit, (lam, variance) in zip(labels, units, lams_and_variances(fit), strict=True)
    ]
    return _section("Variance components", ["", "lam", "variance", "std. dev."], rows)


def lams_and_variances(fit: MixedFit) -> list[tuple[float | str, float]]:
    """Return each penalty's lam and variance, as a summary shows them."""
    numbers = fit.statistics
    pairs = zip(numbers.lams, numbers.variances, strict=True)
    return [(_UNBOUNDED, 0.0) if j in numbers.unbounded else own for j, own in enumerate(pairs)]


def _section(title: str, header: list[str], rows: list[tuple[object, ...]]) -> str:
    if not rows:
        return ""
    width = max(len(str(row[0])) for row in rows)
    lines = table(header, [(cell(row[0]).ljust(width), *row[1:]) for row in rows]).splitlines()
    return "\n".join(["\n", title, *(f"  {line}" for line in lines)])


def _digits(values: Floats) -> list[str]:
    return ["." if np.isnan(value) else f"{value:.4g}" for value in values]


def _p_value(value: float) -> str:
    return "." if np.isnan(value) else "<2e-16" if value < 2e-16 else f"{value:.3g}"
