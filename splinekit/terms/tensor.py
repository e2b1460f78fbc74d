"""Tensor products of splines, as terms."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from splinekit._core.limits import MAX_DENSE_COLUMNS, MAX_MARGINS, check_count
from splinekit._core.options import check_flag, is_integer
from splinekit._core.types import Floats
from splinekit.data.frames import Label
from splinekit.data.schema import blaming
from splinekit.terms.basis import TermBasis
from splinekit.terms.blocks import Block
from splinekit.terms.choices import ALL_AXES, Choice, Ladder, Room
from splinekit.terms.site import Site
from splinekit.terms.spline import Spline
from splinekit.terms.spline_knots import check_order_fits, place_spline, spline_ladders
from splinekit.terms.tensor_basis import TensorBasis
from splinekit.terms.term import Smooth, Term, optional_label, read_label


@dataclass(frozen=True, init=False, repr=False)
class Tensor(Smooth, saved="Tensor"):
    """A surface made of the products of splines, with a `lam` for each direction.

    It suits columns in unlike units. It is mgcv's ``te``, or ``ti`` with `interaction`.

    Parameters
    ----------
    *splines : Spline
        The margins, at most four. A bare label stands for ``Spline(label)``.
    interaction : bool, default False
        Whether to centre each margin, which leaves out what `Spline` terms of the same
        columns can fit. Otherwise the product as a whole is centred.
    by, subject : str or int, optional
        As in `Spline`.

    Examples
    --------
    >>> import numpy as np
    >>> from splinekit import Design
    >>> X = np.random.default_rng(0).random((50, 2))
    >>> design = Design([Tensor(Spline(0, 1), Spline(1, 2))]).fit(X)
    >>> design.transform(X).shape, len(design.penalties_)
    ((50, 30), 2)
    """

    splines: tuple[Spline, ...]
    interaction: bool
    by: Label | None
    subject: Label | None

    def __init__(
        self,
        *splines: Spline | Label,
        interaction: bool = False,
        by: Label | None = None,
        subject: Label | None = None,
    ) -> None:
        for margin in splines:
            if isinstance(margin, Term) and not isinstance(margin, Spline):
                raise TypeError(f"A Tensor's margin is {margin.name}. Pass a Spline, or a column.")
        self._set(
            splines=tuple(
                margin
                if isinstance(margin, Spline)
                else Spline(read_label(margin, "A Tensor margin"))
                for margin in splines
            ),
            interaction=check_flag(interaction, "interaction"),
            by=optional_label(by, "Tensor"),
            subject=optional_label(subject, "Tensor"),
        )

    def _arguments(self) -> tuple[Spline, ...]:
        return self.splines

    @property
    def predictors(self) -> tuple[Label, ...]:
        """The margins' columns."""
        return tuple(margin.column for margin in self.splines)

    def _check(self) -> None:
        super()._check()
        remedy = "The columns multiply. Use several tensors, or a Radial term."
        check_count(len(self.splines), MAX_MARGINS, "the number of margins", remedy)
        if any(margin._qualifiers() for margin in self.splines):
            raise ValueError("a margin has by or subject. Pass that to the Tensor itself.")

    def _with_margin(self, axis: int, margin: Spline) -> "Tensor":
        return self._with(splines=(*self.splines[:axis], margin, *self.splines[axis + 1 :]))

    def _basis(self, site: Site) -> TensorBasis:
        margins = []
        for margin in self.splines:
            with blaming(f"in column {margin.column!r}"):
                margins.append(place_spline(margin, site, is_minor=True))
                check_order_fits(margins[-1])
        size = math.prod(margin.width for margin in margins)
        check_count(size, MAX_DENSE_COLUMNS, "The number of columns", "Use fewer knots or margins.")
        return TensorBasis(tuple(margins), None)

    def _summed(self, block: Block) -> Sequence[TermBasis]:
        """Sum the margins of an interaction, and otherwise the product."""
        return block.basis.axes if self.interaction else super()._summed(block)

    def _centre(self, block: Block, sums: list[Floats]) -> Block:
        """Centre the margins of an interaction, and otherwise the product."""
        if not self.interaction:
            return super()._centre(block, sums)
        assert isinstance(block.basis, TensorBasis)
        margins = block.basis.margins
        centred = [
            None if own.has_zero else total for own, total in zip(margins, sums, strict=True)
        ]
        return dataclasses.replace(block, basis=TensorBasis(margins, tuple(centred)))

    def _choices(self, site: Site, room: Room) -> list[Choice]:
        """Leave each margin's default knots to the data."""
        found = []
        for axis, margin in enumerate(self.splines):
            if margin._is_open:
                with blaming(f"in column {margin.column!r}"):
                    ladders = spline_ladders(margin, site, room, is_minor=True)
                found.append(Choice([_MarginLadder(axis, own) for own in ladders], axis))
        return found + [Choice([_JointLadder(found)], ALL_AXES)] * (len(found) > 1)

    def _doubts(self, block: Block, site: Site) -> Iterator[str]:
        """Yield the margins' doubts."""
        for margin, basis in zip(self.splines, block.basis.axes, strict=True):
            for doubt in margin._doubts(Block(basis), site):
                yield f"in column {margin.column!r}: {doubt}"

    def _pinned(self, block: Block, site: Site) -> "Tensor":
        """Pin each margin."""
        term = self
        for axis, basis in enumerate(block.basis.axes):
            term = term._with_margin(axis, self.splines[axis]._pinned(Block(basis), site))
        return term


class _MarginLadder(Ladder):
    """A spline's ladder, for one margin."""

    def __init__(self, axis: int, own: Ladder) -> None:
        self._axis, self._own = axis, own

    @property
    def is_promising(self) -> bool:
        return self._own.is_promising

    def count(self, level: int) -> int:
        return self._own.count(level)

    def apply(self, term: Tensor, level: int) -> Tensor:
        return term._with_margin(self._axis, self._own.apply(term.splines[self._axis], level))


class _JointLadder(Ladder):
    """Refines all the open margins at once, for detail that cancels along each of them alone."""

    def __init__(self, margins: list[Choice]) -> None:
        self._margins = margins

    def count(self, level: int) -> int:
        counts = [own.ladders[0].count(level) for own in self._margins]
        return math.prod(count + 4 for count in counts) * all(counts)

    def apply(self, term: Tensor, level: int) -> Tensor:
        for own in self._margins if level else ():
            margin = term.splines[own.axis or 0]
            ladder = own.ladders[-1 if margin.placement == "quantile" else 0]
            count = margin.knots if is_integer(margin.knots) else len(margin.knots.interior)
            term = ladder.apply(term, level) if ladder.count(level) > count else term
        return term
