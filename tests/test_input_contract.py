"""Input is read the same way by every basis, transformer and smoother."""

import datetime
import decimal
import inspect
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from subjects import BASES, EVERYTHING, SMOOTHERS, TRANSFORMERS
from support import close, u, v

import splinekit as sk
from splinekit._core.convert import to_floats
from splinekit._core.kinds import kinds_of

WHOLE = np.arange(60.0)
DAYS = np.datetime64("2024-01-01") + np.arange(60)


def unaligned(values):
    shifted = np.zeros(values.nbytes + 1, np.uint8)[1:].view(float)
    shifted[:] = values
    return shifted


def layouts(values, folder):
    np.save(folder / "x.npy", values)
    yield from (
        values.tolist(),
        tuple(values),
        np.repeat(values, 2)[::2],
        values[::-1].copy()[::-1],
    )
    yield from (
        values.astype(kind)
        for kind in ("i1", "u8", "f2", "f4", ">f8", ">i4", np.longdouble, object)
    )
    yield from (np.load(folder / "x.npy", mmap_mode="r"), unaligned(values), np.ma.array(values))
    yield from (
        pd.Series(values, dtype=kind, index=-values)
        for kind in (float, "Int64", "float[pyarrow]", "category")
    )
    yield from (
        pl.Series(values),
        pl.Series(values).cast(pl.Decimal(9, 2)),
        list(map(decimal.Decimal, values)),
    )


@pytest.mark.parametrize("call", EVERYTHING)
def test_every_layout_gives_the_result_of_float64(call, tmp_path):
    y = np.round(10 * v + 20)
    expected = call(WHOLE, y)
    for given_x, given_y in zip(layouts(WHOLE, tmp_path), layouts(y, tmp_path.parent), strict=True):
        close(call(given_x, given_y), expected, 0)
    for column in (
        WHOLE[:, None],
        np.asfortranarray(np.c_[u, WHOLE])[:, 1:],
        pd.DataFrame(WHOLE),
        pl.DataFrame({"x": WHOLE}),
    ):
        close(call(column, y), expected, 0)


def test_dates_and_time_spans_become_days():
    stamps = pd.Series(pd.date_range("2024-01-01", periods=60))
    zoned = stamps.dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata")
    dates = [DAYS.astype(f"datetime64[{unit}]") for unit in ("D", "h", "15m", "s", "ms", "ns")]
    dates += [
        DAYS.astype(">M8[D]"),
        DAYS.tolist(),
        list(DAYS),
        stamps,
        pd.DatetimeIndex(zoned),
        zoned,
        list(zoned),
    ]
    dates += [
        [stamp.to_pydatetime() for stamp in zoned],
        zoned.to_frame(),
        stamps.astype("timestamp[us][pyarrow]"),
    ]
    dates += [zoned.astype("timestamp[us, tz=Asia/Kolkata][pyarrow]"), stamps.dt.to_period("D")]
    dates += [pl.Series(DAYS), pl.from_pandas(zoned), pl.DataFrame({"t": DAYS})]
    for given in dates:
        close(to_floats(given, "x").ravel(), 19723 + WHOLE, 0)
        assert kinds_of(given, 1)[0].name == "date"
    spans = DAYS - DAYS[0]
    for given in (
        spans,
        spans.astype("m8[ns]"),
        spans.tolist(),
        stamps - stamps[0],
        pl.Series(spans.astype("m8[ms]")),
    ):
        close(to_floats(given, "x"), WHOLE, 0)
        assert kinds_of(given, 1)[0].name == "span"
    close(to_floats(np.array(["1970-03", "NaT"], "M8[M]"), "x"), [59, np.nan], 0)
    close(
        to_floats([datetime.datetime(1969, 12, 31, 18), None, pd.NaT], "x"),
        [-0.25, np.nan, np.nan],
        0,
    )
    close(to_floats(pd.DataFrame({"t": DAYS[:1], "n": [7]}), "x"), [[19723, 7]], 0)
    with pytest.raises(ValueError, match="no fixed number of days"):
        to_floats(np.array([1], "m8[M]"), "x")


@pytest.mark.parametrize("call", EVERYTHING)
def test_dates_are_days_everywhere(call):
    close(call(DAYS, v), call(19723 + WHOLE, v), 0)


def test_knots_and_bounds_may_be_dates():
    bounds = (datetime.date(2023, 12, 31), pd.Timestamp("2024-03-01"))
    close(
        sk.bspline_basis(DAYS, DAYS[[20, 30]], bounds=bounds),
        sk.bspline_basis(WHOLE, [20, 30], bounds=(-1, 60)),
    )


def with_a_hole():
    hole = WHOLE == 7
    yield from (np.where(hole, np.nan, WHOLE), [None if x == 7 else x for x in WHOLE])
    yield np.ma.array(np.where(hole, np.inf, WHOLE), mask=hole)
    yield np.where(hole, np.datetime64("NaT", "D"), WHOLE.astype(int).astype("M8[D]"))
    yield from (
        pd.Series(WHOLE, dtype="Int64").mask(hole),
        pl.Series(WHOLE.astype(int)).scatter(7, None),
    )


@pytest.mark.parametrize("call", BASES)
def test_a_missing_x_gives_a_missing_row(call):
    expected = np.insert(call(np.delete(WHOLE, 7), v), 7, np.nan, axis=0)
    for x in with_a_hole():
        close(call(x, v), expected, 1e-13)


@pytest.mark.parametrize("make", SMOOTHERS)
def test_smoothers_drop_missing_rows(make):
    expected = make(WHOLE).fit(np.delete(WHOLE, 7), np.delete(v, 7)).fitted_values_
    hole = np.where(WHOLE == 7, np.nan, 1)
    for arguments in [*((x, v) for x in with_a_hole()), (WHOLE, v * hole), (WHOLE, v, hole)]:
        with pytest.warns(UserWarning, match="Dropped 1 row") as caught:
            model = make(WHOLE).fit(*arguments)
        assert len(caught) == model.n_dropped_ == 1
        assert caught[0].filename == __file__
        close(model.fitted_values_, np.insert(expected, 7, np.nan), 1e-8)
    for result in (
        model.predict([3, np.nan], return_std=True),
        model.predict_interval([3, np.nan]),
    ):
        assert np.isnan(result).tolist() == [[False, True]] * 2
    assert np.isnan(model.predict([np.nan], derivative=9, return_std=True)).all()
    with pytest.raises(ValueError, match="missing='drop'"):
        make(WHOLE, missing="raise").fit(*arguments)


BAD = {
    "infinity": np.r_[u[1:], np.inf],
    "Complex": u + 1j,
    "text": u.astype(str),
    "strings": np.array([*u[1:], "a"], dtype=object),
    "no rows": [],
    "shape": np.ones((60, 1, 1)),
    "unequal lengths": [[1.0]] * 59 + [[1.0, 2.0]],
    "None": None,
}


@pytest.mark.parametrize(
    "call", [*EVERYTHING, pytest.param(lambda x, y: sk.KDTree(x, 3), id="KDTree")]
)
def test_bad_x_is_refused_by_name(call):
    for cause, x in BAD.items():
        with pytest.raises((ValueError, TypeError), match=cause) as caught:
            call(x, v)
        assert caught.match(r"\b[xX]\b")


@pytest.mark.filterwarnings("ignore:Column 0 of covariates is taken for a factor")
@pytest.mark.parametrize("make", SMOOTHERS)
def test_other_bad_arguments_are_refused_by_name(make):
    for name in set(inspect.signature(make(u).fit).parameters) - {"X"}:
        for cause, values in [*list(BAD.items())[:-1], ("unequal lengths", u[1:])]:
            with pytest.raises((ValueError, TypeError), match=cause) as caught:
                make(u).fit(u, **{"y": v, name: values})
            assert caught.match(rf"\b{name}\b")
    with pytest.raises(ValueError, match="sample_weight has the negative value -1"):
        make(u).fit(u, v, u - 1)
    with pytest.raises(ValueError, match="all zero"):
        make(u).fit(u, v, 0 * u)
    with pytest.raises(ValueError, match="not fitted"):
        make(u).predict(u)
    with pytest.raises(ValueError, match="level must be"):
        make(u).fit(u, v).predict_interval(u, 95)
    with pytest.raises(ValueError, match="kind must be"):
        make(u).fit(u, v).predict_interval(u, kind="tolerance")


@pytest.mark.parametrize("make", TRANSFORMERS + SMOOTHERS)
def test_every_option_refuses_an_unknown_value(make):
    for name in make(u).get_params(deep=False):
        with pytest.raises((ValueError, TypeError), match=name):
            make(u).set_params(**{name: "unknown"}).fit(u, v)


@pytest.mark.parametrize("call", EVERYTHING)
def test_row_order_is_irrelevant(call):
    x, y = np.r_[u, u[::3]], np.r_[v, -v[::3] / 9 + v[::3]]
    order = np.random.default_rng(0).permutation(80)
    close(call(x[order], y[order]), call(x, y)[order], 1e-8)


@pytest.mark.parametrize("make", TRANSFORMERS + SMOOTHERS)
def test_input_is_neither_changed_nor_kept(make):
    x, y, weight = u.copy(), v.copy(), 1 + u
    model = make(u).fit(x, y, weight) if hasattr(make(u), "predict") else make(u).fit(x)
    close([x, y, weight], [u, v, 1 + u], 0)
    before = pickle.dumps(model)
    for array in (x, y, weight):
        array[:] = 7
    assert pickle.dumps(model) == before
