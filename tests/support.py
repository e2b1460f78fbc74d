"""Data and helpers that several test modules use."""

import tracemalloc
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).parent / "data"

u = np.linspace(0, 1, 60)
v = np.sin(6 * u) + 0.2 * np.cos(997 * u * u)
u.flags.writeable = v.flags.writeable = False


def read(name):
    return np.genfromtxt(DATA / name, delimiter=",", names=True)


def study(name="study.csv"):
    """A simulated study with many responses, as a record array with two text columns."""
    return np.genfromtxt(DATA / name, delimiter=",", names=True, dtype=None, encoding="utf-8")


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def close(actual, expected, tol=1e-10):
    """Assert equal shapes, NaN in the same places, and an error within tol * max(|expected|, 1)."""
    actual, expected = dense(actual), dense(expected)
    assert expected.ndim == 0 or actual.shape == expected.shape
    size = np.abs(expected[np.isfinite(expected)]).max(initial=1.0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tol * size)


def with_peak(call):
    """Return a call's result, and the most bytes that it held at once."""
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def random_knots(rng, degree, repeats=True):
    """Uneven knots on [0, 1], some repeated, with uneven or repeated exterior ones."""
    from splinekit import KnotVector

    sites = np.sort(rng.uniform(0.02, 0.98, rng.integers(0, 9)))
    interior = np.repeat(sites, rng.integers(1, degree + 2, len(sites)) if repeats else 1)
    reach = np.r_[0, np.cumsum(rng.random(max(degree, 1) - 1))] * rng.integers(0, 2)
    return KnotVector(interior, -reach[::-1], 1 + reach, degree)


def points_for(rng, knots, n=60):
    """Random points within the bounds, and every knot and its neighbouring floats."""
    interior = knots.interior
    near = [interior, np.nextafter(interior, -np.inf), np.nextafter(interior, np.inf)]
    return np.concatenate([rng.uniform(*knots.bounds, n), knots.bounds, *near])
