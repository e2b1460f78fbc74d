"""One row of one basis as CSR entries. See `columns.Columns`."""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int32_t, int64_t

from splinekit._kernels.columns cimport Plan, Table
from splinekit._kernels.deboor cimport MAX_WIDTH
from splinekit._kernels.rows cimport (
    Batch, entries, is_missing, is_outside, own_splines, side_powers
)

ctypedef fused index_t:
    int32_t
    int64_t


cdef inline bint lists_entries(const Plan* plan) noexcept nogil:
    """Tell whether the tables alone say which columns of a row are stored."""
    return plan.tails == NULL and plan.drift == NULL


cdef inline Py_ssize_t count_nonzero(const double* row, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t c, count = 0
    for c in range(size):
        count += row[c] != 0.0
    return count


cdef inline Py_ssize_t count_inside(const Plan* plan, Py_ssize_t piece) noexcept nogil:
    if plan.inside.offsets:
        return plan.inside.offsets[piece + 1] - plan.inside.offsets[piece]
    return plan.width - (piece < plan.skip)


cdef inline Py_ssize_t count_listed(
    const Plan* plan, const Batch* batch, Py_ssize_t i
) noexcept nogil:
    cdef double x = batch.x[i]
    cdef Py_ssize_t side = x > plan.upper
    if is_outside(plan, x):
        if is_missing(plan, x):
            return plan.n_columns
        if plan.sides.offsets:
            return plan.sides.offsets[side + 1] - plan.sides.offsets[side]
    return count_inside(plan, batch.piece[i])


cdef inline void four_columns(
    const int32_t* columns, index_t shift, index_t* indices
) noexcept nogil:
    cdef index_t four[4]  # This cannot overlap `columns`, so the compiler moves all four at once.
    cdef Py_ssize_t e
    for e in range(4):
        four[e] = shift + columns[e]
    for e in range(4):
        indices[e] = four[e]


cdef inline void list_columns(
    const Table* table, Py_ssize_t piece, index_t shift, index_t* indices
) noexcept nogil:
    cdef Py_ssize_t e, begin = table.offsets[piece], count = table.offsets[piece + 1] - begin
    cdef const int32_t* columns = table.columns + begin
    if count == 4:
        four_columns(columns, shift, indices)
    else:
        for e in range(count):
            indices[e] = shift + columns[e]


cdef inline void count_up(index_t first, Py_ssize_t count, index_t* indices) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(count):
        indices[r] = first + <index_t>r


cdef inline void list_inside(
    const Plan* plan, const Batch* batch, Py_ssize_t i, Py_ssize_t width, double ceiling,
    bint quads, index_t shift, double* data, index_t* indices,
) noexcept nogil:
    """Write the `count_inside` entries of row i, with `shift` added to their columns."""
    cdef const double* local = &batch.values[i * width]
    cdef Py_ssize_t piece = batch.piece[i]
    if plan.inside.offsets:
        entries(&plan.inside, piece, local, width, ceiling, quads, data)
        list_columns(&plan.inside, piece, shift, indices)
    elif piece < plan.skip:
        own_splines(local + 1, width - 1, False, data)
        count_up(shift, width - 1, indices)
    else:
        own_splines(local, width, quads, data)
        count_up(<index_t>(shift + piece - plan.skip), width, indices)


cdef inline void list_outside(
    const Plan* plan, const Batch* batch, Py_ssize_t i, index_t shift, double* data,
    index_t* indices,
) noexcept nogil:
    """Write the `count_listed` entries of a row that is missing or beyond the bounds."""
    cdef double powers[MAX_WIDTH]
    cdef Py_ssize_t c, side
    if is_missing(plan, batch.x[i]):
        for c in range(plan.n_columns):
            data[c] = NAN
        count_up(shift, plan.n_columns, indices)
    elif plan.sides.offsets:
        side = side_powers(plan, batch.x[i], powers)
        entries(&plan.sides, side, powers, plan.sides.width, INFINITY, False, data)
        list_columns(&plan.sides, side, shift, indices)
    else:
        list_inside(plan, batch, i, plan.width, INFINITY, False, shift, data, indices)


cdef inline void compress_row(
    const double* row, Py_ssize_t count, Py_ssize_t shift, double* data, index_t* indices
) noexcept nogil:
    """Write the `count` values that are not zero."""
    cdef Py_ssize_t c = 0, at = 0
    while at < count:
        data[at], indices[at] = row[c], <index_t>(shift + c)
        at += row[c] != 0.0
        c += 1
