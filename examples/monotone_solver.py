"""A curve that can only rise, fitted by one of SciPy's constrained solvers."""

import numpy as np
from scipy.optimize import LinearConstraint, minimize

import splinekit as sk

rng = np.random.default_rng(0)
dose = rng.uniform(0, 10, 80)
response = np.tanh(dose - 4) + rng.normal(0, 0.3, 80)

basis = sk.BSplineBasis(8).fit(dose)
B, A = basis.transform(dose), basis.shape_constraints("increasing")
gram = B.T @ B + 0.1 * basis.penalty(kind="difference")
result = minimize(
    lambda coef: (coef @ gram @ coef / 2 - response @ B @ coef, gram @ coef - response @ B),
    np.zeros(B.shape[1]),
    jac=True,
    constraints=LinearConstraint(A.toarray(), lb=0),
    method="SLSQP",
    tol=1e-14,
)
print("The response at doses 1, 5 and 9:", (basis.transform([1, 5, 9]) @ result.x).round(3))

# The check: PenalizedSpline solves the same problem by another method.
expected = sk.PenalizedSpline(8, lam=0.1, shape="increasing").fit(dose, response)
np.testing.assert_allclose(B @ result.x, expected.fitted_values_, atol=1e-5)
