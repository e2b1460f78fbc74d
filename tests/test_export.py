"""Exported text is run, and must give the fit's own results."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from export_cases import CASES, COUNTS, EVENTS, NAME, NEW, TRAIN, Y, made
from running import in_duckdb, in_python, in_sqlite
from support import close, u, v

import splinekit as sk
from splinekit.terms import Custom, Linear, Radial, Random, Spline, Tensor

EACH = pytest.mark.parametrize(
    ("language", "run"), [("python", in_python), ("sql", in_sqlite), ("sql", in_duckdb)]
)


@EACH
@pytest.mark.parametrize("name", CASES)
def test_the_text_gives_the_fits_results(name, language, run):
    fitted, options, expected = made(name)
    if (name, language) == ("probit", "sql"):
        with pytest.raises(ValueError, match="link='probit'"):
            sk.export(fitted, language)
        return
    np.testing.assert_allclose(
        run(sk.export(fitted, language, **options), NEW), expected, 1e-11, 1e-11
    )


@EACH
def test_new_levels(language, run):
    model = sk.AdditiveModel([Linear("=arm"), Random("id")]).fit(TRAIN, Y)
    rows = pd.DataFrame({"=arm": ["=1+1", "new", "=1+1"], "id": [99, 1, None]})
    expected = [model.predict(rows[:1])[0], np.nan, np.nan]
    close(run(sk.export(model, language), rows), np.array(expected))


@EACH
def test_1500_knots(language, run):
    x = np.linspace(0, 1, 6000)
    model = sk.PenalizedSpline(1500, lam=0.1).fit(x, np.sin(400 * x))
    rows = pd.DataFrame({"x0": np.linspace(-0.01, 1.01, 300)})
    close(run(sk.export(model, language), rows), model.predict(rows.x0.to_numpy()), 1e-12)
    with pytest.raises(ValueError, match="past Excel's limit of 8,192"):
        sk.export(model, "excel")


def test_dates_need_an_expression_that_gives_days():
    days = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=60)})
    model = sk.PenalizedSpline(4).fit(days, v)
    with pytest.raises(ValueError, match="'day' held dates"):
        sk.export(model, "sql")
    for language, run, text in [
        ("sql", in_sqlite, "julianday(scored.day) - 2440587.5"),
        ("sql", in_duckdb, "epoch(day) / 86400"),
        ("python", in_python, "row['day'].timestamp() / 86400"),
    ]:
        close(run(sk.export(model, language, names={"day": text}), days), model.fitted_values_)
    assert "day is in days since 1970" in sk.export(model, "text")


def test_levels_that_were_times_need_an_expression_and_intervals_go_by_their_text():
    table = pd.DataFrame({"at": pd.date_range("2024-01-01", periods=3, freq="3h").repeat(20)})
    table["band"] = pd.cut(v, 3)
    model = sk.AdditiveModel([Random("at"), Linear("band")]).fit(table, u)
    with pytest.raises(ValueError, match="'at' held times as levels"):
        sk.export(model, "sql")
    names = {"at": "row['at'].strftime('%Y-%m-%dT%H:%M').removesuffix('T00:00')"}
    close(in_python(sk.export(model, "python", names=names), table), model.fitted_values_)


def test_a_thousand_columns_stay_within_sqlites_depth():
    table = pd.DataFrame(np.random.default_rng(0).random((3, 1100))).add_prefix("c")
    design = sk.Design([Linear(*table)], intercept=False).fit(table)
    close(in_sqlite(sk.export(design, "sql", coef=np.ones(1100)), table), table.sum(axis=1))


def test_python_imports_only_math_and_takes_rows_by_position():
    source = sk.export(model := sk.AdditiveModel().fit(np.c_[u, v], u * v), "python")
    imports = [
        own for own in ast.walk(ast.parse(source)) if isinstance(own, ast.Import | ast.ImportFrom)
    ]
    assert [own.names[0].name for own in imports] == ["math"]
    exec(source, names := {})
    close(names["predict"]([0.5, 0.25]), model.predict([[0.5, 0.25]])[0])
    assert np.isnan(names["predict"]((pd.NA, 1)))


def test_the_equations_can_be_read_back():
    model = sk.PenalizedSpline(3, family="poisson", overdispersion=True).fit(TRAIN.year, COUNTS)
    text = sk.export(model, "text")
    constant = float(re.search(r"eta = (\S+) \+ f1\(year\)", text)[1])
    assert text.startswith("mean = exp(eta)")
    for year in (1980, 1999.5, 2013, 2030):
        [piece] = [b for a, b in re.findall(r"for (.*): (.*)", text) if eval(a, {"year": year})]
        value = eval(re.sub(r"(\d) \(", r"\1 * (", piece).replace("^", "**"), {"year": year})
        close(np.exp(constant + value), model.predict([year])[0], 1e-9)


def test_a_formulas_text_stays_text():
    formula = sk.export(sk.AdditiveModel([Linear("=arm")]).fit(TRAIN, Y), "excel")
    assert 'EXACT(C2,"say ""a""; --")' in formula and '"two"&CHAR(10)&"lines"' in formula
    assert "\n" not in formula


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: (sk.AdditiveModel([Tensor("year", "z")]).fit(TRAIN, Y), {}),
            r"Tensor\(year, z\) has no",
        ),
        (lambda: (sk.AdditiveModel([Radial("id", "z", knots=3)]).fit(TRAIN, Y), {}), "Radial"),
        (
            lambda: (
                sk.Design([Custom(sk.RadialBasis(2), 0, 1)]).fit(np.c_[u, v]),
                {"coef": range(5)},
            ),
            "Custom",
        ),
        (lambda: (sk.LagBasis(None, None, 1).fit(u), {"coef": [1, 2]}), "LagBasis has no"),
        (lambda: (sk.PenalizedSpline(3).fit(u, v, offset=u), {}), "offset that is no named column"),
        (lambda: (sk.Loess().fit(u, v), {}), "fitted is Loess"),
        (lambda: (sk.PenalizedSpline(), {}), "not fitted"),
        (lambda: (sk.BSplineBasis().fit(u), {}), "coef is needed"),
        (lambda: (sk.PenalizedSpline(3).fit(u, v), {"coef": [1]}), "coef is needed"),
        (lambda: (sk.BSplineBasis().fit(u), {"coef": [1]}), "coef has shape"),
        (
            lambda: (sk.AdditiveModel([Spline(NAME)]).fit(TRAIN, EVENTS), {"names": {"x": "A1"}}),
            "names has 'x'",
        ),
        (lambda: (sk.PenalizedSpline(3).fit(u, v), {"names": ["A1"]}), "names must be a dict"),
    ],
)
def test_what_has_no_such_form_is_refused_by_name(call, message):
    fitted, options = call()
    with pytest.raises((TypeError, ValueError), match=message):
        sk.export(fitted, "sql", **options)
