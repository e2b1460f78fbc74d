"""The checked options of a loess fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from splinekit._core.labels import doubt_position
from splinekit._core.limits import MAX_CORNER_AXES, MAX_LOCAL_TERMS, MAX_TREE_AXES, check_count
from splinekit._core.options import brief, check_choice, check_flag, check_int, is_integer
from splinekit._core.records import Record
from splinekit.bases.kdtree import SPLITS
from splinekit.smoothers.loess.local import polynomial_terms


@dataclass(frozen=True)
class Options(Record, saved="LoessOptions"):
    """Everything but the span that shapes a loess surface."""

    degree: int
    blend: str
    direct: bool
    bucket: int | None
    split: str
    drop_square: tuple[int, ...]
    robust_iterations: int
    #: Whether a tree that ties have spoiled is regrown. Fits from before format 3 keep theirs.
    keeps_ties: bool = False

    @classmethod
    def read(cls, given: Mapping[str, Any], p: int, labels: list[str] | None = None) -> "Options":
        """Validate the options for p predictors, which may have `labels`."""
        degree, direct = check_int(given["degree"], "degree"), check_flag(given["direct"], "direct")
        if degree > 2:
            raise ValueError(f"degree must be 0, 1 or 2; got {degree}. Use a smaller span instead.")
        bucket = None if given["bucket"] is None else check_int(given["bucket"], "bucket", 1)
        limit, remedy = (
            (MAX_TREE_AXES, "Use fewer.")
            if direct
            else (MAX_CORNER_AXES, "A k-d cell has 2^p corners. Use fewer, or direct=True.")
        )
        check_count(p, limit, "The number of predictors", remedy)
        dropped = _columns(given["drop_square"], p, labels or [])
        if dropped and degree != 2:
            raise ValueError(
                f"drop_square applies to degree 2, but degree is {degree}. Leave it out."
            )
        n_terms = len(polynomial_terms(p, degree, dropped))
        check_count(n_terms, MAX_LOCAL_TERMS, "The number of local terms", "Use degree=1.")
        return cls(
            degree,
            check_choice(given["blend"], "blend", ("linear", "cubic")),
            direct,
            bucket,
            check_choice(given["split"], "split", SPLITS),
            dropped,
            check_int(given["robust_iterations"], "robust_iterations", 0, 1000),
            keeps_ties=True,
        )


def _columns(listed: Any, p: int, labels: list[str]) -> tuple[int, ...]:
    """Read columns given by position or by label. A number that is a position means that."""
    single = isinstance(listed, str) or not np.iterable(listed)
    positions = set()
    for column in [listed] if single else listed:
        if is_integer(column) and 0 <= column < p:
            doubt_position(int(column), labels, f"The number {column} in drop_square")
            positions.add(int(column))
        elif str(column) in labels:
            positions.add(labels.index(str(column)))
        else:
            raise ValueError(
                f"drop_square must list columns of X, by name or by a number from 0 to {p - 1}; "
                f"got {brief(listed)}."
            )
    return tuple(sorted(positions))


def neighbour_count(n: int, span: float) -> int:
    """Return how many points a neighbourhood holds."""
    count = n if span >= 1 else math.floor(n * span + 1e-9)
    if count < 1:
        raise ValueError(
            f"span={span:g} takes in none of the {n} rows. Pass a span of at least {1 / n:.3g}."
        )
    return count
