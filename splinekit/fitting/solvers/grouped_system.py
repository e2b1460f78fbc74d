"""Symmetric systems in which the levels of one group meet only through shared coefficients.

Coefficients are ordered: the k shared ones, then q for each of L levels. Without a group, q is 0.
The levels are eliminated one by one, so time and memory are linear in L. A diagonal that is the
same for every level is *folded*: it has k + q entries.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from splinekit._core.caching import cached
from splinekit._core.types import Floats, Mask
from splinekit.fitting.solvers.protocol import UnidentifiedError
from splinekit.fitting.solvers.tolerances import SINGULAR


class _Levels(NamedTuple):
    """The levels' blocks with their penalties, eliminated."""

    #: root' root is the inverse of each block, shape (L, q, q).
    root: Floats
    #: root @ border, shape (L, q, k).
    border: Floats
    #: What is left of the shared block.
    remainder: Floats
    log_det: float


@dataclass
class GroupedSystem:
    """[[shared, border'], [border, blockdiag(own)]], of shapes (k, k), (L, q, k) and (L, q, q)."""

    shared: Floats
    border: Floats
    own: Floats
    _last: tuple[bytes, _Levels] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self.n_levels, self.q, self.k = self.border.shape
        self.flat_border = self.border.reshape(self.n_levels * self.q, self.k)

    def select(self, kept: Mask) -> "GroupedSystem":
        """Keep some of the shared coefficients."""
        border = np.ascontiguousarray(self.border[:, :, kept])
        return self if kept.all() else GroupedSystem(self.shared[kept][:, kept], border, self.own)

    def unfold(self, folded: Floats) -> Floats:
        """Repeat the levels' entries, along the last axis."""
        if self.q == 0:
            return folded
        return np.concatenate(
            [folded[..., : self.k], np.tile(folded[..., self.k :], self.n_levels)], -1
        )

    def diagonal(self) -> Floats:
        """Return the folded diagonal, with the mean over the levels."""
        return np.concatenate(
            [self.shared.diagonal(), np.einsum("sii->i", self.own) / self.n_levels]
        )

    def counts(self) -> Floats:
        """Return how many coefficients each folded entry stands for."""
        return np.concatenate([np.ones(self.k), np.full(self.q, float(self.n_levels))])

    def square(self, x: Floats) -> float:
        """Return x' A x."""
        shared, own = x[: self.k], x[self.k :].reshape(self.n_levels, self.q)
        total = shared @ (self.shared @ shared)
        if self.q:
            total += 2 * own.ravel() @ (self.flat_border @ shared)
            total += np.einsum("si,si", np.einsum("sij,sj->si", self.own, own), own)
        return float(total)

    def squares(self, columns: Floats) -> Floats:
        """Return X' A X."""
        shared, own = columns[: self.k], columns[self.k :]
        cross = own.T @ (self.flat_border @ shared)
        within = self.own @ own.reshape(self.n_levels, self.q, columns.shape[1])
        return shared.T @ self.shared @ shared + cross + cross.T + own.T @ within.reshape(own.shape)

    def factor(self, penalty: Floats) -> "GroupedFactor":
        """Factor A + diag(penalty), for a folded penalty."""
        levels = self._eliminate(penalty[self.k :]) if self.q else None
        matrix = (self.shared if levels is None else levels.remainder).copy()
        matrix.flat[:: self.k + 1] += penalty[: self.k]
        upper, info = lapack.dpotrf(matrix.T, overwrite_a=True) if self.k else (matrix, 0)
        squares = upper.diagonal() ** 2
        if info or not (squares > SINGULAR * (self.shared.diagonal() + penalty[: self.k])).all():
            raise UnidentifiedError()
        log_det = float(np.log(squares).sum()) + (0.0 if levels is None else levels.log_det)
        return GroupedFactor(self, upper, levels, log_det)

    def conditional(self, penalty: Floats, support: Mask) -> tuple[Floats, float]:
        """Eliminate all but the shared coefficients in `support`, whose own penalty is left out.

        Return what is left of their block, and the log determinant of what was eliminated.
        """
        levels = self._eliminate(penalty[self.k :]) if self.q else None
        order, size = np.argsort(support, kind="stable"), int(support.sum())
        # Any positive diagonal lets the factorization finish, and comes off again afterwards.
        added = np.where(support, self.shared.diagonal() + 1e-300, penalty[: self.k])[order]
        matrix = (self.shared if levels is None else levels.remainder).take(order, 0).take(order, 1)
        matrix.flat[:: self.k + 1] += added
        upper, info = lapack.dpotrf(matrix.T, overwrite_a=True)
        if info:
            raise UnidentifiedError()
        corner, log_det = upper[-size:, -size:], 2 * float(np.log(upper.diagonal()[:-size]).sum())
        left = corner.T @ corner - np.diag(added[-size:])
        return left, log_det + (0.0 if levels is None else levels.log_det)

    def _eliminate(self, penalty: Floats) -> _Levels:
        """Eliminate the levels. A scan over the shared penalties needs that only once."""
        if self._last is None or self._last[0] != penalty.tobytes():
            blocks = self.own + np.diag(penalty)
            try:
                lower = np.asarray(np.linalg.cholesky(blocks), np.float64)
            except np.linalg.LinAlgError:
                raise UnidentifiedError() from None
            squares = np.einsum("sii->si", lower) ** 2
            if not (squares > SINGULAR * np.einsum("sii->si", blocks)).all():
                raise UnidentifiedError()
            root = _invert_lower(lower)
            border = root @ self.border
            flat = border.reshape(self.flat_border.shape)
            levels = _Levels(
                root, border, self.shared - flat.T @ flat, float(np.log(squares).sum())
            )
            self._last = (penalty.tobytes(), levels)
        return self._last[1]


def _invert_lower(lower: Floats) -> Floats:
    """Invert many small triangles at once, row by row. NumPy has no stacked triangular solver."""
    inverse = np.zeros_like(lower)
    for i in range(lower.shape[1]):
        inverse[:, i, :i] = -(lower[:, i : i + 1, :i] @ inverse[:, :i, :i])[:, 0]
        inverse[:, i, i] = 1.0
        inverse[:, i, : i + 1] /= lower[:, i, i, None]
    return inverse


@dataclass
class LowRank:
    """The symmetric matrix blockdiag(0, own) + left @ right'."""

    own: Floats
    left: Floats
    right: Floats

    @cached
    def _parts(self) -> tuple[Floats, Floats, Floats]:
        """The shared columns of the low-rank part, and the levels' rows of `left` and `right`."""
        n_levels, q, _ = self.own.shape
        k, shape = len(self.left) - n_levels * q, (n_levels, q, self.left.shape[1])
        # For a symmetric product OpenBLAS wakes its threads early, and they spin through the next
        # pass. A copy makes it a general one, which up to 100 columns leaves them asleep.
        columns = self.left @ (self.right[:k].T.copy() if k <= 100 else self.right[:k].T)
        return columns, self.left[k:].reshape(shape), self.right[k:].reshape(shape)

    @cached
    def _within(self) -> Floats:
        """The low-rank part of each level's own block."""
        _, left, right = self._parts
        return left @ right.transpose(0, 2, 1)

    @cached
    def diagonal(self) -> Floats:
        """The folded diagonal, summed over the levels."""
        if self.own.size == 0:
            return np.einsum("ij,ij->i", self.left, self.right)
        columns = self._parts[0]
        return np.concatenate([columns.diagonal(), np.einsum("sii->i", self.own + self._within)])

    def folded_product(self, other: "LowRank") -> Floats:
        """Return the elementwise product with `other`, summed over the levels on both sides."""
        (columns, left, right), (others, other_left, other_right) = self._parts, other._parts
        product, (n_levels, q, _) = columns * others, self.own.shape
        if q == 0:
            return product
        k = product.shape[1]
        side = product[k:].reshape(n_levels, q, k).sum(axis=0)
        lefts = (left.transpose(1, 2, 0) @ other_left.transpose(1, 0, 2)).reshape(q, -1)
        rights = lefts
        if left is not right or other_left is not other_right:
            rights = (right.transpose(1, 2, 0) @ other_right.transpose(1, 0, 2)).reshape(q, -1)
        within = self.own * (other.own + other._within) + self._within * other.own
        return np.block([[product[:k], side.T], [side, lefts @ rights.T + within.sum(axis=0)]])


@dataclass
class GroupedFactor:
    """The Cholesky factor of an `GroupedSystem` plus a diagonal."""

    system: GroupedSystem
    upper: Floats
    levels: _Levels | None
    log_det: float

    def solve(self, right_side: Floats) -> Floats:
        """Solve for the columns of `right_side`."""
        system, levels = self.system, self.levels
        if levels is None:
            return lapack.dpotrs(self.upper, right_side)[0]
        border = levels.border.reshape(system.flat_border.shape)
        own = levels.root @ right_side[system.k :].reshape(system.n_levels, system.q, -1)
        reduced = right_side[: system.k] - border.T @ own.reshape(len(border), -1)
        shared = lapack.dpotrs(self.upper, reduced)[0]
        own = levels.root.transpose(0, 2, 1) @ (own - (border @ shared).reshape(own.shape))
        return np.vstack([shared, own.reshape(len(border), -1)])

    @cached
    def own_root(self) -> Floats:
        """Each level's root of its covariance given the shared coefficients, shape (L, q, q)."""
        return self.system.own if self.levels is None else self.levels.root.transpose(0, 2, 1)

    @cached
    def inverse(self) -> LowRank:
        """The inverse. Its `left` and `right` are the same root."""
        root = lapack.dtrtri(self.upper)[0] if self.system.k else self.upper
        if self.levels is None:
            return LowRank(self.system.own, root, root)
        coupling = (self.own_root @ self.levels.border).reshape(self.system.flat_border.shape)
        root = np.vstack([root, -coupling @ root])
        return LowRank(self.own_root @ self.levels.root, root, root)

    @cached
    def squared(self) -> Floats:
        """The folded elementwise square of the inverse V. tr(V A V B) is a' squared b."""
        if self.levels is None and self.system.k > 100:  # A product of triangles takes a third.
            half = lapack.dlauum(self.inverse.left)[0] ** 2
            half.flat[:: len(half) + 1] /= 2
            return half + half.T
        return self.inverse.folded_product(self.inverse)

    def sandwich(self, penalty: Floats) -> LowRank:
        """Return V diag(penalty) V, for a folded penalty."""
        system, own, root = self.system, self.inverse.own, self.inverse.left
        weighted = system.unfold(penalty)[:, None] * root
        middle = root @ (root.T @ weighted)
        if system.q == 0:
            return LowRank(own, middle, root)
        mixed = np.zeros_like(root)
        shape = (system.n_levels, system.q, system.k)
        mixed[system.k :] = (own @ weighted[system.k :].reshape(shape)).reshape(-1, system.k)
        left, right = np.hstack([mixed + middle, root]), np.hstack([root, mixed])
        return LowRank((own * penalty[system.k :]) @ own, left, right)
