"""Patterned rows: row i holds `values[i, r]` in column `first[i] + offsets[r]`.

B-splines, their tensor products, indicators and copies per level all have this form. Loops read
a pattern a batch at a time, so rows that are computed on demand never leave the processor's cache.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.string cimport memcpy

import numpy as np

from splinekit._kernels.cpu cimport (
    PORTABLE, avx2, level, load, portable, quad, require, splat, store
)
from splinekit._kernels.deboor cimport DeBoor


cdef Py_ssize_t ORIGIN = 0


cdef class Pattern:
    """Rows that lie within `n_columns`. The arrays behind them must not change afterwards."""

    cdef int shape(
        self, Py_ssize_t n, const Py_ssize_t[::1] offsets, Py_ssize_t n_columns
    ) except -1:
        cdef Py_ssize_t i, run = 1, width = offsets.shape[0]
        require(n > 0 and width > 0 and offsets[0] >= 0 and offsets[width - 1] < n_columns)
        for i in range(1, width):
            require(offsets[i] > offsets[i - 1])
            run += run == i and offsets[i] == offsets[i - 1] + 1
        for i in range(1, width):
            if width % run or (i % run and offsets[i] != offsets[i - 1] + 1):
                run = 1
        self.offsets, self.n_columns = offsets, n_columns
        self.rows = Rows(&ORIGIN, NULL, &offsets[0], n, width, 0, run)
        return 0

    cdef Rows batch(self, Py_ssize_t start) noexcept nogil:
        """Return up to BATCH rows. They last until the next call with another `start`."""
        cdef Rows rows = self.rows
        rows.first += start * rows.step
        rows.values += start * rows.width
        rows.n = min(BATCH, rows.n - start)
        return rows

    def write(self, Py_ssize_t[::1] first_out not None, double[:, ::1] values_out not None):
        """Store all the rows."""
        cdef Py_ssize_t i, start = 0
        cdef Rows rows
        require(first_out.shape[0] == values_out.shape[0] == self.rows.n)
        require(values_out.shape[1] == self.rows.width)
        with nogil:
            while start < self.rows.n:
                rows = self.batch(start)
                memcpy(&values_out[start, 0], rows.values, rows.n * rows.width * sizeof(double))
                for i in range(rows.n):
                    first_out[start + i] = rows.first[i * rows.step]
                start += BATCH


@cython.final
cdef class Stored(Pattern):
    """Rows that are held in arrays. `first` may be None, for rows that all start in column 0."""

    cdef const Py_ssize_t[::1] first
    cdef const double[:, ::1] values

    def __cinit__(
        self,
        const Py_ssize_t[::1] first,
        const double[:, ::1] values not None,
        const Py_ssize_t[::1] offsets not None,
        Py_ssize_t n_columns,
    ):
        cdef Py_ssize_t i, n = values.shape[0]
        cdef size_t last, signs = 0
        require(values.shape[1] == offsets.shape[0])
        self.shape(n, offsets, n_columns)
        self.first, self.values = first, values
        self.rows.values = &values[0, 0]
        if first is not None:
            require(first.shape[0] == n)
            last = n_columns - 1 - offsets[self.rows.width - 1]
            for i in range(n):  # Too brief to be worth handing the GIL over.
                signs |= <size_t>first[i] | (last - <size_t>first[i])
            require(<Py_ssize_t>signs >= 0)
            self.rows.first, self.rows.step = &first[0], 1


cdef class Computed(Pattern):
    """Rows that are worked out a batch at a time. Only one thread may read them."""

    cdef Py_ssize_t first[BATCH]
    cdef double* values
    cdef void* space
    cdef Py_ssize_t start

    cdef int reserve(self) except -1:
        cdef Py_ssize_t count = min(BATCH, self.rows.n) * self.rows.width
        self.space = PyMem_Malloc(count * sizeof(double) + 32)
        if not self.space:
            raise MemoryError()
        self.values = <double*>(<char*>self.space + (-<size_t>self.space & 31))
        self.rows.first, self.rows.values = &self.first[0], self.values
        self.rows.step, self.start = 1, -1
        return 0

    def __dealloc__(self):
        PyMem_Free(self.space)

    cdef void compute(self, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
        pass

    cdef Rows batch(self, Py_ssize_t start) noexcept nogil:
        cdef Rows rows = self.rows
        rows.n = min(BATCH, rows.n - start)
        if start != self.start:
            self.compute(start, rows.n)
            self.start = start
        return rows


@cython.final
cdef class Splines(Computed):
    """The B-splines at `x`. Their end pieces continue beyond the bounds."""

    cdef DeBoor spline
    cdef const double[:] x

    def __cinit__(
        self,
        DeBoor spline not None,
        const double[:] x not None,
        const Py_ssize_t[::1] offsets not None,
    ):
        require(offsets.shape[0] == spline.degree + 1)
        self.shape(x.shape[0], offsets, spline.finder.n_breaks + spline.degree + 1)
        require(offsets[spline.degree] == spline.degree)
        self.spline, self.x = spline, x
        self.reserve()

    cdef void compute(self, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
        cdef double points[BATCH]
        cdef Py_ssize_t i
        for i in range(size):
            points[i] = self.x[start + i]
        self.spline.batch(&points[0], size, 0, &self.first[0], self.values)


cdef inline void outer(Rows a, Rows b, Py_ssize_t width, double* out) noexcept nogil:
    cdef Py_ssize_t i, r, c
    cdef double value
    for i in range(a.n):
        for r in range(a.width):
            value = a.values[i * a.width + r]
            for c in range(width):
                out[(i * a.width + r) * width + c] = value * b.values[i * width + c]


cdef portable outer_portable(Rows a, Rows b, double* out) noexcept nogil:
    outer(a, b, b.width, out)


cdef avx2 outer_avx2(Rows a, Rows b, double* out) noexcept nogil:
    cdef Py_ssize_t i, r
    if b.width != 4:
        outer(a, b, b.width, out)
        return
    for i in range(a.n):
        for r in range(i * a.width, (i + 1) * a.width):
            store(out + 4 * r, splat(a.values[r]) * load(b.values + 4 * i))


@cython.final
cdef class Kronecker(Computed):
    """The products of each row of `a` with that of `b`, whose columns vary fastest."""

    cdef Pattern a, b

    def __cinit__(self, Pattern a not None, Pattern b not None):
        cdef Py_ssize_t[::1] offsets
        cdef Py_ssize_t r, c, width = b.rows.width
        require(0 < a.rows.n == b.rows.n)
        offsets = np.empty(int(a.rows.width) * int(width), np.intp)
        require(<double>a.n_columns * b.n_columns < PY_SSIZE_T_MAX // 2)
        for r in range(a.rows.width):
            for c in range(width):
                offsets[r * width + c] = a.offsets[r] * b.n_columns + b.offsets[c]
        self.shape(a.rows.n, offsets, a.n_columns * b.n_columns)
        self.a, self.b = a, b
        self.reserve()

    cdef void compute(self, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
        cdef Rows a = self.a.batch(start), b = self.b.batch(start)
        cdef Py_ssize_t i
        for i in range(size):
            self.first[i] = a.first[i * a.step] * self.b.n_columns + b.first[i * b.step]
        if level() == PORTABLE:
            outer_portable(a, b, self.values)
        else:
            outer_avx2(a, b, self.values)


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


cdef inline void multiply_quads(
    Rows a, Py_ssize_t runs, const double* coef, double* out
) noexcept nogil:
    cdef double parts[4]
    cdef quad total
    cdef const double* own
    cdef Py_ssize_t i, c
    for i in range(a.n):
        own = coef + a.first[i * a.step]
        total = load(a.values + 4 * i * runs) * load(own + a.offsets[0])
        for c in range(1, runs):
            total = total + load(a.values + 4 * (i * runs + c)) * load(own + a.offsets[4 * c])
        store(&parts[0], total)
        out[i] += (parts[0] + parts[2]) + (parts[1] + parts[3])


cdef avx2 dot_avx2(Rows a, const double* coef, Py_ssize_t size, double* out) noexcept nogil:
    if size == 1 and a.width == a.run == 4:
        multiply_quads(a, 1, coef, out)
    elif size == 1 and a.run == 4:
        multiply_quads(a, a.width // 4, coef, out)
    else:
        multiply(a, coef, size, out)


def add_dot(Pattern a not None, const double[:, ::1] coef not None, double[:, ::1] out not None):
    """Add A @ coef to `out`."""
    cdef Py_ssize_t start = 0, size = out.shape[1]
    require(coef.shape[0] == a.n_columns and out.shape[0] == a.rows.n and coef.shape[1] == size)
    with nogil:
        while size and start < a.rows.n:
            if level() == PORTABLE:
                dot_portable(a.batch(start), &coef[0, 0], size, &out[start, 0])
            else:
                dot_avx2(a.batch(start), &coef[0, 0], size, &out[start, 0])
            start += BATCH
