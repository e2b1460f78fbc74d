"""Random slopes, new subjects, and the offset in slopes and differences."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, dense, study

import splinekit as sk
from splinekit.terms import Linear, Radial, Random, Spline, Tensor

frame = pd.DataFrame(study())
y = frame.y_curves
dated = frame.assign(day=pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.a * 300, "D"))
dated["since"] = (dated.day - dated.day.mean()) / pd.Timedelta(1, "D")


def test_only_an_intercept_stands_for_the_levels_means():
    def n_contrasts(*others):
        design = sk.Design([Spline("a", 2, by="arm"), *others]).fit(frame)
        return design.slices_[0].stop - 1 - 3 * 5

    assert n_contrasts(Random("arm")) == n_contrasts(Linear("arm")) == 0
    assert n_contrasts(Random("arm", slope="z")) == n_contrasts() == 2
    flagged = frame.assign(flag=frame.z > 0)
    matrix = sk.Design([Spline("a", 2, by="flag"), Linear("flag")]).fit_transform(flagged)
    assert np.linalg.matrix_rank(matrix) == matrix.shape[1]


@pytest.mark.parametrize("term", [lambda t: Random("id", slope=t), lambda t: Spline("b", 2, by=t)])
def test_dates_multiply_from_their_mean(term, tmp_path):
    expected = sk.Design([term("since")]).fit_transform(dated)
    for table in (dated, dd.from_pandas(dated, npartitions=3)):
        sk.save(sk.Design([term("day")]).fit(table), tmp_path / "design.json")
        close(sk.load(tmp_path / "design.json").transform(dated), expected, 1e-9)


def test_a_slope_in_years_is_doubted_and_one_in_ages_is_not():
    model = sk.AdditiveModel([Random("id"), Random("id", slope="t")])
    with pytest.warns(UserWarning, match=r"Random\(id, slope=t\).* Subtract the column's mean"):
        model.fit(frame.assign(t=1950 + 70 * frame.a), y)
    assert model.fit(frame.assign(t=40 + 20 * frame.a), y).term_names_[0] == "Random(id)"


@pytest.mark.parametrize(
    "random",
    [
        [Random("id"), Random("id", slope="z")],
        [Spline("a", 2, subject="id"), Random("arm")],
        [Radial("a", subject="id"), Random("id")],
        [Tensor(Spline("a", 1, 1), Spline("b", 1, 1), subject="id")],
    ],
)
def test_a_new_subject_brings_its_prior_variance(random):
    model = sk.AdditiveModel([Spline("a", 4), *random], lam=0.7).fit(frame, y)
    rows, design = frame[:9].assign(id="s01"), model.design_
    names = design.get_feature_names_out()
    is_own = np.array(["s01" in name for name in names])
    Z, penalty = design.transform(rows)[:, is_own], dense(design.penalty(0.7))[is_own][:, is_own]
    prior = model.scale_ * ((Z @ np.linalg.pinv(penalty, 1e-11)) * Z).sum(axis=1)
    for table, added in ((rows, 0), (rows.assign(id="new"), prior)):
        mean, std = model.predict(table, return_std=True)
        half = stats.t.isf(0.025, 400 - model.edf_) * np.sqrt(std**2 + added + model.scale_)
        close(model.predict_interval(table, kind="prediction"), [mean - half, mean + half], 1e-7)


@pytest.mark.parametrize(("family", "response"), [("gaussian", "y"), ("poisson", "count")])
@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_the_offsets_column_counts_in_slopes_and_differences(family, response):
    terms = [Spline("a", 3, by="a"), Spline("log_exposure", 2, by="a")]
    model = sk.AdditiveModel(terms, family=family, offset="log_exposure", lam=1.0)
    model.fit(frame, frame[response])
    link, rows = np.log if family == "poisson" else np.positive, frame[:20]
    eta = link(model.predict(rows))
    close(model.predict_difference(rows, rows[::-1]), eta - eta[::-1])
    only = sk.AdditiveModel([Linear("arm")], family=family, offset="z").fit(frame, frame[response])
    slope = only.predict(rows, derivative=1, wrt="z")
    close(slope, only.predict(rows) if family == "poisson" else 1)
    for column in ("log_exposure", "a"):  # In a, the first term needs Leibniz's rule.
        moved = [rows.assign(**{column: rows[column] + h}) for h in (-1e-4, 0, 1e-4)]
        for given in ({}, {"offset": 0.5}):
            below, at, above = (model.predict(own, **given) for own in moved)
            slopes = [model.predict(rows, derivative=k, wrt=column, **given) for k in (1, 2)]
            close(slopes[0], (above - below) / 2e-4, 1e-5)
            close(slopes[1], (above - 2 * at + below) / 1e-8, 1e-4)
