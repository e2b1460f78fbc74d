"""Thin plates, lags, float32 and the check of equivalence."""

import numpy as np
from bases import beside_fill, memory_note
from harness import agree, best_times, options, peak_bytes, report, run_r
from scipy.linalg import subspace_angles

import splinekit as sk

rng = np.random.default_rng(0)


def thin_plate(scale):
    n = int(1e5 * scale)
    for p, rank, floor in ((1, 10, 10), (2, 30, 4)):
        X = rng.random((n, p))
        y, names = np.sin(4 * X).prod(axis=1), ["u", "v"][:p]

        def ours(X=X, rank=rank):
            return sk.ThinPlateBasis(rank).fit_transform(X)

        listed = ", ".join(names)
        took, theirs = run_r(
            f"smoothCon(s({listed}, k = {rank}), data.frame({listed}))[[1]]$X",
            **dict(zip(names, X.T, strict=True)),
        )
        # mgcv draws its 2,000 points at random, so the fits are compared and not the columns.
        fits = [B @ np.linalg.lstsq(B, y)[0] for B in (ours(), theirs.reshape(rank, n).T)]
        gap = agree(*fits, 0.1)
        notes = f"fits differ by {gap:.0e}; {memory_note(ours)}"
        work = f"`ThinPlateBasis({rank}).fit_transform`, {n:,} x {p}"
        report(work, "mgcv `smoothCon`", (best_times(ours)[0], took), floor, notes)


def lags(scale):
    x = rng.normal(size=int(1e6 * scale))
    basis = sk.LagBasis(sk.BSplineBasis(df=5, intercept=False), sk.NaturalSplineBasis(df=5), 30)
    basis.fit(x)

    def expected(rows):
        times = np.arange(len(x))[rows, None] - basis.lags_
        histories = np.where(times >= 0, x[times], np.nan)
        B = basis.basis_.transform(histories.ravel()).reshape(*histories.shape, -1)
        return np.einsum("tlj,lk->tjk", B, basis.lag_basis_.transform(basis.lags_)).reshape(-1, 25)

    beside_fill("`LagBasis`, 5 x 5 columns, 30 lags", lambda: basis.transform(x), expected, 0.2)


def float32(scale):
    x = rng.random(int(1e6 * scale))

    def short():
        return sk.bspline_basis(x, 20, dtype=np.float32)

    agree(short(), sk.bspline_basis(x, 20).astype(np.float32), 0)
    times = best_times(short, lambda: sk.bspline_basis(x, 20))
    report(f"float32 B-splines, {len(x):,} x 24", "our float64", times, 1.2, memory_note(short))


def equivalence(scale):
    x = rng.random(int(1e6 * scale))
    B, M = sk.bspline_basis(x, 20), sk.mspline_basis(x, 20)
    agree(np.float64(sk.check_equivalence(B, M).largest_angle), subspace_angles(B, M).max(), 1e-10)
    times = best_times(lambda: sk.check_equivalence(B, M), lambda: subspace_angles(B, M))
    notes = f"peak memory {peak_bytes(lambda: sk.check_equivalence(B, M)) / 1e6:.0f} MB"
    report(f"`check_equivalence`, {len(x):,} x 24", "SciPy's `subspace_angles`", times, 4, notes)


if __name__ == "__main__":
    options(__doc__, [thin_plate, lags, float32, equivalence])
