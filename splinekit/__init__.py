"""Spline bases and smoothers on Cython kernels."""

import importlib
import typing

if typing.TYPE_CHECKING:
    from splinekit import formula as formula, terms as terms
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
        change_of_basis as change_of_basis,
        truncated_power_to_bspline as truncated_power_to_bspline,
    )
    from splinekit.bases.equivalence import (
        Equivalence as Equivalence,
        check_equivalence as check_equivalence,
    )
    from splinekit.bases.kdtree import KDTree as KDTree
    from splinekit.bases.knots import KnotVector as KnotVector
    from splinekit.bases.lags import LagBasis as LagBasis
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
    from splinekit.bases.thin_plate_transformer import ThinPlateBasis as ThinPlateBasis
    from splinekit.bases.truncated_power import (
        TruncatedPowerBasis as TruncatedPowerBasis,
        truncated_power_basis as truncated_power_basis,
    )
    from splinekit.data.correlation import AR1 as AR1
    from splinekit.interop.export import export as export
    from splinekit.smoothers.additive import AdditiveModel as AdditiveModel
    from splinekit.smoothers.curves import Curves as Curves, smooth_curves as smooth_curves
    from splinekit.smoothers.loess.smoother import Loess as Loess
    from splinekit.smoothers.penalized_spline import PenalizedSpline as PenalizedSpline
    from splinekit.smoothers.radial_smoother import RadialSmoother as RadialSmoother
    from splinekit.terms.design import Design as Design

__version__ = "0.1.0"

#: Each name is imported on first use, so that a program that wants only a basis starts quickly.
_NAMES = {
    "_core.notices": "ConvergenceWarning DroppedRowsWarning FitWarning InputWarning "
    "PredictionWarning SplinekitWarning",
    "_core.saving": "load save",
    "_core.threads": "get_num_threads set_num_threads",
    "bases.bspline": "BSplineBasis bspline_basis",
    "bases.cardinal": "CardinalSplineBasis cardinal_spline_basis",
    "bases.change_of_basis": "bspline_to_truncated_power change_of_basis "
    "truncated_power_to_bspline",
    "bases.equivalence": "Equivalence check_equivalence",
    "bases.kdtree": "KDTree",
    "bases.knots": "KnotVector",
    "bases.lags": "LagBasis",
    "bases.monotone": "ISplineBasis MSplineBasis ispline_basis mspline_basis",
    "bases.natural": "NaturalSplineBasis natural_spline_basis",
    "bases.penalties": "derivative_penalty difference_penalty",
    "bases.periodic": "PeriodicSplineBasis periodic_spline_basis",
    "bases.radial": "radial_basis",
    "bases.radial_transformer": "RadialBasis",
    "bases.restricted_cubic": "RestrictedCubicBasis restricted_cubic_basis",
    "bases.tensor": "tensor_product",
    "bases.thin_plate_transformer": "ThinPlateBasis",
    "bases.truncated_power": "TruncatedPowerBasis truncated_power_basis",
    "interop.export": "export",
    "smoothers.additive": "AdditiveModel",
    "data.correlation": "AR1",
    "smoothers.curves": "Curves smooth_curves",
    "smoothers.loess.smoother": "Loess",
    "smoothers.penalized_spline": "PenalizedSpline",
    "smoothers.radial_smoother": "RadialSmoother",
    "terms.design": "Design",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}

__all__ = sorted([*_HOMES, "formula", "terms"])


def __getattr__(name: str) -> typing.Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
    return globals().setdefault(name, getattr(module, name) if name in _HOMES else module)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
