"""An odds-ratio curve for age, and a test of non-linearity, from a logistic regression with rcs.

The data are the 1996 American National Election Study: whose household earns $50,000 or more?
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import splinekit as sk

data = sm.datasets.anes96.load_pandas().data
data["high"] = (data.income >= 20).astype(int)
basis = sk.RestrictedCubicBasis(4, intercept=False).set_output(transform="pandas")
columns = basis.fit_transform(data.age).assign(const=1, educ=data.educ)
fit = sm.Logit(data.high, columns).fit(disp=False)
ages, reference = np.arange(20, 90, 10), 40


def odds_ratios(at):
    """`effect` picks the spline's own coefficients out of the model's, by their names."""
    log_odds, std = basis.effect(at, fit.params, fit.cov_params(), reference=reference)
    return np.exp(np.c_[log_odds, log_odds - 1.96 * std, log_odds + 1.96 * std])


table = odds_ratios(ages)
print(pd.DataFrame(table, pd.Index(ages, name="age"), ["odds ratio", "2.5%", "97.5%"]).round(2))

grid = np.arange(20, 86)
ratio, lower, upper = odds_ratios(grid).T
figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.fill_between(grid, lower, upper, alpha=0.25)
ax.plot(grid, ratio)
ax.axhline(1, color="0.6", linewidth=0.8)
ax.set(xlabel="age", ylabel=f"odds ratio against age {reference}", yscale="log")
ax.set_yticks([0.05, 0.1, 0.2, 0.5, 1], ["0.05", "0.1", "0.2", "0.5", "1"])
figure.savefig("odds_ratio.png", dpi=100)

# The term's first column is age itself, so the others hold all of the curvature.
test = fit.wald_test("age_rcs_1, age_rcs_2", scalar=True)
print(f"\nNon-linearity: chi-squared {test.statistic:.2f} on 2 df, p = {test.pvalue:.2g}")

# The check: patsy's own natural splines on the same knots are other columns for the same model.
knots = np.quantile(data.age, [0.05, 0.35, 0.65, 0.95])
formula = "high ~ educ + cr(age, knots=knots[1:3], lower_bound=knots[0], upper_bound=knots[3]) - 1"
other = smf.logit(formula, data).fit(disp=False)
risk = other.predict(pd.DataFrame({"age": np.r_[reference, ages], "educ": 4})).to_numpy()
odds = risk / (1 - risk)
np.testing.assert_allclose(table[:, 0], odds[1:] / odds[0], rtol=1e-8)

# There the coefficients are the curve's values at the knots, and a line has equal slopes between.
slopes = np.diff(np.eye(5)[1:], axis=0) / np.diff(knots)[:, None]
same_test = other.wald_test(np.diff(slopes, axis=0), scalar=True)
np.testing.assert_allclose(test.statistic, same_test.statistic, rtol=1e-8)
