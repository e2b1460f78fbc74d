"""A smooth gets the same search, the same checks and the same solver whichever class holds it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import close, study, u, v

import splinekit as sk
from splinekit.fitting import problem
from splinekit.terms import Linear, Radial, Random, Spline, Tensor

AM = sk.AdditiveModel


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def error(model, truth):
    return np.sqrt(np.mean((model.fitted_values_ - truth) ** 2))


@pytest.mark.parametrize("others", [0, 3])
def test_copied_rows_count_once(others, rng):
    X = np.c_[u, rng.random((60, others))]
    model = AM().fit(np.repeat(X, 2, axis=0), np.repeat(v, 2))
    assert model.term_edf_[0] < 15


@pytest.mark.parametrize(
    ("term", "smoother", "x", "curve"),
    [
        (Spline(0), sk.PenalizedSpline(), np.linspace(0, 8 * np.pi, 30), np.sin),
        (Spline(0), sk.PenalizedSpline(), np.arange(12000) * np.pi / 12, np.sin),
        (Radial(0), sk.RadialSmoother(), np.random.default_rng(1).lognormal(0, 2.5, 1000), np.log),
    ],
)
def test_a_term_fits_as_well_as_its_smoother(term, smoother, x, curve, rng):
    y = curve(x) + rng.normal(0, 0.15, len(x))
    own, other = (error(model.fit(x, y), curve(x)) for model in (AM([term]), smoother))
    assert own < min(1.2 * other, 0.2)


@pytest.mark.parametrize("by", ["north", "sign"])
@pytest.mark.parametrize("others", [[], [Spline("p"), Spline("q")]])
def test_detail_that_cancels_between_levels_or_signs_is_found(by, others, rng):
    table = {"month": np.tile(np.arange(240.0), 2), "north": np.repeat([True, False], 240)}
    table |= {
        "sign": np.where(table["north"], 1.0, -1.0),
        "p": rng.random(480),
        "q": rng.random(480),
    }
    truth = np.sin(np.pi * table["month"] / 6) * table["sign"]
    model = AM([Spline("month", by=by), *others]).fit(table, truth + rng.normal(0, 0.2, 480))
    assert error(model, truth) < 0.2


def test_only_the_margin_that_needs_them_gets_more_knots(rng):
    day, hour = rng.random(2000), rng.uniform(0, 24, 2000)
    truth = (np.exp(-((hour - 8) ** 2) / 3) + np.exp(-((hour - 17.5) ** 2) / 4)) * (2 + day)
    model = AM([Tensor(0, 1)]).fit(np.c_[day, hour], truth + rng.normal(0, 0.2, 2000))
    assert error(model, truth) < 0.05
    assert model.terms_[0].splines[0].knots == 3 < model.terms_[0].splines[1].knots


@pytest.mark.parametrize("kind", [Spline, Radial])
def test_subjects_curves_get_the_knots_that_they_need(kind, rng):
    table = {"t": rng.random(1200), "id": np.arange(1200) % 8}
    truth = np.sin(30 * table["t"] + rng.uniform(0, 6, 8)[table["id"]])
    model = AM([kind("t", subject="id")]).fit(table, truth + rng.normal(0, 0.2, 1200))
    assert error(model, truth) < 0.12


@pytest.mark.parametrize("period", [2, 3, 4, 7, 12, 24])
def test_a_cycle_reaches_each_of_its_few_values(period, rng):
    x, term = np.arange(700) % period, Spline(0, basis="periodic", bounds=(0, period))
    assert np.linalg.matrix_rank(sk.Design([term]).fit_transform(x)) == period
    truth = 2.0 * (x == 1)
    assert error(AM([term]).fit(x, truth + rng.normal(0, 0.1, 700)), truth) < 0.04


def test_repeated_measures_buy_no_knots(rng):
    subject = np.repeat(np.arange(60), 5)
    table = {"age": rng.uniform(20, 80, 60)[subject], "id": subject}
    y = table["age"] / 30 + rng.normal(0, 1, 60)[subject] + rng.normal(0, 0.5, 300)
    with pytest.warns(sk.FitWarning, match="same x along Spline.age. .* Random term"):
        assert AM([Spline("age")]).fit(table, y).terms_[0].knots <= 16
    assert AM([Spline("age"), Random("id")]).fit(table, y).term_edf_[0] < 4


@pytest.mark.parametrize("model", [sk.PenalizedSpline(), AM()])
def test_one_outlier_buys_no_knots(model):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = np.sort(rng.lognormal(0, 0.7, 40))
        y = np.log(x) + rng.normal(0, 0.2, 40)
        y[rng.integers(40)] += 6
        assert len(model.fit(x, y).coef_) == 10 + 4


def test_given_knots_are_checked_too(rng):
    x, X = rng.lognormal(0, 2.5, 1000), rng.random((1000, 2))
    y = np.log(x) + rng.normal(0, 0.3, 1000)
    for term, message in [
        (Spline(0, 20), r"^Spline\(0\): x is skewed"),
        (Tensor(Spline(0, 6), Spline(1, 1)), r"^Tensor\(0, 1\): in column 0: x is skewed"),
        (Radial(0, bucket=30), r"^Radial\(0\): X is so skewed"),
    ]:
        with pytest.warns(sk.FitWarning, match=message):
            AM([term]).fit(np.c_[x**2, X], y)
    with pytest.warns(sk.PredictionWarning, match="far beyond"):
        AM([Radial(0, 1, knots=5)]).fit(X, np.sin(5 * X.sum(axis=1)) + y / 9).predict([[30, -30]])
    counts = rng.negative_binomial(1, 0.1, 1000)
    for model in (AM([Tensor(0, 1)]), AM([Spline(0, 5)]), sk.RadialSmoother(knots=3)):
        with pytest.warns(sk.FitWarning, match="overdispersed"):
            model.set_params(family="poisson").fit(X, counts)


def test_chosen_terms_can_be_passed_back_in_silence(rng):
    X, y = rng.lognormal(0, 2, (300, 2)), rng.normal(size=300)
    model = AM().fit(X, y)
    close(AM(model.terms_).fit(X, y).fitted_values_, model.fitted_values_, 1e-6)


def test_screening_spares_a_refit_for_each_column(rng, monkeypatch):
    sizes, fit = [], problem.Problem.fit

    def counted(self, terms, *args, **options):
        sizes.append(len(terms))
        return fit(self, terms, *args, **options)

    monkeypatch.setattr(problem.Problem, "fit", counted)
    z = rng.normal(size=(2000, 12))
    truth = np.sin(2 * z[:, ::2]).sum(axis=1)
    y = truth + rng.normal(0, 0.5, 2000)
    chosen = AM().fit(np.exp(z), y)
    assert sizes.count(12) <= 5
    told = AM([Spline(j, 16, placement="quantile") for j in range(12)]).fit(np.exp(z), y)
    assert error(chosen, truth) < 1.05 * error(told, truth)


@pytest.mark.parametrize("criterion", ["reml", "ml", "gcv"])
@pytest.mark.parametrize(
    ("options", "family", "response"),
    [
        ({}, "gaussian", "y"),
        ({"basis": "natural"}, "binomial", "event"),
        ({"basis": "periodic", "bounds": (0, 1)}, "gamma", "amount"),
    ],
)
def test_the_solver_does_not_change_the_model(options, family, response, criterion, monkeypatch):
    frame = pd.DataFrame(study())
    terms = [Linear("arm"), Spline("a", 170, **options), Linear("b", "z")]
    data = frame, frame[response], None if family == "binomial" else frame.w
    banded = AM(terms, family=family, criterion=criterion).fit(*data)
    monkeypatch.setattr(problem, "_MOST_CENTRED_COLUMNS", 1000)
    dense = AM(terms, family=family, criterion=criterion).fit(*data)
    assert banded._learned.predictor.covariance.local is not None
    assert dense._learned.predictor.covariance.local is None
    for name in ("coef_", "covariance_", "term_edf_", "neg2_log_likelihood_", "aic_", "scale_"):
        close(getattr(banded, name), getattr(dense, name), 1e-5)
    close(np.log(banded.lam_), np.log(dense.lam_), 1e-4)
    close(np.log(banded.p_values_), np.log(dense.p_values_), 1e-3)
    for results in (
        lambda model: model.predict(frame, return_std=True, derivative=1, wrt="a"),
        lambda model: model.predict_terms(frame, return_std=True),
        lambda model: model.predict_difference(frame, frame[::-1], return_std=True),
    ):
        close(results(banded), results(dense), 1e-5)


def test_a_lone_term_takes_more_knots_than_a_dense_solver_could(rng):
    table = {"t": np.linspace(0, 1, 40_000), "z": rng.random(40_000)}
    y = np.sin(3000 * table["t"]) + table["z"] + rng.normal(0, 0.1, 40_000)
    model = AM([Spline("t", 8000), Linear("z")]).fit(table, y)
    twin = sk.PenalizedSpline(8000).fit(table["t"], y, covariates=table["z"])
    expected = twin.predict(table["t"], return_std=True, covariates=table["z"])
    close(model.predict(table, return_std=True), expected, 1e-7)
    close(model.design_.transform(table) @ model.coef_, expected[0], 1e-7)


def weeks(rng, level, slope):
    table = {"id": np.repeat(np.arange(50), 4), "week": np.tile([0.0, 1, 2, 3], 50)}
    levels, slopes = (rng.normal(0, size, 50)[table["id"]] for size in (level, slope))
    return table, levels + slopes * (table["week"] - 1.5) - table["week"] / 2 + rng.normal(size=200)


def test_subjects_levels_do_not_loosen_their_slopes(rng):
    table, y = weeks(rng, 15, 0)
    terms = [Linear("week"), Spline("week", subject="id")]
    model = AM(terms).fit(table, y)
    assert model.terms_[1].variances == "separate" and model.p_values_[0] < 1e-8
    for again in (AM(terms, lam=model.lam_), AM(model.terms_)):
        close(again.fit(table, y).fitted_values_, model.fitted_values_, 1e-5)
    for shared in (
        AM(terms, lam=[None, 1.0]),
        AM([Linear("week"), Spline("week", subject="id", variances="shared")]),
    ):
        assert len(shared.fit(table, y).lam_) == 2 == len(sk.Design(terms).fit(table).penalties_)
    with pytest.warns(sk.FitWarning, match="plainly differ"):
        assert len(AM([Linear("week"), Spline("week", 3, subject="id")]).fit(table, y).lam_) == 2


def test_separate_variances_are_a_random_level_and_a_centred_slope(rng):
    table, y = weeks(rng, 4, 1)
    term = Spline("week", 1, subject="id", variances="separate")
    stiff = AM([Linear("week"), term], lam=[1e12, None, None]).fit(table, y)
    lines = AM([Linear("week"), Random("id"), Random("id", slope="centred")])
    lines.fit(table | {"centred": table["week"] - 1.5}, y)
    close(stiff.fitted_values_, lines.fitted_values_, 1e-6)
    close(stiff.covariance_[:2, :2], lines.covariance_[:2, :2], 1e-6)


def test_fitters_are_imported_on_first_use_and_by_load(tmp_path):
    sk.save(AM().fit(u, v), tmp_path / "model.json")
    program = (
        "import sys, splinekit as sk; sk.bspline_basis(range(9));"
        "assert not {'splinekit.fitting', 'scipy.optimize', 'scipy.special'} & set(sys.modules);"
        "assert {'Loess', 'terms'} <= set(dir(sk)); sk.load(sys.argv[1]).predict([0.5])"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "model.json"], check=True)


def test_copies_do_not_choose_lam_where_the_columns_could_interpolate_them(rng):
    table = pd.DataFrame({"week": np.tile(np.arange(5.0), 40), "id": np.arange(200) // 5})
    table["y"] = np.sin(table.week) + rng.normal(size=40)[table.id] + rng.normal(0, 0.2, 200)
    table.loc[1, "week"] = 0.0  # One tie is no copy.
    terms, doubled = [Spline("week"), Spline("week", subject="id")], pd.concat([table, table])
    once, twice = AM(terms).fit(table, table.y), AM(terms).fit(doubled, doubled.y)
    close(twice.predict(table), once.fitted_values_, 1e-4)
    with pytest.warns(sk.FitWarning, match="exact copies"):
        AM(once.terms_).fit(doubled, doubled.y)


def test_detail_that_cancels_along_each_margin_is_found(rng):
    X = rng.random((1000, 2))
    truth = np.sin(20 * X).prod(axis=1)
    assert error(AM([Tensor(0, 1)]).fit(X, truth + rng.normal(0, 0.3, 1000)), truth) < 0.15
