cimport cython

from splinekit._kernels.kdtree cimport Nodes


cdef struct Piece:
    Py_ssize_t start, stop
    double near, far


cdef struct Search:
    Piece* pieces
    Py_ssize_t n_pieces
    double* squares
    # The last squared radius, which speeds up the next search and never changes its result.
    double last


@cython.final
cdef class Neighbours:
    cdef const double[:, ::1] coords
    cdef const double[::1] inverse_scale
    cdef const double[:, :, ::1] cells
    cdef Nodes nodes
    cdef Py_ssize_t n, p, count
    cdef double stretch

    cdef int open(self, Search* search) except -1
    cdef void close(self, Search* search) noexcept
    cdef double find(self, const double* target, Search* search) noexcept nogil


cdef inline double tie_width() noexcept nogil:
    """Distances this close to the radius, relative to it, count as equal to it.

    Their tricube weight is below 1e-20. Without this, rounding in x would decide whether a
    point at the radius supports a fit.
    """
    return 3e-8


cdef inline double least_radius() noexcept nogil:
    """A smaller radius, relative to the data's range, counts as 0: its square would underflow."""
    return 1e-150


cdef inline double tricube(double distance) noexcept nogil:
    cdef double rest = 1.0 - distance * distance * distance
    rest = rest if rest > 3 * tie_width() else 0.0
    return rest * rest * rest


cdef inline double square_distance(
    Neighbours data, Py_ssize_t i, const double* target, double unit
) noexcept nogil:
    """Return (unit * the scaled distance from point i to `target`)^2."""
    cdef Py_ssize_t j
    cdef double gap, total = 0.0
    for j in range(data.p):
        gap = (data.coords[j, i] - target[j]) * data.inverse_scale[j] * unit
        total += gap * gap
    return total


cdef inline void add_squares(
    const double* x, Py_ssize_t n, double origin, double unit, bint first, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double gap
    for i in range(n):
        gap = (x[i] - origin) * unit
        out[i] = gap * gap if first else out[i] + gap * gap


cdef inline bint is_within(
    Neighbours data, Py_ssize_t i, const double* target, double radius
) noexcept nogil:
    return square_distance(data, i, target, 1 / max(radius, least_radius())) <= 1 + 2 * tie_width()
