"""PenalizedSpline and RadialSmoother beside R and gamrs. A fit includes its fitted values."""

import gamrs
import numpy as np
from harness import agree, best_times, options, peak_bytes, report, run_r

import splinekit as sk

rng = np.random.default_rng(0)


def curve(n):
    x = rng.random(int(n))
    return x, np.sin(8 * x) + x


def beside_bam(work, fit, formula, floor, tolerance, arguments="discrete=TRUE", **columns):
    """Compare with the faster of bam on one thread and on all."""
    calls = [f"fitted(bam({formula}, {arguments}, nthreads={k}))" for k in (1, "cores")]
    took, theirs = min((run_r(call, **columns) for call in calls), key=lambda run: run[0])
    gap = agree(fit().fitted_values_, theirs, tolerance)
    vectors = peak_bytes(fit) / theirs.nbytes
    notes = f"fits differ by {gap:.0e}; memory {vectors:.1f} vectors"
    report(work, "mgcv `bam`", [*best_times(fit), took], floor, notes)


def pspline(scale):
    x, mean = curve(1e6 * scale)
    y = rng.normal(mean, 0.3)
    work, formula = f"P-spline, 40 columns, n = {len(x):,}", 'y ~ s(x, bs="ps", k=40)'
    beside_bam(work, lambda: sk.PenalizedSpline(36).fit(x, y), formula, 30, 0.01, x=x, y=y)


def poisson(scale):
    x, eta = curve(1e5 * scale)
    y = rng.poisson(np.exp(eta)).astype(float)
    model, formula = sk.PenalizedSpline(36, family="poisson"), 'y ~ s(x, bs="ps", k=40)'
    work, arguments = f"Poisson P-spline, n = {len(x):,}", "family=poisson, discrete=TRUE"
    beside_bam(work, lambda: model.fit(x, y), formula, 4, 0.05, arguments, x=x, y=y)


def small(scale):
    """gamrs's time varies with the data, so this takes the mean over 50 groups."""
    groups = [(x, rng.normal(mean, 0.3)) for x, mean in (curve(200 * scale) for _ in range(50))]

    def ours():
        return np.array([sk.PenalizedSpline(16).fit(x, y).fitted_values_ for x, y in groups])

    def theirs():
        columns = [(x[:, None], y) for x, y in groups]
        return np.array([gamrs.Gam(k_default=20).fit(X, y).predict(X) for X, y in columns])

    # gamrs has a cubic regression spline, so the curves agree only within the noise of 0.3.
    notes = f"fits differ by {agree(ours(), theirs(), 0.15):.0e}"
    times = np.divide(best_times(ours, theirs), len(groups))
    report(f"20 columns, n = {len(groups[0][0]):,}", "gamrs", times, 0.3, notes)


def radial(scale):
    X = rng.random((int(1e5 * scale), 2))
    y = rng.normal(np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1]), 0.3)
    knots = sk.RadialSmoother(10).fit(X, y).knots_
    columns = {"x": X[:, 0], "z": X[:, 1], "y": y, "kx": knots[:, 0], "kz": knots[:, 1]}
    beside_bam(
        f"2-D radial, 100 knots, n = {len(y):,}",
        lambda: sk.RadialSmoother(knots).fit(X, y),
        "y ~ s(x, z, k=100)",
        10,
        0.1,
        "knots=list(x=kx, z=kz)",
        **columns,
    )


def beside_smooth_spline(work, model, arguments, floor, n):
    x, mean = curve(n)
    y = rng.normal(mean, 0.3)
    took, theirs = run_r(f"predict(smooth.spline(x, y, {arguments}), x)$y", x=x, y=y)
    fitted = model.fit(x, y).fitted_values_
    errors = [np.sqrt(np.mean((values - mean) ** 2)) for values in (fitted, theirs)]
    # smooth.spline's search stops at spar = 1.5, which on this many knots is far too rough. So the
    # results are compared at a lam that it can reach, and the searches by their errors.
    lam = 1e-7
    same = sk.PenalizedSpline("all", penalty="derivative", lam=lam * np.ptp(x) ** 3)
    knots = "all.knots=TRUE" if model.knots == "all" else "all.knots=c(0:2001) / 2001"
    if model.knots != "all":
        same.set_params(knots=model.knots)
    reference = run_r(f"predict(smooth.spline(x, y, {knots}, lambda={lam}), x)$y", x=x, y=y)[1]
    gap = agree(same.fit(x, y).fitted_values_, reference, 0.002)
    notes = f"fits at one lam differ by {gap:.0e}; RMSE {errors[0]:.4f} and {errors[1]:.4f}"
    times = [*best_times(lambda: model.fit(x, y)), took]
    report(f"{work}, n = {len(x):,}", "R's `smooth.spline`", times, floor, notes)


def all_knots(scale):
    model = sk.PenalizedSpline("all", penalty="derivative", criterion="gcv")
    beside_smooth_spline('`knots="all"`, GCV', model, "all.knots=TRUE", 2, 1e5 * scale)


def many_knots(scale):
    model = sk.PenalizedSpline(2000)
    beside_smooth_spline("2,000 knots, REML", model, "nknots=2002", 20, 1e5 * scale)


def intervals(scale):
    x, mean = curve(1e6 * scale)
    model = sk.PenalizedSpline(36).fit(x, rng.normal(mean, 0.3))
    lower, upper = model.predict_interval(x)
    few = model.predict_interval(x[:1000])  # So few rows go through the B-splines themselves.
    gap = agree(np.array([lower[:1000], upper[:1000]]), np.array(few), 1e-12)
    times = best_times(lambda: model.predict_interval(x), lambda: model.predict(x))
    notes = f"differs from short calls by {gap:.0e}"
    report(f"`predict_interval`, n = {len(x):,}", "`predict`", times, 0.2, notes)


def growth(scale):
    """Ten times the rows should take at most about ten times as long."""
    for model, p in ((sk.PenalizedSpline(36), 1), (sk.RadialSmoother(6), 2)):
        X = rng.random((int(1e7 * min(scale, 1)), p))
        y, tenth = rng.normal(np.sin(6 * X[:, 0]), 0.3), len(X) // 10
        calls = [lambda m=model, X=X[:n], y=y[:n]: m.fit(X, y) for n in (len(X), tenth)]
        notes = f"memory {peak_bytes(calls[0]) / y.nbytes:.1f} vectors"
        work, peer = f"`{type(model).__name__}`, n = {len(y):,}", "10 fits of a tenth"
        report(work, peer, np.multiply(best_times(*calls), [1, 10]), None, notes)


if __name__ == "__main__":
    options(__doc__, [pspline, poisson, small, radial, all_knots, many_knots, intervals, growth])
