"""Unpenalized columns."""

import itertools
from dataclasses import dataclass

import numpy as np

from splinekit.data.frames import Label
from splinekit.data.schema import Use
from splinekit.terms.basis import Contrasts, Numbers
from splinekit.terms.blocks import Block
from splinekit.terms.site import Site
from splinekit.terms.term import Term, read_label


@dataclass(frozen=True, init=False, repr=False)
class Linear(Term, saved="Linear"):
    """Columns that enter a model unpenalized.

    Numbers stay as they are. Text and categories become an indicator for each level but the
    first, in the categories' order or else sorted.

    Parameters
    ----------
    *columns : str or int
        Labels, or positions in an array.

    Examples
    --------
    >>> from splinekit import Design
    >>> table = {"dose": [1, 2, 4], "arm": ["b", "a", "b"]}
    >>> Design([Linear("dose", "arm")]).fit_transform(table)
    array([[1., 1., 1.],
           [1., 2., 0.],
           [1., 4., 1.]])
    """

    columns: tuple[Label, ...]

    def __init__(self, *columns: Label) -> None:
        self._set(columns=tuple(read_label(column, "Linear") for column in columns))

    def _arguments(self) -> tuple[Label, ...]:
        return self.columns

    def _check(self) -> None:
        if not self.columns:
            raise ValueError("it has no columns. Name at least one.")

    def _uses(self) -> list[Use]:
        """List the columns, which may be numbers or factors."""
        return [Use(self.name, label, "either") for label in self.columns]

    def _fits_means(self, site: Site) -> list[int]:
        """Return all the columns."""
        return [site.index(label, "either") for label in self.columns]

    def _place(self, site: Site) -> list[Block]:
        """Return a block for each factor, and one for each run of neighbouring numbers."""
        blocks: list[Block] = []
        runs = itertools.groupby(
            enumerate(self._fits_means(site)),
            lambda pair: (site.variables[pair[1]].is_factor, pair[1] - pair[0]),
        )
        for (is_factor, _), run in runs:
            members = [column for _, column in run]
            if is_factor:
                blocks += [Block(Contrasts(j, len(site.variables[j].levels))) for j in members]
            else:
                blocks.append(Block(Numbers(members[0], np.zeros(len(members)))))
        return blocks
