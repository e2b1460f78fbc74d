"""What dense and CSR rows share: a batch of x, and the entries of a piece.

`quads` says whether four columns may share a register. It and `width` are constants where that
pays. Every route to an entry does the same arithmetic, so that they agree exactly.
"""

from libc.math cimport INFINITY, fabs, floor, fma, fmod, nextafter

from splinekit._kernels.columns cimport Plan, Table
from splinekit._kernels.cpu cimport load, quad, splat, store
from splinekit._kernels.deboor cimport DeBoor

cdef extern from "dispatch.h" nogil:
    quad least "sk_least"(quad ceiling, quad value)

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


cdef inline bint wrap_near(Batch* batch, double lower, double upper) noexcept nogil:
    """Do as `wrapped` does, without a branch. Give up unless every x is within 1e15 periods."""
    # Adding this and taking it away again rounds to a whole number.
    cdef double rounder = 1.5 * 2.0**52, period = upper - lower, scale = 1 / period
    cdef double x, rest, moved, reach = 1e15 * period
    cdef Py_ssize_t i, n_near = 0, n = batch.n
    for i in range(n):
        n_near += fabs(batch.x[i] - lower) < reach
    if n_near < n:
        return False
    for i in range(n):
        x = batch.x[i]
        rest = fma(rounder - ((x - lower) * scale + rounder), period, x - lower)
        moved = lower + (rest + (period if rest < 0 else 0.0))
        batch.values[i] = upper if moved > upper else moved
    for i in range(n):
        x, moved = batch.x[i], batch.values[i]
        batch.x[i] = x if (x >= lower) & (x < upper) else moved
    return True


cdef inline void gather(
    const Plan* plan, const double* source, Py_ssize_t stride, Batch* batch
) noexcept nogil:
    """Read the batch's x, and move it into the period if there is one."""
    cdef double x, lower = plan.lower, upper = plan.upper
    cdef Py_ssize_t i, n_ordinary = 0, n = batch.n
    cdef double top = nextafter(upper, lower) if plan.periodic else upper
    if stride == 1:
        for i in range(n):
            x = batch.x[i] = source[i]
            n_ordinary += (x >= lower) & (x <= top)
    else:
        for i in range(n):
            x = batch.x[i] = source[i * stride]
            n_ordinary += (x >= lower) & (x <= top)
    if plan.drift:
        for i in range(n):
            batch.given[i] = batch.x[i]
    if plan.periodic and n_ordinary < n and wrap_near(batch, lower, upper):
        n_ordinary = n
    elif plan.periodic and n_ordinary < n:
        n_ordinary = 0
        for i in range(n):
            x = batch.x[i]
            x = batch.x[i] = x if lower <= x < upper else wrapped(x, lower, upper)
            n_ordinary += x == x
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
        total += table.weights[r * table.stride + e] * local[r]
    return ceiling if total > ceiling else total


cdef inline void four_entries(
    const Table* table, Py_ssize_t e, const double* local, Py_ssize_t width, double ceiling,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t r
    cdef quad total = load(table.weights + e) * splat(local[0])
    for r in range(1, width):
        total = total + load(table.weights + r * table.stride + e) * splat(local[r])
    store(out, total if ceiling == INFINITY else least(splat(ceiling), total))


cdef inline void entries(
    const Table* table, Py_ssize_t piece, const double* local, Py_ssize_t width, double ceiling,
    bint quads, double* out,
) noexcept nogil:
    """Write a piece's entries side by side."""
    cdef Py_ssize_t e = 0, begin = table.offsets[piece], count = table.offsets[piece + 1] - begin
    if quads and count >= 4:
        while e < count - 4:
            four_entries(table, begin + e, local, width, ceiling, out + e)
            e += 4
        four_entries(table, begin + count - 4, local, width, ceiling, out + count - 4)
    else:
        for e in range(count):
            out[e] = entry(table, begin + e, local, width, ceiling)


cdef inline Py_ssize_t side_powers(const Plan* plan, double x, double* powers) noexcept nogil:
    """Write the powers of the distance beyond the bound, and return the side."""
    cdef Py_ssize_t k, side = x > plan.upper
    cdef double step = x - (plan.upper if side else plan.lower)
    powers[0] = 1.0
    for k in range(1, plan.sides.width):
        powers[k] = powers[k - 1] * step
    return side


cdef inline void own_splines(
    const double* local, Py_ssize_t width, bint quads, double* out
) noexcept nogil:
    cdef Py_ssize_t r
    if quads and width == 4:
        store(out, load(local))
    else:
        for r in range(width):
            out[r] = local[r]
