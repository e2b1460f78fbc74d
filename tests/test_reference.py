"""Results frozen from SAS and R."""

import json

import numpy as np
import pytest
from support import DATA, close, read

import splinekit as sk

CASES = [
    pytest.param(case, id=f"{name}: {case['id']}")
    for name in ("bases", "more-bases", "kdtree", "mixed", "loess")
    for case in json.loads((DATA / f"{name}.json").read_text())
]


def columns(table, names):
    return table[names] if isinstance(names, str) else np.column_stack([table[n] for n in names])


def build(case):
    make = getattr(sk, case["make"])
    if "x" not in case:
        return make(case["at"], **case["args"])
    table = read(case["data"])
    if "y" not in case:
        return make(columns(table, case["x"]), **case["args"])
    keys = [key for key in ("sample_weight", "covariates", "offset") if key in case]
    extras = {key: columns(table, case[key]) for key in keys}
    return make(**case["args"]).fit(columns(table, case["x"]), table[case["y"]], **extras)


@pytest.mark.parametrize("case", CASES)
def test_case(case):
    result, extras = build(case), {"offset": 0} if "offset" in case else {}
    special = {
        "matrix": lambda: result,
        "predict": lambda: result.predict(case["at"], **extras),
        "std": lambda: result.predict(case["at"], return_std=True, **extras)[1],
        "n_vertices": lambda: len(result.vertices_),
        "centers": lambda: result.knots("center"),
    }
    for name, listed in case["expect"].items():
        expected = np.array(listed, dtype=float)
        actual = special[name]() if name in special else getattr(result, name)
        allowed = case.get("atol", 0) + case.get("rtol", 0) * np.nanmax(np.abs(expected))
        np.testing.assert_allclose(
            np.reshape(actual, expected.shape), expected, rtol=0, atol=allowed, err_msg=name
        )


def test_sas_knot_list_gives_the_default_basis():
    x, e = read("sas_basis_table.csv")["p_1"], 1e-12
    listed = sk.KnotVector.from_sas([-4 - e, -3 - e, -2 - e, -1, 0, 1, 2 + e, 3 + e, 4 + e])
    basis = sk.bspline_basis(x, listed)
    close(basis, sk.bspline_basis(x, 3), 1e-11)
    report = sk.check_equivalence(basis, sk.truncated_power_basis(x, 3, intercept=False))
    close(report.canonical_correlations, np.ones(6))


def test_sas_standardized_coefficients():
    table = read("sas_spline_fit.csv")
    x, basis = table["x"], sk.bspline_basis(table["x"], 3)
    coef = np.linalg.lstsq(basis, table["y"], rcond=None)[0]
    fit = basis @ coef
    printed = [
        -17.07078951,
        0.20741011,
        -1.77174923,
        0.58192568,
        0.54636248,
        3.33130267,
        -8.42096356,
    ]
    actual = x.mean() + (coef - fit.mean()) * x.std() / fit.std()
    np.testing.assert_allclose(actual, printed, rtol=0, atol=5.1e-9)
