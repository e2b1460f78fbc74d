"""A batch of dense rows of one basis. See `columns.Columns`.

Each step is a tight loop over all the rows. The few that are missing or beyond the bounds are
then written again.
"""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int32_t

from splinekit._kernels.columns cimport Plan, Table
from splinekit._kernels.cpu cimport load, quad, splat, store
from splinekit._kernels.deboor cimport MAX_WIDTH
from splinekit._kernels.rows cimport (
    BATCH, Batch, entries, entry, four_entries, is_missing, is_outside, own_splines, side_powers
)

cdef extern from "dispatch.h" nogil:
    quad from_start "sk_from"(quad x, quad start, quad value)


cdef inline void four_tails(
    const Plan* plan, Py_ssize_t n_terms, Py_ssize_t c, const double* x, Py_ssize_t n,
    double* out, Py_ssize_t stride,
) noexcept nogil:
    """Write the tails of four columns from c on, whose constants then stay in registers."""
    cdef quad coefficients[MAX_WIDTH]
    cdef Py_ssize_t i, k, size = plan.n_columns
    cdef quad value, step, starts = load(plan.tails + c), origins = load(plan.tails + size + c)
    for k in range(n_terms):
        coefficients[k] = load(plan.tails + (n_terms + 1 - k) * size + c)
    for i in range(n):
        step, value = splat(x[i]) - origins, coefficients[0]
        for k in range(1, n_terms):
            value = value * step + coefficients[k]
        store(out + i * stride + c, from_start(splat(x[i]), starts, value))


cdef inline void horner(
    const Plan* plan, Py_ssize_t n_terms, const double* x, Py_ssize_t n, bint quads, double* out,
    Py_ssize_t stride,
) noexcept nogil:
    cdef Py_ssize_t i, c, k, size = plan.n_columns
    cdef const double* tails = plan.tails
    cdef double value, here
    if quads and size >= 4:
        for c in range(0, size, 4):
            four_tails(plan, n_terms, min(c, size - 4), x, n, out, stride)
        return
    for i in range(n):
        here = x[i]
        for c in range(size):
            value = tails[(n_terms + 1) * size + c]
            for k in range(1, n_terms):
                value = value * (here - tails[size + c]) + tails[(n_terms + 1 - k) * size + c]
            out[i * stride + c] = value if here >= tails[c] else 0.0


cdef inline void constant_tails(
    const Plan* plan, const double* x, Py_ssize_t n, double* out, Py_ssize_t stride
) noexcept nogil:
    """Write row by row, the order that memory likes best. There are at least four columns."""
    cdef Py_ssize_t i, c, at, size = plan.n_columns
    cdef const double* starts = plan.tails
    cdef const double* values = plan.tails + 2 * size
    cdef quad here
    for i in range(n):
        here = splat(x[i])
        for c in range(0, size, 4):
            at = min(c, size - 4)
            store(out + i * stride + at, from_start(here, load(starts + at), load(values + at)))


cdef inline void write_tails(
    const Plan* plan, const double* x, Py_ssize_t n, bint quads, double* out, Py_ssize_t stride
) noexcept nogil:
    if plan.n_terms == 1 and quads and plan.n_columns >= 4:
        constant_tails(plan, x, n, out, stride)
    elif plan.n_terms == 2:
        horner(plan, 2, x, n, quads, out, stride)
    elif plan.n_terms == 4:
        horner(plan, 4, x, n, quads, out, stride)
    else:
        horner(plan, plan.n_terms, x, n, quads, out, stride)


cdef inline void overlay(
    const Table* table, Py_ssize_t piece, const double* local, Py_ssize_t width, double ceiling,
    bint quads, double* row,
) noexcept nogil:
    """Write a piece's entries into their columns."""
    cdef double four[4]
    cdef Py_ssize_t k, e = table.offsets[piece], end = table.offsets[piece + 1]
    cdef const int32_t* columns = table.columns
    if end - e >= 4 and columns[end - 1] - columns[e] == end - 1 - e:
        entries(table, piece, local, width, ceiling, quads, row + columns[e])
    elif quads:
        while e < end:
            four_entries(table, e, local, width, ceiling, four)
            for k in range(4):
                if e + k < end:
                    row[columns[e + k]] = four[k]
            e += 4
    else:
        for k in range(e, end):
            row[columns[k]] = entry(table, k, local, width, ceiling)


cdef inline void write_short_pieces(
    Table table, const Batch* batch, double* out, Py_ssize_t stride
) noexcept nogil:
    """Write cubic pieces that all have the same one to four entries, without a branch."""
    cdef double four[4]
    cdef const int32_t* columns
    cdef Py_ssize_t i, k, begin, last = table.row_size - 1
    for i in range(batch.n):
        begin = batch.piece[i] * table.row_size
        columns = table.columns + begin
        four_entries(&table, begin, &batch.values[4 * i], 4, INFINITY, four)
        for k in range(3, -1, -1):  # Spare values land on the last entry, before it is written.
            out[i * stride + columns[min(k, last)]] = four[k]


cdef inline void write_pieces(
    const Plan* plan, const Batch* batch, Py_ssize_t width, bint quads, double* out,
    Py_ssize_t stride,
) noexcept nogil:
    """Write what each row's B-splines give."""
    cdef Table table = plan.inside
    cdef Py_ssize_t i, piece, n = batch.n, skip = plan.skip
    cdef double ceiling = plan.ceiling
    cdef const double* values = &batch.values[0]
    if table.offsets == NULL:
        for i in range(n):
            piece = batch.piece[i]
            if piece < skip:
                own_splines(values + i * width + 1, width - 1, False, out + i * stride)
            else:
                own_splines(values + i * width, width, quads, out + i * stride + piece - skip)
    elif quads and width == 4 and 0 < table.row_size <= 4 and ceiling == INFINITY:
        write_short_pieces(table, batch, out, stride)
    elif table.n_entries and ceiling == INFINITY:
        for i in range(n):
            overlay(
                &table, batch.piece[i], values + i * width, width, INFINITY, quads, out + i * stride
            )
    elif table.n_entries:
        for i in range(n):
            overlay(
                &table, batch.piece[i], values + i * width, width, ceiling, quads, out + i * stride
            )


cdef inline void add_drift(const Plan* plan, double given, double x, double* row) noexcept nogil:
    cdef Py_ssize_t c, size = plan.n_columns
    cdef double gap = given - x, both = (given - plan.lower) + (x - plan.lower)
    for c in range(size):
        row[c] += gap * (plan.drift[c] + both * plan.drift[size + c])


cdef inline void rewrite_outside(
    const Plan* plan, const Batch* batch, Py_ssize_t i, bint quads, double* row
) noexcept nogil:
    cdef double powers[MAX_WIDTH]
    cdef double x = batch.x[i]
    cdef const Table* table = &plan.inside
    cdef Py_ssize_t c, side, piece = batch.piece[i]
    if is_missing(plan, x):
        for c in range(plan.n_columns):
            row[c] = NAN
    elif plan.sides.offsets:
        if table.offsets:  # Where a piece has an entry, there is no tail to restore.
            for c in range(table.offsets[piece], table.offsets[piece + 1]):
                row[table.columns[c]] = 0.0
        else:
            for c in range(max(piece - plan.skip, 0), piece - plan.skip + plan.width):
                row[c] = 0.0
        side = side_powers(plan, x, powers)
        overlay(&plan.sides, side, powers, plan.sides.width, INFINITY, quads, row)
    elif table.offsets and plan.ceiling < INFINITY:
        overlay(table, piece, &batch.values[i * plan.width], plan.width, INFINITY, False, row)


cdef inline void dense_batch(
    Plan plan, const Batch* batch, bint quads, double* out, Py_ssize_t stride
) noexcept nogil:
    """Write the rows, `stride` apart. Unless the basis has tails, they must hold zeros."""
    cdef Py_ssize_t unusual[BATCH]
    cdef Py_ssize_t i, n_unusual = 0
    if plan.tails:
        write_tails(&plan, batch.x, batch.n, quads, out, stride)
    if plan.width == 4:
        write_pieces(&plan, batch, 4, quads, out, stride)
    elif plan.width == 5:
        write_pieces(&plan, batch, 5, quads, out, stride)
    else:
        write_pieces(&plan, batch, plan.width, quads, out, stride)
    if plan.drift:
        for i in range(batch.n):
            add_drift(&plan, batch.given[i], batch.x[i], out + i * stride)
    if not batch.ordinary:
        for i in range(batch.n):
            unusual[n_unusual] = i
            n_unusual += is_outside(&plan, batch.x[i])
        for i in range(n_unusual):
            rewrite_outside(&plan, batch, unusual[i], quads, out + unusual[i] * stride)
