"""Weekly counts with a trend, a season and an exposure."""

import numpy as np
import pandas as pd

import splinekit as sk
from splinekit.terms import Spline

rng = np.random.default_rng(0)
data = pd.DataFrame({"week": pd.date_range("2012-01-01", periods=520, freq="W")})
data["day_of_year"] = data.week.dt.day_of_year
data["log_population"] = np.log(np.linspace(2e5, 3e5, 520))
trend = 0.4 * np.sin(np.arange(520) / 130)
season = 0.6 * np.cos(2 * np.pi * (data.day_of_year - 20) / 365.25)
expected = np.exp(data.log_population - 9 + trend + season)
cases = pd.Series(rng.negative_binomial(20, 20 / (20 + expected)), name="cases")

terms = [Spline("week"), Spline("day_of_year", basis="periodic", bounds=(0, 365.25))]
model = sk.AdditiveModel(terms, family="negative_binomial", offset="log_population")
print(model.fit(data, cases).summary())
assert np.abs(model.fitted_values_ / expected - 1).max() < 0.15

# The offset is a column, so it travels with the rows. Here it gives a rate per 100,000.
rate = model.predict(data.tail(1).assign(log_population=np.log(1e5)))
print(f"\nThe last week's rate is {rate[0]:.1f} per 100,000.")
model.plot()[0].figure.savefig("seasonal_counts.png", dpi=100)
