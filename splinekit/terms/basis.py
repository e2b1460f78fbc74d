"""What a block needs of its basis, and the bases that have no penalty.

A basis has two sets of coefficients. The *raw* ones multiply its rows as they are evaluated, and
there are `width` of them. Its *own* ones, `size` in all, are free: a periodic spline repeats some
of them, and contrasts have none for the first level.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from splinekit._core.options import check_int
from splinekit._core.records import Record
from splinekit._core.state import check_array
from splinekit._core.types import Floats, Matrix
from splinekit._kernels import gram
from splinekit.bases.centring import centring_matrix
from splinekit.data.schema import Variable
from splinekit.terms.pieces import Piece
from splinekit.terms.splits import Effects, Split


class Derivative(NamedTuple):
    """Which derivative to evaluate: its order, and the column of the table that varies."""

    order: int = 0
    column: int = 0
    #: The offset's slope in that column: 1 if it is the offset too.
    offset_slope: float = 0.0


VALUE = Derivative()


class TermBasis(Record):
    """Functions of some columns of a table."""

    #: What marks the basis in the names of a design's columns.
    word: ClassVar[str] = ""
    #: Whether the columns are a `Linear` term's, and so mean something one by one.
    is_linear: ClassVar[bool] = False
    #: Whether the basis can be fitted uncentred, by a solver for one penalty.
    can_stand_alone: ClassVar[bool] = False

    @property
    def inputs(self) -> tuple[int, ...]:
        """The columns of the table that the functions depend on."""
        raise NotImplementedError

    @property
    def width(self) -> int:
        """The number of raw coefficients."""
        raise NotImplementedError

    @property
    def size(self) -> int:
        """The number of own coefficients."""
        return self.width

    @property
    def n_columns(self) -> int:
        """The number of columns in a design, before centring takes one away."""
        return self.size

    @property
    def n_values(self) -> int:
        """How many values a row holds."""
        return self.width

    @property
    def is_dense(self) -> bool:
        """Whether the rows have no zeros to skip."""
        return False

    @property
    def axes(self) -> Sequence["TermBasis"]:
        """The bases that this is the product of."""
        return (self,)

    @property
    def period(self) -> tuple[float, float] | None:
        """The range on which the one input wraps around, if it does."""
        return None

    @property
    def breaks(self) -> Floats:
        """Where the pieces of a function of one input meet."""
        return np.empty(0)

    @property
    def factor(self) -> int | None:
        """The input, if it holds levels."""
        return None

    def describe(self) -> str:
        """Say how large the basis is, for a summary."""
        return ""

    def names(self, stems: Sequence[str], variables: Sequence[Variable]) -> list[str] | None:
        """Name the columns, given the names of the table's. None leaves them to be numbered."""
        return None

    def is_far_from(self, table: Floats) -> bool:
        """Tell whether a row is so far from the data that the functions mean little there."""
        return False

    def shifted(self, means: Floats) -> "TermBasis":
        """Take the table's column means out, if that changes the functions only by constants."""
        return self

    def constant_of(self, raw: Floats) -> Floats | float:
        """Return the constant that `shifted` has added, at these raw coefficients."""
        return 0.0

    def rough(self) -> "tuple[TermBasis, Floats] | None":
        """Return a quicker but less accurate basis, and what turns coefficients into its."""
        return None

    def _rows(self, table: Floats, derivative: Derivative) -> Piece:
        raise NotImplementedError

    def rows(self, table: Floats, derivative: Derivative = VALUE) -> Piece:
        """Evaluate a run of rows."""
        if derivative.order == 0 or derivative.column in self.inputs:
            return self._rows(table, derivative)
        rows = self._rows(table, VALUE)
        return rows.with_values(0 * rows.values)

    def curve(self, coef: Floats, n: int) -> Callable[[Floats, Floats], None]:
        """Return the function (table, out) that writes rows @ coef, for `n` rows in all."""

        def write(table: Floats, out: Floats) -> None:
            out[:] = 0.0
            self.rows(table).add_dot(coef, out)

        return write

    def polynomials(self, raw: Floats) -> list[Any]:
        """Return SciPy's pieces of each input's share of rows @ raw. Empty if there are none."""
        return []

    def column_sums(self, table: Floats) -> Floats:
        """Return the sums of the raw columns over a run of rows."""
        ones, sums = Piece.dense(np.ones((len(table), 1))), np.zeros((1, self.width))
        gram.add((gram.Cross(ones.pattern, self.rows(table).pattern, sums),), None)
        return sums[0]

    def expand(self, coef: Floats) -> Floats:
        """Turn own coefficients, a vector or columns of them, into raw ones."""
        return coef

    def reduce(self, sums: Floats) -> Floats:
        """Turn sums over raw columns, along the first axis, into sums over own columns."""
        return sums

    def own(self, raw: Floats) -> Floats:
        """Undo `expand`."""
        return self.reduce(raw)

    def expansion(self) -> Matrix:
        """Return `expand` as a sparse matrix."""
        return sparse.csr_array(sparse.identity(self.size))

    def columns(self, sums: Floats | None) -> Matrix:
        """Return the own coefficients of each column in a design, centred on `sums` if given."""
        return (
            sparse.csr_array(sparse.identity(self.size)) if sums is None else centring_matrix(sums)
        )

    def design_coef(self, raw: Floats, sums: Floats | None) -> Floats:
        """Return the coefficients of `columns(sums)` that give these columns of raw ones."""
        from scipy.sparse.linalg import splu  # Slow to import, and needed only here.

        columns = self.expansion() @ self.columns(sums)
        if columns.shape[1] == 0:
            return raw[:0]
        factor = splu(sparse.csc_array(columns.T @ columns))
        coef = factor.solve(columns.T @ raw)
        return coef + factor.solve(columns.T @ (raw - columns @ coef))

    @property
    def n_penalties(self) -> int:
        """The number of penalties."""
        return 0

    def penalties(self) -> list[Matrix]:
        """Return the penalties, as sparse matrices over the own coefficients."""
        return []

    def split(self) -> Split:
        """Return orthonormal coordinates in which every penalty is diagonal."""
        identity = np.eye(self.size)
        return Split(identity, np.empty((0, self.size)), identity, identity[0])

    def effects(self) -> Effects:
        """Write a basis that has one penalty as fixed and random effects."""
        return self.split().effects()

    @property
    def constant(self) -> Floats:
        """The own coefficients of the constant 1."""
        return np.eye(1, self.size)[0]

    @property
    def has_zero(self) -> bool:
        """Whether every function is 0 somewhere by request. No constant may then be added to it."""
        return False

    @property
    def has_free_constant(self) -> bool:
        """Whether the penalties leave the constant alone."""
        return True


@dataclass(frozen=True, eq=False)
class Constant(TermBasis, saved="Constant"):
    """A column of ones."""

    inputs = ()
    width = 1
    is_dense = True

    def _rows(self, table: Floats, derivative: Derivative) -> Piece:
        return Piece.dense(np.ones((len(table), 1)))

    def curve(self, coef: Floats, n: int) -> Callable[[Floats, Floats], None]:
        """Return the function (table, out) that writes the constant."""
        return lambda table, out: out.fill(coef[0])


@dataclass(frozen=True, eq=False)
class Numbers(TermBasis, saved="Numbers"):
    """Neighbouring columns of the table, less `shift`, which keeps their products accurate."""

    start: int
    shift: Floats

    is_dense = is_linear = True

    def _check(self) -> None:
        check_int(len(check_array(self.shift, "shift", (None,))), "The length of shift", 1)

    @property
    def inputs(self) -> tuple[int, ...]:
        """The columns."""
        return tuple(range(self.start, self.start + self.width))

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.shift)

    def names(self, stems: Sequence[str], variables: Sequence[Variable]) -> list[str]:
        """Return the columns' own names."""
        return [stems[column] for column in self.inputs]

    def shifted(self, means: Floats) -> "Numbers":
        """Take the means out."""
        return Numbers(self.start, means[list(self.inputs)])

    def constant_of(self, raw: Floats) -> Floats:
        """Return what the shift stands for."""
        return -self.shift @ raw

    def _rows(self, table: Floats, derivative: Derivative) -> Piece:
        values = table[:, self.start : self.start + self.width] - self.shift
        if derivative.order:
            values *= 0.0
            values[:, derivative.column - self.start] += derivative.order == 1
        return Piece.dense(values)


@dataclass(frozen=True, eq=False)
class Contrasts(TermBasis, saved="Contrasts"):
    """An indicator for each level of a factor but the first."""

    column: int
    n_levels: int

    n_values, is_linear = 1, True

    def _check(self) -> None:
        check_int(self.n_levels, "n_levels", 1)

    @property
    def inputs(self) -> tuple[int, ...]:
        """The factor."""
        return (self.column,)

    @property
    def width(self) -> int:
        """The number of levels."""
        return self.n_levels

    @property
    def size(self) -> int:
        """The number of contrasts."""
        return self.n_levels - 1

    @property
    def factor(self) -> int:
        """The factor."""
        return self.column

    def names(self, stems: Sequence[str], variables: Sequence[Variable]) -> list[str]:
        """Name each level but the first."""
        return [f"{stems[self.column]}_{level}" for level in variables[self.column].level_names[1:]]

    def _rows(self, table: Floats, derivative: Derivative) -> Piece:
        codes = table[:, self.column]
        return Piece.indicators(np.where(codes < 0, np.nan, codes), self.n_levels)

    def expand(self, coef: Floats) -> Floats:
        """Give the first level a coefficient of 0."""
        return np.concatenate([np.zeros((1, *coef.shape[1:])), coef])

    def reduce(self, sums: Floats) -> Floats:
        """Leave out the first level."""
        return sums[1:]

    def expansion(self) -> Matrix:
        """Return the identity below a row of zeros."""
        return sparse.csr_array(sparse.eye(self.width, self.size, -1))
