import numpy as np
import pytest
from support import close, u, v

import splinekit as sk


@pytest.mark.parametrize("p", [1, 2, 3, 4])
@pytest.mark.parametrize("n", [40, 200, 3000])
@pytest.mark.parametrize("kind", ["vertex", "center"])
def test_default_knot_counts(p, n, kind):
    X = np.random.default_rng(n).normal(size=(n, p))
    model = sk.RadialSmoother(knot_kind=kind).fit(X, X[:, 0])
    fewest, most = (2, 100) if p == 1 else (20, 150)
    assert fewest <= len(model.knots_) <= most
    assert 0.5 <= len(model.knots_) / np.clip(n / 4, fewest, most) <= 2
    close(model.knots_, sk.KDTree(X, model.tree_.bucket).knots(kind), 0)


def test_grids_include_the_ends():
    X = np.c_[u, v]
    model = sk.RadialSmoother(3).fit(X, u * v)
    assert model.tree_ is None
    axes = [np.linspace(column.min(), column.max(), 3) for column in X.T]
    close(model.knots_, [(a, b) for a in axes[0] for b in axes[1]])


def test_follows_its_basis_beyond_the_data():
    model, at = sk.RadialSmoother(6).fit(u, v), np.array([-1.0, 2.5])
    with pytest.warns(UserWarning, match="far beyond the knots"):
        predicted = model.predict(at)
    close(predicted, np.c_[at**0, at, sk.radial_basis(at, model.knots_)] @ model.coef_)


def test_scaling_makes_units_irrelevant():
    X = np.random.default_rng(0).random((200, 2))
    y = np.sin(5 * X[:, 0]) * X[:, 1] + 0.1 * np.cos(997 * X[:, 0])
    plain, moved = (
        sk.RadialSmoother(scale=True).fit(Z, y) for Z in (X, X * [1e-5, 1e6] + [1, 1e9])
    )
    close(moved.fitted_values_, plain.fitted_values_, 1e-8)


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({}, np.c_[u, 2 * u], "collinear"),
        ({"knots": 5, "bucket": 3}, u, "knots is given"),
        ({"knots": 1}, u, "at least 2"),
        ({"knots": [0, 1]}, np.c_[u, v], r"shape \(K, 2\)"),
        ({"order": 1}, np.c_[u, v], "order must exceed"),
    ],
)
def test_refusals(options, X, message):
    with pytest.raises(ValueError, match=message):
        sk.RadialSmoother(**options).fit(X, v)
