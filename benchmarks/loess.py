"""Loess beside R, fastloess and fastlowess: span 0.3, unsorted x, fit plus fitted values."""

import functools

import fastloess
import fastlowess
import numpy as np
from harness import agree, best_times, options, peak_bytes, report, run_r

import splinekit as sk

rng = np.random.default_rng(0)


def surface(n, p):
    X = rng.random((int(n), p))
    return X, rng.normal(np.sin(8 * X[:, 0]) + np.cos(4 * X[:, 1:]).sum(axis=1), 0.3)


def in_input_order(result, X):
    """Return a Rust peer's fitted values, which come back sorted from some of its versions."""
    if X.shape[1] > 1 or np.array_equal(result.x, X[:, 0]):
        return np.asarray(result.y)
    return np.asarray(result.y)[np.argsort(np.argsort(X[:, 0]))]


def compare(work, X, y, model, rust, floor, r=None):
    """Report the faster peer, and every side's distance from the direct fit."""
    name, flat = "fastloess" if model.degree == 2 else "fastlowess", X.ravel()
    took, rust_took = best_times(lambda: model.fit(X, y), lambda: rust.fit(flat, y))
    peers = {name: (rust_took, in_input_order(rust.fit(flat, y), X))} | ({"R": r} if r else {})
    # Direct fits at 500 of the points: all of them would take longer than the benchmark.
    direct = model._model._direct(X[:500], 0, False)[0]
    gaps = {key: abs(fitted[:500] - direct).max() for key, (_, fitted) in peers.items()}
    ours = agree(model.fitted_values_[:500], direct, max(0.03, 1.5 * min(gaps.values())))
    listed = ", ".join(f"{key} {gap:.1g}" for key, gap in ({"splinekit": ours} | gaps).items())
    fastest = min(peers, key=lambda key: peers[key][0])
    times = took, peers[fastest][0]
    report(f"{work}, n = {len(y):,}", fastest, times, floor, f"from the direct fit: {listed}")


def quadratic(scale):
    for p, floor in ((1, 5), (2, 4)):
        X, y = surface(1e5 * scale, p)
        columns = dict(zip("xz", X.T, strict=False))
        call = f'fitted(loess(y ~ {" + ".join(columns)}, span=0.3, statistics="none"))'
        rust = fastloess.Loess(
            0.3,
            iterations=0,
            degree="quadratic",
            dimensions=p,
            boundary_policy="noboundary",
            boundary_degree_fallback=False,
        )
        model, r = sk.Loess(0.3, 2, blend="cubic"), run_r(call, y=y, **columns)
        compare(f"{p}-D, degree 2, cubic", X, y, model, rust, floor, r)


def linear(scale):
    rust = fastlowess.Lowess(fraction=0.3, iterations=0, boundary_policy="noboundary")
    compare("1-D, degree 1, linear", *surface(1e5 * scale, 1), sk.Loess(0.3), rust, 2)


def small(scale):
    X, y = surface(200, 1)
    rust = fastlowess.Lowess(fraction=0.5, iterations=0, boundary_policy="noboundary")
    model, x = sk.Loess(0.5), X.ravel()
    times = best_times(lambda: model.fit(x, y), lambda: rust.fit(x, y))
    # The peer fits at nearly every one of so few points, where the default blends a few fits.
    theirs, direct = in_input_order(rust.fit(x, y), X), sk.Loess(0.5, direct=True).fit(x, y)
    gaps = agree(model.fitted_values_, theirs, 0.1), agree(direct.fitted_values_, theirs, 0.01)
    notes = "from fastlowess: blended {:.1g}, direct {:.1g}".format(*gaps)
    report("1-D, degree 1, span 0.5, n = 200", "fastlowess", times, 1, notes)


def intervals(scale):
    X, y = surface(5000 * min(scale, 2), 1)  # R needs n x n memory.

    def ours():
        return sk.Loess(0.3, 2, blend="cubic").fit(X, y).predict_interval(X)

    took, theirs = run_r("predict(loess(y ~ x, span=0.3), se=TRUE)$se.fit", x=X[:, 0], y=y)
    std = sk.Loess(0.3, 2, blend="cubic").fit(X, y).predict(X, return_std=True)[1]
    notes = f"standard errors differ by {agree(std / theirs, 1, 0.15):.1%} at most"
    report(f"fit and intervals, n = {len(y):,}", "R", [*best_times(ours), took], 100, notes)


def search(scale):
    for p in (1, 2):
        X, y = surface(1e5 * scale, p)
        took, fixed = best_times(*(functools.partial(sk.Loess(s).fit, X, y) for s in (None, 0.3)))
        work, notes = f"{p}-D span search, n = {len(y):,}", f"costs {took / fixed:.0f} fits"
        report(work, "40 fits at span 0.3", (took, 40 * fixed), 1, notes)


def search_3d(scale):
    X, y = surface(5000 * scale, 3)
    model = sk.Loess().fit(X, y)
    times = best_times(*(functools.partial(sk.Loess(s).fit, X, y) for s in (None, model.span_)))
    notes = f"tries {len(model.selection_)} spans and takes {model.n_neighbors_} neighbours"
    report(f"3-D span search, n = {len(y):,}", "the fit at that span", times, None, notes)


def bands(scale):
    for p, span in ((1, 0.3), (1, 0.001), (2, 0.3)):
        X, y = surface(1e6 * min(scale, 1), p)
        model = sk.Loess(span, 2, blend="cubic")

        def ours(model=model, X=X, y=y):
            return model.fit(X, y).predict_interval(X)

        notes = f"peak memory {peak_bytes(ours) / 1e9:.2f} GB"
        work = f"{p}-D fit and intervals, span {span}, n = {len(y):,}"
        report(
            work, "the fit alone", best_times(ours, functools.partial(model.fit, X, y)), None, notes
        )


if __name__ == "__main__":
    options(__doc__, [quadratic, linear, small, intervals, search, search_3d, bands])
