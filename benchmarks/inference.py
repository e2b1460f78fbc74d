"""Laplace's approximation and AR(1) errors beside mgcv: their speed, coverage and bias."""

import warnings

import numpy as np
from additive import FOUR, by_name, four_curves, four_splines
from harness import agree, best_times, options, report, run_r
from scipy.signal import lfilter
from scipy.special import expit

import splinekit as sk
from splinekit.terms import Linear, Random, Spline


def ar1(rng, n, rho):
    return lfilter([1], [1, -rho], rng.normal(0, (1 - rho**2) ** 0.5, n + 200))[200:]


def laplace(scale):
    X, eta = four_curves(2e4 * scale)
    y = np.random.default_rng(0).poisson(np.exp(eta - 1)).astype(float)
    model = four_splines(family="poisson", method="laplace")
    took, theirs = run_r(f'fitted(gam({FOUR}, poisson, method="REML"))', y=y, **by_name(X))
    notes = f"fits differ by {agree(model.fit(X, y).fitted_values_, theirs, 0.05):.0e}"
    work = f"4 splines of 20 columns, Poisson by Laplace, n = {len(y):,}"
    report(work, "mgcv `gam`", [*best_times(lambda: model.fit(X, y)), took], 20, notes)


def correlated(scale):
    X, mean = four_curves(1e5 * scale)
    y, timed = mean + 0.3 * ar1(np.random.default_rng(0), len(X), 0.6), np.c_[X, range(len(X))]
    model = four_splines(correlation=sk.AR1(time=4))
    calls = (f"fitted(bam({FOUR}, rho=0.6, discrete=TRUE, nthreads={k}))" for k in (1, "cores"))
    took, theirs = min((run_r(call, y=y, **by_name(X)) for call in calls), key=lambda run: run[0])
    notes = f"fits differ by {agree(model.fit(timed, y).fitted_values_, theirs, 0.02):.0e}"
    work = f"the same splines with AR(1) errors, rho estimated, n = {len(y):,}"
    times = [*best_times(lambda: model.fit(timed, y)), took]
    report(work, "mgcv `bam`, rho given", times, 3, notes)


def in_r(body, runs, **columns):
    """Evaluate R code on each run's rows of these columns, which it finds in the frame d."""
    frame = f"data.frame({', '.join(columns)})"
    code = f"sapply(split({frame}, rep(1:{runs}, each=length(y) / {runs})), function(d) {{{body}}})"
    flat = {name: np.ravel(values) for name, values in columns.items()}
    return run_r(code, **flat)[1].reshape(runs, -1)


def coverage(scale):
    runs, t = int(100 * scale), np.arange(500.0)
    truth = np.sin(t / 80)
    print("\n| rho | `AR1()` | `bam`, given the true rho | independent errors | of those, warned |")
    for rho in (0, 0.3, 0.6, 0.8):
        Y = [truth + 0.3 * ar1(np.random.default_rng(seed), 500, rho) for seed in range(runs)]
        shares, n_warned = [], 0
        for correlation in (sk.AR1(), None):
            bands = []
            for y in Y:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    model = sk.PenalizedSpline(correlation=correlation).fit(t, y)
                n_warned += bool(caught) and correlation is None
                bands.append(model.predict_interval(t))
            shares.append(np.mean([(lower < truth) & (truth < upper) for lower, upper in bands]))
        body = f"p <- predict(bam(y ~ s(t, k=20), data=d, rho={rho}), se.fit=TRUE); "
        body += "mean(abs(p$fit - sin(d$t / 80)) < 1.96 * p$se.fit)"
        theirs = in_r(body, runs, y=Y, t=np.tile(t, runs)).mean()
        print(
            f"| {rho} | {shares[0]:.0%} | {theirs:.0%} | {shares[1]:.0%} | {n_warned / runs:.0%} |"
        )


def bias(scale):
    runs, group, rng = int(40 * scale), np.arange(300) // 3, np.random.default_rng(0)
    x = rng.random((runs, 300))
    eta = 2 * x - 1 + rng.normal(0, 1, (runs, 100))[:, group]
    responses = {
        ("binomial", "binomial"): rng.random(x.shape) < expit(eta),
        ("poisson", "poisson"): rng.poisson(np.exp(eta - 1)),
        ("negative_binomial", "nb()"): rng.negative_binomial(2, 2 / (2 + np.exp(eta + 1))),
    }
    print("\n| family: median variance (truly 1) and theta (2) | Laplace | `gam` | pseudo |")
    for (family, in_mgcv), Y in responses.items():
        medians = []
        for method in ("laplace", "pseudo"):
            model = sk.AdditiveModel([Linear("x"), Random("g")], family=family, method=method)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", sk.FitWarning)
                fits = (model.fit({"x": own, "g": group}, y) for own, y in zip(x, Y, strict=True))
                medians.append(np.median([[m.variances_[0], m.theta_ or 0] for m in fits], axis=0))
        body = f'm <- gam(y ~ x + s(g, bs="re"), {in_mgcv}, transform(d, g=factor(g)), '
        body += 'method="REML"); c(m$smooth[[1]]$S.scale / m$sp, '
        body += "m$family$getTheta(TRUE))" if family == "negative_binomial" else "0)"
        theirs = np.median(in_r(body, runs, y=Y, x=x, g=np.tile(group, runs)), axis=0)
        cells = [np.round(own, 2) for own in (medians[0], theirs, medians[1])]
        print(f"| {family} | {' | '.join(map(str, cells))} |")


def useless_term(scale):
    runs, rng = int(200 * scale), np.random.default_rng(0)
    x, group = rng.random((runs, 150)), rng.integers(0, 30, (runs, 150))
    Y, wins = rng.normal(np.sin(5 * x), 0.5), 0
    for own, g, y in zip(x, group, Y, strict=True):
        models = (sk.AdditiveModel([Spline("x", 6), *more]) for more in ([], [Random("g")]))
        small, large = (model.fit({"x": own, "g": g}, y).aic_ for model in models)
        wins += large < small - 0.01
    body = 'd$g <- factor(d$g); f <- function(m) AIC(gam(m, data=d, method="REML")); '
    body += 'f(y ~ s(x, bs="ps") + s(g, bs="re")) < f(y ~ s(x, bs="ps")) - 0.01'
    theirs = in_r(body, runs, y=Y, x=x, g=group).mean()
    print(
        f"\nA useless random term wins by AIC in {wins / runs:.1%} of runs; in gam, {theirs:.1%}."
    )


if __name__ == "__main__":
    options(__doc__, [laplace, correlated, coverage, bias, useless_term])
