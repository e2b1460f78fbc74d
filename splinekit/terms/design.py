"""Design matrices for other models, with their penalties."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from splinekit._core import lazy
from splinekit._core.estimator import Fitted
from splinekit._core.inputs import as_finite
from splinekit._core.labels import by_label
from splinekit._core.limits import check_bytes
from splinekit._core.options import brief, check_flag
from splinekit._core.rounding import check_dtype
from splinekit._core.transformer import Transformer
from splinekit._core.types import Data, Floats, Matrix
from splinekit.data.reader import Reader
from splinekit.data.schema import Schema
from splinekit.data.sources import gather
from splinekit.terms.blocks import Block
from splinekit.terms.layout import Layout
from splinekit.terms.learning import Learner
from splinekit.terms.matrices import DesignWriter
from splinekit.terms.mixed_form import mixed_parts
from splinekit.terms.site import Site
from splinekit.terms.term import Term, checked_terms
from splinekit.terms.whitening import WhitePart, check_parts, whiten


class Penalty(NamedTuple):
    """One penalty of a design: coef[columns] @ matrix @ coef[columns]."""

    label: str
    columns: slice
    matrix: Matrix


@dataclass(frozen=True, eq=False)
class DesignFit(Fitted, saved="DesignFit"):
    """A design's layout, and the form of its matrices."""

    layout: Layout
    sparse: bool
    dtype: str = "float64"
    #: The columns, if they are whitened.
    parts: tuple[WhitePart, ...] = ()

    def part_slices(self) -> list[slice]:
        """Return where each whitened part's columns stand."""
        blocks = self.layout.blocks
        sizes = [blocks[part.block].n_levels * part.count(self.layout) for part in self.parts]
        return list(itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(sizes)])))

    def _check(self) -> None:
        check_dtype(self.dtype)
        if self.parts:
            check_parts(self.parts, self.layout)
        if self.columns != self.layout.schema.columns:
            raise ValueError("The design and its layout differ in their columns.")


class Design(Transformer[DesignFit], saved=True):
    """The design matrix of a list of terms, with their penalties, for use in any model.

    Parameters
    ----------
    terms : list
        Terms from `splinekit.terms`.
    intercept : bool, default True
        Whether the first column holds ones.
    sparse : bool, default False
        Whether matrices are ``scipy.sparse.csr_array``.
    whiten : bool, default False
        Whether to make every penalty the identity on its own columns, for ridge regressions and
        independent normal priors. A smooth's columns are then its unpenalized ones, each of mean
        square 1, and `mixed_model`'s Z, scaled so that its rows' squared norms average 1. A
        tensor's penalties are first scaled to one trace, and summed.
    dtype : {np.float64, np.float32}, default np.float64
        As in `bspline_basis`. Penalties stay float64.

    Attributes
    ----------
    term_names_ : list of str
    slices_ : list of slice
        Each term's columns, in the order of the terms.
    penalties_ : list of (label, columns, matrix)
        One for each smoothing parameter. `matrix` covers the slice `columns` only.

    Examples
    --------
    >>> from splinekit.terms import Linear, Spline
    >>> table = {"age": np.arange(20, 70), "arm": ["a", "b"] * 25}
    >>> design = Design([Spline("age", 4), Linear("arm")]).fit(table)
    >>> design.transform(table).shape, design.penalty(0.5).shape
    ((50, 9), (9, 9))
    >>> design.slices_
    [slice(1, 8, None), slice(8, 9, None)]
    """

    term_names_: list[str]
    slices_: list[slice]
    _writer: DesignWriter
    _fitted_type = DesignFit

    def __init__(
        self,
        terms: Sequence[Term],
        *,
        intercept: bool = True,
        sparse: bool = False,
        whiten: bool = False,
        dtype: Any = np.float64,
    ) -> None:
        self.whiten, self.dtype = whiten, dtype
        self.terms, self.intercept, self.sparse = terms, intercept, sparse

    def fit(self, X: Data, y: Data = None, sample_weight: Data = None) -> "Design":
        """Learn the knots, the levels and the centring.

        Parameters
        ----------
        X : data frame, dict of columns, or array
            In memory or on Dask. Columns that no term names are ignored. Rows that lack a
            value in any of the others are left out.
        y : None
            Ignored.
        sample_weight : array-like of shape (n,), optional
            Rows of weight 0 are left out. The others count alike.

        Returns
        -------
        self

        Examples
        --------
        >>> from splinekit.terms import Spline
        >>> Design([Spline(0)]).fit(np.arange(40)).term_names_
        ['Spline(0)']
        """
        terms, intercept = checked_terms(self.terms), check_flag(self.intercept, "intercept")
        as_sparse, dtype = check_flag(self.sparse, "sparse"), check_dtype(self.dtype)
        is_white = check_flag(self.whiten, "whiten")
        if not terms:
            raise ValueError("terms is empty. Pass at least one term from splinekit.terms.")
        arguments = gather({"X": X, "sample_weight": sample_weight})
        schema, found = Schema.of(arguments.frame("X"), [u for term in terms for u in term._uses()])
        schema, source = Reader(schema).observe(arguments)
        source.profile.check_not_empty(schema.names)
        learner = Learner(Site(source, schema.variables, found), schema)
        layout = learner.layout(terms, intercept)
        parts = whiten(layout, learner.site) if is_white else ()
        return self._adopt(DesignFit(schema.columns, layout, as_sparse, dtype, parts))

    def _publish(self, learned: DesignFit) -> None:
        super()._publish(learned)
        layout = learned.layout
        self.term_names_, self.slices_ = list(layout.term_names), layout.term_slices()
        parts = self._parts()
        blocks, scales = [layout.blocks[part.block] for part in parts], None
        if learned.parts:
            scales = np.ones(layout.n_columns)
            for part, place in zip(parts, learned.part_slices(), strict=True):
                scales[place] = 1.0 if part.scales is None else part.scales.reshape(-1)
        columns = [part.columns(layout) for part in parts]
        self._writer = DesignWriter(blocks, columns, learned.sparse, learned.dtype, scales)

    def _read_new(self, X: Data) -> Floats:
        return self._check_fitted().layout.schema.read(X, type(self).__name__)

    def _as_table(self, rows: Data) -> Data:
        return rows

    def _raw_coef(self, coef: Floats) -> Floats:
        """Turn the columns' coefficients into the blocks' raw ones."""
        layout, start = self._check_fitted().layout, 0
        raw = [np.zeros((block.basis.width, block.n_levels)) for block in layout.blocks]
        for part in self._parts():
            block = layout.blocks[part.block]
            own = coef[start : (start := start + block.n_levels * part.count(layout))]
            own = own.reshape(block.n_levels, -1) * (1.0 if part.scales is None else part.scales)
            raw[part.block] += block.basis.expansion() @ (part.columns(layout) @ own.T)
        return np.concatenate([own.T.reshape(-1) for own in raw])

    def _parts(self) -> Sequence[WhitePart]:
        """Return the whitened parts, or else each block whole."""
        learned = self._check_fitted()
        return learned.parts or [
            WhitePart(j, None, None, ()) for j in range(len(learned.layout.blocks))
        ]

    def _evaluate(self, X: Floats) -> Matrix:
        return self._writer.matrix(X)

    def _names(self, inputs: list[str]) -> list[str]:
        learned = self._check_fitted()
        layout, names = learned.layout, np.array(learned.layout.column_names(inputs), object)
        # A whitened block goes part by part, and not level by level.
        for j, own in itertools.groupby(learned.parts, lambda part: part.block):
            by_level = names[layout.slices[j]].reshape(layout.blocks[j].n_levels, -1)
            parts = np.split(by_level, np.cumsum([part.count(layout) for part in own]), axis=1)
            names[layout.slices[j]] = np.concatenate(parts, axis=None)
        return names.tolist()

    def _white_penalties(self) -> list[Penalty]:
        learned, penalties = self._check_fitted(), []
        for part, place in zip(learned.parts, learned.part_slices(), strict=True):
            size = (place.stop - place.start) // max(len(part.labels), 1)
            identity = sparse.csr_array(sparse.identity(size))
            for start, label in zip(itertools.count(place.start, size), part.labels):
                penalties.append(Penalty(label, slice(start, start + size), identity))
        return penalties

    def _sparse_penalties(self) -> list[Penalty]:
        if self._check_fitted().parts:
            return self._white_penalties()
        layout, penalties = self._check_fitted().layout, []
        for j, (block, place) in enumerate(zip(layout.blocks, layout.slices, strict=True)):
            matrices, places = block.penalties(), [place]
            if block.is_random:
                copies = sparse.identity(block.n_levels)
                matrices = [sparse.csr_array(sparse.kron(copies, own, "csr")) for own in matrices]
            elif matrices:
                starts = range(place.start, place.stop, block.n_columns)
                places = [slice(start, start + block.n_columns) for start in starts]
            pairs = [(columns, matrix) for columns in places for matrix in matrices]
            labels = layout.penalty_labels(j, len(matrices))
            penalties += [Penalty(label, *pair) for label, pair in zip(labels, pairs, strict=True)]
        return penalties

    def _in_own_form(self, matrix: Matrix) -> Matrix:
        return matrix if self._check_fitted().sparse else matrix.toarray()

    def _check_penalty_size(self, size: int) -> None:
        if not self._check_fitted().sparse:
            check_bytes(8 * size**2, f"A dense penalty of {size:,} columns", "Pass sparse=True.")

    @property
    def penalties_(self) -> list[Penalty]:
        """Each penalty's label, columns and matrix."""
        blocks = self._check_fitted().layout.blocks
        self._check_penalty_size(max(_penalty_size(block) for block in blocks))
        penalties = self._sparse_penalties()
        return [own._replace(matrix=self._in_own_form(own.matrix)) for own in penalties]

    def penalty(self, lam: Data = 1.0) -> Matrix:
        """Return the sum of lam_j S_j, over all the columns of the design.

        Parameters
        ----------
        lam : float or sequence, default 1
            One number for all, or one for each of `penalties_`: in order, or by label in a dict or
            a series.

        Returns
        -------
        ndarray or csr_array of shape (k, k)
            Exactly symmetric, and with no eigenvalue that rounding has left below 0.

        Examples
        --------
        >>> from splinekit.terms import Random
        >>> Design([Random(0)]).fit([7, 9]).penalty(3)
        array([[0., 0., 0.],
               [0., 3., 0.],
               [0., 0., 3.]])
        """
        size = self._check_fitted().layout.n_columns
        self._check_penalty_size(size)
        penalties = self._sparse_penalties()
        labels = [own.label for own in penalties]
        lams = as_finite(by_label(lam, labels, "lam"), "lam")
        if lams.shape not in ((), (len(penalties),)) or (lams < 0).any():
            raise ValueError(
                f"lam must be 0 or more: one number, or one for each of the {len(penalties)} "
                f"penalties {brief(labels)}; got {brief(lam)}."
            )
        total = sparse.csr_array((size, size))
        for value, own in zip(np.broadcast_to(lams, len(penalties)), penalties, strict=True):
            part, start = _semidefinite(own.matrix).tocoo(), own.columns.start
            places = (part.row + start, part.col + start)
            total = total + sparse.csr_array((value * part.data, places), (size, size))
        return self._in_own_form(total)

    def mixed_model(self, X: Data) -> tuple[Matrix, list[Matrix]]:
        """Return the design as fixed columns and one matrix Z for each penalty.

        The coefficients of a Z are independent, with the variance scale / lam. Any mixed-model
        program can then fit the smooths and estimate their smoothness.

        Parameters
        ----------
        X : data frame, dict of columns, or array
            The rows of the fit, or new ones. Dask input gives lazy results.

        Returns
        -------
        fixed : ndarray or csr_array
            The intercept, the `Linear` columns and what the penalties leave free.
        random : list
            One matrix for each of `penalties_`, with as many columns as that has rank.

        Examples
        --------
        >>> from splinekit.terms import Spline
        >>> x = np.arange(40)
        >>> fixed, [Z] = Design([Spline(0, 5)]).fit(x).mixed_model(x)
        >>> fixed.shape, Z.shape
        ((40, 2), (40, 7))
        """
        parts = self._mixed_parts()
        if lazy.is_lazy(X):
            numbers = range(len(parts))
            matrices = [lazy.apply(self, "_mixed_part", {"X": X}, number=j) for j in numbers]
        else:
            matrices = self._mixed_matrices(X, parts)
        return matrices[0], matrices[1:]

    def _mixed_parts(self) -> list[Any]:
        """Return the fixed part and each penalty's. Those of a whitened design are its columns."""
        learned = self._check_fitted()
        if not learned.parts:
            return mixed_parts(learned.layout)
        random = [np.r_[own.columns] for own in self._white_penalties()]
        return [
            np.setdiff1d(np.arange(learned.layout.n_columns), np.hstack([[], *random])),
            *random,
        ]

    def _mixed_matrices(self, X: Data, parts: list[Any]) -> list[Matrix]:
        learned, table = self._check_fitted(), self._read_new(X)
        if learned.parts:
            whole = self._evaluate(table)
            return [whole[:, columns] for columns in parts]
        return [part.matrix(table, learned.sparse, learned.dtype) for part in parts]

    def _mixed_part(self, X: Data, number: int) -> Matrix:
        return self._mixed_matrices(X, [self._mixed_parts()[number]])[0]


def _penalty_size(block: Block) -> int:
    """Return the side of a square that has as many entries as all of a block's penalties."""
    if block.is_random:
        return block.width
    return math.isqrt(block.n_levels * block.basis.n_penalties * block.n_columns**2)


def _semidefinite(penalty: Matrix) -> Matrix:
    """Raise the diagonal by a few rounding errors, so that no eigenvalue of 0 comes out negative.

    glum, for one, refuses a penalty with an eigenvalue below -1e-15, whatever its size.
    """
    if penalty.nnz == np.count_nonzero(penalty.diagonal()):
        return penalty
    lift = 2 * np.finfo(float).eps * abs(penalty).sum(axis=1).max()
    return penalty + lift * sparse.identity(penalty.shape[0], format="csr")
