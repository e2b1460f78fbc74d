"""AdditiveModel against dense algebra on its own design, and on untidy data."""

import itertools

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import cross_val_predict
from support import close, read, study, with_peak

import splinekit as sk
from splinekit.fitting.problem import Problem
from splinekit.fitting.smoothness.request import Request
from splinekit.smoothers.additive_input import observe
from splinekit.terms import Linear, Radial, Random, Spline, Tensor
from splinekit.terms.learning import Learner
from splinekit.terms.site import Site

frame = pd.DataFrame(study())
y, w = frame.y_curves.to_numpy(), frame.w.to_numpy()
CRITERIA = ["reml", "ml", "gcv", "aicc"]
MODELS = {
    "two splines": [Spline("a", 6), Spline("b", 4, penalty="derivative"), Linear("z", "arm")],
    "tensor": [Tensor(Spline("a", 1), Spline("b", 2)), Spline("c", 3, by="z")],
    "subjects": [Spline("a", 5), Spline("a", 1, subject="id"), Random("id", slope="z")],
    "crossed": [Radial("a", knots=6, by="arm"), Random("id"), Random("w")],
}


def dense_fit(model, lams):
    C = model.design_.transform(frame)
    gram, penalty = C.T @ (w[:, None] * C), model.design_.penalty(lams)
    inverse = np.linalg.inv(gram + penalty)
    return C, inverse @ C.T @ (w * y), inverse, np.diag(inverse @ gram), penalty


def dense_criterion(model, lams, name):
    C, coef, inverse, edf, penalty = dense_fit(model, lams)
    n, rss, edf = 400, w @ (y - C @ coef) ** 2, edf.sum()
    if name == "gcv":
        return n * np.log(n * rss / (n - edf) ** 2)
    if name == "aicc":
        return n * (np.log(rss / n) + 2 * (edf + 1) / (n - edf - 2))
    rank = np.linalg.matrix_rank(model.design_.penalty(1.0), 1e-9)
    log_det = -np.linalg.slogdet(inverse)[1] - np.log(np.linalg.eigvalsh(penalty)[-rank:]).sum()
    return (n - len(coef) + rank) * np.log(rss + coef @ penalty @ coef) + log_det


@pytest.mark.parametrize("name", MODELS)
def test_results_are_those_of_dense_algebra(name):
    count = len(sk.Design(MODELS[name]).fit(frame).penalties_)
    lams = 0.5 * 3.0 ** np.arange(count)
    model = sk.AdditiveModel(MODELS[name], lam=lams).fit(frame, y, w)
    C, coef, inverse, edf, _ = dense_fit(model, lams)
    V, slices = model.scale_ * inverse, model.design_.slices_

    def check(found, rows):
        close(found, [rows @ coef, np.sqrt(((rows @ V) * rows).sum(axis=1))], 1e-7)

    close(model.coef_, coef, 1e-7)
    close(model.covariance_, V, 1e-7)
    close(model.term_edf_, [edf[own].sum() for own in slices], 1e-8)
    close(model.scale_, w @ model.residuals_**2 / (400 - edf.sum()))
    close(model.variances_, model.scale_ / lams)
    close(model.deviance_explained_, model.score(frame, y, w))
    loglik = stats.norm.logpdf(model.residuals_, 0, np.sqrt(model.rss_ / 400 / w)).sum()
    close(model.aic_, 2 * (model.edf_ + 1 - loglik))
    check(model.predict(frame, return_std=True), C)
    values, std = model.predict_terms(frame, return_std=True)
    for j, own in enumerate(slices):
        check([values[:, j], std[:, j]], C * np.isin(np.arange(len(coef)), np.r_[own]))
    check(model.predict_difference(frame, frame[::-1], True), C - C[::-1])
    check(model.predict_difference(frame, frame.iloc[7], True), C - C[7])
    for column in ("a", "z") if name != "crossed" else ("a",):
        above, below = (frame.assign(**{column: frame[column] + h}) for h in (1e-6, -1e-6))
        slopes = (model.design_.transform(above) - model.design_.transform(below)) / 2e-6
        found = model.predict(frame, derivative=1, wrt=column, return_std=True)
        close(found, [slopes @ coef, np.sqrt(((slopes @ V) * slopes).sum(axis=1))], 1e-5)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("name", MODELS)
def test_the_criterias_derivatives_are_exact(name, criterion):
    data = observe(MODELS[name], frame, y, w, None)
    settings = sk.AdditiveModel()._settings()
    learner = Learner(Site(data.source, data.schema.variables, data.found), data.schema)
    fit = Problem(learner, data.source, settings, select=True).fit(data.terms, Request(1.0))
    solver, at = fit.solver, np.cos(np.arange(len(fit.lams)))
    here = solver.expand(at, criterion)
    close(solver.values(at, criterion, True), [here.misfit.value, here.complexity.value, here.edf])
    for j, grid in enumerate(np.tile([-6.0, 0.3, 9.0], (len(at), 1))):
        rows = [np.where(np.arange(len(at)) == j, value, at) for value in grid]
        expected = np.array([solver.values(row, criterion, False) for row in rows])
        close(solver.scan(at, j, grid, criterion, False), expected, 1e-8)
    for j, step in enumerate(1e-4 * np.eye(len(at))):
        above, below = solver.expand(at + step, criterion), solver.expand(at - step, criterion)
        for own, high, low in zip(here[:2], above[:2], below[:2], strict=True):
            close(own.slope[j], (high.value - low.value) / 2e-4, 1e-6)
            close(own.hessian[j], (high.slope - low.slope) / 2e-4, 1e-6)


@pytest.mark.parametrize("criterion", ["reml", "gcv", "aicc"])
@pytest.mark.parametrize("name", ["two splines", "tensor", "subjects"])
def test_no_other_lam_is_better(name, criterion):
    model = sk.AdditiveModel(MODELS[name], criterion=criterion).fit(frame, y, w)
    lams = np.minimum(model.lam_, 1e7)  # The oracle's eigenvalues are lost beyond that.
    best = dense_criterion(model, lams, criterion)
    for j, factor in itertools.product(range(len(lams)), [1e-3, 0.1, 0.97, 1.03, 10, 1e3]):
        other = np.where(np.arange(len(lams)) == j, np.minimum(lams * factor, 1e7), lams)
        assert best <= dense_criterion(model, other, criterion) + 1e-4
    again = sk.AdditiveModel(MODELS[name], lam=model.lam_).fit(frame, y, w)
    close(again.fitted_values_, model.fitted_values_)
    partly = [None, *model.lam_[1:]]
    again = sk.AdditiveModel(MODELS[name], lam=partly, criterion=criterion).fit(frame, y, w)
    close(again.fitted_values_, model.fitted_values_, 1e-6)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(
    ("options", "family", "response"),
    [
        ({"knots": 12}, "gaussian", "y"),
        ({"knots": 7, "basis": "truncated_power"}, "gaussian", "y"),
        ({"knots": 9, "basis": "periodic", "bounds": (0, 1)}, "gamma", "amount"),
        ({"knots": 9, "penalty": "derivative"}, "negative_binomial", "clumped"),
    ],
)
def test_one_spline_is_penalized_spline(options, family, response, criterion):
    shared = {"family": family, "criterion": criterion}
    model = sk.AdditiveModel([Spline("a", **options), Linear("z")], **shared)
    model.fit(frame, frame[response])
    alone = sk.PenalizedSpline(**options, **shared).fit(
        frame.a, frame[response], covariates=frame.z
    )
    close(
        model.predict(frame, return_std=True),
        alone.predict(frame.a, return_std=True, covariates=frame.z),
        1e-6,
    )
    close([model.edf_, model.scale_], [alone.edf_, alone.scale_], 1e-5)
    close(
        np.log(model.p_values_[0] + 1e-300),
        np.log(alone._learned.tests[0].p_value(alone._learned.residual_df) + 1e-300),
        0.02,
    )


def test_the_best_of_three_optima():
    data = read("enso.csv")
    model = sk.AdditiveModel([Radial("year", knots=50)]).fit(data, data["pressure"])
    close(
        model.fitted_values_,
        sk.RadialSmoother(50).fit(data["year"], data["pressure"]).fitted_values_,
        1e-6,
    )


def test_an_optimum_that_no_scan_of_one_lam_shows():
    rock, terms = read("rock.csv"), [Spline(name, 4) for name in ("area", "peri", "shape")]

    def gcv(lam):
        model = sk.AdditiveModel(terms, criterion="gcv", lam=lam).fit(rock, rock["perm"])
        return model.rss_ / (len(rock) - model.edf_) ** 2

    grid = itertools.product(10.0 ** np.arange(-5, 4, 2), repeat=3)
    assert gcv(None) <= min(map(gcv, grid))


def test_select_can_remove_a_term():
    noise = np.random.default_rng(3).random(400)
    terms, table = [Spline("a", 8), Spline("noise", 8)], frame.assign(noise=noise)
    assert sk.AdditiveModel(terms).fit(table, frame.y).term_edf_[1] > 1 - 1e-6
    chosen = sk.AdditiveModel(terms, select=True).fit(table, frame.y)
    alone = sk.AdditiveModel(terms[:1], select=True).fit(table, frame.y)
    assert chosen.term_edf_[1] < 1e-3
    close(chosen.fitted_values_, alone.fitted_values_, 1e-4)
    model = sk.AdditiveModel(terms, select=True, lam=[None, None, 1e12, 1e12]).fit(table, frame.y)
    assert model.penalty_names_[3] == "Spline(noise) null space"
    close(model.predict_terms(table)[:, 1], 0, 1e-8)


def test_repeated_columns_are_dropped_and_reported():
    plain = sk.AdditiveModel([Spline("a", 6)]).fit(frame, y)
    model = sk.AdditiveModel([Spline("a", 6), Linear("a", "twice")])
    with pytest.warns(UserWarning, match=r"\['twice'\] can be computed"):
        model.fit(frame.assign(twice=2 * frame.a), y)
    close(model.fitted_values_, plain.fitted_values_, 1e-7)
    close(model.term_edf_, [plain.term_edf_[0] - 1, 1], 1e-6)
    assert "Dropped as repeats" in model.summary()
    assert "Dropped as repeats" not in plain.summary()
    both = sk.AdditiveModel([Spline("a", 6), Tensor("a", "b")]).fit(frame, frame.y_surface)
    assert "Tensor(a, b)  1 unpenalized column" in both.summary()
    twins = sk.AdditiveModel([Spline("a", 6), Spline("twin", 6)])
    with pytest.warns(UserWarning, match=r"the trend of Spline\(twin\)"):
        twins.fit(frame.assign(twin=frame.a), y)
    close(twins.fitted_values_, plain.fitted_values_, 1e-5)


def test_terms_that_have_no_columns_or_no_spread():
    terms = [Linear("site"), Spline("a", 4, by="site"), Linear("k"), Random("id")]
    with pytest.warns(UserWarning, match=r"\['k'\] can be computed"):
        model = sk.AdditiveModel(terms).fit(frame.assign(site="x", k=3.0), y)
    expected = sk.AdditiveModel([Spline("a", 4), Random("id")]).fit(frame, y)
    close(model.fitted_values_, expected.fitted_values_, 1e-7)
    close(model.term_edf_[[0, 2]], [0, 0])
    assert "Linear(k)  1 unpenalized column" in model.summary()


def test_only_linear_terms_are_least_squares():
    table = frame.assign(stamp=1.7e9 + frame.z)
    model = sk.AdditiveModel([Linear("stamp"), Linear("arm")]).fit(table, y)
    C = np.c_[np.ones(400), frame.z, frame.arm == "low", frame.arm == "none"]
    C[:, 2:] = model.design_.transform(table)[:, 2:]
    coef, [rss] = np.linalg.lstsq(C, y, rcond=None)[:2]
    close(model.coef_[1:], coef[1:], 1e-6)
    without = np.linalg.lstsq(C[:, :2], y, rcond=None)[1][0]
    close(model.p_values_[1], stats.f.sf((without - rss) / 2 / (rss / 396), 2, 396), 1e-6)
    std = np.sqrt(rss / 396 * np.linalg.inv(C.T @ C)[1, 1])
    [row] = [line.split() for line in model.summary().splitlines() if line.startswith("  stamp")]
    close(list(map(float, row[1:3])), [coef[1], std], 1e-6)


@pytest.mark.parametrize(
    ("family", "response", "logpdf"),
    [
        ("poisson", "count", lambda y, mu, m: stats.poisson.logpmf(y, mu)),
        ("binomial", "event", lambda y, mu, m: stats.bernoulli.logpmf(y, mu)),
        (
            "gamma",
            "amount",
            lambda y, mu, m: stats.gamma.logpdf(y, 400 / m.deviance_, 0, mu * m.deviance_ / 400),
        ),
        (
            "negative_binomial",
            "clumped",
            lambda y, mu, m: stats.nbinom.logpmf(y, m.theta_, m.theta_ / (m.theta_ + mu)),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_aic_and_deviance_explained(family, response, logpdf):
    options = {"family": family, "offset": "log_exposure"}
    model = sk.AdditiveModel([Spline("a", 6), Random("id")], lam=[5, 3], **options)
    model.fit(frame, frame[response])
    extra = family in ("gamma", "negative_binomial")
    loglik = logpdf(frame[response], model.fitted_values_, model).sum()
    close(model.aic_, 2 * (model.edf_ + extra - loglik), 1e-7)
    null = sk.AdditiveModel([], theta=model.theta_, **options).fit(frame, frame[response])
    close(model.deviance_explained_, 1 - model.deviance_ / null.deviance_, 1e-6)


def test_a_named_offset_travels_with_its_rows():
    terms, counts = [Spline("a", 6)], frame["count"]
    named = sk.AdditiveModel(terms, family="poisson").fit(frame, counts, offset="log_exposure")
    given = sk.AdditiveModel(terms, family="poisson").fit(frame, counts, offset=frame.log_exposure)
    close(named.predict(frame), given.fitted_values_)
    with pytest.warns(UserWarning, match="offset=0"):
        close(named.predict(frame[["a"]], offset=0), given.predict(frame))
    folds = cross_val_predict(named, frame, counts, params={"offset": "log_exposure"})
    assert abs(folds.mean() / counts.mean() - 1) < 0.05
    automatic = sk.AdditiveModel(family="poisson", offset="log_exposure")
    assert automatic.fit(frame[["a", "log_exposure"]], counts).term_names_ == ["Spline(a)"]


def test_a_new_subject_gets_the_mean_curve():
    model = sk.AdditiveModel(MODELS["subjects"]).fit(frame, y)
    close(model.predict(frame.assign(id="new")), model.coef_[0] + model.predict_terms(frame)[:, 0])
    assert np.isnan(model.predict(frame[:1].assign(id=None), return_std=True)).all()
    assert np.isnan(model.p_values_[1:]).all()


def test_an_untidy_frame():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "day": pd.date_range("2020-01-01", periods=400),
            "arm": frame.arm.where(np.arange(400) != 3, None).where(np.arange(400) != 9, "alone"),
            "a": frame.a.where(np.arange(400) != 5),
            "site": 7,
            "empty": np.nan,
            "dose": rng.choice([1, 2, 5], 400),
            "flag": rng.random(400) < 0.5,
            "name": [f"p{j}" for j in range(400)],
        }
    )
    truth = np.sin(np.arange(400) / 60) + frame.a**2 + 0.3 * table.dose
    with pytest.warns(UserWarning) as caught:
        model = sk.AdditiveModel().fit(table, rng.normal(truth, 0.1))
    said = " ".join(str(warning.message) for warning in caught)
    assert all(part in said for part in ("['site', 'empty']", "['name']", "Dropped 2 rows"))
    expected = ["Spline(day)", "Linear(arm)", "Spline(a)", "Linear(dose)", "Linear(flag)"]
    assert model.term_names_ == expected
    assert np.nanstd(model.fitted_values_ - truth) < 0.035
    assert np.flatnonzero(np.isnan(model.fitted_values_)).tolist() == [3, 5]
    assert model.score(table, truth) > 0.99


def test_columns_are_judged_on_the_complete_rows():
    is_kept = np.arange(400) % 2 == 0
    table = frame[["a"]].assign(
        seen=pd.Series(np.where(np.arange(400) % 4, "u", "v")).where(is_kept),
        level=np.where(is_kept, 1.0, frame.a),
        few=np.where(is_kept, np.arange(400) % 3, frame.a),
    )
    with pytest.warns(UserWarning) as caught:
        model = sk.AdditiveModel().fit(table, frame.y_curves)
    assert model.term_names_ == ["Spline(a)", "Linear(seen)", "Linear(few)"]
    assert "['level']" in str(caught[0].message)
    with pytest.raises(ValueError, match=r"Only 0 of 400 rows .* \['seen', 'other'\]"):
        sk.AdditiveModel().fit(table.assign(other=frame.a.mask(is_kept)), frame.y_curves)


def test_a_random_level_for_every_row_is_doubted_only_beside_an_open_scale():
    table, terms = frame.assign(row=range(400)), [Spline("a", 5), Random("row")]
    with pytest.warns(UserWarning, match=r"Random\(row\) has a level for every row"):
        sk.AdditiveModel(terms).fit(table, frame.y_curves)
    assert sk.AdditiveModel(terms, lam=[None, 1.0]).fit(table, frame.y_curves).converged_
    assert sk.AdditiveModel(terms, family="poisson").fit(table, frame["count"]).converged_


@pytest.mark.parametrize("criterion", CRITERIA)
def test_more_coefficients_than_rows(criterion):
    X = np.random.default_rng(0).random((14, 4))
    terms = [Spline(j, 10) for j in range(4)]
    model = sk.AdditiveModel(terms, criterion=criterion).fit(X, np.sin(9 * X).sum(axis=1))
    assert model.edf_ <= 13 + 1e-6
    C, S = model.design_.transform(X), model.design_.penalty(np.minimum(model.lam_, 1e9))
    H = C @ np.linalg.solve(C.T @ C + S, C.T)
    close(model.fitted_values_, H @ np.sin(9 * X).sum(axis=1), 1e-5)
    half = stats.t.isf(0.025, 14 - np.trace(H)) * np.sqrt(model.scale_ * H.diagonal())
    close(model.predict_interval(X), model.fitted_values_ + np.outer([-1, 1], half), 1e-4)
    with pytest.raises(ValueError, match="select=True"):
        sk.AdditiveModel(terms).fit(X[:5], X[:5, 0])
    with pytest.raises(ValueError, match="does not determine the fit"):
        sk.AdditiveModel(terms, lam=0).fit(X, X[:, 0])


@pytest.mark.parametrize(
    "truth", [0 * y, 0 * y + 3, 2 * frame.a - frame.b, frame.a**3 + frame.b**2]
)
def test_exact_data_is_fitted(truth):
    close(
        sk.AdditiveModel([Spline("a", 5), Spline("b", 5)]).fit(frame, truth).fitted_values_,
        truth,
        1e-7,
    )


def test_separation_gives_finite_means():
    with pytest.warns(sk.ConvergenceWarning, match="all rows can be predicted perfectly"):
        model = sk.AdditiveModel(MODELS["two splines"], family="binomial").fit(frame, frame.a > 0.5)
    assert not model.converged_
    assert ((model.fitted_values_ > 0.5) == (frame.a > 0.5)).all()
    assert f"no, {model.n_iter_} iterations" in model.summary()


@pytest.mark.parametrize("name", ["two splines", "subjects"])
def test_row_order_threads_and_units_change_nothing(name, instruction_set):
    model = sk.AdditiveModel(MODELS[name]).fit(frame, y, w)
    order = np.random.default_rng(0).permutation(400)
    table = frame.assign(a=1e6 * frame.a + 1e8, z=frame.z / 1e5).iloc[order]
    other = sk.AdditiveModel(MODELS[name]).fit(table, 1e-9 * y[order], w[order])
    close(1e9 * other.fitted_values_, model.fitted_values_[order], 1e-6)
    long, results = pd.concat([frame] * 60), []
    for threads in (1, 3):
        sk.set_num_threads(threads)
        results.append(sk.AdditiveModel(MODELS[name], lam=2.0).fit(long, long.y).fitted_values_)
    close(*results, 0)


@pytest.mark.parametrize(("family", "response"), [("gaussian", "y_curves"), ("poisson", "count")])
@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_dask_gives_the_fit_in_memory(family, response):
    table, terms = frame.sort_values("id", ignore_index=True), [*MODELS["subjects"], Linear("arm")]
    local = sk.AdditiveModel(terms, family=family).fit(
        table, table[response], table.w, "log_exposure"
    )
    with dask.config.set(scheduler="synchronous"):
        spread = dd.from_pandas(table, npartitions=3)
        model = sk.AdditiveModel(terms, family=family).fit(
            spread, spread[response], spread.w, "log_exposure"
        )
        close(model.fitted_values_.compute(), local.fitted_values_, 1e-6)
        close(
            dask.compute(*model.predict_terms(spread, True)), local.predict_terms(table, True), 1e-6
        )
        close(
            model.predict_difference(spread, table[:1]).compute(),
            local.predict_difference(table, table[:1]),
            1e-6,
        )
        automatic = sk.AdditiveModel().fit(spread[["a", "arm", "w"]], spread.y)
    close(automatic.coef_, sk.AdditiveModel().fit(table[["a", "arm", "w"]], table.y).coef_, 1e-6)


def test_many_subjects_need_no_square_matrix():
    rng = np.random.default_rng(0)
    table = {"t": rng.random(12_000), "id": np.repeat(np.arange(2000), 6)}
    response = rng.normal(np.sin(5 * table["t"]) + rng.normal(0, 0.5, 2000)[table["id"]], 0.2)
    model = sk.AdditiveModel([Spline("t", 8), Spline("t", subject="id")], lam=[1, 100, 0.1])
    (_, std), peak = with_peak(lambda: model.fit(table, response).predict(table, return_std=True))
    assert peak < 60e6
    assert 0.05 < std.mean() < 0.2
    assert model.design_.transform(table).shape == (12_000, len(model.coef_))
    with pytest.raises(ValueError, match="past the limit"):
        _ = model.covariance_


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.set_params(lam=[1, 2, 3]).fit(frame, y), "lam has 3 values"),
        (lambda m: m.set_params(lam=-1).fit(frame, y), "lam must be"),
        (lambda m: m.fit(frame, y, offset="exposure"), "offset: X has no column"),
        (lambda m: m.fit(frame, y, offset=0), "offset is 0"),
        (lambda m: m.fit(frame, y[1:]), "unequal lengths"),
        (lambda m: m.predict(frame, derivative=1), "wrt must be one of"),
        (lambda m: m.predict(frame, derivative=1, wrt="arm"), "wrt must be one of"),
        (lambda m: m.predict(frame.drop(columns="b")), r"Spline\(b\): X has no column 'b'"),
        (lambda m: m.predict(frame.assign(arm="other")), "the level 'other'"),
        (lambda m: m.predict_difference(frame, frame[:2]), "unequal lengths"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(sk.AdditiveModel(MODELS["two splines"], lam=1.0).fit(frame, y))


@pytest.mark.usefixtures("instruction_set")
def test_many_counts_satisfy_the_score_equations():
    """So many rows take several runs, half of a tensor's products, and one pass less."""
    rng = np.random.default_rng(0)
    X = rng.random((20_011, 3))
    y, weight = (
        rng.poisson(np.exp(np.sin(4 * X[:, 0]) * np.cos(4 * X[:, 1]) + X[:, 2] ** 2)),
        1 + X[:, 2],
    )
    terms = [Tensor(Spline(0, 1), Spline(1, 2)), Spline(2, 4)]
    model = sk.AdditiveModel(terms, family="poisson").fit(X, y, weight)
    C, S, mu = model.design_.transform(X), model.design_.penalty(model.lam_), model.fitted_values_
    covariance = np.linalg.inv((C.T * (weight * mu)) @ C + S)
    score = C.T @ (weight * (y - mu)) - S @ model.coef_
    assert score @ covariance @ score < 1e-11
    close(model.covariance_, covariance, 1e-6)
