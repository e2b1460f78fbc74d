"""Robust loess: its fit, its span and its errors."""

import numpy as np
import pytest
from support import close, u, v
from test_loess import SURFACES

import splinekit as sk

SPOILED = np.where(np.arange(60) == 30, 9.0, v)
AT = np.array([0.2, 0.5, 0.9])


# From R 4's loess(family="symmetric", normalize=FALSE, surface="direct", statistics="exact").
# Under weights R takes delta1 from L itself, not from W^1/2 L W^-1/2, which moves the fourth digit.
@pytest.mark.parametrize(
    ("span", "degree", "p", "weight", "sigma", "std", "tol"),
    [
        (0.75, 2, 1, None, 0.1593680167, [0.03552888086, 0.04161549068, 0.04052021415], 1e-8),
        (0.6, 2, 2, None, 0.1397801267, [0.05935526169, 0.07226544047, 0.07148543765], 1e-8),
        (0.4, 1, 1, 1 + 4 * u, 0.2997913353, [0.05661567689, 0.04535271307, 0.03690812277], 1e-4),
    ],
)
def test_scale_and_errors_match_r(span, degree, p, weight, sigma, std, tol):
    model = sk.Loess(span, degree, direct=True, scale=False, robust_iterations=3)
    model.fit(np.c_[u, np.cos(9 * u)][:, :p], SPOILED, weight)
    close(np.sqrt(model.scale_), sigma, tol)
    close(model.predict(np.c_[AT, [0, -0.3, 0.1]][:, :p], return_std=True)[1], std, tol)


def test_blended_errors_are_near_those_of_r():
    model = sk.Loess(0.75, 2, blend="cubic", robust_iterations=3).fit(u, SPOILED)
    close(model.predict(AT, return_std=True)[1] / [0.0353343, 0.0404338, 0.0404711], 1, 0.05)


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("span", [0.15, 0.3, 0.75, None])
@pytest.mark.parametrize("rows", [[30], [0], [7, 45]])
def test_an_exact_line_ignores_its_outliers(surface, span, rows):
    line = 1 + 20 * u
    y = line.copy()
    y[rows] += [10, -300][: len(rows)]
    model = sk.Loess(span, robust_iterations=3, **surface).fit(u, y)
    close(model.fitted_values_, line)
    assert np.flatnonzero(model.robustness_weights_ < 0.99).tolist() == rows
    close(model.predict(AT, return_std=True)[1], 0)


def test_an_exact_plane_ignores_its_outlier_and_exact_data_keeps_its_weights():
    X = np.random.default_rng(0).random((200, 2))
    plane = X @ [3, -2]
    model = sk.Loess(0.1, robust_iterations=3)
    close(model.fit(X, plane + 10 * (np.arange(200) == 5)).fitted_values_, plane)
    close(model.fit(X, plane).robustness_weights_, 1, 0)


@pytest.mark.parametrize(
    ("n", "p", "outliers", "size", "weighted", "options"),
    [
        (100, 1, 1, 50, False, {}),
        (100, 1, 1, 1e30, False, {"criterion": "gcv"}),
        (100, 1, 10, 5, True, {}),
        (150, 1, 3, 50, False, {"span": [0.05, 0.15, 0.5, 1]}),
        (150, 1, 1, 50, False, {"df": 12}),
        (450, 2, 9, 50, False, {}),
        (12_000, 1, 400, 50, True, {}),
    ],
)
def test_outliers_do_not_choose_the_span(n, p, outliers, size, weighted, options):
    rng = np.random.default_rng(0)
    X, weight = rng.random((n, p)), rng.uniform(0.2, 5, n) if weighted else np.ones(n)
    truth = np.sin(6 * X).sum(axis=1)
    y = rng.normal(truth, 0.1 / np.sqrt(weight))
    clean = sk.Loess(**options).fit(X, y, weight)
    y[:outliers] += size
    model = sk.Loess(robust_iterations=3, **options).fit(X, y, weight)
    errors = [np.sqrt(np.mean((fit.fitted_values_ - truth) ** 2)) for fit in (model, clean)]
    assert errors[0] < 1.4 * errors[1]
    again = sk.Loess(model.span_, robust_iterations=3).fit(X, y, weight)
    close(again.fitted_values_, model.fitted_values_, 0)


SPANS = np.geomspace(0.03, 1, 6)


@pytest.mark.parametrize(
    ("n", "p", "width", "height"), [(300, 1, 0.008, 2), (300, 1, 0.008, -2), (1200, 2, 0.04, 3)]
)
def test_a_narrow_peak_is_not_taken_for_outliers(n, p, width, height):
    rng = np.random.default_rng(0)
    X = rng.random((n, p))
    truth = height * np.exp(-0.5 * np.sum((X - 0.5) ** 2, axis=1) / width**2)
    y = rng.normal(truth, 0.1)
    y[:3] += 50
    model = sk.Loess(SPANS, 2, robust_iterations=3, blend="cubic").fit(X, y)
    assert np.sqrt(np.mean((model.fitted_values_ - truth) ** 2)) < 0.6 * np.sqrt(np.mean(truth**2))
    close(model.robustness_weights_[:3], 0, 0)
    assert model.span_ == model.selection_["span"][model.selection_["criterion"].argmin()]


@pytest.mark.parametrize("length", [5, 10])
def test_a_burst_of_outliers_is_no_peak(length):
    y = np.random.default_rng(0).normal(0, 0.1, 300)
    y[100 : 100 + length] += 5
    close(sk.Loess(SPANS, robust_iterations=3).fit(np.arange(300), y).fitted_values_, 0, 0.1)
