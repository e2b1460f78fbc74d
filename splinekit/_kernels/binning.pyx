"""Sums of residuals in bins."""

from splinekit._kernels.cpu cimport require
from splinekit._kernels.intervals cimport INTERVAL_BATCH, IntervalFinder, find_intervals


def add_residuals(
    IntervalFinder finder not None,
    const double[::1] x not None,
    const double[::1] weights,
    const double[::1] residuals not None,
    double[:, ::1] out not None,
):
    """Add 1, w, w r and (w r)^2 to the row of `out` for each x's bin. Return the sum of w r^2."""
    cdef Py_ssize_t found[INTERVAL_BATCH]
    cdef Py_ssize_t i, n, start = 0
    cdef bint is_weighted = weights is not None
    cdef double weight, term, squares = 0.0
    cdef double* sums
    require(out.shape[0] == finder.n_breaks + 1 and out.shape[1] == 4)
    require(residuals.shape[0] == x.shape[0])
    require(not is_weighted or weights.shape[0] == x.shape[0])
    with nogil:
        while start < x.shape[0]:
            n = min(INTERVAL_BATCH, x.shape[0] - start)
            find_intervals(finder, &x[start], n, found)
            for i in range(n):
                weight = weights[start + i] if is_weighted else 1.0
                term = weight * residuals[start + i]
                squares += term * residuals[start + i]
                sums = &out[0, 0] + 4 * found[i]
                sums[0] += 1.0
                sums[1] += weight
                sums[2] += term
                sums[3] += term * term
            start += n
    return squares
