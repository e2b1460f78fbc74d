"""A smooth as fixed and random columns in statsmodels' MixedLM, which then finds its smoothness."""

import numpy as np
from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec

import splinekit as sk
from splinekit.terms import Spline

rng = np.random.default_rng(0)
x = rng.uniform(0, 10, 300)
y = np.sin(x) + rng.normal(0, 0.3, 300)

X, [Z] = sk.Design([Spline(0, 12)]).fit(x).mixed_model(x)

# All rows form one group, with one variance for the coefficients of Z.
smooth = VCSpec(["smooth"], [[[f"z{j}" for j in range(Z.shape[1])]]], [[Z]])
result = MixedLM(y, X, groups=np.zeros(300), exog_vc=smooth).fit(reml=True, gtol=1e-8)

own = sk.PenalizedSpline(12).fit(x, y)
gap = np.abs(result.fittedvalues - own.fitted_values_).max()
print(f"lam is {result.scale / result.vcomp[0]:.4f} in MixedLM and {own.lam_:.4f} here.")
print(f"The curves are within {gap:.1e} of each other.")
assert gap < 1e-5
