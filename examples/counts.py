"""Counts with an exposure: claims per policy-year against the driver's age."""

import numpy as np

import splinekit as sk

rng = np.random.default_rng(0)
age, years, urban = (
    rng.uniform(18, 85, 20_000),
    rng.uniform(0.1, 3, 20_000),
    rng.random(20_000) < 0.4,
)


def true_rate(age):
    return 0.08 + 0.3 * np.exp((18 - age) / 7) + 0.1 * np.exp((age - 85) / 8)


claims = rng.poisson(years * true_rate(age) * np.exp(0.3 * urban))

model = sk.PenalizedSpline(family="poisson").fit(
    age, claims, covariates=urban, offset=np.log(years)
)
print(model.summary())

# With an offset of 0, the prediction is the rate for one year.
ages = np.array([20, 30, 50, 80])
lower, upper = model.predict_interval(ages, covariates=np.zeros(4), offset=0)
for row in zip(ages, lower, upper, true_rate(ages), strict=True):
    print("age {}: {:.3f} to {:.3f} claims a year (true rate {:.3f})".format(*row))
