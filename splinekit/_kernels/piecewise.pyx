"""Piecewise cubic polynomials."""

from libc.math cimport sqrt

from splinekit._kernels.cpu cimport PORTABLE, avx2, level, portable, require
from splinekit._kernels.intervals cimport INTERVAL_BATCH, IntervalFinder, find_intervals

cdef enum:  # How many numbers a piece holds.
    CUBIC = 5
    TRIANGLE = 11


cdef inline double horner(const double* c, double step) noexcept nogil:
    return c[1] + step * (c[2] + step * (c[3] + step * c[4]))


cdef inline double square_length(const double* c, double step) noexcept nogil:
    cdef double first = horner(c, step)
    cdef double second = step * (c[5] + step * (c[6] + step * c[7]))
    cdef double third = step * (step * (c[8] + step * c[9]))
    cdef double fourth = step * (step * (step * c[10]))
    return first * first + second * second + third * third + fourth * fourth


cdef inline void fill(
    IntervalFinder finder, const double[:, ::1] pieces, const double[:] x, double[::1] out
) noexcept nogil:
    cdef Py_ssize_t found[INTERVAL_BATCH]
    cdef double points[INTERVAL_BATCH]
    cdef const double* c
    cdef Py_ssize_t i, n, start = 0
    while start < x.shape[0]:
        n = min(INTERVAL_BATCH, x.shape[0] - start)
        for i in range(n):
            points[i] = x[start + i]
        find_intervals(finder, points, n, found)
        if pieces.shape[1] == CUBIC:
            for i in range(n):
                c = &pieces[0, 0] + CUBIC * found[i]
                out[start + i] = horner(c, points[i] - c[0])
        else:
            for i in range(n):
                c = &pieces[0, 0] + TRIANGLE * found[i]
                out[start + i] = square_length(c, points[i] - c[0])
            for i in range(start, start + n):
                out[i] = sqrt(out[i])
        start += n


cdef portable run_portable(
    IntervalFinder finder, const double[:, ::1] pieces, const double[:] x, double[::1] out
) noexcept nogil:
    fill(finder, pieces, x, out)


cdef avx2 run_avx2(
    IntervalFinder finder, const double[:, ::1] pieces, const double[:] x, double[::1] out
) noexcept nogil:
    fill(finder, pieces, x, out)


cdef int run(
    IntervalFinder finder, const double[:, ::1] pieces, const double[:] x, double[::1] out
) except -1:
    require(pieces.shape[0] == finder.n_breaks + 1 and out.shape[0] == x.shape[0])
    with nogil:
        if level() == PORTABLE:
            run_portable(finder, pieces, x, out)
        else:
            run_avx2(finder, pieces, x, out)
    return 0


def evaluate(
    IntervalFinder finder not None,
    const double[:, ::1] pieces not None,
    const double[:] x not None,
    double[::1] out not None,
):
    """Evaluate each x's piece: an origin, then the coefficients of powers 0 to 3 about it."""
    require(pieces.shape[1] == CUBIC)
    run(finder, pieces, x, out)


def evaluate_lengths(
    IntervalFinder finder not None,
    const double[:, ::1] pieces not None,
    const double[:] x not None,
    double[::1] out not None,
):
    """Find the length of R (1, t, t^2, t^3). A piece is t's origin, then R's upper triangle."""
    require(pieces.shape[1] == TRIANGLE)
    run(finder, pieces, x, out)
