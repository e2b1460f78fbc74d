cimport cython
from libc.stdint cimport int32_t


cdef struct Table:
    # Piece i lists the entries from offsets[i] to offsets[i + 1]. NULL offsets mean no table.
    const Py_ssize_t* offsets
    const int32_t* columns
    # Rows of `stride` values: the entries' weights, and then three zeros for reading in fours.
    const double* weights
    Py_ssize_t width, n_entries, stride
    # The number of entries in every piece, or -1 if that varies.
    Py_ssize_t row_size


cdef struct Plan:
    void* splines
    Table inside, sides
    const double* tails
    const double* drift
    Py_ssize_t n_columns, width, derivative, skip, n_terms, row_size
    double lower, upper, ceiling
    bint periodic, nan_outside


@cython.final
cdef class Pieces:
    cdef Table table
    cdef Py_ssize_t n_pieces, n_columns
    cdef object arrays


@cython.final
cdef class Columns:
    cdef Plan plan
    cdef object owners
