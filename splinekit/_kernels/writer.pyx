"""Design matrices: the bases of several predictors side by side, dense or as CSR."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.string cimport memset

import numpy as np

from splinekit._kernels.columns cimport Columns, Plan
from splinekit._kernels.cpu cimport PORTABLE, avx2, level, portable, require
from splinekit._kernels.rows cimport (
    BATCH, BATCH_VALUES, Batch, compress_row, count_listed, count_nonzero, dense_row, gather,
    index_t, listed_row, lists_entries, locate, scratch_row
)

cdef enum:
    # A batch of dense rows stays in the first cache while each basis writes its part.
    DENSE_BATCH_VALUES = 2048
    LEAST_BATCH = 32


cdef struct Job:
    const Plan* plans
    const double* X
    double* scratch
    double* out
    Py_ssize_t n, p, n_columns, batch_size
    # For CSR: the room in `out`, and how many entries were counted or written (-1: too many).
    Py_ssize_t size, total


cdef inline void dense_rows(
    Plan plan, const Batch* batch, Py_ssize_t width, double* out, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(batch.n):
        dense_row(&plan, batch, i, width, out + i * stride)


cdef inline void write_dense(const Job* job) noexcept nogil:
    cdef Batch batch
    cdef const Plan* plan
    cdef double* out
    cdef Py_ssize_t j, start = 0, stride = job.n_columns
    cdef Py_ssize_t size = min(job.batch_size, max(DENSE_BATCH_VALUES // stride, LEAST_BATCH))
    cdef bint needs_zeros = False
    for j in range(job.p):
        needs_zeros |= job.plans[j].tails == NULL
    while start < job.n:
        batch.n = min(size, job.n - start)
        out = job.out + start * stride
        if needs_zeros:
            memset(out, 0, batch.n * stride * sizeof(double))
        for j in range(job.p):
            plan = job.plans + j
            gather(plan, job.X + start * job.p + j, job.p, &batch)
            locate(plan, &batch, batch.values)
            if plan.width == 4:
                dense_rows(plan[0], &batch, 4, out, stride)
            elif plan.width == 5:
                dense_rows(plan[0], &batch, 5, out, stride)
            else:
                dense_rows(plan[0], &batch, plan.width, out, stride)
            out += plan.n_columns
        start += batch.n


cdef inline void count_batch(
    const Job* job, Py_ssize_t start, Batch* batch, Py_ssize_t* counts
) noexcept nogil:
    """Count the entries in each row of a batch."""
    cdef Plan plan
    cdef Py_ssize_t i, j, n = batch.n
    for i in range(n):
        counts[i] = 0
    for j in range(job.p):
        plan = job.plans[j]
        gather(&plan, job.X + start * job.p + j, job.p, batch)
        if batch.ordinary and plan.row_size >= 0:
            for i in range(n):
                counts[i] += plan.row_size
        elif lists_entries(&plan):
            locate(&plan, batch, NULL)
            for i in range(n):
                counts[i] += count_listed(&plan, batch, i)
        else:
            locate(&plan, batch, batch.values)
            for i in range(n):
                scratch_row(&plan, batch, i, plan.width, job.scratch)
                counts[i] += count_nonzero(job.scratch, plan.n_columns)


cdef inline void count_all(Job* job) noexcept nogil:
    cdef Batch batch
    cdef Py_ssize_t counts[BATCH]
    cdef Py_ssize_t i, start = 0
    while start < job.n:
        batch.n = min(job.batch_size, job.n - start)
        count_batch(job, start, &batch, counts)
        for i in range(batch.n):
            job.total += counts[i]
        start += batch.n


cdef inline bint csr_rows(
    Job job, Plan plan, const Batch* batch, Py_ssize_t width, Py_ssize_t shift,
    Py_ssize_t* cursors, index_t* indices,
) noexcept nogil:
    """Write each row's entries at its cursor, and advance that. Tell whether they all fit.

    A single basis needs only the first cursor, since each row starts where the last one ended.
    """
    cdef Py_ssize_t i, count, at = cursors[0]
    cdef bint listed = lists_entries(&plan)
    for i in range(batch.n):
        if job.p > 1:
            at = cursors[i]
        if listed:
            count = count_listed(&plan, batch, i)
        else:
            scratch_row(&plan, batch, i, plan.width, job.scratch)
            count = count_nonzero(job.scratch, plan.n_columns)
        if count > job.size - at:
            return False
        if listed:
            listed_row(&plan, batch, i, width, shift, job.out + at, indices + at)
        else:
            compress_row(job.scratch, count, shift, job.out + at, indices + at)
        at += count
        cursors[i] = at
    return True


cdef inline void number_splines(
    const Batch* batch, Py_ssize_t width, index_t* indices
) noexcept nogil:
    cdef Py_ssize_t i, r
    cdef index_t first
    for i in range(batch.n):
        first = <index_t>batch.piece[i]
        for r in range(width):
            indices[i * width + r] = first + <index_t>r


cdef inline bint csr_batch(
    const Job* job, Py_ssize_t start, Batch* batch, Py_ssize_t* cursors, index_t* indices
) noexcept nogil:
    """Write a batch after the `job.total` entries before it. `cursors` get the rows' ends."""
    cdef const Plan* plan
    cdef Py_ssize_t i, j, n = batch.n, shift = 0, at = job.total
    cdef bint fits = True
    if job.p > 1:
        count_batch(job, start, batch, cursors)
        for i in range(n):
            cursors[i], at = at, at + cursors[i]
    cursors[0] = at = job.total
    for j in range(job.p):
        plan = job.plans + j
        gather(plan, job.X + start * job.p + j, job.p, batch)
        if job.p == 1 and batch.ordinary and plan.row_size > 0 and not plan.inside.offsets:
            # Whole rows of B-splines are the CSR data as they are.
            if n * plan.width > job.size - at:
                return False
            locate(plan, batch, job.out + at)
            if plan.width == 4:
                number_splines(batch, 4, indices + at)
            else:
                number_splines(batch, plan.width, indices + at)
            for i in range(n):
                cursors[i] = at + (i + 1) * plan.width
            return True
        locate(plan, batch, batch.values)
        if plan.width == 4:
            fits &= csr_rows(job[0], plan[0], batch, 4, shift, cursors, indices)
        else:
            fits &= csr_rows(job[0], plan[0], batch, plan.width, shift, cursors, indices)
        shift += plan.n_columns
    return fits


cdef inline void write_csr(
    Job* job, Py_ssize_t offset, index_t* indices, index_t* ends
) noexcept nogil:
    cdef Batch batch
    cdef Py_ssize_t cursors[BATCH]
    cdef Py_ssize_t i, start = 0
    while start < job.n:
        batch.n = min(job.batch_size, job.n - start)
        if not csr_batch(job, start, &batch, cursors, indices):
            job.total = -1
            return
        for i in range(batch.n):
            ends[start + i] = <index_t>(offset + cursors[i])
        job.total = cursors[batch.n - 1]
        start += batch.n


cdef portable dense_portable(const Job* job) noexcept nogil:
    write_dense(job)


cdef avx2 dense_avx2(const Job* job) noexcept nogil:
    write_dense(job)


cdef portable count_portable(Job* job) noexcept nogil:
    count_all(job)


cdef avx2 count_avx2(Job* job) noexcept nogil:
    count_all(job)


cdef portable csr_portable(
    Job* job, Py_ssize_t offset, index_t* indices, index_t* ends
) noexcept nogil:
    write_csr(job, offset, indices, ends)


cdef avx2 csr_avx2(Job* job, Py_ssize_t offset, index_t* indices, index_t* ends) noexcept nogil:
    write_csr(job, offset, indices, ends)


@cython.final
cdef class Writer:
    """Evaluates `bases[j]` on column j of X, and writes the results side by side."""

    cdef tuple bases
    cdef Plan* plans
    cdef Py_ssize_t n_columns, batch_size, scratch_size

    def __cinit__(self, bases):
        cdef Columns basis
        cdef Py_ssize_t j
        self.bases, self.batch_size, self.scratch_size = tuple(bases), BATCH, 1
        require(len(self.bases) > 0)
        self.plans = <Plan*>PyMem_Malloc(len(self.bases) * sizeof(Plan))
        if not self.plans:
            raise MemoryError
        for j, basis in enumerate(self.bases):
            require(basis is not None)
            self.plans[j] = basis.plan
            self.n_columns += basis.plan.n_columns
            self.batch_size = min(self.batch_size, BATCH_VALUES // basis.plan.width)
            if not lists_entries(&basis.plan):
                self.scratch_size = max(self.scratch_size, basis.plan.n_columns)

    def __dealloc__(self):
        PyMem_Free(self.plans)

    cdef Job start(self, const double[:, ::1] X) except *:
        require(X.shape[0] > 0 and X.shape[1] == len(self.bases))
        return Job(
            self.plans, &X[0, 0], NULL, NULL,
            X.shape[0], X.shape[1], self.n_columns, self.batch_size, 0, 0,
        )

    def dense(self, const double[:, ::1] X not None, double[:, ::1] out not None):
        """Write whole rows."""
        cdef Job job = self.start(X)
        require(out.shape[0] == job.n and out.shape[1] == job.n_columns)
        if job.n_columns == 0:
            return
        job.out = &out[0, 0]
        with nogil:
            if level() == PORTABLE:
                dense_portable(&job)
            else:
                dense_avx2(&job)

    def count(self, const double[:, ::1] X not None):
        """Return the number of CSR entries. A row of NaN takes one in each of its columns."""
        cdef Job job = self.start(X)
        cdef double[::1] scratch = np.empty(self.scratch_size)
        job.scratch = &scratch[0]
        with nogil:
            if level() == PORTABLE:
                count_portable(&job)
            else:
                count_avx2(&job)
        return job.total

    def csr(
        self,
        const double[:, ::1] X not None,
        Py_ssize_t offset,
        double[::1] data_out not None,
        index_t[::1] indices_out not None,
        index_t[::1] ends_out not None,
    ):
        """Write the CSR entries, which must fill the outputs exactly and follow `offset` others."""
        cdef Job job = self.start(X)
        cdef double[::1] scratch = np.empty(self.scratch_size)
        job.size = data_out.shape[0]
        require(indices_out.shape[0] == job.size and ends_out.shape[0] == job.n)
        if job.size == 0:
            ends_out[:] = <index_t>offset
            return
        job.scratch, job.out = &scratch[0], &data_out[0]
        with nogil:
            if level() == PORTABLE:
                csr_portable(&job, offset, &indices_out[0], &ends_out[0])
            else:
                csr_avx2(&job, offset, &indices_out[0], &ends_out[0])
        require(job.total == job.size)
