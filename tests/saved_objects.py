"""One object of each kind that can be saved, and what each must still do once it is loaded.

Run this file to write tests/data/format-N for a new format version N. Never rewrite an old one.
"""

import json
import pickle

import numpy as np
from support import DATA, dense, u, v

import splinekit as sk
from splinekit._core.state import FORMAT_VERSION
from splinekit.terms import Custom, Linear, Radial, Random, Spline, Tensor, ThinPlate

x, y = u[::3], v[::3]
X = np.c_[x, np.cos(9 * x)]
TABLE = {"x": u, "z": np.cos(9 * u), "arm": ["a", "b"] * 30, "id": np.arange(60) % 3}
TERMS = [
    Spline("x", 0, by="arm"),
    Tensor(Spline("x", 1, 1), Spline("z", [0.0], 1), interaction=True),
    Radial("z", knots=3),
    Spline("x", 1, 1, subject="id"),
    Random("id", slope="z"),
    Linear("z"),
]
MAKERS = {
    "KnotVector": lambda: sk.KnotVector.equal(x, 2, 1),
    "KDTree": lambda: sk.KDTree(X, 4, split="spread"),
    "BSplineBasis": lambda: sk.BSplineBasis([0.4], sparse=True).fit(X),
    "TruncatedPowerBasis": lambda: sk.TruncatedPowerBasis(2, 2).fit(x),
    "NaturalSplineBasis": lambda: sk.NaturalSplineBasis(placement="quantile").fit(x),
    "PeriodicSplineBasis": lambda: sk.PeriodicSplineBasis(bounds=(0, 1)).fit(x),
    "ISplineBasis": lambda: sk.ISplineBasis(np.array([0.5]), intercept=False).fit(x),
    "MSplineBasis": lambda: sk.MSplineBasis({1: 1}, 2, derivative=-1, extrapolate="zero").fit(X),
    "CardinalSplineBasis": lambda: sk.CardinalSplineBasis(2, periodic=True, bounds=(0, 1)).fit(x),
    "RestrictedCubicBasis": lambda: sk.RestrictedCubicBasis(3, scaling="knot").fit(X),
    "RadialBasis": lambda: sk.RadialBasis(bucket=10).fit(X),
    "PenalizedSpline": lambda: sk.PenalizedSpline(3, family="gamma", lam=[0, 0.1, 5]).fit(
        x, np.exp(y), covariates=X[:, 1]
    ),
    "SmoothingSpline": lambda: sk.PenalizedSpline("all", penalty="derivative").fit(
        x, y, covariates=X[:, 1]
    ),
    "RadialSmoother": lambda: sk.RadialSmoother(bucket=10, scale=True, df=6).fit(X, y),
    "Design": lambda: sk.Design(TERMS, sparse=True).fit(TABLE),
    "AdditiveModel": lambda: sk.AdditiveModel(TERMS, lam=[None, 1, 2, 3, 4, 5, 6, 7]).fit(
        TABLE, v, offset="z"
    ),
    "NaturalSpline": lambda: sk.PenalizedSpline(4, basis="natural").fit(x, y, covariates=X[:, 1]),
    "OpenTerms": lambda: sk.AdditiveModel(
        [
            Spline("x", 2, basis="natural"),
            Custom(sk.CardinalSplineBasis(2), "z", by="arm"),
            Linear("arm"),
            Spline("x", 1, subject="id", variances="separate"),
        ],
        lam=0.1,
    ).fit(TABLE, v),
    "Laplace": lambda: sk.AdditiveModel(
        [Spline("x", 2, by="arm"), Linear("z"), Spline("z", 1), Random("id")], family="gamma", lam=1
    ).fit(TABLE, np.exp(v)),
    "Correlated": lambda: sk.PenalizedSpline(4, correlation=sk.AR1(rho=0.5)).fit(
        x, y, covariates=X[:, 1]
    ),
    "Conditions": lambda: sk.ISplineBasis(
        df=4, zero_at={0: 0.5}, flat_at=[0.2], placement={1: "quantile"}, dtype=np.float32
    ).fit(X),
    "ThinPlateBasis": lambda: sk.ThinPlateBasis(6, intercept=False).fit(X),
    "LagBasis": lambda: sk.LagBasis(sk.ThinPlateBasis(3, intercept=False), None, 1).fit(X),
    "WhitenedDesign": lambda: sk.Design(TERMS, whiten=True).fit(TABLE),
    "PinnedTerms": lambda: sk.AdditiveModel(
        [
            ThinPlate("x", "z", rank=5),
            Spline("x", 1, by="arm", zero_at=0.5),
            Tensor(Spline("x", 0, flat_at=0), Spline("z", 0, zero_at=0), interaction=True),
        ],
        lam=0.1,
    ).fit(TABLE, v),
    "Loess": lambda: sk.Loess([0.6, 0.9], blend="cubic", robust_iterations=1).fit(X, y, 1 + x),
}


def results(obj):
    if isinstance(obj, sk.KnotVector):
        return np.r_[obj.to_scipy(), sk.bspline_basis(x, obj).ravel()]
    if isinstance(obj, sk.KDTree):
        return np.r_[obj.left, obj.count, obj.knots(nearest=True).ravel(), obj.find_leaf(X)]
    if isinstance(obj, sk.Design):
        return np.r_[dense(obj.transform(TABLE))[::9].ravel(), dense(obj.penalty()).ravel()]
    if isinstance(obj, sk.AdditiveModel):
        parts = [*obj.predict_interval(TABLE), *obj.predict_terms(TABLE, True), obj.covariance_[0]]
        return np.concatenate([*map(np.ravel, parts), obj.coef_, obj.p_values_[:3], obj.term_edf_])
    at = X[::4, : obj.n_features_in_] * 1.1
    if hasattr(obj, "transform"):
        return dense(obj.transform(at)).ravel()
    extras = {"covariates": at} if isinstance(obj, sk.PenalizedSpline) else {}
    parts = [*obj.predict(at, return_std=True, **extras), *obj.predict_interval(at, **extras)]
    return np.r_[np.ravel(parts), obj.edf_, obj.scale_, obj.residuals_, obj.selection_["edf"]]


if __name__ == "__main__":
    folder = DATA / f"format-{FORMAT_VERSION}"
    folder.mkdir()
    objects = {name: make() for name, make in MAKERS.items()}
    for name, obj in objects.items():
        sk.save(obj, folder / f"{name}.json")
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects, protocol=4))
    (folder / "results.json").write_text(
        json.dumps({k: results(o).tolist() for k, o in objects.items()}) + "\n"
    )
