"""The covariance of a fit's raw coefficients, held as a square root."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from splinekit._core.records import Record
from splinekit._core.state import check_array
from splinekit._core.types import Floats
from splinekit.terms.pieces import Piece

#: Linear functions of the raw coefficients: the sum of each piece times its slice of them.
Combination = Sequence[tuple[slice, Piece]]


class LocalRoot(Record):
    """A part L L' of a covariance that is too large to hold as a dense root."""

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of L: raw coefficients by sources of error."""
        raise NotImplementedError

    def variances(self, rows: Combination) -> Floats | float:
        """Return the squared length of each of rows @ L."""
        raise NotImplementedError

    def dot(self, normals: Floats) -> Floats:
        """Return L @ normals."""
        raise NotImplementedError

    @property
    def interval_roots(self) -> Floats:
        """If the first block is a spline, a root of L L' for each knot interval's coefficients."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Covariance(Record, saved="Covariance"):
    """scale * (root @ root' + L L'), where `local` holds L if there is one."""

    root: Floats
    local: LocalRoot | None = None
    scale: float = 1.0

    def _check(self) -> None:
        size = len(check_array(self.root, "root", (None, None), finite=False))
        if self.local is not None and self.local.shape[0] != size:
            raise ValueError("The parts of the covariance differ in size.")

    def times(self, scale: float) -> "Covariance":
        """Return the covariance for this residual variance."""
        return dataclasses.replace(self, scale=scale)

    def variances(self, rows: Combination) -> Floats:
        """Return the variance of each row."""
        spread = np.zeros((rows[0][1].n_rows, self.root.shape[1]))
        for place, piece in rows:
            piece.add_dot(self.root[place], spread)
        variances = np.einsum("ij,ij->i", spread, spread)
        if self.local is not None:
            variances += self.local.variances(rows)
        return variances * self.scale

    def interval_roots(self, n_values: int) -> Floats:
        """Return a root for each `n_values` neighbouring coefficients of a lone spline."""
        dense = np.lib.stride_tricks.sliding_window_view(self.root, n_values, axis=0)
        parts = [dense] if self.local is None else [dense, self.local.interval_roots.swapaxes(1, 2)]
        triangles = np.asarray(np.linalg.qr(np.concatenate(parts, axis=1), mode="r"))
        return triangles.swapaxes(1, 2) * math.sqrt(self.scale)

    def full_root(self) -> Floats:
        """Return a dense root of the whole covariance."""
        root = self.root
        if self.local is not None:
            root = np.hstack([root, self.local.dot(np.eye(self.local.shape[1]))])
        return root * np.sqrt(self.scale)
