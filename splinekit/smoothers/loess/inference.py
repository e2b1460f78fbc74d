"""Exact traces and row norms of the smoother matrix, without ever forming it.

L = B R, where R holds the rows of the local fits and B blends them. With weights, the statistics
are those of W^1/2 L W^-1/2. R is rebuilt in dense blocks of neighbouring columns.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from splinekit._core.caching import cached
from splinekit._core.limits import MAX_ROW_ENTRIES, check_bytes
from splinekit._core.threads import for_blocks, rows_per_block
from splinekit._core.types import Floats, Indices, Matrix
from splinekit.smoothers.loess.local import LocalFits
from splinekit.smoothers.loess.mesh import Blend
from splinekit.smoothers.loess.robustness import pseudo_values
from splinekit.smoothers.loess.surface import Surface

_DENSE_SIZE = 2500
#: With fewer neighbours than this, dense blocks are mostly zeros and overhead.
_NARROW = 400
_MOST_PRODUCT_ENTRIES = 25_000_000


class Inference:
    """The statistics of one surface. Each is computed on first use."""

    def __init__(self, surface: Surface) -> None:
        self.surface, points = surface, surface.points
        size = surface.local.estimates.size
        # A target's neighbourhood overlaps those within twice its radius.
        overlaps = size * min(1.0, 2**points.p * surface.count / points.n)
        fits_by_rows = points.n * surface.count <= MAX_ROW_ENTRIES
        if surface.mesh is not None:
            cheap = points.p <= 2 or size <= points.n
        else:
            # Tied rows share one local fit, as if it were a vertex. A product costs about ten
            # times as much that way, and row by row it grows with the size of the ties.
            ties = np.bincount(points.distinct[1]).astype(float)
            by_rows = ties @ np.maximum(ties, surface.count) ** 2
            by_products = 10 * (size * surface.count) ** 2 / points.n
            cheap = by_products < by_rows or (size < points.n and not fits_by_rows)
        self.factored = cheap and size * overlaps <= _MOST_PRODUCT_ENTRIES
        self.has_delta2 = self.factored or fits_by_rows

    def check_delta2(self) -> None:
        """Refuse a delta2 that would take too much memory."""
        if not self.has_delta2:
            size = self.surface.points.n * self.surface.count
            raise ValueError(
                f"delta2, which intervals need, takes n x n_neighbors = {size:,} "
                f"numbers for this fit, past the limit of {MAX_ROW_ENTRIES:,}. Use direct=False "
                "with a larger bucket, or predict(X, return_std=True) with normal quantiles."
            )

    @cached
    def _products(self) -> tuple[Matrix, Matrix, Matrix]:
        """G = R W^-1 R', H = R B and A = B'WB, each of vertices by vertices."""
        surface, local = self.surface, self.surface.local
        if surface.points.p == 1 and surface.count < _NARROW and local.estimates.size > _DENSE_SIZE:
            R, root = local.banded(), np.sqrt(surface.points.prior)
            B = self._own_blend().csr(len(local.targets))
            R.data /= root[R.indices]
            B.data *= np.repeat(root, np.diff(B.indptr))
            return R @ R.T, R @ B, B.T.tocsr() @ B
        sums = [_BlockSum(local.estimates.size) for _ in range(3)]
        for run, rows, entries in local.blocks(_run_length(surface.count, local)):
            root = np.sqrt(surface.points.prior[run])
            blend = surface.own_blend(run).csr(len(local.targets))
            columns, places = np.unique(blend.indices, return_inverse=True)
            weights = sparse.csr_array(
                (blend.data, places, blend.indptr), (len(root), len(columns))
            ).toarray()
            entries /= root
            weights *= root[:, None]
            sums[0].add(rows, rows, entries @ entries.T)
            sums[1].add(rows, columns, entries @ weights)
            sums[2].add(columns, columns, weights.T @ weights)
        return sums[0].total(), sums[1].total(), sums[2].total()

    @cached
    def enp(self) -> float:
        """The trace of L'L."""
        surface, points = self.surface, self.surface.points
        if surface.mesh is None:
            norms = self.local_norms(surface.local)[points.distinct[1]]
        elif self.factored:
            G, _, A = self._products
            return _trace(G, A)
        else:
            norms = self._row_norms(self._own_blend())
        return float(norms @ points.prior) * points.weight_unit

    @property
    def delta1(self) -> float:
        """The trace of M = (I - L)'(I - L)."""
        return self._clean(self.surface.points.n - 2 * self.surface.totals.edf + self.enp)

    @cached
    def delta2(self) -> float:
        """The trace of M^2."""
        if not self.factored:
            return self._clean(self._delta2_by_rows())
        # With S = L + L' - L'L, M^2 = I - 2 S + S^2, and cycling the traces leaves V x V products.
        G, H, A = self._products
        GA = G @ A
        squares = 2 * _trace(H, H) + 2 * self.enp - 4 * _trace(H, GA) + _trace(GA, GA)
        return self._clean(2 * self.delta1 - self.surface.points.n + squares)

    @cached
    def scale(self) -> float:
        """The residual variance; NaN if there are no residuals.

        That of a robust fit is the variance about a plain fit to its pseudo-values.
        """
        surface, points = self.surface, self.surface.points
        if surface.robustness is None:
            return surface.totals.rss / self.delta1 if self.delta1 else math.nan
        response = pseudo_values(points.y, surface.fitted, points.prior, surface.robustness)
        plain = points.with_response(response)
        return Inference(Surface(plain, surface.options, surface.span, None, surface.mesh)).scale

    def _clean(self, trace: float) -> float:
        """Call a trace 0 if it is only the rounding error of an interpolating fit."""
        return trace if trace > 1e-11 * self.surface.points.n else 0.0

    def _own_blend(self) -> Blend:
        surface = self.surface
        if surface.mesh is not None:
            size = surface.points.n * surface.mesh.groups * (1 + surface.mesh.width)
            check_bytes(32 * size, "Blending every row at once", "Use a larger span or bucket.")
        return surface.own_blend(slice(0, surface.points.n))

    def _delta2_by_rows(self) -> float:
        surface = self.surface
        self.check_delta2()
        root, blocks, stored = np.sqrt(surface.points.prior), [], 0
        for run, reached, entries in self._columns(self._own_blend()):
            own = np.arange(run.start, run.stop)
            rows = np.union1d(reached, own)
            stored += 8 * len(rows) * len(own)
            check_bytes(stored, "delta2", "Use direct=False with a larger bucket.")
            residual = np.zeros((len(rows), len(own)))
            residual[np.searchsorted(rows, reached)] = -entries * root[reached, None] / root[run]
            residual[np.searchsorted(rows, own), np.arange(len(own))] += 1.0
            blocks.append((rows, residual))
        first, last = (np.array([rows[end] for rows, _ in blocks]) for end in (0, -1))
        total = 0.0
        for i, (rows, residual) in enumerate(blocks):
            for j in i + np.flatnonzero((first[i:] <= last[i]) & (last[i:] >= first[i])):
                _, here, there = np.intersect1d(rows, blocks[j][0], True, return_indices=True)
                part = residual[here].T @ blocks[j][1][there]
                total += (1 if i == j else 2) * float(np.einsum("ij,ij", part, part))
        return total

    def _columns(self, blend: Blend) -> Iterator[tuple[slice, Indices, Floats]]:
        """Yield B R as (columns, rows, dense entries)."""
        local = self.surface.local
        by_column = blend.csr(len(local.targets)).tocsc()
        reach = max(len(blend.targets), local.estimates.size) * self.surface.count // local.points.n
        for run, rows, entries in local.blocks(min(256, max(16, rows_per_block(reach, 1 << 22)))):
            part = by_column[:, rows]
            reached, places = np.unique(part.indices, return_inverse=True)
            compact = sparse.csc_array((part.data, places, part.indptr), (len(reached), len(rows)))
            yield run, reached, compact @ entries

    def local_norms(self, local: LocalFits) -> Floats:
        """Return the sum of l^2 / w over the row l of each local fit's last estimate."""
        norms, points = np.zeros(local.estimates.size), self.surface.points
        reach = local.estimates.size * self.surface.count // points.n
        for run, rows, entries in local.blocks(min(1024, max(16, rows_per_block(reach, 1 << 20)))):
            norms[rows] += np.square(entries, out=entries) @ (1 / points.prior[run])
        return norms.reshape(local.estimates.shape)[:, -1] / points.weight_unit

    def _row_norms(self, blend: Blend) -> Floats:
        """Return the sum of l^2 / w over each row l of B R, from the entries themselves."""
        norms, points = np.zeros(len(blend.targets)), self.surface.points
        for run, reached, entries in self._columns(blend):
            norms[reached] += np.square(entries, out=entries) @ (1 / points.prior[run])
        return norms / points.weight_unit

    def blended_norms(self, X: Floats, derivative: int) -> Floats:
        """Return the sum of l^2 / w over the row l of L at each point within the mesh."""
        surface, mesh, norms = self.surface, self.surface.mesh, np.empty(len(X))
        assert mesh is not None
        G = self._products[0] if self.factored else None

        def fill(block: slice) -> None:
            blend = mesh.blend(X[block], derivative)
            if G is None:
                norms[block] = self._row_norms(blend)
                return
            B = blend.csr(len(mesh.vertices))
            norms[block] = B.multiply(B @ G).sum(axis=1) / surface.points.weight_unit

        if G is None:
            for_blocks(fill, len(X), 64 * mesh.block_size, threads=False)
        else:
            for_blocks(
                fill, len(X), min(mesh.block_size, rows_per_block(G.size // G.shape[0], 1 << 20))
            )
        return np.maximum(norms, 0.0)


def _run_length(count: int, local: LocalFits) -> int:
    """Return how many points to take at once: about a neighbourhood, within bounded memory."""
    reach = local.estimates.size * min(1.0, 2 * count / local.points.n)
    return max(128, min(count, 4096, rows_per_block(int(reach), 1 << 21)))


def _trace(a: Matrix, b: Matrix) -> float:
    """Return the trace of a @ b."""
    return float((a * b.T).sum())


class _BlockSum:
    """A square matrix summed from dense blocks: itself dense if small, else sparse."""

    def __init__(self, size: int) -> None:
        self.matrix: Matrix = (
            np.zeros((size, size)) if size <= _DENSE_SIZE else sparse.csr_array((size, size))
        )
        self.pending: list[tuple[Floats, Indices, Indices]] = []
        self.n_pending = 0

    def add(self, rows: Indices, columns: Indices, block: Floats) -> None:
        if isinstance(self.matrix, np.ndarray):
            self.matrix[np.ix_(rows, columns)] += block
            return
        i, j = block.nonzero()
        self.pending.append((block[i, j], rows[i], columns[j]))
        self.n_pending += len(i)
        if self.n_pending > 1 << 21:
            self.total()

    def total(self) -> Matrix:
        if self.pending:
            values, rows, columns = map(np.concatenate, zip(*self.pending, strict=True))
            places = rows.astype(np.int32), columns.astype(np.int32)
            self.matrix = self.matrix + sparse.csr_array((values, places), self.matrix.shape)
            self.pending, self.n_pending = [], 0
        return self.matrix
