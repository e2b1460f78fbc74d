"""Terms say how the columns of a table become the columns of a model."""

from splinekit.terms.specs import Linear, Radial, Random, Spline, Tensor

__all__ = ["Linear", "Radial", "Random", "Spline", "Tensor"]
