"""Seeded hostile shapes, knots and values: the right result or a clear error, and never a crash.

SPLINEKIT_FUZZ_ROUNDS sets the length of the run.
"""

import os

import numpy as np
import pytest
from support import close, dense

import splinekit as sk
from splinekit._kernels import (
    cpu,
)

ROUNDS = int(os.environ.get("SPLINEKIT_FUZZ_ROUNDS", "120"))
EXTREMES = [
    0.0,
    -0.0,
    5e-324,
    1e-310,
    1e-300,
    1e-160,
    1.0,
    1 + 2e-16,
    1e160,
    1e299,
    1.7e308,
    -1.7e308,
    np.nan,
]

pytestmark = [
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore:(x has so few|all_knots has repeats)"),
    pytest.mark.filterwarnings("ignore:(In these rows|The data does not determine|.*turn about 0)"),
    pytest.mark.filterwarnings("ignore:.* which is nearly the fit's"),
    pytest.mark.filterwarnings(
        "ignore:(Dropped|Ties in x|knots includes|x is skewed|X is so skewed|The fit did not|"
        "The response is|.* too few for)"
    ),
]


def hostile(rng, shape):
    makers = [
        lambda: rng.choice(EXTREMES, shape),
        lambda: rng.choice(rng.choice(EXTREMES, 3), shape),
        lambda: rng.integers(0, 3, shape) * 1.0,
        lambda: rng.normal(size=shape) * 10.0 ** rng.integers(-300, 300),
        lambda: np.exp(rng.normal(0, 30, shape)),
        lambda: 1 + rng.integers(0, 9, shape) * 2.0**-52,
        lambda: np.where(rng.random(shape) < 0.05, rng.choice(EXTREMES), rng.random(shape)),
        lambda: rng.random(shape),
    ]
    return makers[rng.integers(len(makers))]()


def attempts(seed, case):
    """Run `case` many times. Only this package's own refusals may stop it."""
    rng, passed = np.random.default_rng(seed), 0
    for _ in range(ROUNDS):
        try:
            case(rng)
            passed += 1
        except ValueError as error:
            last = error.__traceback__
            while last.tb_next:
                last = last.tb_next
            source = last.tb_frame.f_globals["__name__"]
            assert source.startswith("splinekit.")
            assert "_kernels" not in source
    assert passed > ROUNDS / 10


@pytest.mark.usefixtures("instruction_set")
def test_bases():
    def case(rng):
        x, degree = (
            hostile(rng, rng.choice([1, 2, 7, 515])),
            int(rng.choice([0, 1, 2, 3, 3, 6, 30])),
        )
        knots = int(rng.integers(0, 40))
        if rng.random() < 0.5:
            knots = sk.KnotVector.from_scipy(np.sort(hostile(rng, 2 * degree + 2 + knots)), degree)
        options = {
            "derivative": int(rng.choice([0, 0, 1, 4, -1, -2])),
            "intercept": bool(rng.integers(2)),
        }
        mode = str(rng.choice(["linear", "polynomial", "constant", "zero", "nan"]))
        sk.truncated_power_basis(x, knots, degree, **options)
        for basis in (sk.bspline_basis, sk.mspline_basis, sk.ispline_basis):
            matrix = basis(x, knots, degree, extrapolate=mode, sparse=True, **options)
            matrix.check_format(full_check=True)
            assert matrix.shape == basis(x, knots, degree, extrapolate=mode, **options).shape
        close(
            sk.bspline_basis(x, knots, degree, extrapolate="constant").sum(axis=1), 1 + 0 * x, 1e-12
        )
        sk.periodic_spline_basis(
            x,
            knots,
            degree,
            bounds=None if hasattr(knots, "bounds") else (0, 1),
            sparse=True,
            **options,
        ).check_format(full_check=True)
        sk.natural_spline_basis(x, knots, **options)

    attempts(0, case)


def test_cubic_bases():
    def case(rng):
        x, knots = hostile(rng, rng.choice([7, 515])), int(rng.integers(3, 12))
        if rng.random() < 0.5:
            knots = rng.choice(x, knots)
        options = {"derivative": int(rng.integers(-2, 5)), "sparse": bool(rng.integers(2))}
        make = rng.choice([sk.RestrictedCubicBasis, sk.CardinalSplineBasis])
        model = make(knots, **options).fit(x)
        assert model.transform(x).shape == (len(x), len(model.penalty()))

    attempts(5, case)


@pytest.mark.filterwarnings("ignore::splinekit.InputWarning")
def test_conditions_thin_plates_and_lags():
    def case(rng):
        X, dtype = hostile(rng, (rng.choice([7, 40, 300]), 2)), rng.choice(["float32", "float64"])
        x, kind = X[:, 0], rng.choice([sk.BSplineBasis, sk.TruncatedPowerBasis, sk.ISplineBasis])
        pinned = kind(int(rng.integers(9)), zero_at=x[:1], flat_at=x[1:3], dtype=dtype)
        plate = sk.ThinPlateBasis(dtype=dtype)
        lagged = sk.LagBasis(rng.choice([None, kind()]), None, int(rng.integers(9)), dtype=dtype)
        basis, rows = [(pinned, x), (plate, x), (plate, X), (lagged, x)][rng.integers(4)]
        assert basis.fit_transform(rows).shape == (len(x), len(basis.penalty()))

    attempts(11, case)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.filterwarnings("ignore::splinekit.FitWarning")
def test_many_curves():
    def case(rng):
        n, degree = int(rng.choice([2, 5, 40])), int(rng.choice([1, 3, 5]))
        x, Y = hostile(rng, n), hostile(rng, (rng.choice([1, 9, 70]), n))
        x, Y = (rng.random(own.shape) if rng.random() < 0.5 else own for own in (x, Y))
        weights = np.abs(hostile(rng, Y.shape)) if rng.random() < 0.3 else None
        options = {"penalty_order": int(rng.integers(3)), "lam": rng.choice([None, 0, 1, 1e300])}
        if options["lam"] is None:
            options |= {"criterion": str(rng.choice(["reml", "gcv"])), "shared": rng.random() < 0.3}
        curves = sk.smooth_curves(x, Y, "all", degree, sample_weight=weights, **options)
        assert curves.predict(x).shape == Y.shape and curves.scale.shape == Y.shape[:1]

    attempts(12, case)


def test_trees_and_radial_bases():
    def case(rng):
        X = hostile(rng, (rng.choice([1, 2, 33, 300]), rng.integers(1, 5)))
        tree = sk.KDTree(
            X, int(rng.choice([1, 5, 10**12])), split=str(rng.choice(["edge", "spread"]))
        )
        assert tree.count[tree.leaves].sum() == (tree.find_leaf(X) >= 0).sum()
        knots = tree.knots(str(rng.choice(["vertex", "center"])), nearest=True)
        assert {tuple(knot) for knot in knots} <= {tuple(row) for row in X}
        assert sk.radial_basis(X, knots[:20], whiten=bool(rng.integers(2))).shape == (
            len(X),
            len(knots[:20]),
        )

    attempts(1, case)


def check_smoother(rng, model, p):
    n = rng.choice([2, 3, 9, 70, 70, 200])
    X = hostile(rng, (n, p))
    y, weight = (hostile(rng, n) if rng.random() < 0.3 else rng.random(n) for _ in range(2))
    model.fit(X, y, np.abs(weight))
    assert np.isfinite(
        model.fitted_values_[~np.isnan(X.sum(axis=1) * 0 + y + weight) & (weight != 0)]
    ).all()
    assert len(model.predict(hostile(rng, (5, p)))) == 5
    assert np.shape(model.predict_interval(hostile(rng, (5, p)))) == (2, 5)


@pytest.mark.filterwarnings("ignore:The nearest rows are so few")
@pytest.mark.usefixtures("instruction_set")
def test_loess():
    def case(rng):
        p = int(rng.integers(1, 4))
        model = sk.Loess(
            rng.choice([0.02, 0.3, 1, 1e300]),
            int(rng.integers(3)),
            blend="cubic" if p < 3 and rng.random() < 0.5 else "linear",
            direct=bool(rng.random() < 0.3),
            scale=bool(rng.integers(2)),
            robust_iterations=int(rng.integers(2)),
        )
        check_smoother(rng, model, p)

    attempts(2, case)


@pytest.mark.filterwarnings("ignore:X reaches far|Neighbouring residuals|x is so|y is overdisp")
def test_mixed_smoothers():
    def case(rng):
        options = {
            "family": str(rng.choice(["gaussian", "gaussian", "binomial", "poisson", "gamma"])),
            "criterion": str(rng.choice(["reml", "ml", "gcv", "aicc"])),
            "lam": rng.choice([None, None, None, 0, 1e-300, 1e300]),
            "max_iter": 8,
        }
        if rng.random() < 0.4:
            check_smoother(
                rng, sk.RadialSmoother(scale=bool(rng.integers(2)), **options), rng.integers(1, 3)
            )
            return
        kinds = [
            {},
            {"basis": "truncated_power"},
            {"penalty": "derivative"},
            {"shape": "convex"},
            {"basis": "periodic", "bounds": (0, 1)},
        ]
        placement = str(rng.choice(["equal", "quantile"]))
        check_smoother(
            rng,
            sk.PenalizedSpline(
                int(rng.integers(12)), placement=placement, **rng.choice(kinds), **options
            ),
            1,
        )

    attempts(3, case)


def test_instruction_sets_agree_to_rounding():
    rng = np.random.default_rng(4)
    X, y = rng.random((5003, 2)), rng.normal(size=5003)
    calls = [
        lambda: sk.bspline_basis(X[:, 0], 30, sparse=True),
        lambda: sk.truncated_power_basis(X[:, 0], 9),
        lambda: sk.radial_basis(X, X[:37], whiten=False),
        lambda: sk.PenalizedSpline(lam=1).fit(X[:, 0], y, X[:, 1]).fitted_values_,
        lambda: sk.Loess(0.1, 2, blend="cubic").fit(X, y).predict_interval(X),
    ]
    before, results = cpu.get_level(), []
    try:
        for level in range(cpu.supported_level() + 1):
            cpu.set_level(level)
            results.append([dense(call()) for call in calls])
    finally:
        cpu.set_level(before)
    for portable, *others in zip(*results, strict=True):
        assert np.isfinite(portable).all()
        for other in others:
            close(other, portable, 1e-12)


@pytest.mark.filterwarnings("ignore:(Left out|At .* of these rows|The fit leaves)")
@pytest.mark.filterwarnings("ignore::splinekit.FitWarning", "ignore:X reaches far")
def test_designs_and_additive_models():
    def case(rng):
        n = rng.choice([3, 9, 70, 200])
        X = np.c_[hostile(rng, n), rng.random(n), rng.integers(0, rng.choice([1, 3, n]), n)]
        grouping = [{}, {"by": 0}, {"subject": 2}][rng.integers(3)]
        options = {"degree": int(rng.integers(1, 5)), "penalty_order": int(rng.integers(3))}
        choices = [
            sk.terms.Spline(int(rng.integers(2)), int(rng.integers(6)), **options, **grouping),
            sk.terms.Radial(0, 1, knots=2, **grouping),
            sk.terms.Tensor(0, sk.terms.Spline(1, 0), interaction=bool(rng.integers(2))),
            sk.terms.Random(2, [None, 0][rng.integers(2)]),
            sk.terms.Linear(0, 2),
        ]
        terms = [choices[j] for j in rng.permutation(5)[: rng.integers(1, 3)]]
        new = hostile(rng, (4, 3))
        y = hostile(rng, n) if rng.random() < 0.3 else rng.random(n)
        matrix = sk.Design(terms, sparse=True).fit(X[~np.isnan(y)]).transform(new)
        matrix.check_format(full_check=True)
        model = sk.AdditiveModel(terms, criterion=str(rng.choice(["reml", "ml", "gcv"])))
        model.fit(X, y)
        assert np.isfinite(model.fitted_values_).sum() == model.n_obs_
        assert len(model.coef_) == matrix.shape[1]
        assert model.predict_terms(new, return_std=True)[1].shape == (4, len(terms))
        assert "edf" in model.summary()

    attempts(7, case)


@pytest.mark.filterwarnings("ignore::splinekit.SplinekitWarning")
def test_other_terms_families_and_errors():
    def case(rng):
        n = rng.choice([4, 12, 90])
        time = hostile(rng, n) if rng.random() < 0.3 else rng.permutation(n)
        x = hostile(rng, n) if rng.random() < 0.5 else rng.random(n)
        X = np.c_[x, rng.random(n), rng.integers(0, rng.choice([1, 3, n]), n), time]
        grouping = [{}, {}, {"by": 1}, {"subject": 2}][rng.integers(4)]
        choices = [
            sk.terms.Spline(0, 2, basis="natural", placement="quantile", **grouping),
            sk.terms.Spline(0, 1, zero_at=x[0], flat_at=x[1], **grouping),
            sk.terms.ThinPlate(*range(rng.integers(1, 3)), rank=4, **grouping),
            sk.terms.Custom(sk.CardinalSplineBasis(1), 0, **grouping),
            sk.terms.Random(2),
        ]
        terms = [choices[j] for j in rng.permutation(5)[: rng.integers(1, 3)]]
        family = str(rng.choice(["gaussian", "binomial", "negative_binomial", "gamma"]))
        y = np.abs(hostile(rng, n)) if rng.random() < 0.3 else rng.random(n)
        errors = sk.AR1(3, [None, 2][rng.integers(2)], rng.choice([None, None, 0, 1 - 1e-12]))
        options = {"correlation": errors} if family == "gaussian" else {"method": "laplace"}
        whitened = sk.Design(terms, whiten=True).fit(X)
        assert whitened.transform(X).shape[1] == len(whitened.get_feature_names_out())
        model = sk.AdditiveModel(terms, family=family, select=rng.random() < 0.3, **options)
        model.set_params(max_iter=8).fit(X, y)
        assert np.isfinite(model.fitted_values_).sum() == model.n_obs_
        assert "edf" in model.summary()
        band = model.predict_interval(hostile(rng, (3, 4)), kind="simultaneous")
        assert np.shape(band) == (2, 3)

    attempts(13, case)


@pytest.mark.filterwarnings("ignore::splinekit.SplinekitWarning")
def test_changes_of_basis_effects_and_exports():
    kinds = [sk.BSplineBasis, sk.TruncatedPowerBasis, sk.MSplineBasis, sk.ISplineBasis]

    def case(rng):
        x, degree = hostile(rng, 40), int(rng.choice([1, 3, 3, 12]))
        basis = rng.choice(kinds)(int(rng.integers(5)), degree, placement="quantile").fit(x)
        size, knots = len(basis.get_feature_names_out()), basis.knots_[0]
        coef = np.nan_to_num(hostile(rng, size))
        assert basis.shape_constraints("increasing").shape[1] == size
        assert np.shape(basis.effect(hostile(rng, 3), coef, np.eye(size), reference=x[0])) == (2, 3)
        assert "return" in sk.export(basis, "python", coef=coef)
        finer = sk.BSplineBasis(np.repeat(knots.interior, 2), degree + 1).fit(x)
        assert np.isfinite(sk.change_of_basis(finer, basis)).all()

    attempts(14, case)


@pytest.mark.filterwarnings("ignore::splinekit.SplinekitWarning")
@pytest.mark.parametrize(
    "call",
    [
        lambda: sk.natural_spline_basis([0, 1], [1e-160]),
        lambda: sk.truncated_power_to_bspline(sk.KnotVector.equal([0, 1e200], 1)),
        lambda: sk.ThinPlateBasis(4).fit(np.r_[np.eye(3, 2), [[1e-20, 0], [0, 1e-20]]]),
    ],
)
def test_what_float64_cannot_hold_is_refused(call):
    with pytest.raises(ValueError, match="float64"):
        call()


def test_tiny_columns_have_a_length(capfd):
    x = np.linspace(1, 2, 40) * 1e-200
    with pytest.warns(sk.InputWarning, match="spans the constant"):
        sk.LagBasis(sk.TruncatedPowerBasis(0, 1), None, 2).fit(x)
    assert capfd.readouterr() == ("", "")
