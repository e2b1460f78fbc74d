"""Dates against numbers, pyarrow's tables, and masks inside lists."""

import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import close, u, v

import splinekit as sk
from splinekit._core.columns import Columns
from splinekit._core.convert import to_floats

DAYS = np.datetime64("2024-01-01") + np.arange(60)
KINDS = {"numbers": np.arange(60.0) - 100, "dates": DAYS, "time spans": DAYS - DAYS[0]}
SEVERAL = [sk.RadialSmoother, sk.Loess, sk.BSplineBasis, sk.NaturalSplineBasis, sk.RadialBasis]


def use(model):
    return model.predict if hasattr(model, "predict") else model.transform


@pytest.mark.parametrize("estimator", [sk.PenalizedSpline, *SEVERAL])
@pytest.mark.parametrize("fitted", KINDS)
@pytest.mark.filterwarnings("ignore:X reaches far beyond")
def test_values_of_another_kind_outside_the_data_get_a_warning(estimator, fitted):
    model = estimator().fit(KINDS[fitted], v)
    for given in KINDS.keys() - {fitted}:
        with pytest.warns(UserWarning, match=f"holds {given}, but the fit was on {fitted}"):
            use(model)(KINDS[given][:2].tolist())
    close(use(model)(to_floats(KINDS[fitted], "x")), use(model)(KINDS[fitted]), 0)
    use(model)([None])


@pytest.mark.parametrize("smoother", [sk.PenalizedSpline, sk.RadialSmoother, sk.Loess])
def test_later_dates_get_no_such_warning(smoother):
    model = smoother().fit(DAYS, v)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.predict_interval(DAYS + 1)
        model.score(DAYS + 1, v)
    assert not [warning for warning in caught if "the fit was on" in str(warning.message)]


@pytest.mark.parametrize("estimator", SEVERAL)
@pytest.mark.filterwarnings("ignore:X reaches far beyond")
def test_each_column_is_judged(estimator):
    model = estimator().fit(pd.DataFrame({"a": 60 * v, "t": DAYS}), u)
    with pytest.warns(UserWarning, match="'t'.* holds numbers"):
        use(model)(pd.DataFrame({"a": [0.5], "t": [30]}))


TABLE = pd.DataFrame(
    {
        "n": [None, 1.0],
        "d": [None, datetime.date(2024, 1, 2)],
        "z": pd.to_datetime([None, "2024-01-02 09:00"]).tz_localize("Asia/Tokyo"),
        "s": pd.to_timedelta([None, 36], "h"),
        "b": pd.array([None, True]),
        "c": pd.Categorical([None, 7]),
    }
)
ARROW = pa.Table.from_pandas(TABLE)


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        ARROW,
        ARROW.to_batches()[0],
        ARROW.to_pandas(types_mapper=pd.ArrowDtype),
        pl.from_pandas(TABLE.astype({"c": float})),
        TABLE.astype(object).to_numpy().tolist(),
    ],
    ids=lambda table: type(table).__name__,
)
def test_tables_give_the_same_values_kinds_and_zones(table):
    close(to_floats(table, "X"), [[np.nan] * 6, [1, 19724, 19724, 1.5, 1, 7]], 0)
    columns = Columns.of(table, 6)
    assert columns.kinds == ("number", "date", "date", "span", "number", "number")
    assert columns.zones == (None, None, "Asia/Tokyo", None, None, None)


@pytest.mark.parametrize("estimator", SEVERAL)
@pytest.mark.parametrize("kind", [pa.table, pa.RecordBatch.from_pydict])
def test_pyarrows_columns_are_checked_by_name(estimator, kind):
    model = estimator().fit(kind({"a": u, "b": v}), pa.array(u * v))
    assert list(model.feature_names_in_) == ["a", "b"]
    close(use(model)(kind({"a": u, "b": v})), use(model)(np.c_[u, v]), 0)
    with pytest.raises(ValueError, match="same order"):
        use(model)(kind({"b": v, "a": u}))


def test_a_missing_first_value_does_not_hide_the_kind():
    assert Columns.of([np.nan, pd.Timestamp("2024")], 1).kinds == ("date",)


def test_masks_inside_sequences():
    masked = np.ma.array([[1, 2], [3, 4]], mask=[[0, 1], [0, 0]])
    for rows in (list(masked), tuple(masked), [list(row) for row in masked], [masked[0], [3, 4]]):
        close(to_floats(rows, "X"), [[1, np.nan], [3, 4]], 0)
    dates = np.ma.array(DAYS[:2, None].astype("M8[ns]"), mask=[[1], [0]])
    close(to_floats(list(dates), "X"), [[np.nan], [19724]], 0)
    close(to_floats([np.ma.array(5.0, mask=True), 2], "x"), [np.nan, 2], 0)
    close(to_floats(list(pa.array([None, 2])), "x"), [np.nan, 2], 0)
