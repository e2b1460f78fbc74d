"""Deaths after hot days: a distributed-lag Poisson model in statsmodels, on simulated days."""

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm

import splinekit as sk

rng = np.random.default_rng(0)
days = np.arange(3000)
heat = pd.Series(15 + 8 * np.sin(days / 58) + rng.normal(0, 3, 3000), name="heat")
excess = np.convolve((heat - 18) ** 2 / 2000, 0.6 ** np.arange(11))[:3000]
deaths = rng.poisson(40 * np.exp(excess))

# The effect is 0 at 18 degrees, and is a smooth function of both the heat and the lag.
basis = sk.LagBasis(sk.NaturalSplineBasis(df=3, zero_at=18), sk.NaturalSplineBasis(df=4), lags=10)
columns = sm.add_constant(basis.set_output(transform="pandas").fit_transform(heat))
fit = sm.GLM(deaths, columns, sm.families.Poisson(), missing="drop").fit()

risk = np.exp(basis.effect([28], fit.params)).item()
print(f"Relative risk at 28 degrees, over all lags: {risk:.3f}; the truth is {np.exp(0.125):.3f}")

# The check: the same model from shifted copies of patsy's natural splines.
low, high = heat.min(), heat.max()
of_heat = patsy.dmatrix("cr(x, knots=k) - 1", {"x": heat, "k": np.linspace(low, high, 4)[1:3]})
of_lag = patsy.dmatrix("cr(x, df=4) - 1", {"x": np.arange(11)})
copies = np.stack([pd.DataFrame(of_heat[:, 1:]).shift(lag) for lag in range(11)], axis=2)
other = sm.add_constant((copies @ np.asarray(of_lag)).reshape(3000, -1))
expected = sm.GLM(deaths, other, sm.families.Poisson(), missing="drop").fit()
np.testing.assert_allclose(fit.fittedvalues, expected.fittedvalues, rtol=1e-8)
