import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support import close, u, v

import splinekit as sk

SIGNS = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}


@pytest.mark.parametrize("shape", SIGNS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"degree": 1},
        {"degree": 5, "knots": 8},
        {"knots": [0.1, 0.15, 0.5, 0.5, 0.9], "penalty": "derivative"},
        {"basis": "truncated_power", "degree": 2},
        {"knots": 20, "lam": 0},
        {"knots": 100, "lam": 1e-4},
        {"lam": 1e10},
        {"family": "gamma"},
    ],
)
def test_shapes_hold_everywhere(shape, options):
    order, sign = SIGNS[shape]
    model = sk.PenalizedSpline(shape=shape, **options).fit(u, 3 + v + u)
    curve = model.predict(np.linspace(-0.5, 1.5, 2001))
    curve = np.log(curve) if "family" in options else curve
    assert (sign * np.diff(curve, order)).min() > -1e-11
    assert 1 - 1e-6 < model.edf_ < model.knots_.n_basis


def test_a_monotone_fit_is_the_constrained_optimum():
    knots, y = sk.KnotVector.equal(u, 10, exterior="repeated"), v + 3 * u
    model = sk.PenalizedSpline(knots, shape="increasing", lam=0.3).fit(u, y)
    B, steps = sk.bspline_basis(u, knots), np.tri(14)
    system = np.vstack([B, np.sqrt(0.3) * np.diff(np.eye(14), 2, axis=0)]) @ steps
    best = lsq_linear(system, np.r_[y, np.zeros(12)], ([-np.inf] + [0] * 13, np.inf), "bvls").x
    close(model.coef_, steps @ best)
    close(model.rss_, model.residuals_ @ model.residuals_)
    free = system[:, (best != 0)]
    close(model.edf_, np.trace((free @ np.linalg.pinv(free))[:60, :60]))


@pytest.mark.parametrize("degree", [2, 3, 4, 5])
def test_a_shape_that_holds_already_changes_nothing(degree):
    for shape in ("increasing", "convex"):
        model = sk.PenalizedSpline(6, degree, shape=shape, lam=0).fit(u, u * u)
        close(model.fitted_values_, u * u)


def test_monotone_refers_to_the_mean_under_the_inverse_link():
    model = sk.PenalizedSpline(shape="increasing", family="gamma", link="inverse").fit(
        u, 3 + v + 3 * u
    )
    assert np.diff(model.fitted_values_).min() > -1e-11
    assert np.ptp(model.fitted_values_) > 1


def test_continues_linearly_and_matches_scipy_inside():
    model = sk.PenalizedSpline().fit(u, v + 5, covariates=u * u + np.cos(99 * u))
    at = np.array([0.0, 1.0])
    ends, slopes = model.predict(at, covariates=[0, 0]), model.predict(at, derivative=1)
    close(model.predict([-2, 4], covariates=[0, 0]), ends + slopes * [-2, 3])
    close(model.to_scipy()(u), model.predict(u, covariates=0 * u))


def test_periodic_fits_wrap():
    model = sk.PenalizedSpline(basis="periodic", bounds=(0, 1)).fit(u, v)
    close(model.predict(u - 3), model.fitted_values_)
    close(model.to_scipy()(u + 2), model.fitted_values_)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": "periodic"}, "needs bounds"),
        ({"basis": "periodic", "bounds": (0, 1), "shape": "convex"}, "cannot be convex"),
        ({"basis": "truncated_power", "penalty": "derivative"}, "do not apply"),
        ({"degree": 1, "penalty": "derivative"}, "no such derivative"),
        ({"degree": 0, "shape": "convex"}, "continuous"),
        ({"knots": 0, "penalty_order": 5}, "penalty_order is 5"),
        ({"lam": -1}, "lam must be"),
        ({"lam": []}, "empty"),
        ({"lam_range": (2, 1)}, "lam_range"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sk.PenalizedSpline(**options).fit(u, v)
