"""Spline bases and smoothers on Cython kernels."""

import importlib
import typing

from splinekit._core.notices import (
    ConvergenceWarning as ConvergenceWarning,
    DroppedRowsWarning as DroppedRowsWarning,
    FitWarning as FitWarning,
    InputWarning as InputWarning,
    PredictionWarning as PredictionWarning,
    SplinekitWarning as SplinekitWarning,
)
from splinekit._core.saving import load as load, save as save
from splinekit._core.threads import (
    get_num_threads as get_num_threads,
    set_num_threads as set_num_threads,
)
from splinekit.bases.bspline import BSplineBasis as BSplineBasis, bspline_basis as bspline_basis
from splinekit.bases.cardinal import (
    CardinalSplineBasis as CardinalSplineBasis,
    cardinal_spline_basis as cardinal_spline_basis,
)
from splinekit.bases.change_of_basis import (
    bspline_to_truncated_power as bspline_to_truncated_power,
    truncated_power_to_bspline as truncated_power_to_bspline,
)
from splinekit.bases.equivalence import (
    Equivalence as Equivalence,
    check_equivalence as check_equivalence,
)
from splinekit.bases.kdtree import KDTree as KDTree
from splinekit.bases.knots import KnotVector as KnotVector
from splinekit.bases.monotone import (
    ISplineBasis as ISplineBasis,
    MSplineBasis as MSplineBasis,
    ispline_basis as ispline_basis,
    mspline_basis as mspline_basis,
)
from splinekit.bases.natural import (
    NaturalSplineBasis as NaturalSplineBasis,
    natural_spline_basis as natural_spline_basis,
)
from splinekit.bases.penalties import (
    derivative_penalty as derivative_penalty,
    difference_penalty as difference_penalty,
)
from splinekit.bases.periodic import (
    PeriodicSplineBasis as PeriodicSplineBasis,
    periodic_spline_basis as periodic_spline_basis,
)
from splinekit.bases.radial import radial_basis as radial_basis
from splinekit.bases.radial_transformer import RadialBasis as RadialBasis
from splinekit.bases.restricted_cubic import (
    RestrictedCubicBasis as RestrictedCubicBasis,
    restricted_cubic_basis as restricted_cubic_basis,
)
from splinekit.bases.tensor import tensor_product as tensor_product
from splinekit.bases.truncated_power import (
    TruncatedPowerBasis as TruncatedPowerBasis,
    truncated_power_basis as truncated_power_basis,
)

if typing.TYPE_CHECKING:
    from splinekit import formula as formula, terms as terms
    from splinekit.smoothers.additive import AdditiveModel as AdditiveModel
    from splinekit.smoothers.loess.smoother import Loess as Loess
    from splinekit.smoothers.penalized_spline import PenalizedSpline as PenalizedSpline
    from splinekit.smoothers.radial_smoother import RadialSmoother as RadialSmoother
    from splinekit.terms.design import Design as Design

__version__ = "0.1.0"

#: These are imported on first use, so that a program that wants only a basis starts quickly.
_LATE = {
    "formula": "formula",
    "terms": "terms",
    "AdditiveModel": "smoothers.additive",
    "Loess": "smoothers.loess.smoother",
    "PenalizedSpline": "smoothers.penalized_spline",
    "RadialSmoother": "smoothers.radial_smoother",
    "Design": "terms.design",
}

__all__ = sorted([*_LATE, *(name for name, value in globals().items() if callable(value))])


def __getattr__(name: str) -> typing.Any:
    if name not in _LATE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_LATE[name]}")
    return globals().setdefault(name, module if name == _LATE[name] else getattr(module, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *_LATE})
