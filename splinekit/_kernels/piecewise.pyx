"""Piecewise cubic polynomials."""

from libc.math cimport sqrt

from splinekit._kernels.cpu cimport PORTABLE, avx2, level, portable, require
from splinekit._kernels.intervals cimport INTERVAL_BATCH, IntervalFinder, find_intervals


cdef inline void horner(
    IntervalFinder finder, const double[:, ::1] pieces, const double[:] x, double[::1] out
) noexcept nogil:
    cdef Py_ssize_t found[INTERVAL_BATCH]
    cdef double points[INTERVAL_BATCH]
    cdef const double* c
    cdef Py_ssize_t i, n, start = 0
    cdef double step
    while start < x.shape[0]:
        n = min(INTERVAL_BATCH, x.shape[0] - start)
        for i in range(n):
            points[i] = x[start + i]
        find_intervals(finder, points, n, found)
        for i in range(n):
            c = &pieces[0, 0] + 5 * found[i]
            step = points[i] - c[0]
            out[start + i] = c[1] + step * (c[2] + step * (c[3] + step * c[4]))
        start += n


cdef portable run_portable(
    IntervalFinder finder, const double[:, ::1] pieces, const double[:] x, double[::1] out
) noexcept nogil:
    horner(finder, pieces, x, out)


cdef avx2 run_avx2(
    IntervalFinder finder, const double[:, ::1] pieces, const double[:] x, double[::1] out
) noexcept nogil:
    horner(finder, pieces, x, out)


def evaluate(
    IntervalFinder finder not None,
    const double[:, ::1] pieces not None,
    const double[:] x not None,
    double[::1] out not None,
):
    """Evaluate each x's piece: an origin, then the coefficients of powers 0 to 3 about it."""
    require(pieces.shape[0] == finder.n_breaks + 1 and pieces.shape[1] == 5)
    require(out.shape[0] == x.shape[0])
    with nogil:
        if level() == PORTABLE:
            run_portable(finder, pieces, x, out)
        else:
            run_avx2(finder, pieces, x, out)


cdef inline void lengths(
    IntervalFinder finder, const double[:, ::1] pieces, const double[:] x, double[::1] out
) noexcept nogil:
    cdef Py_ssize_t found[INTERVAL_BATCH]
    cdef double points[INTERVAL_BATCH]
    cdef const double* c
    cdef Py_ssize_t i, n, start = 0
    cdef double step, first, second, third, fourth
    while start < x.shape[0]:
        n = min(INTERVAL_BATCH, x.shape[0] - start)
        for i in range(n):
            points[i] = x[start + i]
        find_intervals(finder, points, n, found)
        for i in range(n):
            c = &pieces[0, 0] + 11 * found[i]
            step = points[i] - c[0]
            first = c[1] + step * (c[2] + step * (c[3] + step * c[4]))
            second = step * (c[5] + step * (c[6] + step * c[7]))
            third = step * (step * (c[8] + step * c[9]))
            fourth = step * (step * (step * c[10]))
            out[start + i] = first * first + second * second + third * third + fourth * fourth
        for i in range(start, start + n):
            out[i] = sqrt(out[i])
        start += n


cdef portable lengths_portable(
    IntervalFinder finder, const double[:, ::1] pieces, const double[:] x, double[::1] out
) noexcept nogil:
    lengths(finder, pieces, x, out)


cdef avx2 lengths_avx2(
    IntervalFinder finder, const double[:, ::1] pieces, const double[:] x, double[::1] out
) noexcept nogil:
    lengths(finder, pieces, x, out)


def evaluate_lengths(
    IntervalFinder finder not None,
    const double[:, ::1] pieces not None,
    const double[:] x not None,
    double[::1] out not None,
):
    """Find the length of R (1, t, t^2, t^3). A piece is t's origin, then R's upper triangle."""
    require(pieces.shape[0] == finder.n_breaks + 1 and pieces.shape[1] == 11)
    require(out.shape[0] == x.shape[0])
    with nogil:
        if level() == PORTABLE:
            lengths_portable(finder, pieces, x, out)
        else:
            lengths_avx2(finder, pieces, x, out)
