"""The cross-basis. `test_combined_bases.py` holds it to its definition."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.preprocessing import PolynomialFeatures
from support import close, with_peak

import splinekit as sk
from splinekit.terms import Custom

x = np.random.default_rng(0).normal(size=300)
HISTORIES = np.column_stack([pd.Series(x).shift(lag) for lag in range(8)])


def make(**options):
    parts = {"basis": sk.NaturalSplineBasis(1, zero_at=0), "lag_basis": sk.BSplineBasis(1)}
    return sk.LagBasis(**parts | {"lags": 7} | options)


def test_a_long_series_is_done_in_runs_without_lagged_copies():
    long = np.tile(x, 700)
    basis = make(lags=90).fit(x)
    matrix, peak = with_peak(lambda: basis.transform(long))
    assert peak < 1.2 * matrix.nbytes and np.isnan(matrix[:90]).all()
    close(matrix[300:], np.tile(basis.transform(long[:600])[300:], (699, 1)), 1e-14)


def test_a_foreign_basis_is_not_shown_missing_values():
    gappy = np.where(np.arange(300) == 50, np.nan, x)
    matrix = sk.LagBasis(PolynomialFeatures(include_bias=False), None, 1).fit_transform(gappy)
    now, before = gappy[1:], gappy[:-1]
    close(matrix[1:], np.c_[now, before, now**2, before**2] + 0 * (now + before)[:, None])


def test_the_penalty_sums_both_bases():
    basis = make().fit(x)
    of_x, of_lags = basis.basis_.penalty(), basis.lag_basis_.penalty()
    close(basis.penalty((2, 3)), 2 * np.kron(of_x, np.eye(5)) + 3 * np.kron(np.eye(2), of_lags))


def test_histories_work_in_a_term_and_on_dask():
    rows, y = HISTORIES[7:], HISTORIES[7:] @ 0.7 ** np.arange(8) + np.cos(99 * x[7:])
    model = sk.AdditiveModel([Custom(make(), *range(8))], lam=0.5).fit(rows, y)
    basis = make().fit(da.from_array(rows, (100, 8)))
    C = np.c_[np.ones(293), basis.transform(da.from_array(rows, (100, 8))).compute()]
    coef = np.linalg.solve(C.T @ C + 0.5 * np.pad(basis.penalty(), (1, 0)), C.T @ y)
    close(model.fitted_values_, C @ coef, 1e-8)
    close(basis.transform(x)[7:], C[:, 1:])


def test_scikit_learn_reaches_the_inner_bases_and_frames_keep_their_index():
    basis = clone(make()).set_params(lag_basis__knots=2).set_output(transform="pandas")
    assert basis.get_params()["basis__zero_at"] == 0
    series = pd.Series(x, index=np.arange(300) + 5, name="heat")
    table = basis.fit_transform(series, groups=pd.Series(np.arange(300) // 100, series.index))
    assert table.columns[-1] == "heat_lag_1_5" and table.index.equals(series.index)
    assert table.isna().all(axis=1).sum() == 21 and not hasattr(basis.basis, "knots_")


def test_collinear_columns_get_a_warning():
    with pytest.warns(sk.InputWarning, match="intercept=False"):
        make(basis=sk.BSplineBasis()).fit(x)
    with pytest.warns(sk.InputWarning, match="5 columns for 3 lags"):
        make(lags=2).fit(x)
    make(basis=sk.BSplineBasis(), lag_basis=sk.BSplineBasis(0, 0)).fit(x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make().fit_transform(x[:7]), "series of 7 rows, but lags reaches back 7"),
        (lambda: make().fit_transform(x, groups=np.arange(300) // 7), "largest of the groups"),
        (lambda: make().fit_transform(x, groups=[None, "a"] * 150), "groups has missing"),
        (lambda: make().fit_transform(x, groups=[1, 2]), "groups"),
        (lambda: make().fit_transform(HISTORIES, groups=x > 0), "groups is for a series"),
        (lambda: make().fit(HISTORIES[:, :7]), "7 columns, but there are 8 lags"),
        (lambda: make().fit(x).transform(HISTORIES[:, :2]), "2 columns, but there are 8 lags"),
        (lambda: make().fit_transform(da.from_array(x, 100)), "series on Dask"),
        (lambda: sk.Design([Custom(make(), 0)]).fit(x), "a column for each lag"),
        (lambda: make(lags=(5, 2)).fit(x), "lags is"),
        (lambda: make(lags=-1).fit(x), "lags must be at least 0"),
        (lambda: make(lags=2.5).fit(x), "lags must be"),
        (lambda: make(lags=10**9).fit(x), "past the limit"),
        (lambda: make(basis=3).fit(x), "basis is 3"),
        (lambda: make(lags=(3, 3)).fit(x), "In lag_basis"),
        (lambda: make().fit(x).penalty(1), "lam must be two"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_dates_that_skip_or_go_back_are_doubted():
    series = pd.Series(x, pd.date_range("2020-01-01", periods=300))
    basis, seasons = make().fit(series), series[series.index.month % 6 < 2]
    for rows in (series[::-1], seasons):
        with pytest.warns(sk.InputWarning, match="go back, repeat or skip"):
            basis.transform(rows)
    basis.transform(seasons, groups=seasons.index.month // 6)
    for step in ("B", "MS", "h"):
        basis.transform(pd.Series(x, pd.date_range("2020-01-01", periods=300, freq=step)))
