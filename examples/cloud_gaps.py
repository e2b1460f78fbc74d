"""Filling the cloud gaps in a simulated cube of satellite images, pixel by pixel."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import splinekit as sk

rng = np.random.default_rng(0)
days = np.arange(0, 365, 5)
peak = 190 + 600 * gaussian_filter(rng.normal(size=(80, 120)), 6)
truth = 0.2 + 0.6 * np.exp(-(((days[:, None, None] - peak) / 60) ** 2))
is_cloudy = gaussian_filter(rng.normal(size=truth.shape), (0.5, 7, 7)) > 0.015
cube = np.where(is_cloudy, np.nan, truth + rng.normal(0, 0.05, truth.shape))

# Time is the first axis. One lam serves all the pixels, whatever their gaps.
curves = sk.smooth_curves(days, cube, axis=0, shared=True)
error = np.sqrt(np.mean((curves.fitted - truth)[is_cloudy] ** 2))
print(f"{is_cloudy.mean():.0%} of the values were clouds. There, the error is {error:.3f}.")

figure, (seen, filled, pixel) = plt.subplots(1, 3, figsize=(11, 2.9), layout="constrained")
for ax, images, title in ((seen, cube, "seen"), (filled, curves.fitted, "filled")):
    shown = ax.imshow(images[30], vmin=0.2, vmax=0.8, cmap="YlGn")
    ax.set(title=f"day {days[30]}, {title}", xticks=[], yticks=[], facecolor="0.6")
figure.colorbar(shown, ax=filled, shrink=0.8)
pixel.plot(days, cube[:, 40, 60], ".", color="0.5")
pixel.plot(days, curves.fitted[:, 40, 60], color="C2")
pixel.set(title="the middle pixel", xlabel="day", ylabel="greenness")
figure.savefig("cloud_gaps.png", dpi=100)

# The check: that pixel alone.
is_seen = ~is_cloudy[:, 40, 60]
alone = sk.PenalizedSpline(curves.knots, penalty="derivative", lam=curves.lam[40, 60])
alone.fit(days[is_seen], cube[is_seen, 40, 60])
np.testing.assert_allclose(curves.fitted[:, 40, 60], alone.predict(days), atol=1e-9)
