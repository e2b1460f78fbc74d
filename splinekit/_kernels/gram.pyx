"""Weighted cross-products of B-spline rows.

A row b that starts in column j adds w b b' to `squares_out[j]` and w z b to `products_out[j]`.
"""

from splinekit._kernels.cpu cimport (
    PORTABLE, avx2, level, load, portable, quad, require, splat, store
)
from splinekit._kernels.deboor cimport DeBoor
from splinekit._kernels.packed cimport Packed, checked

cdef enum:
    MAX_WIDTH = 64
    BATCH = 256


cdef struct Sums:
    const double* weights
    const double* response
    double* squares
    double* products


cdef inline void accumulate(Packed rows, Py_ssize_t width, Sums sums) noexcept nogil:
    # Whole squares cost less than triangles: each line is one vector operation.
    cdef double b[MAX_WIDTH]
    cdef double weight, term
    cdef double* square
    cdef double* product
    cdef Py_ssize_t i, r, c
    for i in range(rows.n):
        weight = sums.weights[i] if sums.weights else 1.0
        square = sums.squares + rows.first[i] * width * width
        product = sums.products + rows.first[i] * width
        for c in range(width):
            b[c] = rows.values[i * width + c]
        term = weight * sums.response[i]
        for c in range(width):
            product[c] += term * b[c]
        for r in range(width):
            term = weight * b[r]
            for c in range(width):
                square[r * width + c] += term * b[c]


cdef inline void accumulate_any(Packed rows, Sums sums) noexcept nogil:
    if rows.width == 4:
        accumulate(rows, 4, sums)
    elif rows.width == 2:
        accumulate(rows, 2, sums)
    else:
        accumulate(rows, rows.width, sums)


cdef portable accumulate_portable(Packed rows, Sums sums) noexcept nogil:
    accumulate_any(rows, sums)


cdef avx2 accumulate_avx2(Packed rows, Sums sums) noexcept nogil:
    cdef quad weighted
    cdef double* target
    cdef Py_ssize_t i, r
    if rows.width != 4:
        accumulate_any(rows, sums)
        return
    for i in range(rows.n):
        weighted = load(rows.values + 4 * i)
        if sums.weights:
            weighted = weighted * splat(sums.weights[i])
        target = sums.products + 4 * rows.first[i]
        store(target, load(target) + weighted * splat(sums.response[i]))
        target = sums.squares + 16 * rows.first[i]
        for r in range(4):
            store(target + 4 * r, load(target + 4 * r) + weighted * splat(rows.values[4 * i + r]))


cdef inline void dispatch(Packed rows, Sums sums) noexcept nogil:
    if level() == PORTABLE:
        accumulate_portable(rows, sums)
    else:
        accumulate_avx2(rows, sums)


cdef Sums checked_sums(
    Py_ssize_t n, Py_ssize_t width, const double[::1] weights, const double[::1] response,
    double[:, :, ::1] squares, double[:, ::1] products,
) except *:
    cdef Sums sums
    require(width <= MAX_WIDTH and squares.shape[1] == width and squares.shape[2] == width)
    require(0 < products.shape[0] == squares.shape[0] and products.shape[1] == width)
    require(0 < n == response.shape[0] and (weights is None or weights.shape[0] == n))
    sums = Sums(NULL, &response[0], &squares[0, 0, 0], &products[0, 0])
    if weights is not None:
        sums.weights = &weights[0]
    return sums


def add_rows(
    const Py_ssize_t[::1] first not None,
    const double[:, ::1] values not None,
    const double[::1] weights,
    const double[::1] response not None,
    double[:, :, ::1] squares_out not None,
    double[:, ::1] products_out not None,
):
    """Add packed rows."""
    cdef Packed rows = checked(first, values, squares_out.shape[0] + values.shape[1] - 1)
    cdef Sums sums = checked_sums(rows.n, rows.width, weights, response, squares_out, products_out)
    with nogil:
        dispatch(rows, sums)


def add_points(
    DeBoor spline not None,
    const double[::1] x not None,
    const double[::1] weights,
    const double[::1] response not None,
    double[:, :, ::1] squares_out not None,
    double[:, ::1] products_out not None,
):
    """Add the rows at `x`, a few at a time, so that they never leave the processor's cache."""
    cdef Py_ssize_t first[BATCH]
    cdef double space[4 * BATCH + 4]
    cdef double* values = &space[(-<size_t>&space[0] >> 3) & 3]  # on a 32-byte boundary
    cdef Py_ssize_t i = 0, n = x.shape[0], width = spline.degree + 1
    cdef Packed rows = Packed(&first[0], values, 0, width)
    cdef Sums sums = checked_sums(n, width, weights, response, squares_out, products_out)
    require(squares_out.shape[0] == spline.finder.n_breaks + 1)
    with nogil:
        while i < n:
            rows.n = min(4 * BATCH // max(width, 4), n - i)
            sums.response = &response[i]
            if sums.weights:
                sums.weights = &weights[i]
            spline.batch(&x[i], rows.n, 0, &first[0], values)
            dispatch(rows, sums)
            i += rows.n


def add_values(DeBoor spline not None, const double[:] x not None, double[:, ::1] out not None):
    """Add each x's B-splines to its knot interval's row. False if an x is not within bounds."""
    cdef double points[BATCH]
    cdef bint inside = True
    cdef Py_ssize_t first[BATCH]
    cdef double values[4 * BATCH]
    cdef Py_ssize_t i, r, size, start = 0, width = spline.degree + 1
    require(out.shape[0] == spline.finder.n_breaks + 1 and out.shape[1] == width)
    with nogil:
        while start < x.shape[0]:
            size = min(4 * BATCH // max(width, 4), x.shape[0] - start)
            inside = spline.gather(x, start, size, &points[0])
            if not inside:
                break
            spline.batch(&points[0], size, 0, &first[0], &values[0])
            for i in range(size):
                if width == 4:  # A known width lets the compiler unroll.
                    for r in range(4):
                        out[first[i], r] += values[4 * i + r]
                else:
                    for r in range(width):
                        out[first[i], r] += values[i * width + r]
            start += size
    return inside
