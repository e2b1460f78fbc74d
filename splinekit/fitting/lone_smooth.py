"""The model of one smooth term and any unpenalized blocks."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from splinekit._core.caching import cached
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_bytes, check_count
from splinekit._core.types import Floats, Indices
from splinekit.bases.packed import PackedRows
from splinekit.data.schema import Variable
from splinekit.fitting.fitter import Fit
from splinekit.fitting.passes import Sums
from splinekit.fitting.smoothness.shape import shape_constraints
from splinekit.fitting.solvers.banded import BandedSolver
from splinekit.fitting.solvers.banded_data import IntervalSums
from splinekit.fitting.solvers.banded_penalty import (
    BandedPenalty,
    banded_penalty,
    difference_order,
    has_banded_penalty,
)
from splinekit.fitting.solvers.differences import BandRows
from splinekit.fitting.solvers.protocol import Solver, UnidentifiedError
from splinekit.fitting.solvers.spectral import SpectralSolver
from splinekit.terms.basis import TermBasis
from splinekit.terms.blocks import Block, raw_slices
from splinekit.terms.cross_products import CrossProducts, count_entries
from splinekit.terms.layout import linear_names
from splinekit.terms.spline_basis import SplineBasis
from splinekit.terms.splits import Effects

#: Up to this many columns of a spline, the spectral solver is the faster.
_MOST_SPECTRAL_COLUMNS = 80
#: Differences of a higher order lose digits that the spectral solver keeps.
_HIGHEST_BANDED_ORDER = 10


class LoneSmoothModel:
    """An uncentred smooth, then the covariates. The solver has the blocks' own coefficients."""

    has_repeats = False

    def __init__(
        self,
        smooth: TermBasis,
        covariates: Sequence[Block],
        variables: Sequence[Variable],
        has_bands: bool = True,
    ) -> None:
        self.smooth, self.blocks, self._variables = smooth, [Block(smooth), *covariates], variables
        # Sums for each block of rows, and the solver's rows, hold several copies.
        check_bytes(32 * count_entries(self.blocks), "This fit", "Use fewer knots or covariates.")
        self.n_covariates = sum(block.basis.size for block in covariates)
        self._spline = smooth if isinstance(smooth, SplineBasis) else None
        #: Whether a spline's sums come by knot interval. Correlated errors join the intervals.
        self.has_bands = has_bands
        if not has_bands:
            what = "With correlation, the number of columns"
            check_count(smooth.size, MAX_DENSE_COLUMNS, what, "Use fewer knots.")
        self._banded_penalty = self._penalty_for_bands() if has_bands else None
        #: Whose own coefficients the solver has. Bands take a natural spline as B-splines.
        self._bases = [block.basis for block in self.blocks]
        if self._spline is not None and self._banded_penalty is not None:
            self._bases[0] = dataclasses.replace(self._spline, natural=False)
        self._ends = list(itertools.accumulate(basis.size for basis in self._bases))
        self.constant = np.concatenate([self._bases[0].constant, np.zeros(self.n_covariates)])
        self.has_free_constant = smooth.has_free_constant

    @cached
    def _effects(self) -> Effects:
        own, count = self.smooth.effects(), self.n_covariates
        if count == 0:
            return own
        random, proper = (np.pad(part, ((0, count), (0, 0))) for part in (own.random, own.proper))
        fixed = block_diag(own.fixed, np.eye(count))
        return Effects(fixed, random, proper, self.constant, own.log_det)

    def _penalty_for_bands(self) -> BandedPenalty | None:
        """Return the spline's penalty, if the banded solver is the one to use."""
        smooth, n_covariates = self._spline, self.n_covariates
        if smooth is None or not has_banded_penalty(smooth):
            return None
        # A sweep is quadratic in the border, and a search takes about ten of them.
        is_faster = smooth.size > max(_MOST_SPECTRAL_COLUMNS, 6 * n_covariates)
        is_better = is_faster and difference_order(smooth) <= _HIGHEST_BANDED_ORDER
        is_needed = smooth.at_every_x or smooth.size > MAX_DENSE_COLUMNS
        return banded_penalty(smooth) if is_better or is_needed else None

    def expand(self, coef: Floats) -> Floats:
        """Turn own coefficients, a vector or columns of them, into raw ones."""
        parts = zip(self._bases, [0, *self._ends], self._ends, strict=False)
        return np.concatenate([basis.expand(coef[start:end]) for basis, start, end in parts])

    def own_rows(self, raw: Floats) -> Floats:
        """Undo `expand`."""
        pairs = zip(self._bases, raw_slices(self.blocks), strict=True)
        return np.concatenate([basis.own(raw[place]) for basis, place in pairs])

    def penalty_terms(self) -> Indices:
        """Return a number for the term of the one penalty."""
        return np.zeros(1, np.intp)

    def smooth_edf(self, fit: Fit, term: int) -> float:
        """Return the smooth's edf, with its constant."""
        return fit.solution.edf - self.n_covariates

    def smooth_coef(self, fit: Fit, term: int) -> Floats:
        """Return the smooth's raw coefficients."""
        return self._bases[0].expand(fit.solution.coef[: self._ends[0]])

    def fixed_columns(self) -> tuple[Floats, float]:
        """Return the smooth's unpenalized own coefficients, and `Effects.log_det` for them."""
        own = self._banded_penalty or self.smooth.effects()
        return self.smooth.own(self._bases[0].expand(own.fixed)), own.log_det

    def constraints(self, shape: str) -> BandRows:
        """Return A for which A coef >= 0 gives the spline a shape."""
        assert self._spline is not None
        rows, basis = shape_constraints(self._spline.knots, shape), self._bases[0]
        if basis.size == basis.width:
            return rows
        values = basis.reduce(PackedRows(rows.first, rows.values, basis.width).dense().T).T
        return BandRows.plain(np.zeros(len(values), np.intp), np.ascontiguousarray(values))

    def product(self, products: CrossProducts, i: int, j: int) -> Floats:
        """Return C_i'WC_j over two blocks' own columns."""
        return self._bases[j].reduce(self._bases[i].reduce(products.product(i, j)).T).T

    def gram(self, products: CrossProducts, first: int = 0) -> Floats:
        """Return C'WC over the own columns of the blocks from `first` on."""
        if len(self.blocks) == 1:
            return self.product(products, 0, 0)
        every = range(first, len(self.blocks))
        return np.block([[self.product(products, i, j) for j in every] for i in every])

    def score(self, products: CrossProducts) -> Floats:
        """Return C'Wr over the own columns."""
        return np.concatenate(
            [basis.reduce(products.score(j)) for j, basis in enumerate(self._bases)]
        )

    def drop_repeats(self, sums: Sums) -> None:
        """Drop nothing: the solvers refuse a repeated covariate, and `explain` names it."""

    def solver(self, sums: Sums, pilot: Floats | None) -> Solver:
        """Factor the sums."""
        pilot = np.zeros(len(self.constant)) if pilot is None else pilot
        if self._spline is not None and self._banded_penalty is not None:
            own, takes_limit = self._interval_sums(sums), self._spline.at_every_x
            return BandedSolver(self._banded_penalty, own, pilot, self.expand, takes_limit)
        gram, score = self.gram(sums.products), self.score(sums.products)
        return SpectralSolver(gram, score, sums.squares, pilot, self._effects, self.expand)

    def _interval_sums(self, sums: Sums) -> IntervalSums:
        products, others = sums.products, range(1, len(self.blocks))
        squares, scores = products.pairs[0, 0], products.scores[0][:, :, None]
        if not others:
            return IntervalSums(squares, scores, np.array([[sums.squares]]))
        cross = [self.blocks[j].basis.reduce(products.pairs[0, j].T).T for j in others]
        score = self.score(products)[self._ends[0] :, None]
        corner = self.gram(products, 1)
        border = np.block([[corner, score], [score.T, np.array([[sums.squares]])]])
        return IntervalSums(squares, np.ascontiguousarray(np.dstack([*cross, scores])), border)

    def explain(self, error: UnidentifiedError, sums: Sums) -> str:
        """Say why the data does not determine the fit."""
        if error.column is None:
            cause = "there are too few distinct points near some knots"
            if self._spline is not None and self.has_bands:
                cause = self._spline.explain_gaps(sums.products.pairs[0, 0])
            return (
                f"With lam=0 the data does not determine the fit: {cause}. Use fewer knots, or a "
                "positive lam."
            )
        n_polynomials = self.fixed_columns()[0].shape[1]
        if error.column >= n_polynomials:
            names = linear_names(self.blocks[1:], self._variables)
            return (
                f"covariates are collinear: column {names[error.column - n_polynomials]} is "
                "a combination of earlier columns and the smoother's own constant and polynomial "
                "terms. Remove it."
            )
        return (
            f"X has too few distinct values, or collinear or extremely skewed columns, for the "
            f"model's {n_polynomials} unpenalized polynomial terms. Lower the order or degree, or "
            "drop or transform a predictor."
        )
