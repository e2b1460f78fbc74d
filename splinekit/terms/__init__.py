"""Terms say how the columns of a table become the columns of a model."""

from splinekit.terms.custom import Custom
from splinekit.terms.linear import Linear
from splinekit.terms.radial import Radial
from splinekit.terms.random import Random
from splinekit.terms.spline import Spline
from splinekit.terms.tensor import Tensor
from splinekit.terms.thin_plate import ThinPlate

__all__ = ["Custom", "Linear", "Radial", "Random", "Spline", "Tensor", "ThinPlate"]
