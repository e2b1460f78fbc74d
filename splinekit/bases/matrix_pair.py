"""Two design matrices side by side, read a few rows at a time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from splinekit._core.convert import library_of
from splinekit._core.inputs import as_rows, bounding_box
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.rows import take_rows
from splinekit._core.threads import sum_blocks
from splinekit._core.types import Data, Floats

#: Rounding in a QR grows with its rows, so it takes no more than these. Up to this many numbers
#: it also stays in the cache, and OpenBLAS starts no threads to compete with ours.
_MOST_ROWS, _MOST_NUMBERS = 256, 8192
#: A thread takes about this many numbers at a time.
_RUN = 1 << 18


def _triangle(*parts: Floats) -> Floats:
    return np.asarray(np.linalg.qr(np.vstack(parts), "r"))


@dataclass
class _Triangles:
    """The R of some runs of rows, each with how often it has been merged."""

    stack: list[tuple[int, Floats]]

    def __add__(self, other: "_Triangles") -> "_Triangles":
        """Merge in pairs, which keeps rounding from piling up."""
        stack = list(self.stack)
        for height, part in other.stack:
            while stack and stack[-1][0] == height:
                height, part = height + 1, _triangle(stack.pop()[1], part)
            stack.append((height, part))
        return _Triangles(stack)


@dataclass
class _Largest:
    """Numbers of which the larger is kept."""

    values: Floats

    def __add__(self, other: "_Largest") -> "_Largest":
        return _Largest(np.maximum(self.values, other.values))


class _Rows:
    """One matrix. Only the rows that are asked for are converted."""

    def __init__(self, matrix: Data, name: str) -> None:
        if sparse.issparse(matrix):
            if len(matrix.shape) != 2 or 0 in matrix.shape:
                raise ValueError(f"{name} has shape {matrix.shape}. Pass rows and columns.")
            matrix = matrix.tocsr()
        elif not (type(matrix) is np.ndarray or library_of(matrix) in ("pandas", "polars")) or not (
            matrix.shape and matrix.shape[0]
        ):
            matrix = as_rows(matrix, name)
        self._matrix, self._name, self.n = matrix, name, matrix.shape[0]
        self.width = self.take(slice(0, 1)).shape[1]
        check_count(self.width, MAX_DENSE_COLUMNS, f"The width of {name}", "Use fewer columns.")

    def take(self, rows: slice) -> Floats:
        part = self._matrix[rows].toarray() if sparse.issparse(self._matrix) else None
        part = as_rows(take_rows(self._matrix, rows) if part is None else part, self._name)
        return part.reshape(len(part), -1)


class MatrixPair:
    """[A B], without the rows that are missing in both."""

    def __init__(self, A: Data, B: Data) -> None:
        self._matrices = first, second = _Rows(A, "A"), _Rows(B, "B")
        if first.n != second.n:
            raise ValueError(
                f"A and B have unequal lengths, {first.n} and {second.n} rows. "
                "Evaluate both at the same x."
            )
        self._n, self.split, self._width = first.n, first.width, first.width + second.width
        width = 1 + self._width
        self._block = max(min(_MOST_ROWS, _MOST_NUMBERS // width), 2 * width)
        self._run = self._block * max(_RUN // (self._block * width), 1)
        self._has_gaps = False
        peaks = sum_blocks(self._peaks, self._n, self._run).values
        if peaks[0] < 0:
            raise ValueError("Every row of A and B is missing. Pass at least one that is not.")
        #: A power of 2 for each column, near its largest magnitude.
        self.scale = np.ldexp(1.0, np.frexp(peaks)[1] - 1)

    def _peaks(self, rows: slice) -> _Largest:
        """Check a run of rows. The peaks of one that has no complete row are -1."""
        parts = [matrix.take(rows) for matrix in self._matrices]
        box = np.hstack([bounding_box(part) for part in parts])
        if np.isfinite(box).all():
            return _Largest(np.abs(box).max(axis=0))
        for name, part in zip("AB", parts, strict=True):
            if np.isinf(part).any():
                row = rows.start + np.isinf(part).any(axis=1).argmax()
                raise ValueError(f"{name} contains infinity (inf) in row {row}. Remove that row.")
        in_a, in_b = (np.isnan(part).any(axis=1) for part in parts)
        if (in_a != in_b).any():
            raise ValueError(
                f"Row {rows.start + np.argmax(in_a != in_b)} is missing (NaN) in only one of A and "
                "B. Drop it from both."
            )
        self._has_gaps = True
        return _Largest(np.abs(np.hstack(parts)[~in_a]).max(axis=0, initial=-1.0))

    def _complete(self, rows: slice) -> list[Floats]:
        parts = [matrix.take(rows) for matrix in self._matrices]
        if not self._has_gaps:
            return parts
        return [part[~np.isnan(parts[0]).any(axis=1)] for part in parts]

    def triangle(self) -> Floats:
        """Return R of the QR of [1 A B], scaled."""
        total = sum_blocks(self._triangles, self._n, self._run)
        return _triangle(*(part for _, part in total.stack))

    def _triangles(self, rows: slice) -> _Triangles:
        (a, b), width = self._complete(rows), 1 + self._width
        whole = np.empty((len(a), width))
        whole[:, 0] = 1.0
        np.divide(a, self.scale[: self.split], whole[:, 1 : 1 + self.split])
        np.divide(b, self.scale[self.split :], whole[:, 1 + self.split :])
        is_upper = np.tri(width).T
        while len(whole) > self._block:
            n_even = len(whole) - len(whole) % self._block
            # The raw result is transposed, and holds the reflections beside R.
            raw = np.linalg.qr(whole[:n_even].reshape(-1, self._block, width), "raw")[0]
            triangles, rest = raw[:, :, :width].swapaxes(1, 2), whole[n_even:].copy()
            whole = whole[: len(raw) * width + len(rest)]
            np.multiply(triangles, is_upper, whole[: len(raw) * width].reshape(triangles.shape))
            whole[len(raw) * width :] = rest
        return _Triangles([(0, _triangle(whole))] if len(whole) else [])

    def max_error(self, transform: Floats) -> float:
        """Return the largest entry of |A T - B|."""

        def largest(rows: slice) -> _Largest:
            a, b = self._complete(rows)
            errors = a @ transform
            errors -= b
            return _Largest(np.abs(errors, out=errors).max(initial=0.0))

        # The product brings BLAS's own threads.
        return float(sum_blocks(largest, self._n, self._run, threads=False).values)
