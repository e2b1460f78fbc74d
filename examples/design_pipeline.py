"""A surface and a daily cycle as the features of a scikit-learn pipeline."""

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

import splinekit as sk
from splinekit.terms import Spline, Tensor

rng = np.random.default_rng(0)
data = pd.DataFrame(rng.random((2000, 3)) * [10, 10, 24], columns=["east", "north", "hour"])
level = np.sin(data.east / 2) * np.cos(data.north / 3) + np.sin(data.hour * np.pi / 12)
y = rng.normal(level, 0.3)

terms = [
    Tensor(Spline("east", 3), Spline("north", 3)),
    Spline("hour", 7, basis="periodic", bounds=(0, 24)),
]
pipeline = make_pipeline(sk.Design(terms, intercept=False), LinearRegression())
print(f"Cross-validated R-squared: {cross_val_score(pipeline, data, y).mean():.3f}")

# The same model, built from scikit-learn's own splines.
east, north = (SplineTransformer(5).fit_transform(data[[name]]) for name in ("east", "north"))
daily = SplineTransformer(knots=np.linspace(0, 24, 9)[:, None], extrapolation="periodic")
products = (east[:, :, None] * north[:, None, :]).reshape(2000, -1)
features = np.hstack([products[:, 1:], daily.fit_transform(data[["hour"]])[:, 1:]])
expected = LinearRegression().fit(features, y).predict(features)
gap = np.abs(pipeline.fit(data, y).predict(data) - expected).max()
print(f"The predictions are within {gap:.1e} of those from SplineTransformer's columns.")
assert gap < 1e-8
