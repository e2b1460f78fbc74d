"""B-splines by de Boor's recurrence, in packed form."""

cimport cython
from libc.math cimport NAN

import numpy as np

from splinekit._kernels.cpu cimport (
    PORTABLE, avx2, level, load, portable, quad, require, rotate, splat, store
)
from splinekit._kernels.intervals cimport INTERVAL_BATCH, IntervalFinder, find_intervals

cdef extern from "dispatch.h" nogil:
    quad from_start "sk_from"(quad x, quad start, quad value)


cdef struct Rows:
    const double* x
    Py_ssize_t* first
    const double* knots
    const double* reciprocals
    double* values
    Py_ssize_t n, degree, derivative, stride


cdef inline void recurrence(
    const Rows* rows, Py_ssize_t degree, Py_ssize_t derivative
) noexcept nogil:
    # BSPLVB in de Boor's "A Practical Guide to Splines", with its divisions tabulated. The last
    # `derivative` steps difference the values instead of blending them.
    cdef double b[MAX_WIDTH]
    cdef const double* t
    cdef const double* reciprocal
    cdef double x, term, carry
    cdef Py_ssize_t i, j, r, interval
    for i in range(rows.n):
        x = rows.x[i]
        interval = rows.first[i] + degree
        t = rows.knots + interval
        reciprocal = rows.reciprocals + interval
        b[0] = 1.0
        for j in range(1, degree + 1):
            carry = 0.0
            for r in range(j):
                term = b[r] * reciprocal[(j - 1) * rows.stride + r + 1 - j]
                if j > degree - derivative:
                    b[r] = carry - j * term
                    carry = j * term
                else:
                    b[r] = (t[r + 1] - x) * term + carry if r else (t[1] - x) * term
                    carry = (x - t[r + 1 - j]) * term
            b[j] = carry
        for r in range(degree + 1):
            rows.values[i * (degree + 1) + r] = b[r]


cdef inline void specialised(const Rows* rows) noexcept nogil:
    cdef Py_ssize_t i
    if rows.derivative > rows.degree:
        for i in range(rows.n * (rows.degree + 1)):
            rows.values[i] = 0.0
    elif rows.derivative:
        if rows.degree == 3:
            recurrence(rows, 3, rows.derivative)
        else:
            recurrence(rows, rows.degree, rows.derivative)
    elif rows.degree == 0:
        recurrence(rows, 0, 0)
    elif rows.degree == 1:
        recurrence(rows, 1, 0)
    elif rows.degree == 2:
        recurrence(rows, 2, 0)
    elif rows.degree == 3:
        recurrence(rows, 3, 0)
    elif rows.degree == 4:
        recurrence(rows, 4, 0)
    elif rows.degree == 5:
        recurrence(rows, 5, 0)
    else:
        recurrence(rows, rows.degree, 0)


cdef inline void four_rows(
    const Rows* rows, Py_ssize_t degree, Py_ssize_t i, Py_ssize_t step
) noexcept nogil:
    # The same steps for degree 3 or 4, with a row's first four values in one register. Each step
    # waits for the one before, so four rows take turns: that doubles the speed.
    cdef double[4] start = [1.0, 0.0, 0.0, 0.0]
    cdef double x[4]
    cdef quad b[4]
    cdef quad carry[4]
    cdef double* out
    cdef Py_ssize_t at[4]
    cdef Py_ssize_t j, k
    for k in range(4):
        x[k], b[k] = rows.x[i + k * step], load(start)
        at[k] = rows.first[i + k * step] + degree
    for j in range(3):
        for k in range(4):
            b[k] = b[k] * load(rows.reciprocals + j * rows.stride + at[k] - j)
        for k in range(4):
            carry[k] = (splat(x[k]) - load(rows.knots + at[k] - j)) * b[k]
        for k in range(4):
            b[k] = (load(rows.knots + at[k] + 1) - splat(x[k])) * b[k] + rotate(carry[k])
    for k in range(4):
        out = rows.values + (degree + 1) * (i + k * step)
        if degree == 4:  # The last lane's carry is the fifth value, and must not wrap around.
            b[k] = b[k] * load(rows.reciprocals + 3 * rows.stride + at[k] - 3)
            carry[k] = (splat(x[k]) - load(rows.knots + at[k] - 3)) * b[k]
            store(out + 1, carry[k])
            carry[k] = from_start(splat(0.0), load(start), rotate(carry[k]))
            b[k] = (load(rows.knots + at[k] + 1) - splat(x[k])) * b[k] + carry[k]
        store(out, b[k])


cdef inline void quad_recurrence(Rows rows, Py_ssize_t degree) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(0, rows.n - 3, 4):
        four_rows(&rows, degree, i, 1)
    for i in range(rows.n - rows.n % 4, rows.n):
        four_rows(&rows, degree, i, 0)


cdef inline void find_pieces(
    DeBoor splines, const double* x, Py_ssize_t n, Py_ssize_t* first
) noexcept nogil:
    cdef Py_ssize_t i
    find_intervals(splines.finder, x, n, first)
    if splines.last_piece - splines.first_piece < splines.finder.n_breaks:
        for i in range(n):
            first[i] = min(max(first[i], splines.first_piece), splines.last_piece)


cdef avx2 find_avx2(DeBoor splines, const double* x, Py_ssize_t n, Py_ssize_t* out) noexcept nogil:
    find_pieces(splines, x, n, out)


cdef portable run_portable(DeBoor splines, const Rows* rows) noexcept nogil:
    find_pieces(splines, rows.x, rows.n, rows.first)
    specialised(rows)


cdef avx2 run_avx2(DeBoor splines, const Rows* rows) noexcept nogil:
    find_pieces(splines, rows.x, rows.n, rows.first)
    if rows.degree == 3 and rows.derivative == 0:
        quad_recurrence(rows[0], 3)
    elif rows.degree == 4 and rows.derivative == 0:
        quad_recurrence(rows[0], 4)
    else:
        specialised(rows)


@cython.final
cdef class DeBoor:
    """Tables for one full knot vector, which has degree + 1 knots at each end."""

    def __cinit__(self, const double[::1] knots not None, Py_ssize_t degree):
        cdef Py_ssize_t i, j, n = knots.shape[0]
        require(0 <= degree < MAX_WIDTH and n >= 2 * degree + 2)
        self.degree = degree
        self.knots = np.array(knots)
        self.lower, self.upper = knots[degree], knots[n - degree - 1]
        self.finder = IntervalFinder(knots[degree + 1:n - degree - 1], self.lower, self.upper)
        # Interior knots on a bound leave empty pieces, which only a last step function can use.
        self.last_piece = self.finder.n_breaks
        for i in range(degree + 1, n - degree - 1):
            self.first_piece += knots[i] == self.lower
            self.last_piece -= knots[i] == self.upper and degree > 0
        self.reciprocals = np.zeros(n * degree + 1)
        with nogil:
            for i in range(n):
                for j in range(1, min(degree, n - 1 - i) + 1):
                    if knots[i + j] > knots[i]:
                        self.reciprocals[(j - 1) * n + i] = 1.0 / (knots[i + j] - knots[i])

    cdef void find(self, const double* x, Py_ssize_t n, Py_ssize_t* first) noexcept nogil:
        """Find the first B-spline of at most INTERVAL_BATCH rows."""
        if level() == PORTABLE:
            find_pieces(self, x, n, first)
        else:
            find_avx2(self, x, n, first)

    cdef void batch(
        self, const double* x, Py_ssize_t n, Py_ssize_t derivative, Py_ssize_t* first, double* out
    ) noexcept nogil:
        """Evaluate at most INTERVAL_BATCH rows."""
        cdef Rows rows = Rows(
            x, first, &self.knots[0], &self.reciprocals[0], out,
            n, self.degree, derivative, self.knots.shape[0],
        )
        if level() == PORTABLE:
            run_portable(self, &rows)
        else:
            run_avx2(self, &rows)

    def evaluate(
        self,
        const double[::1] x not None,
        Py_ssize_t derivative,
        Py_ssize_t[::1] first_out not None,
        double[:, ::1] values_out not None,
    ):
        """Write each row's first column and values. The end pieces continue beyond the bounds."""
        cdef Py_ssize_t size, i = 0, n = x.shape[0]
        require(derivative >= 0 and first_out.shape[0] == n and values_out.shape[0] == n)
        require(values_out.shape[1] == self.degree + 1)
        with nogil:
            while i < n:
                size = min(INTERVAL_BATCH, n - i)
                self.batch(&x[i], size, derivative, &first_out[i], &values_out[i, 0])
                i += size

    def holds(self, const double[:] x not None):
        """Tell whether every x lies within the bounds."""
        cdef Py_ssize_t i, n_inside = 0
        cdef double lower = self.lower, upper = self.upper
        with nogil:
            for i in range(x.shape[0]):
                n_inside += (x[i] >= lower) & (x[i] <= upper)
        return n_inside == x.shape[0]

    def overwrite_outside(
        self,
        const double[::1] x not None,
        const double[:, :, ::1] lines,
        double[:, ::1] values_out not None,
    ):
        """Give rows of NaN x NaN, and rows beyond a bound the line `lines[side]`, if any.

        `lines[side, 0]` is the value at that bound and `lines[side, 1]` the slope.
        """
        cdef Py_ssize_t i, r, side, width = values_out.shape[1]
        cdef bint has_lines = lines is not None
        cdef double step
        require(values_out.shape[0] == x.shape[0])
        if has_lines:
            require(lines.shape[0] == 2 and lines.shape[1] == 2 and lines.shape[2] == width)
        with nogil:
            for i in range(x.shape[0]):
                if self.lower <= x[i] <= self.upper:
                    continue
                if x[i] != x[i]:
                    for r in range(width):
                        values_out[i, r] = NAN
                elif has_lines:
                    side = x[i] > self.upper
                    step = x[i] - (self.upper if side else self.lower)
                    for r in range(width):
                        values_out[i, r] = lines[side, 0, r] + step * lines[side, 1, r]
