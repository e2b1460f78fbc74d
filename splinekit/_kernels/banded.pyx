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

from libc.math cimport M_LN2, log
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from splinekit._kernels.cpu cimport AVX2, PORTABLE, avx2, avx512, level, portable, require
from splinekit._kernels.rotations cimport (
    EMPTY, MAX_LANES, RIDGE, Shape, absorb, add_multiple, cell, clear_negligible, copy, eight,
    eliminate, fill, four, lane, lanes, multiply, shift, spare, two
)

#: How many lam one sweep takes.
LANES = MAX_LANES

#: Something to point at, for a penalty of order 0. It is never read.
cdef double NO_STEPS = 0.0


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


cdef inline Py_ssize_t add_rows(
    lanes* t, const RowList* rows, Py_ssize_t i, Py_ssize_t window, lanes* weights, Shape s
) noexcept nogil:
    """Add the rows of `window`, from row `i` on. Return the next row."""
    cdef lanes weight[2]
    cdef const double* values
    cdef double value
    cdef Py_ssize_t k, start, skipped = s.size - rows.n_border
    while i < rows.n and rows.first[i] <= window:
        values, start = rows.values + i * s.width, 0
        while start < s.width and values[start] == 0:
            start += 1
        for k in range(s.width):
            fill(spare(t, s, k), values[k], s)
        for k in range(s.width, s.size):
            value = rows.border[i * rows.n_border + k - skipped] if k >= skipped else 0.0
            fill(spare(t, s, k), value, s)
        copy(&weight[0], weights, s)
        absorb(t, &weight[0], start, s)
        i += 1
    return i


cdef inline void close_circle(lanes* t, Shape s) noexcept nogil:
    """Put the border's copy of the first state in the place of the last state."""
    cdef lanes one[2]
    cdef Py_ssize_t i, k
    fill(&one[0], 1.0, s)
    for i in range(s.width - 1):
        for k in range(s.width, s.size):
            copy(spare(t, s, k), cell(t, s, i, k), s)
        add_multiple(spare(t, s, s.width + i), 1.0, &one[0], s)
        for k in range(i + 1, s.width - 1):
            add_multiple(spare(t, s, s.width + k), 1.0, cell(t, s, i, k), s)
        absorb(t, cell(t, s, i, i), s.width, s)


cdef inline void begin(lanes* t, const double* lams, double tie, Shape s) noexcept nogil:
    cdef Py_ssize_t k
    cdef size_t a
    memset(t, 0, 2 * s.size * (s.size + 1) * sizeof(lanes))
    for k in range(s.size):
        fill(cell(t, s, k, k), EMPTY, s)
    for k in range(s.width, s.size - 1):  # The border
        for a in range(sizeof(lanes) // sizeof(double)):
            (<double*>cell(t, s, k, k))[a] += RIDGE * min(lams[a], 1.0)
    for k in range(s.width - 1 if tie else 0):
        fill(cell(t, s, k, k), tie, s)
        fill(cell(t, s, k, s.width + k), -1.0, s)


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
    fill(&one[0], 1.0, s)
    fill(&product[0], 1.0, s)
    fill(&lam[0], 0.0, s)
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
            sweep(t, job, done, Shape(4, 2, 4, 5, True))
        else:
            sweep(t, job, done, Shape(s.width, s.order, s.size - 1, s.size, True))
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
        self.job.shape = Shape(width, steps.shape[0], size - 1, size, True)
        self.job.n_windows, self.job.stride = steps.shape[1] - width + 1, steps.shape[1]
        self.job.steps = &steps[0, 0] if steps.shape[0] else &NO_STEPS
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
