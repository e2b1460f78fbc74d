"""Columns that are one polynomial from some point on."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from splinekit._core.types import Floats, Mask


class Tails(NamedTuple):
    """Where x >= starts[j], column j is the sum of coefficients[k, j] (x - origins[j])^k.

    A start of -inf makes the column a plain polynomial, and one of inf means that it has no tail.
    Any other start is also the column's origin.
    """

    starts: Floats
    origins: Floats
    coefficients: Floats

    @classmethod
    def none(cls, n_columns: int, n_terms: int) -> Tails:
        """Return tails to fill in."""
        return cls(np.full(n_columns, np.inf), np.zeros(n_columns), np.zeros((n_terms, n_columns)))

    def without_first(self) -> Tails:
        """Drop the first column."""
        return Tails(self.starts[1:], self.origins[1:], self.coefficients[:, 1:])

    def shifted(self, by: float) -> Tails:
        """Move the functions to the right."""
        return Tails(self.starts + by, self.origins + by, self.coefficients)

    def are_polynomials(self, n_terms: int) -> Mask:
        """Tell which columns are plain polynomials of a degree below `n_terms`."""
        return (self.starts == -np.inf) & ~self.coefficients[n_terms:].any(axis=0)

    def derivative(self, order: int, lower: float) -> Tails | None:
        """Differentiate or, for a negative order, integrate from `lower`. None is all zeros."""
        n_terms = len(self.coefficients)
        if order >= n_terms:
            return None
        if order == 0:
            return self
        if order > 0:
            factors = np.array([float(math.perm(k, order)) for k in range(order, n_terms)])
            return self._replace(coefficients=self.coefficients[order:] * factors[:, None])
        origins = np.where(self.starts == -np.inf, lower, self.origins)
        divisors = np.array([float(math.perm(k - order, -order)) for k in range(n_terms)])
        raised = moved(self.coefficients, origins - self.origins) / divisors[:, None]
        return Tails(self.starts, origins, np.vstack([np.zeros((-order, len(origins))), raised]))

    def joined(self, other: Tails | None) -> Tails:
        """Add the tails of other columns."""
        if other is None:
            return self
        n_terms = max(len(self.coefficients), len(other.coefficients))
        both = Tails.none(len(self.starts), n_terms)
        for starts, origins, coefficients in (self, other):
            has = starts < np.inf
            both.starts[has], both.origins[has] = starts[has], origins[has]
            both.coefficients[: len(coefficients), has] = coefficients[:, has]
        return both

    def table(self) -> Floats:
        """Return the form that the kernel reads."""
        table = np.empty((2 + len(self.coefficients), len(self.starts)))
        table[0], table[1], table[2:] = self
        return table


def moved(coefficients: Floats, step: Floats | float) -> Floats:
    """Expand polynomials, whose powers run down the rows, about an origin `step` further right."""
    result = coefficients.copy()
    for lowest in range(len(result) - 1):
        for k in range(len(result) - 2, lowest - 1, -1):
            result[k] += step * result[k + 1]
    return result
