"""Many series on one x, each in a lane of a vector. `banded.pyx` has the method.

A sweep forwards factors the rows, and one backwards gives the states. Series that share their
weights and lam are more responses of one sweep.
"""

cimport cython
from libc.math cimport M_LN2, log
from libc.stdint cimport int64_t
from libc.string cimport memset

import numpy as np

from splinekit._kernels.cpu cimport AVX2, PORTABLE, avx2, avx512, level, portable, require
from splinekit._kernels.rotations cimport (
    EMPTY, MAX_LANES, RIDGE, Shape, absorb, cell, clear_negligible, eight, eliminate, fill, four,
    lane, lanes, multiply, shift, spare, spread, two
)

cdef enum:
    # How many vectors of responses a shared sweep takes, if its factor then stays in the cache.
    SHARED = 4
    SHARED_WINDOWS = 4096
    # The triangles of the usual shapes stay on the stack.
    SMALL = 6 * 10


cdef struct Rows:
    const Py_ssize_t* first
    const double* values
    Py_ssize_t n


cdef struct Table:
    # A row for each series, with strides in numbers.
    double* start
    Py_ssize_t row, step


cdef struct Job:
    Py_ssize_t width, order, n_windows, stride, n
    const double* steps
    Rows data, penalty
    # Each data row's place in a series, and each job's series and lam.
    const Py_ssize_t* places
    const Py_ssize_t* series
    const double* lams
    Table y, weight, fitted, coef
    double* totals
    bint measures, is_shared
    void* space


cdef struct Group:
    # Where the series of one sweep start. Spare lanes repeat the last series.
    Py_ssize_t jobs[SHARED * MAX_LANES]
    const double* y[SHARED * MAX_LANES]
    const double* weight[MAX_LANES]


cdef inline void read(
    const Job* job, const Group* group, Py_ssize_t i, lanes* weight, lanes* y, Py_ssize_t gap,
    Shape s,
) noexcept nogil:
    """Read data row i of each series, with `gap` between vectors. A missing value has weight 0."""
    cdef Py_ssize_t a, r, count = sizeof(lanes) // sizeof(double), place = job.places[i]
    cdef double value, own
    cdef lanes values, weights
    spread(&values, 0.0)
    spread(&weights, 0.0)
    for r in range(s.size - s.width):
        for a in range(count):
            value = group.y[r * count + a][place * job.y.step]
            (<double*>&values)[a] = value if value == value else 0.0
            if r == 0:
                own = group.weight[a][place * job.weight.step]
                (<double*>&weights)[a] = own if value == value else 0.0
        y[r * gap] = values
    weight[0] = weights


cdef inline Py_ssize_t load(lanes* t, const double* values, Shape s) noexcept nogil:
    """Put a row's values in the spare row, and return the first that is not 0."""
    cdef Py_ssize_t k, start = s.width
    for k in range(s.width - 1, -1, -1):
        fill(spare(t, s, k), values[k], s)
        start = k if values[k] != 0 else start
    for k in range(s.width, s.size):
        fill(spare(t, s, k), 0.0, s)
    return start


cdef inline double first_weight(const Job* job, const Group* group, Py_ssize_t a) noexcept nogil:
    """Return the weight of the first data row that counts in lane `a`, or 0."""
    cdef Py_ssize_t i
    cdef double value, weight
    for i in range(job.data.n):
        value = group.y[a][job.places[i] * job.y.step]
        weight = group.weight[a][job.places[i] * job.weight.step]
        if value == value and weight > 0:
            return weight
    return 0.0


cdef inline void forwards(
    lanes* t, const Job* job, const Group* group, lanes* factor, Shape s
) noexcept nogil:
    """Factor the rows. Either keep each window's row in `factor`, or write the measures."""
    cdef lanes weight[2]
    cdef lanes product[2]
    cdef lanes lam, per_lam, one, ridge
    cdef int64_t exponents[MAX_LANES]
    cdef Py_ssize_t a, j, k, start, datum = 0, penalty = 0, count = sizeof(lanes) // sizeof(double)
    cdef double* totals
    memset(t, 0, (1 + s.measures) * (s.width + 2) * s.size * sizeof(lanes))
    memset(exponents, 0, sizeof(exponents))
    spread(&ridge, EMPTY)
    for a in range(count if s.measures else 0):  # Rows with tied x cancel each other.
        (<double*>&ridge)[a] += RIDGE * first_weight(job, group, a)
    for k in range(s.width):
        cell(t, s, k, k)[0] = ridge
    spread(&one, 1.0)
    spread(&lam, 1.0)
    for a in range(count):
        (<double*>&lam)[a] = job.lams[group.jobs[a]]
    per_lam = one / lam
    fill(&product[0], 1.0, s)
    for j in range(job.n_windows):
        while penalty < job.penalty.n and job.penalty.first[penalty] <= j:
            start = load(t, job.penalty.values + penalty * s.width, s)
            fill(&weight[0], 0.0, s)
            weight[0] = lam
            absorb(t, &weight[0], start, s)
            penalty += 1
        while datum < job.data.n and job.data.first[datum] <= j:
            start = load(t, job.data.values + datum * s.width, s)
            read(job, group, datum, &weight[0], spare(t, s, s.width), 1 + s.measures, s)
            weight[1] = weight[0]
            absorb(t, &weight[0], start, s)
            datum += 1
        eliminate(t, job.steps + j, job.stride, s)
        if s.measures:
            multiply(&product[0], exponents, cell(t, s, s.order, s.order), &per_lam)
        else:
            for k in range(s.size):
                factor[j * s.size + k] = cell(t, s, s.order, k)[0]
        shift(t, s)
        if j % 8 == 7:
            clear_negligible(t, s)
    if not s.measures:
        return
    for k in range(s.width - 1):
        multiply(&product[0], exponents, cell(t, s, k, k), &one)
    for a in range(count):
        totals = job.totals + 4 * group.jobs[a]
        totals[0] = log(lane(&product[0], a)) + M_LN2 * exponents[a]
        totals[1] = lane(&product[1], a)
        totals[2] = lane(cell(t, s, s.width, s.width), a)
        totals[3] = lane(cell(t, s, s.width, s.width) + 1, a)


cdef inline void write(
    const Table* table, const Py_ssize_t* jobs, Py_ssize_t place, lanes* values
) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(<Py_ssize_t>(sizeof(lanes) // sizeof(double))):
        table.start[jobs[a] * table.row + place * table.step] = lane(values, a)


cdef inline void write_last(
    const Job* job, const Py_ssize_t* jobs, lanes* state, Shape s
) noexcept nogil:
    """Write the coefficients that the state after the last window holds. That uses it up."""
    cdef lanes step
    cdef Py_ssize_t j, k
    for j in range(job.n_windows, job.n_windows + s.width - 1):
        write(&job.coef, jobs, j, state)
        for k in range(s.order):
            spread(&step, job.steps[k * job.stride + j])
            state[k] = state[k] + step * state[k + 1]
        for k in range(s.order, s.width - 1):
            state[k] = state[k + 1]


cdef inline void backwards(
    lanes* t, const Job* job, const Group* group, lanes* factor, lanes* states, Shape s
) noexcept nogil:
    """Find each window's state, and from it the coefficients, the fitted values and the RSS."""
    cdef lanes y[SHARED]
    cdef lanes rss[SHARED]
    cdef lanes value, times, weight
    cdef lanes* state
    cdef lanes* row
    cdef Py_ssize_t a, i, j, k, r, m = s.order, datum = job.data.n - 1
    cdef Py_ssize_t count = sizeof(lanes) // sizeof(double), n_vectors = s.size - s.width
    for r in range(n_vectors):
        state = states + r * s.width
        spread(&rss[r], 0.0)
        spread(state + s.width - 1, 0.0)
        for i in range(s.width - 2, -1, -1):
            value = cell(t, s, i, s.width + r)[0]
            for k in range(i + 1, s.width - 1):
                value = value - cell(t, s, i, k)[0] * state[k]
            state[i] = value
        if job.coef.start:
            for k in range(s.width):
                spare(t, s, k)[0] = state[k]
            write_last(job, &group.jobs[r * count], spare(t, s, 0), s)
    for j in range(job.n_windows - 1, -1, -1):
        row = factor + j * s.size
        for r in range(n_vectors):
            state, value = states + r * s.width, row[s.width + r]
            for k in range(m):
                value = value - row[k] * state[k]
            for k in range(s.width - 1, m, -1):
                state[k] = state[k - 1]
                value = value - row[k] * state[k]
            state[m] = value
            for k in range(m - 1, -1, -1):
                spread(&times, job.steps[k * job.stride + j])
                state[k] = state[k] - times * state[k + 1]
            if job.coef.start:
                write(&job.coef, &group.jobs[r * count], j, state)
        while datum >= 0 and job.data.first[datum] >= j:
            read(job, group, datum, &weight, &y[0], 1, s)
            for r in range(n_vectors):
                spread(&value, 0.0)
                for k in range(s.width):
                    spread(&times, job.data.values[datum * s.width + k])
                    value = value + times * states[r * s.width + k]
                write(&job.fitted, &group.jobs[r * count], job.places[datum], &value)
                rss[r] = rss[r] + weight * (y[r] - value) * (y[r] - value)
            datum -= 1
    for r in range(n_vectors):
        for a in range(count):
            job.totals[group.jobs[r * count + a]] = lane(&rss[r], a)


cdef inline void sweep_all(lanes* t, lanes* states, const Job* job, Shape s) noexcept nogil:
    cdef Group group
    cdef lanes* factor = <lanes*>job.space + room(job)
    cdef Py_ssize_t a, own, done = 0, count = sizeof(lanes) // sizeof(double)
    while done < job.n:
        for a in range((s.size - s.width) * count):
            group.jobs[a] = min(done + a, job.n - 1)
            own = job.series[group.jobs[a]]
            group.y[a] = job.y.start + own * job.y.row
            if a < count:
                group.weight[a] = job.weight.start + own * job.weight.row
        forwards(t, job, &group, factor, s)
        if not s.measures:
            backwards(t, job, &group, factor, states, s)
        done += (s.size - s.width) * count


cdef inline Py_ssize_t room(const Job* job) noexcept nogil:
    """Return how many vectors a triangle and the states may need."""
    return 2 * (job.width + 2) * (job.width + SHARED) + SHARED * job.width


cdef inline void sweep_shape(lanes* space, const Job* job, Shape s) noexcept nogil:
    """Unroll the loops for cubics and for broken lines, under a penalty of order 2."""
    cdef lanes t[SMALL]
    cdef lanes states[4 * SHARED]
    cdef Py_ssize_t extra = s.size - s.width
    if s.width == 4 and s.order == 2:
        sweep_all(&t[0], &states[0], job, Shape(4, 2, 4, 4 + extra, s.measures))
    elif s.width == 3 and s.order == 2:
        sweep_all(&t[0], &states[0], job, Shape(3, 2, 3, 3 + extra, s.measures))
    else:
        sweep_all(space + SHARED * s.width, space, job, s)


cdef inline void sweep_job(lanes* space, const Job* job) noexcept nogil:
    cdef Py_ssize_t width = job.width
    if job.measures:
        sweep_shape(space, job, Shape(width, job.order, width, width + 1, True))
    elif job.is_shared:
        sweep_shape(space, job, Shape(width, job.order, width, width + SHARED, False))
    else:
        sweep_shape(space, job, Shape(width, job.order, width, width + 1, False))


cdef portable run_portable(const Job* job) noexcept nogil:
    sweep_job(<two*>job.space, job)


cdef avx2 run_avx2(const Job* job) noexcept nogil:
    sweep_job(<four*>job.space, job)


cdef avx512 run_avx512(const Job* job) noexcept nogil:
    sweep_job(<eight*>job.space, job)


cdef int run(Job* job) except -1:
    cdef int chosen = level() if job.n > 4 else min(level(), AVX2)
    cdef Py_ssize_t size = room(job)
    if not job.measures:
        size += job.n_windows * (job.width + (SHARED if job.is_shared else 1))
    cdef double[::1] space = np.empty(size * (2 << chosen) + 8)
    job.space = &space[8 - <size_t>&space[0] % 64 // 8]
    with nogil:
        if chosen == PORTABLE:
            run_portable(job)
        elif chosen == AVX2:
            run_avx2(job)
        else:
            run_avx512(job)
    return 0


cdef Table table(const double[:, :] array, Py_ssize_t n, Py_ssize_t length) except *:
    cdef Py_ssize_t size = sizeof(double)
    require(array.shape[0] == n and array.shape[1] == length and <size_t>&array[0, 0] % size == 0)
    require(array.strides[0] % size == 0 and array.strides[1] % size == 0)
    return Table(<double*>&array[0, 0], array.strides[0] // size, array.strides[1] // size)


cdef Rows listed(const Py_ssize_t[::1] first, const double[:, ::1] values, Job* job) except *:
    require(first.shape[0] == values.shape[0] and values.shape[1] == job.width)
    if first.shape[0] == 0:
        return Rows(NULL, NULL, 0)
    return Rows(&first[0], &values[0, 0], first.shape[0])


@cython.final
cdef class Chain:
    """For each series, minimises the weighted squares of y - data rows, plus lam |penalty rows|^2.

    Rows are over the states of their windows, in order. Data row i belongs to `places[i]` of a
    series that has `length` values.
    """

    cdef Job job
    cdef Py_ssize_t length
    cdef object owners

    def __cinit__(
        self,
        const double[:, ::1] steps not None,
        const Py_ssize_t[::1] data_first not None,
        const double[:, ::1] data not None,
        const Py_ssize_t[::1] penalty_first not None,
        const double[:, ::1] penalty not None,
        places,
        Py_ssize_t length,
    ):
        cdef const Py_ssize_t[::1] own = np.array(places, np.intp)
        cdef Py_ssize_t i, width = data.shape[1]
        cdef Job* job = &self.job
        require(steps.shape[0] < width <= steps.shape[1] and width < 1 << 10)
        require(0 < own.shape[0] == data.shape[0])
        for i in range(own.shape[0]):
            require(0 <= own[i] < length)
        job.width, job.order, job.stride = width, steps.shape[0], steps.shape[1]
        job.n_windows, job.places = steps.shape[1] - width + 1, &own[0]
        job.steps = &steps[0, 0] if steps.shape[0] else &data[0, 0]
        job.data, job.penalty = listed(data_first, data, job), listed(penalty_first, penalty, job)
        self.length, self.owners = length, (steps, data_first, data, penalty_first, penalty, own)

    cdef Job start(
        self,
        const double[:, :] Y,
        const double[:, :] weights,
        const Py_ssize_t[::1] series,
        const double[::1] lams,
    ) except *:
        cdef Job job = self.job
        cdef Py_ssize_t i, n = Y.shape[0]
        require(0 < series.shape[0] == lams.shape[0])
        for i in range(series.shape[0]):
            require(0 <= series[i] < n)
        job.y, job.weight = table(Y, n, self.length), table(weights, n, self.length)
        job.n, job.series, job.lams = series.shape[0], &series[0], &lams[0]
        return job

    def measure(
        self,
        const double[:, :] Y not None,
        const double[:, :] weights not None,
        const Py_ssize_t[::1] series not None,
        const double[::1] lams not None,
        double[:, ::1] totals_out not None,
    ):
        """For each series and lam, write ln(determinant / lam^windows), edf, minimum and RSS."""
        cdef Job job = self.start(Y, weights, series, lams)
        require(totals_out.shape[0] == job.n and totals_out.shape[1] == 4)
        job.measures, job.totals = True, &totals_out[0, 0]
        run(&job)

    def solve(
        self,
        const double[:, :] Y not None,
        const double[:, :] weights not None,
        const double[::1] lams not None,
        bint is_shared,
        double[:, :] fitted_out not None,
        double[:, :] coef_out,
        double[::1] rss_out not None,
    ):
        """Fit every series. `is_shared` promises that their gaps, weights and lam are the same."""
        cdef const Py_ssize_t[::1] series = np.arange(Y.shape[0], dtype=np.intp)
        cdef Job job = self.start(Y, weights, series, lams)
        require(rss_out.shape[0] == job.n)
        job.fitted, job.totals = table(fitted_out, job.n, self.length), &rss_out[0]
        if coef_out is not None:
            job.coef = table(coef_out, job.n, job.stride)
        job.is_shared = is_shared and job.n > MAX_LANES and job.n_windows <= SHARED_WINDOWS
        run(&job)
