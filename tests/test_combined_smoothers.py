"""Random one-term smoothers and loess fits, against their definitions. See `drawing.py`."""

import functools

import numpy as np
import pandas as pd
import pytest
from drawing import (
    DenseStep,
    Draw,
    allowing,
    check_likelihood_is_least,
    check_plot,
    check_saving,
    check_slope,
    computed,
    in_days,
    penalty_root,
    seeds,
)
from loess_oracle import smoother_rows
from scipy.linalg import block_diag
from support import ar1_matrix, close

import splinekit as sk

#: What a fit that was drawn without regard to its data may rightly be told.
EXPECTED = (
    "^Dropped",
    "^Neighbouring residuals",
    "^y is overdispersed",
    "^The errors seem to be correlated",
    "^Ties in x",
    "^x is skewed",
    "are lazy and are not saved",
)


def spline_columns(model, x):
    """Return the columns of `coef_`, and a root of their penalty, from the public functions."""
    knots, order = model.knots_, model.penalty_order
    if model.basis == "truncated_power":
        C = sk.truncated_power_basis(x, knots, extrapolate="linear")
        return C, np.eye(C.shape[1])[knots.degree + 1 :]
    if model.basis == "natural":
        basis = sk.NaturalSplineBasis(knots).fit(x)
        return basis.transform(x), penalty_root(basis.penalty())
    basis = sk.PeriodicSplineBasis if model.basis == "periodic" else sk.BSplineBasis
    basis = basis(knots).fit(x)
    return basis.transform(x), penalty_root(basis.penalty(order, model.penalty or "difference"))


def radial_columns(model, X):
    Z = sk.radial_basis(X / model.x_scale_, model.knots_ / model.x_scale_, order=model.order_)
    monomials = np.c_[np.ones(len(X)), X][:, : 1 + X.shape[1] * (model.order_ > 1)]
    C = np.hstack([monomials, Z])
    return C, np.eye(C.shape[1])[monomials.shape[1] :]


def draw_smoother(draw, X):
    if X.shape[1] == 1 and draw.chance(0.7):
        options = draw.spline_options(X[:, 0])
        if options.get("basis") == "truncated_power" and X.min() > 100:
            del options["basis"]  # The oracle's raw powers of years would cancel.
        if options.get("basis") in (None, "natural"):
            options |= draw.options(0.15, shape=["increasing", "decreasing", "convex", "concave"])
            options |= draw.options(0.08, knots=[120])
        return sk.PenalizedSpline(**options)
    knots = draw.pick({}, {"knots": 5}, {"bucket": len(X) // 8})
    if "knots" not in knots:
        knots |= draw.options(knot_kind=["center"], nearest=[True])
    return sk.RadialSmoother(**knots, scale=True)


def check_shape(model, x):
    grid = np.linspace(x.min(), x.max(), 200)
    curve = model.to_scipy()(grid) * (
        -1 if model.link == "inverse" and "creas" in model.shape else 1
    )
    steps = np.diff(curve, 1 if "creas" in model.shape else 2)
    sign = 1 if model.shape in ("increasing", "convex") else -1
    assert (sign * steps).min() > -1e-8 * np.abs(curve).max()


@pytest.mark.parametrize("seed", seeds(60))
def test_a_drawn_smoother(seed, tmp_path):
    draw = Draw(2, seed)
    n, p = draw.pick(150, 400, 1500), draw.pick(1, 1, 1, 2)
    columns, ranks = zip(*(draw.predictor(n) for _ in range(p)), strict=True)
    X = draw.gaps(pd.DataFrame(dict(zip("ab", columns, strict=False))))
    others = pd.DataFrame({"z": draw.rng.normal(size=n), "arm": draw.rng.choice(list("pqr"), n)})
    signal = draw.pick(0, 0.7, 0.7) * np.sin(5 * sum(ranks)) + np.tanh(others.z.to_numpy()) / 4
    others, has_offset = (
        draw.gaps(others)[draw.pick([], [], ["z"], ["z", "arm"])],
        draw.chance(0.25),
    )
    options, y, weight, offset = draw.response(signal, has_offset * ranks[0] / 3)
    points = np.column_stack([in_days(X[label]) for label in X])
    model = draw_smoother(draw, points[~np.isnan(points).any(axis=1)]).set_params(**options)
    shape = getattr(model, "shape", None)
    model.set_params(**draw.pick({}, {}, {}, {"lam_range": (0, np.inf)}, {"lam": [0.1, 10, 1e3]}))
    is_series = (options["family"], options["link"]) == ("gaussian", "identity") and n < 1000
    if is_series and X.a.dropna().is_unique and draw.chance(0.4):
        model.set_params(correlation=sk.AR1("a" if p > 1 else None, rho=draw.pick(None, None, 0.3)))
    print(model)

    def extras(rows, wrap=lambda frame: frame):
        given = {"covariates": wrap(others[rows])} if others.size else {}
        return given | ({"offset": offset[rows]} if has_offset else {})

    with allowing(*EXPECTED):
        container = functools.partial(draw.container, lazy=model.correlation is None)
        table = container(X)
        model.fit(
            X if isinstance(table, dict) else table,
            y,
            weight,
            **extras(slice(None), container),
        )
        assert model.converged_
        fitted, weight = computed(model.fitted_values_), np.ones(n) if weight is None else weight
        used = ~np.isnan(fitted) & (weight > 0)
        assert used.sum() == model.n_obs_
        given, x = extras(used), points[used]
        is_spline = isinstance(model, sk.PenalizedSpline)
        C, root = spline_columns(model, x[:, 0]) if is_spline else radial_columns(model, x)
        linear = pd.get_dummies(others[used], drop_first=True) if others.size else others[used]
        C = np.c_[C, linear.to_numpy(float)]
        root = block_diag(np.sqrt(model.lam_) * root, np.zeros((1, linear.shape[1])))
        coef = np.r_[model.coef_, model.covariate_coef_]
        mean, std = model.predict(X[used], return_std=True, **given)
        errors = ar1_matrix(model, x[:, 0])
        step = DenseStep(model, C, root, coef, y[used], weight[used], offset[used], errors)
        step.check(model, std, shape is not None)
        close(mean, fitted[used], 1e-8)
        close(mean, step.mean, 1e-6)
        V = model.covariance_
        rounding = 1e-7 * (np.abs(C) @ np.sqrt(V.diagonal())).max()
        own = np.sqrt(((C @ V) * C).sum(axis=1))
        np.testing.assert_allclose(std / np.abs(step.slope), own, rtol=1e-4, atol=rounding)
        close(model.covariate_std_, np.sqrt(V.diagonal()[len(model.coef_) :]), 1e-8)
        if shape:
            check_shape(model, x)
        if p == 1:
            h = 1e-5 * np.ptp(x)
            inner = np.clip(x, x.min() + h, x.max() - h) + h / 2 * (x < x.mean()) * 3
            above, below = (model.predict(inner + shift, **given) for shift in (h, -h))
            check_slope(
                model.predict(inner, derivative=1, **given), above, below, h, abs(mean).max()
            )
        check_saving(
            model,
            lambda own: (own.predict_interval(X[used], **given), own.coef_, own.summary()),
            tmp_path,
        )
        with allowing("gives no mean that family"):  # A surface may leave the range between rows.
            check_plot(model.plot)
        contrasts = (C - C[0]) * (np.arange(len(coef)) < len(model.coef_))
        close(model.predict_difference(X[used], X[used][:1]), contrasts @ coef, 1e-6)

        def refit(lam):
            again = model.__sklearn_clone__().set_params(lam=lam, lam_range=None)
            return again.fit(X, y, weight, **extras(slice(None)))

        if model.lam is None:
            close(refit(model.lam_).fitted_values_[used], mean, 1e-4)
        if not shape:
            check_likelihood_is_least(model, refit, draw)


@pytest.mark.parametrize("seed", seeds(40))
def test_a_drawn_loess(seed, tmp_path):
    draw = Draw(3, seed)
    n, p = draw.pick(40, 90), draw.pick(1, 1, 2, 2, 3)
    columns, ranks = map(list, zip(*(draw.predictor(n) for _ in range(p)), strict=True))
    if p > 1 and draw.chance(0.4):
        columns[-1] = np.floor(ranks[-1] ** draw.pick(1, 2) * draw.pick(2, 3))
    X = draw.gaps(pd.DataFrame(dict(zip("abc", columns, strict=False))))
    y, weight = draw.rng.normal(np.sin(4 * sum(ranks) / p), 0.2), draw.weights(n)
    options = draw.options(0.6, span=[0.5, 0.8, 1.5, [0.4, 0.7]], degree=[0, 1, 2])
    options |= draw.options(direct=[True], split=["spread"], bucket=[4, 20], criterion=["gcv"])
    options |= draw.options(blend=["cubic" if p < 3 else "linear"], robust_iterations=[2])
    model = sk.Loess(**options)
    print(model)
    with allowing("^Dropped", "^X is so skewed, clustered", "^The nearest rows are so few"):
        table = draw.container(X, lazy=False)
        model.fit(X if isinstance(table, dict) else table, y, weight)
        weight = np.ones(n) if weight is None else weight
        used = X.notna().all(axis=1).to_numpy() & (weight > 0)
        points, w = np.column_stack([in_days(X[label]) for label in X])[used], weight[used]
        mean = model.predict(X[used])
        close(mean, model.fitted_values_[used], 1e-9)
        robustness = model.robustness_weights_[used]
        if robustness.min() > 0:
            L = smoother_rows(model, points, w * robustness, points)
            close(mean, L @ y[used], 1e-5)
        if not model.robust_iterations:
            close(model.edf_, np.trace(L), 1e-5)
            std = model.predict(X[used], return_std=True)[1]
            close(std, np.sqrt(model.scale_ * (L**2 / w).sum(axis=1)), 1e-5)
        again = model.__sklearn_clone__().set_params(span=model.span_)
        order = draw.rng.permutation(n)
        again.fit(X.iloc[order], y[order], weight[order])
        close(again.predict(X[used]), mean, 1e-6)
        check_saving(model, lambda own: (own.predict_interval(X[used]), own.summary()), tmp_path)
        if p < 3:
            check_plot(model.plot)
