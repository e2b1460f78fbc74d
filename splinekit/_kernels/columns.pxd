cimport cython


cdef struct Table:
    # Piece i lists the entries from offsets[i] to offsets[i + 1]. NULL offsets mean no table.
    const Py_ssize_t* offsets
    const Py_ssize_t* columns
    const double* weights
    Py_ssize_t width, n_entries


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
    cdef Py_ssize_t n_pieces, n_columns, row_size
    cdef object arrays


@cython.final
cdef class Columns:
    cdef Plan plan
    cdef object owners
