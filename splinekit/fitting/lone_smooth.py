"""The model of one smooth term and any unpenalized blocks."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from splinekit._core.caching import cached
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_bytes
from splinekit._core.types import Floats
from splinekit.fitting.passes import Sums
from splinekit.fitting.solvers.banded import BandedSolver
from splinekit.fitting.solvers.banded_data import IntervalSums
from splinekit.fitting.solvers.banded_penalty import (
    BandedPenalty,
    banded_penalty,
    difference_order,
    has_banded_penalty,
)
from splinekit.fitting.solvers.protocol import Solver, UnidentifiedError
from splinekit.fitting.solvers.spectral import SpectralSolver
from splinekit.terms.blocks import Block, raw_slices
from splinekit.terms.cross_products import CrossProducts, count_entries
from splinekit.terms.radial_basis import RadialTermBasis
from splinekit.terms.spline_basis import SplineBasis
from splinekit.terms.splits import Effects

#: Up to this many columns of a spline, the spectral solver is the faster.
_MOST_SPECTRAL_COLUMNS = 80
#: Differences of a higher order lose digits that the spectral solver keeps.
_HIGHEST_BANDED_ORDER = 10


class LoneSmoothModel:
    """An uncentred smooth, then the covariates. The solver has the blocks' own coefficients."""

    def __init__(
        self,
        smooth: SplineBasis | RadialTermBasis,
        covariates: Sequence[Block],
        names: Sequence[str],
    ) -> None:
        self.smooth, self.blocks, self._names = smooth, [Block(smooth), *covariates], names
        # Sums for each block of rows, and the solver's rows, hold several copies.
        check_bytes(32 * count_entries(self.blocks), "This fit", "Use fewer knots or covariates.")
        self._ends = list(itertools.accumulate(block.basis.size for block in self.blocks))
        self.constant = np.zeros(self._ends[-1])
        self.constant[: smooth.size if isinstance(smooth, SplineBasis) else 1] = 1.0
        self.has_free_constant = has_free_constant(smooth)

    @cached
    def _effects(self) -> Effects:
        own, count = self.smooth.effects(), self._ends[-1] - self.smooth.size
        if count == 0:
            return own
        random, proper = (np.pad(part, ((0, count), (0, 0))) for part in (own.random, own.proper))
        fixed = block_diag(own.fixed, np.eye(count))
        return Effects(fixed, random, proper, self.constant, own.log_det)

    @cached
    def _banded_penalty(self) -> BandedPenalty | None:
        """The spline's penalty, if the banded solver is the one to use."""
        smooth, n_covariates = self.smooth, len(self._names)
        if not isinstance(smooth, SplineBasis) or not has_banded_penalty(smooth):
            return None
        # A sweep is quadratic in the border, and a search takes about ten of them.
        is_faster = smooth.size > max(_MOST_SPECTRAL_COLUMNS, 6 * n_covariates)
        is_better = is_faster and difference_order(smooth) <= _HIGHEST_BANDED_ORDER
        is_needed = smooth.at_every_x or smooth.size > MAX_DENSE_COLUMNS
        return banded_penalty(smooth) if is_better or is_needed else None

    def expand(self, coef: Floats) -> Floats:
        """Turn own coefficients, a vector or columns of them, into raw ones."""
        parts = zip(self.blocks, [0, *self._ends], self._ends, strict=False)
        return np.concatenate([block.basis.expand(coef[start:end]) for block, start, end in parts])

    def own_rows(self, raw: Floats) -> Floats:
        """Undo `expand`."""
        smooth, *others = raw_slices(self.blocks)
        pairs = zip(self.blocks[1:], others, strict=True)
        parts = [block.basis.reduce(raw[place]) for block, place in pairs]
        return np.concatenate([raw[smooth][: self.smooth.size], *parts])

    def product(self, products: CrossProducts, i: int, j: int) -> Floats:
        """Return C_i'WC_j over two blocks' own columns."""
        left, right = self.blocks[i].basis, self.blocks[j].basis
        return right.reduce(left.reduce(products.product(i, j)).T).T

    def gram(self, products: CrossProducts, first: int = 0) -> Floats:
        """Return C'WC over the own columns of the blocks from `first` on."""
        if len(self.blocks) == 1:
            return self.product(products, 0, 0)
        every = range(first, len(self.blocks))
        return np.block([[self.product(products, i, j) for j in every] for i in every])

    def score(self, products: CrossProducts) -> Floats:
        """Return C'Wr over the own columns."""
        return np.concatenate(
            [b.basis.reduce(products.score(j)) for j, b in enumerate(self.blocks)]
        )

    def drop_repeats(self, sums: Sums) -> None:
        """Drop nothing: the solvers refuse a repeated covariate, and `explain` names it."""

    def solver(self, sums: Sums, pilot: Floats | None) -> Solver:
        """Factor the sums."""
        pilot = np.zeros(len(self.constant)) if pilot is None else pilot
        if isinstance(self.smooth, SplineBasis) and self._banded_penalty is not None:
            own, takes_limit = self._interval_sums(sums), self.smooth.at_every_x
            return BandedSolver(self._banded_penalty, own, pilot, self.expand, takes_limit)
        gram, score = self.gram(sums.products), self.score(sums.products)
        return SpectralSolver(gram, score, sums.squares, pilot, self._effects, self.expand)

    def _interval_sums(self, sums: Sums) -> IntervalSums:
        products, others = sums.products, range(1, len(self.blocks))
        squares, scores = products.pairs[0, 0], products.scores[0][:, :, None]
        if not others:
            return IntervalSums(squares, scores, np.array([[sums.squares]]))
        cross = [self.blocks[j].basis.reduce(products.pairs[0, j].T).T for j in others]
        score = self.score(products)[self.smooth.size :, None]
        corner = self.gram(products, 1)
        border = np.block([[corner, score], [score.T, np.array([[sums.squares]])]])
        return IntervalSums(squares, np.ascontiguousarray(np.dstack([*cross, scores])), border)

    def explain(self, error: UnidentifiedError, sums: Sums) -> str:
        """Say why the data does not determine the fit."""
        if error.column is None:
            cause = "there are too few distinct points near some knots"
            if isinstance(self.smooth, SplineBasis):
                cause = self.smooth.explain_gaps(sums.products.pairs[0, 0])
            return (
                f"With lam=0 the data does not determine the fit: {cause}. Use fewer knots, or a "
                "positive lam."
            )
        n_polynomials = (self._banded_penalty or self.smooth.effects()).fixed.shape[1]
        if error.column >= n_polynomials:
            return (
                f"covariates are collinear: column {self._names[error.column - n_polynomials]} is "
                "a combination of earlier columns and the smoother's own constant and polynomial "
                "terms. Remove it."
            )
        return (
            f"X has too few distinct values, or collinear or extremely skewed columns, for the "
            f"model's {n_polynomials} unpenalized polynomial terms. Lower the order or degree, or "
            "drop or transform a predictor."
        )


def has_free_constant(smooth: SplineBasis | RadialTermBasis) -> bool:
    """Tell whether a smooth's penalty leaves the constant alone."""
    return isinstance(smooth, RadialTermBasis) or smooth.penalty == "jumps" or smooth.order > 0
