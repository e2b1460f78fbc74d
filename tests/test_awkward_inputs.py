"""Inputs that break other libraries, in every basis and smoother that they can reach."""

import pickle
import warnings

import numpy as np
import pytest
from subjects import EVERYTHING, FUNCTIONS, LINE_SMOOTHERS, MIXED, SMOOTHERS, SPLINES, TRANSFORMERS
from support import close, u, v, with_peak

import splinekit as sk

SURFACES = [{}, {"blend": "cubic"}, {"direct": True}, {"robust_iterations": 2}]


@pytest.mark.parametrize("surface", SURFACES)
def test_loess_on_ties(surface):
    x = np.repeat(np.arange(6.0), 10)
    close(sk.Loess(0.3, 2, **surface).fit(x, x**2).fitted_values_, x**2)
    if "robust_iterations" not in surface:
        model = sk.Loess(0.3, **surface).fit(np.repeat([0.0, 1, 2], 10), np.arange(30.0) % 7)
        close(model.fitted_values_, np.repeat([2.4, 3.3, 2.8], 10))
        assert np.isfinite(model.predict_interval([-1, 0.5, 0.7, 2])).all()


@pytest.mark.parametrize("make", MIXED)
def test_doubled_rows_are_weights_of_two(make):
    knots = make(u).fit(u, v).knots_
    options = {"knots": knots, "lam": 0.01} | (
        {} if isinstance(knots, sk.KnotVector) else {"knot_kind": "vertex"}
    )
    twice, weighted = (
        make(u, **options).fit(np.tile(u, 2), np.tile(v, 2)),
        make(u, **options).fit(u, v, np.full(60, 2)),
    )
    close(twice.fitted_values_[:60], weighted.fitted_values_)
    close(twice.edf_, weighted.edf_)


@pytest.mark.parametrize("make", SMOOTHERS)
@pytest.mark.parametrize("distinct", [2, 3, 4])
def test_few_distinct_x(make, distinct):
    x, model = np.arange(40.0) % distinct, make(np.arange(distinct))
    if getattr(model, "basis", "") == "truncated_power" and distinct < 4:
        with pytest.raises(ValueError, match="too few distinct"):
            model.fit(x, v[:40])
        return
    model.fit(x, x * (3 - x) + v[:40] / 9)
    assert np.isfinite(model.predict_interval(np.linspace(0, distinct - 1, 9))).all()
    assert model.edf_ <= distinct + 1e-8


@pytest.mark.parametrize(
    "call", [s for s in EVERYTHING if not s.id.lower().startswith(("periodic", "radial_"))]
)
def test_constant_x(call):
    with pytest.raises(ValueError, match=r"x.* is constant"):
        call(np.ones(20), v[:20])


@pytest.mark.parametrize("make", SMOOTHERS)
def test_units_of_x_and_y(make):
    expected = make(u).fit(u, v)
    for scale, shift in [(1e-7, 0), (1e-7, 0.1), (1e9, 0), (1e9, 1e15), (1, -1e6), (3, 2000)]:
        x = u * scale + shift
        model = make(x).fit(x, v)
        close(model.fitted_values_, expected.fitted_values_, 1e-7)
        close(model.edf_, expected.edf_, 1e-7)
    for scale, shift in [(1e-14, 0), (1, 1e8), (1e30, 0)]:
        model = make(u).fit(u, v * scale + shift)
        close(model.edf_, expected.edf_, 1e-7)
        close(model.rss_ / scale**2, expected.rss_, 1e-7)
    for weight in (1e-30, 1e30):
        close(
            make(u).fit(u, v, np.full(60, weight)).predict_interval(u),
            expected.predict_interval(u),
            1e-8,
        )


@pytest.mark.parametrize(
    "model",
    [
        sk.PenalizedSpline(),
        sk.PenalizedSpline(200),
        sk.PenalizedSpline(penalty="derivative"),
        sk.RadialSmoother(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("lam", [1e14, 1e300])
def test_a_huge_penalty_gives_the_line(model, lam):
    close(
        model.set_params(lam=lam).fit(u, v).fitted_values_, np.polyval(np.polyfit(u, v, 1), u), 1e-8
    )


@pytest.mark.parametrize("make", LINE_SMOOTHERS)
@pytest.mark.parametrize(
    "x", [u, np.r_[u, u[30] + 1e-14], np.r_[1e-14, u]], ids=["plain", "near tie", "near tie at 0"]
)
def test_lines_are_fitted_exactly(make, x):
    model = make(x).fit(x, 2 * x + 1)
    grid = np.linspace(0, 1, 500)
    close(model.predict_interval(grid), [2 * grid + 1] * 2)
    assert model.edf_ < 5


@pytest.mark.parametrize("make", SMOOTHERS)
@pytest.mark.parametrize("value", [0.0, 0.1, -3e12])
def test_constants_are_fitted_exactly(make, value):
    model = make(u).fit(u, np.full(60, value))
    close(model.predict_interval(u), value, 1e-13)
    assert np.isfinite([model.edf_, model.scale_, model.rss_]).all()
    assert model.score(u, np.full(60, value)) == 1
    assert "edf" in model.summary()


@pytest.mark.parametrize("degree", range(8))
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_right_end_is_inside(degree, scale):
    close(
        sk.bspline_basis(u * scale, [scale / 2], degree, extrapolate="raise")[-1],
        np.eye(degree + 2)[-1],
        1e-15,
    )
    close(sk.bspline_basis(u * scale, 7, degree, extrapolate="raise").sum(axis=1), 1, 1e-14)


@pytest.mark.parametrize("make", LINE_SMOOTHERS)
def test_a_gap(make):
    x = np.r_[u[:15], u[-15:]]
    model = make(x)
    if "knots" in model.get_params() and getattr(model, "knot_kind", "vertex") == "vertex":
        model.set_params(knots=20)
    close(model.fit(x, x).predict(u), u)


def test_a_gap_without_a_penalty_names_the_empty_intervals():
    x = np.r_[u[:15], u[-15:]]
    with pytest.raises(ValueError, match=r"intervals are empty: \[0.238095, 0.285714\)"):
        sk.PenalizedSpline(20, lam=0).fit(x, x)


@pytest.mark.parametrize("degree", range(6))
@pytest.mark.parametrize(
    "call",
    [s for s in FUNCTIONS if not s.id.startswith(("natural", "cardinal", "restricted", "radial"))],
)
def test_missing_rows_and_high_derivatives_at_any_degree(call, degree):
    x = np.r_[u, np.nan]
    close(call(x, degree=degree), np.insert(call(u, degree=degree), 60, np.nan, axis=0), 0)
    for order in (degree + 2, 10**20):
        close(call(x, degree=degree, derivative=order), 0 * call(x, degree=degree), 0)


@pytest.mark.parametrize("make", TRANSFORMERS)
def test_scoring_uses_the_knots_of_the_fit(make):
    fitted = make(u).fit(u)
    close(fitted.transform(u[:1]), fitted.transform(u)[:1], 1e-12)
    assert np.isnan(fitted.transform([np.nan])).all()


@pytest.mark.parametrize("make", SPLINES)
@pytest.mark.parametrize("degree", [0, 1])
def test_several_columns_give_equal_blocks(make, degree):
    model = make(u, degree=degree) if "degree" in make(u).get_params() else make(u)
    left, right = np.split(model.fit(np.c_[u, u]).transform([[-1, -1]]), 2, axis=1)
    close(left, right, 0)
    close(left, model.fit(u).transform([-1]), 0)


@pytest.mark.parametrize("make", SMOOTHERS)
@pytest.mark.filterwarnings("ignore:X reaches far beyond")
def test_zero_weights_delete_rows(make):
    expected = make(u).fit(u, v)
    model = make(u).fit(np.r_[u, u + 100], np.r_[v, v * 1e9], np.repeat([1, 0], 60))
    close(model.fitted_values_[:60], expected.fitted_values_)
    close(model.fitted_values_[60:], expected.predict(u + 100))
    close(model.predict_interval(u), expected.predict_interval(u))
    assert (model.n_obs_, model.n_dropped_) == (60, 0)


@pytest.mark.parametrize("surface", SURFACES[:3])
def test_robust_iterations_on_a_step(surface):
    x = np.arange(40.0)
    fitted = sk.Loess(0.2, robust_iterations=3, **surface).fit(x, (x >= 20) * 1.0).fitted_values_
    assert 0 <= fitted.min() <= fitted.max() <= 1


@pytest.mark.parametrize(
    "model",
    [sk.Loess(0.75, 2), sk.Loess(degree=2), sk.Loess(0.5, 2, direct=True), sk.RadialSmoother()],
    ids=repr,
)
def test_many_predictors(model):
    X = np.random.default_rng(0).random((150, 5))
    close(model.fit(X, X.sum(axis=1)).fitted_values_, X.sum(axis=1))


@pytest.mark.parametrize(
    ("model", "vectors"),
    [(sk.Loess(0.3), 20), (sk.PenalizedSpline(40), 10), (sk.RadialSmoother(9), 10)],
    ids=repr,
)
def test_intervals_at_a_million_rows_take_few_vectors(model, vectors):
    x = np.random.default_rng(0).random(1_000_000)
    y = x + np.cos(997 * x * x)
    (lower, upper), peak = with_peak(lambda: model.fit(x, y).predict_interval(x))
    assert (lower < upper).all()
    assert peak < vectors * x.nbytes


@pytest.mark.parametrize("make", MIXED)
@pytest.mark.parametrize(
    ("family", "y"),
    [
        ("binomial", u > 0.5),
        ("binomial", 0 * u),
        ("poisson", np.r_[np.zeros(59), 1e6]),
        ("poisson", 0 * u),
    ],
)
def test_separation(make, family, y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = make(u, family=family).fit(u, y)
    assert [w.category for w in caught] == [sk.ConvergenceWarning] * (not model.converged_)
    close(model.fitted_values_, y * 1.0, 0.01)
    assert np.isfinite(model.predict_interval(u)).all()


@pytest.mark.parametrize("make", SMOOTHERS)
def test_dates_of_another_unit(make):
    days = np.datetime64("2024-01-01") + np.arange(60)
    expected = make(np.arange(60.0)).fit(np.arange(60.0), v).fitted_values_
    close(make(days).fit(days, v).predict(days.astype("datetime64[ns]")), expected, 1e-9)


@pytest.mark.parametrize("make", TRANSFORMERS + SMOOTHERS)
@pytest.mark.filterwarnings("ignore:X reaches far beyond")
def test_pickles(make):
    model = make(u).fit(u, v)
    method = "transform" if hasattr(model, "transform") else "predict_interval"
    close(getattr(pickle.loads(pickle.dumps(model)), method)(v), getattr(model, method)(v), 0)
