"""Rows stay paired through shuffles, and lazy results line up with their frames."""

import copy
import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import close

import splinekit as sk
from splinekit._core.lazy import partition

rng = np.random.default_rng(0)
N = 1200
TABLE = pd.DataFrame(rng.random((N, 4)), columns=["x", "w", "c", "o"])
TABLE = TABLE.assign(key=rng.integers(0, 20, N), id=rng.permutation(N), row=np.arange(N))
TABLE["y"] = np.exp(np.sin(6 * TABLE.x) + TABLE.c + TABLE.o + rng.normal(0, 0.1, N))
LOOKUP = pd.DataFrame({"key": range(20), "other": 1.0})
MODEL = sk.PenalizedSpline(6).fit(TABLE[["x"]], TABLE.y)
SHUFFLES = {
    "set_index": lambda d: d.set_index("key"),
    "merge": lambda d: d.merge(dd.from_pandas(LOOKUP, npartitions=2), on="key", broadcast=False),
    "shuffle": lambda d: d.shuffle("key", ignore_index=True),
}


@pytest.fixture(autouse=True)
def threads():
    with dask.config.set(scheduler="threads", num_workers=4):
        yield


def frame():
    return dd.from_pandas(TABLE, npartitions=4)


def fit(d):
    return sk.PenalizedSpline(6).fit(d[["x"]], np.log(d.y), d.w, covariates=d[["c"]], offset=d.o)


def check_shuffled(d):
    """Fit and assign on a shuffled frame, and compare with the rows in memory."""
    model, expected = fit(d), fit(TABLE)
    close(model.coef_, expected.coef_, 1e-8)
    lower = MODEL.predict_interval(d.x)[0]
    assert isinstance(lower, da.Array)
    joined = d.assign(lower=lower, e=model.residuals_)
    joined["b"] = sk.BSplineBasis().fit(TABLE.x).transform(d.x)[:, 2]
    found = joined[["row", "lower", "e", "b"]].compute().sort_values("row")
    close(found.lower, MODEL.predict_interval(TABLE.x)[0])
    close(found.e, expected.residuals_, 1e-8)
    close(found.b, sk.BSplineBasis().fit_transform(TABLE.x)[:, 2])


@pytest.mark.parametrize("how", SHUFFLES)
def test_shuffled_frames(how):
    check_shuffled(SHUFFLES[how](frame()))


def test_a_result_can_be_the_next_fits_response():
    d = SHUFFLES["shuffle"](frame())
    close(
        sk.PenalizedSpline(6, lam=1).fit(d.x, MODEL.predict(d.x)).coef_,
        sk.PenalizedSpline(6, lam=1).fit(TABLE.x, MODEL.fitted_values_).coef_,
    )


@pytest.mark.skipif(not hasattr(dd.DataFrame, "simplify"), reason="no query planner")
def test_rows_that_may_not_be_paired_get_a_warning():
    d = SHUFFLES["shuffle"](frame())
    for X, w in [(d.x.values, d.w.values), (d.x, d.w.to_dask_array(True)), (d.x, TABLE.w)]:
        with pytest.warns(UserWarning, match="X and sample_weight may be paired wrongly"):
            sk.BSplineBasis().fit(X, sample_weight=w)
    with pytest.warns(UserWarning, match="may not line up"):
        close(MODEL.predict(d.x).mean().compute(), MODEL.fitted_values_.mean())


def test_rows_in_a_fixed_order_get_none():
    both = SHUFFLES["shuffle"](frame())[["x", "y"]].values
    close(sk.PenalizedSpline(6).fit(both[:, 0], both[:, 1]).coef_, MODEL.coef_, 1e-8)
    d, ordered = frame().set_index("id"), TABLE.sort_values("id")
    close(sk.PenalizedSpline(6).fit(d.x, ordered.y).coef_, MODEL.coef_, 1e-8)
    close(MODEL.predict(d.x).compute(), MODEL.predict(ordered.x))
    kept = SHUFFLES["shuffle"](frame()).persist()
    close(MODEL.predict(kept.x).compute(), MODEL.predict(kept.x.compute()))


def run_once(d, seed):
    """Persist a frame with each partition's rows in another order, as one run of a shuffle does."""
    return d.map_partitions(lambda part: part.sample(frac=1, random_state=seed)).persist()


def test_columns_persisted_one_by_one_are_paired_by_their_labels():
    d = frame().clear_divisions()
    X, y = run_once(d[["x"]], 1), run_once(d.y, 2)
    close(sk.PenalizedSpline(6).fit(X, y.compute()).coef_, MODEL.coef_, 1e-8)
    residuals = sk.PenalizedSpline(6).fit(X, y).residuals_
    found = run_once(d, 3).assign(e=residuals).compute().sort_index()
    close(found.e, MODEL.residuals_, 1e-8)


@pytest.mark.parametrize("how", ["set_index", "merge"])
def test_columns_persisted_one_by_one_without_such_labels_get_a_warning(how):
    d = SHUFFLES[how](frame())
    x, whole = d.x.persist(), d.persist()
    with pytest.warns(UserWarning, match="persisted one by one"):
        partition({"X": x, "y": d.y.persist()})
    with pytest.warns(UserWarning, match="the frame and the result may be paired wrongly"):
        whole.assign(p=MODEL.predict(x))
    partition({"X": whole.x.persist(), "y": np.log(whole.y).persist()})


def test_columns_of_unshuffled_frames_may_be_persisted_one_by_one(tmp_path):
    files = frame().to_csv(tmp_path / "*.csv", index=False)
    for d in (frame(), dd.read_csv(files), dd.from_pandas(TABLE.set_index("key"), npartitions=3)):
        blocks = partition({"x": d.x.persist(), "y": (d.y + 0).persist()})
        close(blocks.total(lambda block: block["x"].values @ block["y"].values), TABLE.x @ TABLE.y)


def test_arrays_that_share_a_random_step_are_computed_together():
    rows = da.from_array(TABLE[["x", "y"]].to_numpy(), (300, 2))
    mixed = rows.map_blocks(lambda block: np.random.default_rng().permutation(block), dtype=float)
    close(sk.PenalizedSpline(6).fit(mixed[:, 0], mixed[:, 1]).coef_, MODEL.coef_, 1e-8)


@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.repartition(npartitions=8)])
def test_assign_where_a_filter_emptied_a_partition(prepare):
    d = prepare(frame())
    d = d[(d.row < 300) | (d.row >= 600)]
    model = sk.PenalizedSpline(6).fit(d.x, d.y)
    found = d.assign(p=model.predict(d.x), f=model.fitted_values_).compute()
    assert len(found) == 900
    close(found.p, model.predict(found.x))
    close(found.f, found.p)
    close(model.predict(d.x)[295:305].compute(), found.p.iloc[295:305])


def test_columns_of_parquet_files(tmp_path):
    frame().to_parquet(tmp_path)
    d = dd.read_parquet(tmp_path)
    close(fit(d).coef_, fit(TABLE).coef_, 1e-8)
    close(d.assign(p=MODEL.predict(d.x)).p.compute(), MODEL.fitted_values_)


def test_a_result_that_was_changed_in_place_is_assigned_as_changed():
    d = frame()
    predicted = MODEL.predict(d.x)
    predicted[predicted > 3] = 3
    close(d.assign(p=predicted).p.compute(), np.minimum(MODEL.fitted_values_, 3))


def test_equal_blocks_are_not_sampled_alike(monkeypatch):
    monkeypatch.setattr("splinekit._core.chunks.SAMPLE_SIZE", 2000)
    x = da.from_array(np.tile(np.arange(2000.0), 200), 2000)
    close(
        sk.BSplineBasis(placement="quantile").fit(x).knots_[0].interior / 2000,
        [0.25, 0.5, 0.75],
        0.03,
    )


def test_weighted_knots():
    d, weight = SHUFFLES["shuffle"](frame()), lambda d: d.w * (d.x > 0.3)
    found, expected = (
        sk.BSplineBasis(placement="quantile").fit(t.x, sample_weight=weight(t)).knots_[0]
        for t in (d, TABLE)
    )
    assert found.bounds == expected.bounds
    close(found.interior, expected.interior)
    with pytest.raises(ValueError, match="all zero"):
        sk.BSplineBasis().fit(frame().x, sample_weight=np.zeros(N))


def test_pickles_and_predictions_carry_no_training_data():
    x = np.random.default_rng(0).random(200_000)
    model = sk.PenalizedSpline(6).fit(da.from_array(x, 50_000), np.sin(6 * x))
    pickled = pickle.dumps(model)
    assert len(pickled) < 150_000
    with pytest.raises(AttributeError, match="left out of pickles"):
        pickle.loads(pickled).fitted_values_  # noqa: B018
    for twin in (copy.copy(model), copy.deepcopy(model)):
        close(twin.fitted_values_[:5].compute(), model.predict(x[:5]))
    in_memory = sk.PenalizedSpline(6).fit(x, np.sin(6 * x))
    graph = dict(in_memory.predict(da.linspace(0, 1, 100, chunks=10)).dask)
    assert len(pickle.dumps(graph)) < 30_000


@pytest.mark.parametrize(
    "use",
    [
        lambda B, y: B,
        lambda B, y: B.sum(),
        lambda B, y: B.sum(axis=0),
        lambda B, y: B[10:700].mean(axis=1),
        lambda B, y: B @ np.arange(7.0),
        lambda B, y: B.dot(np.eye(7)),
        lambda B, y: B.T @ B,
        lambda B, y: B.T.dot(B).sum(axis=1),
        lambda B, y: B.T @ y,
        lambda B, y: y @ B,
        lambda B, y: np.ones((2, 900)) @ B,
    ],
)
def test_sparse_output(use):
    d, rows = (t[(t.row < 300) | (t.row >= 600)] for t in (frame(), TABLE))
    basis, y = sk.BSplineBasis(sparse=True).fit(rows.x), rows.y.to_numpy()
    found = use(basis.transform(d.x), da.from_array(y, 250)).compute()
    expected = use(basis.transform(rows.x).toarray(), y)
    assert np.shape(found) == np.shape(expected)
    close(found.toarray() if sparse.issparse(found) else found, expected)
