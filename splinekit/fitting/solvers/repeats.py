"""Unpenalized columns that other columns span, found from their cross-products.

A plain Cholesky factor cannot find them: after one small pivot, rounding hides the next that should
be 0. So a pivoted factor gives the null space first, and the columns to drop are chosen from that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from splinekit._core.types import Floats, Indices
from splinekit.fitting.solvers.tolerances import REPEAT

#: A column with less than this weight in the null space takes no part in a repeat.
_BYSTANDER = 1e-4


class Group(NamedTuple):
    """The columns of one block."""

    columns: Indices
    #: Whether they mean something one by one, so that the last is the one to drop. A smooth's
    #: are any basis of what its penalties leave free.
    is_ordered: bool


class Repeats(NamedTuple):
    """Each column of `null` is 1 at its own `dropped` column, and is 0 in every training row."""

    dropped: Indices
    null: Floats


def find_repeats(gram: Floats, groups: Sequence[Group]) -> Repeats:
    """Choose columns to drop until the rest are independent. Later groups give theirs up first."""
    lengths = np.sqrt(gram.diagonal().clip(0))
    lengths[lengths == 0] = 1.0
    null = _null_space(gram / lengths / lengths[:, None])
    remaining, dropped = np.linalg.qr(null)[0] if null.size else null, list[int]()
    for columns, is_ordered in reversed(groups):
        while len(dropped) < null.shape[1] and len(columns):
            weights = np.linalg.norm(remaining[columns], axis=1)
            involved = np.flatnonzero(weights > _BYSTANDER)
            if len(involved) == 0:
                break
            dropped.append(columns[involved[-1] if is_ordered else weights.argmax()])
            settled = remaining[dropped[-1]] / np.linalg.norm(remaining[dropped[-1]])
            remaining = remaining - np.outer(remaining @ settled, settled)
    if dropped:
        null = np.linalg.solve(null[dropped].T, null.T).T * lengths[dropped] / lengths[:, None]
    return Repeats(np.array(dropped, np.intp), null)


def _null_space(gram: Floats) -> Floats:
    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=REPEAT)
    order, null = pivots - 1, np.zeros((len(gram), len(gram) - rank))
    if null.size:
        null[order[:rank]] = -solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
        null[order[rank:]] = np.eye(len(gram) - rank)
    return null
