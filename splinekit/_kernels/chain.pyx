"""Substitution through the rows that `banded.System.factor` writes.

Row j says: u + gains . (the next state, the border) = a right side, where u is the difference
that left window j. The row holds its weight in column `order`, which is u's own.
"""

from libc.math cimport fabs, sqrt

import numpy as np

from splinekit._kernels.cpu cimport require

#: Values that decay below this are cleared, before they become subnormal and slow.
cdef double NEGLIGIBLE = 1e-200


cdef inline double cleared(double value) noexcept nogil:
    return 0.0 if fabs(value) < NEGLIGIBLE else value


cdef int check(const double[:, ::1] steps, const double[:, ::1] rows, Py_ssize_t width) except -1:
    require(steps.shape[0] < width <= rows.shape[1] and rows.shape[0] > 0)
    return require(rows.shape[0] == steps.shape[1] - width + 1)


cdef inline void step_back(
    const double[:, ::1] steps, const double* row, Py_ssize_t j, Py_ssize_t width,
    double* state, double* u, Py_ssize_t count,
) noexcept nogil:
    """Turn `count` columns of the next state into window j's, given right sides in `u`."""
    cdef Py_ssize_t k, c, order = steps.shape[0]
    for k in range(width - 1):
        for c in range(count):
            u[c] -= row[k + (k >= order)] * state[k * count + c]
    for k in range(width - 1, order, -1):
        for c in range(count):
            state[k * count + c] = state[(k - 1) * count + c]
    for c in range(count):
        state[order * count + c] = cleared(u[c])
    for k in range(order - 1, -1, -1):
        for c in range(count):
            state[k * count + c] = cleared(
                state[k * count + c] - steps[k, j] * state[(k + 1) * count + c]
            )


cdef inline void to_coefficients(
    const double[:, ::1] steps, Py_ssize_t j, Py_ssize_t width, double* state, Py_ssize_t count
) noexcept nogil:
    """Turn columns of window j's state into its coefficients, in place."""
    cdef Py_ssize_t k, i, c
    for k in range(steps.shape[0] - 1, -1, -1):
        for i in range(k + 1, width):
            for c in range(count):
                state[i * count + c] = (
                    state[(i - 1) * count + c] + steps[k, j + i - k - 1] * state[i * count + c]
                )


def to_state(
    const double[:, ::1] steps not None,
    const Py_ssize_t[::1] first not None,
    Py_ssize_t level,
    double[:, ::1] rows not None,
):
    """Rewrite rows over the state. From column `level` on, they weigh that order's differences."""
    cdef Py_ssize_t r, k, i, width = rows.shape[1]
    require(first.shape[0] == rows.shape[0] and level >= 0 and steps.shape[0] < width)
    for r in range(first.shape[0]):
        require(0 <= first[r] <= steps.shape[1] - width)
    with nogil:
        for r in range(first.shape[0]):
            for k in range(level, steps.shape[0]):
                for i in range(width - 1, k, -1):
                    rows[r, i - 1] += rows[r, i]
                    rows[r, i] *= steps[k, first[r] + i - k - 1]


def substitute(
    const double[:, ::1] steps not None,
    const double[:, ::1] rows not None,
    const double[:, ::1] last not None,
    double[:, ::1] values not None,
    double[:, ::1] states_out=None,
):
    """Turn `values` from right sides, less the border's part, into coefficients.

    `last` is the state after the last window. `states_out` takes the first column's states.
    """
    cdef Py_ssize_t j, k, c, width = last.shape[0] + 1, count = values.shape[1]
    cdef Py_ssize_t n = rows.shape[0]
    cdef bint keep = states_out is not None
    check(steps, rows, width)
    require(values.shape[0] == steps.shape[1] and 0 < count == last.shape[1])
    require(not keep or (states_out.shape[0] == n and states_out.shape[1] == width))
    cdef double[:, ::1] state = np.zeros((width, count))
    with nogil:
        for k in range(width - 1):
            for c in range(count):
                state[k, c] = values[n + k, c] = last[k, c]
        if width > 1:
            to_coefficients(steps, n, width - 1, &values[n, 0], count)
        for j in range(n - 1, -1, -1):
            step_back(steps, &rows[j, 0], j, width, &state[0, 0], &values[j, 0], count)
            for c in range(count):
                values[j, c] = state[0, c]
            for k in range(width if keep else 0):
                states_out[j, k] = state[k, 0]


def substitute_transposed(
    const double[:, ::1] steps not None,
    const double[:, ::1] rows not None,
    const double[:, ::1] initial not None,
    double[:, ::1] values not None,
):
    """Apply the transpose of `substitute`. The last rows of `values` become those for `last`.

    Each column is a linear function: `values` weighs the coefficients, `initial` the first state.
    """
    cdef Py_ssize_t j, k, i, c, n = rows.shape[0], count = values.shape[1], order = steps.shape[0]
    cdef Py_ssize_t width = steps.shape[1] - n + 1
    cdef double u
    check(steps, rows, width)
    require(values.shape[0] == steps.shape[1])
    require(initial.shape[0] < width and initial.shape[1] == count)
    cdef double[:, ::1] state = np.zeros((count, width))
    with nogil:
        for k in range(initial.shape[0]):
            for c in range(count):
                state[c, k] = initial[k, c]
        for j in range(n):
            for c in range(count):
                state[c, width - 1] = 0.0
                state[c, 0] += values[j, c]
                for k in range(order):
                    state[c, k + 1] -= steps[k, j] * state[c, k]
                u = values[j, c] = state[c, order]
                for k in range(width - 1):
                    i = k + (k >= order)
                    state[c, k] = cleared(state[c, i] - rows[j, i] * u)
        for c in range(count):
            for k in range(order):
                for i in range(width - 2, k, -1):
                    values[n + i - 1, c] += values[n + i, c]
                    values[n + i, c] *= steps[k, n + i - k - 1]
            for k in range(width - 1):
                values[n + k, c] += state[c, k]


cdef inline void triangulate(double* root, Py_ssize_t n_rows, Py_ssize_t width) noexcept nogil:
    """Rotate columns until the first `n_rows` rows are lower triangular."""
    cdef Py_ssize_t i, k, r
    cdef double a, b, size, length
    for i in range(n_rows):
        for k in range(i + 1, width):
            a, b = root[i * width + i], root[i * width + k]
            if b != 0:
                size = fabs(a) + fabs(b)
                a, b = a / size, b / size
                length = 1.0 / sqrt(a * a + b * b)
                a, b = a * length, b * length
                for r in range(i, n_rows):
                    root[r * width + i], root[r * width + k] = (
                        a * root[r * width + i] + b * root[r * width + k],
                        a * root[r * width + k] - b * root[r * width + i],
                    )
                root[i * width + k] = 0.0


def window_roots(
    const double[:, ::1] steps not None,
    const double[:, ::1] rows not None,
    const double[:, ::1] last not None,
    double[:, :, ::1] out not None,
):
    """Write a root of the covariance of each window's coefficients, for a known border.

    `last` is such a root for the state after the last window. Roots are carried backwards, since
    a recursion on the covariances themselves would cancel.
    """
    cdef Py_ssize_t j, k, c, width = last.shape[0] + 1
    check(steps, rows, width)
    require(last.shape[1] == width - 1 and out.shape[0] == rows.shape[0])
    require(out.shape[1] == out.shape[2] == width)
    cdef double[:, ::1] root = np.zeros((width, width))
    cdef double[::1] u = np.zeros(width)
    with nogil:
        for k in range(width - 1):
            for c in range(width - 1):
                root[k, c] = last[k, c]
        for j in range(rows.shape[0] - 1, -1, -1):
            for c in range(width - 1):
                u[c] = 0.0
            u[width - 1] = 1.0 / sqrt(rows[j, steps.shape[0]])
            step_back(steps, &rows[j, 0], j, width, &root[0, 0], &u[0], width)
            for k in range(width):
                for c in range(width):
                    out[j, k, c] = root[k, c]
            to_coefficients(steps, j, width, &out[j, 0, 0], width)
            triangulate(&root[0, 0], width - 1, width)
