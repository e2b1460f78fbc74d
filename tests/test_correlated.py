"""AR(1) errors, against generalized least squares; and the warning of such errors."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from sklearn.base import clone
from support import ar1_matrix, close

import splinekit as sk
from splinekit.terms import Linear, Random, Spline


def errors(n, rho, seed=0):
    new = np.random.default_rng(seed).normal(0, (1 - rho**2) ** 0.5, n + 100)
    return lfilter([1], [1, -rho], new)[100:]


rng = np.random.default_rng(0)
PANEL = pd.DataFrame({"id": np.arange(240) // 20, "t": np.arange(240.0) % 20, "z": rng.random(240)})
PANEL["y"] = np.sin(PANEL.t / 4) + PANEL.z + rng.normal(size=12)[PANEL.id] + errors(240, 0.6) / 2
PANEL["w"], PANEL["lab"] = rng.uniform(0.5, 2, 240), rng.integers(0, 15, 240)
PANEL["y"] += rng.normal(0, 0.3, 15)[PANEL.lab]
PANEL = PANEL.sample(frac=0.85, random_state=0)


def fit_panel(terms, rho=None, frame=PANEL, **options):
    model = sk.AdditiveModel(terms, correlation=sk.AR1("t", "id", rho), **options)
    return model.fit(frame, frame.y, frame.w)


@pytest.mark.parametrize("group", ["id", "lab"])
def test_the_likelihood_is_the_multivariate_normals(group):
    """Series stay within the levels of one group, and wander among those of the other."""
    model = fit_panel([Linear("z"), Random(group)], criterion="ml")
    R = ar1_matrix(model, PANEL.t.to_numpy(), PANEL.id) / np.sqrt(np.outer(PANEL.w, PANEL.w))
    is_same = PANEL[group].to_numpy()[:, None] == PANEL[group].to_numpy()
    V = model.scale_ * R + model.variances_[0] * is_same
    mean = model.coef_[0] + model.coef_[1] * PANEL.z
    close(model.neg2_log_likelihood_, -2 * stats.multivariate_normal.logpdf(PANEL.y, mean, V), 1e-8)
    close(model.rss_, PANEL.w @ model.residuals_**2)


@pytest.mark.parametrize("criterion", ["reml", "ml", "gcv", "aicc"])
def test_rho_minimises_the_criterion(criterion):
    terms = [Spline("t", 4), Linear("z"), Random("id")]
    model = fit_panel(terms, criterion=criterion)
    others = [fit_panel(terms, model.rho_ + own, criterion=criterion) for own in (-0.003, 0.003)]
    least = [own.selection_["criterion"].min() for own in (model, *others)]
    assert least[0] < min(least[1:])
    if criterion in ("reml", "ml"):
        assert all(model.neg2_log_likelihood_ < own.neg2_log_likelihood_ for own in others)


def test_a_rho_of_0_is_the_independent_fit():
    terms = [Spline("t", 4), Random("id"), Random("lab")]
    model, plain = fit_panel(terms, 0), sk.AdditiveModel(terms).fit(PANEL, PANEL.y, PANEL.w)
    for name in ("coef_", "scale_", "aic_", "neg2_log_likelihood_", "deviance_explained_"):
        close(getattr(model, name), getattr(plain, name), 1e-6)
    assert plain.rho_ is None


def test_order_units_and_dates_do_not_matter_and_prediction_needs_no_time():
    terms = [Spline("z", 2)]
    model = fit_panel(terms)
    dated = PANEL.sort_index().assign(t=pd.Timestamp("2020") + pd.to_timedelta(7 * PANEL.t, "D"))
    other = fit_panel(terms, frame=dated.assign(id=dated.id.astype(str)))
    close(other.predict({"z": [0.2, 0.9]}), model.predict({"z": [0.2, 0.9]}), 1e-6)
    assert (model.step_, other.step_) == (1, 7)
    assert f"rho {other.rho_:.4g} at a step of 7" in other.summary()
    assert clone(model).correlation == model.correlation


def test_a_row_without_a_time_is_dropped():
    frame = PANEL.assign(t=PANEL.t.mask(np.arange(len(PANEL)) == 3))
    with pytest.warns(sk.DroppedRowsWarning, match="1 in column 't'"):
        model = fit_panel([Linear("z")], frame=frame)
    close(model.coef_, fit_panel([Linear("z")], frame=frame.dropna()).coef_, 1e-7)


def test_the_three_fitters_agree():
    t = np.arange(300.0)
    y = np.sin(t / 50) + errors(300, 0.7) / 3
    spline = sk.PenalizedSpline(200, correlation=sk.AR1()).fit(t, y)
    additive = sk.AdditiveModel([Spline(0, 200)], correlation=sk.AR1(0)).fit(t, y)
    close(additive.predict_interval(t), spline.predict_interval(t), 1e-5)
    assert abs(sk.RadialSmoother(correlation=sk.AR1()).fit(t, y).rho_ - spline.rho_) < 0.03


def test_default_knots_find_a_cycle_in_correlated_errors():
    t = np.arange(1200.0)
    cycle = 2 * np.sin(2 * np.pi * t / 30)
    model = sk.PenalizedSpline(correlation=sk.AR1()).fit(t, cycle + errors(1200, 0.5) / 4)
    assert np.std(model.fitted_values_ - cycle) < 0.25 and 0.3 < model.rho_ < 0.7


def test_bands_cover_the_truth():
    t, covered = np.arange(500.0), []
    for seed in range(25):
        y = np.sin(t / 80) + errors(500, 0.8, seed) / 3
        lower, upper = sk.PenalizedSpline(20, correlation=sk.AR1()).fit(t, y).predict_interval(t)
        covered.append((lower < np.sin(t / 80)) & (np.sin(t / 80) < upper))
    assert 0.9 < np.mean(covered) < 0.99


def test_a_random_walk_is_doubted():
    with pytest.warns(sk.FitWarning, match="random walk"):
        sk.PenalizedSpline(3, correlation=sk.AR1()).fit(range(200), errors(200, 0.1, 6).cumsum())


A = sk.AdditiveModel


@pytest.mark.parametrize(
    ("model", "X", "message"),
    [
        (A([Linear("z")], correlation=sk.AR1()), PANEL, "needs time"),
        (A([Linear("z")], correlation=sk.AR1("day")), PANEL, "AR1's time: X has no column 'day'"),
        (A([Linear("z")], correlation=sk.AR1("t")), PANEL, "distinct times.*subject"),
        (A([Linear("z")], correlation=sk.AR1("t", "z")), PANEL, "one row for each level"),
        (A([Linear("z")], correlation="ar1"), PANEL, "must be None or an AR1"),
        (A(family="gamma", correlation=sk.AR1("z")), PANEL, "needs the gaussian family"),
        (sk.PenalizedSpline(correlation=sk.AR1(subject="id")), PANEL.z, "AdditiveModel"),
        (sk.PenalizedSpline(correlation=sk.AR1(5)), PANEL.z.to_numpy(), "no column 5"),
        (sk.PenalizedSpline(correlation=sk.AR1("t")), PANEL.z, "no column 't'"),
        (sk.PenalizedSpline(correlation=sk.AR1()), da.from_array(PANEL.z.to_numpy()), "Dask"),
        (sk.RadialSmoother(correlation=sk.AR1()), PANEL[["t", "z"]], "needs time"),
    ],
)
def test_refusals(model, X, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(X, PANEL.w)


@pytest.mark.parametrize("options", [{"rho": 1}, {"rho": -0.2}, {"rho": np.nan}, {"time": [1, 2]}])
def test_bad_arguments_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        sk.AR1(**options)


@pytest.mark.parametrize("make", [sk.PenalizedSpline, sk.RadialSmoother, A])
def test_a_fit_that_follows_correlated_errors_is_doubted(make):
    t = np.random.default_rng(0).permutation(300)
    with pytest.warns(sk.FitWarning, match="seem to be correlated.*AR1"):
        make().fit(t, t / 300 + errors(300, 0.8)[t] / 2)


@pytest.mark.parametrize(
    "curve",
    [
        lambda t: np.sin(2 * np.pi * 500 * t / 30),
        lambda t: np.floor(8 * t) % 2,
        lambda t: 3 * np.exp(-(((t - 0.5) / 0.01) ** 2)),
        lambda t: 3 * np.sqrt(t * (1 - t)) * np.sin(2.1 * np.pi / (t + 0.05)),
    ],
)
@pytest.mark.parametrize("noise", [0.05, 0.3])
def test_cycles_steps_and_peaks_are_not(curve, noise):
    t = np.arange(500) / 500
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sk.PenalizedSpline().fit(t, curve(t) + noise * errors(500, 0)).edf_ > 20


def test_a_rho_that_close_times_or_gcv_have_hidden_is_doubted():
    t = np.sort(np.random.default_rng(1).uniform(0, 300, 300))
    y = np.sin(t / 50) + errors(300, 0.8) / 3
    with pytest.warns(sk.FitWarning, match="very close times"):
        sk.PenalizedSpline(correlation=sk.AR1()).fit(t, y)
    with pytest.warns(sk.FitWarning, match="criterion='reml'"):
        sk.PenalizedSpline(correlation=sk.AR1(), criterion="gcv").fit(np.arange(300), y)


def test_a_shape_that_leaves_correlation_is_doubted():
    t = np.arange(200)
    y = t / 20 + np.sin(t / 3) + errors(200, 0) / 10
    with pytest.warns(sk.FitWarning, match="still correlated"):
        sk.PenalizedSpline(50, shape="increasing", correlation=sk.AR1()).fit(t, y)


def test_correlation_within_subjects_is_doubted():
    with pytest.warns(sk.FitWarning, match="Within each level of 'id'"):
        A([Spline("t"), Random("id")]).fit(frame := PANEL.sort_index(), errors(len(frame), 0.8))


def test_a_covariate_may_be_the_time():
    frame = PANEL.assign(day=PANEL.index * 1.0)
    lone = sk.PenalizedSpline(3, correlation=sk.AR1("day"))
    lone.fit(frame.z, frame.y, covariates=frame[["day"]])
    both = A([Spline("z", 3), Linear("day")], correlation=sk.AR1("day")).fit(frame, frame.y)
    close(lone.rho_, both.rho_, 1e-5)
