"""Coefficients that were fitted elsewhere, turned into polynomial pieces that anyone can use."""

import numpy as np
import statsmodels.api as sm
from example_data import load
from scipy.interpolate import make_lsq_spline

import splinekit as sk

year, incidence = load("melanoma")
basis = sk.BSplineBasis([1945, 1954, 1963]).fit(year)
fit = sm.OLS(incidence, basis.transform(year)).fit()

curve = basis.to_scipy(fit.params)
print("From each year on, with u the years since. The first and last lines extrapolate.")
for start, piece in zip(curve.x, curve.c.T, strict=False):
    cubic, square, slope, level = piece
    print(f"{start:.0f}: {level:7.3f} {slope:+.4f} u {square:+.5f} u^2 {cubic:+.6f} u^3")

# The pieces are the fitted model, beyond the data too, and SciPy's own regression spline within it.
wide = np.linspace(1900, 2000, 501)
np.testing.assert_allclose(curve(wide), fit.predict(basis.transform(wide)), atol=1e-10)
scipys = make_lsq_spline(year, incidence, basis.knots_[0].to_scipy())
np.testing.assert_allclose(curve(year), scipys(year), atol=1e-10)

# The polynomial-spline basis on the same knots spans the same space, so it gives the same pieces.
powers = sk.TruncatedPowerBasis(basis.knots_[0], extrapolate="linear").fit(year)
print("\n", sk.check_equivalence(basis.transform(year), powers.transform(year)), sep="")
same = powers.to_scipy(sk.bspline_to_truncated_power(basis.knots_[0]) @ fit.params)
np.testing.assert_allclose(same.c, curve.c, atol=1e-6)  # Cubes of calendar years cost digits.
print(f"The two sets of pieces differ by {np.abs(same.c - curve.c).max():.1e} at most.")
