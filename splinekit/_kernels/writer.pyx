"""Design matrices: the bases of several predictors side by side, dense or as CSR."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, fabsf
from libc.string cimport memset

import numpy as np

from splinekit._kernels.columns cimport Columns, Plan, Table
from splinekit._kernels.cpu cimport PORTABLE, avx2, level, portable, require
from splinekit._kernels.csr_rows cimport (
    compress_row, count_inside, count_listed, count_nonzero, count_up, four_columns, index_t,
    list_inside, list_outside, lists_entries
)
from splinekit._kernels.dense_rows cimport dense_batch
from splinekit._kernels.rows cimport (
    BATCH, BATCH_VALUES, Batch, four_entries, gather, is_outside, locate
)

cdef enum:
    # A batch of dense rows stays in the first cache while each basis writes its part.
    DENSE_BATCH_VALUES = 2048
    LEAST_BATCH = 32
    # Dense rows that are only looked through for their CSR entries.
    SCRATCH_VALUES = 4096


cdef struct Job:
    const Plan* plans
    const double* X
    double* scratch
    double* out
    Py_ssize_t n, p, n_columns, batch_size
    # For CSR: the room in `out`, and how many entries were counted or written (-1: too many).
    Py_ssize_t size, total


cdef portable batch_portable(
    const Plan* plan, const Batch* batch, double* out, Py_ssize_t stride
) noexcept nogil:
    dense_batch(plan[0], batch, False, out, stride)


cdef avx2 batch_avx2(
    const Plan* plan, const Batch* batch, double* out, Py_ssize_t stride
) noexcept nogil:
    dense_batch(plan[0], batch, True, out, stride)


# Calls go through this table, which keeps the loops from being compiled into every caller.
ctypedef void (*BatchWriter)(const Plan*, const Batch*, double*, Py_ssize_t) noexcept nogil
cdef BatchWriter[2] write_batch
write_batch[0], write_batch[1] = <BatchWriter>batch_portable, <BatchWriter>batch_avx2


cdef inline void fill_scratch(
    const Job* job, const Plan* plan, const Batch* batch, bint quads
) noexcept nogil:
    if plan.tails == NULL:
        memset(job.scratch, 0, batch.n * plan.n_columns * sizeof(double))
    write_batch[quads](plan, batch, job.scratch, plan.n_columns)


cdef inline void write_dense(const Job* job, bint quads) noexcept nogil:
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
            write_batch[quads](plan, &batch, out, stride)
            out += plan.n_columns
        start += batch.n


cdef inline bint round_rows(
    const double* values, Py_ssize_t n, Py_ssize_t width, float* out, Py_ssize_t stride
) noexcept nogil:
    """Round rows to float32, and tell whether any value has overflowed."""
    cdef Py_ssize_t i, c
    cdef int is_over = 0
    if width == stride:
        n, width = 1, n * width
    for i in range(n):
        for c in range(width):
            out[i * stride + c] = <float>values[i * width + c]
            is_over |= fabsf(out[i * stride + c]) > <float>FLT_MAX
    return is_over


cdef inline bint are_cubics(const Plan* plan) noexcept nogil:
    """Tell whether the columns are all the cubic B-splines themselves."""
    return plan.row_size == plan.width == 4 and plan.derivative == 0 and not plan.inside.offsets


cdef inline void write_rounded(Job* job, bint quads, float* rounded) noexcept nogil:
    """Do as `write_dense` does, in float32. `job.total` stays 0 unless a value overflows."""
    cdef Batch batch
    cdef const Plan* plan
    cdef float* out
    cdef Py_ssize_t i, j, r, start = 0, stride = job.n_columns
    cdef Py_ssize_t size = min(job.batch_size, max(DENSE_BATCH_VALUES // stride, LEAST_BATCH))
    while start < job.n:
        batch.n = min(size, job.n - start)
        out = rounded + start * stride
        memset(out, 0, batch.n * stride * sizeof(float))
        for j in range(job.p):
            plan = job.plans + j
            gather(plan, job.X + start * job.p + j, job.p, &batch)
            locate(plan, &batch, batch.values)
            if batch.ordinary and are_cubics(plan):
                for i in range(batch.n):
                    for r in range(4):
                        out[i * stride + batch.piece[i] + r] = <float>batch.values[4 * i + r]
            else:
                fill_scratch(job, plan, &batch, quads)
                job.total += round_rows(job.scratch, batch.n, plan.n_columns, out, stride)
            out += plan.n_columns
        start += batch.n


cdef inline void count_batch(
    const Job* job, Py_ssize_t start, Batch* batch, bint quads, Py_ssize_t* counts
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
        elif lists_entries(&plan) and batch.ordinary:
            locate(&plan, batch, NULL)
            for i in range(n):
                counts[i] += count_inside(&plan, batch.piece[i])
        elif lists_entries(&plan):
            locate(&plan, batch, NULL)
            for i in range(n):
                counts[i] += count_listed(&plan, batch, i)
        else:
            locate(&plan, batch, batch.values)
            fill_scratch(job, &plan, batch, quads)
            for i in range(n):
                counts[i] += count_nonzero(job.scratch + i * plan.n_columns, plan.n_columns)


cdef inline void count_all(Job* job, bint quads) noexcept nogil:
    cdef Batch batch
    cdef Py_ssize_t counts[BATCH]
    cdef Py_ssize_t i, start = 0
    while start < job.n:
        batch.n = min(job.batch_size, job.n - start)
        count_batch(job, start, &batch, quads, counts)
        for i in range(batch.n):
            job.total += counts[i]
        start += batch.n


cdef inline bint listed_rows(
    Job job, Plan plan, const Batch* batch, Py_ssize_t width, bint quads, index_t shift,
    Py_ssize_t* cursors, index_t* indices,
) noexcept nogil:
    """Write each row's entries at its cursor, and advance that. Tell whether they all fit.

    A single basis needs only the first cursor, since each row starts where the last one ended.
    """
    cdef Py_ssize_t i, count, at = cursors[0]
    cdef bint ordinary = batch.ordinary
    for i in range(batch.n):
        if job.p > 1:
            at = cursors[i]
        if ordinary or not is_outside(&plan, batch.x[i]):
            count = count_inside(&plan, batch.piece[i])
            if count > job.size - at:
                return False
            list_inside(
                &plan, batch, i, width, plan.ceiling, quads, shift, job.out + at, indices + at
            )
        else:
            count = count_listed(&plan, batch, i)
            if count > job.size - at:
                return False
            list_outside(&plan, batch, i, shift, job.out + at, indices + at)
        at += count
        cursors[i] = at
    return True


cdef inline bint compressed_rows(
    const Job* job, const Plan* plan, const Batch* batch, bint quads, index_t shift,
    Py_ssize_t* cursors, index_t* indices,
) noexcept nogil:
    """As `listed_rows`, for a basis whose entries are found in its dense rows."""
    cdef Py_ssize_t i, count, at = cursors[0]
    cdef const double* row
    fill_scratch(job, plan, batch, quads)
    for i in range(batch.n):
        if job.p > 1:
            at = cursors[i]
        row = job.scratch + i * plan.n_columns
        count = count_nonzero(row, plan.n_columns)
        if count > job.size - at:
            return False
        compress_row(row, count, shift, job.out + at, indices + at)
        at += count
        cursors[i] = at
    return True


cdef inline void number_splines(
    const Batch* batch, Py_ssize_t width, index_t* indices
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(batch.n):
        count_up(<index_t>batch.piece[i], width, indices + i * width)


cdef inline bint is_regular(const Plan* plan, bint quads) noexcept nogil:
    """Tell whether `regular_rows` applies: there is one entry for each of a row's B-splines."""
    if plan.inside.offsets:
        return quads and plan.row_size == plan.width == 4 and plan.ceiling == INFINITY
    return plan.row_size == plan.width


cdef inline void regular_rows(
    const Plan* plan, Batch* batch, bint quads, double* data, index_t* indices
) noexcept nogil:
    """Write the B-splines straight into the CSR data, and map them there if need be."""
    cdef Table table = plan.inside
    cdef Py_ssize_t i, begin
    locate(plan, batch, data)
    if quads and table.offsets:
        for i in range(batch.n):
            begin = 4 * batch.piece[i]
            four_entries(&table, begin, data + 4 * i, 4, INFINITY, data + 4 * i)
            four_columns(table.columns + begin, <index_t>0, indices + 4 * i)
    elif plan.width == 4:
        number_splines(batch, 4, indices)
    else:
        number_splines(batch, plan.width, indices)


cdef inline bint csr_batch(
    const Job* job, Py_ssize_t start, Batch* batch, bint quads, Py_ssize_t* cursors,
    index_t* indices,
) noexcept nogil:
    """Write a batch after the `job.total` entries before it. `cursors` get the rows' ends."""
    cdef const Plan* plan
    cdef Py_ssize_t i, j, n = batch.n, at = job.total
    cdef index_t shift = 0
    cdef bint fits = True
    if job.p > 1:
        count_batch(job, start, batch, quads, cursors)
        for i in range(n):
            cursors[i], at = at, at + cursors[i]
    cursors[0] = at = job.total
    for j in range(job.p):
        plan = job.plans + j
        gather(plan, job.X + start * job.p + j, job.p, batch)
        if job.p == 1 and batch.ordinary and is_regular(plan, quads):
            if n * plan.width > job.size - at:
                return False
            regular_rows(plan, batch, quads, job.out + at, indices + at)
            for i in range(n):
                cursors[i] = at + (i + 1) * plan.width
            return True
        locate(plan, batch, batch.values)
        if not lists_entries(plan):
            fits &= compressed_rows(job, plan, batch, quads, shift, cursors, indices)
        elif plan.width == 4:
            fits &= listed_rows(job[0], plan[0], batch, 4, quads, shift, cursors, indices)
        else:
            fits &= listed_rows(job[0], plan[0], batch, plan.width, quads, shift, cursors, indices)
        shift += <index_t>plan.n_columns
    return fits


cdef inline void write_csr(
    Job* job, bint quads, Py_ssize_t offset, index_t* indices, index_t* ends
) noexcept nogil:
    cdef Batch batch
    cdef Py_ssize_t cursors[BATCH]
    cdef Py_ssize_t i, start = 0
    while start < job.n:
        batch.n = min(job.batch_size, job.n - start)
        if not csr_batch(job, start, &batch, quads, cursors, indices):
            job.total = -1
            return
        for i in range(batch.n):
            ends[start + i] = <index_t>(offset + cursors[i])
        job.total = cursors[batch.n - 1]
        start += batch.n


cdef portable dense_portable(const Job* job) noexcept nogil:
    write_dense(job, False)


cdef avx2 dense_avx2(const Job* job) noexcept nogil:
    write_dense(job, True)


cdef portable rounded_portable(Job* job, float* out) noexcept nogil:
    write_rounded(job, False, out)


cdef avx2 rounded_avx2(Job* job, float* out) noexcept nogil:
    write_rounded(job, True, out)


cdef portable count_portable(Job* job) noexcept nogil:
    count_all(job, False)


cdef avx2 count_avx2(Job* job) noexcept nogil:
    count_all(job, True)


cdef portable csr_portable(
    Job* job, Py_ssize_t offset, index_t* indices, index_t* ends
) noexcept nogil:
    write_csr(job, False, offset, indices, ends)


cdef avx2 csr_avx2(Job* job, Py_ssize_t offset, index_t* indices, index_t* ends) noexcept nogil:
    write_csr(job, True, offset, indices, ends)


@cython.final
cdef class Writer:
    """Evaluates `bases[j]` on column j of X, and writes the results side by side."""

    cdef readonly tuple bases
    cdef Plan* plans
    cdef Py_ssize_t n_columns, batch_size, scratch_size

    def __cinit__(self, bases):
        cdef Columns basis
        cdef Py_ssize_t j, widest = 0
        self.bases, self.batch_size = tuple(bases), BATCH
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
                widest = max(widest, basis.plan.n_columns)
        self.batch_size = min(self.batch_size, max(SCRATCH_VALUES // max(widest, 1), 4))
        self.scratch_size = self.batch_size * widest + 1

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

    def rounded(self, const double[:, ::1] X not None, float[:, ::1] out not None):
        """Write whole rows in float32. Tell whether every value is within its range."""
        cdef Job job = self.start(X)
        require(out.shape[0] == job.n and out.shape[1] == job.n_columns)
        if job.n_columns == 0:
            return True
        job.batch_size = min(job.batch_size, job.n, max(SCRATCH_VALUES // job.n_columns, 4))
        cdef double[::1] scratch = np.empty(job.batch_size * job.n_columns)
        job.scratch = &scratch[0]
        with nogil:
            if level() == PORTABLE:
                rounded_portable(&job, &out[0, 0])
            else:
                rounded_avx2(&job, &out[0, 0])
        return job.total == 0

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
