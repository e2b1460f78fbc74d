"""Blocks, samples and maps, as the layers above the seam see them."""

import cloudpickle
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import close

import splinekit as sk
from splinekit._core import chunks, lazy

N = 90
TABLE = pd.DataFrame(
    {
        "row": np.arange(N),
        "text": list("abc") * 30,
        "group": np.repeat(["u", "v", "w"], 30),
        "when": pd.date_range("2024-01-01", periods=N, tz="Asia/Tokyo"),
    }
)


@pytest.fixture(autouse=True)
def in_process():
    with dask.config.set(scheduler="synchronous"):
        yield


def frame():
    whole = dd.from_pandas(TABLE, npartitions=3)
    return whole.assign(group=whole.group.astype("category"))


def test_blocks_keep_their_types_and_stay_aligned():
    rows = np.arange(N)
    partitions = lazy.partition(
        {
            "X": frame(),
            "array": da.from_array(np.c_[rows, rows], (7, 1)),
            "series": frame().row.repartition(npartitions=2),
            "list": rows.tolist(),
            "polars": pl.DataFrame({"row": rows}),
            "arrow": pa.table({"row": rows}),
            "absent": None,
        }
    )
    blocks = partitions.total(lambda block: [block])
    survey = partitions.survey(lambda block: len(block["X"]))
    assert (survey.total, survey.n, len(blocks)) == (N, N, 3)
    for block in (*blocks, survey.sample, partitions.meta):
        assert list(block) == ["X", "array", "series", "list", "polars", "arrow"]
        assert block["X"].group.dtype == "category"
        assert block["X"].when.dtype == TABLE.when.dtype
        others = [block["array"][:, 1], block["series"], block["list"]]
        for other in (*others, block["polars"]["row"], block["arrow"]["row"]):
            assert np.array_equal(other, block["X"].row)
    assert survey.sample["X"].astype(str).equals(TABLE.astype(str))
    assert len(partitions.meta["X"]) == len(partitions.meta["X"].group.cat.categories) == 0


def test_empty_partitions_reach_no_work_but_stay_in_the_result():
    kept = frame()[frame().group != "v"]
    partitions = lazy.partition({"X": kept})
    assert partitions.total(lambda block: [len(block["X"])]) == [30, 30]
    result = partitions.map(lambda block: block["X"].row.to_numpy(float), np.empty(0))
    assert result.chunks == ((30, 0, 30),)
    close(result.compute(), TABLE.row[TABLE.group != "v"], 0)


def test_the_sample_is_uniform_over_the_kept_rows_and_repeats(monkeypatch):
    monkeypatch.setattr(chunks, "SAMPLE_SIZE", 2000)
    rows = da.arange(60_000, chunks=((40_000, *[500] * 40),))
    partitions = lazy.partition({"X": rows})
    first, second = (
        partitions.survey(lambda block: None, lambda block: block["X"] % 3 == 0) for _ in range(2)
    )
    sample = first.sample["X"]
    assert (first.total, first.n, len(sample)) == (None, 60_000, 2000)
    assert np.array_equal(sample, second.sample["X"])
    assert (sample % 3 == 0).all()
    assert (np.diff(sample) > 0).all()
    # Kolmogorov's bound at the 1% level, over all rows and within the equal blocks.
    for shares in (sample / 60_000, np.sort(sample[sample >= 40_000] % 500) / 500):
        close(shares, np.linspace(0, 1, len(shares)), 1.63 / len(shares) ** 0.5)


def test_a_few_kept_rows_among_many_are_all_sampled(monkeypatch):
    monkeypatch.setattr(chunks, "SAMPLE_SIZE", 10)
    partitions = lazy.partition({"X": da.arange(50_000, chunks=5000)})
    survey = partitions.survey(lambda block: None, lambda block: block["X"] % 20_000 == 7)
    assert survey.sample["X"].tolist() == [7, 20_007, 40_007]


def test_counts_do_not_overflow_32_bit_integers(monkeypatch):
    cumsum = np.cumsum

    def narrow(values, *args, **options):
        sums = cumsum(values, *args, **options)
        return sums.astype(np.int32) if sums.dtype == np.int64 else sums

    x = da.linspace(0, 1, 120_000, chunks=40_000)
    monkeypatch.setattr(np, "cumsum", narrow)
    close(sk.BSplineBasis(placement="quantile").fit(x).knots_[0].interior, [0.25, 0.5, 0.75], 0.01)


def test_work_is_in_the_graph_once():
    ballast = np.zeros(100_000)
    partitions = lazy.partition({"X": da.zeros(40, chunks=2)})
    graph = partitions.map(lambda block: block["X"] + ballast[0], np.empty(0)).dask
    sizes = sorted(len(cloudpickle.dumps(task)) for task in dict(graph).values())
    assert sizes[-2] < ballast.nbytes < sizes[-1]
