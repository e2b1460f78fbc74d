"""The numbers that `summary()` prints, beside mgcv's, statsmodels' and dense algebra."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import close, study

import splinekit as sk
from splinekit.fitting.inference.variance_tests import VarianceTest
from splinekit.terms import Linear, Random, Spline

frame = pd.DataFrame(study())


def printed(model, label, section=""):
    """Return the numbers in the first row of that label from a section on."""
    text = model.summary()
    line = re.search(rf"^  {re.escape(label)}  (.*)", text[text.index(section) :], re.MULTILINE)
    return [float(cell.strip("<%")) for cell in line[1].split() if cell != "."]


def same(found, expected, digits=4):
    """Assert agreement to the printed digits. The last of four or five numbers is a p-value."""
    np.testing.assert_allclose(found, expected, rtol=6 * 10.0**-digits, atol=1e-15)


def check_row(found, expected):
    same(found[:-1], expected[:-1])
    same(found[-1], expected[-1], 3)


def test_a_weighted_mixed_model_is_gams():
    """gam(y_curves ~ s(a) + s(c) + z + arm + s(id, bs="re"), weights=w), mgcv 1.8-41, by REML."""
    terms = [Spline("a", 6), Spline("c", 4), Linear("z", "arm"), Random("id")]
    model = sk.AdditiveModel(terms).fit(frame, frame.y_curves, frame.w)
    check_row(printed(model, "intercept"), [-0.11009326, 0.16794135, -0.65554588, 0.51251868])
    check_row(printed(model, "z"), [0.015719642, 0.032617278, 0.48194218, 0.63012843])
    check_row(printed(model, "arm_high"), [-0.0078072147, 0.071050808, -0.10988214, 0.91256168])
    check_row(printed(model, "Spline(a)"), [5.8160083, 6.6046034, 125.34616, 0])
    check_row(printed(model, "Spline(c)"), [1, 1, 0.02872828, 0.86549974])
    same(printed(model, "Random(id)"), [14.5252207])
    for label, lam in (("Spline(a)", 1.0359063), ("Random(id)", 1.9465085)):
        variance = 0.7917468 / lam
        same(printed(model, label, "Variance"), [lam, variance, variance**0.5], 5)
    labels = ("edf", "scale", "residual sum of squares")
    same([printed(model, label)[0] for label in labels], [25.341229, 0.7917468, 296.63488], 6)
    same(printed(model, "deviance explained"), [79.610004], 3)


def test_a_curve_with_covariates_is_gams():
    """gam(y ~ s(a) + z + arm) on the same P-splines, mgcv 1.8-41, by REML."""
    model = sk.PenalizedSpline(6).fit(frame.a, frame.y, covariates=frame[["z", "arm"]])
    check_row(printed(model, "covariate z"), [0.53109143, 0.024964027, 21.274269, 0])
    check_row(printed(model, "covariate arm_high"), [-0.091125, 0.0529243, -1.7218011, 0.0858982])
    same(printed(model, "s(a)")[:2], [5.8470677, 6.6278313])
    same(printed(model, "s(a)")[2], 177.04339, 3)
    same(printed(model, "lam (chosen by REML)"), [0.40703484], 5)
    same(printed(model, "spline variance"), [0.18469201 / 0.40703484], 5)


def test_counts_are_bams():
    """bam(count ~ s(a) + z + arm + offset(log_exposure), family=poisson), mgcv 1.8-41."""
    terms = [Spline("a", 6), Linear("z", "arm")]
    model = sk.AdditiveModel(terms, family="poisson", offset="log_exposure")
    model.fit(frame, frame["count"])
    check_row(printed(model, "arm_high"), [-0.16598161, 0.055766055, -2.9763915, 0.0029166225])
    check_row(printed(model, "Spline(a)"), [5.5125141, 6.3047815, 674.9921, 0])
    same(printed(model, "deviance"), [562.93227], 6)
    same(printed(model, "Pearson's chi-square"), [520.71748], 6)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_linear_terms_are_statsmodels(family):
    trials = 3 + np.arange(400) % 5 if family == "binomial" else None
    y = {"gaussian": frame.y, "binomial": frame["count"] % 4, "poisson": frame["count"]}[family]
    model = sk.AdditiveModel([Linear("z", "arm")], family=family, offset="log_exposure")
    model.fit(frame, y if trials is None else y / trials, trials)
    theirs = sm.GLM(
        y.to_numpy() if trials is None else np.c_[y, trials - y],
        model.design_.transform(frame),
        getattr(sm.families, family.title())(),
        offset=frame.log_exposure.to_numpy(),
    ).fit(use_t=family == "gaussian", tol=1e-12)
    rows = np.transpose([theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues])
    for name, row in zip(model.design_.get_feature_names_out(), rows, strict=True):
        check_row(printed(model, name), row)
    # statsmodels does not count the scale as a parameter.
    same(printed(model, "AIC"), [theirs.aic + 2 * (family == "gaussian")], 6)
    explained = 100 * (1 - theirs.deviance / theirs.null_deviance)
    assert printed(model, "deviance explained") == [round(explained, 1)]


def test_a_large_spline_is_tested_by_its_f_ratio():
    y = frame.z + frame.y_surface + np.sin(6 * frame.hour / 24) / 10
    model = sk.PenalizedSpline(200, lam=1e4).fit(frame.hour, y, frame.w, covariates=frame.z)
    curve = sk.bspline_basis(frame.hour, model.knots_) @ model.coef_
    squares = sm.WLS(curve, sm.add_constant(frame.z), frame.w).fit().ssr
    df = model.edf_ - 2
    ratio = squares / df / model.scale_
    found = printed(model, "s(hour)")
    same(found[:3], [df, df, ratio])
    close(found[3], stats.f.sf(ratio, df, 400 - model.edf_), 0.01)
    assert 0.02 < found[3] < 0.98


def test_a_variance_test_counts_the_random_effects_as_noise():
    """Each subject is seen near one phase, so the subjects' effects could pass for a cycle."""
    table = frame.assign(phase=(frame.id.str[1:].astype(int) * 0.618034 + frame.b / 20) % 1)
    terms = [Spline("phase", 7, basis="periodic", bounds=(0, 1)), Random("id")]
    model = sk.AdditiveModel(terms).fit(table, table.y_curves)
    C, V, (own, subjects) = model.design_.transform(table), model.covariance_, model.design_.slices_
    noise = model.scale_ * np.eye(400) + model.variances_[1] * C[:, subjects] @ C[:, subjects].T
    estimator, precision = (V @ C.T / model.scale_)[own], np.linalg.inv(V[own, own])
    weights = np.linalg.eigvals(precision @ estimator @ noise @ estimator.T).real
    statistic = model.coef_[own] @ precision @ model.coef_[own]
    expected = VarianceTest((statistic,) * 2, 7.0, tuple(weights)).p_value(400 - model.edf_)
    close(model.p_values_[0], expected, 1e-6)
    assert expected > 0.01  # Without them it would be below 1e-10.


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_lam_is_very_large_where_a_larger_one_changes_nothing(family):
    rng = np.random.default_rng(3)
    table = {"a": rng.random(300), "b": rng.random(300), "id": rng.integers(0, 10, 300)}
    eta = table["a"] + np.sin(6 * table["b"]) / 2
    terms = [Spline("a", 5), Spline("b", 5), Random("id")]
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.normal(eta, 0.5)
    model = sk.AdditiveModel(terms, family=family, select=True).fit(table, y)
    rows = model.summary().partition("Variance")[2].splitlines()[2 : 2 + len(model.lam_)]
    assert {"very large" in row for row in rows} == {True, False}
    for j, row in enumerate(rows):
        lams = np.where(np.arange(len(rows)) == j, 1e6, 1) * model.lam_
        stiffer = sk.AdditiveModel(terms, family=family, select=True, lam=lams).fit(table, y)
        assert ("very large" in row) == (model.edf_ - stiffer.edf_ < 1e-3)
        assert "very large" not in stiffer.summary()


def test_a_straight_line_and_a_poisson_limit_print_no_digits():
    x = np.linspace(0, 1, 40)
    line = sk.PenalizedSpline(5).fit(x, x + (-1) ** np.arange(40) / 9)
    assert re.search(r"REML\) +very large\n  spline variance +0\n", line.summary())
    flat = sk.PenalizedSpline(5, shape="increasing").fit(x, np.exp(-5 * x) + np.arange(40) % 2 / 99)
    assert flat.edf_ < 2 and printed(flat, "lam (chosen by REML)")[0] < 100
    counts = sk.PenalizedSpline(5, family="negative_binomial").fit(x, 3 + np.arange(40) % 2)
    assert re.search(r"theta +very large", counts.summary())
    same(printed(counts, "Pearson's chi-square"), [counts.rss_], 6)


def growth(level, slope):
    rng, (subject, age) = np.random.default_rng(0), np.mgrid[:60, -1:1:9j].reshape(2, -1)
    levels, slopes = rng.normal(0, [[level], [slope]], (2, 60))[:, subject.astype(int)]
    return {"age": age, "id": subject}, levels + slopes * age + rng.normal(0, 0.3, len(age))


@pytest.mark.parametrize("knots", [1, 4])
def test_subjects_levels_and_lines_are_in_the_units_of_y(knots):
    table, y = growth(8, 2)
    terms = [Linear("age"), Spline("age", knots, subject="id", variances="separate")]
    model = sk.AdditiveModel(terms).fit(table, y)
    plain = sk.AdditiveModel([Linear("age"), Random("id"), Random("id", "age")]).fit(table, y)
    found = [printed(model, f"{terms[1].name} {part}", "Variance")[1] for part in ("level", "line")]
    same(found, plain.variances_ * [1, table["age"].var()], 3)


@pytest.mark.parametrize("others", [[], [Random("row")]], ids=["largest group", "smaller group"])
def test_a_shared_variance_is_doubted_if_nobody_chose_it_and_it_misfits(others):
    def fit(level, slope, **options):
        table, y = growth(level, slope)
        terms = [Linear("age"), Spline("age", 1, subject="id", **options), *others]
        return sk.AdditiveModel(terms).fit(table | {"row": np.arange(len(y)) % 140}, y)

    with pytest.warns(sk.FitWarning, match="plainly differ"):
        shared = fit(8, 2)
    assert shared.covariance_[0, 0] < 0.7 * fit(8, 2, variances="separate").covariance_[0, 0]
    close(fit(8, 2, variances="shared").coef_, shared.coef_)
    alike = fit(3, 2.2), fit(3, 2.2, variances="separate")
    close(alike[0].covariance_[0, 0] / alike[1].covariance_[0, 0], 1, 0.3)
