"""Curves from coefficients that other libraries have fitted."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.compose import make_column_transformer
from subjects import TRANSFORMERS
from support import close, dense, study, u

import splinekit as sk
from splinekit.terms import Linear, Spline

frame = pd.DataFrame(study())


@pytest.mark.parametrize("make", TRANSFORMERS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_it_is_the_difference_of_rows_times_the_coefficients(make, dtype):
    basis, x = make(u, dtype=dtype).fit(u), np.r_[u[::7], np.nan, 1.5]
    rows = make(u).fit(u).transform(x) - make(u).fit(u).transform([0.4])
    root = np.random.default_rng(0).normal(size=(rows.shape[1],) * 2)
    for reference in (0.4, [0.4], [0.4] * len(x)):
        estimate, std = basis.effect(x, root[0], root @ root.T, reference=reference)
        close(estimate, rows @ root[0])
        close(std, np.linalg.norm(rows @ root, axis=1))
    close(basis.effect(x, root[0]) - basis.effect([0.4], root[0]), estimate)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_whole_models_coefficients_are_picked_by_name(sparse):
    design = sk.Design([Spline("a", 3, by="arm"), Linear("z")], sparse=sparse).fit(frame)
    columns = pd.DataFrame(dense(design.transform(frame)), columns=design.get_feature_names_out())
    table = columns.rename(columns={"intercept": "const"}).assign(c=frame.c).iloc[:, ::-1]
    fit = sm.OLS(frame.y, table).fit()
    base = frame.iloc[7]
    expected = fit.t_test((table - table.iloc[7]).assign(c=0.0).drop(7))
    rows = frame.drop(7)
    for coef, covariance, reference in [
        (fit.params, fit.cov_params(), base),
        (dict(fit.params), fit.cov_params().to_numpy(), dict(base)),
        (fit.params.sample(frac=1, random_state=0), fit.cov_params(), frame[7:8]),
    ]:
        found = design.effect(rows, coef, covariance, reference=reference)
        close(np.array(found), np.array([expected.effect, expected.sd]))
    lazy = design.effect(dd.from_pandas(rows, 2), fit.params, fit.cov_params(), reference=base)
    close(lazy[1].compute(), expected.sd)


def test_scikit_learns_prefixes_and_one_point_of_several_columns():
    steps = make_column_transformer((sk.BSplineBasis(1), ["a", "b"]), ("passthrough", ["z"]))
    matrix = steps.fit_transform(frame)
    coef = pd.Series(np.arange(11.0), steps.get_feature_names_out())
    basis, expected = steps.transformers_[0][1], (matrix - matrix[0])[:, :10] @ np.arange(10)
    for reference in (
        frame.loc[0, ["b", "a"]],
        frame.loc[0, ["a", "b"]].tolist(),
        dict(frame.loc[0]),
    ):
        close(basis.effect(frame[["a", "b"]], coef, reference=reference), expected)


def test_a_lag_basis_sums_over_the_lags_or_takes_one():
    basis = sk.LagBasis(sk.NaturalSplineBasis(1, intercept=False), sk.BSplineBasis(0), (1, 6)).fit(
        u
    )
    coef, x, V = np.cos(np.arange(8)), u[::10], np.eye(8) + 1

    def histories(values, lags):
        return np.where(np.isin(basis.lags_, lags), np.c_[values], 0.5)

    def expected(rows):
        change = basis.transform(rows) - basis.transform(np.full((1, 6), 0.5))
        return np.array([change @ coef, np.sqrt(((change @ V) * change).sum(axis=1))])

    def found(X, **options):
        return np.array(basis.effect(X, coef, V, reference=0.5, **options))

    close(found(x), expected(histories(x, basis.lags_)))
    close(found(x, lag=2), expected(histories(x, [2])))
    close(found(histories(x, [2, 3])), expected(histories(x, [2, 3])))
    close(found(0.9, lag=basis.lags_), expected(0.5 + 0.4 * np.eye(6)))
    with pytest.raises(ValueError, match="lag must be among the lags 1 to 6"):
        found(x, lag=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"coef": [1, 2, 3]}, "coef has shape"),
        ({"coef": {"x0_bs_0": 1, "other": 2}}, "no label for the column 'x0_bs_1'"),
        ({"coef": {"a__x0_bs_0": 1, "b__x0_bs_0": 1, "x0_bs_1": 2}}, "several labels"),
        ({"coef": {"x0_bs_0": 1, "x0_bs_1": 2, "x0_bs_2": 3}}, "has the label 'x0_bs_2'"),
        ({"coef": {"age_bs_0": 1, "age_bs_1": 2}}, "has the label 'age_bs_0'"),
        ({"coef": {"Intercept": 1, "bs(x)[0]": 2}}, "select the term"),
        ({"coef": [1, np.nan]}, "coef has missing"),
        ({"covariance": np.eye(3)}, "covariance has shape"),
        ({"covariance": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ({"reference": [0, 1]}, "reference has 2 rows"),
        ({"reference": "a"}, "In reference"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sk.BSplineBasis(0, 1).fit(u).effect(u, **{"coef": [1, 2]} | arguments)
