cimport cython

from splinekit._kernels.intervals cimport IntervalFinder

cdef enum:
    MAX_WIDTH = 40


@cython.final
cdef class DeBoor:
    cdef double[::1] knots, reciprocals
    cdef IntervalFinder finder
    cdef Py_ssize_t degree, first_piece, last_piece
    cdef double lower, upper

    cdef void find(self, const double* x, Py_ssize_t n, Py_ssize_t* first) noexcept nogil

    cdef void batch(
        self, const double* x, Py_ssize_t n, Py_ssize_t derivative, Py_ssize_t* first, double* out
    ) noexcept nogil
