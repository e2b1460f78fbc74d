"""Weighted sums over lags, straight from the rows of a basis."""

from splinekit._kernels.cpu cimport PORTABLE, avx2, level, portable, require

cdef enum:
    # So many sums stay in registers while the lags go by.
    LANES = 32


cdef struct Job:
    const double* values
    const double* weights
    double* out
    Py_ssize_t n, step, n_lags, n_sums


cdef inline void sum_lanes(const Job* job, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    cdef double sums[LANES]
    cdef const double* values
    cdef double weight
    cdef Py_ssize_t i, k, lag
    for k in range(job.n_sums):
        for i in range(count):
            sums[i] = 0.0
        for lag in range(job.n_lags):
            values, weight = job.values + start + lag * job.step, job.weights[lag * job.n_sums + k]
            for i in range(count):
                sums[i] += weight * values[i]
        for i in range(count):
            job.out[(start + i) * job.n_sums + k] = sums[i]


cdef inline void sum_all(const Job* job) noexcept nogil:
    cdef Py_ssize_t start = 0
    while start + LANES <= job.n:
        sum_lanes(job, start, LANES)
        start += LANES
    sum_lanes(job, start, job.n - start)


cdef portable run_portable(const Job* job) noexcept nogil:
    sum_all(job)


cdef avx2 run_avx2(const Job* job) noexcept nogil:
    sum_all(job)


def sum_lags(
    const double[::1] values not None,
    Py_ssize_t first,
    Py_ssize_t step,
    const double[:, ::1] weights not None,
    double[:, ::1] out not None,
):
    """Write out[i, k], the sum over lags l of values[first + i + l step] weights[l, k]."""
    cdef Py_ssize_t size = values.shape[0], n = out.shape[0], n_lags = weights.shape[0]
    require(n_lags > 0 and weights.shape[1] == out.shape[1] and 0 <= first <= size - n)
    require(-size <= step <= size and 0 <= first + <double>(n_lags - 1) * step <= size - n)
    if n == 0 or out.shape[1] == 0:
        return
    cdef Job job = Job(&values[first], &weights[0, 0], &out[0, 0], n, step, n_lags, out.shape[1])
    with nogil:
        if level() == PORTABLE:
            run_portable(&job)
        else:
            run_avx2(&job)
