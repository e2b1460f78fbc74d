"""Restricted cubic splines in closed form, as sums of terms that are never negative."""

from splinekit._kernels.cpu cimport PORTABLE, avx2, level, portable, require

cdef enum:
    BATCH = 256


cdef struct Job:
    const double* x
    const double* knots
    const double* roots
    double* out
    Py_ssize_t n, n_splines, first
    # How many doubles lie between one row and the next.
    Py_ssize_t x_step, out_step


cdef inline void fill(const Job* job, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
    cdef double cubed[BATCH]
    cdef double bent[BATCH]
    cdef double eased[BATCH]
    cdef double straight[BATCH]
    cdef double values[BATCH]
    cdef Py_ssize_t i, j, step = job.out_step, first = job.first
    cdef double* out = job.out + start * step
    cdef double turn = job.knots[job.n_splines], end = job.knots[job.n_splines + 1]
    cdef double gap = end - turn, here, share, knot, root, reach, slope, bend
    for i in range(size):
        here = values[i] = job.x[(start + i) * job.x_step]
        out[i * step] = 1.0 if here == here else here
        out[i * step + first - 1] = here
    for i in range(size):
        here = values[i]
        cubed[i] = turn if here > turn else here
        straight[i] = 0.0 if here < end else here - end
        here = 0.0 if here < turn else here - turn
        bent[i] = gap if here > gap else here
        share = bent[i] / gap
        eased[i] = bent[i] * share * (3.0 - share)
    for j in range(job.n_splines):
        knot, root = job.knots[j], job.roots[j]
        reach = (turn - knot) * root
        slope, bend = 3.0 * reach * reach, reach * (gap * root)
        for i in range(size):
            here = 0.0 if cubed[i] < knot else cubed[i] - knot
            values[i] = (
                (here * root) * (here * root) * here
                + slope * bent[i] + bend * eased[i] + (slope + 3.0 * bend) * straight[i]
            )
        for i in range(size):
            out[i * step + first + j] = values[i]


cdef inline void run(const Job* job) noexcept nogil:
    cdef Py_ssize_t start = 0
    while start < job.n:
        fill(job, start, min(<Py_ssize_t> BATCH, job.n - start))
        start += BATCH


cdef portable run_portable(const Job* job) noexcept nogil:
    run(job)


cdef avx2 run_avx2(const Job* job) noexcept nogil:
    run(job)


def evaluate(
    const double[:, ::1] X not None,
    Py_ssize_t column,
    const double[::1] knots not None,
    const double[::1] roots not None,
    bint intercept,
    double[:, ::1] out not None,
    Py_ssize_t start,
):
    """From column `start` on, write 1 if `intercept`, x, and each spline j times `roots[j]`^2.

    Spline j is a cube up to the last knot but one, then bends less and less, and is straight
    from the last knot on.
    """
    cdef Job job
    job.n, job.n_splines, job.first = X.shape[0], roots.shape[0], 1 + intercept
    require(job.n_splines > 0 and knots.shape[0] == job.n_splines + 2)
    require(0 <= column < X.shape[1] and out.shape[0] == job.n)
    require(0 <= start <= out.shape[1] - job.first - job.n_splines)
    if job.n == 0:
        return
    job.x, job.knots, job.roots, job.out = &X[0, column], &knots[0], &roots[0], &out[0, start]
    job.x_step, job.out_step = X.shape[1], out.shape[1]
    with nogil:
        if level() == PORTABLE:
            run_portable(&job)
        else:
            run_avx2(&job)
