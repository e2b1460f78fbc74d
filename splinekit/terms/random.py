"""Random intercepts and slopes."""

from collections.abc import Iterator
from dataclasses import dataclass

from splinekit.data.frames import Label
from splinekit.data.schema import Use
from splinekit.terms.basis import Constant
from splinekit.terms.blocks import Block
from splinekit.terms.site import Site
from splinekit.terms.term import Term, copied, optional_label, read_label

#: Numbers are far from 0 at this many times their range.
_FAR = 5


@dataclass(frozen=True, init=False, repr=False)
class Random(Term, saved="Random"):
    """A random intercept, or a random slope, for each level of a group.

    The penalty is the identity. A level that the fit has not seen contributes 0.

    Parameters
    ----------
    group : str or int
        The column that holds the levels, of any type.
    slope : str or int, optional
        A numeric column that multiplies the indicators. Dates count in days from their mean.

    Examples
    --------
    >>> from splinekit import Design
    >>> design = Design([Random("id")], intercept=False).fit({"id": [7, 9, 7]})
    >>> design.transform({"id": [9, 8]})
    array([[0., 1.],
           [0., 0.]])
    """

    group: Label
    slope: Label | None

    def __init__(self, group: Label, slope: Label | None = None) -> None:
        self._set(group=read_label(group, "Random"), slope=optional_label(slope, "Random"))

    def _arguments(self) -> tuple[Label, ...]:
        return (self.group,)

    def _uses(self) -> list[Use]:
        """List the group and the slope."""
        slope = [] if self.slope is None else [Use(self.name, self.slope, "number")]
        return [Use(self.name, self.group, "group"), *slope]

    def _fits_means(self, site: Site) -> list[int]:
        """Return the group of an intercept. A slope leaves the levels' means alone."""
        return [site.index(self.group, "group")] * (self.slope is None)

    def _place(self, site: Site) -> list[Block]:
        """Return a constant, or the slope's column, for each level."""
        block = Block(Constant())
        if self.slope is not None:
            slope = site.index(self.slope)
            block = Block(Constant(), multiplier=slope, origin=site.origin(slope))
        return [copied(block, site, site.index(self.group, "group"), is_random=True)]

    def _doubts(self, block: Block, site: Site) -> Iterator[str]:
        """Doubt slopes whose lines all cross at a 0 that is far from the data."""
        if block.multiplier is not None:
            low, high = site.box[:, block.multiplier] - block.origin
            if max(low, -high) > _FAR * (high - low) > 0:
                yield (
                    f"column {self.slope!r} runs from {low:g} to {high:g}, but random slopes turn "
                    "about 0. So far from there they act as intercepts, and the slopes are lost. "
                    "Subtract the column's mean."
                )
