"""Weighted cross-products of patterned rows.

Each `Sum` names some rows and the array that their products go into. `add` takes all the sums of a
model through the rows together, so that each batch is computed once.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.string cimport memset

from splinekit._kernels.cpu cimport (
    PORTABLE, avx2, level, load, portable, quad, require, splat, store
)
from splinekit._kernels.patterned cimport BATCH, Pattern, Rows

cdef enum:
    # The most entries of a result that is summed in a scratch array, which is four times as large.
    SCRATCH = 800


cdef class Sum:
    """A sum over `n` rows."""

    cdef Py_ssize_t n

    cdef void add_batch(self, Py_ssize_t start, const double* weights) noexcept nogil:
        pass

    cdef void finish(self) noexcept nogil:
        pass


def add(tuple sums not None, const double[::1] weights):
    """Add every row to each of the sums."""
    cdef Py_ssize_t j, n, start = 0, count = len(sums)
    cdef bint is_weighted = weights is not None
    cdef void** each
    cdef Sum own
    if count == 0:
        return
    require(isinstance(sums[0], Sum))
    n = (<Sum>sums[0]).n
    require(not is_weighted or weights.shape[0] == n)
    for own in sums:
        require(own is not None and own.n == n)
    each = <void**>PyMem_Malloc(count * sizeof(void*))
    if not each:
        raise MemoryError()
    for j in range(count):
        each[j] = <void*>sums[j]
    with nogil:
        while start < n:
            for j in range(count):
                (<Sum>each[j]).add_batch(start, &weights[start] if is_weighted else NULL)
            start += BATCH
        for j in range(count):
            (<Sum>each[j]).finish()
    PyMem_Free(each)


cdef struct Product:
    Rows a, b
    const double* weights
    double* out
    # How far apart in `out` its lines are, and the rows of `a` that start one column apart.
    Py_ssize_t stride, jump
    # The same for the columns of `b`: 1, or 4 in a scratch array.
    Py_ssize_t spread
    # Whether products below the diagonal may be left out.
    bint is_upper


cdef inline double* corner_of(const Product* job, Py_ssize_t i) noexcept nogil:
    cdef Py_ssize_t column = job.b.first[i * job.b.step] * job.spread
    return job.out + job.a.first[i * job.a.step] * job.jump + column


cdef inline void add_outer(Product job, Py_ssize_t width, Py_ssize_t run) noexcept nogil:
    cdef Py_ssize_t i, r, c, k
    cdef double weight, term
    cdef double* corner
    cdef double* target
    cdef const double* source
    for i in range(job.a.n):
        weight = job.weights[i] if job.weights else 1.0
        corner = corner_of(&job, i)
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


cdef inline void add_tile(
    const Product* job, double** corners, Py_ssize_t r, Py_ssize_t c, Py_ssize_t lines
) noexcept nogil:
    """Add the products of `lines` neighbours of a, from value r, with four of b, from value c."""
    cdef Py_ssize_t i, k, stride = job.stride, a_width = job.a.width, b_width = job.b.width
    cdef Py_ssize_t shift = job.a.offsets[r] * stride + job.b.offsets[c] * job.spread
    cdef const double* a = job.a.values + r
    cdef const double* b = job.b.values + c
    cdef const double* weights = job.weights
    cdef quad weighted
    cdef double* target
    for i in range(job.a.n):
        weighted, target = load(b + i * b_width), corners[i] + shift
        if weights:
            weighted = weighted * splat(weights[i])
        for k in range(lines):
            store(target, load(target) + weighted * splat(a[i * a_width + k]))
            target += stride


cdef portable cross_portable(Product job) noexcept nogil:
    add_outer_any(job)


cdef avx2 cross_avx2(Product job) noexcept nogil:
    cdef double* corners[BATCH]
    cdef Py_ssize_t i, r, c
    if job.b.run != 4:
        add_outer_any(job)
        return
    for i in range(job.a.n):
        corners[i] = corner_of(&job, i)
    for c in range(0, job.b.width, 4):
        if job.a.run == 4:
            for r in range(0, c + 4 if job.is_upper else job.a.width, 4):
                add_tile(&job, &corners[0], r, c, 4)
        else:
            for r in range(job.a.width):
                add_tile(&job, &corners[0], r, c, 1)


@cython.final
cdef class Cross(Sum):
    """Adds A'WB to `out`, which must be symmetric if A is B.

    With `apart`, the rows of A that start in column j have lines of `out` to themselves: as many
    as they have values, from j times that number on.
    """

    cdef Pattern a, b
    cdef double[:, ::1] out
    cdef Product job
    cdef void* scratch

    def __cinit__(
        self, Pattern a not None, Pattern b not None, double[:, ::1] out not None, bint apart=False
    ):
        cdef Py_ssize_t size = out.shape[1], width = a.rows.width
        cdef bint is_small
        require(0 < a.rows.n == b.rows.n and size == b.n_columns)
        if apart:
            require(is_packed(a) and out.shape[0] // width == a.n_columns - width + 1)
        else:
            require(out.shape[0] == a.n_columns)
        self.a, self.b, self.out, self.n = a, b, out, a.rows.n
        self.job.out, self.job.stride = &out[0, 0], size
        self.job.spread = 1
        is_small = out.shape[0] * size <= min(SCRATCH, self.n // 8)
        if level() != PORTABLE and b.rows.run == 4 and is_small:
            self.use_scratch()
        self.job.jump = width * self.job.stride if apart else self.job.stride
        # Mirroring takes a sweep of `out`, which only many rows repay.
        self.job.is_upper = a is b and not apart and size * size <= self.n * width

    def __dealloc__(self):
        PyMem_Free(self.scratch)

    cdef int use_scratch(self) except -1:
        """Give the four neighbours from each column of B a vector of their own, until `finish`.

        A processor stalls on loading a vector that partly overlaps one that it has just stored,
        and in a small `out` most do.
        """
        cdef size_t n_bytes = 4 * self.out.shape[0] * self.out.shape[1] * sizeof(double)
        self.scratch = PyMem_Malloc(n_bytes + 32)
        if not self.scratch:
            raise MemoryError()
        self.job.out = <double*>(<char*>self.scratch + (-<size_t>self.scratch & 31))
        self.job.stride, self.job.spread = 4 * self.out.shape[1], 4
        memset(self.job.out, 0, n_bytes)
        return 0

    cdef void empty_scratch(self) noexcept nogil:
        cdef Py_ssize_t r, c, k
        cdef double* source
        for r in range(self.out.shape[0]):
            for c in range(self.out.shape[1] - 3):
                source = self.job.out + r * self.job.stride + 4 * c
                for k in range(4):
                    self.out[r, c + k] += source[k]
                    source[k] = 0.0

    cdef void add_batch(self, Py_ssize_t start, const double* weights) noexcept nogil:
        cdef Product job = self.job
        job.a, job.b, job.weights = self.a.batch(start), self.b.batch(start), weights
        if level() == PORTABLE and not self.scratch:
            cross_portable(job)
        else:
            cross_avx2(job)

    cdef void finish(self) noexcept nogil:
        cdef Py_ssize_t r, c
        if self.scratch:
            self.empty_scratch()
        for r in range(self.out.shape[0] if self.job.is_upper else 0):
            for c in range(r):
                self.out[r, c] = self.out[c, r]


cdef inline bint is_packed(Pattern a) noexcept:
    return a.rows.n > 0 and a.rows.offsets[a.rows.width - 1] == a.rows.width - 1


cdef struct Local:
    const double* weights
    const double* response
    double* squares
    double* products


cdef inline void add_squares(Rows rows, Py_ssize_t width, Local sums) noexcept nogil:
    # Whole squares cost less than triangles: each line is one vector operation.
    cdef double weight, term
    cdef const double* b
    cdef double* square
    cdef double* product
    cdef Py_ssize_t i, r, c
    for i in range(rows.n):
        weight, b = sums.weights[i] if sums.weights else 1.0, rows.values + i * width
        square = sums.squares + rows.first[i] * width * width
        product = sums.products + rows.first[i] * width
        term = weight * sums.response[i]
        for c in range(width):
            product[c] += term * b[c]
        for r in range(width):
            term = weight * b[r]
            for c in range(width):
                square[r * width + c] += term * b[c]


cdef inline void add_squares_any(Rows rows, Local sums) noexcept nogil:
    if rows.width == 4:
        add_squares(rows, 4, sums)
    elif rows.width == 2:
        add_squares(rows, 2, sums)
    else:
        add_squares(rows, rows.width, sums)


cdef portable squares_portable(Rows rows, Local sums) noexcept nogil:
    add_squares_any(rows, sums)


cdef avx2 squares_avx2(Rows rows, Local sums) noexcept nogil:
    cdef quad weighted
    cdef double* target
    cdef Py_ssize_t i, r
    if rows.width != 4:
        add_squares_any(rows, sums)
        return
    for i in range(rows.n):
        weighted = load(rows.values + 4 * i)
        if sums.weights:
            weighted = weighted * splat(sums.weights[i])
        target = sums.products + 4 * rows.first[i]
        store(target, load(target) + weighted * splat(sums.response[i]))
        target = sums.squares + 16 * rows.first[i]
        for r in range(4):
            store(target + 4 * r, load(target + 4 * r) + weighted * splat(rows.values[4 * i + r]))


@cython.final
cdef class Squares(Sum):
    """A row b that starts in column j adds w b b' to `squares[j]` and w z b to `products[j]`."""

    cdef Pattern a
    cdef const double[::1] response
    cdef double[:, :, ::1] squares
    cdef double[:, ::1] products

    def __cinit__(
        self,
        Pattern a not None,
        const double[::1] response not None,
        double[:, :, ::1] squares not None,
        double[:, ::1] products not None,
    ):
        cdef Py_ssize_t width = a.rows.width
        require(is_packed(a) and a.rows.step == 1 and response.shape[0] == a.rows.n)
        require(squares.shape[0] == products.shape[0] == a.n_columns - width + 1)
        require(squares.shape[1] == squares.shape[2] == products.shape[1] == width)
        self.a, self.response, self.n = a, response, a.rows.n
        self.squares, self.products = squares, products

    cdef void add_batch(self, Py_ssize_t start, const double* weights) noexcept nogil:
        cdef Local sums = Local(
            weights, &self.response[start], &self.squares[0, 0, 0], &self.products[0, 0]
        )
        if level() == PORTABLE:
            squares_portable(self.a.batch(start), sums)
        else:
            squares_avx2(self.a.batch(start), sums)
