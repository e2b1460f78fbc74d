"""The polynomials that a radial penalty leaves free."""

import itertools
import math

import numpy as np

from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.types import Floats


def count_monomials(p: int, order: int) -> int:
    """Count the monomials in p variables of degree below `order`."""
    count = math.comb(p + order - 1, p)
    what = f"The number of monomials for {p} predictors and order {order}"
    check_count(count, MAX_DENSE_COLUMNS, what, "Use fewer predictors or a lower order.")
    return count


class Monomials:
    """Those of degree below `order`, in coordinates that map `box` to [-1, 1]."""

    def __init__(self, box: Floats, order: int) -> None:
        self.center, self.half = box[0] / 2 + box[1] / 2, box[1] / 2 - box[0] / 2
        axes, combinations = range(box.shape[1]), itertools.combinations_with_replacement
        #: The axes that each multiplies, by degree: (), (0,), (1,), (0, 0), (0, 1) ...
        self.terms = [term for degree in range(order) for term in combinations(axes, degree)]

    def write(self, X: Floats, out: Floats, axis: int = 0, derivative: int = 0) -> None:
        """Write a derivative along one axis into the first columns of `out`."""
        unit = (X - self.center) / self.half
        for k, axes in enumerate(self.terms):
            power = axes.count(axis)
            factors = [unit[:, j] for j in axes if j != axis]
            factors += [unit[:, axis]] * (power - derivative)
            steepness = math.perm(power, derivative) / self.half[axis] ** min(derivative, power)
            out[:, k] = math.prod(factors, start=steepness)

    def values(self, X: Floats) -> Floats:
        """Return a column for each monomial."""
        out = np.empty((len(X), len(self.terms)))
        self.write(X, out)
        return out
