"""A sparse design matrix for another library's model: quantile regression in scikit-learn."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import QuantileRegressor

import splinekit as sk

rng = np.random.default_rng(0)
x = rng.uniform(0, 10, 3000)
y = np.sin(x) + rng.normal(0, 0.1 + x / 20)
train, test = slice(2000), slice(2000, None)

# One KnotVector for both sets keeps the columns' meaning.
knots = sk.KnotVector.quantile(x[train], 8)
model = QuantileRegressor(quantile=0.9, alpha=0, fit_intercept=False)
model.fit(sk.bspline_basis(x[train], knots, sparse=True), y[train])
ceiling = model.predict(sk.bspline_basis(x[test], knots, sparse=True))
print(f"{np.mean(y[test] <= ceiling):.1%} of new points lie below the 90% curve")

order = np.argsort(x[test])
figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.plot(x[test], y[test], ".", color="0.7")
ax.plot(x[test][order], ceiling[order], linewidth=2)
ax.set(xlabel="x", ylabel="y", title="New points, and the fitted 90% quantile")
figure.savefig("design_matrix.png", dpi=100)
