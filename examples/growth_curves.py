"""Growth curves: a radial smooth for each subject, and the treatment's effect with its band."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import splinekit as sk
from splinekit.terms import Radial, Random, Spline

rng = np.random.default_rng(0)
calf = np.repeat(np.arange(60), 12)
data = pd.DataFrame({"calf": calf, "week": np.tile(np.linspace(0, 22, 12), 60)})
data["diet"] = np.where(calf % 2, "enriched", "control")


def true_gain(week):
    return 14 / (1 + np.exp((12 - week) / 2))


own = rng.normal(0, [[6], [0.25], [2]], (3, 60))[:, calf]
weight = 220 + 90 * np.sin(data.week / 16) + (data.diet == "enriched") * true_gain(data.week)
weight += own[0] + own[1] * data.week + own[2] * np.sin(data.week / 4) + rng.normal(0, 2, 720)

terms = [
    Spline("week", by="diet"),  # a mean curve for each diet
    Random("calf"),  # each calf's level, slope and bends about that curve
    Random("calf", slope="week"),
    Radial("week", knots=6, subject="calf"),
]
model = sk.AdditiveModel(terms).fit(data, weight.rename("weight"))
print(model.summary())

# A calf that the fit has not seen follows the mean curve.
grid = pd.DataFrame({"week": np.linspace(0, 22, 100), "calf": -1})
gain, std = model.predict_difference(
    grid.assign(diet="enriched"), grid.assign(diet="control"), return_std=True
)
assert (np.abs(gain - true_gain(grid.week)) < 3 * std).all()

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for number, rows in data.assign(fit=model.fitted_values_).groupby("calf"):
    left.plot(rows.week, rows.fit, color=f"C{number % 2}", linewidth=0.7)
left.set(xlabel="week", ylabel="weight", title="Fitted curves: control (blue), enriched (orange)")
right.fill_between(grid.week, gain - 1.96 * std, gain + 1.96 * std, alpha=0.25, label="95% band")
right.plot(grid.week, gain, label="estimate")
right.plot(grid.week, true_gain(grid.week), "k--", linewidth=1, label="truth")
right.set(xlabel="week", ylabel="enriched less control", title="The diet's effect")
right.legend(frameon=False)
figure.savefig("growth_curves.png", dpi=100)
