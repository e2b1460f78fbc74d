"""The calls whose results each release has frozen. Never change those of an old one."""

import numpy as np
import pandas as pd
from support import u, v

import splinekit as sk
from splinekit.terms import Custom, Linear, Radial, Random, Spline, Tensor, ThinPlate

x, y = u[::2], v[::2]
X = np.c_[x, np.cos(9 * x)]
frame = pd.DataFrame(X, columns=["depth", "flow"])
days = pd.Series(pd.date_range("2024-01-01", periods=30, tz="Asia/Tokyo"), name="day")
counts = np.round(np.exp(1.5 + y))
extras = {"covariates": pd.DataFrame({"a": X[:, 1], "b": np.arange(30) % 2}), "offset": x / 3}
P, RS = sk.PenalizedSpline, sk.RadialSmoother

#: name: (the estimator, X, y, the other arguments of fit)
FIRST = {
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


rows = np.arange(60)
table = pd.DataFrame(
    {
        "x": u,
        "z": np.cos(9 * u),
        "arm": pd.Categorical(np.array(["low", "high", "none"])[rows % 3], ["none", "low", "high"]),
        "id": [f"p{j}" for j in rows // 2 % 5],
        "day": pd.date_range("2024-01-01", periods=60, tz="Asia/Tokyo")[rows * 7 % 60],
        "log_t": rows % 4 / 5,
    }
)
level = v + np.sin(rows // 2 % 5 * 2) / 2 + table.z.to_numpy() ** 2
events = np.round(np.exp(1.2 + level + 0.6 * np.cos(rows**2)))
weights = {"sample_weight": 1 + rows % 3 / 2}
MIXED = [
    Spline("x", 1, by="arm"),
    Tensor(Spline("x", 1, 1), Spline("z", [0.0], 1), interaction=True),
    Spline("x", 1, 2, subject="id"),
    Random("id", slope="z"),
    Linear("z"),
]
TWO = [Spline("x", 4), Spline("z", 2, penalty="derivative")]
AM = sk.AdditiveModel

SECOND = {
    "mspline": (sk.MSplineBasis({"flow": 1}, 2, derivative=-1), frame, None, {}),
    "cardinal": (sk.CardinalSplineBasis([0.3, 0.5], intercept=False), x, None, {}),
    "cyclic": (sk.CardinalSplineBasis(2, periodic=True, bounds=(0, 1)), x, None, {}),
    "restricted": (sk.RestrictedCubicBasis(4, scaling="knot"), frame, None, {}),
    "weighted": (sk.BSplineBasis(2, placement="quantile"), x, None, {"sample_weight": 1 + 9 * x}),
    "natural sparse": (sk.NaturalSplineBasis(2, sparse=True), days, None, {}),
    "design": (sk.Design([Spline("day", 1), Linear("arm", "z"), Random("id")]), table, None, {}),
    "design sparse": (sk.Design(MIXED[:3], intercept=False, sparse=True), table, None, weights),
    "design surface": (sk.Design([Radial("x", "z", knots=2, by="log_t")]), table, None, {}),
    "spline all": (P("all", penalty="derivative", criterion="gcv"), x, y, {}),
    "spline banded": (P(100, lam=30.0, shape="increasing"), x, y + 3 * x, {}),
    "spline factor": (P(4), u, level, {"covariates": table[["arm", "z"]]}),
    "spline clumped": (P(4, family="negative_binomial"), u, events, {}),
    "radial scaled": (RS(bucket=10, scale=True, df=6), frame, y, {}),
    "loess robust cubic": (sk.Loess(0.8, blend="cubic", robust_iterations=2), X, y, {}),
    "additive": (AM([*TWO, Linear("arm"), Random("id")]), table, level, weights),
    "additive gaps": (AM(TWO, criterion="gcv"), table, np.r_[np.nan, level[1:]], {}),
    "additive ml": (AM([*TWO, Random("id")], criterion="ml"), table, level, {}),
    "additive mixed": (AM(MIXED, lam=[1, 2, 3, 4, 5, 6, 7, 8]), table, level, {"offset": "log_t"}),
    "additive select": (AM(TWO, select=True, lam=[None, 2, 0.01, 3]), table, level, {}),
    "additive repeats": (AM([Linear("x"), *TWO]), table, level, {}),
    "additive positions": (AM([Tensor(Spline(0, 1), Spline(1, 1))], lam=[0.1, 2]), X, y, {}),
    "additive radial": (AM([Radial("x", "z", knots=3), Spline("day", 1)], lam=1), table, v, {}),
    "additive cycle": (AM([Spline("x", 5, basis="periodic", bounds=(0, 1.05))]), table, v, {}),
    "additive poisson": (AM(TWO, family="poisson", offset="log_t", lam=0.3), table, events, {}),
    "additive clumped": (AM(TWO, family="negative_binomial"), table, events, {}),
    "additive gamma": (AM(TWO, family="gamma", criterion="aicc"), table, events + 1, {}),
    "additive binomial": (
        AM([TWO[0], Random("id")], family="binomial", link="cloglog", overdispersion=True),
        table,
        events / 100,
        {"sample_weight": np.full(60, 100)},
    ),
}

OPEN = [
    Spline("x", 2, basis="natural", by="arm"),
    Custom(sk.CardinalSplineBasis(2), "z"),
    Spline("x", 1, 1, subject="id", variances="separate"),
]
THIRD = {
    "pinned": (sk.BSplineBasis(df=5, zero_at=0.5, flat_at=[0.2]), x, None, {}),
    "levels": (sk.NaturalSplineBasis(placement=[0.2, 0.7], intercept=False), frame, None, {}),
    "plate": (sk.ThinPlateBasis(6, intercept=False), frame, None, {}),
    "lags": (sk.LagBasis(sk.NaturalSplineBasis(df=2, zero_at=0.5), None, 1), X, None, {}),
    "design whitened": (sk.Design([*TWO, Random("id")], whiten=True), table, None, {}),
    "spline natural": (P(5, basis="natural", placement="quantile"), x, y, {}),
    "spline laplace": (P(4, family="poisson", method="laplace"), u, events, {}),
    "spline correlated": (P(4, correlation=sk.AR1()), u, level, {}),
    "additive open": (AM(OPEN, lam=0.3), table, level, {}),
    "additive plates": (AM([ThinPlate("x", rank=6), Spline("z", 2, zero_at=0)]), table, level, {}),
    "additive laplace": (AM([TWO[0], Random("id")], family="poisson"), table, events, {}),
    "additive series": (AM(TWO, correlation=sk.AR1("day", "id", rho=0.4)), table, level, {}),
}

RELEASES = {"release-1": FIRST, "release-2": SECOND, "release-3": THIRD}
CASES = FIRST | SECOND | THIRD
