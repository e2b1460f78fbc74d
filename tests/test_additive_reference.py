"""Additive models frozen from mgcv."""

import json
import warnings

import numpy as np
import pytest
from support import DATA, study

import splinekit as sk

CASES = [
    case
    for name in ("additive", "thin-plate", "laplace", "correlated")
    for case in json.loads((DATA / f"{name}.json").read_text())
]


def term(entry):
    if isinstance(entry, str):
        return entry
    return getattr(sk.terms, entry["make"])(*map(term, entry["of"]), **entry.get("args", {}))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(case):
    table = study(case["data"])
    extras = {key: table[case[key]] for key in ("sample_weight", "offset") if key in case}
    options = dict(case.get("args", {}))
    if "correlation" in options:
        options["correlation"] = sk.AR1(**options["correlation"]["args"])
    if "bam" in case["source"]:
        options["method"] = "pseudo"
    model = sk.AdditiveModel([term(entry) for entry in case["terms"]], **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*binary responses for each level", sk.FitWarning)
        model.fit(table, table[case["y"]], **extras)
    rows = table[case["rows"]]
    found = dict(
        zip(("predict", "std"), model.predict(rows, return_std=True, offset=0), strict=True)
    )
    found["terms"], found["terms_std"] = model.predict_terms(rows, return_std=True)
    for name, listed in case["expect"].items():
        expected = np.array(listed, dtype=float)
        actual = found[name] if name in found else getattr(model, name)
        allowed = case["rtol"] * np.abs(expected).max()
        np.testing.assert_allclose(actual, expected, rtol=0, atol=allowed, err_msg=name)
