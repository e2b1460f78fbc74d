"""Data and helpers that several test modules use."""

import tracemalloc
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special, stats

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).parent / "data"

u = np.linspace(0, 1, 60)
v = np.sin(6 * u) + 0.2 * np.cos(997 * u * u)
u.flags.writeable = v.flags.writeable = False


class Link(NamedTuple):
    link: object
    mean: object
    slope: object


LINKS = {
    "identity": Link(lambda mu: mu, lambda eta: eta, np.ones_like),
    "log": Link(np.log, np.exp, np.exp),
    "logit": Link(special.logit, special.expit, stats.logistic.pdf),
    "probit": Link(special.ndtri, special.ndtr, stats.norm.pdf),
    "cloglog": Link(stats.gumbel_l.ppf, stats.gumbel_l.cdf, stats.gumbel_l.pdf),
    "inverse": Link(np.reciprocal, np.reciprocal, lambda eta: -(eta**-2.0)),
    "sqrt": Link(np.sqrt, np.square, lambda eta: 2 * eta),
}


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


def ar1_matrix(model, time, subject=None):
    """Return the correlation of a fit's errors, by its definition. None if there is none."""
    if model.correlation is None:
        return None
    subject = np.zeros(len(time)) if subject is None else np.asarray(subject)
    gaps = np.concatenate([np.diff(np.sort(time[subject == own])) for own in set(subject)])
    close(model.step_ / np.median(gaps), 1)
    return model.rho_ ** (np.abs(time[:, None] - time) / model.step_) * (
        subject[:, None] == subject
    )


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
