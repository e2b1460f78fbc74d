"""Refusals come before large allocations, and ordinary work stays near its result's size."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support import with_peak

import splinekit as sk

PAST_LIMITS = """
sk.bspline_basis(x, degree=10**9)
sk.bspline_basis(x, 10**10)
sk.bspline_basis(x, range(10**10))
sk.bspline_basis(x, 100_000)
sk.bspline_basis(x * np.nan, 100_000, bounds=(0, 1), sparse=True)
sk.truncated_power_basis(x, 100_000)
sk.natural_spline_basis(x, 100_000)
sk.periodic_spline_basis(x, 100_000, bounds=(0, 1))
sk.mspline_basis(x, 100_000)
sk.ispline_basis(x, 100_000)
sk.ispline_basis(x, 100_000, sparse=True)
sk.bspline_basis(x, 100_000, derivative=-2, sparse=True)
sk.truncated_power_basis(x, 100_000, sparse=True)
sk.cardinal_spline_basis(x, 100_000, sparse=True)
sk.restricted_cubic_basis(x, 100_000)
sk.restricted_cubic_basis(x[:9], x[:5000])
sk.BSplineBasis(10**5).fit(x).penalty()
sk.radial_basis(x, x)
sk.radial_basis(x, x, whiten=False)
sk.radial_basis(x, [0, 1], order=10**9)
sk.tensor_product(wide, wide, wide, wide)
sk.tensor_product(*[sk.bspline_basis(x, sparse=True)] * 9)
sk.difference_penalty(10**6)
sk.derivative_penalty(sk.KnotVector.equal(x, 10**5))
sk.bspline_to_truncated_power(sk.KnotVector.equal(x, 10**5))
sk.truncated_power_to_bspline(sk.KnotVector.equal(x, 10**5))
sk.check_equivalence(sk.bspline_basis(x, 10**5, sparse=True), x)
sk.KnotVector.quantile(x, 10**10)
sk.KDTree(wide, 5).vertices
sk.KDTree(wide[:, :12], 1).vertices
sk.BSplineBasis(10**4).fit_transform(wide)
sk.RadialBasis(10).fit(wide)
sk.PenalizedSpline(10**7).fit(x, x)
sk.PenalizedSpline(10**6).fit(x, x, covariates=wide)
sk.RadialSmoother(1000).fit(wide[:, :3], x)
sk.RadialSmoother(bucket=1).fit(x, x)
sk.RadialSmoother().fit(wide, x)
sk.Loess().fit(wide, x)
sk.Loess(0.5, 2, direct=True).fit(wide, x)
sk.Loess(0.001).fit(wide[:, :12], x)
sk.set_num_threads(10**6)
"""
UNDER_A_CAP = """
import sys, resource, tracemalloc
import numpy as np
import splinekit as sk

x = np.linspace(0, 1, 50_000)
wide = np.random.default_rng(0).random((50_000, 40))
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
tracemalloc.start()
for call in sys.stdin.read().strip().splitlines():
    tracemalloc.reset_peak()
    try:
        eval(call)
        print(call, "was not refused")
    except ValueError as error:
        if "limit" not in str(error) or tracemalloc.get_traced_memory()[1] > 100e6:
            print(call, error, tracemalloc.get_traced_memory())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
@pytest.mark.skipif("ASAN_OPTIONS" in os.environ, reason="AddressSanitizer reserves terabytes")
def test_refusals_under_a_memory_cap():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "2"}
    command = [sys.executable, "-c", UNDER_A_CAP]
    result = subprocess.run(
        command, input=PAST_LIMITS, capture_output=True, text=True, env=environment, timeout=300
    )
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.parametrize(
    "call",
    [
        lambda x: sk.bspline_basis(x, 20),
        lambda x: sk.bspline_basis(x, 20, sparse=True),
        lambda x: sk.bspline_basis(x, 20, bounds=(0.4, 0.6), intercept=False, sparse=True),
        lambda x: sk.truncated_power_basis(x, 20),
        lambda x: sk.natural_spline_basis(x, 5),
        lambda x: sk.periodic_spline_basis(x, 9, bounds=(0, 0.3)),
        lambda x: sk.periodic_spline_basis(x, 20, bounds=(0, 0.3), intercept=False, sparse=True),
        lambda x: sk.mspline_basis(x, 20, sparse=True),
        lambda x: sk.ispline_basis(x, 5),
        lambda x: sk.ispline_basis(x, 9, sparse=True),
        lambda x: sk.restricted_cubic_basis(x, [0.1, 0.5, 0.9], intercept=False),
        lambda x: sk.cardinal_spline_basis(x, derivative=-1),
        lambda x: sk.BSplineBasis(6).fit_transform(x.reshape(-1, 10)),
        lambda x: sk.BSplineBasis(6, sparse=True).fit_transform(x.reshape(-1, 10)),
        lambda x: sk.radial_basis(x, np.linspace(0, 1, 20)),
    ],
)
def test_peak_memory_is_close_to_the_result(call):
    sk.set_num_threads(2)
    x = np.random.default_rng(0).random(400_000)
    result, peak = with_peak(lambda: call(x))
    parts = (
        [result] if isinstance(result, np.ndarray) else [result.data, result.indices, result.indptr]
    )
    assert peak <= 1.2 * sum(part.nbytes for part in parts)
