"""Knots, placement and units that are left open are chosen from the data."""

import pickle

import numpy as np
import pytest
from support import close

import splinekit as sk

P, RS = sk.PenalizedSpline, sk.RadialSmoother
both = pytest.mark.parametrize("smoother", [P, RS])
TEMPERATURES = [3.9, 4.2, 6.1, 8.5, 11.7, 14.7, 16.8, 16.4, 14, 10.5, 6.6, 4.6]


def noisy(truth, size, seed=0):
    return np.random.default_rng(seed).normal(truth, size)


def error(model, truth):
    return np.sqrt(np.mean((model.fitted_values_ - truth) ** 2))


def coverage(model, x, truth):
    lower, upper = model.predict_interval(x)
    return np.mean((lower <= truth) & (truth <= upper))


def n_knots(model):
    return len(model.knots_.interior if isinstance(model, P) else model.knots_)


def cycle(n, period):
    x = np.arange(float(n))
    return x, np.sin(2 * np.pi * x / period)


def skewed(spread, n=5000):
    x = np.random.default_rng(1).lognormal(0, spread, n)
    return x, np.log(x)


def surface(n, units=(1, 1)):
    X = np.random.default_rng(2).random((n, 2))
    return X * units, np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1])


@pytest.mark.parametrize(
    ("smoother", "n", "period"),
    [(P, 240, 12), (P, 3650, 30), (P, 60_000, 24), (RS, 480, 12), (RS, 1800, 30)],
)
def test_a_cycle_too_fine_for_the_simple_knots_is_found(smoother, n, period):
    x, truth = cycle(n, period)
    model = smoother().fit(x, noisy(truth, 0.05))
    assert error(model, truth) < 0.045
    assert "chosen from the data" in model.summary()


@both
def test_one_month_stands_out(smoother):
    x = np.tile(np.arange(1.0, 13), 30)
    lower, upper = smoother().fit(x, noisy(1 + 7.0 * (x == 7), 0.3)).predict_interval([7])
    assert 7.7 < lower[0] < 8 < upper[0] < 8.3


@both
@pytest.mark.parametrize("size", [0.05, 0.2])
def test_twenty_points_over_two_cycles(smoother, size):
    x, truth = cycle(20, 9.5)
    assert error(smoother().fit(x, noisy(truth, size)), truth) < 1.1 * size


@both
def test_twelve_temperatures(smoother):
    mean, std = smoother().fit(range(1, 13), TEMPERATURES).predict([6.5], return_std=True)
    assert abs(mean[0] - 16) < 0.25
    assert 0.05 < std[0] < 0.25


def test_ten_points_in_a_plane_leave_a_residual():
    X, truth = surface(10)
    model = RS().fit(X, noisy(truth, 0.01))
    assert model.edf_ <= 9 + 1e-6
    assert np.abs(model.predict_interval([[0.5, 0.5]])).max() < 3


@both
@pytest.mark.parametrize("spread", [1.5, 2.5])
def test_skewed_x_is_fitted_as_well_as_on_quantile_knots(smoother, spread):
    x, truth = skewed(spread)
    y = noisy(truth, 0.3)
    model = smoother().fit(x, y)
    assert error(model, truth) < 1.25 * error(P(40, placement="quantile").fit(x, y), truth)
    assert coverage(model, x, truth) > 0.85
    assert smoother is RS or model.placement_ == "quantile"


@both
@pytest.mark.parametrize("copies", [2, 3, 10])
@pytest.mark.parametrize("half", [1, 10])
def test_doses_over_six_decades(smoother, copies, half):
    x = np.repeat(10.0 ** np.arange(-3, 4), copies)
    model = smoother().fit(x, noisy(x / (half + x), 0.02))
    assert error(model, x / (half + x)) < 0.03
    assert np.abs(model.predict(np.linspace(0, 1000, 500)) - 0.5).max() < 0.7


def test_seven_doses_are_fitted_or_give_a_warning():
    x = 10.0 ** np.arange(-3, 4)
    for truth in (np.linspace(0, 1, 7), x / (10 + x)):
        assert np.abs(P().fit(x, noisy(truth, 0.02)).predict(np.arange(1000)) - 0.5).max() < 0.7
    with pytest.warns(UserWarning, match="cannot follow the data"):
        RS().fit(x, noisy(x / (1 + x), 0.02))


def test_a_far_point_does_not_take_the_knots():
    x = np.append(np.random.default_rng(0).random(300), 1000)
    assert error(P().fit(x, noisy(np.sin(6 * x), 0.2)), np.sin(6 * x)) < 0.06


def test_a_choice_that_was_set_is_obeyed_with_a_warning():
    x, truth = skewed(2.5, 2000)
    y, doses = noisy(truth, 0.3), np.repeat(10.0 ** np.arange(-3, 4), 5)
    for model in (P(20), P(20, placement="equal"), P(placement="equal")):
        with pytest.warns(UserWarning) as caught:
            assert model.fit(x, y).placement_ == "equal"
        gaps, said = np.diff(model.knots_.interior), [str(own.message) for own in caught]
        close(gaps / gaps[0], 1, 1e-8)
        crowded = np.bincount(model.knots_.interior.searchsorted(x, "right")).max() / len(x)
        assert any(f"x is skewed: {crowded:.0%}" in text for text in said) == (crowded > 0.5)
        assert model.knots is None or len(model.knots_.interior) == 20
    with pytest.warns(UserWarning, match="resolves only"):
        assert RS(bucket=30).fit(x**2, y).order_ == 2
    with pytest.warns(UserWarning, match="swings far beyond"):
        assert RS(order=2).fit(doses, noisy(doses / (1 + doses), 0.02)).order_ == 2


def test_cyclic_rows_are_not_called_skewed():
    hours = np.arange(115_300)
    y = noisy(np.sin(hours * np.pi / 12), 1)
    for knots in (None, 8):
        assert P(knots).fit(hours % 24, y).placement_ == "equal"
        assert P(knots, basis="periodic", bounds=(0, 24)).fit(hours, y).placement_ == "equal"


def test_unlike_units_are_scaled():
    X, truth = surface(1000, (1, 1000))
    y = noisy(truth, 0.3)
    model = RS().fit(X, y)
    assert model.scaled_
    assert "predictors scaled" in model.summary()
    assert error(model, truth) < 0.08
    assert coverage(model, X, truth) > 0.9
    assert not RS(bucket=model.bucket_).fit(X, y).scaled_
    with pytest.warns(UserWarning, match="residuals are correlated"):
        assert not RS(scale=False).fit(X[:150], y[:150]).scaled_


def test_a_long_strip_in_one_unit_is_not_scaled():
    X, _ = surface(600, (8, 1))
    assert not RS().fit(X, noisy(np.sin(3 * X[:, 0]) * np.cos(3 * X[:, 1]), 0.2)).scaled_


def test_a_rough_surface_gets_more_knots():
    X, _ = surface(500)
    truth = np.sin(16 * X[:, 0]) * np.cos(16 * X[:, 1])
    y = noisy(truth, 0.1)
    model = RS().fit(X, y)
    assert n_knots(model) > 150
    assert error(model, truth) < 0.8 * error(RS(bucket=8).fit(X, y), truth)


@pytest.mark.parametrize("p", [1, 2])
def test_radial_predictions_far_outside_warn(p):
    X, truth = surface(100)
    model = RS(5).fit(X[:, :p], truth)
    model.predict([[1.3] * p, [np.nan] * p])
    for call in (model.predict, model.predict_interval):
        with pytest.warns(UserWarning, match="far beyond the knots"):
            call([[np.nan] * p, [-3.0] * p])


@both
def test_overdispersed_counts_keep_the_simple_knots(smoother):
    rng = np.random.default_rng(0)
    x = rng.random(500)
    y = rng.negative_binomial(2, 2 / (2 + np.exp(3 + np.sin(6 * x))))
    with pytest.warns(UserWarning, match="overdispersion=True or family='negative_binomial'"):
        assert "simple choice" in smoother(family="poisson").fit(x, y).summary()
    assert smoother(family="poisson", overdispersion=True).fit(x, y).edf_ < 12


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma", "negative_binomial"])
def test_every_family_finds_a_cycle(family):
    (x, eta), rng = cycle(3000, 70), np.random.default_rng(0)
    mean = 1 / (1 + np.exp(-2 * eta)) if family == "binomial" else np.exp(1 + eta)
    y = {
        "poisson": rng.poisson(mean),
        "binomial": rng.random(len(x)) < mean,
        "gamma": rng.gamma(5, mean / 5),
        "negative_binomial": rng.negative_binomial(4, 4 / (4 + mean)),
    }[family]
    assert error(P(family=family).fit(x, y), mean) < 0.35 * mean.std()


def test_a_cycle_is_found_beside_covariates_weights_and_an_offset():
    (x, truth), rng = cycle(600, 12), np.random.default_rng(0)
    z, offset, weight = rng.normal(size=600), 5 * rng.random(600), rng.uniform(0.2, 5, 600)
    y = noisy(truth + 3 * z + offset, 0.1 / np.sqrt(weight), 1)
    assert error(P().fit(x, y, weight, z, offset), truth + 3 * z + offset) < 0.06


def test_a_cycle_that_reml_passes_over_gives_one_warning():
    x, truth = cycle(730, 7)
    y = noisy(truth, 0.5)
    with pytest.warns(UserWarning, match="residuals are correlated.*gcv") as caught:
        P().fit(x, y)
    assert len(caught) == 1
    assert error(P(criterion="gcv").fit(x, y), truth) < 0.35


@both
@pytest.mark.parametrize("n", [15, 200, 3000])
def test_plain_curves_and_noise_keep_the_simple_choice(smoother, n):
    kept = []
    for seed in range(10):
        x = np.random.default_rng(seed).random(n)
        model = smoother().fit(x, noisy(seed % 2 * np.sin(4 * x), 0.3 + x * (seed > 5), seed + 50))
        kept.append("simple choice" in model.summary())
        assert smoother is RS or not kept[-1] or n_knots(model) == min(n // 4, 40)
    assert sum(kept) >= (9 if n == 15 else 10)


@both
@pytest.mark.parametrize("n", [80, 6000])
def test_copied_rows_ask_for_no_more_knots(smoother, n):
    rng = np.random.default_rng(0)
    x = rng.random(n)
    y = noisy(np.sin(6 * x), 0.3, 1)
    for rows in (np.repeat(np.arange(n), 2), rng.integers(n, size=n)):
        model = smoother().fit(x[rows], y[rows])
        assert "simple choice" in model.summary()
        close(model.fitted_values_, smoother(model.knots_).fit(x[rows], y[rows]).fitted_values_)


def test_noise_free_data_stops_at_five_digits_or_at_the_limit_of_a_shape():
    x = np.linspace(0, 1, 3000)
    assert n_knots(P().fit(x, np.sin(6 * x))) == 40
    assert n_knots(P().fit(x, 0 * x + 0.1)) == 40
    assert 40 < n_knots(P(shape="increasing").fit(x, np.sqrt(x))) <= 400


def test_a_random_walk_gets_as_many_knots_as_it_needs():
    y = np.random.default_rng(0).normal(size=10_000).cumsum()
    with pytest.warns(sk.FitWarning, match="AR1"):
        assert P().fit(np.arange(10_000), y).scale_ < 0.6


CASES = {
    "cycle": (P, *cycle(400, 12)),
    "skew": (P, *skewed(2, 9000)),
    "radial cycle": (RS, *cycle(400, 12)),
    "radial skew": (RS, *skewed(2.5, 1000)),
    "units": (RS, *surface(300, (1, 1000))),
}


@pytest.mark.parametrize("case", CASES)
def test_reported_choices_give_the_same_fit_in_any_row_order(case, tmp_path):
    smoother, x, truth = CASES[case]
    y, order = noisy(truth, 0.2), np.random.default_rng(0).permutation(len(x))
    model = smoother().fit(x, y)
    if smoother is P:
        again = [P(model.knots_), P(n_knots(model), placement=model.placement_)]
    else:
        shared = {"scale": model.scaled_, "order": model.order_}
        again = [RS(model.knots_, **shared), RS(bucket=model.bucket_, **shared)]
    for other in [*again, smoother(lam=model.lam_)]:
        close(other.fit(x, y).fitted_values_, model.fitted_values_, 1e-7)
    close(smoother().fit(x[order], y[order]).fitted_values_, model.fitted_values_[order], 1e-6)
    sk.save(model, tmp_path / "model.json")
    for copy in (sk.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert copy.summary() == model.summary()


@both
def test_lam_of_zero_keeps_the_simple_knots_and_df_gets_enough(smoother):
    x, truth = cycle(400, 12)
    y = noisy(truth, 0.2)
    assert "simple choice" in smoother(lam=0).fit(x, y).summary()
    close(smoother(df=120).fit(x, noisy(0 * x, 1)).edf_, 120, 1e-5)


@pytest.mark.parametrize("case", CASES)
def test_dask_makes_the_same_choices(case):
    da = pytest.importorskip("dask.array")
    smoother, x, truth = CASES[case]
    y, chunk = noisy(truth, 0.2), len(x) // 3
    lazy = smoother().fit(da.from_array(x, chunk), da.from_array(y, chunk))
    close(lazy.predict(x), smoother().fit(x, y).fitted_values_, 1e-6)


def test_dask_sees_more_than_its_sample(monkeypatch):
    da = pytest.importorskip("dask.array")
    monkeypatch.setattr("splinekit._core.chunks.SAMPLE_SIZE", 700)
    x, truth = cycle(20_000, 20)
    model = P().fit(da.from_array(x, 7000), da.from_array(noisy(truth, 0.1), 7000))
    assert np.std(model.predict(x) - truth) < 0.06
    X, truth = surface(3000, (1, 1000))
    data = da.from_array(X, (1000, 2)), da.from_array(noisy(truth, 0.3), 1000)
    model = RS().fit(*data)
    close(RS(bucket=model.bucket_, scale=True).fit(*data).predict(X), model.predict(X))


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_a_head_start_leaves_the_converged_fit(family, monkeypatch):
    (X, eta), rng = surface(8000), np.random.default_rng(0)
    y, z = rng.negative_binomial(5, 5 / (5 + np.exp(eta))), rng.normal(size=8000)
    quick = RS(bucket=500, family=family).fit(X, y, covariates=z, offset=z / 9)
    monkeypatch.setattr("splinekit.fitting.pseudo_likelihood._head_start", lambda fitter: None)
    plain = RS(bucket=500, family=family).fit(X, y, covariates=z, offset=z / 9)
    assert quick.n_iter_ < plain.n_iter_
    close(quick.fitted_values_, plain.fitted_values_, 1e-7)
    close(quick.covariate_std_, plain.covariate_std_, 1e-7)
