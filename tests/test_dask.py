import os
import pickle
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support import close
from test_dask_frames import SHUFFLES, check_shuffled, frame

import splinekit as sk

rng = np.random.default_rng(0)
N = 3000
X = rng.random((N, 2))
x, weight, extra = X[:, 0], rng.integers(0, 6, N).astype(float), rng.normal(size=N)
eta = np.sin(6 * x) + 0.2 * extra
RESPONSES = {
    "gaussian": rng.normal(eta, 0.3),
    "binomial": rng.binomial(5, 1 / (1 + np.exp(-eta))) / 5,
    "poisson": rng.poisson(np.exp(eta)).astype(float),
    "gamma": rng.gamma(4, np.exp(eta) / 4),
}
y = RESPONSES["gaussian"]


def lazy(values, rows=800):
    return da.from_array(values, chunks=(rows, 1)[: values.ndim])


def start_cluster():
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def client():
    with start_cluster() as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.parametrize(("kind", "points"), [(sk.PenalizedSpline, x), (sk.RadialSmoother, X)])
@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_a_fit_on_a_cluster_equals_the_fit_in_memory(client, kind, points, family):
    response = RESPONSES[family]
    local = kind(5, family=family).fit(points, response, weight, covariates=extra, offset=x / 9)
    spread = kind(5, family=family).fit(
        lazy(points, 1600), lazy(response, 1100), weight, covariates=lazy(extra), offset=lazy(x / 9)
    )
    close(
        [spread.lam_ / local.lam_, spread.edf_, spread.scale_], [1, local.edf_, local.scale_], 1e-8
    )
    assert isinstance(spread.fitted_values_, da.Array)
    close(spread.residuals_.compute(), local.residuals_, 1e-8)


def test_a_shuffle_between_workers(client):
    check_shuffled(SHUFFLES["merge"](frame()))


def die_once(block, folder):
    """Kill this worker when it reads a block for the fifth time: well into the fit."""
    for attempt in range(5):
        try:
            (folder / str(attempt)).touch(exist_ok=False)
        except FileExistsError:
            continue
        if attempt == 4:
            os.kill(os.getpid(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        break
    return block


def test_a_worker_killed_mid_fit(client, tmp_path):
    before = set(client.run(os.getpid).values())
    counts = RESPONSES["poisson"]
    first = da.from_delayed(dask.delayed(die_once)(counts[:800], tmp_path), (800,), float)
    model = sk.PenalizedSpline(10, family="poisson").fit(
        lazy(x), da.concatenate([first, lazy(counts[800:])])
    )
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != before
    close(model.coef_, sk.PenalizedSpline(10, family="poisson").fit(x, counts).coef_, 1e-8)


@pytest.fixture
def in_process():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.usefixtures("in_process")
class TestInProcess:
    def test_transform_and_predict_are_lazy(self):
        reads = []
        source = lazy(X).map_blocks(lambda block: reads.append(1) or block, meta=np.empty((0, 0)))
        models = [sk.RadialSmoother().fit(X, y), sk.Loess(0.5).fit(X, y)]
        transformers = [sk.BSplineBasis().fit(X), sk.RadialBasis().fit(X)]
        calls = [
            *(t.transform for t in transformers),
            *(m.predict for m in models),
            *(m.predict_interval for m in models),
            lambda points: models[0].predict(points, return_std=True, offset=x),
        ]
        pending, expected = [call(source) for call in calls], [call(X) for call in calls]
        assert not reads
        models[0].fit(X, -y)
        for result, wanted in zip(dask.compute(*pending), expected, strict=True):
            close(result, wanted)
        with pytest.raises(ValueError, match="needs one predictor"):
            models[1].predict(source, derivative=1)
        with pytest.raises(ValueError, match="1 features"):
            transformers[0].transform(source[:, :1])

    def test_sparse_blocks(self):
        transformer = sk.BSplineBasis(sparse=True).fit(x)
        block = transformer.transform(lazy(x)).to_delayed()[0, 0].compute()
        assert block.nnz == 4 * 800
        close(block, transformer.transform(x[:800]), 0)

    def test_only_a_bounded_sample_places_the_knots(self, monkeypatch):
        monkeypatch.setattr("splinekit._core.chunks.SAMPLE_SIZE", 500)
        ordered = np.sort(x)
        for knots in (
            sk.BSplineBasis(placement="quantile").fit(lazy(ordered)).knots_[0],
            sk.PenalizedSpline(3, placement="quantile").fit(lazy(ordered), lazy(y)).knots_,
        ):
            assert knots.bounds == (x.min(), x.max())
            close(knots.interior, [0.25, 0.5, 0.75], 0.05)
        tree = sk.RadialSmoother(bucket=400).fit(lazy(X), lazy(y)).tree_
        assert (tree.count[0], len(tree.leaves)) == (500, 8)
        close(tree.bounds, [X.min(axis=0), X.max(axis=0)], 0)

    def test_missing_rows_empty_blocks_and_unknown_lengths(self):
        holes = np.where(np.arange(N) < 900, np.nan, y)
        keep = (np.arange(N) < 1600) | (np.arange(N) >= 2400)
        with pytest.warns(UserWarning, match="Dropped 900 rows") as caught:
            model = sk.PenalizedSpline().fit(lazy(x)[lazy(keep)], lazy(holes)[lazy(keep)])
        assert len(caught) == 1
        used = keep & ~np.isnan(holes)
        close(
            model.fitted_values_.compute()[900:],
            sk.PenalizedSpline().fit(x[used], y[used]).fitted_values_,
        )

    def test_data_frames(self):
        frame = dd.from_pandas(pd.DataFrame({"a": x, "b": X[:, 1], "y": y}), npartitions=3)
        model = sk.RadialSmoother().fit(frame[["a", "b"]], frame["y"])
        close(model.coef_, sk.RadialSmoother().fit(X, y).coef_, 1e-8)
        with pytest.raises(ValueError, match="same order"):
            model.predict(frame[["b", "a"]])

    def test_saving_leaves_out_the_lazy_rows(self, tmp_path):
        model = sk.PenalizedSpline().fit(lazy(x), lazy(y))
        with pytest.warns(UserWarning, match="are not saved"):
            sk.save(model, tmp_path / "model.json")
        close(sk.load(tmp_path / "model.json").predict_interval(x), model.predict_interval(x), 0)
        close(pickle.loads(pickle.dumps(model)).predict(x), model.predict(x), 0)

    def test_refusals(self):
        for call in (lambda: sk.Loess().fit(lazy(x), lazy(y)), lambda: sk.KDTree(lazy(X), 9)):
            with pytest.raises(TypeError, match=r"X\.compute\(\) or a sample"):
                call()
        with pytest.raises(TypeError, match="y is a Dask Scalar"):
            sk.PenalizedSpline().fit(lazy(x), frame().y.sum())
        with pytest.raises(ValueError, match="unequal lengths"):
            sk.PenalizedSpline().fit(lazy(x), lazy(y[1:]))
        with pytest.raises(ValueError, match="negative"):
            sk.PenalizedSpline().fit(lazy(x), y, weight - 1)
