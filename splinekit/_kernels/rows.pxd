"""One batch of rows of one basis, as dense rows or as CSR entries. See `columns.Columns`."""

from libc.math cimport INFINITY, NAN, fabs, floor, fma, fmod
from libc.stdint cimport int32_t, int64_t

from splinekit._kernels.columns cimport Plan, Table
from splinekit._kernels.deboor cimport MAX_WIDTH, DeBoor

ctypedef fused index_t:
    int32_t
    int64_t

cdef enum:
    BATCH = 256
    BATCH_VALUES = 2048


cdef struct Batch:
    Py_ssize_t n
    # Whether no row is missing or needs a rule for values beyond the bounds.
    bint ordinary
    double given[BATCH]
    double x[BATCH]
    Py_ssize_t piece[BATCH]
    double values[BATCH_VALUES]


cdef inline double wrapped(double x, double lower, double upper) noexcept nogil:
    cdef double period = upper - lower, turns = floor((x - lower) / period)
    cdef double rest = fma(-turns, period, x - lower)  # Exact, unless `turns` is wrong.
    if not (0 <= rest < period and fabs(turns) < 1e15):
        rest = fmod(x - lower, period)
        rest = rest + period if rest < 0 else rest
    return upper if lower + rest > upper else lower + rest


cdef inline void gather(
    const Plan* plan, const double* source, Py_ssize_t stride, Batch* batch
) noexcept nogil:
    """Read the batch's x, and move it into the period if there is one."""
    cdef double x, lower = plan.lower, upper = plan.upper
    cdef Py_ssize_t i, n_ordinary = 0, n = batch.n
    if plan.periodic:
        for i in range(n):
            x = batch.given[i] = source[i * stride]
            batch.x[i] = x if lower <= x < upper else wrapped(x, lower, upper)
    elif stride == 1:
        for i in range(n):
            batch.x[i] = source[i]
    else:
        for i in range(n):
            batch.x[i] = source[i * stride]
    for i in range(n):
        n_ordinary += (batch.x[i] >= lower) & (batch.x[i] <= upper)
    batch.ordinary = n_ordinary == n


cdef inline void locate(const Plan* plan, Batch* batch, double* values) noexcept nogil:
    """Find each row's piece and, unless `values` is NULL, its B-splines."""
    cdef Py_ssize_t i
    if plan.inside.offsets and plan.inside.n_entries == 0:
        for i in range(batch.n):
            batch.piece[i] = 0
    elif values:
        (<DeBoor>plan.splines).batch(batch.x, batch.n, plan.derivative, batch.piece, values)
    else:
        (<DeBoor>plan.splines).find(batch.x, batch.n, batch.piece)


cdef inline bint is_outside(const Plan* plan, double x) noexcept nogil:
    return not ((x >= plan.lower) & (x <= plan.upper))


cdef inline bint is_missing(const Plan* plan, double x) noexcept nogil:
    """Tell whether a row that is outside is NaN."""
    return x != x or plan.nan_outside


cdef inline double entry(
    const Table* table, Py_ssize_t e, const double* local, Py_ssize_t width, double ceiling
) noexcept nogil:
    cdef Py_ssize_t r
    cdef double total = table.weights[e] * local[0]
    for r in range(1, width):
        total += table.weights[r * table.n_entries + e] * local[r]
    return ceiling if total > ceiling else total


cdef inline void entries(
    const Table* table, Py_ssize_t piece, const double* local, Py_ssize_t width, double ceiling,
    double* out,
) noexcept nogil:
    """Write a piece's entries side by side."""
    # Copies on the stack cannot overlap `out`, which lets the loops vectorize.
    cdef double own[MAX_WIDTH]
    cdef double four[4]
    cdef Py_ssize_t e, begin = table.offsets[piece], count = table.offsets[piece + 1] - begin
    if count == 4:
        for e in range(4):
            four[e] = entry(table, begin + e, local, width, ceiling)
        for e in range(4):
            out[e] = four[e]
    elif count:
        for e in range(width):
            own[e] = local[e]
        for e in range(count):
            out[e] = entry(table, begin + e, own, width, ceiling)


cdef inline void overlay(
    const Table* table, Py_ssize_t piece, const double* local, Py_ssize_t width, double ceiling,
    double* row,
) noexcept nogil:
    """Write a piece's entries into their columns."""
    cdef Py_ssize_t e, begin = table.offsets[piece], end = table.offsets[piece + 1]
    if end - begin >= 4 and table.columns[end - 1] - table.columns[begin] == end - 1 - begin:
        entries(table, piece, local, width, ceiling, row + table.columns[begin])
    else:
        for e in range(begin, end):
            row[table.columns[e]] = entry(table, e, local, width, ceiling)


cdef inline Py_ssize_t side_powers(const Plan* plan, double x, double* powers) noexcept nogil:
    """Write the powers of the distance beyond the bound, and return the side."""
    cdef Py_ssize_t k, side = x > plan.upper
    cdef double step = x - (plan.upper if side else plan.lower)
    powers[0] = 1.0
    for k in range(1, plan.sides.width):
        powers[k] = powers[k - 1] * step
    return side


cdef inline void horner(const Plan* plan, Py_ssize_t n_terms, double x, double* row) noexcept nogil:
    cdef Py_ssize_t c, k, size = plan.n_columns
    cdef const double* starts = plan.tails
    cdef const double* origins = starts + size
    cdef const double* coefficients = origins + size
    cdef double value
    for c in range(size):
        value = coefficients[(n_terms - 1) * size + c]
        for k in range(1, n_terms):
            value = value * (x - origins[c]) + coefficients[(n_terms - 1 - k) * size + c]
        row[c] = value if x >= starts[c] else 0.0


cdef inline void write_tails(const Plan* plan, double x, double* row) noexcept nogil:
    if plan.n_terms == 1:
        horner(plan, 1, x, row)
    elif plan.n_terms == 2:
        horner(plan, 2, x, row)
    elif plan.n_terms == 3:
        horner(plan, 3, x, row)
    elif plan.n_terms == 4:
        horner(plan, 4, x, row)
    elif plan.n_terms == 5:
        horner(plan, 5, x, row)
    elif plan.n_terms == 6:
        horner(plan, 6, x, row)
    else:
        horner(plan, plan.n_terms, x, row)


cdef inline void add_drift(const Plan* plan, double given, double x, double* row) noexcept nogil:
    cdef Py_ssize_t c, size = plan.n_columns
    cdef double gap = given - x, both = (given - plan.lower) + (x - plan.lower)
    for c in range(size):
        row[c] += gap * (plan.drift[c] + both * plan.drift[size + c])


cdef inline void dense_row(
    const Plan* plan, const Batch* batch, Py_ssize_t i, Py_ssize_t width, double* row
) noexcept nogil:
    """Write row i. Unless the basis has tails, `row` must hold zeros."""
    cdef double powers[MAX_WIDTH]
    cdef double x = batch.x[i]
    cdef const double* local = &batch.values[i * width]
    cdef Py_ssize_t r, side, origin = batch.piece[i] - plan.skip
    cdef bint outside = is_outside(plan, x)
    if outside and is_missing(plan, x):
        for r in range(plan.n_columns):
            row[r] = NAN
        return
    if plan.tails:
        write_tails(plan, x, row)
    if outside and plan.sides.offsets:
        side = side_powers(plan, x, powers)
        overlay(&plan.sides, side, powers, plan.sides.width, INFINITY, row)
    elif plan.inside.offsets:
        overlay(
            &plan.inside, batch.piece[i], local, width, INFINITY if outside else plan.ceiling, row
        )
    else:
        # A dropped first value lands in column 0, where the second then overwrites it.
        if width > 1 or origin >= 0:
            row[max(origin, 0)] = local[0]
        for r in range(1, width):
            row[origin + r] = local[r]
    if plan.drift:
        add_drift(plan, batch.given[i], x, row)


cdef inline bint lists_entries(const Plan* plan) noexcept nogil:
    """Tell whether the tables alone say which columns of a row are stored."""
    return plan.tails == NULL and plan.drift == NULL


cdef inline void scratch_row(
    const Plan* plan, const Batch* batch, Py_ssize_t i, Py_ssize_t width, double* row
) noexcept nogil:
    cdef Py_ssize_t c
    if plan.tails == NULL:
        for c in range(plan.n_columns):
            row[c] = 0.0
    dense_row(plan, batch, i, width, row)


cdef inline Py_ssize_t count_nonzero(const double* row, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t c, count = 0
    for c in range(size):
        count += row[c] != 0.0
    return count


cdef inline Py_ssize_t count_listed(
    const Plan* plan, const Batch* batch, Py_ssize_t i
) noexcept nogil:
    cdef double x = batch.x[i]
    cdef Py_ssize_t side = x > plan.upper, piece = batch.piece[i]
    if is_outside(plan, x):
        if is_missing(plan, x):
            return plan.n_columns
        if plan.sides.offsets:
            return plan.sides.offsets[side + 1] - plan.sides.offsets[side]
    if plan.inside.offsets:
        return plan.inside.offsets[piece + 1] - plan.inside.offsets[piece]
    return plan.width - (piece < plan.skip)


cdef inline void list_columns(
    const Table* table, Py_ssize_t piece, Py_ssize_t shift, index_t* indices
) noexcept nogil:
    cdef Py_ssize_t e, begin = table.offsets[piece], count = table.offsets[piece + 1] - begin
    cdef const Py_ssize_t* columns = table.columns + begin
    cdef index_t four[4]
    if count == 4:
        for e in range(4):
            four[e] = <index_t>(shift + columns[e])
        for e in range(4):
            indices[e] = four[e]
    else:
        for e in range(count):
            indices[e] = <index_t>(shift + columns[e])


cdef inline void listed_row(
    const Plan* plan, const Batch* batch, Py_ssize_t i, Py_ssize_t width, Py_ssize_t shift,
    double* data, index_t* indices,
) noexcept nogil:
    """Write the `count_listed` entries of row i, with `shift` added to their columns."""
    cdef double powers[MAX_WIDTH]
    cdef double x = batch.x[i]
    cdef const double* local = &batch.values[i * width]
    cdef Py_ssize_t r, side, piece = batch.piece[i]
    cdef bint outside = is_outside(plan, x)
    if outside and is_missing(plan, x):
        for r in range(plan.n_columns):
            data[r], indices[r] = NAN, <index_t>(shift + r)
    elif outside and plan.sides.offsets:
        side = side_powers(plan, x, powers)
        entries(&plan.sides, side, powers, plan.sides.width, INFINITY, data)
        list_columns(&plan.sides, side, shift, indices)
    elif plan.inside.offsets:
        entries(&plan.inside, piece, local, width, INFINITY if outside else plan.ceiling, data)
        list_columns(&plan.inside, piece, shift, indices)
    elif piece < plan.skip:
        for r in range(width - 1):
            data[r], indices[r] = local[r + 1], <index_t>(shift + r)
    else:
        for r in range(width):
            data[r] = local[r]
        for r in range(width):
            indices[r] = <index_t>(shift + piece - plan.skip + r)


cdef inline void compress_row(
    const double* row, Py_ssize_t count, Py_ssize_t shift, double* data, index_t* indices
) noexcept nogil:
    """Write the `count` values that are not zero."""
    cdef Py_ssize_t c = 0, at = 0
    while at < count:
        data[at], indices[at] = row[c], <index_t>(shift + c)
        at += row[c] != 0.0
        c += 1
