"""Error and coverage of the default smoothers beside R's, on seeded simulations and real data.

For simulations, each cell is the root mean squared error against the true curve, in units of the
noise, and in brackets the share of rows whose 95% confidence interval covers that curve.
"""

import argparse
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import accuracy_tables
import numpy as np

import splinekit as sk

OURS = {own.__name__: own for own in (sk.PenalizedSpline, sk.AdditiveModel, sk.RadialSmoother)}
THEIRS = ["gam", "gam, larger k", "smooth.spline", "loess"]
#: For each data set, writes a column of fits and a column of half-widths for each of THEIRS.
R_PROGRAM = """
suppressMessages(library(mgcv))
attempt <- function(n, fit) tryCatch(suppressWarnings(fit), error = function(e) matrix(NA, n, 2))
band <- function(fit, std, df) cbind(fit, qt(0.975, df) * std)
for (file in list.files(pattern = "[.]data$")) {
  d <- read.table(file)
  n <- nrow(d)
  p <- ncol(d) - 1
  names(d) <- c(paste0("x", 1:p), "y")
  by_gam <- function(k) {
    k <- min(k, nrow(unique(d[1:p])) - 1)
    term <- if (p == 1) y ~ s(x1, k = k) else y ~ s(x1, x2, k = k)
    model <- gam(term, data = d, method = "REML")
    with(predict(model, se.fit = TRUE), band(fit, se.fit, df.residual(model)))
  }
  by_spline <- function() {
    stopifnot(p == 1)
    cbind(predict(smooth.spline(d$x1, d$y), d$x1)$y, NA)
  }
  by_loess <- function() {
    model <- loess(y ~ ., d)
    if (n > 1000) return(cbind(fitted(model), NA))
    with(predict(model, se = TRUE), band(fit, se.fit, df))
  }
  fits <- cbind(
    attempt(n, by_gam(c(10, 30)[p])), attempt(n, by_gam(c(40, 100)[p])),
    attempt(n, by_spline()), attempt(n, by_loess())
  )
  write.table(fits, paste0(file, ".fits"), row.names = FALSE, col.names = FALSE, na = "nan")
}
"""


class Case(NamedTuple):
    name: str
    sizes: tuple[int, ...]
    #: Draws the predictors, given a generator and a number of rows.
    design: Callable
    truth: Callable
    noise: float = 0.3


def uniform(rng, n):
    return rng.random(n)


def steps(rng, n):
    return np.arange(float(n))


def lognormal(spread):
    return lambda rng, n: rng.lognormal(0, spread, n)


def two_clusters(rng, n):
    return rng.random(n) + 4 * (np.arange(n) % 2)


def far_point(rng, n):
    return np.append(rng.random(n - 1), 1000)


def square(*units):
    return lambda rng, n: rng.random((n, 2)) * units


def wave(period):
    return lambda x: np.sin(2 * np.pi * x / period)


def hills(a, b):
    return lambda X: np.sin(a * X[:, 0]) * np.cos(b * X[:, 1])


CASES = [
    Case("pure noise", (10, 200, 5000), uniform, np.zeros_like),
    Case("one wave", (10, 30, 200, 5000), uniform, wave(1)),
    Case("two cycles", (20,), steps, wave(9.5), 0.2),
    Case("a cycle of 12 rows", (60, 240, 1200), steps, wave(12)),
    Case("a cycle of 100 rows", (5000,), steps, wave(100)),
    Case("a weekly cycle", (365,), steps, wave(7), 0.5),
    Case("a step", (50, 1000), uniform, lambda x: 2.0 * (x > 0.5)),
    Case("a narrow peak", (200, 1000), uniform, lambda x: 3 * np.exp(-((x - 0.5) ** 2) / 2e-4)),
    Case("a gap", (50, 1000), two_clusters, wave(1)),
    Case("a far point", (50, 1000), far_point, wave(1)),
    Case("lognormal(0, 1.5) x", (50, 5000), lognormal(1.5), np.log),
    Case("lognormal(0, 2.5) x", (1000,), lognormal(2.5), np.log),
    Case("a surface", (50, 1000), square(1, 1), hills(6, 4)),
    Case("a surface in unlike units", (50, 1000), square(1, 1000), hills(6, 0.004)),
    Case("a rough surface", (1000,), square(1, 1), hills(16, 16)),
]


class Draw(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    truth: np.ndarray


def draws(case, n, scale):
    """Small samples vary more, and get more repeats."""
    for seed in range(max(round(scale * np.clip(4000 // n, 2, 20)), 1)):
        rng = np.random.default_rng([seed, n])
        X = case.design(rng, n)
        yield Draw(X, rng.normal(case.truth(X), case.noise), case.truth(X))


def fit_in_r(samples):
    """Return an array (smoother, fit or half-width, row) for each sample."""
    with tempfile.TemporaryDirectory() as folder:
        for j, draw in enumerate(samples):
            np.savetxt(Path(folder, f"{j}.data"), np.column_stack([draw.X, draw.y]))
        Path(folder, "run.R").write_text(R_PROGRAM)
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True)
        fits = [np.loadtxt(Path(folder, f"{j}.data.fits")) for j in range(len(samples))]
    return [columns.T.reshape(len(THEIRS), 2, -1) for columns in fits]


def fit_ours(smoother, draw):
    """Return the fit and the half-widths, and whether there was a warning."""
    if smoother is not sk.RadialSmoother and draw.X.ndim == 2:
        return np.full((2, len(draw.y)), np.nan), False
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lower, upper = smoother().fit(draw.X, draw.y).predict_interval(draw.X)
    return np.array([upper + lower, upper - lower]) / 2, bool(caught)


def cell(error, coverage, warned=0.0):
    if np.isnan(error):
        return "-"
    return f"{error:.2f}" + (f" ({coverage:.0%})" if coverage >= 0 else "") + " W" * (warned >= 0.5)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="multiply the number of repeats")
    scale = parser.parse_args().scale
    rows = [(case, n, list(draws(case, n, scale))) for case in CASES for n in case.sizes]
    from_r = iter(fit_in_r([draw for *_, samples in rows for draw in samples]))
    names, ratios = [*OURS, *THEIRS], {1: [], 2: []}
    print(f"| truth | rows | {' | '.join(names)} |\n|{'---|' * (len(names) + 2)}")
    for case, n, samples in rows:
        squares, covered, warned = np.zeros((3, len(names)))
        for draw in samples:
            ours, warnings_ = zip(*(fit_ours(make, draw) for make in OURS.values()), strict=True)
            fits, reach = np.concatenate([ours, next(from_r)]).transpose(1, 0, 2)
            misses = np.abs(fits - draw.truth)
            squares += np.mean(misses**2, axis=1) / len(samples)
            covered += np.mean((misses <= reach) + 0 * reach, axis=1) / len(samples)
            warned[: len(OURS)] += np.divide(warnings_, len(samples))
        errors = np.sqrt(squares) / case.noise
        ratios[samples[0].X.ndim].append(errors / np.nanmin(errors[len(OURS) :]))
        cells = map(cell, errors.tolist(), covered.tolist(), warned.tolist())
        print(f"| {case.name} | {n:,} | {' | '.join(cells)} |", flush=True)
    for p, label in ((1, "curves"), (2, "surfaces")):
        means = np.exp(np.ma.masked_invalid(np.log(ratios[p])).mean(axis=0).filled(np.nan))
        cells = (cell(mean, np.nan) for mean in means.tolist())
        print(f"| **{label}, over the best of R's** | | {' | '.join(cells)} |")
    print("\nW: at least half of the fits gave a warning.")
    accuracy_tables.main()


if __name__ == "__main__":
    main()
