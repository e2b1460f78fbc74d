"""Fits of every kind that can be exported, each with new rows and its own results there.

Run this file to check their spreadsheet formulas in LibreOffice, which needs openpyxl too.
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import splinekit as sk
from splinekit.terms import Custom, Linear, Radial, Random, Spline, ThinPlate

AWKWARD = ["it's", 'say "a"; --', "two\nlines", "=1+1", "É\\"]
NAME = 'the "x"; y\n\'z'
rng = np.random.default_rng(0)


def table(n, low, high):
    return pd.DataFrame(
        {
            NAME: rng.uniform(low, high, n),
            "year": rng.integers(1990 + low, 2010 + high, n),
            "=arm": rng.choice(AWKWARD, n),
            "id": rng.integers(0, 4 - low, n),
            "flag": rng.random(n) < 0.5,
            "z": rng.normal(size=n).astype(np.float32),
        }
    )


TRAIN, NEW = table(400, 0, 10), table(50, -3, 14)
NEW.loc[0, NAME], NEW.loc[1, "=arm"], NEW.loc[2, "z"] = np.nan, None, np.nan
NEW.loc[3:5, NAME] = TRAIN[NAME].min(), TRAIN[NAME].max(), 5.0
SIGNAL = np.sin(TRAIN[NAME]) + (TRAIN.year - 2005) / 20 + TRAIN.id / 4 + TRAIN.flag / 2
Y = SIGNAL + rng.normal(0, 0.3, 400)
COUNTS, EVENTS = rng.poisson(np.exp(SIGNAL)), rng.random(400) < 0.5 + np.tanh(SIGNAL) / 3


def additive(terms, y=Y, **options):
    model = sk.AdditiveModel(terms, **options).fit(TRAIN, y)
    return model, {}, model.predict(NEW)


def smoother(**options):
    model = sk.PenalizedSpline(**options).fit(TRAIN[NAME], Y, covariates=TRAIN[["=arm", "z"]])
    return model, {}, model.predict(NEW[NAME], covariates=NEW[["=arm", "z"]])


def columns(transformer, labels=None):
    rows = [own[labels] if labels else own for own in (TRAIN, NEW)]
    matrix = transformer.fit(rows[0]).transform(rows[1])
    coef = np.cos(np.arange(matrix.shape[1]))
    return transformer, {"coef": coef}, matrix @ coef


CYCLE = {"basis": "periodic", "bounds": (0, 6.25)}
MIXED = [Spline(NAME, 1, by="flag"), Linear("=arm", "z"), Spline("year", 0, 2, subject="id")]
CASES = {
    "default": lambda: smoother(),
    "cycle": lambda: smoother(knots=5, **CYCLE),
    "steps": lambda: smoother(knots=[2.5, 5.0], degree=0, penalty_order=1),
    "levels": lambda: additive(MIXED),
    "slopes": lambda: additive([Spline("year", 2, by="z"), Random("=arm", "z"), Linear("flag")]),
    "other bases": lambda: additive(
        [
            Radial(NAME, knots=5),
            Custom(sk.RestrictedCubicBasis(4, zero_at=2005), "year", penalized=False),
            Custom(sk.ISplineBasis(1, extrapolate="constant"), "z"),
        ]
    ),
    "thin plate": lambda: additive([ThinPlate("year", rank=5), Spline(NAME, 3, zero_at=4)]),
    "offset": lambda: additive([Spline(NAME, 5)], COUNTS, family="poisson", offset="z"),
    "no mean": lambda: additive([Spline(NAME, 3)], Y + 4, family="gamma", link="inverse"),
    "sqrt": lambda: additive([Linear("year")], COUNTS, family="poisson", link="sqrt"),
    **{
        link: lambda link=link: additive([Spline(NAME, 3)], EVENTS, family="binomial", link=link)
        for link in ("logit", "probit", "cloglog")
    },
    "design": lambda: columns(sk.Design(MIXED, whiten=True)),
    "bounded": lambda: columns(sk.MSplineBasis(2, extrapolate="nan"), [NAME, "year"]),
    "zero": lambda: columns(sk.BSplineBasis(2, bounds=(1, 5), extrapolate="zero"), [NAME]),
    "powers": lambda: columns(sk.TruncatedPowerBasis(2, derivative=1), ["year"]),
}


def made(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sk.SplinekitWarning)
        return CASES[name]()


def in_libreoffice(formulas, frame):
    """Return each formula's results. One is a function from a row's cells by label to its text."""
    import openpyxl

    book = openpyxl.Workbook()
    for i, row in enumerate(frame.astype(object).to_dict("records"), start=1):
        cells = {label: book.active.cell(i, j + 1) for j, label in enumerate(frame)}
        for label, cell in cells.items():
            cell.value = None if pd.isna(row[label]) else row[label]
            cell.data_type = "s" if isinstance(cell.value, str) else cell.data_type
        for j, formula in enumerate(formulas, start=len(cells) + 1):
            book.active.cell(i, j, formula({k: cell.coordinate for k, cell in cells.items()}))
    with tempfile.TemporaryDirectory() as folder:
        book.save(path := Path(folder, "scored.xlsx"))
        command = ["soffice", "--headless", "--convert-to", "xlsx", "--outdir", f"{folder}/out"]
        subprocess.run([*command, path], check=True, capture_output=True)
        sheet = openpyxl.load_workbook(Path(folder, "out", path.name), data_only=True).active
    values = sheet.iter_cols(min_col=frame.shape[1] + 1, values_only=True)
    return [np.array([np.nan if own == "#N/A" else own for own in col], float) for col in values]


def formula_of(fitted, options):
    read = [label for label in NEW if is_read(fitted, label, options)]
    return lambda cells: sk.export(fitted, "excel", names={k: cells[k] for k in read}, **options)


def is_read(fitted, label, options):
    return f"row[{label!r}]" in sk.export(fitted, "python", **options)


if __name__ == "__main__":
    fits = {name: made(name) for name in CASES}
    results = in_libreoffice([formula_of(*fit[:2]) for fit in fits.values()], NEW)
    for (name, fit), found in zip(fits.items(), results, strict=True):
        np.testing.assert_allclose(found, fit[2], 1e-11, 1e-11, err_msg=name)
    print(f"LibreOffice gives the results of all {len(fits)} fits.")
