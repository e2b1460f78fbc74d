"""Spline terms in a statsmodels formula. Predictions reuse the knots of the fit."""

import matplotlib.pyplot as plt
import pandas as pd
import statsmodels.formula.api as smf
from example_data import load

from splinekit.formula import cyclic, ns  # noqa: F401  (the formula uses them)

month, year, pressure = load("enso")
data = pd.DataFrame({"month": month, "year": year, "pressure": pressure})

fit = smf.ols("pressure ~ cyclic(month, df=5, bounds=(0, 12)) + ns(year, df=14)", data).fit()
print(f"R-squared {fit.rsquared:.3f} with {fit.df_model:.0f} columns")
print(fit.get_prediction(data.tail(3)).summary_frame().iloc[:, :4].round(2))

figure, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
ax.plot(year, pressure, ".", color="0.6")
ax.plot(year, fit.fittedvalues)
ax.set(xlabel="year", ylabel="pressure difference", title="A yearly cycle plus a slow trend")
figure.savefig("statsmodels_formula.png", dpi=100)
