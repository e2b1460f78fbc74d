"""What a release offered: its public signatures, and saved objects with all that they report.

`PYTHONPATH=<a build of the release> python tests/released.py NAME` freezes tests/data/NAME.
Never rewrite a frozen folder.
"""

import inspect
import json
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
from support import DATA, dense, u, v

import splinekit as sk

x, y = u[::2], v[::2]
X = np.c_[x, np.cos(9 * x)]
frame = pd.DataFrame(X, columns=["depth", "flow"])
days = pd.Series(pd.date_range("2024-01-01", periods=30, tz="Asia/Tokyo"), name="day")
counts = np.round(np.exp(1.5 + y))
extras = {"covariates": pd.DataFrame({"a": X[:, 1], "b": np.arange(30) % 2}), "offset": x / 3}
P, RS = sk.PenalizedSpline, sk.RadialSmoother

#: name: (the estimator, X, y, the other arguments of fit)
CASES = {
    "bspline": (sk.BSplineBasis(2, 2, derivative=1, extrapolate="constant"), frame, None, {}),
    "bspline frame": (sk.BSplineBasis(1).set_output(transform="pandas"), days, None, {}),
    "powers": (sk.TruncatedPowerBasis([0.3, 0.3], intercept=False), x, None, {}),
    "natural": (sk.NaturalSplineBasis(2, intercept=False), X, None, {}),
    "periodic": (sk.PeriodicSplineBasis(5, bounds=(0, 0.7), sparse=True), x, None, {}),
    "ispline": (sk.ISplineBasis(2, 2, placement="quantile"), x, None, {}),
    "radial": (sk.RadialBasis(3, scale=True, whiten=False), frame, None, {}),
    "spline": (P(), x, y, {}),
    "spline dates": (P(5, criterion="gcv"), days, pd.Series(y, name="level"), {}),
    "spline gaps": (P(5, df=4), x, np.r_[np.nan, y[1:]], {"sample_weight": np.arange(30) % 4}),
    "spline ml": (P(6, criterion="ml", penalty="derivative"), x, y, extras),
    "spline powers": (P(4, 2, basis="truncated_power", criterion="ml"), 1990 + x, y, {}),
    "spline periodic": (P(6, basis="periodic", bounds=(0, 1.05), criterion="aicc"), x, y, {}),
    "spline shape": (P(6, shape="increasing"), x, y + 3 * x, {}),
    "spline unpenalized": (P([0.3, 0.6], lam=0), x, y, {}),
    "spline ridge": (P(4, penalty_order=0), x, y, extras),
    "spline poisson": (P(5, family="poisson", overdispersion=True), x, counts, extras),
    "spline probit": (
        P(4, family="binomial", link="probit"),
        x,
        counts / 20,
        {"sample_weight": np.full(30, 20)},
    ),
    "radial line": (RS(7, criterion="ml"), x, y, {"offset": x / 3}),
    "radial surface": (RS(bucket=8, knot_kind="center", nearest=True), frame, y, {}),
    "radial poisson": (RS(3, family="poisson", scale=True), X, counts, {"covariates": x % 0.2}),
    "loess": (sk.Loess(), days, y, {}),
    "loess direct": (sk.Loess(0.7, 2, direct=True, drop_square=["flow"]), frame, y, {}),
    "loess gaps": (sk.Loess(0.5, extrapolate="nan"), x, np.r_[np.nan, y[1:]], {}),
    "loess robust": (sk.Loess(0.6, 2, robust_iterations=2), x, y, {"sample_weight": 1 + x}),
}


def fitted(name):
    estimator, X, y, others = CASES[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped 1 row")
        return estimator.__sklearn_clone__().fit(X, y, **others)


def numbers(value):
    if isinstance(value, sk.KnotVector):
        return value.to_scipy().tolist()
    if isinstance(value, sk.KDTree):
        return value.vertices.ravel().tolist()
    if isinstance(value, list):
        return [number for item in value for number in numbers(item)]
    value = np.asarray(dense(value) if hasattr(value, "toarray") else value)
    return (value["edf"] if value.dtype.names else value).ravel().tolist()


def report(name, model):
    """Every public attribute of a fit, and its results on the rows of its case."""
    _, X, _, others = CASES[name]
    found = {key: getattr(model, key) for key in dir(model) if key[0] != "_" == key[-1]}
    if hasattr(model, "transform"):
        found |= {"transform": model.transform(X), "names": model.get_feature_names_out()}
    else:
        others = {key: value for key, value in others.items() if key != "sample_weight"}
        found["predict"], found["std"] = model.predict(X, return_std=True, **others)
        found["interval"] = model.predict_interval(X, 0.9, **others)
        if model.n_features_in_ == 1:
            found["slope"] = model.predict(X, derivative=1, **others)
    return {key: numbers(value) for key, value in found.items()}


def signatures():
    """Each public callable's parameters as (name, kind, default); None for other members."""
    found = {name: getattr(sk, name) for name in sk.__all__ if callable(getattr(sk, name))}
    found |= {f"formula.{name}": getattr(sk.formula, name) for name in sk.formula.__all__}
    for name, owner in list(found.items()):
        if inspect.isclass(owner) and not issubclass(owner, Warning):
            found |= {f"{name}.{key}": getattr(owner, key) for key in dir(owner) if key[0] != "_"}

    def parameters(function):
        listed = inspect.signature(function).parameters.values()
        return [[p.name, p.kind.name, repr(p.default)] for p in listed]

    return {
        name: parameters(member) if callable(member) and "Warning" not in name else None
        for name, member in found.items()
    }


if __name__ == "__main__":
    folder = DATA / sys.argv[1]
    folder.mkdir()
    models = {name: fitted(name) for name in CASES}
    for name, model in models.items():
        sk.save(model, folder / f"{name.replace(' ', '-')}.json")
    (folder / "objects.pickle").write_bytes(pickle.dumps(models, protocol=4))
    reports = {name: report(name, model) for name, model in models.items()}
    (folder / "reports.json").write_text(json.dumps(reports) + "\n")
    (folder / "signatures.json").write_text(json.dumps(signatures()) + "\n")
