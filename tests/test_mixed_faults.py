"""Mixed-model results that would be wrong without a word, and the guards against them."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.model_selection import cross_val_predict
from support import close, u, v

import splinekit as sk
from splinekit.fitting import pseudo_likelihood

KINDS = [sk.PenalizedSpline, sk.RadialSmoother]
rng = np.random.default_rng(0)
exposure = rng.uniform(0.01, 0.1, 60)
counts = rng.poisson(exposure * 200 * np.exp(np.sin(6 * u)))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", [*KINDS, sk.AdditiveModel])
@pytest.mark.filterwarnings("ignore:X reaches far")  # One half of x is predicted from the other.
def test_a_forgotten_offset_warns(kind):
    model = kind(family="poisson").fit(u, counts, offset=np.log(exposure))
    for call in (
        model.predict,
        model.predict_interval,
        lambda x: model.score(x, counts),
        lambda x: model.predict(x, derivative=1),
        lambda x: cross_val_predict(
            model, x[:, None], counts, cv=2, params={"offset": np.log(exposure)}
        ),
    ):
        with pytest.warns(UserWarning, match="offset=0.*enable_metadata_routing"):
            call(u)
    close(model.predict(u, offset=0) * exposure, model.fitted_values_)
    model.plot()
    kind().fit(u, v, offset=u).predict(u, derivative=1)
    kind().fit(u, v, offset=0 * u).predict(u)


MONTHS = [3.9, 4.2, 6.1, 8.5, 11.7, 14.7, 16.8, 16.4, 14, 10.5, 6.6, 4.6]


@pytest.mark.parametrize("criterion", ["reml", "ml", "gcv"])
@pytest.mark.parametrize("options", [{"knots": 20}, {"knots": 20, "lam": [1e-12, 1e-6, 0.1]}])
def test_a_search_keeps_a_residual_degree_of_freedom(criterion, options):
    model = sk.PenalizedSpline(criterion=criterion, **options).fit(range(1, 13), MONTHS)
    assert model.edf_ <= 11 + 1e-6
    lower, upper = model.predict_interval([6.5])
    assert 14 < lower[0] < 16.02 < upper[0] + 0.1 < 18
    X = np.random.default_rng(1).random((10, 2))
    surface = sk.RadialSmoother(5, criterion=criterion).fit(X, np.sin(3 * X).sum(axis=1))
    assert surface.edf_ <= 9 + 1e-6
    assert np.abs(surface.predict_interval(X)).max() < 10


def test_a_lam_that_leaves_no_residual_refuses_errors():
    model = sk.PenalizedSpline(20, lam=1e-10).fit(range(1, 13), MONTHS)
    close(model.predict(range(1, 13)), MONTHS, 1e-8)
    for call in (model.predict_interval, lambda x: model.predict(x, return_std=True)):
        with pytest.raises(ValueError, match="interpolates"):
            call([6.5])
    assert len(model.plot().collections) == 1
    with pytest.warns(UserWarning, match="0.5 residual degrees"):
        sk.PenalizedSpline(20, df=11.5).fit(range(1, 13), MONTHS).predict_interval([6.5])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("column", "names"),
    [
        (pd.Series([1, 2, 3] * 20, dtype="category", name="dose"), ["dose_2", "dose_3"]),
        (pd.Series(["a", "b", "c"] * 20, name="arm"), ["arm_b", "arm_c"]),
        (["a", "b", "c"] * 20, ["0_b", "0_c"]),
    ],
)
def test_categories_and_text_are_contrasts(kind, column, names):
    dummies = np.eye(3)[np.arange(60) % 3, 1:]
    y = v + dummies @ [2, -1]
    model, expected = kind(8).fit(u, y, covariates=column), kind(8).fit(u, y, covariates=dummies)
    assert model.covariate_names_ == names
    assert all(name in model.summary() for name in names)
    close(
        [model.covariate_coef_, model.covariate_std_],
        [expected.covariate_coef_, expected.covariate_std_],
    )
    close(model.covariance_, expected.covariance_)
    close(model.predict(u[1:2], covariates=list(column)[1:2]), expected.fitted_values_[1:2])
    with pytest.raises(ValueError, match="the level 'other'"):
        model.predict([0.5], covariates=["other"])


@pytest.mark.parametrize(
    "model",
    [
        sk.PenalizedSpline(6),
        sk.PenalizedSpline(4, basis="truncated_power"),
        sk.PenalizedSpline(6, basis="periodic", bounds=(0, 1.1)),
        sk.RadialSmoother(7),
    ],
    ids=repr,
)
def test_the_covariance_gives_the_standard_errors(model):
    extra = 5 + np.cos(99 * u)
    model.fit(u, v + extra, covariates=extra)
    if isinstance(model, sk.RadialSmoother):
        C = np.c_[u**0, u, sk.radial_basis(u, model.knots_), extra]
    else:
        basis = {"periodic": "periodic_spline"}.get(model.basis, model.basis)
        C = np.c_[getattr(sk, f"{basis}_basis")(u, model.knots_), extra]
    std = model.predict(u, return_std=True, covariates=extra)[1]
    close(np.sqrt(((C @ model.covariance_) * C).sum(axis=1)), std, 1e-8)


@pytest.mark.parametrize(
    ("options", "y"),
    [
        (
            {"family": "gamma", "link": "inverse", "shape": "increasing", "bounds": (0, 3)},
            1 / (1.1 - u),
        ),
        ({"family": "poisson", "link": "identity"}, 30 - 25 * u),
        ({"family": "poisson", "link": "sqrt"}, (6 - 5 * u) ** 2),
        ({"family": "binomial", "link": "log"}, 0.3 * np.exp(u)),
        ({"family": "binomial", "link": "identity"}, 0.3 + 0.6 * u),
    ],
)
def test_a_mean_outside_the_familys_range_is_nan(options, y):
    model = sk.PenalizedSpline(6, **options).fit(u, y * (1 + 0.02 * np.cos(997 * u * u)))
    at = np.array([0.5, 1.0, 2.5])
    with pytest.warns(UserWarning, match="At 1 of these rows"):
        mean, (_, std), (lower, upper), slope = (
            model.predict(at),
            model.predict(at, return_std=True),
            model.predict_interval(at),
            model.predict(at, derivative=1),
        )
    assert np.isnan([mean[2], std[2], lower[2], upper[2], slope[2]]).all()
    assert ((lower < mean) & (mean < upper))[:2].all()


def drawn(model):
    ax = model.plot()
    [line], points = ax.lines, ax.collections[0]
    return line.get_xdata(), line.get_ydata(), points.get_offsets()[:, 1], points.get_label()


@pytest.mark.parametrize("order", [0, 2])
def test_plots_hold_covariates_at_their_means(order):
    extra = 5 + np.cos(99 * u)
    model = sk.PenalizedSpline(6, penalty_order=order).fit(u, v + extra, covariates=extra)
    x, curve, points, label = drawn(model)
    close(curve, model.predict(x, covariates=np.full(len(x), extra.mean())))
    close(points, v + extra - model.covariate_coef_ * (extra - extra.mean()))
    assert label == "adjusted data"


def test_plotted_points_are_possible_values():
    extra, events = np.cos(99 * u), np.random.default_rng(0).random(60) < 0.5 + 0.3 * np.cos(99 * u)
    *_, points, label = drawn(
        sk.PenalizedSpline(6, family="binomial").fit(u, events, covariates=extra)
    )
    assert (points.tolist(), label) == (events.tolist(), "data")
    model = sk.PenalizedSpline(6, family="poisson").fit(u, counts, offset=np.log(exposure))
    close(drawn(model)[2], counts / exposure)


def test_plotted_rows_do_not_alias_with_the_row_order():
    hours = np.arange(115_300) % 24
    ax = sk.PenalizedSpline(10).fit(hours, np.sin(hours / 4) + np.arange(115_300) % 7).plot()
    shown = np.bincount(ax.collections[0].get_offsets()[:, 0].astype(int), minlength=24)
    assert shown.min() > 150


@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_a_known_scale_takes_the_normal_quantile():
    model = sk.PenalizedSpline(6, family="poisson").fit(u, counts)
    (mean, std), upper = model.predict(u, return_std=True), model.predict_interval(u)[1]
    close(np.log(upper / mean) / (std / mean), stats.norm.ppf(0.975))


@pytest.mark.parametrize(
    ("family", "y", "logpdf"),
    [
        ("poisson", counts, stats.poisson.logpmf),
        ("binomial", counts > 10, stats.bernoulli.logpmf),
        ("gamma", counts + 0.5, lambda y, mu: stats.expon.logpdf(y, 0, mu)),
    ],
)
@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_the_deviance_is_twice_the_loss_in_log_likelihood(family, y, logpdf):
    model = sk.PenalizedSpline(6, family=family).fit(u, y, 1 + u)
    close(
        model.deviance_, 2 * (1 + u) @ (logpdf(y, 1.0 * y) - logpdf(y, model.fitted_values_)), 1e-7
    )


def test_step_halving_rescues_a_step_out_of_range(monkeypatch):
    y = np.random.default_rng(11).gamma(1.0, np.exp(2 * np.sin(6 * u)))
    model = sk.PenalizedSpline(5, family="gamma", link="identity", lam=1.0)
    assert model.fit(u, y).converged_
    monkeypatch.setattr(pseudo_likelihood, "_HALVINGS", 1)
    with pytest.raises((ValueError, sk.ConvergenceWarning)):
        model.fit(u, y)


def test_damping_ends_a_cycle_between_two_optima(monkeypatch):
    y = np.random.default_rng(2).random(60) < 0.5 + 0.4 * np.sin(12 * u)
    model = sk.PenalizedSpline(10, family="binomial", criterion="gcv")
    assert model.fit(u, y).converged_
    monkeypatch.setattr(pseudo_likelihood, "_PATIENCE", 1000)
    with pytest.warns(sk.ConvergenceWarning):
        model.fit(u, y)


def test_weighted_score():
    model, weight = sk.PenalizedSpline(3).fit(u, v), 1 + 50 * u**4
    spread = weight @ (v - np.average(v, weights=weight)) ** 2
    close(model.score(u, v, weight), 1 - weight @ model.residuals_**2 / spread)


def test_an_interval_across_the_inverse_links_pole_is_unbounded():
    y = np.random.default_rng(0).gamma(2.0, 0.5 / (1.02 - u))
    model = sk.PenalizedSpline(0, family="gamma", link="inverse", lam=1e6).fit(u, y)
    at = np.array([0.2, optimize.brentq(lambda x: model.to_scipy()(x) - 1e-3, 0.5, 1.5)])
    (lower, upper), mean = model.predict_interval(at), model.predict(at)
    assert upper[0] < np.inf == upper[1]
    assert ((lower > 0) & (lower < mean) & (mean < upper)).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("theta", [0.2, 3.0, 400.0])
def test_theta_maximises_the_likelihood(kind, theta):
    rng = np.random.default_rng(0)
    x = rng.random(400)
    y = rng.negative_binomial(theta, theta / (theta + np.exp(4 + np.sin(6 * x))))
    model = kind(8, family="negative_binomial").fit(x, y)
    mu = model.fitted_values_
    best = optimize.minimize_scalar(
        lambda t: -stats.nbinom.logpmf(y, np.exp(t), 1 / (1 + mu / np.exp(t))).sum(),
        (-1, 1),
        tol=1e-10,
    )
    close(np.log(model.theta_), best.x, 1e-4)
    close(
        kind(8, family="negative_binomial", theta=model.theta_).fit(x, y).fitted_values_, mu, 1e-6
    )


def test_counts_without_overdispersion_get_the_poisson_fit():
    y = np.round(np.exp(2 + np.sin(6 * u)))
    model = sk.PenalizedSpline(8, family="negative_binomial").fit(u, y)
    assert model.converged_
    close(
        model.fitted_values_, sk.PenalizedSpline(8, family="poisson").fit(u, y).fitted_values_, 1e-5
    )
