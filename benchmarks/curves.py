"""smooth_curves beside SciPy and two Whittaker smoothers, on series of 200 points."""

import numpy as np
from harness import agree, best_times, options, peak_bytes, report
from scipy.interpolate import make_smoothing_spline
from whitsmooth_rust import whittaker_solve_f64
from whittaker_eilers import WhittakerSmoother

import splinekit as sk

rng = np.random.default_rng(0)
WHITTAKER = {"degree": 1, "penalty": "difference"}


def series(count, length=200, gaps=0.0):
    x = np.arange(float(length))
    truth = np.sin(rng.uniform(0.03, 0.15, (int(count), 1)) * x)
    Y = truth + rng.normal(0, 0.3, truth.shape)
    return x, np.where(rng.random(Y.shape) < gaps, np.nan, Y), truth


def memory_note(call):
    return f"peak memory {peak_bytes(call) / call().nbytes:.2f} x result"


def splines(scale):
    x, Y, _ = series(2e4 * scale)
    calls = (
        lambda: sk.smooth_curves(x, Y, lam=100).fitted,
        lambda: make_smoothing_spline(x, Y, lam=100.0, axis=1),
    )
    agree(calls[0](), calls[1]()(x), 1e-8)
    work = f"{len(Y):,} smoothing splines, one `lam`"
    report(work, "SciPy's `make_smoothing_spline`", best_times(*calls), 5, memory_note(calls[0]))


def gaps(scale):
    x, Y, _ = series(2e4 * scale, gaps=0.2)
    calls = (
        lambda: sk.smooth_curves(x, Y, lam=100, **WHITTAKER).fitted,
        lambda: whittaker_solve_f64(x, Y, lam=400.0, parallel=True),
    )
    agree(calls[0](), calls[1](), 1e-6)
    work = f"{len(Y):,} Whittaker smooths, each with 20% of gaps"
    report(work, "whitsmooth-rust", best_times(*calls), 3, memory_note(calls[0]))


def chosen(scale):
    x, Y, truth = series(2e3 * scale, gaps=0.2)

    def ours():
        return sk.smooth_curves(x, Y, criterion="gcv", **WHITTAKER).fitted

    def theirs():
        smoothers = (WhittakerSmoother(1.0, 2, 200, weights=(y == y) * 1.0) for y in Y[:20])
        found = [
            own.smooth_optimal(np.nan_to_num(y), False)
            for own, y in zip(smoothers, Y, strict=False)
        ]
        return np.array([own.get_optimal().get_smoothed() for own in found])

    errors = [np.sqrt(np.mean((call()[:20] - truth[:20]) ** 2)) for call in (ours, theirs)]
    agree(np.maximum(errors[0], errors[1]), errors[1], 0.1 * errors[1])
    times = np.array(best_times(ours, theirs)) * [1, len(Y) / 20]
    notes = "its time is that of 20 series, scaled; errors {:.3f} and {:.3f}".format(*errors)
    report(
        f"{len(Y):,} of those, each choosing `lam` by GCV", "whittaker-eilers", times, 100, notes
    )


def single(scale):
    x, [y], _ = series(1)
    grids = (x + shift for shift in range(10**9))

    def theirs():
        return WhittakerSmoother(100.0, 2, 200).smooth(y)

    agree(sk.smooth_curves(x, y, lam=100, **WHITTAKER).fitted, np.array(theirs()), 1e-8)
    for work, grid, floor in (
        ("one series, given `lam`", lambda: x, 0.3),
        ("the same, on a new x each time", grids.__next__, None),
    ):
        times = best_times(
            lambda grid=grid: sk.smooth_curves(grid(), y, lam=100, **WHITTAKER).fitted, theirs
        )
        report(work, "whittaker-eilers", times, floor)


def growth(scale):
    def call(count, length):
        x, Y, _ = series(count * scale, length, 0.2)
        return lambda: sk.smooth_curves(x, Y, lam=100).fitted

    base = call(2e4, 200)
    for work, large in (
        ("200,000 splines with gaps", call(2e5, 200)),
        ("20,000 of 2,000 points", call(2e4, 2000)),
    ):
        times = np.array(best_times(large, base)) * [1, 10]
        report(work, "10 fits of a tenth", times, None, memory_note(large))


if __name__ == "__main__":
    options(__doc__, [splines, gaps, chosen, single, growth])
