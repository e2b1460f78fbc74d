"""Thin-plate surfaces on radial knots."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.inputs import check_varies, count_distinct, distinct_rows, trimmed_scale
from splinekit._core.options import check_choice, check_flag
from splinekit._core.types import Data, Floats
from splinekit.bases.by_column import columns_by_label
from splinekit.bases.kdtree import KNOT_KINDS
from splinekit.bases.monomials import count_monomials
from splinekit.bases.radial import radial_order
from splinekit.bases.radial_knots import RadialKnots, full_bucket, place_radial_knots
from splinekit.data.frames import Label
from splinekit.terms.blocks import Block
from splinekit.terms.choices import VERY_UNEVEN, Choice, Ladder, Room, is_uneven
from splinekit.terms.radial_basis import RadialTermBasis
from splinekit.terms.site import Site
from splinekit.terms.spline import Spline
from splinekit.terms.term import Smooth, Term, immutable, optional_label, read_label

#: The knots on each axis of a subject's surface, if they are left open.
_FEW_KNOTS = 3
#: The most default knots. The time of a fit grows as their cube.
_MOST_KNOTS = 1100
#: Scaling is a rival where the columns' spreads differ by the first factor. At the second any gain
#: from it is enough, and at that one's square it needs only not to be clearly worse.
_UNLIKE, _NEUTRAL = 1.5, 5.0


class Isotropic(Smooth):
    """A function of distances, which treats all directions alike."""

    columns: tuple[Label, ...]

    @property
    def _is_open(self) -> bool:
        """Whether the size of the basis is left to the data."""
        raise NotImplementedError

    def _arguments(self) -> tuple[Label, ...]:
        return self.columns

    def _points(self, site: Site) -> tuple[Floats, Floats]:
        """Return the sample and the box of the term's columns, which must vary."""
        columns = list(map(site.index, self.columns))
        box = np.ascontiguousarray(site.box[:, columns])
        for label, (low, high) in zip(self.columns, box.T, strict=True):
            check_varies(low, high, f"column {label!r}", "Leave it out.")
        return np.ascontiguousarray(site.sample[:, columns]), box

    def _has_gaps(self, site: Site) -> bool:
        x = site.column(self.columns[0])
        return len(self.columns) == 1 and is_uneven(x.values, (x.low, x.high), VERY_UNEVEN)

    def _yardstick(self, block: Block, site: Site) -> Term | None:
        """Return a spline on quantile knots, for one very skewed column."""
        if self._is_open and self._has_gaps(site) and not any(self._doubts(block, site)):
            return Spline(self.columns[0], placement="quantile", by=self.by, subject=self.subject)
        return None


@dataclass(frozen=True, init=False, repr=False)
class Radial(Isotropic, saved="Radial"):
    """A thin-plate surface of one or more columns, centred.

    Its columns are `RadialSmoother`'s monomials and whitened radial functions, and its penalty
    is the identity on the latter.

    Parameters
    ----------
    *columns : str or int
        Labels, or positions in an array.
    knots, bucket, knot_kind, nearest, order, scale
        As in `RadialSmoother`. For a subject's curve the default is 3 knots on each axis.
    by : str or int, optional
        As in `Spline`.
    subject : str or int, optional
        Gives each level the radial functions alone, with one variance for all, as SAS's
        ``TYPE=RSMOOTH SUBJECT=`` does.

    Examples
    --------
    >>> from splinekit import Design
    >>> X = np.random.default_rng(0).random((50, 2))
    >>> Design([Radial(0, 1, knots=3)]).fit_transform(X).shape
    (50, 12)
    """

    columns: tuple[Label, ...]
    knots: Any
    bucket: Any
    knot_kind: str
    nearest: bool
    order: Any
    scale: bool | None
    by: Label | None
    subject: Label | None

    def __init__(
        self,
        *columns: Label,
        knots: Data = None,
        bucket: int | None = None,
        knot_kind: str = "vertex",
        nearest: bool = False,
        order: int | None = None,
        scale: bool | None = None,
        by: Label | None = None,
        subject: Label | None = None,
    ) -> None:
        self._set(
            columns=tuple(read_label(column, "Radial") for column in columns),
            knots=immutable(columns_by_label(knots, columns, "knots"), "knots"),
            bucket=bucket,
            knot_kind=knot_kind,
            nearest=nearest,
            order=order,
            scale=scale,
            by=optional_label(by, "Radial"),
            subject=optional_label(subject, "Radial"),
        )

    def _check(self) -> None:
        super()._check()
        check_choice(self.knot_kind, "knot_kind", KNOT_KINDS)
        check_flag(self.nearest, "nearest")
        if self.scale is not None:
            check_flag(self.scale, "scale")

    @property
    def _is_open(self) -> bool:
        return self.knots is None and self.bucket is None

    @property
    def _takes_a_grid(self) -> bool:
        is_plain = self.knot_kind == "vertex" and not self.nearest
        return self.subject is not None and self._is_open and is_plain

    def _knots(self, site: Site) -> RadialKnots:
        count_monomials(len(self.columns), radial_order(self.order, len(self.columns)))
        knots = _FEW_KNOTS if self._takes_a_grid else self.knots
        options = self._with(knots=knots, scale=bool(self.scale))
        return place_radial_knots(options, *self._points(site), site.n)

    def _basis(self, site: Site) -> RadialTermBasis:
        placed, columns = self._knots(site), tuple(map(site.index, self.columns))
        box = np.ascontiguousarray(site.box[:, columns])
        return RadialTermBasis.whitened(columns, placed, box, self.subject is None)

    def _choices(self, site: Site, room: Room) -> list[Choice]:
        """Leave default knots to the data, and with them the units and the order."""
        if not self._is_open:
            return []
        sample, kind = self._points(site)[0], _GridLadder if self._takes_a_grid else _TreeLadder
        ladders = [kind(self, site)]
        if self.scale is None and len(self.columns) > 1:
            spreads = trimmed_scale(sample)
            if (ratio := float(spreads.max() / spreads.min())) > _UNLIKE:
                # The more the spreads differ, the less likely it is that their units are the same.
                ladders.append(kind(self._with(scale=True), site, 1 - math.log(ratio, _NEUTRAL)))
        if self.order is None and self._has_gaps(site):
            # Where x spans decades, cubics are lost to rounding or swing.
            ladders.append(kind(self._with(order=1), site))
        return [Choice(ladders)]

    def _doubts(self, block: Block, site: Site) -> Iterator[str]:
        """Doubt knots that float64 cannot tell apart."""
        assert isinstance(block.basis, RadialTermBasis)
        resolved = block.basis.width - len(block.basis.monomials)
        distinct = len(distinct_rows(block.basis.placed.knots))
        if 3 * resolved < distinct and distinct > 3:
            yield (
                f"X is so skewed, or the order so high, that float64 resolves only {resolved} of "
                f"{distinct} radial functions, and fine detail is lost. Take logarithms of X, or "
                "use Loess or a spline with placement='quantile'."
            )


class _GridLadder(Ladder):
    """Ever finer grids of knots, in one set of units and for one order."""

    def __init__(self, term: Radial, site: Site, burden: float = 1.0) -> None:
        self._term, self._site, self.burden = term, site, burden

    @property
    def tames(self) -> bool:
        return self._term.order == 1 and self._term._has_gaps(self._site)

    def _per_axis(self, level: int) -> int:
        return ((_FEW_KNOTS - 1) << level) + 1

    def count(self, level: int) -> int:
        count = self._per_axis(level) ** len(self._term.columns)
        return count if count <= min(_MOST_KNOTS, self._site.n) else 0

    def apply(self, term: Radial, level: int) -> Radial:
        return self._term._with(knots=self._per_axis(level))


class _TreeLadder(_GridLadder):
    """The knots of ever smaller buckets."""

    @cached
    def _rungs(self) -> list[tuple[Radial, RadialKnots]]:
        return [(self._term, self._term._knots(self._site))]

    @cached
    def _buckets(self) -> list[int]:
        """The buckets that are still to be tried, with the next one last."""
        tree = self._rungs[0][1].tree
        assert tree is not None
        largest = int(tree.count[tree.leaves].max())
        return [-(-largest >> k) for k in range((largest - 1).bit_length(), 0, -1)]

    @cached
    def _distinct(self) -> int:
        return count_distinct(self._term._points(self._site)[0], _MOST_KNOTS)

    def count(self, level: int) -> int:
        rungs, site = self._rungs, self._site
        while len(rungs) <= level and self._buckets and len(rungs[-1][1].knots) < self._distinct:
            bucket = full_bucket(self._buckets.pop(), len(site.sample), site.n)
            term = self._term._with(bucket=bucket)
            placed = term._knots(site)
            if len(placed.knots) > _MOST_KNOTS:
                self._buckets.clear()
            elif len(placed.knots) > len(rungs[-1][1].knots):
                rungs.append((term, placed))
        return len(rungs[level][1].knots) if level < len(rungs) else 0

    def apply(self, term: Radial, level: int) -> Radial:
        return self._rungs[level][0] if level and self.count(level) else self._term
