"""The part of a covariance that each level of an eliminated group has to itself."""

import itertools
from dataclasses import dataclass

import numpy as np

from splinekit._core.state import check_array
from splinekit._core.types import Floats
from splinekit.fitting.solvers.covariance import Combination, LocalRoot


@dataclass(frozen=True, eq=False)
class GroupedRoot(LocalRoot, saved="GroupedRoot"):
    """Every level has q sources of error, which move only its own coefficients."""

    #: The number of raw coefficients in all.
    size: int
    #: For each of the group's blocks: its first raw coefficient, and shape (levels, width, q).
    starts: tuple[int, ...]
    roots: tuple[Floats, ...]

    def _check(self) -> None:
        n_levels, _, q = check_array(self.roots[0], "roots", (None, None, None), finite=False).shape
        for start, root in zip(self.starts, self.roots, strict=True):
            width = check_array(root, "roots", (n_levels, None, q), finite=False).shape[1]
            if not 0 <= start <= self.size - n_levels * width or root.size == 0:
                raise ValueError("A level's root lies outside the coefficients.")

    @property
    def shape(self) -> tuple[int, int]:
        """Raw coefficients by sources of error."""
        n_levels, _, q = self.roots[0].shape
        return self.size, n_levels * q

    def variances(self, rows: Combination) -> Floats | float:
        """Return the squared length of each of rows @ L. Pieces meet only within a level."""
        roots, parts = dict(zip(self.starts, self.roots, strict=True)), []
        for place, piece in rows:
            if place.start in roots and piece.first is not None:
                _, width, q = roots[place.start].shape
                spread = np.zeros((piece.n_rows, q))
                piece.add_dot(roots[place.start].reshape(-1, q), spread)
                parts.append((piece.first // width, spread))
        for (level, spread), (other_level, other) in itertools.combinations(parts, 2):
            same = level == other_level
            spread[same] += other[same]
            other[same] = 0.0
        return sum((np.einsum("ij,ij->i", spread, spread) for _, spread in parts), 0.0)

    def dot(self, normals: Floats) -> Floats:
        """Return L @ normals."""
        out = np.zeros((self.size, normals.shape[1]))
        for start, root in zip(self.starts, self.roots, strict=True):
            n_levels, width, q = root.shape
            product = root @ normals.reshape(n_levels, q, -1)
            out[start : start + n_levels * width] = product.reshape(n_levels * width, -1)
        return out
