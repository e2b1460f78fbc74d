"""Coordinates in which a block's penalties are diagonal.

Every term has them. The fit then needs no matrix for a penalty, its null space is exact, and the
logarithm of its determinant is a sum, however widely the smoothing parameters differ.
"""

import math
from typing import NamedTuple

import numpy as np

from splinekit._core.types import Floats, Mask, Matrix


class Effects(NamedTuple):
    """One penalty as a mixed model: coef = fixed @ beta + random @ gamma, penalty gamma'gamma."""

    fixed: Floats
    #: Any multiple of `fixed` may be added to these columns, and is where that avoids cancellation.
    random: Floats
    #: The random columns proper. Only the ML criterion can tell them from `random`.
    proper: Floats
    #: The coefficients of the constant 1.
    constant: Floats
    #: ln|X'WX| for the fixed columns in the user's units, less that for `fixed`.
    log_det: float = 0.0


class Split(NamedTuple):
    """coef = directions @ theta, and penalty j is the sum of weights[j] * theta^2."""

    directions: Floats
    weights: Floats
    #: The directions before centring, which the ML criterion takes as its random columns.
    proper: Floats
    #: The coefficients of the constant 1.
    constant: Floats

    @property
    def is_free(self) -> Mask:
        """Which directions no penalty touches."""
        return self.weights.sum(axis=0) == 0

    def effects(self) -> Effects:
        """Write a split that has one penalty as a mixed model."""
        free = self.is_free
        spread = self.weights[0, ~free] ** -0.5
        random, proper = self.directions[:, ~free] * spread, self.proper[:, ~free] * spread
        return Effects(self.directions[:, free], random, proper, self.constant)

    def with_free_penalized(self) -> "Split":
        """Add the projector on the penalties' null space as one more penalty, if there is one."""
        free = self.is_free
        return self._replace(weights=np.vstack([self.weights, free])) if free.any() else self


def diagonalize(effects: Effects) -> Split:
    """Rotate gamma so that the directions are orthonormal, as the fixed ones are already."""
    fixed = effects.fixed
    random = effects.random - fixed @ (fixed.T @ effects.random)
    _, lengths, rotation = np.linalg.svd(random, full_matrices=False)
    # Rotating the columns themselves keeps the penalty exact where small lengths are inaccurate.
    turn = rotation.T / np.maximum(lengths, np.finfo(float).eps * lengths.max(initial=0.0))
    weights = np.concatenate([np.zeros(fixed.shape[1]), (turn * turn).sum(axis=0)])
    directions, proper = (np.hstack([fixed, part @ turn]) for part in (random, effects.proper))
    return Split(directions, weights[None, :], proper, effects.constant)


def settle_ties(split: Split) -> Split:
    """Turn directions of equal weight, such as a wave's two phases, so that rounding has no say."""
    weights, (size, count) = split.weights[0], split.directions.shape
    starts = np.flatnonzero(np.abs(np.diff(weights)) > 1e-7 * weights[1:]) + 1
    if len(starts) + 1 >= count:
        return split
    marks, turn = np.random.default_rng(0).normal(size=(size, count)), np.zeros((count, count))
    for tied in np.split(np.arange(count), starts):
        rotation, triangle = np.linalg.qr(split.directions[:, tied].T @ marks[:, tied])
        turn[np.ix_(tied, tied)] = rotation * np.sign(triangle.diagonal())
    return split._replace(directions=split.directions @ turn, proper=split.proper @ turn)


def _kronecker(factors: list[Floats]) -> Floats:
    result = factors[0]
    for factor in factors[1:]:
        result = np.asarray(np.kron(result, factor))
    return result


def product(margins: list[Split]) -> Split:
    """Return the split of a tensor product. Each margin's penalty meets identities elsewhere."""
    directions = _kronecker([margin.directions for margin in margins])
    ones = [np.ones(margin.directions.shape[1]) for margin in margins]
    weights = [
        _kronecker([*ones[:j], margin.weights[0], *ones[j + 1 :]])
        for j, margin in enumerate(margins)
    ]
    constant = _kronecker([margin.constant for margin in margins])
    return Split(directions, np.array(weights), directions, constant)


def centre(split: Split, sums: Floats) -> Split:
    """Confine a split to the functions that sum to 0, given each own column's sum.

    The free directions stay orthonormal, and orthogonal to the others.
    """
    free = split.is_free
    fixed, random = split.directions[:, free], split.directions[:, ~free]
    left_over = split.constant - fixed @ (fixed.T @ split.constant)
    if left_over @ left_over > 1e-10 * (split.constant @ split.constant):
        return _centre_without_constant(split, sums)
    # The constant is free, so taking it out of a direction changes no penalty.
    fixed = fixed @ _complement(sums @ fixed)
    random = random - split.constant[:, None] * (sums @ random / (sums @ split.constant))
    random -= fixed @ (fixed.T @ random)
    none = np.zeros((len(split.weights), fixed.shape[1]))
    weights = np.concatenate([none, split.weights[:, ~free]], axis=1)
    proper = np.concatenate([fixed, split.proper[:, ~free]], axis=1)
    return Split(np.concatenate([fixed, random], axis=1), weights, proper, split.constant)


def _centre_without_constant(split: Split, sums: Floats) -> Split:
    if len(split.weights) > 1:
        raise ValueError(
            "A Tensor whose margin has penalty_order=0 penalizes the constant that centring takes "
            "out. Use penalty_order=1 or more, or interaction=True."
        )
    effects = split.effects()
    fixed, random, totals = effects.fixed, effects.random, sums @ effects.fixed
    if np.abs(totals).max(initial=0.0) > 1e-10 * np.abs(sums).max():  # A free direction can do it.
        random = random - np.outer(fixed @ totals / (totals @ totals), sums @ random)
        fixed = fixed @ _complement(totals)
    else:
        random = random @ _complement(sums @ random)
    return diagonalize(effects._replace(fixed=fixed, random=random, proper=random))


def confine(effects: Effects, kept: Matrix, constant: Floats) -> Effects:
    """Return the effects of the functions that the orthonormal columns of `kept` span.

    They are in the coordinates of those columns. The fixed ones stay in order of degree.
    """
    n_lost = kept.shape[0] - kept.shape[1]
    lost = np.linalg.qr(kept.toarray(), mode="complete")[0][:, kept.shape[1] :].T
    fixed, random, misses = effects.fixed, effects.random, lost @ effects.fixed
    # A free direction that breaks a new condition is spent on meeting it, and the others stay.
    is_spent = np.zeros(fixed.shape[1], bool)
    for j in range(len(is_spent)):
        is_spent[j] = np.linalg.matrix_rank(misses[:, : j + 1], 1e-9) > is_spent.sum()
    n_spent, spent = np.count_nonzero(is_spent), fixed[:, is_spent]
    turn, triangle = np.linalg.qr(misses[:, is_spent], mode="complete")

    def mended(columns: Floats) -> Floats:
        shares = np.linalg.solve(triangle[:n_spent], turn[:, :n_spent].T @ (lost @ columns))
        return columns - spent @ shares

    fixed, random = np.linalg.qr(kept.T @ mended(fixed[:, ~is_spent]))[0], mended(random)
    left = (turn[:, n_spent:].T @ lost @ random).T
    random = kept.T @ (random @ np.linalg.qr(left, mode="complete")[0][:, n_lost - n_spent :])
    return Effects(fixed, random, random - fixed @ (fixed.T @ random), constant)


def separate_trends(split: Split, sums: Floats) -> Split:
    """Give each free direction a penalty: the constant, and then trends that sum to 0.

    The free directions must come in order of degree, from the constant on.
    """
    free, directions = np.flatnonzero(split.is_free), split.directions.copy()
    if len(free) > 1 and split.constant.any():
        trends = directions[:, free[1:]]
        trends = trends - np.outer(split.constant, sums @ trends / (sums @ split.constant))
        directions[:, free[1:]] = np.linalg.qr(trends)[0]
    proper = np.where(split.is_free, directions, split.proper)
    weights = np.vstack([split.weights, np.eye(directions.shape[1])[free]])
    return Split(directions, weights, proper, split.constant)


def _complement(vector: Floats) -> Floats:
    """Return an orthonormal basis of the vectors that are orthogonal to `vector`."""
    entries = vector.tolist()
    length = math.copysign(math.hypot(*entries), entries[0])
    mirror = vector / length
    mirror[0] += 1.0
    reflection = mirror[:, None] * (mirror[1:] / -mirror[0])
    reflection.reshape(-1)[len(entries) - 1 :: len(entries)] += 1.0
    return reflection
