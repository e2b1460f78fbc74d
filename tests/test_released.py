"""Programs, files and pickles of every release keep working."""

import json
import pickle

import numpy as np
import pandas  # noqa: F401  (the cases need it)
import pytest
import scipy
from released import by_products, fitted, report, signatures
from released_cases import CASES, RELEASES
from support import DATA, close

import splinekit as sk

FOLDERS = {name: DATA / release for release, cases in RELEASES.items() for name in cases}
REPORTS = {
    name: expected
    for release in RELEASES
    for name, expected in json.loads((DATA / release / "reports.json").read_text()).items()
}
needs_numpy_2 = pytest.mark.skipif(
    np.__version__.startswith("1."), reason="NumPy 1 cannot read these arrays"
)
#: Defaults that are now None. The released values are still accepted.
OPENED = {
    ("PenalizedSpline", "placement"),
    ("PenalizedSpline", "penalty"),
    ("RadialSmoother", "scale"),
    ("terms.Spline", "penalty"),
}
#: The release took a robust loess's errors from raw residuals, which was wrong.
CORRECTED = {"loess robust": {"std", "interval", "scale_"}}
#: SciPy 1.12 finds the quantiles of t to nine digits only.
QUANTILE_ERROR = 1e-9 if scipy.__version__.startswith("1.12.") else 0.0


def check(name, model, tol, skipped=()):
    found = report(name, model)
    for key in REPORTS[name].keys() - {*skipped, *CORRECTED.get(name, ())}:
        expected = REPORTS[name][key]
        if expected and not isinstance(expected[0], float):
            assert found[key] == expected, key
        elif expected:
            close(
                np.array(found[key]), np.array(expected), tol + QUANTILE_ERROR * (key == "interval")
            )


@pytest.mark.parametrize("release", RELEASES)
def test_signatures_only_grow(release):
    current, frozen = signatures(), json.loads((DATA / release / "signatures.json").read_text())
    # `kinds` was the table of saved classes: neither a function, a class nor an argument.
    for name in (name for name in frozen if not name.endswith(".kinds")):
        assert name in current
        released, now = frozen[name] or [], current[name] or []
        positional = [p[0] for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert [p[:2] for p in now[: len(positional)]] == [p[:2] for p in released][
            : len(positional)
        ], name
        defaults = {p[0]: p[2] for p in now}
        for parameter, _, default in released:
            assert defaults[parameter] == default or (name, parameter) in OPENED, name
        added = [p for p in now if p[0] not in {old[0] for old in released}]
        assert all("empty" not in p[2] or p[1].startswith("VAR") for p in added), name


@pytest.mark.parametrize("name", CASES)
def test_files_open_whole_and_survive_another_save(name, tmp_path):
    model = sk.load(FOLDERS[name] / f"{name.replace(' ', '-')}.json")
    check(name, model, 1e-10)
    sk.save(model, tmp_path / "again.json")
    check(name, sk.load(tmp_path / "again.json"), 1e-10)
    if hasattr(model, "summary"):
        assert type(model).__name__ in model.summary()


@needs_numpy_2
@pytest.mark.parametrize("release", RELEASES)
def test_pickles_open_whole(release):
    for name, model in pickle.loads((DATA / release / "objects.pickle").read_bytes()).items():
        check(name, model, 1e-10)


@needs_numpy_2
def test_pickled_functions_terms_and_results_open():
    old, new = pickle.loads((DATA / "release-2" / "by-products.pickle").read_bytes()), by_products()
    assert old["equivalence"].equivalent
    close(old["equivalence"].transform, new["equivalence"].transform)
    for before, now in zip(old["penalties"], new["penalties"], strict=True):
        assert (before.label, before.columns) == (now.label, now.columns)
        close(before.matrix, now.matrix)
    assert old["terms"] == new["terms"]
    assert type(old["summary"]) is type(new["summary"])
    assert type(old["warning"]) is sk.ConvergenceWarning
    for before, now in zip(old["unfitted"], new["unfitted"], strict=True):
        # Release 2 spelled out the penalty that None now stands for.
        spelled = {"penalty": "difference"} if getattr(now, "penalty", "") is None else {}
        assert type(before) is type(now)
        np.testing.assert_equal(before.get_params(), now.get_params() | spelled)
    assert set(old["functions"]) <= set(new["functions"])


@needs_numpy_2
def test_pickled_curves_and_correlations_open():
    old, new = pickle.loads((DATA / "release-3" / "by-products.pickle").read_bytes()), by_products()
    assert (old["correlation"], old["terms"]) == (new["correlation"], new["terms"])
    assert old["curves"].knots == new["curves"].knots
    for name in ("fitted", "coef", "edf", "scale"):
        close(getattr(old["curves"], name), getattr(new["curves"], name), 1e-4)
    close(*(own["curves"].predict([0.3, 0.7], return_std=True) for own in (old, new)), 1e-4)


@pytest.mark.parametrize("name", CASES)
def test_the_same_call_gives_the_same_fit(name):
    """The way there may change. Release 2's AIC took a chosen lam for known, which was wrong."""
    model = fitted(name)
    is_chosen = getattr(model, "criterion", "") in ("reml", "ml") and len(model.selection_) > 1
    is_corrected = is_chosen and name in RELEASES["release-2"]
    check(name, model, 1e-6, skipped={"selection_", "n_iter_", "aic_" * is_corrected})
