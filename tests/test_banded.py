"""The banded solver gives the spectral solver's fits, and its own in linear space."""

import numpy as np
import pytest
from support import close, read, with_peak

import splinekit as sk
from splinekit._kernels import banded, chain, squares
from splinekit.fitting import lone_smooth
from splinekit.fitting.solvers.protocol import UnidentifiedError

rng = np.random.default_rng(11)
x = rng.random(300)
y = np.sin(2 * np.pi * x) + rng.normal(0, 0.2, 300)
WEIGHTS, NUMBERS = rng.uniform(0.5, 2, 300), rng.normal(size=(300, 2)) * [1e6, 1e-6]
COUNTS, ARMS = rng.poisson(np.exp(1 + y)), rng.choice(list("abc"), 300)
GRID = np.linspace(-0.1, 1.1, 300)
REPEATED = np.repeat(np.arange(1, 12) / 12, [1, 1, 2, 1, 1, 3, 1, 1, 4, 1, 1])
PERIODIC = {"basis": "periodic", "bounds": (0, 1)}
DERIVATIVE = {"penalty": "derivative", "placement": "quantile"}
SPLINES = {
    "cubic": {},
    "more columns than rows": {"knots": 320},
    "data beyond the bounds": {"bounds": (0.2, 0.9)},
    "ridge": {"degree": 0, "penalty_order": 0},
    "order above the degree": {"degree": 1, "penalty_order": 5},
    "derivative": DERIVATIVE,
    "third derivative": DERIVATIVE | {"degree": 5, "penalty_order": 3},
    "size": DERIVATIVE | {"degree": 2, "penalty_order": 0},
    "truncated": {"basis": "truncated_power"},
    "steps": {"basis": "truncated_power", "degree": 0},
    "repeated": {"knots": REPEATED},
    "repeated derivative": {"knots": REPEATED, "penalty": "derivative"},
    "repeated truncated": {"knots": REPEATED, "basis": "truncated_power", "lam_range": (0, 1)},
    "periodic": PERIODIC,
    "periodic lines": PERIODIC | DERIVATIVE | {"degree": 1, "penalty_order": 1},
    "periodic derivative": PERIODIC | DERIVATIVE,
    "periodic of degree 10": PERIODIC | {"degree": 10},
    "periodic of order 5": PERIODIC | {"degree": 2, "penalty_order": 5},
}


@pytest.fixture
def both(monkeypatch):
    """Fit with the banded solver and with the spectral one."""

    def fit(options, *data, **extras):
        models = []
        for most in (0, 10**9):
            monkeypatch.setattr(lone_smooth, "_MOST_SPECTRAL_COLUMNS", most)
            models.append(sk.PenalizedSpline(**{"knots": 30} | options).fit(*data, **extras))
        is_banded = [m._check_fitted().predictor.covariance.local is not None for m in models]
        assert is_banded == [True, False]
        return models

    return fit


def agree(models, tol=1e-8, **extras):
    ours, theirs = models
    for name in ("edf_", "rss_", "scale_", "coef_", "fitted_values_", "covariate_std_"):
        close(getattr(ours, name), np.asarray(getattr(theirs, name)), tol)
    for order in (0, 1):
        results = [m.predict(GRID, return_std=True, derivative=order, **extras) for m in models]
        close(*results, tol)


@pytest.mark.parametrize("criterion", ["reml", "ml", "gcv", "aicc"])
@pytest.mark.parametrize("name", SPLINES)
def test_solvers_agree(both, name, criterion):
    extras = {"covariates": NUMBERS} if criterion in ("ml", "gcv") else {}
    models = both(SPLINES[name] | {"criterion": criterion}, x, y, WEIGHTS, **extras)
    agree(models, **extras)
    ours, theirs = models
    close(ours.neg2_log_likelihood_ / len(x), np.array(theirs.neg2_log_likelihood_ / len(x)), 1e-8)
    sizes = np.sqrt(np.outer(*[theirs.covariance_.diagonal()] * 2))
    close(ours.covariance_ / sizes, theirs.covariance_ / sizes, 1e-7)


@pytest.mark.parametrize("options", [{}, PERIODIC, {"degree": 4}])
def test_on_every_instruction_set(both, instruction_set, options):
    agree(both(options | {"criterion": "gcv"}, x, y, covariates=ARMS), covariates=ARMS)


@pytest.mark.parametrize(
    "tuning",
    [
        {"lam": 0},
        {"lam": 1e-12},
        {"lam": 1e300},
        {"lam": [0, 1, 100], "criterion": "gcv"},
        {"df": 7},
        {"lam_range": (100, 1e4)},
        {"lam_range": (2, 2)},
    ],
)
def test_ways_to_set_lam(both, tuning):
    agree(both(tuning, x, y))


@pytest.mark.parametrize(
    ("family", "response"),
    [
        ("poisson", COUNTS),
        ("negative_binomial", COUNTS),
        ("binomial", COUNTS > 2),
        ("gamma", y + 3),
    ],
)
def test_families(both, family, response):
    agree(both({"family": family}, x, response), 1e-6)


@pytest.mark.parametrize("criterion", ["reml", "gcv", "aicc"])
def test_the_best_of_several_optima(both, criterion):
    enso = read("enso.csv")
    month, pressure = enso["month"], enso["pressure"]
    ours, theirs = both({"knots": 100, "criterion": criterion}, month, pressure)
    values = theirs.selection_["criterion"]
    is_dip = (values[1:-1] < values[:-2]) & (values[1:-1] < values[2:])
    assert is_dip.sum() == (3 if criterion == "reml" else 2)
    assert ours.lam_ == pytest.approx(theirs.lam_, rel=1e-7)


def test_an_optimum_that_a_far_point_pushes_to_a_tiny_lam(both):
    far = np.append(np.sort(x), 10_000)
    wave = np.sin(np.arange(301) / 43)
    ours, theirs = both({"knots": 6, "placement": "quantile"}, far, wave)
    assert theirs.lam_ < 1e-9
    assert ours.lam_ == pytest.approx(theirs.lam_, rel=1e-5, abs=0)


@pytest.mark.parametrize("shape", ["increasing", "decreasing", "convex", "concave"])
@pytest.mark.parametrize("name", ["cubic", "derivative", "truncated", "order above the degree"])
def test_shapes(both, name, shape):
    agree(both(SPLINES[name] | {"shape": shape}, x, y + 3 * x, covariates=ARMS), covariates=ARMS)


@pytest.mark.parametrize("shape", ["increasing", "convex"])
def test_a_shape_on_exact_data_and_many_knots(shape):
    even = np.linspace(0, 1, 3000)
    hinge = np.maximum(even - 0.4, 0)
    model = sk.PenalizedSpline(1500, shape=shape).fit(even, hinge)
    close(model.fitted_values_, hinge, 2e-4)
    order = 1 + (shape == "convex")
    assert np.diff(model.predict(np.linspace(0, 1, 20_001)), order).min() > -1e-14


def test_a_knot_that_breaks_the_curve_leaves_two_lines(both):
    sides = np.c_[x < 0.5, x >= 0.5]
    lines = np.c_[sides, sides * x[:, None]]
    knots = [0.1, 0.3, 0.5, 0.5, 0.5, 0.5, 0.8]
    for model in both({"knots": knots, "penalty": "derivative", "lam": 1e20}, x, y):
        close(model.fitted_values_, lines @ np.linalg.lstsq(lines, y, rcond=None)[0])
        assert model.edf_ == pytest.approx(4)


def test_what_the_data_does_not_determine_is_refused():
    kept = (x < 0.4) | (x > 0.5)
    with pytest.raises(UnidentifiedError, match=r"knot intervals are empty: .*\[0\.41"):
        sk.PenalizedSpline(99, bounds=(0, 1), lam=0).fit(x[kept], y[kept])
    with pytest.raises(UnidentifiedError, match="covariates are collinear: column 1"):
        sk.PenalizedSpline(200).fit(x, y, covariates=np.c_[y, 2 * x])


def test_a_fit_that_rounding_swamps_is_refused():
    with pytest.raises(ValueError, match="float64"):
        sk.PenalizedSpline("all", 30, basis="truncated_power").fit(x, y)


def test_simultaneous_bands_agree(both):
    bands = [m.predict_interval(GRID, kind="simultaneous") for m in both(PERIODIC, x, y)]
    widths = np.ptp(bands, axis=1)
    assert widths[0] / widths[1] == pytest.approx(1, abs=0.02)


def test_memory_is_linear_and_threads_change_nothing():
    many = np.linspace(0, 1, 30_000)
    noisy = np.sin(6 * many) + np.cos(997 * many**2 * 1e3)
    results = []
    for threads in (1, 2):
        sk.set_num_threads(threads)
        model = sk.PenalizedSpline(20_000)
        result, peak = with_peak(lambda m=model: m.fit(many, noisy).predict_interval(many))
        assert peak < 1500 * 20_000
        results.append(result)
    assert np.array_equal(*results)


@pytest.mark.parametrize(
    "options",
    [{"knots": 9}, {"knots": 150}, {"knots": 150} | PERIODIC, {"knots": REPEATED}]
    + [{"knots": 150, "degree": degree, "penalty_order": 4} for degree in (0, 2)]
    + [{"knots": 9, "family": "gamma"}],
)
def test_errors_of_many_rows_are_those_of_few(options):
    model = sk.PenalizedSpline(**options).fit(x, y + 3)
    points = np.r_[GRID, REPEATED, x.min(), x.max(), np.nan]
    for call in (model.predict_interval, lambda at: model.predict(at, return_std=True)):
        many = np.array(call(np.tile(points, 20)))
        close(many[:, : len(points)], np.array(call(points)), 1e-11)


FIRST, ONES = np.zeros(3, np.intp), np.ones((3, 3))


@pytest.mark.parametrize(
    "call",
    [
        lambda: banded.Rows(FIRST, ONES, ONES[:2]),
        lambda: banded.System(ONES, 3, 4, None),
        lambda: banded.System(ONES[:1], 2, 3, banded.Rows(FIRST, ONES, ONES)),
        lambda: banded.System(ONES[:1], 3, 4, None, tie=1.0),
        lambda: banded.System(ONES[:1], 3, 4, None).scan(np.ones(9), np.ones((9, 4))),
        lambda: banded.System(ONES[:1], 3, 4, None).factor(1.0, np.ones((1, 4)), ONES),
        lambda: chain.to_state(ONES[:1], FIRST + 1, 0, ONES),
        lambda: chain.substitute(ONES[:1], ONES, ONES[:1], ONES),
        lambda: chain.substitute_transposed(ONES[:1], ONES[:1], ONES, ONES),
        lambda: chain.window_roots(ONES[:1], ONES[:1], ONES[:2], ONES[None]),
        lambda: squares.to_rows(
            ONES[None], ONES[None], ONES[0], 0.0, FIRST[:1], FIRST[:2], ONES, ONES
        ),
    ],
)
def test_kernels_check_their_arguments(call):
    with pytest.raises(ValueError, match="do not fit together"):
        call()
