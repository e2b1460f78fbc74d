"""Bases and k-d trees beside SciPy, scikit-learn and NumPy."""

import numpy as np
from harness import agree, best_times, options, peak_bytes, report
from scipy.interpolate import BSpline, CubicSpline
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from sklearn.preprocessing import SplineTransformer

import splinekit as sk

rng = np.random.default_rng(0)


#: Results are compared on this many rows at each end.
CHECKED = 5_000


def arrays(result):
    if isinstance(result, np.ndarray):
        return [result]
    return [result.data, result.indices, result.indptr]


def memory_note(call):
    size = sum(part.nbytes for part in arrays(call()))
    return f"peak memory {peak_bytes(call) / size:.2f} x result"


def check(result, expected, tolerance=1e-12):
    """Compare the first and last rows of a result with `expected(rows)`."""
    n = result.shape[0]
    for rows in (slice(0, min(CHECKED, n)), slice(max(n - CHECKED, 0), n)):
        part = result[rows] if isinstance(result, np.ndarray) else result[rows].toarray()
        agree(np.nan_to_num(part, nan=-9), np.nan_to_num(expected(rows), nan=-9), tolerance)


def beside_fill(work, call, expected, floor, tolerance=1e-12):
    """Time a call beside `np.ones` of the arrays that it returns."""
    result = call()
    check(result, expected, tolerance)
    layouts = [(part.shape, part.dtype) for part in arrays(result)]
    work = f"{work}, {result.shape[0]:,} x {result.shape[1]}"
    del result
    times = best_times(call, lambda: [np.ones(*layout) for layout in layouts])
    report(work, "filling its arrays", times, floor, memory_note(call))


def scipy_splines(knots):
    return BSpline(knots.to_scipy(), np.eye(knots.n_basis), knots.degree)


def scipy_periodic(x, n_columns):
    """Return the periodic cubics on equal knots over (0, 1)."""
    rows = scipy_splines(sk.KnotVector.equal([0, 1], n_columns - 1))(x % 1)
    rows[:, :3] += rows[:, n_columns:]
    return rows[:, :n_columns]


def csr(scale):
    n = int(1e6 * scale)
    x = rng.random(n)
    uneven = np.sort(rng.random(1000) ** 2)
    for label, knots, floor in (("20 knots", 20, 10), ("1,000 uneven knots", uneven, 25)):
        vector = sk.KnotVector.equal(None, 20, bounds=(0, 1)) if floor == 10 else None
        t = vector.to_scipy() if vector else np.r_[[0] * 4, knots, [1] * 4]

        def ours(knots=knots):
            return sk.bspline_basis(x, knots, bounds=(0, 1), sparse=True)

        def theirs(t=t):
            return BSpline.design_matrix(x, t, 3, extrapolate=True)

        agree(ours(), theirs(), 1e-13)

        def fill():
            return np.ones(4 * n), np.ones(4 * n, "i4"), np.ones(n + 1, "i4")

        work, times = f"cubic CSR, {n:,} rows, {label}", best_times(ours, theirs, fill)
        report(work, "SciPy", times[:2], floor, memory_note(ours))
        report(work, "filling its three arrays", times[::2], 0.5)


def dense(scale):
    n = int(1e6 * scale)
    x = rng.random(n)
    knots = sk.KnotVector.equal(x, 20)
    head = x[:10_000, None]
    expected = {
        sk.bspline_basis: BSpline.design_matrix(head[:, 0], knots.to_scipy(), 3).toarray(),
        sk.truncated_power_basis: np.c_[head ** np.arange(4), (head - knots.interior).clip(0) ** 3],
    }
    for basis, rows in expected.items():
        agree(basis(x, 20)[:10_000], rows, 1e-13)
        times = best_times(lambda f=basis: f(x, 20), lambda: np.ones((n, 24)))
        note = memory_note(lambda f=basis: f(x, 20))
        report(f"`{basis.__name__}`, {n:,} x 24", "`np.ones`", times, 0.8, note)


def bases(scale):
    x, unit = rng.random(int(1e6 * scale)), {"bounds": (0, 1)}

    # R's definition: the B-splines, turned so as to have no curvature at the bounds.
    knots = sk.KnotVector.equal(None, 22, exterior="repeated", **unit)
    splines = scipy_splines(knots)
    turn = np.linalg.qr(splines([0, 1], 2).T, mode="complete")[0][:, 2:]
    for label, as_sparse, floor in (("natural", False, 0.8), ("natural CSR", True, None)):
        beside_fill(
            label,
            lambda as_sparse=as_sparse: sk.natural_spline_basis(x, knots, sparse=as_sparse),
            lambda rows: splines(x[rows]) @ turn,
            floor,
        )

    sites = np.linspace(0, 1, 24)
    cardinal = CubicSpline(sites, np.eye(24), bc_type="natural")
    beside_fill(
        "cardinal", lambda: sk.cardinal_spline_basis(x, 22, **unit), lambda r: cardinal(x[r]), None
    )

    plain = scipy_splines(sk.KnotVector.equal(None, 20, **unit))
    rising, areas = plain.antiderivative(), plain.integrate(0, 1)
    beside_fill(
        "I-splines",
        lambda: sk.ispline_basis(x, 20, **unit),
        lambda rows: (rising(x[rows]) - rising(0)) / areas,
        0.8,
    )
    beside_fill(
        "M-splines",
        lambda: sk.mspline_basis(x, 20, **unit),
        lambda rows: plain(x[rows]) / areas,
        None,
        1e-11,
    )

    t = np.array([0.05, 0.275, 0.5, 0.725, 0.95])

    def harrell(rows):
        cubes = (x[rows, None] - t).clip(0) ** 3
        ends = cubes[:, 4:] * (t[3] - t[:3]) - cubes[:, 3:4] * (t[4] - t[:3])
        splines = (cubes[:, :3] + ends / (t[4] - t[3])) / (t[4] - t[0]) ** 2
        return np.c_[np.ones(len(cubes)), x[rows], splines]

    beside_fill("restricted cubic", lambda: sk.restricted_cubic_basis(x, t), harrell, 0.4)


def variants(scale):
    x = rng.random(int(1e6 * scale))
    gappy = np.where(rng.random(len(x)) < 0.01, np.nan, x)
    knots = sk.KnotVector.equal(None, 20, bounds=(0, 1))
    splines = scipy_splines(knots)
    integrals = splines.antiderivative()
    cases = [
        ("CSR without intercept", x, {"sparse": True, "intercept": False}),
        ("CSR, 1% missing", gappy, {"sparse": True}),
        ("1% missing", gappy, {}),
    ]
    for label, values, more in cases:
        skip = int("intercept" in more)
        beside_fill(
            f"B-splines, {label}",
            lambda values=values, more=more: sk.bspline_basis(values, knots, **more),
            lambda rows, values=values, skip=skip: splines(values[rows])[:, skip:],
            None,
        )
    beside_fill(
        "B-splines' integrals",
        lambda: sk.bspline_basis(x, knots, derivative=-1),
        lambda rows: integrals(x[rows]) - integrals(0),
        None,
    )


def periodic(scale):
    within = rng.random(int(1e6 * scale))
    for label, x in (("one period", within), ("100 periods", 100 * within)):

        def ours(x=x, as_sparse=True):
            return sk.periodic_spline_basis(x, 23, bounds=(0, 1), sparse=as_sparse)

        def expected(rows, x=x):
            return scipy_periodic(x[rows], 24)

        check(ours(), expected)
        times = best_times(ours, lambda: sk.bspline_basis(within, 20, bounds=(0, 1), sparse=True))
        work = f"periodic CSR, {len(x):,} rows, {label}"
        report(work, "our B-spline CSR", times, 0.6, memory_note(ours))
    beside_fill("periodic", lambda: ours(as_sparse=False), expected, None)


def transformer(scale):
    X = rng.random((int(3e5 * scale), 10))
    theirs = SplineTransformer(n_knots=8).fit(X)
    for label, as_sparse, floor in (("dense", False, 0.7), ("sparse", True, 0.4)):
        ours = sk.BSplineBasis(6, sparse=as_sparse).fit(X)
        beside_fill(
            f"`BSplineBasis(6).transform` of 10 columns, {label}",
            lambda ours=ours: ours.transform(X),
            lambda rows: theirs.transform(X[rows]),
            floor,
        )
    ours, row = sk.BSplineBasis(6).fit(X), X[:1]
    agree(ours.transform(row), theirs.transform(row), 1e-12)
    times = best_times(lambda: ours.transform(row), lambda: theirs.transform(row))
    report("the same, one row", "scikit-learn's `SplineTransformer`", times, 10)


def tensor(scale):
    X = rng.random((2, int(1e6 * scale)))
    for label, count, as_sparse, floor in (("CSR", 20, True, 0.5), ("dense", 1, False, None)):
        factors = [sk.bspline_basis(x, count, sparse=as_sparse) for x in X]

        def expected(rows, factors=factors, as_sparse=as_sparse):
            left, right = (f[rows].toarray() if as_sparse else f[rows] for f in factors)
            return np.einsum("ij,ik->ijk", left, right).reshape(len(left), -1)

        beside_fill(
            f"`tensor_product` of two cubic bases, {label}",
            lambda factors=factors: sk.tensor_product(*factors),
            expected,
            floor,
        )


def small(scale):
    x = rng.random(int(100 * scale))
    knots = sk.KnotVector.equal(x, 20)
    t = knots.to_scipy()

    def theirs():
        return BSpline.design_matrix(x, t, 3, extrapolate=True).toarray()

    agree(sk.bspline_basis(x, knots), theirs(), 1e-13)
    times = best_times(lambda: sk.bspline_basis(x, knots), theirs)
    report(f"dense B-spline, {len(x):,} rows", "SciPy", times, 2)


def radial(scale):
    X, knots = rng.random((int(1e5 * scale), 2)), rng.random((100, 2))

    def ours():
        return sk.radial_basis(X, knots, whiten=False)

    def theirs():
        squares = cdist(X, knots, "sqeuclidean")
        result = np.log(squares)
        result *= squares
        result *= 0.5
        return result

    agree(ours(), theirs(), 1e-13)
    work = f"2-D radial, {len(X):,} x 100"
    report(work, "`cdist` and `log`", best_times(ours, theirs), 2.5, memory_note(ours))


def kdtree(scale):
    X = rng.random((int(1e6 * scale), 2))
    ours, theirs = sk.KDTree(X, 1000), cKDTree(X, leafsize=1000)
    agree(np.array(len(ours.left)), theirs.size, 0)
    times = best_times(lambda: sk.KDTree(X, 1000), lambda: cKDTree(X, leafsize=1000))
    report(f"`KDTree`, {len(X):,} x 2", "`cKDTree`", times, 3, "as many nodes")


if __name__ == "__main__":
    options(
        __doc__, [csr, dense, bases, variants, periodic, transformer, tensor, small, radial, kdtree]
    )
