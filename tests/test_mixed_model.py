"""The shared solver against dense mixed-model algebra."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm, t
from support import close, read, u, v

import splinekit as sk

rng = np.random.default_rng(0)
x = rng.uniform(0, 10, 150)
X2 = np.c_[x, rng.uniform(-3, 0, 150)]
w = rng.uniform(0.5, 3, 150)
extra, offset = rng.normal(5, 1, (150, 2)), rng.normal(size=150)
y = np.sin(x) + extra @ [1, -2] + offset + rng.normal(0, 0.4 / np.sqrt(w))


def columns_and_penalty(model, X):
    """The design and penalty that `coef_` belongs to, from the public basis functions."""
    knots = model.knots_
    if isinstance(model, sk.RadialSmoother):
        X = X.reshape(len(X), -1)
        terms = [itertools.combinations_with_replacement(X.T, k) for k in range(model.order_)]
        fixed = [np.prod(term, axis=0) + 0 * X[:, 0] for term in itertools.chain(*terms)]
        Z = sk.radial_basis(X / model.x_scale_, knots / model.x_scale_, order=model.order_)
        return np.c_[np.transpose(fixed), Z], np.diag([0.0] * len(fixed) + [1.0] * len(knots))
    if model.basis == "truncated_power":
        penalized = np.arange(knots.n_basis) > knots.degree
        return sk.truncated_power_basis(X, knots), np.diag(penalized * 1.0)
    periodic = model.basis == "periodic"
    C = (sk.periodic_spline_basis if periodic else sk.bspline_basis)(X, knots)
    if model.penalty is None:
        return C, sk.difference_penalty(C.shape[1], model.penalty_order, periodic=periodic)
    wrap = np.eye(C.shape[1])[np.arange(knots.n_basis) % C.shape[1]]
    return C, wrap.T @ sk.derivative_penalty(knots, model.penalty_order) @ wrap


MODELS = [
    (sk.PenalizedSpline, x, options)
    for options in [
        *({"knots": 12, "penalty_order": order} for order in range(5)),
        {"knots": 12, "degree": 0, "penalty_order": 1},
        {"knots": 9, "placement": "quantile", "penalty": "derivative"},
        {"knots": 9, "degree": 5, "penalty": "derivative", "penalty_order": 3},
        {"knots": [2, 4, 4, 4, 7, 7], "penalty": "derivative"},
        {"knots": 9, "basis": "periodic", "bounds": (0, 2 * np.pi)},
        {"knots": [1, 2, 5], "basis": "periodic", "bounds": (0, 6), "penalty": "derivative"},
        *({"knots": 7, "basis": "truncated_power", "degree": degree} for degree in range(4)),
        {"knots": [2, 5, 5, 8], "basis": "truncated_power", "degree": 2},
    ]
] + [
    (sk.RadialSmoother, x, {"knots": 8}),
    (sk.RadialSmoother, x, {"knots": 8, "order": 1}),
    (sk.RadialSmoother, X2, {"bucket": 20, "scale": True}),
    (sk.RadialSmoother, X2, {"bucket": 12, "order": 3, "knot_kind": "center", "nearest": True}),
]


@pytest.mark.parametrize(("kind", "X", "options"), MODELS)
def test_fit_solves_the_mixed_model_equations(kind, X, options):
    model = kind(**options).fit(X, y, w, covariates=extra, offset=offset)
    C, S = columns_and_penalty(model, X)
    C, S = np.c_[C, extra], np.pad(S, (0, 2)) * model.lam_
    coef = np.r_[model.coef_, model.covariate_coef_]
    gradient = C.T @ (w * (y - offset - C @ coef)) - S @ coef
    assert (
        np.abs(gradient) <= 1e-9 * (np.abs(C.T) @ (w * np.abs(y)) + np.abs(S) @ np.abs(coef))
    ).all()

    gram = C.T @ (w[:, None] * C)
    inverse = np.linalg.inv(gram + S)
    fitted = C @ inverse @ C.T @ (w * (y - offset)) + offset
    close(model.fitted_values_, fitted, 1e-6)
    close(model.edf_, np.trace(inverse @ gram), 1e-6)
    close(model.rss_, w @ model.residuals_**2)
    close(model.scale_, model.rss_ / (150 - model.edf_))
    close(model.spline_variance_, model.scale_ / model.lam_)
    close(model.covariate_std_, np.sqrt(model.scale_ * np.diag(inverse)[-2:]), 1e-6)
    mean, std = model.predict(X, return_std=True, covariates=extra, offset=offset)
    close(mean, model.fitted_values_)
    close(std, np.sqrt(model.scale_ * ((C @ inverse) * C).sum(axis=1)), 1e-6)

    again = kind(**options, lam=model.lam_).fit(X, y, w, covariates=extra, offset=offset)
    close(again.fitted_values_, model.fitted_values_, 1e-12)


def dense_criterion(name, C, S, lam):
    values, vectors = np.linalg.eigh(S)
    random = values > 1e-9
    F, Z = C @ vectors[:, ~random], C @ vectors[:, random] / np.sqrt(values[random])
    n, V = len(C), Z @ Z.T / lam + np.diag(1 / w)
    inverse = np.linalg.inv(V)
    information = F.T @ inverse @ F
    P = inverse - inverse @ F @ np.linalg.solve(information, F.T @ inverse)
    df = n - F.shape[1] * (name == "reml")
    if name in ("reml", "ml"):
        value = np.linalg.slogdet(V)[1] + df * (1 + np.log(2 * np.pi * (y @ P @ y) / df))
        return value + np.linalg.slogdet(information)[1] * (name == "reml")
    rss, edf = (P @ y) ** 2 @ (1 / w), n - np.diag(P) @ (1 / w)
    if name == "gcv":
        return n * rss / (n - edf) ** 2
    return np.log(rss / n) + 1 + 2 * (edf + 1) / (n - edf - 2)


@pytest.mark.parametrize("criterion", ["reml", "ml", "gcv", "aicc"])
@pytest.mark.parametrize(("kind", "X", "options"), [MODELS[j] for j in (2, 6, 9, 13, 18)])
def test_the_chosen_lam_is_the_best(kind, X, options, criterion):
    model = kind(**options, criterion=criterion).fit(X, y, w)
    C, S = columns_and_penalty(model, X)
    best = dense_criterion(criterion, C, S, model.lam_)
    for lam in np.r_[np.logspace(-2, 5, 8), model.lam_ * 1.01, model.lam_ / 1.01]:
        assert best <= dense_criterion(criterion, C, S, lam) + 1e-7
    if criterion in ("reml", "ml"):
        close(model.neg2_log_likelihood_, best, 1e-7)


def test_enso_has_three_optima():
    data = read("enso.csv")
    tried = sk.RadialSmoother(50).fit(data["year"], data["pressure"]).selection_
    value = tried["criterion"][tried["edf"] > 2.001]
    assert ((value[1:-1] < value[:-2]) & (value[1:-1] < value[2:])).sum() == 3


@pytest.mark.parametrize("kind", [sk.PenalizedSpline, sk.RadialSmoother])
def test_df_lists_and_ranges(kind):
    close(kind(12, df=6.5).fit(u, v).edf_, 6.5, 1e-9)
    best = kind(12).fit(u, v).lam_
    listed = kind(12, lam=[0, best / 100, best * 1.1, best * 100]).fit(u, v)
    assert listed.lam_ == best * 1.1
    assert len(listed.selection_) == 4
    close(kind(12, lam_range=(best * 5, np.inf)).fit(u, v).lam_ / best, 5)
    close(kind(12, lam_range=(0, best / 5)).fit(u, v).lam_ / best, 0.2)
    with pytest.raises(ValueError, match="out of reach"):
        kind(12, df=30).fit(u, v)
    with pytest.raises(ValueError, match="only one"):
        kind(df=5, lam=1).fit(u, v)


@pytest.mark.parametrize("kind", [sk.PenalizedSpline, sk.RadialSmoother])
@pytest.mark.parametrize("criterion", ["reml", "ml", "gcv", "aicc"])
def test_optima_at_either_boundary(kind, criterion):
    close(kind(criterion=criterion).fit(u, u + 0.1 * (-1) ** np.arange(60)).edf_, 2, 1e-6)
    C = columns_and_penalty(kind(5).fit(u, v), u)[0]
    exact = C @ np.cos(np.arange(C.shape[1]) ** 2)
    close(kind(5, criterion=criterion).fit(u, exact).fitted_values_, exact, 1e-8)


@pytest.mark.parametrize("basis", ["bspline", "truncated_power"])
def test_lam_zero_is_least_squares(basis):
    B = sk.bspline_basis(u, 8, 5)
    model = sk.PenalizedSpline(8, 5, basis=basis, lam=0).fit(u + 2000, v)
    close(model.fitted_values_, B @ np.linalg.lstsq(B, v, rcond=None)[0])
    close(model.edf_, 14)


@pytest.mark.parametrize(
    ("degree", "spread", "placement"),
    [(7, 0.0, "equal"), (3, 2.5, "quantile"), (1, 4.0, "quantile")],
)
def test_truncated_powers_match_exact_arithmetic(degree, spread, placement):
    mpmath = pytest.importorskip("mpmath")
    z = norm.ppf(np.arange(1, 81) / 81)
    skewed = np.exp(spread * z) if spread else 2000 + np.arange(80.0)
    response = np.sin(3 * z) + 0.05 * np.cos(997 * z * z)
    model = sk.PenalizedSpline(16, degree, basis="truncated_power", placement=placement)
    model.fit(skewed, response)
    with mpmath.workdps(120):
        rows = [
            [a**k for k in range(degree + 1)]
            + [max(a - b, 0) ** degree for b in model.knots_.interior]
            for a in map(mpmath.mpf, skewed)
        ]
        C, S = mpmath.matrix(rows), mpmath.diag([0] * (degree + 1) + [model.lam_] * 16)
        exact = C * mpmath.lu_solve(C.T * C + S, C.T * mpmath.matrix(response))
    close(model.fitted_values_, np.array(exact.tolist(), float)[:, 0], 1e-6)


def test_small_residuals_survive_a_large_signal():
    noise = 1e-9 * np.cos(997 * u * u)
    model = sk.PenalizedSpline(5).fit(u, u**3 + noise)
    np.testing.assert_allclose(model.rss_, model.residuals_ @ model.residuals_, rtol=1e-5)


@pytest.mark.parametrize("kind", [sk.PenalizedSpline, sk.RadialSmoother])
def test_intervals_cover(kind):
    rng, confidence, prediction = np.random.default_rng(1), [], []
    for _ in range(150):
        x = rng.random(200)
        truth = np.sin(6 * x)
        model = kind(20).fit(x, truth + rng.normal(0, 0.3, 200))
        lower, upper = model.predict_interval(x)
        confidence.append((lower < truth) & (truth < upper))
        lower, upper = model.predict_interval(x, kind="prediction")
        new = truth + rng.normal(0, 0.3, 200)
        prediction.append((lower < new) & (new < upper))
    assert 0.92 <= np.mean(confidence) <= 0.98
    assert 0.94 <= np.mean(prediction) <= 0.96


def test_prediction_intervals_add_the_new_observations_variance():
    model = sk.PenalizedSpline().fit(u, v)
    mean, std = model.predict(u, return_std=True)
    upper = model.predict_interval(u, 0.9, "prediction", sample_weight=1 + u)[1]
    close(upper - mean, t.ppf(0.95, 60 - model.edf_) * np.sqrt(std**2 + model.scale_ / (1 + u)))


@pytest.mark.parametrize("kind", [sk.PenalizedSpline, sk.RadialSmoother])
def test_unidentified_models_are_refused(kind):
    for covariates in (np.ones(60), 3 * u + 1, np.c_[v, u * u, v - u * u]):
        with pytest.raises(ValueError, match="covariates are collinear"):
            kind().fit(u, v, covariates=covariates)
    with pytest.raises(ValueError, match="too few distinct"):
        kind(**{"order" if kind is sk.RadialSmoother else "penalty_order": 3}).fit(u > 0.5, v)
    with pytest.raises(ValueError, match="too few distinct"):
        kind().fit([0, 1], [0, 1])
    with pytest.raises(ValueError, match="covariates is missing"):
        kind().fit(u, v, covariates=u * u).predict(u)
    with pytest.raises(ValueError, match="covariates has 1 features"):
        kind().fit(u, v).predict(u, covariates=u)
