"""Banded least squares by square-root-free Givens rotations, in difference coordinates.

A window of `width` neighbouring coefficients c[j:] is held as a state: c[j], its first
`order` - 1 differences at j, and then the differences of order `order` from j on. Differences
are scaled, a[k][j + 1] = a[k][j] + steps[k, j] a[k + 1][j]. The triangle D^1/2 U holds what the
rows so far say about the state, the border's columns and the response. Moving the window on
eliminates one difference of the top order, whose row is a row of the factor.

Every number is carried for several lam side by side, along with its derivative in the
logarithm of the data's weight. That of the log-determinant is the edf, and that of the least
penalized sum of squares is the residual sum of squares.
"""

from libc.math cimport M_LN2, fabs, log
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from splinekit._kernels.cpu cimport AVX2, PORTABLE, avx2, avx512, level, portable, require

cdef enum:
    MAX_LANES = 8

#: How many lam one sweep takes.
LANES = MAX_LANES

#: The weight of an empty row. It spares every rotation a test for 0 / 0.
cdef double EMPTY = 1e-250
#: The border starts with this weight, times lam if that is below 1. Without it, an entry that has
#: all but cancelled could become a pivot, and the rounding in its derivative would be magnified.
cdef double RIDGE = 1e-32
#: Entries that decay below this are cleared, before they become subnormal and slow.
cdef double NEGLIGIBLE = 1e-120


cdef struct RowList:
    const Py_ssize_t* first
    const double* values
    const double* border
    Py_ssize_t n, n_border


cdef class Rows:
    """Rows over the state of window `first[i]`, then over the last columns of the triangle."""

    cdef const Py_ssize_t[::1] first
    cdef const double[:, ::1] values
    cdef const double[:, ::1] border

    def __cinit__(
        self,
        const Py_ssize_t[::1] first not None,
        const double[:, ::1] values not None,
        const double[:, ::1] border not None,
    ):
        require(first.shape[0] == values.shape[0] == border.shape[0])
        self.first, self.values, self.border = first, values, border


cdef RowList listed(Rows rows, Py_ssize_t width, Py_ssize_t size) except *:
    cdef RowList out = RowList(NULL, NULL, NULL, 0, 0)
    if rows is not None and rows.first.shape[0]:
        require(rows.values.shape[1] == width and rows.border.shape[1] <= size - width)
        out = RowList(
            &rows.first[0], &rows.values[0, 0], NULL, rows.first.shape[0], rows.border.shape[1]
        )
        if out.n_border:
            out.border = &rows.border[0, 0]
    return out


cdef struct Shape:
    Py_ssize_t lanes, width, order, size


cdef struct Job:
    Shape shape
    Py_ssize_t n_windows, stride
    const double* steps
    RowList data, penalty, constraints
    double tie
    double lams[MAX_LANES]
    double totals[4][MAX_LANES]
    double* triangle
    double* factor


cdef inline double* cell(double* triangle, Shape s, Py_ssize_t i, Py_ssize_t k) noexcept nogil:
    """Return an entry: its values, then their derivatives. A row's weight is on the diagonal."""
    return triangle + 2 * s.lanes * (i * s.size + k)


cdef inline void copy(double* target, const double* source, Shape s) noexcept nogil:
    memcpy(target, source, 2 * s.lanes * sizeof(double))


cdef inline void fill(double* target, double value, Shape s) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(s.lanes):
        target[a] = value
    for a in range(s.lanes):
        target[s.lanes + a] = 0.0


cdef struct Rotation:
    double lead[2 * MAX_LANES]
    double cosine[2 * MAX_LANES]
    double sine[2 * MAX_LANES]


cdef inline void prepare(
    Rotation* g, double* pivot, double* weight, const double* lead, Shape s
) noexcept nogil:
    """Find the rotation that clears a row's `lead`, and update both rows' weights."""
    cdef double d[2 * MAX_LANES]
    cdef double w[2 * MAX_LANES]
    cdef double pull, pull_slope, total, total_slope, inverse
    cdef Py_ssize_t a, b
    copy(d, pivot, s)
    copy(w, weight, s)
    copy(g.lead, lead, s)
    for a in range(s.lanes):
        b = a + s.lanes
        pull = w[a] * g.lead[a]
        pull_slope = w[b] * g.lead[a] + w[a] * g.lead[b]
        total = d[a] + pull * g.lead[a]
        total_slope = d[b] + pull_slope * g.lead[a] + pull * g.lead[b]
        inverse = 1.0 / total
        g.cosine[a] = d[a] * inverse
        g.sine[a] = pull * inverse
        g.cosine[b] = (d[b] - g.cosine[a] * total_slope) * inverse
        g.sine[b] = (pull_slope - g.sine[a] * total_slope) * inverse
        w[b] = w[b] * g.cosine[a] + w[a] * g.cosine[b]
        w[a] = w[a] * g.cosine[a]
        d[a] = total
        d[b] = total_slope
    copy(pivot, d, s)
    copy(weight, w, s)


cdef inline void rotate(const Rotation* g, double* kept, double* other, Shape s) noexcept nogil:
    """Rotate one column of the two rows."""
    cdef double r[2 * MAX_LANES]
    cdef double x[2 * MAX_LANES]
    cdef double value, slope
    cdef Py_ssize_t a, b
    copy(r, kept, s)
    copy(x, other, s)
    for a in range(s.lanes):
        b = a + s.lanes
        value = g.cosine[a] * r[a] + g.sine[a] * x[a]
        slope = g.cosine[b] * r[a] + g.sine[b] * x[a] + g.cosine[a] * r[b] + g.sine[a] * x[b]
        x[b] = x[b] - g.lead[b] * r[a] - g.lead[a] * r[b]
        x[a] = x[a] - g.lead[a] * r[a]
        r[a] = value
        r[b] = slope
    copy(kept, r, s)
    copy(other, x, s)


cdef inline void add_multiple(
    double* target, double factor, const double* source, Shape s
) noexcept nogil:
    cdef double total[2 * MAX_LANES]
    cdef Py_ssize_t a
    for a in range(2 * s.lanes):
        total[a] = target[a] + factor * source[a]
    copy(target, total, s)


cdef inline void absorb(double* t, double* weight, Py_ssize_t start, Shape s) noexcept nogil:
    """Rotate the spare row, which is 0 before column `start`, into the triangle."""
    cdef Rotation g
    cdef Py_ssize_t i, k
    for i in range(s.size):
        if i >= start:
            prepare(&g, cell(t, s, i, i), weight, cell(t, s, s.size, i), s)
            for k in range(i + 1, s.size):
                rotate(&g, cell(t, s, i, k), cell(t, s, s.size, k), s)


cdef inline Py_ssize_t add_rows(
    double* t, const RowList* rows, Py_ssize_t i, Py_ssize_t window, const double* weights, Shape s
) noexcept nogil:
    """Add the rows of `window`, from row `i` on. Return the next row."""
    cdef double weight[2 * MAX_LANES]
    cdef const double* values
    cdef Py_ssize_t k, start, skipped = s.size - rows.n_border
    while i < rows.n and rows.first[i] <= window:
        values, start = rows.values + i * s.width, 0
        while start < s.width and values[start] == 0:
            start += 1
        for k in range(s.width):
            fill(cell(t, s, s.size, k), values[k], s)
        for k in range(s.width, s.size):
            fill(
                cell(t, s, s.size, k),
                rows.border[i * rows.n_border + k - skipped] if k >= skipped else 0.0,
                s,
            )
        copy(weight, weights, s)
        absorb(t, weight, start, s)
        i += 1
    return i


cdef inline void eliminate(
    double* t, const double* steps, Py_ssize_t stride, Shape s
) noexcept nogil:
    """Change to the next window's differences, and gather what leaves into row `order`."""
    cdef Rotation g
    cdef double one[2 * MAX_LANES]
    cdef Py_ssize_t i, k, m = s.order
    fill(one, 1.0, s)
    for i in range(m):
        add_multiple(cell(t, s, i, i + 1), -steps[i * stride], one, s)
        for k in range(i + 1, m):
            add_multiple(cell(t, s, i, k + 1), -steps[k * stride], cell(t, s, i, k), s)
    for i in range(m - 1, -1, -1):
        prepare(&g, cell(t, s, m, m), cell(t, s, i, i), cell(t, s, i, m), s)
        copy(cell(t, s, m, i), g.sine, s)
        for k in range(i + 1, s.size):
            if k != m:
                rotate(&g, cell(t, s, m, k), cell(t, s, i, k), s)


cdef inline void shift(double* t, Shape s) noexcept nogil:
    """Drop row and column `order`, and make room for the next coefficient."""
    cdef Py_ssize_t i, k, source, last = s.width - 1
    for i in range(last):
        source = i + (i >= s.order)
        for k in range(max(i, s.order), last):
            copy(cell(t, s, i, k), cell(t, s, source, k + 1), s)
        fill(cell(t, s, i, last), 0.0, s)
        if source != i:
            for k in range(s.width, s.size):
                copy(cell(t, s, i, k), cell(t, s, source, k), s)
    fill(cell(t, s, last, last), EMPTY, s)
    for k in range(s.width, s.size):
        fill(cell(t, s, last, k), 0.0, s)


cdef inline void clear_negligible(double* t, Shape s) noexcept nogil:
    cdef Py_ssize_t i, a
    cdef double* entries
    for i in range(s.width):
        entries = cell(t, s, i, i + 1)
        for a in range(2 * s.lanes * (s.size - i - 1)):
            entries[a] = 0.0 if fabs(entries[a]) < NEGLIGIBLE else entries[a]


cdef struct Determinant:
    double mantissa[MAX_LANES]
    int64_t exponent[MAX_LANES]
    double slope[MAX_LANES]


cdef inline void multiply(
    Determinant* product, const double* pivot, const double* scale, Shape s
) noexcept nogil:
    """Multiply by `pivot` * `scale`, moving powers of 2 aside so that nothing overflows."""
    cdef double value[MAX_LANES]
    cdef uint64_t bits[MAX_LANES]
    cdef uint64_t exponent_mask = <uint64_t>0x7FF << 52, unit = <uint64_t>1023 << 52
    cdef Py_ssize_t a
    for a in range(s.lanes):
        value[a] = product.mantissa[a] * (pivot[a] * scale[a])
        product.slope[a] += pivot[s.lanes + a] / pivot[a]
    memcpy(bits, value, s.lanes * sizeof(double))
    for a in range(s.lanes):
        product.exponent[a] += <int64_t>(bits[a] >> 52) - 1023
        bits[a] = (bits[a] & ~exponent_mask) | unit
    memcpy(product.mantissa, bits, s.lanes * sizeof(double))


cdef inline void close_circle(double* t, Shape s) noexcept nogil:
    """Put the border's copy of the first state in the place of the last state."""
    cdef double one[2 * MAX_LANES]
    cdef Py_ssize_t i, k
    fill(one, 1.0, s)
    for i in range(s.width - 1):
        for k in range(s.width, s.size):
            copy(cell(t, s, s.size, k), cell(t, s, i, k), s)
        for k in range(i, s.width - 1):
            add_multiple(
                cell(t, s, s.size, s.width + k), 1.0, &one[0] if k == i else cell(t, s, i, k), s
            )
        absorb(t, cell(t, s, i, i), s.width, s)


cdef inline void sweep(Job* job, Shape s) noexcept nogil:
    cdef double data_weight[2 * MAX_LANES]
    cdef double lam[2 * MAX_LANES]
    cdef double one[2 * MAX_LANES]
    cdef double per_lam[MAX_LANES]
    cdef Determinant product
    cdef double* t = job.triangle
    cdef Py_ssize_t a, j, k, datum = 0, penalty = 0, constraint = 0
    memset(&product, 0, sizeof(product))
    fill(one, 1.0, s)
    for a in range(s.lanes):
        data_weight[a] = data_weight[s.lanes + a] = product.mantissa[a] = 1.0
        lam[a], lam[s.lanes + a], per_lam[a] = job.lams[a], 0.0, 1.0 / job.lams[a]
    for k in range(s.size):
        fill(cell(t, s, k, k), EMPTY, s)
    for k in range(s.width, s.size - 1):
        for a in range(s.lanes):
            cell(t, s, k, k)[a] += RIDGE * min(job.lams[a], 1.0)
    for k in range(s.width - 1 if job.tie else 0):
        fill(cell(t, s, k, k), job.tie, s)
        fill(cell(t, s, k, s.width + k), -1.0, s)
    for j in range(job.n_windows):
        penalty = add_rows(t, &job.penalty, penalty, j, lam, s)
        datum = add_rows(t, &job.data, datum, j, data_weight, s)
        constraint = add_rows(t, &job.constraints, constraint, j, one, s)
        eliminate(t, job.steps + j, job.stride, s)
        multiply(&product, cell(t, s, s.order, s.order), per_lam, s)
        if s.lanes == 1 and job.factor:
            for k in range(s.size):
                job.factor[j * s.size + k] = cell(t, s, s.order, k)[0]
        shift(t, s)
        if j % 8 == 7:
            clear_negligible(t, s)
    if job.tie:
        close_circle(t, s)
    for k in range(s.size - 1):
        if k >= s.width or (k < s.width - 1 and not job.tie):
            multiply(&product, cell(t, s, k, k), one, s)
    for a in range(s.lanes):
        job.totals[0][a] = log(product.mantissa[a]) + M_LN2 * product.exponent[a]
        job.totals[1][a] = product.slope[a]
        job.totals[2][a] = cell(t, s, s.size - 1, s.size - 1)[a]
        job.totals[3][a] = cell(t, s, s.size - 1, s.size - 1)[s.lanes + a]


cdef inline void sweep_lanes(Job* job, Py_ssize_t lanes) noexcept nogil:
    cdef Shape s = job.shape
    if s.width == 4 and s.order == 2 and s.size == 5:
        sweep(job, Shape(lanes, 4, 2, 5))
    else:
        sweep(job, Shape(lanes, s.width, s.order, s.size))


cdef portable sweep_one(Job* job) noexcept nogil:
    sweep_lanes(job, 1)


cdef portable sweep_portable(Job* job) noexcept nogil:
    sweep_lanes(job, MAX_LANES)


cdef avx2 sweep_avx2(Job* job) noexcept nogil:
    sweep_lanes(job, MAX_LANES)


cdef avx512 sweep_avx512(Job* job) noexcept nogil:
    sweep_lanes(job, MAX_LANES)


cdef class System:
    """Minimises |data rows|^2 + lam |penalty rows|^2 + |constraint rows|^2.

    The triangle has `size` columns: the state, the border, and last the response. If `tie` is
    positive, the border starts with a copy of the first state, tied to it with that weight, and
    the last state is that copy too. Each list of rows is in the order of its windows.
    """

    cdef Job job
    cdef object owners

    def __cinit__(
        self,
        const double[:, ::1] steps not None,
        Py_ssize_t width,
        Py_ssize_t size,
        Rows data,
        Rows penalty=None,
        Rows constraints=None,
        double tie=0.0,
    ):
        require(steps.shape[0] < width <= steps.shape[1] and width < size < 1 << 14)
        require(tie == 0 or size >= 2 * width)
        self.owners = steps, data, penalty, constraints
        self.job.shape = Shape(1, width, steps.shape[0], size)
        self.job.n_windows, self.job.stride = steps.shape[1] - width + 1, steps.shape[1]
        self.job.steps = &steps[0, 0] if steps.shape[0] else &EMPTY
        self.job.data, self.job.penalty = listed(data, width, size), listed(penalty, width, size)
        self.job.constraints, self.job.tie = listed(constraints, width, size), tie

    def scan(self, const double[::1] lams not None, double[:, ::1] totals_out not None):
        """For up to LANES lam, write ln(determinant / lam^windows), edf, minimum and RSS."""
        cdef Job job = self.job
        cdef Py_ssize_t a, k
        require(0 < lams.shape[0] == totals_out.shape[0] <= MAX_LANES and totals_out.shape[1] == 4)
        for a in range(MAX_LANES):
            job.lams[a] = lams[min(a, lams.shape[0] - 1)]
        cdef void* space = allocate(&job, MAX_LANES)
        with nogil:
            if level() == PORTABLE:
                sweep_portable(&job)
            elif level() == AVX2:
                sweep_avx2(&job)
            else:
                sweep_avx512(&job)
        free(space)
        for a in range(lams.shape[0]):
            for k in range(4):
                totals_out[a, k] = job.totals[k][a]

    def factor(
        self, double lam, double[:, ::1] rows_out not None, double[:, ::1] corner_out not None
    ):
        """Write each window's row, and the triangle that is left. Return the totals of `scan`.

        A row has its weight in the place of its own 1: in column `order`, or on the diagonal.
        """
        cdef Job job = self.job
        cdef Py_ssize_t i, k, size = job.shape.size
        require(rows_out.shape[0] == job.n_windows and rows_out.shape[1] == size)
        require(corner_out.shape[0] == corner_out.shape[1] == size)
        job.lams[0], job.factor = lam, &rows_out[0, 0]
        cdef void* space = allocate(&job, 1)
        with nogil:
            sweep_one(&job)
            for i in range(size):
                for k in range(size):
                    corner_out[i, k] = cell(job.triangle, job.shape, i, k)[0] if k >= i else 0.0
        free(space)
        return job.totals[0][0], job.totals[1][0], job.totals[2][0], job.totals[3][0]


cdef void* allocate(Job* job, Py_ssize_t lanes) except NULL:
    """Give the job a triangle of zeros with one spare row, on a cache line. Return what to free."""
    cdef Py_ssize_t size = job.shape.size
    cdef char* space = <char*>calloc(2 * lanes * size * (size + 1) + 8, sizeof(double))
    if space == NULL:
        raise MemoryError()
    job.triangle = <double*>(space + (-<size_t>space & 63))
    return space
