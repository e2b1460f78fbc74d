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
from released_cases import CASES, RELEASES
from support import DATA, dense

import splinekit as sk


def fitted(name):
    estimator, X, y, others = CASES[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped 1 row|y is overdispersed")
        return estimator.__sklearn_clone__().fit(X, y, **others)


def numbers(value):
    if isinstance(value, sk.KnotVector):
        return value.to_scipy().tolist()
    if isinstance(value, sk.KDTree):
        return value.vertices.ravel().tolist()
    if hasattr(value, "get_feature_names_out"):
        return value.get_feature_names_out().tolist()
    if isinstance(value, slice):
        return [value.start, value.stop]
    if type(value).__name__ in sk.terms.__all__:
        return [value.name]
    if isinstance(value, list):
        return [number for item in value for number in numbers(item)]
    value = np.asarray(dense(value) if hasattr(value, "toarray") else value)
    return (value["edf"] if value.dtype.names else value).ravel().tolist()


def report(name, model):
    """Every public attribute of a fit, and its results on the rows of its case."""
    _, X, _, others = CASES[name]
    found = {key: getattr(model, key) for key in dir(model) if key[0] != "_" == key[-1]}
    if isinstance(model, sk.Design):
        labels, columns, matrices = map(list, zip(*found.pop("penalties_"), strict=True))
        found |= {"labels": labels, "columns": columns, "matrices": matrices}
    if hasattr(model, "transform"):
        found |= {"transform": model.transform(X), "names": model.get_feature_names_out()}
        found["penalty"] = model.penalty() if name not in RELEASES["release-1"] else []
    else:
        others = {key: value for key, value in others.items() if key != "sample_weight"}
        found["predict"], found["std"] = model.predict(X, return_std=True, **others)
        found["interval"] = model.predict_interval(X, 0.9, **others)
        if model.n_features_in_ == 1:
            found["slope"] = model.predict(X, derivative=1, **others)
    if isinstance(model, sk.AdditiveModel):
        found["terms"] = model.predict_terms(X, return_std=True)
        found["difference"] = model.predict_difference(X, X[:1], return_std=True)
        along = "x" if hasattr(X, "columns") else 0
        found["slope"] = model.predict(X, derivative=1, wrt=along, return_std=True)
    return {key: numbers(value) for key, value in found.items()}


def by_products():
    """Results that are no estimators, but that users can pickle."""
    x, design = np.linspace(0, 1, 20), fitted("design")
    return {
        "equivalence": sk.check_equivalence(sk.bspline_basis(x), sk.truncated_power_basis(x)),
        "penalties": design.penalties_,
        "terms": design.terms,
        "summary": fitted("additive").summary(),
        "curves": sk.smooth_curves(x, np.sin([[5], [9]] * x) + np.arange(20) % 2 / 9),
        "correlation": sk.AR1("day", "id", rho=0.4),
        "warning": sk.ConvergenceWarning("stopped"),
        "unfitted": [estimator for estimator, *_ in RELEASES["release-2"].values()],
        "functions": [getattr(sk.formula, name) for name in sk.formula.__all__]
        + [getattr(sk, name) for name in sk.__all__ if name not in ("formula", "terms")]
        + [getattr(sk.terms, name) for name in sk.terms.__all__],
    }


def signatures():
    """Each public callable's parameters as (name, kind, default); None for other members."""
    found = {name: getattr(sk, name) for name in sk.__all__ if callable(getattr(sk, name))}
    found |= {f"formula.{name}": getattr(sk.formula, name) for name in sk.formula.__all__}
    found |= {f"terms.{name}": getattr(sk.terms, name) for name in sk.terms.__all__}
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
    models = {name: fitted(name) for name in RELEASES[folder.name]}
    for name, model in models.items():
        sk.save(model, folder / f"{name.replace(' ', '-')}.json")
    (folder / "objects.pickle").write_bytes(pickle.dumps(models, protocol=4))
    (folder / "by-products.pickle").write_bytes(pickle.dumps(by_products(), protocol=4))
    reports = {name: report(name, model) for name, model in models.items()}
    (folder / "reports.json").write_text(json.dumps(reports) + "\n")
    (folder / "signatures.json").write_text(json.dumps(signatures()) + "\n")
