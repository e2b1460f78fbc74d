"""Patterned rows: row i holds `values[i, r]` in column `first[i] + offsets[r]`.

B-splines, their tensor products, indicators and copies per level all have this form. `first` may
be None, for rows that all start in column 0.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t

import numpy as np

from splinekit._kernels.cpu cimport (
    PORTABLE, avx2, level, load, portable, quad, require, splat, store
)

ctypedef fused index_t:
    int32_t
    int64_t


cdef struct Rows:
    const Py_ssize_t* first
    const double* values
    const Py_ssize_t* offsets
    # `step` is 0 where every row shares first[0]. The offsets come in runs of `run` neighbours.
    Py_ssize_t n, width, step, run


cdef Py_ssize_t ORIGIN = 0


@cython.final
cdef class Pattern:
    """Rows that were checked to lie within `n_columns`. The arrays must not change afterwards."""

    cdef Rows rows
    cdef Py_ssize_t n_columns
    cdef const Py_ssize_t[::1] first, offsets
    cdef const double[:, ::1] values

    def __cinit__(
        self,
        const Py_ssize_t[::1] first,
        const double[:, ::1] values not None,
        const Py_ssize_t[::1] offsets not None,
        Py_ssize_t n_columns,
    ):
        cdef Py_ssize_t i, run = 1, n = values.shape[0], width = values.shape[1]
        cdef size_t last, signs = 0
        require(n > 0 and 0 < width == offsets.shape[0] and offsets[0] >= 0)
        for i in range(1, width):
            require(offsets[i] > offsets[i - 1])
            run += run == i and offsets[i] == offsets[i - 1] + 1
        for i in range(1, width):
            if width % run or (i % run and offsets[i] != offsets[i - 1] + 1):
                run = 1
        require(offsets[width - 1] < n_columns)
        self.first, self.values, self.offsets, self.n_columns = first, values, offsets, n_columns
        self.rows = Rows(&ORIGIN, &values[0, 0], &offsets[0], n, width, 0, run)
        if first is not None:
            require(first.shape[0] == n)
            last = n_columns - 1 - offsets[width - 1]
            for i in range(n):  # Too brief to be worth handing the GIL over.
                signs |= <size_t>first[i] | (last - <size_t>first[i])
            require(<Py_ssize_t>signs >= 0)
            self.rows.first, self.rows.step = &first[0], 1


cdef struct Product:
    Rows a, b
    const double* weights
    double* out
    Py_ssize_t stride


cdef inline void add_outer(Product job, Py_ssize_t width, Py_ssize_t run) noexcept nogil:
    cdef Py_ssize_t i, r, c, k
    cdef double weight, term
    cdef double* corner
    cdef double* target
    cdef const double* source
    for i in range(job.a.n):
        weight = job.weights[i] if job.weights else 1.0
        corner = job.out + job.a.first[i * job.a.step] * job.stride + job.b.first[i * job.b.step]
        for r in range(job.a.width):
            term = weight * job.a.values[i * job.a.width + r]
            c = 0
            while c < width:
                target = corner + job.a.offsets[r] * job.stride + job.b.offsets[c]
                source = job.b.values + i * width + c
                for k in range(run):
                    target[k] += term * source[k]
                c += run


cdef inline void add_outer_any(Product job) noexcept nogil:
    if job.b.width == 1:
        add_outer(job, 1, 1)
    else:
        add_outer(job, job.b.width, job.b.run)


cdef inline void add_quads(Product job, Py_ssize_t height, Py_ssize_t runs) noexcept nogil:
    cdef Py_ssize_t i, r, c
    cdef quad weighted
    cdef double* corner
    cdef double* target
    for i in range(job.a.n):
        corner = job.out + job.a.first[i * job.a.step] * job.stride + job.b.first[i * job.b.step]
        for c in range(runs):
            weighted = load(job.b.values + 4 * (i * runs + c))
            if job.weights:
                weighted = weighted * splat(job.weights[i])
            for r in range(height):
                target = corner + job.a.offsets[r] * job.stride + job.b.offsets[4 * c]
                store(target, load(target) + weighted * splat(job.a.values[i * height + r]))


cdef portable cross_portable(Product job) noexcept nogil:
    add_outer_any(job)


cdef avx2 cross_avx2(Product job) noexcept nogil:
    if job.b.run != 4:
        add_outer_any(job)
    elif job.a.width == 4 and job.b.width == 4:
        add_quads(job, 4, 1)
    else:
        add_quads(job, job.a.width, job.b.width // 4)


def add_cross(
    Pattern a not None, Pattern b not None, const double[::1] weights, double[:, ::1] out not None
):
    """Add A'WB to `out`."""
    cdef Product job
    require(a.rows.n == b.rows.n and (weights is None or weights.shape[0] == a.rows.n))
    require(out.shape[0] == a.n_columns and out.shape[1] == b.n_columns)
    job = Product(a.rows, b.rows, NULL, &out[0, 0], out.shape[1])
    if weights is not None:
        job.weights = &weights[0]
    with nogil:
        if level() == PORTABLE:
            cross_portable(job)
        else:
            cross_avx2(job)


cdef inline void multiply_vector(
    Rows a, Py_ssize_t width, const double* coef, double* out
) noexcept nogil:
    cdef Py_ssize_t i, r
    cdef double total
    for i in range(a.n):
        total = 0.0
        for r in range(width):
            total += a.values[i * width + r] * coef[a.first[i * a.step] + a.offsets[r]]
        out[i] += total


cdef inline void multiply(Rows a, const double* coef, Py_ssize_t size, double* out) noexcept nogil:
    cdef Py_ssize_t i, r, k
    cdef const double* source
    cdef double value
    if size == 1:
        if a.width == 4:
            multiply_vector(a, 4, coef, out)
        else:
            multiply_vector(a, a.width, coef, out)
        return
    for i in range(a.n):
        for r in range(a.width):
            value = a.values[i * a.width + r]
            source = coef + (a.first[i * a.step] + a.offsets[r]) * size
            for k in range(size):
                out[i * size + k] += value * source[k]


cdef portable dot_portable(Rows a, const double* coef, Py_ssize_t size, double* out) noexcept nogil:
    multiply(a, coef, size, out)


cdef avx2 dot_avx2(Rows a, const double* coef, Py_ssize_t size, double* out) noexcept nogil:
    multiply(a, coef, size, out)


def add_dot(Pattern a not None, const double[:, ::1] coef not None, double[:, ::1] out not None):
    """Add A @ coef to `out`."""
    require(coef.shape[0] == a.n_columns and out.shape[0] == a.rows.n)
    require(coef.shape[1] == out.shape[1])
    if out.shape[1] == 0:
        return
    with nogil:
        if level() == PORTABLE:
            dot_portable(a.rows, &coef[0, 0], out.shape[1], &out[0, 0])
        else:
            dot_avx2(a.rows, &coef[0, 0], out.shape[1], &out[0, 0])


cdef inline void outer(
    const double[:, ::1] a, const double[:, ::1] b, Py_ssize_t width, double[:, ::1] out
) noexcept nogil:
    cdef Py_ssize_t i, r, c
    cdef double value
    for i in range(a.shape[0]):
        for r in range(a.shape[1]):
            value = a[i, r]
            for c in range(width):
                out[i, r * width + c] = value * b[i, c]


def kronecker(
    const double[:, ::1] a not None, const double[:, ::1] b not None, double[:, ::1] out not None
):
    """Write each row's products, with b's columns varying fastest."""
    require(a.shape[0] == b.shape[0] == out.shape[0] and a.shape[1] * b.shape[1] == out.shape[1])
    with nogil:
        if b.shape[1] == 4:
            outer(a, b, 4, out)
        else:
            outer(a, b, b.shape[1], out)


@cython.final
cdef class ColumnMap:
    """A CSR matrix M that turns patterned rows A into the columns A @ M of a design."""

    cdef Py_ssize_t[::1] ends, columns
    cdef double[::1] entries
    cdef Py_ssize_t n_columns

    def __cinit__(
        self,
        const Py_ssize_t[::1] ends not None,
        const Py_ssize_t[::1] columns not None,
        const double[::1] entries not None,
        Py_ssize_t n_columns,
    ):
        cdef Py_ssize_t i
        self.ends, self.columns, self.entries = np.array(ends), np.array(columns), np.array(entries)
        self.n_columns = n_columns
        require(n_columns >= 0 and ends.shape[0] > 0 and ends[0] == 0)
        require(ends[ends.shape[0] - 1] == columns.shape[0] == entries.shape[0])
        for i in range(1, ends.shape[0]):
            require(ends[i - 1] <= ends[i])
        for i in range(columns.shape[0]):
            require(0 <= columns[i] < n_columns)

    cdef int check(self, Pattern a, const Py_ssize_t[::1] starts, Py_ssize_t limit) except -1:
        cdef Py_ssize_t i
        require(a.n_columns == self.ends.shape[0] - 1 and starts.shape[0] == a.rows.n)
        for i in range(a.rows.n):
            require(starts[i] <= limit - self.n_columns)
        return 0

    def add_dense(
        self, Pattern a not None, const Py_ssize_t[::1] starts not None, double[:, ::1] out not None
    ):
        """Add row i of A @ M to `out` from column `starts[i]` on, unless that is negative."""
        cdef Rows rows = a.rows
        cdef Py_ssize_t i, r, k, raw
        cdef double value
        self.check(a, starts, out.shape[1])
        require(out.shape[0] == rows.n)
        with nogil:
            for i in range(rows.n):
                for r in range(rows.width if starts[i] >= 0 else 0):
                    raw = rows.first[i * rows.step] + rows.offsets[r]
                    value = rows.values[i * rows.width + r]
                    for k in range(self.ends[raw], self.ends[raw + 1]):
                        out[i, starts[i] + self.columns[k]] += value * self.entries[k]

    cdef Py_ssize_t reach(
        self, Rows rows, Py_ssize_t i, Py_ssize_t* seen, Py_ssize_t* found
    ) noexcept nogil:
        """List the columns of row i in ascending order, and count them."""
        cdef Py_ssize_t r, k, at, raw, column, count = 0
        for r in range(rows.width):
            raw = rows.first[i * rows.step] + rows.offsets[r]
            for k in range(self.ends[raw], self.ends[raw + 1]):
                column = self.columns[k]
                if seen[column] != i + 1:
                    seen[column], at = i + 1, count
                    while at and found[at - 1] > column:
                        found[at] = found[at - 1]
                        at -= 1
                    found[at] = column
                    count += 1
        return count

    def add_counts(
        self,
        Pattern a not None,
        const Py_ssize_t[::1] starts not None,
        int64_t[::1] counts_out not None,
    ):
        """Add the number of entries of each row of A @ M whose start is not negative."""
        cdef Py_ssize_t[:, ::1] space = np.zeros((3, max(self.n_columns, a.n_columns)), np.intp)
        cdef Py_ssize_t i, first
        require(counts_out.shape[0] == a.rows.n == starts.shape[0])
        require(a.n_columns == self.ends.shape[0] - 1)
        with nogil:
            for i in range(a.rows.n):
                if starts[i] >= 0:
                    first = a.rows.first[i * a.rows.step]  # Rows that start alike count alike.
                    if space[2, first] == 0:
                        space[2, first] = self.reach(a.rows, i, &space[0, 0], &space[1, 0])
                    counts_out[i] += space[2, first]

    def write_csr(
        self,
        Pattern a not None,
        const Py_ssize_t[::1] starts not None,
        int64_t[::1] cursors_out not None,
        double[::1] data_out not None,
        index_t[::1] indices_out not None,
    ):
        """Write the entries that `add_counts` counted at each row's cursor, and advance it."""
        cdef Py_ssize_t[:, ::1] space = np.zeros((2, self.n_columns + 1), np.intp)
        cdef double[::1] sums = np.zeros(self.n_columns + 1)
        cdef Rows rows = a.rows
        cdef Py_ssize_t i, r, k, raw, count
        cdef bint fits = True
        require(cursors_out.shape[0] == rows.n == starts.shape[0])
        require(a.n_columns == self.ends.shape[0] - 1 and data_out.shape[0] == indices_out.shape[0])
        with nogil:
            for i in range(rows.n):
                if starts[i] < 0:
                    continue
                count = self.reach(rows, i, &space[0, 0], &space[1, 0])
                fits = 0 <= cursors_out[i] <= data_out.shape[0] - count
                if not fits:
                    break
                for r in range(rows.width):
                    raw = rows.first[i * rows.step] + rows.offsets[r]
                    for k in range(self.ends[raw], self.ends[raw + 1]):
                        sums[self.columns[k]] += rows.values[i * rows.width + r] * self.entries[k]
                for k in range(count):
                    data_out[cursors_out[i] + k] = sums[space[1, k]]
                    indices_out[cursors_out[i] + k] = <index_t>(starts[i] + space[1, k])
                    sums[space[1, k]] = 0.0
                cursors_out[i] += count
        require(fits)
