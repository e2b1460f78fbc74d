"""The training table, as terms see it when they place their knots."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from splinekit._core.inputs import Column
from splinekit._core.threads import rows_per_block
from splinekit._core.types import Floats
from splinekit.data.frames import Label
from splinekit.data.observations import Rows, Source
from splinekit.data.schema import Use, Variable
from splinekit.terms.basis import Numbers, TermBasis


class Site:
    """All `n` usable rows or a `sample` of them, the `box` of them all, and their `variables`.

    `found` has each use's column of the table. Without it, terms name those by their numbers.
    """

    def __init__(
        self, source: Source, variables: Sequence[Variable], found: Mapping[Use, int] | None = None
    ) -> None:
        self.source, self.variables = source, variables
        self.sample, self.box, self.n = (
            source.sample().X,
            source.profile.boxes["X"],
            source.profile.n,
        )
        self._columns = {(use.label, use.role): j for use, j in (found or {}).items()}
        self._origins: dict[int, float] = {}

    def index(self, label: Label, role: str = "number") -> int:
        """Return the column of the table that a label stands for."""
        return self._columns[label, role] if self._columns else int(label)

    def column(self, label: Label) -> Column:
        """Return a column of numbers."""
        j = self.index(label)
        return Column(self.sample[:, j], float(self.box[0, j]), float(self.box[1, j]), False)

    def origin(self, j: int) -> float:
        """Return the 0 from which a column multiplies a term: for dates, their mean."""
        if self.variables[j].kind == "date" and j not in self._origins:
            first = self.box[:1, j]
            [[total]] = self.column_sums([Numbers(j, first)])
            self._origins[j] = float(first[0] + total / self.n)
        return self._origins.get(j, 0.0)

    def column_sums(self, bases: Sequence[TermBasis]) -> list[Floats]:
        """Return the unweighted sums of each basis's own columns over all the rows, in one pass."""
        if not bases:
            return []
        run = min(rows_per_block(max(basis.n_values for basis in bases), 1 << 17), 1 << 15)
        total = self.source.total(functools.partial(_run_sums, bases), run, True)
        return [basis.reduce(raw) for basis, raw in zip(bases, total.sums, strict=True)]


@dataclass
class _RunSums:
    sums: list[Floats]

    def __add__(self, other: "_RunSums") -> "_RunSums":
        return _RunSums([a + b for a, b in zip(self.sums, other.sums, strict=True)])


def _run_sums(bases: Sequence[TermBasis], rows: Rows) -> _RunSums:
    return _RunSums([basis.column_sums(rows.X) for basis in bases])
