"""Seeded draws of tables, responses and options, and what every drawn fit must satisfy.

Each seed is one test, so a failure names the seed that repeats it. SPLINEKIT_COMBINATIONS sets the
number of seeds, or a range such as 5000:6000.
"""

import contextlib
import os
import pickle
import re
import warnings

import dask
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pyarrow as pa
from running import RUNNERS
from scipy import special
from support import LINKS, close

import splinekit as sk

#: Dask would otherwise turn booleans with a gap into text.
_DASK = {"scheduler": "synchronous", "dataframe.convert-string": False}


def seeds(usual):
    return range(*map(int, os.environ.get("SPLINEKIT_COMBINATIONS", str(usual)).split(":")))


class Draw:
    def __init__(self, *seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share):
        return self.rng.random() < share

    def options(self, share=0.3, **choices):
        """Give each option, with that chance, one of its values."""
        return {name: self.pick(*own) for name, own in choices.items() if self.chance(share)}

    def predictor(self, n):
        """Return a column as people have them, and its ranks from 0 to 1."""
        u = self.rng.random(n)
        column = self.pick(
            u,
            u,
            np.round(30 * u),
            np.exp(0.7 * special.ndtri(u)),
            1990 + 25 * u,
            u / 100,
            np.datetime64("2021-03-01T00", "s") + (u * 9e7).astype("timedelta64[s]"),
        )
        return column, u

    def container(self, frame, lazy=True):
        """Return a pandas frame as some kind of table."""
        kinds = ["pandas", "pandas", "dict", "polars", "arrow", "nullable"]
        kind = "dask" if lazy and self.chance(0.04) else self.pick(*kinds)
        return {
            "pandas": lambda: frame,
            "dict": lambda: {label: frame[label].to_numpy() for label in frame},
            "polars": lambda: pl.from_pandas(frame),
            "arrow": lambda: pa.Table.from_pandas(frame),
            "nullable": frame.convert_dtypes,
            "dask": lambda: dd.from_pandas(frame, npartitions=3),
        }[kind]()

    def gaps(self, frame):
        """Take a few values out of some columns."""
        frame = frame.copy()
        for label in frame if self.chance(0.3) else ():
            if self.chance(0.3):
                frame[label] = frame[label].mask(self.rng.random(len(frame)) < 0.02)
        return frame

    def weights(self, n):
        if self.chance(0.65):
            return None
        return self.rng.uniform(0.5, 2, n) * (self.rng.random(n) > self.pick(0, 0.05))

    def response(self, signal, offset):
        """Draw a family, and return its options, y and weights. The signal is within about 1."""
        family, link = self.pick(*FAMILIES)
        n, rng, weight = len(signal), self.rng, self.weights(len(signal))
        level, size = _SCALES[family if link == "identity" else link]
        offset = offset * size
        mean = LINKS[link].mean(level + size * signal + offset)
        options = {"family": family, "link": link}
        if family == "gaussian":
            y = rng.normal(mean, 0.3 * abs(LINKS[link].slope(level)) * size)
        elif family == "binomial":
            trials = rng.integers(5, 30, n) if self.chance(0.5) else None
            y, weight = rng.binomial(1 if trials is None else trials, mean), trials
            y = y / (1 if trials is None else trials)
        elif family == "gamma":
            y = rng.gamma(12, mean / 12)
        else:
            y = rng.poisson(mean * (1 if family == "poisson" else rng.gamma(8, 1 / 8, n)))
            options |= self.options(theta=[8.0]) if family != "poisson" else {}
        if family not in ("gaussian", "gamma"):
            options |= self.options(0.2, overdispersion=[True])
        options |= self.options(0.5, criterion=["ml", "gcv", "aicc"])
        if options.get("criterion", "ml") == "ml" and "overdispersion" not in options:
            options |= self.options(0.4, method=["laplace", "laplace", "pseudo"])
        y = np.where(rng.random(n) < self.pick(0, 0, 0, 0.02), np.nan, y)
        return options, y, weight, offset

    def spline_options(self, x, few=False):
        """Draw the arguments that PenalizedSpline and Spline share, for a column in days."""
        low, high = np.nanmin(x), np.nanmax(x)
        places = list(np.nanquantile(x, [0.3, 0.7]) + 1e-3 * (high - low))
        counts = (1, 1, 2, 2, places, None) if few else (None, None, 3, 9, places)
        options = {"knots": self.pick(*counts)}
        if self.chance(0.15):
            return options | {"basis": "natural"}
        options |= self.options(basis=["periodic", "truncated_power"], degree=[1, 2, 4][: 3 - few])
        if options.get("basis") == "periodic":
            options["bounds"] = (low, high + (high - low) / 30)
        if options.get("basis") != "truncated_power":
            options |= self.options(0.25, penalty=["derivative"], penalty_order=[1, 3])
        if options.get("penalty") == "derivative":
            options["penalty_order"] = min(
                options.get("penalty_order", 2), options.get("degree", 3)
            )
        elif options.get("degree") == 1:
            options.pop("penalty_order", None)
        if not isinstance(options["knots"], list):
            options |= self.options(0.2, placement=["quantile", [0.3, 0.6]])
        return options


FAMILIES = [
    *[("gaussian", "identity")] * 5,
    ("gaussian", "log"),
    *[("binomial", link) for link in ("logit", "logit", "probit", "cloglog")],
    *[("poisson", link) for link in ("log", "log", "sqrt", "identity")],
    *[("gamma", link) for link in ("log", "inverse", "identity")],
    *[("negative_binomial", link) for link in ("log", "log", "sqrt")],
]
#: The middle of eta and the size of its signal, which keep means well inside their range.
_SCALES = {
    "gaussian": (3.0, 1.0),
    "poisson": (40.0, 8.0),
    "gamma": (10.0, 1.5),
    "log": (1.5, 0.5),
    "logit": (0.0, 0.8),
    "probit": (0.0, 0.5),
    "cloglog": (-0.5, 0.5),
    "inverse": (2.0, 0.3),
    "sqrt": (6.0, 0.8),
}


def in_days(column):
    values = np.asarray(column)
    if values.dtype.kind != "M":
        return values.astype(float)
    return (values - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def computed(values):
    return values.compute() if hasattr(values, "compute") else values


@contextlib.contextmanager
def allowing(*patterns):
    """Collect the warnings that match. Any other is an error."""
    with dask.config.set(_DASK), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield caught
    said = [str(own.message) for own in caught if issubclass(own.category, UserWarning)]
    unexpected = [text for text in said if not any(re.search(own, text) for own in patterns)]
    assert not unexpected, unexpected
    ours = [own for own in caught if issubclass(own.category, UserWarning)]
    assert all(own.category.__name__ in sk.__all__ for own in ours)


def penalty_root(matrix):
    """Return R with R'R = matrix, and no rounding left in its null space."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-13 * values.max(initial=0)
    return (vectors[:, kept] * np.sqrt(values[kept])).T


class DenseStep:
    """One step of penalized least squares from a fit's own coefficients, by an SVD."""

    def __init__(self, model, C, root, coef, y, weight, offset, correlation=None):
        self.eta = C @ coef + offset
        link = LINKS[model.link]
        self.mean, self.slope = link.mean(self.eta), link.slope(self.eta)
        variance = {
            "gaussian": 1.0,
            "binomial": self.mean * (1 - self.mean),
            "poisson": self.mean,
            "gamma": self.mean**2,
            "negative_binomial": self.mean + self.mean**2 / (model.theta_ or 1),
        }[model.family]
        self.spread = np.sqrt(variance / weight) / np.abs(self.slope)
        self.residual = (y - self.mean) / self.slope / self.spread
        self._colour = None if correlation is None else np.linalg.cholesky(correlation)
        # Stiff penalties would drown the data, so first make them diagonal.
        lengths = np.where(root.any(axis=0) | ~C.any(axis=0), 1.0, np.linalg.norm(C, axis=0))
        padded = np.vstack([root, np.zeros((len(coef), len(coef)))])
        _, stiffness, turn = np.linalg.svd(padded, full_matrices=False)
        self.rows = C / lengths / self.spread[:, None] @ turn.T
        residual = self.residual
        if correlation is not None:
            self.rows, residual = (np.linalg.solve(self._colour, a) for a in (self.rows, residual))
        is_penalized = stiffness > 1e-14 * stiffness.max()
        stiffness *= is_penalized
        stacked = np.vstack([self.rows, np.diag(stiffness)])
        units = np.where(
            is_penalized, np.linalg.norm(stacked, axis=0), np.abs(1 / self.spread).max()
        )
        left, values, _ = np.linalg.svd(stacked / units, full_matrices=False)
        self._hat_root = left[: len(C), values > 1e-7 * values[0]]
        target = np.concatenate([residual, -stiffness * (turn @ (coef * lengths))])
        self.move = self._hat_root @ (left[:, values > 1e-7 * values[0]].T @ target)

    def check(self, model, std, has_shape=False):
        """Assert that the fit is the minimum, with that problem's edf and standard errors."""
        leverages = (self._hat_root**2).sum(axis=1)
        if not has_shape:
            assert self.move @ self.move < 1e-6 * model.scale_
            close(model.edf_, leverages.sum(), 1e-4)
        close(model.rss_ / (self.residual @ self.residual), 1, 1e-4)
        if self._colour is not None:
            leverages = ((self._colour @ self._hat_root) ** 2).sum(axis=1)
        expected = np.sqrt(model.scale_ * leverages) * self.spread * np.abs(self.slope)
        close(std / expected.max(), expected / expected.max(), 1e-3)


def check_likelihood_is_least(model, refit, draw):
    """Assert that Laplace's or a correlated fit's likelihood gets no better at other lam."""
    is_chosen = model.lam is None and model.criterion in ("reml", "ml")
    if is_chosen and (model.method_ == "laplace" or model.correlation) and np.size(model.lam_):
        other = refit(model.lam_ * np.exp(draw.rng.normal(0, 0.1, np.shape(model.lam_))))
        assert other.neg2_log_likelihood_ > model.neg2_log_likelihood_ - 1e-4


def check_slope(slope, above, below, step, size):
    """Compare with a central difference. A median is not upset by a knot within the step."""
    errors = np.abs(slope * step - (above - below) / 2)
    assert np.isnan(errors).mean() < 0.1  # A thin plate has no curvature at its knots.
    assert np.nanmedian(errors) <= 1e-3 * np.nanmax(np.abs(slope * step)) + 1e-9 * size


def check_saving(model, results, path):
    """Assert that a file and a pickle give the same `results(model)`."""
    sk.save(model, path / "model.json")
    expected = results(model)
    for other in (sk.load(path / "model.json"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_equal(results(other), expected)


def check_export(fitted, frame, expected, tolerance, **options):
    """Assert that SQLite and Python give the expected values, unless the fit has no such form."""
    frame, expected = frame[:60], expected[:60]
    dates = [label for label in frame if frame[label].dtype.kind == "M"]
    frame = frame.assign(**{label: in_days(frame[label]) for label in dates})
    try:
        text = sk.export(fitted, "text", **options)
    except ValueError as error:
        assert re.search("has no polynomial pieces|offset that is no named column", str(error))
        return
    names = {label: label for label in dates if f"{label} is in days" in text}
    for language in ["python"] + ["sql"] * ("Phi(eta)" not in text):
        found = RUNNERS[language](sk.export(fitted, language, names=names, **options), frame)
        np.testing.assert_allclose(found, expected, 1e-9, tolerance)


def check_plot(draw):
    """Assert that every panel has something on it, and that its curves are finite."""
    try:
        for ax in np.atleast_1d(draw()):
            assert ax.has_data()
            assert all(
                np.isfinite(line.get_ydata(orig=False)).any()
                for line in ax.lines
                if len(line.get_xdata())
            )
    finally:
        plt.close("all")
