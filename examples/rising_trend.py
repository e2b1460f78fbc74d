"""A trend and a season under correlated errors, and the periods in which the trend is rising."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import splinekit as sk
from splinekit.terms import Spline

month = np.arange(600)
data = pd.DataFrame({"year": 1975 + month / 12, "month": month % 12})
trend = 2 * np.tanh((data.year - 1988) / 4) + 2 * np.tanh((data.year - 2012) / 4)
errors = lfilter([1], [1, -0.6], np.random.default_rng(1).normal(0, 0.3, 600))
y = trend.to_numpy() + np.cos(2 * np.pi * month / 12) / 2 + errors

terms = [Spline("year"), Spline("month", 6, basis="periodic", bounds=(0, 12))]
model = sk.AdditiveModel(terms, correlation=sk.AR1(time="year")).fit(data, y)
print(model.summary())

# The band holds at all these years at once, so every period found can be trusted together.
lower, upper = model.predict_interval(data, kind="simultaneous", derivative=1, wrt="year")
is_rising = lower > 0
edges = np.flatnonzero(np.diff(is_rising, prepend=False, append=False)).reshape(-1, 2)
for first, last in edges:
    print(f"rising from {data.year[first]:.0f} to {data.year[last - 1]:.0f}")

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
fitted = model.coef_[0] + model.predict_terms(data)[:, 0]
top.plot(data.year, y, color="0.75", linewidth=0.8, label="data")
top.plot(data.year, fitted, label="trend")
top.plot(data.year, np.where(is_rising, fitted, np.nan), linewidth=3, label="clearly rising")
top.legend()
bottom.fill_between(data.year, lower, upper, alpha=0.3, label="simultaneous 95% band")
bottom.plot(data.year, np.gradient(trend, data.year), "k--", linewidth=1, label="true slope")
bottom.axhline(0, color="0.5", linewidth=0.8)
bottom.set(xlabel="year", ylabel="slope per year", ylim=(None, 0.95))
bottom.legend(ncols=2, loc="upper center")
figure.savefig("rising_trend.png", dpi=110)
