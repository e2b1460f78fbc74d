"""Rows that have the same cross-products as the data of each knot interval."""

from libc.math cimport fabs, sqrt

import numpy as np

from splinekit._kernels.cpu cimport require


def to_rows(
    const double[:, :, ::1] squares not None,
    const double[:, :, ::1] products not None,
    const double[::1] norms not None,
    double tolerance,
    const Py_ssize_t[::1] most_rows not None,
    Py_ssize_t[::1] first_out not None,
    double[:, ::1] values_out not None,
    double[:, ::1] others_out not None,
):
    """Factor each B'WB by Cholesky's method with pivoting, and solve for its B'W others.

    What is left of a square is rounding once it is below `tolerance` times the diagonal, unless
    more than that share of a product is left with it. `norms` are the other columns' lengths.
    Later pivots are rounded up, so that the rows never explain more of a column than there is.
    Interval j gives `most_rows[j]` rows at most. Returns the number of rows written.
    """
    cdef Py_ssize_t n = squares.shape[0], width = squares.shape[1], extra = products.shape[2]
    cdef Py_ssize_t j, _, i, k, c, best, start, count = 0
    cdef double share, largest, inverse, total, size, margin, trace
    cdef bint real
    require(squares.shape[2] == products.shape[1] == values_out.shape[1] == width)
    require(products.shape[0] == most_rows.shape[0] == n)
    require(others_out.shape[1] == norms.shape[0] == extra)
    require(first_out.shape[0] == values_out.shape[0] == others_out.shape[0] == n * width)
    cdef double[::1] left = np.empty(width), scale = np.empty(width)
    with nogil:
        for j in range(n):
            start, trace = count, 0.0
            for i in range(width):
                left[i] = squares[j, i, i]
                trace += left[i]
            for i in range(width):
                scale[i] = 1.0 / (left[i] + tolerance * trace) if left[i] > 1e-290 else 0.0
            for _ in range(min(width, most_rows[j])):
                best, largest = -1, -1.0
                for i in range(width):
                    share = left[i] * scale[i]
                    if scale[i] and share > largest:
                        best, largest = i, share
                if best < 0:
                    break
                real, size = largest > tolerance, tolerance * sqrt(trace)
                for c in range(extra):
                    total = products[j, best, c]
                    for k in range(start, count):
                        total -= values_out[k, best] * others_out[k, c]
                    others_out[count, c] = total
                    real = real or fabs(total) > size * norms[c]
                if not real:
                    break
                margin = 0.01 * tolerance * squares[j, best, best] if count > start else 0.0
                size = sqrt(max(left[best], 0.0) + margin)
                inverse, scale[best] = 1.0 / size, 0.0
                for c in range(extra):
                    others_out[count, c] *= inverse
                for i in range(width):
                    total = 0.0
                    if scale[i]:
                        total = squares[j, best, i]
                        for k in range(start, count):
                            total -= values_out[k, best] * values_out[k, i]
                    values_out[count, i] = total * inverse
                    left[i] -= values_out[count, i] * values_out[count, i]
                values_out[count, best], first_out[count] = size, j
                count += 1
    return count
