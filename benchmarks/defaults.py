"""What choosing the knots from the data costs, beside fits on given knots."""

import warnings

import numpy as np
from harness import best_times, options, report

import splinekit as sk

rng = np.random.default_rng(0)


def curve(n):
    x = rng.random(int(n))
    return x, rng.normal(np.sin(8 * x) + x, 0.3)


def plain(scale):
    x, y = curve(1e6 * scale)
    times = best_times(
        lambda: sk.PenalizedSpline().fit(x, y), lambda: sk.PenalizedSpline(36).fit(x, y)
    )
    report(f"default knots, a plain curve, n = {len(x):,}", "our own 36 knots", times, 0.4)


def small(scale):
    """The search varies with the data, so this takes the mean over 50 groups."""
    for n in (30, 200):
        groups = [curve(n) for _ in range(50)]
        calls = [
            lambda knots=knots, groups=groups: [sk.PenalizedSpline(knots).fit(*g) for g in groups]
            for knots in (None, min(n // 4, 40))
        ]
        times = np.divide(best_times(*calls), len(groups))
        report(f"default knots, a plain curve, n = {n}", "the simple knots, given", times, None)


def beside_chosen(work, x, y, **arguments):
    """Time the whole search beside one fit on the knots that it chose."""
    model = sk.PenalizedSpline(**arguments)
    chosen = sk.PenalizedSpline(model.fit(x, y).knots_, **arguments)
    times = best_times(lambda: model.fit(x, y), lambda: chosen.fit(x, y))
    notes = f"{len(model.knots_.interior):,} knots"
    report(f"{work}, n = {len(x):,}", "the chosen knots, given", times, None, notes)


def rough(scale):
    x = np.arange(int(1e4 * scale))
    beside_chosen("default knots, a random walk", x, rng.normal(size=len(x)).cumsum())
    beside_chosen("default knots, a cycle of 30 rows", x, rng.normal(np.sin(x * np.pi / 15), 0.3))
    x = np.linspace(0, 1, int(3000 * scale))
    beside_chosen("an increasing fit without noise", x, np.sqrt(x), shape="increasing")


def radial_counts(scale):
    X = rng.random((int(1e5 * scale), 2))
    y = rng.poisson(np.exp(np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1])))
    model = sk.RadialSmoother(family="poisson")
    normal = sk.RadialSmoother(model.fit(X, y).knots_)
    times = best_times(lambda: model.fit(X, y), lambda: normal.fit(X, y))
    work = f"default Poisson `RadialSmoother`, {len(y):,} x 2"
    report(work, "one normal fit on its knots", times, None, f"{len(model.knots_)} knots")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The errors seem to be correlated")  # In the random walk.
    options(__doc__, [plain, small, rough, radial_counts])
