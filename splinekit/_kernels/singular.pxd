# Least squares from a triangular factor that may be singular.
#
# The terms are the constant, p linear ones and then the quadratic ones. Of all the solutions, the
# one taken has the least curvature, and then the least slope. It is flat in each direction that
# the points cannot see, whatever the order of the axes.

from libc.math cimport hypot, sqrt
from libc.string cimport memset


cdef struct System:
    # R of the QR of the weighted [terms, y], by rows of size + 1. A dropped term's row is 0.
    double* r
    # Row j, for a dropped term j: coefficients that change no fitted value, of unit `overlap`.
    double* unseen
    # The two axes that each term multiplies, with p for "none".
    const Py_ssize_t* axes
    Py_ssize_t size, p


cdef inline bint is_dropped(const System* system, Py_ssize_t j) noexcept nogil:
    return system.r[j * (system.size + 2)] == 0


cdef inline double column_square(
    const System* system, Py_ssize_t j, Py_ssize_t first
) noexcept nogil:
    """Return the squared length of term j, without its parts along the terms before `first`."""
    cdef Py_ssize_t i, width = system.size + 1
    cdef double total = 0.0
    for i in range(first, j + 1):
        total += system.r[i * width + j] * system.r[i * width + j]
    return total


cdef inline double importance(const System* system, Py_ssize_t j) noexcept nogil:
    """Count a cross product half, which makes the size of a curvature the same in rotated axes."""
    return 0.5 if j > system.p and system.axes[2 * j] != system.axes[2 * j + 1] else 1.0


cdef inline Py_ssize_t first_of_degree(const System* system, Py_ssize_t j) noexcept nogil:
    return 1 if j <= system.p else system.p + 1


cdef inline double overlap(
    const System* system, const double* a, const double* b, Py_ssize_t last
) noexcept nogil:
    """Multiply two sets of coefficients, over the terms up to `last` that have its degree."""
    cdef Py_ssize_t j
    cdef double total = 0.0
    for j in range(first_of_degree(system, last), last + 1):
        total += importance(system, j) * a[j] * b[j]
    return total


cdef inline void drop_row(System* system, Py_ssize_t j) noexcept nogil:
    """Rotate what row j says about later terms into their own rows."""
    cdef Py_ssize_t i, k, width = system.size + 1
    cdef double* gone = system.r + j * width
    cdef double* row
    cdef double length, cosine, sine
    for i in range(j + 1, system.size):
        row = system.r + i * width
        if gone[i] != 0:
            length = hypot(row[i], gone[i])
            cosine, sine = row[i] / length, gone[i] / length
            for k in range(i, width):
                row[k], gone[k] = cosine * row[k] + sine * gone[k], cosine * gone[k] - sine * row[k]
    memset(gone, 0, 8 * width)


cdef inline void record_unseen(System* system, Py_ssize_t j) noexcept nogil:
    """Express dropped term j by the kept ones, orthogonally to the others of its degree."""
    cdef Py_ssize_t i, k, width = system.size + 1
    cdef double* unseen = system.unseen + j * system.size
    cdef const double* earlier
    cdef double share
    memset(unseen, 0, 8 * system.size)
    unseen[j] = 1.0
    for i in range(j - 1, -1, -1):
        if not is_dropped(system, i):
            for k in range(i + 1, j + 1):
                unseen[i] -= system.r[i * width + k] * unseen[k]
            unseen[i] /= system.r[i * width + i]
    for i in range(first_of_degree(system, j), j):
        if is_dropped(system, i):
            earlier = system.unseen + i * system.size
            share = overlap(system, earlier, unseen, i)
            for k in range(i + 1):
                unseen[k] -= share * earlier[k]
    share = 1.0 / sqrt(overlap(system, unseen, unseen, j))
    for k in range(j + 1):
        unseen[k] *= share


cdef inline void clear_axis(System* system, Py_ssize_t axis) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(1, system.size):
        if system.axes[2 * j] == axis or system.axes[2 * j + 1] == axis:
            for i in range(j + 1):
                system.r[i * (system.size + 1) + j] = 0.0


cdef inline void drop_unseen(System* system) noexcept nogil:
    """Drop each term that earlier ones account for. The constant must have weight."""
    cdef Py_ssize_t j
    cdef double own, varying, noise, blur = 0.0
    for j in range(1, min(system.p + 1, system.size)):
        if not column_square(system, j, 0) > 1e-22 * system.r[0] * system.r[0]:
            clear_axis(system, j - 1)  # The points tie with the target, but for rounding.
    for j in range(1, system.size):
        own, varying = column_square(system, j, j), column_square(system, j, 1)
        noise = 1e-14 * column_square(system, j, 0)
        # Predictors that agree to four digits are collinear: one was computed from the others
        # and rounded. Their products then carry that rounding too.
        if own > noise and own > (1e-8 if j <= system.p else blur) * varying:
            continue
        if j <= system.p and varying > noise:
            blur = max(blur, min(1e4 * own / varying, 1e-5))
        drop_row(system, j)
        record_unseen(system, j)


cdef inline double estimate(const System* system, double* row) noexcept nogil:
    """Return row . coefficients, and turn `row` into its weights on the terms' sums with y."""
    cdef Py_ssize_t i, k, width = system.size + 1
    cdef const double* r = system.r
    cdef const double* unseen
    cdef double share, value = 0.0
    for i in range(1, system.size):
        if is_dropped(system, i):
            unseen, share = system.unseen + i * system.size, 0.0
            for k in range(i + 1):
                share += unseen[k] * row[k]
            for k in range(first_of_degree(system, i), i + 1):
                row[k] -= share * importance(system, k) * unseen[k]
    for i in range(system.size):
        for k in range(i):
            row[i] -= r[k * width + i] * row[k]
        row[i] = 0.0 if is_dropped(system, i) else row[i] / r[i * width + i]
        value += row[i] * r[i * width + system.size]
    for i in range(system.size - 1, -1, -1):
        if not is_dropped(system, i):
            for k in range(i + 1, system.size):
                row[i] -= r[i * width + k] * row[k]
            row[i] /= r[i * width + i]
    return value
