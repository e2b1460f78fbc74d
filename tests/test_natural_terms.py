"""basis="natural", against mgcv's ``cr``."""

import numpy as np
import pandas as pd
import pytest
from support import close, study

import splinekit as sk
from splinekit.terms import Custom, Spline

frame = pd.DataFrame(study())
y, knots = frame.y_surface, np.quantile(frame.a, [0.1, 0.3, 0.5, 0.6, 0.8, 0.9])


def test_one_curve_is_mgcvs():
    model = sk.PenalizedSpline(knots, basis="natural").fit(frame.a, y)
    close([model.edf_, model.scale_], [6.1492105367, 0.7809706775], 1e-7)
    mean, std = model.predict(frame.a[:3], return_std=True)
    close(mean, [-0.86807115884, 0.93075665195, -0.93981862419], 1e-7)
    close(std, [0.10598102282, 0.097586943291, 0.095020073619], 1e-7)
    at = np.linspace(-1, 2, 31)
    close(sk.natural_spline_basis(at, model.knots_) @ model.coef_, model.predict(at))


@pytest.mark.parametrize(
    "terms",
    [
        [Spline("a", knots, basis="natural"), Spline("b", 5, basis="natural")],
        [Custom(sk.CardinalSplineBasis(knots), "a"), Custom(sk.NaturalSplineBasis(5), "b")],
    ],
)
def test_two_curves_are_mgcvs(terms):
    model = sk.AdditiveModel(terms).fit(frame, y)
    close([model.edf_, model.scale_], [13.100328454, 0.14203931394], 1e-7)
    mean, std = model.predict(frame[:3], return_std=True)
    close(mean, [-0.37234009235, 1.6527731705, 0.18905084916], 1e-7)
    close(std, [0.063977049984, 0.061371555888, 0.060480348255], 1e-7)


@pytest.mark.parametrize("criterion", ["reml", "ml", "gcv"])
def test_the_banded_solver_gives_the_dense_fit(criterion):
    banded = sk.PenalizedSpline(120, basis="natural", criterion=criterion).fit(frame.a, y)
    dense = sk.AdditiveModel([Spline("a", 120, basis="natural")], criterion=criterion).fit(frame, y)
    close(banded.lam_ / dense.lam_, 1, 1e-4)
    close(banded.predict(frame.a, return_std=True), dense.predict(frame, return_std=True), 1e-6)
    close(banded.predict([frame.a.min(), frame.a.max()], derivative=2), 0, 1e-6)


def test_a_knot_at_every_x_gives_the_smoothing_spline():
    natural = sk.PenalizedSpline("all", basis="natural", lam=0.01).fit(frame.a, y)
    cubic = sk.PenalizedSpline("all", penalty="derivative", lam=0.01).fit(frame.a, y)
    close(natural.fitted_values_, cubic.fitted_values_, 1e-8)


def test_without_a_penalty_it_is_the_regression_on_ns():
    C = sk.natural_spline_basis(frame.a, knots)
    model = sk.PenalizedSpline(knots, basis="natural", lam=0).fit(frame.a, y)
    close(model.coef_, np.linalg.lstsq(C, y, rcond=None)[0], 1e-8)


@pytest.mark.parametrize("wrong", [{"degree": 2}, {"penalty": "difference"}, {"penalty_order": 1}])
def test_other_degrees_and_penalties_are_refused(wrong):
    with pytest.raises(ValueError, match=r"^basis='natural' is cubic"):
        sk.PenalizedSpline(basis="natural", **wrong).fit(frame.a, y)
