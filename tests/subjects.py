"""Every basis, transformer and smoother behind one call, for the tests that all must pass.

Bases and transformers are found by name, so a new one is covered once it is public.
"""

import inspect

import numpy as np
import pytest
from support import dense

import splinekit as sk
from splinekit._core.convert import to_floats


def period(x):
    """A period that is a quarter longer than the range of x, if x has one."""
    try:
        days = to_floats(x, "x")
        low, high = days[np.isfinite(days)].min(), days[np.isfinite(days)].max()
    except (ValueError, TypeError):
        return 0, 1
    return (low, high + (high - low) / 4) if high > low else (0, 2)


def function(name, **options):
    basis = getattr(sk, name)

    def call(x, y=None, **more):
        if "periodic" in name:
            more["bounds"] = period(x)
        if "radial" in name:
            more["knots"] = np.linspace(*period(x), 4)
        return dense(basis(x, **options | more))

    return pytest.param(call, id=name + " sparse" * bool(options))


def estimator(name, **options):
    def make(x, **more):
        if name == "LagBasis":  # With no lags but 0, each row stands alone as in the other bases.
            more |= {"basis": sk.BSplineBasis(intercept=False), "lag_basis": None, "lags": 0}
        if "Periodic" in name or options.get("basis") == "periodic":
            more["bounds"] = period(x)
        return getattr(sk, name)(**options | more)

    return pytest.param(make, id=" ".join([name, *map(str, options.values())]))


def applied(subject):
    make = subject.values[0]

    def call(x, y):
        model = make(x)
        return (
            model.fit_transform(x)
            if hasattr(model, "transform")
            else model.fit(x, y).fitted_values_
        )

    return pytest.param(call, id=subject.id)


NAMES = [name for name in sk.__all__ if name.endswith("_basis") and name != "change_of_basis"]
FUNCTIONS = [function(name) for name in NAMES] + [
    function(name, sparse=True)
    for name in NAMES
    if "sparse" in inspect.signature(getattr(sk, name)).parameters
]
TRANSFORMERS = [estimator(name) for name in sk.__all__ if name.endswith("Basis")]
#: Those that have a KnotVector for each column.
SPLINES = [own for own in TRANSFORMERS if not own.id.startswith(("Radial", "Thin", "Lag"))]
MIXED = [
    estimator("PenalizedSpline"),
    estimator("PenalizedSpline", criterion="gcv", placement="quantile", penalty="derivative"),
    estimator("PenalizedSpline", basis="truncated_power", criterion="ml"),
    estimator("RadialSmoother"),
    estimator("RadialSmoother", criterion="aicc", knot_kind="center"),
]
LOESS = [
    estimator("Loess"),
    estimator("Loess", degree=2, blend="cubic", criterion="gcv"),
    estimator("Loess", span=0.5, direct=True, robust_iterations=2),
]
#: These reproduce straight lines; a periodic spline cannot.
LINE_SMOOTHERS = [*MIXED, *LOESS, estimator("PenalizedSpline", shape="concave")]
SMOOTHERS = [*LINE_SMOOTHERS, estimator("PenalizedSpline", basis="periodic")]
BASES = FUNCTIONS + [applied(subject) for subject in TRANSFORMERS]
#: call(x, y) gives one row of results for each x.
EVERYTHING = BASES + [applied(subject) for subject in SMOOTHERS]
