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
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from splinekit._kernels.cpu cimport AVX2, PORTABLE, avx2, avx512, level, portable, require

cdef extern from "lanes.h" nogil:
    # Cython only needs to tell the three apart: all hold doubles.
    ctypedef float two "sk_two"
    ctypedef double four "sk_four"
    ctypedef long double eight "sk_eight"
    void spread "sk_spread"(void* target, double value)

ctypedef fused lanes:
    two
    four
    eight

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
    Py_ssize_t width, order, size


cdef struct Job:
    Shape shape
    Py_ssize_t n_windows, stride, n_lams
    const double* steps
    RowList data, penalty, constraints
    double tie
    double lams[MAX_LANES]
    double totals[MAX_LANES][4]
    void* triangle
    double* factor
    double* corner


cdef inline lanes* cell(lanes* triangle, Shape s, Py_ssize_t i, Py_ssize_t k) noexcept nogil:
    """Return an entry: its value, then its derivative. A row's weight is on the diagonal."""
    return triangle + 2 * (i * s.size + k)


cdef inline void copy(lanes* target, lanes* source) noexcept nogil:
    target[0] = source[0]
    target[1] = source[1]


cdef inline void fill(lanes* target, double value) noexcept nogil:
    spread(target, value)
    spread(target + 1, 0.0)


cdef inline void add_multiple(lanes* target, double factor, lanes* source) noexcept nogil:
    cdef lanes times
    spread(&times, factor)
    target[0] = target[0] + times * source[0]
    target[1] = target[1] + times * source[1]


cdef enum:  # Where a rotation keeps its parts.
    LEAD = 0
    COSINE = 2
    SINE = 4


cdef inline void prepare(lanes* g, lanes* pivot, lanes* weight, lanes* lead) noexcept nogil:
    """Find the rotation that clears a row's `lead`, and update both rows' weights."""
    cdef lanes inverse, pull = weight[0] * lead[0]
    cdef lanes pull_slope = weight[1] * lead[0] + weight[0] * lead[1]
    cdef lanes total = pivot[0] + pull * lead[0]
    cdef lanes total_slope = pivot[1] + pull_slope * lead[0] + pull * lead[1]
    spread(&inverse, 1.0)
    inverse = inverse / total
    copy(g + LEAD, lead)
    g[COSINE] = pivot[0] * inverse
    g[COSINE + 1] = (pivot[1] - g[COSINE] * total_slope) * inverse
    g[SINE] = pull * inverse
    g[SINE + 1] = (pull_slope - g[SINE] * total_slope) * inverse
    weight[1] = weight[1] * g[COSINE] + weight[0] * g[COSINE + 1]
    weight[0] = weight[0] * g[COSINE]
    pivot[0] = total
    pivot[1] = total_slope


cdef inline void rotate(lanes* g, lanes* kept, lanes* other) noexcept nogil:
    """Rotate one column of the two rows."""
    cdef lanes r = kept[0], r_slope = kept[1], x = other[0], x_slope = other[1]
    kept[0] = g[COSINE] * r + g[SINE] * x
    kept[1] = g[COSINE] * r_slope + g[SINE] * x_slope + g[COSINE + 1] * r + g[SINE + 1] * x
    other[0] = x - g[LEAD] * r
    other[1] = x_slope - g[LEAD] * r_slope - g[LEAD + 1] * r


cdef inline void absorb(lanes* t, lanes* weight, Py_ssize_t start, Shape s) noexcept nogil:
    """Rotate the spare row, which is 0 before column `start`, into the triangle."""
    cdef lanes g[6]
    cdef Py_ssize_t i, k, last = s.size - 1
    cdef lanes* squares = cell(t, s, last, last)
    cdef lanes* left = cell(t, s, s.size, last)
    for i in range(last):
        if i >= start:
            prepare(&g[0], cell(t, s, i, i), weight, cell(t, s, s.size, i))
            for k in range(i + 1, s.size):
                rotate(&g[0], cell(t, s, i, k), cell(t, s, s.size, k))
    squares[0] = squares[0] + weight[0] * left[0] * left[0]
    squares[1] = squares[1] + (weight[1] * left[0] + weight[0] * (left[1] + left[1])) * left[0]


cdef inline Py_ssize_t add_rows(
    lanes* t, const RowList* rows, Py_ssize_t i, Py_ssize_t window, lanes* weights, Shape s
) noexcept nogil:
    """Add the rows of `window`, from row `i` on. Return the next row."""
    cdef lanes weight[2]
    cdef const double* values
    cdef Py_ssize_t k, start, skipped = s.size - rows.n_border
    while i < rows.n and rows.first[i] <= window:
        values, start = rows.values + i * s.width, 0
        while start < s.width and values[start] == 0:
            start += 1
        for k in range(s.width):
            fill(cell(t, s, s.size, k), values[k])
        for k in range(s.width, s.size):
            fill(
                cell(t, s, s.size, k),
                rows.border[i * rows.n_border + k - skipped] if k >= skipped else 0.0,
            )
        copy(&weight[0], weights)
        absorb(t, &weight[0], start, s)
        i += 1
    return i


cdef inline void eliminate(
    lanes* t, const double* steps, Py_ssize_t stride, Shape s
) noexcept nogil:
    """Change to the next window's differences, and gather what leaves into row `order`."""
    cdef lanes g[6]
    cdef lanes one[2]
    cdef Py_ssize_t i, k, m = s.order
    fill(&one[0], 1.0)
    for i in range(m):
        add_multiple(cell(t, s, i, i + 1), -steps[i * stride], &one[0])
        for k in range(i + 1, m):
            add_multiple(cell(t, s, i, k + 1), -steps[k * stride], cell(t, s, i, k))
    for i in range(m - 1, -1, -1):
        prepare(&g[0], cell(t, s, m, m), cell(t, s, i, i), cell(t, s, i, m))
        copy(cell(t, s, m, i), &g[SINE])
        for k in range(i + 1, s.size):
            if k != m:
                rotate(&g[0], cell(t, s, m, k), cell(t, s, i, k))


cdef inline void shift(lanes* t, Shape s) noexcept nogil:
    """Drop row and column `order`, and make room for the next coefficient."""
    cdef Py_ssize_t i, k, source, last = s.width - 1
    for i in range(last):
        source = i + (i >= s.order)
        for k in range(max(i, s.order), last):
            copy(cell(t, s, i, k), cell(t, s, source, k + 1))
        fill(cell(t, s, i, last), 0.0)
        if source != i:
            for k in range(s.width, s.size):
                copy(cell(t, s, i, k), cell(t, s, source, k))
    fill(cell(t, s, last, last), EMPTY)
    for k in range(s.width, s.size):
        fill(cell(t, s, last, k), 0.0)


cdef inline void clear_negligible(lanes* t, Shape s) noexcept nogil:
    cdef Py_ssize_t i, a, count = 2 * sizeof(lanes) // sizeof(double)
    cdef double* entries
    for i in range(s.width):
        entries = <double*>cell(t, s, i, i + 1)
        for a in range(count * (s.size - i - 1)):
            entries[a] = 0.0 if fabs(entries[a]) < NEGLIGIBLE else entries[a]


cdef inline void multiply(
    lanes* product, int64_t* exponents, lanes* pivot, lanes* scale
) noexcept nogil:
    """Multiply by `pivot` * `scale`, moving powers of 2 aside. The derivative is the log's."""
    cdef uint64_t bits[MAX_LANES]
    cdef uint64_t exponent_mask = <uint64_t>0x7FF << 52, unit = <uint64_t>1023 << 52
    cdef size_t a
    product[0] = product[0] * (pivot[0] * scale[0])
    product[1] = product[1] + pivot[1] / pivot[0]
    memcpy(bits, product, sizeof(lanes))
    for a in range(sizeof(lanes) // sizeof(double)):
        exponents[a] += <int64_t>(bits[a] >> 52) - 1023
        bits[a] = (bits[a] & ~exponent_mask) | unit
    memcpy(product, bits, sizeof(lanes))


cdef inline void close_circle(lanes* t, Shape s) noexcept nogil:
    """Put the border's copy of the first state in the place of the last state."""
    cdef lanes one[2]
    cdef Py_ssize_t i, k
    fill(&one[0], 1.0)
    for i in range(s.width - 1):
        for k in range(s.width, s.size):
            copy(cell(t, s, s.size, k), cell(t, s, i, k))
        add_multiple(cell(t, s, s.size, s.width + i), 1.0, &one[0])
        for k in range(i + 1, s.width - 1):
            add_multiple(cell(t, s, s.size, s.width + k), 1.0, cell(t, s, i, k))
        absorb(t, cell(t, s, i, i), s.width, s)


cdef inline double lane(lanes* values, Py_ssize_t a) noexcept nogil:
    return (<double*>values)[a]


cdef inline void begin(lanes* t, const double* lams, double tie, Shape s) noexcept nogil:
    cdef Py_ssize_t k
    cdef size_t a
    memset(t, 0, 2 * s.size * (s.size + 1) * sizeof(lanes))
    for k in range(s.size):
        fill(cell(t, s, k, k), EMPTY)
    for k in range(s.width, s.size - 1):
        for a in range(sizeof(lanes) // sizeof(double)):
            (<double*>cell(t, s, k, k))[a] += RIDGE * min(lams[a], 1.0)
    for k in range(s.width - 1 if tie else 0):
        fill(cell(t, s, k, k), tie)
        fill(cell(t, s, k, s.width + k), -1.0)


cdef inline void sweep(lanes* t, Job* job, Py_ssize_t done, Shape s) noexcept nogil:
    """Work through the windows for the lam that follow the first `done`."""
    cdef lanes data_weight[2]
    cdef lanes lam[2]
    cdef lanes one[2]
    cdef lanes product[2]
    cdef lanes per_lam
    cdef int64_t exponents[MAX_LANES]
    cdef Py_ssize_t a, j, k, datum = 0, penalty = 0, constraint = 0
    begin(t, &job.lams[done], job.tie, s)
    memset(exponents, 0, sizeof(exponents))
    fill(&one[0], 1.0)
    fill(&product[0], 1.0)
    fill(&lam[0], 0.0)
    memcpy(lam, &job.lams[done], sizeof(lanes))
    data_weight[0] = data_weight[1] = one[0]
    per_lam = one[0] / lam[0]
    for j in range(job.n_windows):
        penalty = add_rows(t, &job.penalty, penalty, j, &lam[0], s)
        datum = add_rows(t, &job.data, datum, j, &data_weight[0], s)
        constraint = add_rows(t, &job.constraints, constraint, j, &one[0], s)
        eliminate(t, job.steps + j, job.stride, s)
        multiply(&product[0], exponents, cell(t, s, s.order, s.order), &per_lam)
        for k in range(s.size if job.factor else 0):
            job.factor[j * s.size + k] = lane(cell(t, s, s.order, k), 0)
        shift(t, s)
        if j % 8 == 7:
            clear_negligible(t, s)
    if job.tie:
        close_circle(t, s)
    for k in range(s.size - 1):
        if k >= s.width or (k < s.width - 1 and not job.tie):
            multiply(&product[0], exponents, cell(t, s, k, k), &one[0])
    for j in range(s.size if job.corner else 0):
        for k in range(s.size):
            job.corner[j * s.size + k] = lane(cell(t, s, j, k), 0) if k >= j else 0.0
    for a in range(<Py_ssize_t>(sizeof(lanes) // sizeof(double))):
        job.totals[done + a][0] = log(lane(&product[0], a)) + M_LN2 * exponents[a]
        job.totals[done + a][1] = lane(&product[1], a)
        job.totals[done + a][2] = lane(cell(t, s, s.size - 1, s.size - 1), a)
        job.totals[done + a][3] = lane(cell(t, s, s.size - 1, s.size - 1) + 1, a)


cdef inline void sweep_all(lanes* t, Job* job) noexcept nogil:
    """Sweep for every lam. Loops are unrolled for a cubic spline with no border."""
    cdef Shape s = job.shape
    cdef Py_ssize_t done = 0
    while done < job.n_lams:
        if s.width == 4 and s.order == 2 and s.size == 5:
            sweep(t, job, done, Shape(4, 2, 5))
        else:
            sweep(t, job, done, s)
        done += sizeof(lanes) // sizeof(double)


cdef portable run_portable(Job* job) noexcept nogil:
    sweep_all(<two*>job.triangle, job)


cdef avx2 run_avx2(Job* job) noexcept nogil:
    sweep_all(<four*>job.triangle, job)


cdef avx512 run_avx512(Job* job) noexcept nogil:
    sweep_all(<eight*>job.triangle, job)


cdef int run(Job* job) except -1:
    cdef Py_ssize_t a, size = job.shape.size
    cdef char* space = <char*>malloc(2 * size * (size + 1) * sizeof(eight) + 64)
    if space == NULL:
        raise MemoryError()
    job.triangle = space + (-<size_t>space & 63)
    for a in range(job.n_lams, MAX_LANES):
        job.lams[a] = job.lams[0]
    with nogil:
        if level() == PORTABLE:
            run_portable(job)
        elif level() == AVX2 or job.n_lams <= 4:
            run_avx2(job)
        else:
            run_avx512(job)
    free(space)
    return 0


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
        self.job.shape = Shape(width, steps.shape[0], size)
        self.job.n_windows, self.job.stride = steps.shape[1] - width + 1, steps.shape[1]
        self.job.steps = &steps[0, 0] if steps.shape[0] else &EMPTY
        self.job.data, self.job.penalty = listed(data, width, size), listed(penalty, width, size)
        self.job.constraints, self.job.tie = listed(constraints, width, size), tie

    def scan(self, const double[::1] lams not None, double[:, ::1] totals_out not None):
        """For up to LANES lam, write ln(determinant / lam^windows), edf, minimum and RSS."""
        cdef Job job = self.job
        cdef Py_ssize_t a, k
        require(0 < lams.shape[0] == totals_out.shape[0] <= MAX_LANES and totals_out.shape[1] == 4)
        job.n_lams = lams.shape[0]
        for a in range(job.n_lams):
            job.lams[a] = lams[a]
        run(&job)
        for a in range(job.n_lams):
            for k in range(4):
                totals_out[a, k] = job.totals[a][k]

    def factor(
        self, double lam, double[:, ::1] rows_out not None, double[:, ::1] corner_out not None
    ):
        """Write each window's row, and the triangle that is left. Return the totals of `scan`.

        A row has its weight in the place of its own 1: in column `order`, or on the diagonal.
        """
        cdef Job job = self.job
        cdef Py_ssize_t size = job.shape.size
        require(rows_out.shape[0] == job.n_windows and rows_out.shape[1] == size)
        require(corner_out.shape[0] == corner_out.shape[1] == size)
        job.n_lams, job.lams[0] = 1, lam
        job.factor, job.corner = &rows_out[0, 0], &corner_out[0, 0]
        run(&job)
        return tuple(job.totals[0])
