"""Checked descriptions of a basis's columns, for the writer to follow, and loops that make them."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

import numpy as np

from splinekit._kernels.cpu cimport require
from splinekit._kernels.deboor cimport MAX_WIDTH, DeBoor


@cython.final
cdef class Pieces:
    """For each piece, some ascending columns, each a weighted sum of the piece's local functions.

    Piece i has the entries from `offsets[i]` to `offsets[i + 1]`. `weights` has a row for each
    local function and a column for each entry.
    """

    def __cinit__(self, offsets, columns, const double[:, ::1] weights not None):
        cdef const Py_ssize_t[::1] starts = np.array(offsets, np.intp)
        cdef const int32_t[::1] listed = np.array(columns, np.int32)
        cdef double[:, ::1] padded = np.zeros((weights.shape[0], weights.shape[1] + 3))
        cdef Py_ssize_t i, e, row_size, n_entries = listed.shape[0]
        self.n_pieces = starts.shape[0] - 1
        require(self.n_pieces > 0 and starts[0] == 0)
        require(weights.shape[1] == n_entries and 0 < weights.shape[0] <= MAX_WIDTH)
        row_size = starts[1]
        for i in range(self.n_pieces):
            require(starts[i] <= starts[i + 1] <= n_entries)
            if starts[i + 1] - starts[i] != row_size:
                row_size = -1
            for e in range(starts[i], starts[i + 1]):
                require((listed[e - 1] if e > starts[i] else -1) < listed[e] < 1 << 30)
                self.n_columns = max(self.n_columns, listed[e] + 1)
        self.arrays = starts, listed, padded
        self.table = Table(
            &starts[0], NULL, &padded[0, 0], padded.shape[0], n_entries, padded.shape[1], row_size
        )
        if n_entries:
            padded[:, :n_entries] = weights
            self.table.columns = &listed[0]


@cython.final
cdef class Columns:
    """How to find a row of one basis from its x.

    A row starts as zeros, or as `tails`. Their rows hold each column's start, its origin, and
    the coefficients of a polynomial in x - origin that applies where x >= start.

    The entries that `inside` lists for x's interval, in columns with no tail there, are then
    written. Their local functions are a derivative of the B-splines. Without `inside`, the
    columns are the last B-splines themselves. Within the bounds, no entry exceeds `ceiling`.

    Beyond the bounds, the two pieces of `sides` take over, with the powers of x - bound as local
    functions. Or the row is NaN; or x is wrapped, and the polynomial `drift` (the coefficients of
    x - lower and its square) adds its rise from the wrapped x to x. Else the end pieces continue.
    """

    def __cinit__(
        self,
        DeBoor splines not None,
        Py_ssize_t derivative,
        Py_ssize_t n_columns,
        Pieces inside=None,
        const double[:, ::1] tails=None,
        Pieces sides=None,
        const double[:, ::1] drift=None,
        bint periodic=False,
        bint nan_outside=False,
        double ceiling=INFINITY,
    ):
        cdef Plan* plan = &self.plan
        cdef Py_ssize_t n_pieces = splines.finder.n_breaks + 1
        require(derivative >= 0 and 0 <= n_columns < 1 << 30)
        self.owners = [splines, inside, sides]
        plan.splines, plan.derivative, plan.n_columns = <void*>splines, derivative, n_columns
        plan.width, plan.lower, plan.upper = splines.degree + 1, splines.lower, splines.upper
        plan.periodic, plan.nan_outside, plan.ceiling = periodic, nan_outside, ceiling
        if inside is None:
            plan.skip = n_pieces + splines.degree - n_columns
            require(0 <= plan.skip <= 1)
            plan.row_size = -1 if plan.skip else plan.width
        else:
            require(inside.n_pieces == n_pieces and inside.n_columns <= n_columns)
            require(inside.table.width == plan.width)
            plan.inside, plan.row_size = inside.table, inside.table.row_size
        if sides is not None:
            require(sides.n_pieces == 2 and sides.n_columns <= n_columns and not periodic)
            plan.sides = sides.table
        if tails is not None and n_columns:
            require(0 < tails.shape[0] - 2 <= MAX_WIDTH and tails.shape[1] == n_columns)
            plan.tails, plan.n_terms, plan.row_size = &tails[0, 0], tails.shape[0] - 2, -1
            self.owners.append(tails)
        if drift is not None and n_columns:
            require(drift.shape[0] == 2 and drift.shape[1] == n_columns and periodic)
            plan.drift, plan.row_size = &drift[0, 0], -1
            self.owners.append(drift)

    def row_size(self):
        """Return the number of CSR entries in every row within the bounds, or -1 if it varies."""
        return self.plan.row_size


def tabulate(
    const Py_ssize_t[::1] spline not None,
    const Py_ssize_t[::1] column not None,
    const double[::1] weight not None,
    const Py_ssize_t[::1] last not None,
    Py_ssize_t width,
    Py_ssize_t n_pieces,
):
    """Make the Pieces in which column `column[e]` holds `weight[e]` times B-spline `spline[e]`.

    The columns ascend, and column j is left out of the pieces after `last[j]`.
    """
    cdef Py_ssize_t e, i, j, n = spline.shape[0]
    require(column.shape[0] == n == weight.shape[0] and 0 < width <= MAX_WIDTH and n_pieces > 0)
    cdef Py_ssize_t[::1] ends = np.zeros(n_pieces + 2, np.intp)
    cdef Py_ssize_t[::1] latest = np.empty(n_pieces, np.intp)
    latest[:] = -1
    for e in range(n):
        j = column[e]
        require((column[e - 1] if e else 0) <= j < last.shape[0] and spline[e] >= 0)
        for i in range(max(spline[e] - width + 1, 0), min(spline[e], last[j], n_pieces - 1) + 1):
            ends[i + 2] += latest[i] != j
            latest[i] = j
    # Now ends[i + 1] becomes the start of piece i, and moves on to its end as that is filled.
    for i in range(n_pieces):
        ends[i + 2] += ends[i + 1]
    cdef Py_ssize_t[::1] listed = np.empty(ends[n_pieces + 1], np.intp)
    cdef double[:, ::1] weights = np.zeros((width, listed.shape[0]))
    latest[:] = -1
    for e in range(n):
        j = column[e]
        for i in range(max(spline[e] - width + 1, 0), min(spline[e], last[j], n_pieces - 1) + 1):
            ends[i + 1] += latest[i] != j
            latest[i] = listed[ends[i + 1] - 1] = j
            weights[spline[e] - i, ends[i + 1] - 1] += weight[e]
    return Pieces(ends.base[:n_pieces + 1], listed.base, weights)


def sum_runs(const Py_ssize_t[::1] ends not None, double[::1] values not None):
    """Replace each value by the sum of those before it in its run. Run j ends at `ends[j]`."""
    cdef Py_ssize_t i, j, start = 0
    cdef double total
    for j in range(ends.shape[0]):
        require(start <= ends[j] <= values.shape[0])
        total = 0.0
        for i in range(start, ends[j]):
            values[i], total = total, total + values[i]
        start = ends[j]


cdef inline void blossom(
    const double* knots, Py_ssize_t degree, const double* points, Py_ssize_t n_points, double* out
) noexcept nogil:
    """Sum the blossoms of the B-splines from `knots[0]` on, over all choices of `degree` points."""
    # Row k sums over the choices of k of the points so far, for the B-splines of degree k.
    cdef double sums[MAX_WIDTH][MAX_WIDTH]
    cdef double low, high
    cdef Py_ssize_t j, k, r
    for k in range(degree + 1):
        for r in range(k + 1):
            sums[k][r] = k == 0
    for j in range(n_points):
        for k in range(min(j + 1, degree), max(degree - n_points + j, 0), -1):
            for r in range(k):
                low, high = knots[degree - k + 1 + r], knots[degree + 1 + r]
                if low < high:
                    sums[k][r] += sums[k - 1][r] * ((high - points[j]) / (high - low))
                    sums[k][r + 1] += sums[k - 1][r] * ((points[j] - low) / (high - low))
    for r in range(degree + 1):
        out[r] = sums[degree][r]


def insert_knots(
    const double[::1] old not None,
    const Py_ssize_t[::1] first not None,
    const double[::1] new not None,
    Py_ssize_t new_degree,
    const Py_ssize_t[::1] rows not None,
    double[:, ::1] out not None,
):
    """Write old B-splines in new ones, by the Oslo algorithm. The degree may rise too.

    Row i gets the coefficients that new B-spline `rows[i]` has in the old ones from `first[i]` on,
    times the binomial coefficient of the two degrees.
    """
    cdef Py_ssize_t i, degree = out.shape[1] - 1
    require(0 <= degree <= new_degree < MAX_WIDTH)
    require(first.shape[0] == rows.shape[0] == out.shape[0])
    for i in range(rows.shape[0]):
        require(0 <= first[i] < old.shape[0] - 2 * degree - 1)
        require(0 <= rows[i] < new.shape[0] - new_degree - 1)
    with nogil:
        for i in range(rows.shape[0]):
            blossom(&old[first[i]], degree, &new[rows[i] + 1], new_degree, &out[i, 0])
