"""Row-wise Kronecker products of two matrices."""

from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t

from splinekit._kernels.cpu cimport require

ctypedef fused index_t:
    int32_t
    int64_t


def dense(
    const double[:, ::1] left not None,
    const double[:, ::1] right not None,
    double[:, ::1] out not None,
):
    """Write the product. A row that holds NaN in either factor is NaN throughout."""
    cdef Py_ssize_t i, a, b, n = left.shape[0], n_left = left.shape[1], n_right = right.shape[1]
    cdef const double* factors
    cdef double* row
    cdef double value
    cdef bint missing
    require(right.shape[0] == n and out.shape[0] == n and out.shape[1] == n_left * n_right > 0)
    with nogil:
        for i in range(n):
            factors, row, missing = &right[i, 0], &out[i, 0], False
            for b in range(n_right):
                missing |= factors[b] != factors[b]
            for a in range(n_left):
                value = left[i, a]
                missing |= value != value
                for b in range(n_right):
                    row[a * n_right + b] = value * factors[b]
            if missing:
                for b in range(n_left * n_right):
                    row[b] = NAN


cdef inline void multiply_row(
    const double* left, const index_t* left_columns, Py_ssize_t n_left,
    const double* right, const index_t* right_columns, Py_ssize_t n_right,
    index_t stride, double* data, index_t* indices,
) noexcept nogil:
    cdef Py_ssize_t a, b
    cdef double value
    cdef index_t origin
    for a in range(n_left):
        value, origin = left[a], left_columns[a] * stride
        for b in range(n_right):
            data[a * n_right + b] = value * right[b]
        for b in range(n_right):
            indices[a * n_right + b] = origin + right_columns[b]


def csr(
    const double[::1] left_data not None,
    const index_t[::1] left_indices not None,
    const index_t[::1] left_ends not None,
    const double[::1] right_data not None,
    const index_t[::1] right_indices not None,
    const index_t[::1] right_ends not None,
    Py_ssize_t right_columns,
    const unsigned char[::1] missing not None,
    Py_ssize_t missing_size,
    double[::1] data_out not None,
    index_t[::1] indices_out not None,
    index_t[::1] ends_out not None,
):
    """Write the product's entries, which must fill the outputs exactly.

    Each `ends` has one more value than there are rows, and its data starts at its first value.
    `ends_out[0]` is read, not written. A `missing` row gets NaN in `missing_size` columns.
    """
    cdef Py_ssize_t i, c, a = 0, b = 0, at = 0, n = missing.shape[0], size = data_out.shape[0]
    cdef Py_ssize_t n_left, n_right, count
    require(left_ends.shape[0] == right_ends.shape[0] == ends_out.shape[0] == n + 1)
    require(left_indices.shape[0] == left_data.shape[0] and indices_out.shape[0] == size)
    require(right_indices.shape[0] == right_data.shape[0] and missing_size >= 0)
    with nogil:
        for i in range(n):
            n_left, n_right = left_ends[i + 1] - left_ends[i], right_ends[i + 1] - right_ends[i]
            if not (
                0 <= n_left <= left_data.shape[0] - a
                and 0 <= n_right <= right_data.shape[0] - b
                and (missing_size if missing[i] else <double>n_left * n_right) <= size - at
            ):
                at = -1
                break
            count = missing_size if missing[i] else n_left * n_right
            if missing[i]:
                for c in range(count):
                    data_out[at + c], indices_out[at + c] = NAN, <index_t>c
            elif count and n_right == 4:
                multiply_row(
                    &left_data[a], &left_indices[a], n_left, &right_data[b], &right_indices[b], 4,
                    <index_t>right_columns, &data_out[at], &indices_out[at],
                )
            elif count:
                multiply_row(
                    &left_data[a], &left_indices[a], n_left, &right_data[b], &right_indices[b],
                    n_right, <index_t>right_columns, &data_out[at], &indices_out[at],
                )
            a, b, at = a + n_left, b + n_right, at + count
            ends_out[i + 1] = <index_t>(ends_out[0] + at)
    require(at == size)
