"""Imports, threads, forks, interrupts and progress bars."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import dense, u, v

import splinekit as sk
from splinekit._core import threads
from splinekit.terms import Spline, Tensor

rng = np.random.default_rng(0)
X = rng.random((80_000, 2))
x, y = X[:, 0].copy(), np.sin(6 * X[:, 0]) + rng.normal(0, 0.3, len(X))

LARGE_JOBS = {
    "csr": lambda: sk.bspline_basis(x, sparse=True, intercept=False),
    "dense": lambda: sk.natural_spline_basis(x),
    "radial": lambda: sk.radial_basis(X, X[:9]),
    "tree": lambda: sk.KDTree(X, 50).vertices,
    "spline": lambda: sk.PenalizedSpline(9, family="gamma").fit(x, np.exp(y)).predict_interval(x),
    "surface": lambda: sk.RadialSmoother(4).fit(X, y).fitted_values_,
    "loess": lambda: sk.Loess([0.02, 0.2]).fit(x, y).predict_interval(x),
    "loess 2-D": lambda: sk.Loess(0.1, blend="cubic").fit(X, y).fitted_values_,
    "additive": lambda: sk.AdditiveModel([Spline(0, 6), Spline(1, 6)]).fit(X, y).fitted_values_,
}


def run_job(name):
    return dense(LARGE_JOBS[name]())


@pytest.mark.parametrize("name", LARGE_JOBS)
def test_threads_never_change_a_result(name):
    sk.set_num_threads(1)
    expected = run_job(name)
    sk.set_num_threads(3)
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(run_job, [name] * 4):
            assert np.array_equal(result, expected)


SHARED = {
    "basis": (sk.NaturalSplineBasis(6), X, "transform"),
    "design": (sk.Design([Tensor(Spline(0, 3), Spline(1, 3))]), X, "transform"),
    "spline": (sk.PenalizedSpline(300), x, "predict_interval"),
    "surface": (sk.RadialSmoother(3), X, "predict_interval"),
    "additive": (sk.AdditiveModel([Spline(0, 6), Spline(1, 6)]), X, "predict_interval"),
    "loess": (sk.Loess(0.2), X, "predict_interval"),
}


@pytest.mark.parametrize("name", SHARED)
def test_threads_may_share_a_fit_from_its_first_use(name):
    model, points, method = SHARED[name]
    saved = pickle.dumps(model.fit(points[:2000], y[:2000]))
    expected = getattr(pickle.loads(saved), method)(points[:2000])
    together = threading.Barrier(4)

    def use(shared):
        together.wait(60)
        return getattr(shared, method)(points[:2000])

    with ThreadPoolExecutor(4) as pool:
        for _ in range(5):
            for result in pool.map(use, [pickle.loads(saved)] * 4):
                assert np.array_equal(result, expected)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs free threading")
def test_importing_leaves_the_global_lock_off():
    code = "import sys, splinekit; sys.exit(sys._is_gil_enabled())"
    environment = {name: value for name, value in os.environ.items() if name != "PYTHON_GIL"}
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 0


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_works():
    # A fresh process, because the threads of libraries that other tests load are not fork-safe.
    script = """
import multiprocessing
from test_runtime import LARGE_JOBS, np, run_job, sk
sk.set_num_threads(2)
expected = [run_job(name) for name in LARGE_JOBS]
with multiprocessing.get_context("fork").Pool(1) as pool:
    results = pool.map_async(run_job, LARGE_JOBS).get(120)
print(all(map(np.array_equal, results, expected)))
"""
    paths = [os.path.dirname(sk.__path__[0]), os.path.dirname(__file__)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment) == b"True\n"


def test_thread_settings(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "5,2")
    assert sk.get_num_threads() == 5
    sk.set_num_threads(3)
    assert sk.get_num_threads() == 3
    with pytest.raises(ValueError, match="at least 1"):
        sk.set_num_threads(0)


@pytest.mark.parametrize(
    "model",
    [sk.Loess(), sk.Loess(0.3, direct=True), sk.RadialSmoother(), sk.PenalizedSpline()],
    ids=repr,
)
def test_an_interrupt_stops_after_the_current_block_and_keeps_the_old_fit(model, monkeypatch):
    before, calls = model.fit(u, v).predict(u), []
    original = threads.for_blocks

    def interrupted(work, *args, **options):
        def block(rows):
            calls.append(rows)
            if len(calls) > 1 and threading.current_thread() is threading.main_thread():
                raise KeyboardInterrupt
            work(rows)

        original(block, *args, **options)

    for module in (threads, sys.modules["splinekit.smoothers.loess.local"]):
        monkeypatch.setattr(module, "for_blocks", interrupted)
    sk.set_num_threads(1)
    with pytest.raises(KeyboardInterrupt):
        model.fit(x, y)
    monkeypatch.undo()
    assert len(calls) == 2
    assert np.array_equal(model.predict(u), before)


def test_a_failure_in_one_thread_stops_the_others():
    sk.set_num_threads(4)

    def work(rows):
        if rows.start == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        threads.for_blocks(work, 10**12, 1)
    assert not [thread for thread in threading.enumerate() if thread.name == "splinekit"]


@pytest.mark.parametrize("kind", [sk.PenalizedSpline, sk.RadialSmoother, sk.Loess])
def test_progress(kind, capsys):
    pytest.importorskip("tqdm")
    kind().fit(u, v)
    assert capsys.readouterr() == ("", "")
    kind(progress=True).fit(u, v)
    assert f"{kind.__name__}: 100%" in capsys.readouterr().err


def test_optional_packages_are_optional():
    script = """
import sys
optional = "sklearn pandas polars patsy formulaic statsmodels matplotlib dask tqdm".split()
import splinekit as sk
x = list(range(30))
for kind in (sk.PenalizedSpline, sk.RadialSmoother, sk.Loess):
    model = kind().fit(x, [k % 4 for k in x])
    model.predict_interval(x), model.summary(), model.score(x, x)
sk.BSplineBasis().fit_transform(x)
assert not set(optional) & set(sys.modules)
sys.modules.update(dict.fromkeys(optional))
for call in (model.plot, lambda: sk.Loess(progress=True).fit(x, x)):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert 'pip install ".[plot]"' in result.stdout
    assert 'pip install ".[progress]"' in result.stdout
