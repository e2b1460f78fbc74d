"""AdditiveModel beside mgcv's bam(discrete=TRUE) and gamrs: fit plus fitted values, by REML."""

import gamrs
import numpy as np
from harness import agree, best_times, options, peak_bytes, report, run_r
from scipy.special import expit
from smoothers import beside_bam

import splinekit as sk
from splinekit.terms import Spline, Tensor

rng = np.random.default_rng(0)
FOUR = "y ~ " + " + ".join(f's(x{j}, bs="ps", k=20)' for j in range(4))


def four_curves(n):
    X = rng.random((int(n), 4))
    return X, np.sin(6 * X[:, 0]) + (2 * X[:, 1] - 1) ** 2 + np.cos(9 * X[:, 2]) / 2 + X[:, 3] ** 3


def four_splines(knots=16, **options):
    return sk.AdditiveModel([Spline(j, knots) for j in range(4)], **options)


def by_name(X):
    return {f"x{j}": column for j, column in enumerate(X.T)}


def normal(scale):
    X, mean = four_curves(1e6 * scale)
    y = rng.normal(mean, 0.3)
    work = f"4 splines of 20 columns, n = {len(y):,}"
    beside_bam(work, lambda: four_splines().fit(X, y), FOUR, 30, 0.02, y=y, **by_name(X))


def poisson(scale):
    X, eta = four_curves(1e5 * scale)
    y, model = rng.poisson(np.exp(eta - 1)).astype(float), four_splines(family="poisson")
    work, arguments = f"the same, Poisson, n = {len(y):,}", "family=poisson, discrete=TRUE"
    beside_bam(work, lambda: model.fit(X, y), FOUR, 12, 0.2, arguments, y=y, **by_name(X))


def tensor(scale):
    X = rng.random((int(1e5 * scale), 2))
    y = rng.normal(np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1]), 0.3)
    model = sk.AdditiveModel([Tensor(Spline(0, 6), Spline(1, 6))])
    formula = 'y ~ te(x0, x1, bs="ps", k=10, np=FALSE)'
    work = f"a 10 x 10 tensor, n = {len(y):,}"
    beside_bam(work, lambda: model.fit(X, y), formula, 5, 0.03, y=y, **by_name(X))


def growth_curves(n_subjects, n_each):
    ids = np.repeat(np.arange(n_subjects), n_each)
    t, own = rng.random(len(ids)), rng.normal(0, 0.3, (3, n_subjects))[:, ids]
    return np.c_[t, ids], rng.normal(
        np.sin(5 * t) + own[0] + own[1] * t + own[2] * np.cos(6 * t), 0.2
    )


def by_subject():
    return sk.AdditiveModel([Spline(0, 16), Spline(0, 3, subject=1, variances="shared")])


def subjects(scale):
    X, y = growth_curves(int(200 * scale), 20)
    formula = 'y ~ s(x0, bs="ps", k=20) + s(x0, id, bs="fs", k=7, xt="ps")'
    work = f"a mean curve and {len(y) // 20} subject curves, n = {len(y):,}"
    # mgcv gives the two null directions a variance each, so the fits agree only within the noise.
    arguments = "data=list(id=factor(x1)), discrete=TRUE"
    beside_bam(work, lambda: by_subject().fit(X, y), formula, 50, 0.2, arguments, y=y, **by_name(X))


def small(scale):
    """gamrs's time varies with the data, so this takes the mean over 20 data sets."""
    groups = [
        (X, rng.normal(mean, 0.3)) for X, mean in (four_curves(500 * scale) for _ in range(20))
    ]

    def ours():
        return np.array([four_splines(6).fit(X, y).fitted_values_ for X, y in groups])

    def theirs():
        return np.array([gamrs.Gam(k_default=10).fit(X, y).predict(X) for X, y in groups])

    notes = f"fits differ by {agree(ours(), theirs(), 0.3):.0e}"  # gamrs has another basis.
    times = np.divide(best_times(ours, theirs), len(groups))
    report(f"4 splines of 10 columns, n = {len(groups[0][1]):,}", "gamrs", times, 0.5, notes)


def skewed(scale):
    """The knots are chosen here and fixed in bam, so each fit is compared with the truth."""
    z = rng.normal(size=(int(5000 * scale), 30))
    X, mean = np.exp(z), expit(np.sin(z[:, ::2]).sum(axis=1) / 2)
    y, model = 1.0 * (rng.random(len(z)) < mean), sk.AdditiveModel(family="binomial")
    formula = "y ~ " + " + ".join(f"s({name})" for name in by_name(X))
    calls = (f"fitted(bam({formula}, binomial, discrete=TRUE, nthreads={k}))" for k in (1, "cores"))
    took, theirs = min((run_r(call, y=y, **by_name(X)) for call in calls), key=lambda run: run[0])
    errors = [np.std(fit - mean) for fit in (model.fit(X, y).fitted_values_, theirs)]
    agree(np.maximum(*errors), errors[1], 0.01)
    work = f"default terms of 30 lognormal columns, binary, n = {len(y):,}"
    times = [*best_times(lambda: model.fit(X, y)), took]
    report(work, "mgcv `bam`", times, 0.3, "RMSE {:.3f} and {:.3f}".format(*errors))


def growth(scale):
    """Ten times the rows, or the subjects, should take about ten times the time and memory."""

    def splines(X, y):
        return four_splines().fit(X, y)

    def curves(X, y):
        return by_subject().fit(X, y).predict(X, return_std=True)

    def with_noise(X, mean):
        return X, rng.normal(mean, 0.3)

    for work, call, data in (
        ("4 splines, n = 10,000,000", splines, [with_noise(*four_curves(n)) for n in (1e7, 1e6)]),
        (
            "5,000 subjects of 12 rows, with errors",
            curves,
            [growth_curves(n, 12) for n in (5000, 500)],
        ),
        (
            "50,000 subjects of 12 rows, with errors",
            curves,
            [growth_curves(n, 12) for n in (50_000, 5000)],
        ),
    ):
        calls = [lambda call=call, own=own: call(*own) for own in data]
        notes = "peak memory {:.0f} MB; a tenth: {:.0f} MB".format(
            *(peak_bytes(c) / 1e6 for c in calls)
        )
        report(work, "10 fits of a tenth", np.multiply(best_times(*calls), [1, 10]), None, notes)


if __name__ == "__main__":
    options(__doc__, [normal, poisson, tensor, subjects, small, skewed, growth])
