"""Operations on packed rows: row i holds `values[i]` from column `first[i]` on."""

from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from splinekit._kernels.cpu cimport require

ctypedef fused index_t:
    int32_t
    int64_t


cdef struct Packed:
    const Py_ssize_t* first
    const double* values
    Py_ssize_t n, width


cdef Packed checked(
    const Py_ssize_t[::1] first, const double[:, ::1] values, Py_ssize_t n_columns
) except *:
    """Make sure that every row lies within `n_columns`."""
    cdef Packed rows = Packed(NULL, NULL, first.shape[0], values.shape[1])
    cdef Py_ssize_t i
    cdef size_t last = n_columns - rows.width, signs = 0
    require(values.shape[0] == rows.n and 1 <= rows.width <= n_columns)
    if rows.n:
        rows.first, rows.values = &first[0], &values[0, 0]
    with nogil:
        for i in range(rows.n):
            signs |= <size_t>first[i] | (last - <size_t>first[i])
    require(<Py_ssize_t>signs >= 0)
    return rows


cdef inline void scatter(Packed rows, Py_ssize_t width, double[:, ::1] out) noexcept nogil:
    cdef Py_ssize_t i, r, column, n_columns = out.shape[1]
    cdef Py_ssize_t batch = max(1, 1024 // n_columns), cleared = 0
    for i in range(rows.n):
        if i == cleared:
            cleared = min(i + batch, rows.n)
            memset(&out[i, 0], 0, (cleared - i) * n_columns * sizeof(double))
        column = rows.first[i]
        if rows.values[i * width] != rows.values[i * width]:
            for r in range(n_columns):
                out[i, r] = NAN
        else:
            for r in range(width):
                out[i, column + r] = rows.values[i * width + r]


def to_dense(
    const Py_ssize_t[::1] first not None,
    const double[:, ::1] values not None,
    double[:, ::1] out not None,
):
    """Write whole rows. A first value of NaN fills a row."""
    cdef Packed rows = checked(first, values, out.shape[1])
    require(out.shape[0] == rows.n)
    with nogil:
        if rows.width == 4:
            scatter(rows, 4, out)
        else:
            scatter(rows, rows.width, out)


cdef inline void number(
    const Py_ssize_t[::1] first, Py_ssize_t width, index_t[::1] out
) noexcept nogil:
    cdef Py_ssize_t i, r
    cdef index_t column
    for i in range(first.shape[0]):
        column = <index_t>first[i]
        for r in range(width):
            out[i * width + r] = column + <index_t>r


def regular_csr_structure(
    const Py_ssize_t[::1] first not None,
    Py_ssize_t width,
    index_t[::1] indices_out not None,
    index_t[::1] ends_out not None,
):
    """Write the CSR indices and row ends of rows that all hold `width` entries."""
    cdef Py_ssize_t i, n = first.shape[0]
    require(0 < width <= 1024 and indices_out.shape[0] == n * width and ends_out.shape[0] == n)
    with nogil:
        if width == 4:
            number(first, 4, indices_out)
        else:
            number(first, width, indices_out)
        for i in range(n):
            ends_out[i] = <index_t>((i + 1) * width)


cdef inline void multiply(
    Packed rows, Py_ssize_t width, const double* coef, double* out
) noexcept nogil:
    cdef Py_ssize_t i, r
    cdef double total
    for i in range(rows.n):
        total = rows.values[i * width] * coef[rows.first[i]]
        for r in range(1, width):
            total += rows.values[i * width + r] * coef[rows.first[i] + r]
        out[i] = total


def dot(
    const Py_ssize_t[::1] first not None,
    const double[:, ::1] values not None,
    const double[::1] coef not None,
    double[::1] out not None,
):
    """Compute B @ coef."""
    cdef Packed rows = checked(first, values, coef.shape[0])
    require(out.shape[0] == rows.n)
    if rows.n == 0:
        return
    with nogil:
        if rows.width == 4:
            multiply(rows, 4, &coef[0], &out[0])
        else:
            multiply(rows, rows.width, &coef[0], &out[0])
