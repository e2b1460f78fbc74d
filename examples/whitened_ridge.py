"""A plain ridge regression on a whitened design is a penalized spline."""

import numpy as np
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline

import splinekit as sk
from splinekit.terms import Spline

rng = np.random.default_rng(0)
x = rng.uniform(0, 10, (300, 1))
y = np.sin(x[:, 0]) + rng.normal(0, 0.3, 300)

# First differences leave only the constant free, and the ridge's own intercept is not shrunk.
terms = [Spline(0, 20, penalty_order=1)]
design = sk.Design(terms, intercept=False, whiten=True)
pipeline = make_pipeline(design, RidgeCV(np.logspace(-3, 3, 25))).fit(x, y)
alpha = pipeline[-1].alpha_

# The check: whitening has divided the random effects' columns by their root mean square norm.
_, [Z] = sk.Design(terms).fit(x).mixed_model(x)
lam = alpha * (Z**2).sum(axis=1).mean()
spline = sk.PenalizedSpline(20, penalty_order=1, lam=lam).fit(x, y)
print(f"Cross-validation chose alpha = {alpha:.3f}, which is a P-spline with lam = {lam:.3f}.")
np.testing.assert_allclose(pipeline.predict(x), spline.fitted_values_, atol=1e-9)
