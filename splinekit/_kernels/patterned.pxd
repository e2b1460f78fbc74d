cdef enum:
    BATCH = 256


cdef struct Rows:
    const Py_ssize_t* first
    const double* values
    const Py_ssize_t* offsets
    # `step` is 0 where every row shares first[0]. The offsets come in runs of `run` neighbours.
    Py_ssize_t n, width, step, run


cdef class Pattern:
    cdef Rows rows
    cdef Py_ssize_t n_columns
    cdef const Py_ssize_t[::1] offsets

    cdef int shape(
        self, Py_ssize_t n, const Py_ssize_t[::1] offsets, Py_ssize_t n_columns
    ) except -1
    cdef Rows batch(self, Py_ssize_t start) noexcept nogil
