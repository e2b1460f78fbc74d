"""Where pickles of the second release look for the classes of terms."""

from splinekit.terms import Linear, Radial, Random, Spline, Tensor

__all__ = ["Linear", "Radial", "Random", "Spline", "Tensor"]
