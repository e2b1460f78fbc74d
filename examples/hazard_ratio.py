"""A hazard-ratio curve for each group, from a Cox model with restricted cubic splines.

The data are simulated: a skewed marker raises the hazard, and more so in men.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import patsy
from statsmodels.duration.hazard_regression import PHReg

import splinekit as sk
from splinekit.terms import Custom

rng = np.random.default_rng(0)
data = pd.DataFrame({"marker": rng.lognormal(0, 0.8, 1500), "sex": rng.choice(["f", "m"], 1500)})
time = rng.exponential(data.marker ** -np.where(data.sex == "m", 1.0, 0.4))
time, event = np.minimum(time, 2), time < 2

curve = Custom(sk.RestrictedCubicBasis(4, intercept=False), "marker", by="sex", penalized=False)
design = sk.Design([curve], intercept=False).fit(data)
# PHReg's default, Newton's method, can diverge on a skewed predictor. BFGS does not.
fit = PHReg(time, design.transform(data), event).fit(method="bfgs", gtol=1e-8, disp=False)

figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for sex in "fm":
    grid = pd.DataFrame({"marker": np.linspace(0.2, 5, 49), "sex": sex})
    reference = {"marker": 1, "sex": sex}
    log_ratio, std = design.effect(grid, fit.params, fit.cov_params(), reference=reference)
    ax.fill_between(
        grid.marker, *np.exp([log_ratio - 1.96 * std, log_ratio + 1.96 * std]), alpha=0.25
    )
    ax.plot(grid.marker, np.exp(log_ratio), label=sex)
    print(f"Hazard ratio of a marker of 5 against 1, for sex {sex}: {np.exp(log_ratio[-1]):.2f}")
ax.set(xlabel="marker", ylabel="hazard ratio against a marker of 1", yscale="log")
ax.set_yticks([0.25, 0.5, 1, 2, 4, 8], ["0.25", "0.5", "1", "2", "4", "8"])
ax.minorticks_off()
ax.legend(title="sex")
figure.savefig("hazard_ratio.png", dpi=100)

# The check: the same model on patsy's natural splines, for the men.
knots = np.quantile(data.marker, [0.05, 0.35, 0.65, 0.95])
rows = pd.concat([data, pd.DataFrame({"marker": [1, 5], "sex": "m"})])
formula = "sex:cr(marker, knots=knots[1:3], lower_bound=knots[0], upper_bound=knots[3]) - 1"
columns = np.asarray(patsy.dmatrix(formula, rows))[:, 1:]
other = PHReg(time, columns[:-2], event).fit(method="bfgs", gtol=1e-8, disp=False)
np.testing.assert_allclose(log_ratio[-1], (columns[-1] - columns[-2]) @ other.params, atol=1e-4)
