"""A penalized Poisson regression in glum, from a Design and its penalty."""

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor

import splinekit as sk
from splinekit.terms import Linear, Spline

rng = np.random.default_rng(0)
data = pd.DataFrame(
    {"age": rng.uniform(18, 85, 5000), "area": rng.choice(["rural", "urban"], 5000)}
)
claims = rng.poisson(0.2 + np.exp((18 - data.age) / 9) + 0.1 * (data.area == "urban"))

terms, lam = [Spline("age", 12), Linear("area")], 50.0
design = sk.Design(terms, intercept=False).fit(data)  # glum adds the intercept.

# glum minimises the mean deviance plus alpha * coef' P2 coef, so alpha is 1 / n.
model = GeneralizedLinearRegressor(
    family="poisson", alpha=1 / len(data), l1_ratio=0, P2=design.penalty(lam), gradient_tol=1e-10
)
rates = model.fit(design.transform(data), claims).predict(design.transform(data))

own = sk.AdditiveModel(terms, family="poisson", lam=lam).fit(data, claims)
gap = np.abs(rates - own.fitted_values_).max()
print(f"glum's rates run from {rates.min():.2f} to {rates.max():.2f}")
print(f"They are within {gap:.1e} of AdditiveModel's.")
assert gap < 1e-6
