"""A table as people save it gives the clean one's result, or names the column and the cell."""

import io
from decimal import Decimal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from sklearn.model_selection import cross_val_score
from support import DATA, close, study

import splinekit as sk
from splinekit.terms import Linear, Random, Spline

frame = pd.DataFrame(study())[["a", "b", "z", "w", "arm", "id", "y"]]
y, AM = frame.y, sk.AdditiveModel
rows = np.arange(400)
days = pd.Timestamp("2023-01-01") + pd.to_timedelta(rows % 50, "D")

#: Every way in which a column becomes a fixed factor.
AS_FACTOR = {
    "linear": lambda table: sk.Design([Linear("v")]).fit(table),
    "by": lambda table: sk.Design([Spline("a", 1, by="v")]).fit(table),
    "automatic": lambda table: AM(lam=1.0).fit(table, y),
    "covariate": lambda table: sk.PenalizedSpline(3).fit(frame.a, y, covariates=table[["v"]]),
    "dask": lambda table: sk.Design([Linear("v")]).fit(dd.from_pandas(table, npartitions=3)),
    "polars": lambda table: sk.Design([Linear("v")]).fit(pl.from_pandas(table)),
}
#: What is in the column, and the cell that the warning must quote.
DAMAGED = [
    (["0,5", "1,0", "2,0"], "0,5"),
    ([f"{1000 + 7 * j:,}" for j in range(9)], "1,000"),
    ([f"{j}%" for j in range(10, 19)], "10%"),
    ([f"${j}.50" for j in range(6)], "$0.50"),
    ([f"{j} kg" for j in range(50, 90)], "50 kg"),
    ([*map(str, range(18, 80))], "18"),
    ([*map(str, range(5, 12)), "<5"], "<5"),
    (["1", "2", "3", "n/a"], "n/a"),
    (["1.5", "2.5", "?"], "?"),
    (list(days[:6].strftime("%Y-%m-%d")), "2023-01-01"),
    (list(days[:6].strftime("%d.%m.%Y %H:%M")), "01.01.2023 00:00"),
    (list(days[:6].strftime("%b %d, %Y")), "Jan 01, 2023"),
    (["drug", "drug ", "none"], "drug "),
    (["drug", "Drug", "none"], "Drug"),
    (["new\xa0york", "new york"], "new york"),
    (["", "drug", "none"], "''"),
    (["nan", "drug", "none"], "'nan'"),
    (["NA", "F", "M"], "'NA'"),
    (["?", "drug", "none"], "'?'"),
    ([f"{j / 10} kg" for j in range(20, 29)], "2.0 kg"),
    *(([*map(str, range(15, 35)), slip], slip) for slip in ("19 yrs", "19?", "2O")),
]
CODES = [
    ["1", "2", "3a"],
    ["1", "2", "2a", "2b", "3", "4", "5"],
    ["0", "1", "2", "3", "4", "5+"],
    ["1", "2", "3", "other"],
    [*map(str, range(24))],
    [f"{j:05d}" for j in range(2100, 2140)],
    ["<18", "18-24", "25-34", "35-44", "45-64", "65+"],
    ["5mg", "10mg", "20mg", "50mg", "100mg"],
    [f"2024-{month:02d}" for month in range(1, 13)],
    [f"S{j}" for j in range(40)],
    ["NA", "EU", "APAC"],
    ["none", "some", "unknown"],
    ["+", "-"],
    ["AA", "Aa", "aa"],
    [*map(str, range(1, 23)), "X", "Y", "MT"],
    ["K", *"12345"],
    [f"{row}{seat}" for row in range(1, 12) for seat in "ABCDEF"],
    [f"{year}F{plot}" for year in range(1988, 1993) for plot in range(1, 9)],
    [*map(str, range(90001, 90060))],
]


def table_of(cells):
    return pd.DataFrame({"a": frame.a, "v": np.array(cells)[rows % len(cells)]})


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("use", AS_FACTOR)
def test_damaged_columns_are_named_with_a_cell_and_codes_are_not(use):
    for cells, quoted in DAMAGED:
        with pytest.warns(UserWarning, match="Column 'v'") as caught:
            AS_FACTOR[use](table_of(cells))
        assert [quoted in str(own.message) for own in caught] == [True]
        AS_FACTOR[use](table_of(cells).astype({"v": "category"}))
    for cells in CODES:
        AS_FACTOR[use](table_of(cells))


def test_groups_may_be_numbered_but_not_misspelt():
    design = sk.Design([Random("v")]).fit(table_of([*map(str, range(80)), "x9"]))
    with pytest.warns(UserWarning, match=r"'X9 ', which is nearly the fit's 'x9'"):
        design.transform({"v": ["x10", "X9 "]})
    with pytest.warns(UserWarning, match=r"case, spaces or type, \[7, '7'\]"):
        sk.Design([Random("v")]).fit({"v": [7, "7", "x9"]})


@pytest.mark.parametrize("wrap", [list, np.array, pd.Series, pl.Series, pa.array])
def test_the_cell_that_is_no_number_is_quoted(wrap):
    cells = wrap([*frame.z[1:].astype(str), "<5"])
    for fit in (sk.BSplineBasis().fit, sk.Design([Spline(0)]).fit, lambda x: AM().fit(frame.a, x)):
        with pytest.raises(TypeError, match="'<5'"):
            fit(cells)


def test_numbers_that_are_left_out_as_identifiers_are_explained():
    with pytest.warns(UserWarning, match=r"Left out.* Column 'v' looks like numbers.*'n/a'"):
        AM().fit(table_of([*frame.z[1:].astype(str), "n/a"]), y)


def test_booleans_with_a_gap_are_levels():
    flags = (frame.z > 0).astype(object).mask(rows == 0)
    clean = sk.Design([Spline("a", 2, by="v")]).fit(frame.assign(v=frame.z > 0)[1:])
    with dask.config.set({"dataframe.convert-string": False}):
        spread = dd.from_pandas(frame.assign(v=flags), npartitions=2)
    for table in (frame.assign(v=flags), {"a": frame.a, "v": flags.tolist()}, spread):
        design = sk.Design(clean.terms).fit(table)
        close(
            design.transform(frame.assign(v=flags)[1:]), clean.transform(frame.assign(v=flags)[1:])
        )


def test_the_response_and_row_numbers_among_the_predictors():
    table = frame[["a", "b"]].assign(cost=np.exp(y))
    for X, response in (
        (table, table.cost),
        (table.to_numpy(), np.exp(y)),
        (table, np.log(table.cost)),
        (table, table.cost.to_numpy() / 1000),
    ):
        with pytest.warns(UserWarning, match=r"Column ('cost'|2) of X is y itself"):
            AM(lam=1.0).fit(X, response)
    text = frame[["a"]].to_csv()
    for saved in (
        pd.read_csv(io.StringIO(text)),
        pl.read_csv(io.StringIO(text)),
        frame[["a"]].reset_index(),
    ):
        with pytest.warns(UserWarning, match="saved row numbers"):
            AM(lam=1.0).fit(saved, y.to_numpy())
    assert len(AM(lam=1.0).fit(frame[["a"]].assign(t=rows), frame.a + y.to_numpy()).terms_) == 2


def test_one_index_in_two_orders_keeps_its_result_with_a_warning():
    other, model = frame.sort_values("z"), sk.PenalizedSpline(3)
    with_z = sk.PenalizedSpline(3).fit(frame.a, y, covariates=frame.z)
    spread = dd.from_pandas(other, npartitions=3, sort=False)
    for call in (
        lambda: AM([Spline("a", 3)]).fit(other, y),
        lambda: AM([Spline("a", 3)]).fit({"a": other.a}, y),
        lambda: AM([Spline("a", 3)], offset="w").fit({"a": frame.a, "w": other.w}, y),
        lambda: AM([Spline("a", 3)]).fit(spread, y),
        lambda: AM([Spline("a", 3)]).fit(spread, dd.from_pandas(y, npartitions=2)),
        lambda: sk.Loess(0.5).fit(frame.a, y, other.w),
        lambda: sk.Design([Spline("a")]).fit(frame, sample_weight=other.w),
        lambda: sk.BSplineBasis().fit(frame.a, sample_weight=other.w),
        lambda: with_z.predict(frame.a, covariates=other.z),
        lambda: with_z.predict_interval(frame.a, covariates=other.z),
        lambda: with_z.score(frame.a, other.y, covariates=frame.z),
        lambda: model.fit(other.a, y),
    ):
        with pytest.warns(UserWarning, match="same index in different orders"):
            call()
    for unrelated in (y.to_numpy(), y.set_axis(rows + 1)):
        close(sk.PenalizedSpline(3).fit(other.a, unrelated).coef_, model.coef_, 0)


@pytest.mark.parametrize(
    "model", [AM([Spline("t", 3)]), sk.Loess(0.5), sk.BSplineBasis(), sk.Design([Random("t")])]
)
def test_dates_that_lose_or_gain_their_zone(model):
    naive, use = pd.DataFrame({"t": days}), getattr(model, "predict", None) or model.transform
    local = pd.DataFrame({"t": days.tz_localize("Asia/Tokyo")})
    model.fit(local, y)
    close(use(pd.DataFrame({"t": local.t.dt.tz_convert("UTC")})), use(local), 0)
    with pytest.warns(UserWarning, match="without a time zone.*Asia/Tokyo"):
        use(naive)
    model.fit(naive, y)
    close(use(pd.DataFrame({"t": days.tz_localize("UTC")})), use(naive), 0)
    if not isinstance(model, sk.Design):
        with pytest.warns(UserWarning, match="the fit's had no zone"):
            use(local)


def test_local_days_are_named_as_they_were_written():
    design = sk.Design([Random("t")]).fit({"t": days[:2].tz_localize("Europe/Berlin")})
    assert design.get_feature_names_out()[1:].tolist() == ["t_2023-01-01", "t_2023-01-02"]


def test_integer_labels_are_not_mistaken_for_positions():
    table = pd.DataFrame(frame[["a", "b", "z"]].to_numpy())
    model = AM([Spline(0, 3), Linear(2)]).fit(table, y)
    close(model.predict(table[[2, 0]].rename(columns=str)), model.fitted_values_)
    with pytest.raises(ValueError, match="no column 2"):
        model.predict(table.rename(columns={2: 5}))
    for call in (
        lambda: sk.Design([Linear(1)]).fit(table[[0, 2]]),
        lambda: sk.BSplineBasis({1: 2}).fit(table[[0, 2]]),
        lambda: sk.Loess(0.9, 2, drop_square=[0]).fit(table[[1, 0]], y),
        lambda: AM([Linear(0, 2)]).fit(table[[0, 2]], y).predict(table, derivative=1, wrt=1),
    ):
        with pytest.warns(UserWarning, match="read as a position"):
            call()


def test_lam_goes_by_label(tmp_path):
    terms, named = [Spline("a", 3), Spline("b", 3)], {"Spline(b)": 7.0, "Spline(a)": 5.0}
    design = sk.Design(terms).fit(frame)
    for lam in (named, pd.Series(named)):
        sk.save(AM(terms, lam=lam).fit(frame, y), tmp_path / "model.json")
        close(sk.load(tmp_path / "model.json").fit(frame, y).lam_, [5, 7], 0)
        close(design.penalty(lam), design.penalty([5, 7]), 0)
    partly = AM(terms, lam={"Spline(b)": 7.0}).fit(frame, y)
    close(partly.lam_, AM(terms, lam=[None, 7]).fit(frame, y).lam_, 0)
    with pytest.warns(UserWarning, match="taken in their order"):
        close(AM(terms, lam=pd.Series({"b": 7, "a": 5})).fit(frame, y).lam_, [7, 5], 0)
    for model in (
        AM(terms, lam={0: 5, 1: 7}),
        AM(terms, lam={5, 7}),
        sk.PenalizedSpline(lam={1: 2}),
    ):
        with pytest.raises((TypeError, ValueError), match=r"^lam"):
            model.fit(frame if isinstance(model, AM) else frame.a, y)


def test_an_integer_offset():
    X, terms = frame[["a", "z"]].to_numpy(), [Spline(0, 3)]
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_score(AM(terms), X, y, params={"offset": 1}, cv=2)
    close(routed, cross_val_score(AM(terms, offset=1), X, y, cv=2))
    with pytest.warns(UserWarning, match="offset=0 in fit names column 0"):
        AM().fit(X, y, offset=0)
    model = AM(terms).fit(X, y, offset=1)
    with pytest.warns(UserWarning, match="here it is the offset of every row"):
        close(model.predict(X, offset=1), model.predict(X, offset=1.0), 0)


def names(table, term=None):
    return sk.Design([term or Linear("g")]).fit(table).get_feature_names_out()[1:].tolist()


def test_other_libraries_types():
    ordered = pa.DictionaryArray.from_arrays([2, 0, 1], ["lo", "mid", "hi"], ordered=True)
    assert names(pa.table({"g": ordered}).to_pandas(types_mapper=pd.ArrowDtype)) == [
        "g_mid",
        "g_hi",
    ]
    if hasattr(pl, "Int128"):
        huge = pl.Series([2**70, None, 5], dtype=pl.Int128)
        close(sk.Design([Linear(0)]).fit_transform(huge)[:, 1], [2.0**70, np.nan, 5])
    with pytest.raises((TypeError, ValueError), match="column 'meta'"):
        AM().fit(
            pl.DataFrame({"a": frame.a.to_numpy(), "meta": [{"k": 1, "l": 2}] * 400}), y.to_numpy()
        )
    design = sk.Design([Random("g")]).fit({"g": [Decimal(5), Decimal("6.50")]})
    close(design.transform({"g": [Decimal("5.0"), 6.5]})[:, 1:], np.eye(2))
    released = sk.load(DATA / "decimal-levels-2.json")
    close(released.transform({"g": [Decimal(5), Decimal("6.50")]})[:, 1:], np.eye(2))


@pytest.mark.skipif(np.__version__.startswith("1."), reason="NumPy 1 has no StringDType")
@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
def test_a_missing_string(gap):
    g = np.array(["a", "b", gap], dtype=np.dtypes.StringDType(na_object=gap))
    close(sk.Design([Linear("g")]).fit_transform({"g": g})[:, 1], [0, 1, np.nan])


def test_objects_on_dask_are_what_they_are_in_memory():
    objects = np.array([frame.z, frame.arm, days.date], dtype=object).T
    objects[:150, 0] = None
    with pytest.warns(UserWarning, match="Dropped 150 rows .*150 in column 0"):
        local, lazy = (AM(lam=1.0).fit(X, y) for X in (objects, da.from_array(objects, (100, 3))))
    assert lazy.term_names_ == ["Spline(0)", "Linear(1)", "Spline(2)"]
    close(lazy.coef_, local.coef_, 1e-8)


def test_dask_beside_a_dict_a_number_and_an_empty_category(tmp_path):
    lazy_y, terms = da.from_array(y.to_numpy(), 150), [Spline("a", 3), Linear("arm")]
    expected = AM(terms).fit(frame, y - 1.5).coef_
    table = {"a": frame.a.to_numpy(), "arm": frame.arm.tolist()}
    close(AM(terms).fit(table, lazy_y, offset=1.5).coef_, expected, 1e-7)
    curve = sk.PenalizedSpline(3).fit(frame.a, lazy_y, offset=1.5)
    close(curve.coef_, sk.PenalizedSpline(3).fit(frame.a, y - 1.5).coef_, 1e-7)
    frame[:200].assign(id=None).to_csv(tmp_path / "0.csv")
    frame[200:].to_csv(tmp_path / "1.csv")
    spread = dd.read_csv(tmp_path / "*.csv", dtype={"id": "category"})
    close(AM(terms).fit(spread, spread.y - 1.5).coef_, expected, 1e-7)


def test_parts_of_lazy_results():
    model, spread = AM([Spline("a", 3), Linear("z")]).fit(frame, y), dd.from_pandas(frame, 4)
    shuffled = spread.shuffle("id")
    both = shuffled.assign(p=model.predict_terms(shuffled, True)[1][:, ::-1][:, 0]).compute()
    close(both.p, model.predict_terms(both, True)[1][:, 1])
    for table in (frame, frame.sort_values("z")):
        close(table.assign(p=model.predict(dd.from_pandas(table, 3))).p, model.predict(table))
    basis = sk.BSplineBasis(sparse=True).fit(frame.a)
    B, expected = basis.transform(spread.a), basis.transform(frame.a).toarray()
    for index in (np.s_[:, 1], np.s_[..., -1], np.s_[150], np.s_[7, 2], np.s_[50:250, 1:3]):
        close(B[index].compute(), expected[index])


def test_messages_show_the_way():
    gaps = frame[["a", "z"]].assign(z=frame.z.mask(rows < 30))
    for model in (AM(), sk.RadialSmoother(3), sk.Loess(0.9)):
        with pytest.warns(UserWarning, match=r"31 rows .*\(30 in column 'z' of X, 1 in y\)"):
            model.fit(gaps, y.mask(rows == 99))
    with pytest.raises(ValueError, match=r"Did you mean 'Dose '\?"):
        AM([Spline("dose")]).fit(frame.assign(**{"Dose ": frame.z}), y)
    with pytest.raises(ValueError, match="sparse=True"):
        _ = sk.Design([Spline(0, 900_000)]).fit(frame.a).penalties_
    with pytest.warns(UserWarning, match="scikit-learn"):
        sk.PenalizedSpline([[0.2], [0.5], [0.8]]).fit(frame.a, y)
    for model in (AM(), sk.PenalizedSpline()):
        plain, broken = (model.fit(frame.a.rename(own), y).summary() for own in ("a b", "a\nb"))
        assert plain == broken


def test_a_reference_row_in_any_form():
    table = frame[["a", "arm", "z"]]
    model = AM([Spline("a", 3), Linear("arm")]).fit(table, y)
    expected = model.predict_difference(table, table[:1])
    for row in (*(next(table.itertuples(index)) for index in (True, False)), tuple(table.iloc[0])):
        close(model.predict_difference(table, row), expected, 0)
