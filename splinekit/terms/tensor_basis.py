"""Tensor products of splines."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from scipy import sparse

from splinekit._core.options import check_int
from splinekit._core.state import check_array
from splinekit._core.types import Floats, Matrix
from splinekit.terms.basis import VALUE, Derivative, TermBasis
from splinekit.terms.pieces import Piece
from splinekit.terms.spline_basis import SplineBasis, describe_knots
from splinekit.terms.splits import Split, centre, diagonalize, product


def _kronecker(factors: list[Matrix]) -> Matrix:
    return sparse.csr_array(functools.reduce(lambda a, b: sparse.kron(a, b, "csr"), factors))


@dataclass(frozen=True, eq=False)
class TensorBasis(TermBasis, saved="TensorBasis"):
    """The products of the margins' B-splines, with the last margin varying fastest."""

    margins: tuple[SplineBasis, ...]
    #: For an interaction, the sums on which each margin is centred, unless it has a zero.
    sums: tuple[Floats | None, ...] | None

    word = "tensor"

    def _check(self) -> None:
        check_int(len(self.margins), "The number of margins", 1)
        if self.sums is not None:
            for margin, sums in zip(self.margins, self.sums, strict=True):
                if sums is not None:
                    check_array(sums, "sums", (margin.size,))

    @property
    def inputs(self) -> tuple[int, ...]:
        """The margins' predictors."""
        return tuple(margin.column for margin in self.margins)

    @property
    def width(self) -> int:
        """The number of products."""
        return math.prod(margin.width for margin in self.margins)

    @property
    def size(self) -> int:
        """The number of products of the margins' own columns."""
        return math.prod(margin.size for margin in self.margins)

    @property
    def n_columns(self) -> int:
        """The number of products of the margins' columns in a design."""
        pairs = zip(self.margins, self.sums or [None] * len(self.margins), strict=True)
        return math.prod(margin.size - (sums is not None) for margin, sums in pairs)

    @property
    def n_values(self) -> int:
        """The number of products that are alive at one point."""
        return math.prod(margin.n_values for margin in self.margins)

    @property
    def n_penalties(self) -> int:
        """One for each margin."""
        return len(self.margins)

    @property
    def axes(self) -> tuple[SplineBasis, ...]:
        """The margins."""
        return self.margins

    @property
    def has_zero(self) -> bool:
        """Whether a margin has one."""
        return any(margin.has_zero for margin in self.margins)

    def describe(self) -> str:
        """Count each margin's knots."""
        return describe_knots([margin.knots for margin in self.margins])

    def _rows(self, table: Floats, derivative: Derivative) -> Piece:
        factors = [
            margin.rows(table, derivative if margin.column == derivative.column else VALUE)
            for margin in self.margins
        ]
        return functools.reduce(Piece.times, factors)

    def polynomials(self, raw: Floats) -> list[Any]:
        """Return the pieces of a lone margin. A surface has none."""
        return self.margins[0].polynomials(raw) if len(self.margins) == 1 else []

    def expansion(self) -> Matrix:
        """Return the product of the margins' expansions."""
        return _kronecker([margin.expansion() for margin in self.margins])

    def expand(self, coef: Floats) -> Floats:
        """Repeat the coefficients along periodic margins."""
        return coef if self.size == self.width else self.expansion() @ coef

    def reduce(self, sums: Floats) -> Floats:
        """Wrap sums around along periodic margins."""
        return sums if self.size == self.width else self.expansion().T @ sums

    def columns(self, sums: Floats | None) -> Matrix:
        """Return the own coefficients of each column in a design."""
        if self.sums is None:
            return super().columns(sums)
        return _kronecker([m.columns(s) for m, s in zip(self.margins, self.sums, strict=True)])

    def penalties(self) -> list[Matrix]:
        """Return each margin's penalty, Kronecker-multiplied with identities."""
        identities = [sparse.identity(margin.size) for margin in self.margins]
        return [
            _kronecker([*identities[:j], *margin.penalties(), *identities[j + 1 :]])
            for j, margin in enumerate(self.margins)
        ]

    def split(self) -> Split:
        """Return the products of the margins' eigenvectors."""
        splits = [margin.split() for margin in self.margins]
        if self.sums is not None:
            pairs = zip(splits, self.sums, strict=True)
            splits = [
                split if sums is None else diagonalize(centre(split, sums).effects())
                for split, sums in pairs
            ]
        return product(splits)
