import contextlib
import copy
import hashlib
import json
import os
import pickle
import random
import warnings

import numpy as np
import pytest
from saved_objects import MAKERS, results
from support import DATA, close, u, v

import splinekit as sk
from splinekit._core.state import FORMAT_VERSION


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


@pytest.mark.parametrize("name", MAKERS)
def test_results_are_identical_after_loading(name, path):
    obj = MAKERS[name]()
    sk.save(obj, path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    for other in (sk.load(path), pickle.loads(pickle.dumps(obj)), copy.deepcopy(obj)):
        assert type(other) is type(obj)
        assert repr(other) == repr(obj)
        assert np.array_equal(results(other), results(obj))
        assert {key for key in vars(obj) if key.endswith("_")} <= set(vars(other))


@pytest.mark.parametrize("folder", sorted(DATA.glob("format-*")), ids=lambda folder: folder.name)
def test_files_and_pickles_of_every_format_version_open(folder):
    expected = json.loads((folder / "results.json").read_text())
    objects = [(name, sk.load(folder / f"{name}.json")) for name in expected]
    if not np.__version__.startswith("1."):  # NumPy 1 cannot read the arrays that NumPy 2 pickles.
        objects += pickle.loads((folder / "objects.pickle").read_bytes()).items()
    for name, obj in objects:
        # Format 1 dates from when a robust loess took its errors and scale from raw residuals.
        corrected = [*range(5, 20), 21] if (folder.name, name) == ("format-1", "Loess") else []
        close(np.delete(results(obj), corrected), np.delete(expected[name], corrected))


def test_the_current_format_has_frozen_files():
    folder = DATA / f"format-{FORMAT_VERSION}"
    assert {file.stem for file in folder.glob("*.json")} == {*MAKERS, "results"}


def test_dates_names_settings_and_missing_rows_survive(path):
    pd = pytest.importorskip("pandas")
    days = pd.Series(pd.date_range("2024-01-01", periods=60), name="día")
    bounds = (days[0], np.datetime64("2024-06-01"))
    with pytest.warns(UserWarning, match="Dropped 1 row"):
        model = sk.PenalizedSpline(days[[20, 40]], bounds=bounds, lam_range=(0, np.inf))
        model.fit(days, np.r_[np.nan, v[1:]])
    sk.save(model, path)
    loaded = sk.load(path)
    assert loaded.summary() == model.summary()
    close(loaded.fitted_values_, model.fitted_values_, 0)
    assert loaded.fit(days, v).knots_ == model.knots_
    sk.save(sk.BSplineBasis(5).set_output(transform="pandas"), path)
    assert sk.load(path).fit_transform(days).columns[-1] == "día_bs_8"


def test_reformatting_is_harmless(path):
    sk.save(MAKERS["Loess"](), path)
    text = json.dumps(json.loads(path.read_text()), indent=2).replace("\n", "\r\n")
    path.write_bytes(text.encode("utf-8-sig"))
    assert np.array_equal(results(sk.load(path)), results(MAKERS["Loess"]()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: "[" * 100_000, "truncated"),
        (lambda text: "[1, 2]", "not a splinekit file"),
        (lambda text: text.replace('"version":', '"version":1'), "newer than this release"),
        (lambda text: text.replace('"version":', '"version":-'), "invalid format version"),
        (lambda text: text.replace('"bucket":4', '"bucket":5'), "edited or damaged"),
    ],
)
def test_bad_files(change, message, path):
    sk.save(MAKERS["KDTree"](), path)
    path.write_text(change(path.read_text()))
    with pytest.raises(ValueError, match=message):
        sk.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    sk.save(MAKERS["KDTree"](), path)
    before = path.read_bytes()
    with pytest.raises(TypeError, match="Use pickle"):
        sk.save({}, path)
    with pytest.raises(TypeError, match="A parameter"):
        sk.save(sk.Loess(object()), path)

    def disk_full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        sk.save(sk.Loess().fit(u, v), path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def places(node):
    """Every (container, key) in a JSON tree, but only the ends of long lists."""
    keys = (
        list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else []
    )
    for key in keys if isinstance(node, dict) or len(keys) < 5 else (keys[0], keys[-1]):
        yield node, key
        yield from places(node[key])


ODD_VALUES = [
    None,
    True,
    -1,
    0,
    1,
    2,
    10**6,
    10**30,
    0.0,
    -0.5,
    1e308,
    5e-324,
    "nan",
    "inf",
    "KDTree",
    [],
    {},
]


def use_further(obj):
    """Take the paths through a loaded object that `results` leaves out."""
    if hasattr(obj, "summary"):
        assert type(obj).__name__ in obj.summary()
    if hasattr(obj, "penalty") and hasattr(obj, "transform"):
        coef = np.ones(obj.penalty().shape[0])
        assert len(coef) == len(obj.get_feature_names_out())
        with contextlib.suppress(TypeError):
            assert sk.export(obj, "python", coef=coef)
    elif isinstance(obj, sk.AdditiveModel | sk.PenalizedSpline):
        with contextlib.suppress(TypeError):
            assert sk.export(obj, "python")


@pytest.mark.parametrize("name", MAKERS)
def test_fuzzed_files_load_or_are_refused(name, path):
    """The checksum is made to match, so only validation stands between the file and the kernels."""
    sk.save(MAKERS[name](), path)
    text, rng, refused = path.read_text(), random.Random(name), 0
    for _ in range(int(os.environ.get("SPLINEKIT_FUZZ_ROUNDS", "120"))):
        document = json.loads(text)
        spots = list(places(document["object"]))
        (node, key), (other, other_key) = rng.sample(spots, 2)
        if rng.random() < 0.15:
            del node[key]
        else:
            node[key] = (
                rng.choice(ODD_VALUES) if rng.random() < 0.7 else copy.deepcopy(other[other_key])
            )
        body = json.dumps(document["object"], sort_keys=True, separators=(",", ":"))
        path.write_text(
            json.dumps(document | {"sha256": hashlib.sha256(body.encode()).hexdigest()})
        )
        try:
            obj = sk.load(path)
        except ValueError:
            refused += 1
            continue
        if getattr(obj, "_learned", True) is None:  # An estimator that is not fitted is valid.
            continue
        with warnings.catch_warnings(), contextlib.suppress(ValueError):
            warnings.simplefilter("ignore")  # A changed file may no longer suit the rows.
            try:
                assert results(obj).ndim == 1
                use_further(obj)
            except TypeError as error:  # A number may now be read from a column of text.
                if "must be free of strings" not in str(error):
                    raise
    assert refused > 20
