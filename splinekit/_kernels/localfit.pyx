"""Weighted local polynomial fits.

One or two predictors go through moments and a Cholesky factor, in one vectorized pass. Other
fits, and any whose pivots show that this lost digits, go through a Householder QR.
"""

cimport cython
from libc.math cimport NAN, copysign, fabs, isfinite, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from splinekit._kernels.cpu cimport AVX2, AVX512, avx2, avx512, level, portable, require
from splinekit._kernels.neighbours cimport (
    Neighbours, Search, add_squares, is_within, square_distance, tricube
)
from splinekit._kernels.singular cimport System, drop_unseen, estimate

cdef enum:
    LANES = 64
    BLOCK = 128
    MOMENTS = 21


cdef struct Work:
    Search search
    const double* target
    double radius
    # Subtracted from y, so that locally constant data is fitted exactly.
    double base
    # R of the QR of the weighted [terms, y], by rows of n_terms + 1.
    double* triangle
    double* unseen
    # BLOCK points: their weighted terms and y, and their offsets from the target.
    double* block
    double* offsets
    bint factored


@cython.final
cdef class LocalModel:
    """A response and weights over neighbours.

    Each row of `terms` holds the two axes that the term multiplies, with p for "none". The
    constant comes first, then the linear terms, then the quadratic ones.
    """

    def __cinit__(
        self,
        Neighbours data not None,
        const double[::1] y not None,
        const double[::1] weight not None,
        const double[::1] prior not None,
        const Py_ssize_t[:, ::1] terms not None,
    ):
        cdef Py_ssize_t t
        self.n_terms = terms.shape[0]
        require(y.shape[0] == weight.shape[0] == prior.shape[0] == data.n and data.p <= MAX_AXES)
        require(terms.shape[1] == 2 and (self.n_terms == 1 or data.p < self.n_terms < 10000))
        self.terms = <Py_ssize_t (*)[2]>malloc(2 * self.n_terms * sizeof(Py_ssize_t))
        if self.terms == NULL:
            raise MemoryError()
        for t in range(self.n_terms):
            self.terms[t][0], self.terms[t][1] = terms[t, 0], terms[t, 1]
            require(0 <= self.terms[t][0] <= data.p and 0 <= self.terms[t][1] <= data.p)
        self.data, self.y, self.weight, self.prior = data, y, weight, prior

    def __dealloc__(self):
        free(self.terms)

    def fit(
        self,
        const double[:, ::1] targets not None,
        double[:, ::1] estimates_out not None,
        double[:, ::1] recipes_out not None,
    ):
        """Write the leading coefficients of each local polynomial, in the data's units."""
        cdef Py_ssize_t i, width = self.n_terms + 1, size = estimates_out.shape[1]
        cdef Py_ssize_t room = width * (2 * width + BLOCK) + (self.data.p + 1) * BLOCK
        cdef Work work
        require(targets.shape[1] == self.data.p and size > 0)
        require(targets.shape[0] == estimates_out.shape[0] == recipes_out.shape[0])
        require(recipes_out.shape[1] == COEFFICIENTS + size * self.n_terms)
        self.data.open(&work.search)
        work.triangle = <double*>malloc(room * sizeof(double))
        if work.triangle == NULL:
            self.data.close(&work.search)
            raise MemoryError()
        work.unseen = work.triangle + width * width
        work.block = work.unseen + width * width
        work.offsets = work.block + width * BLOCK
        with nogil:
            for i in range(targets.shape[0]):
                work.target = &targets[i, 0]
                fit_one(self, &work, size, &estimates_out[i, 0], &recipes_out[i, 0])
        free(work.triangle)
        self.data.close(&work.search)


cdef void fit_one(
    LocalModel model, Work* work, Py_ssize_t size, double* estimates, double* recipe
) noexcept nogil:
    cdef Py_ssize_t i, middle
    memset(estimates, 0, 8 * size)
    memset(recipe, 0, 8 * (COEFFICIENTS + size * model.n_terms))
    work.radius = recipe[RADIUS] = model.data.find(work.target, &work.search)
    if not isfinite(work.radius) or work.search.n_pieces == 0:
        estimates[0] = recipe[COEFFICIENTS] = NAN
        return
    middle = (work.search.pieces[0].start + work.search.pieces[0].stop) // 2
    work.base = model.y[middle]
    for i in range(max(middle - 1, 0), min(middle + 2, model.data.n)):
        work.base = model.y[i] if fabs(model.y[i]) < fabs(work.base) else work.base
    if work.radius > 0:
        if level() == AVX512:
            factor_avx512(model, work)
        elif level() == AVX2:
            factor_avx2(model, work)
        else:
            factor_portable(model, work)
    if work.radius > 0 and work.triangle[0] != 0:
        solve(model, work, size, estimates, recipe + COEFFICIENTS)
    else:
        plain_mean(model, work, estimates, recipe)
    estimates[0] += work.base


cdef inline void factor(LocalModel model, Work* work) noexcept nogil:
    work.factored = False
    if model.data.p == 1 and model.n_terms < 3:
        by_moments(model, work, 1, False)
    elif model.data.p == 1:
        by_moments(model, work, 1, True)
    elif model.data.p == 2 and model.n_terms < 4:
        by_moments(model, work, 2, False)
    elif model.data.p == 2:
        by_moments(model, work, 2, True)
    if not work.factored:
        by_reflections(model, work)


cdef portable factor_portable(LocalModel model, Work* work) noexcept nogil:
    factor(model, work)


cdef avx2 factor_avx2(LocalModel model, Work* work) noexcept nogil:
    factor(model, work)


cdef avx512 factor_avx512(LocalModel model, Work* work) noexcept nogil:
    factor(model, work)


cdef inline Py_ssize_t slot(Py_ssize_t a, Py_ssize_t b, Py_ssize_t p) noexcept nogil:
    """Number the monomial u^a v^b, by degree."""
    return a if p == 1 else (a + b) * (a + b + 1) // 2 + b


cdef inline void add_monomials(
    double* sums, double w, double u, double v, Py_ssize_t p, Py_ssize_t degree
) noexcept nogil:
    # Written out, because the loop around it vectorizes only if it holds no other loop.
    cdef double wu = w * u, wv = w * v, uu = u * u, uv = u * v, vv = v * v
    sums[0] += w
    sums[LANES * slot(1, 0, p)] += wu
    if p == 2:
        sums[LANES * slot(0, 1, p)] += wv
    if degree == 1:
        return
    sums[LANES * slot(2, 0, p)] += w * uu
    if p == 2:
        sums[LANES * slot(1, 1, p)] += w * uv
        sums[LANES * slot(0, 2, p)] += w * vv
    if degree == 2:
        return
    sums[LANES * slot(3, 0, p)] += wu * uu
    sums[LANES * slot(4, 0, p)] += (w * uu) * uu
    if p == 2:
        sums[LANES * slot(2, 1, p)] += wv * uu
        sums[LANES * slot(1, 2, p)] += wu * vv
        sums[LANES * slot(0, 3, p)] += wv * vv
        sums[LANES * slot(3, 1, p)] += (w * uu) * uv
        sums[LANES * slot(2, 2, p)] += (w * uu) * vv
        sums[LANES * slot(1, 3, p)] += (w * vv) * uv
        sums[LANES * slot(0, 4, p)] += (w * vv) * vv


cdef inline void by_moments(
    LocalModel model, Work* work, Py_ssize_t p, bint quadratic
) noexcept nogil:
    # Each moment is summed in many lanes, which vectorizes without reordering any sum.
    cdef double sums[MOMENTS][LANES]
    cdef double us[LANES]
    cdef double vs[LANES]
    cdef double ws[LANES]
    cdef double totals[MOMENTS]
    cdef const double* x0 = &model.data.coords[0, 0]
    cdef const double* x1 = &model.data.coords[p - 1, 0]
    cdef const double* y = &model.y[0]
    cdef const double* weight = &model.weight[0]
    cdef double t0 = work.target[0], t1 = work.target[p - 1], base = work.base, u, v, w
    cdef double s0 = model.data.inverse_scale[0] / work.radius
    cdef double s1 = model.data.inverse_scale[p - 1] / work.radius
    cdef Py_ssize_t degree = 2 if quadratic else 1, lanes = 16 if model.data.count < 128 else LANES
    cdef Py_ssize_t with_y = slot(2 * degree + 1, 0, p), size = with_y + slot(degree + 1, 0, p)
    cdef Py_ssize_t i, k, start, m
    for k in range(size):
        for i in range(lanes):
            sums[k][i] = 0.0
    for k in range(work.search.n_pieces):
        start = work.search.pieces[k].start
        while start < work.search.pieces[k].stop:
            m = min(lanes, work.search.pieces[k].stop - start)
            for i in range(m):
                us[i] = u = (x0[start + i] - t0) * s0
                vs[i] = v = (x1[start + i] - t1) * s1 if p == 2 else 0.0
                ws[i] = weight[start + i] * tricube(sqrt(u * u + v * v) if p == 2 else fabs(u))
            for i in range(m):
                u, v, w = us[i], vs[i], ws[i]
                add_monomials(&sums[0][i], w, u, v, p, 2 * degree)
                add_monomials(&sums[with_y][i], w * (y[start + i] - base), u, v, p, degree)
            start += m
    for k in range(size):
        for start in range(8, lanes, 8):
            for i in range(8):
                sums[k][i] += sums[k][start + i]
        totals[k] = ((sums[k][0] + sums[k][1]) + (sums[k][2] + sums[k][3])) + (
            (sums[k][4] + sums[k][5]) + (sums[k][6] + sums[k][7])
        )
    work.factored = cholesky(model, work.triangle, totals, with_y)


cdef inline bint cholesky(
    LocalModel model, double* r, const double* moments, Py_ssize_t with_y
) noexcept nogil:
    """Factor the normal equations, unless that would cost more than five digits."""
    cdef Py_ssize_t a[7]
    cdef Py_ssize_t b[7]
    cdef Py_ssize_t i, j, k, size = model.n_terms, width = size + 1, p = model.data.p
    cdef double entry, whole, inverse = 0.0
    if size > 6:
        return False
    a[size] = b[size] = 0
    for i in range(size):
        a[i] = (model.terms[i][0] == 0) + (model.terms[i][1] == 0)
        b[i] = (model.terms[i][0] == 1) + (model.terms[i][1] == 1) if p == 2 else 0
    for i in range(size):
        for j in range(i, width):
            k = slot(a[i] + a[j], b[i] + b[j], p) + (with_y if j == size else 0)
            entry = whole = moments[min(k, MOMENTS - 1)]
            for k in range(i):
                entry -= r[k * width + i] * r[k * width + j]
            if j == i:
                if not entry > 1e-5 * whole + 1e-280:
                    return False
                inverse = 1.0 / sqrt(entry)
            r[i * width + j] = entry * inverse
    return True


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    cdef double lanes[32]
    cdef Py_ssize_t i
    for i in range(32):
        lanes[i] = (a[i] * b[i] + a[i + 32] * b[i + 32]) + (
            a[i + 64] * b[i + 64] + a[i + 96] * b[i + 96]
        )
    for i in range(8):
        lanes[i] = (lanes[i] + lanes[i + 8]) + (lanes[i + 16] + lanes[i + 24])
    return ((lanes[0] + lanes[4]) + (lanes[1] + lanes[5])) + (
        (lanes[2] + lanes[6]) + (lanes[3] + lanes[7])
    )


cdef inline void absorb(double* r, double* block, Py_ssize_t size) noexcept nogil:
    """Update R with BLOCK more rows, stored by column."""
    cdef Py_ssize_t i, j, k, width = size + 1
    cdef double tail, pivot, head, inverse, step
    cdef double column[BLOCK]
    for j in range(size):
        memcpy(column, block + j * BLOCK, 8 * BLOCK)
        tail = dot(column, column)
        if not tail > 1e-280:
            continue
        pivot = -copysign(sqrt(r[j * width + j] * r[j * width + j] + tail), r[j * width + j])
        head, r[j * width + j] = r[j * width + j] - pivot, pivot
        inverse = 1.0 / (pivot * head)
        for k in range(j + 1, width):
            step = (head * r[j * width + k] + dot(column, block + k * BLOCK)) * inverse
            r[j * width + k] += step * head
            for i in range(BLOCK):
                block[k * BLOCK + i] += step * column[i]


cdef inline void absorb_points(
    LocalModel model, Work* work, const Py_ssize_t* points, const double* squares, Py_ssize_t m
) noexcept nogil:
    """Update R with m <= BLOCK points, whose squared distances are given in units of the radius."""
    cdef Py_ssize_t i, j, a, b, size = model.n_terms, p = model.data.p
    cdef double* block = work.block
    cdef double* u = work.offsets
    cdef const double* x
    cdef double origin, unit
    cdef double root[BLOCK]
    for i in range(m):
        root[i] = sqrt(model.weight[points[i]] * tricube(sqrt(squares[i])))
        u[p * BLOCK + i] = 1.0
    for j in range(p):
        x, origin = &model.data.coords[j, 0], work.target[j]
        unit = model.data.inverse_scale[j] / work.radius
        for i in range(m):
            u[j * BLOCK + i] = (x[points[i]] - origin) * unit
    if m < BLOCK:
        memset(block, 0, 8 * BLOCK * (size + 1))
    for j in range(size):
        a, b = model.terms[j][0] * BLOCK, model.terms[j][1] * BLOCK
        for i in range(m):
            block[j * BLOCK + i] = root[i] * u[a + i] * u[b + i]
    for i in range(m):
        block[size * BLOCK + i] = root[i] * (model.y[points[i]] - work.base)
    absorb(work.triangle, block, size)


cdef inline void by_reflections(LocalModel model, Work* work) noexcept nogil:
    cdef Py_ssize_t points[2 * BLOCK]
    cdef double kept[2 * BLOCK]
    cdef double squares[BLOCK]
    cdef Py_ssize_t i, j, k, m, start, filled = 0
    memset(work.triangle, 0, 8 * model.n_terms * (model.n_terms + 1))
    for k in range(work.search.n_pieces):
        start = work.search.pieces[k].start
        while start < work.search.pieces[k].stop:
            m = min(BLOCK, work.search.pieces[k].stop - start)
            for j in range(model.data.p):
                add_squares(
                    &model.data.coords[j, start], m, work.target[j],
                    model.data.inverse_scale[j] / work.radius, j == 0, squares,
                )
            for i in range(m):  # Keep the points within the radius, without a branch.
                points[filled], kept[filled] = start + i, squares[i]
                filled += squares[i] < 1
            start += m
            if filled >= BLOCK:
                absorb_points(model, work, points, kept, BLOCK)
                filled -= BLOCK
                memcpy(points, points + BLOCK, filled * sizeof(Py_ssize_t))
                memcpy(kept, kept + BLOCK, filled * sizeof(double))
    if filled:
        absorb_points(model, work, points, kept, filled)


cdef inline void solve(
    LocalModel model, Work* work, Py_ssize_t size, double* estimates, double* coefficients
) noexcept nogil:
    """Write the first `size` coefficients in the data's units, and the recipe for each."""
    cdef System system = System(
        work.triangle, work.unseen, &model.terms[0][0], model.n_terms, model.data.p
    )
    cdef Py_ssize_t c, k
    cdef double* row
    drop_unseen(&system)
    for c in range(min(size, model.n_terms)):
        row = coefficients + c * model.n_terms
        row[c] = 1.0
        for k in range(2):
            if model.terms[c][k] < model.data.p:
                row[c] *= model.data.inverse_scale[model.terms[c][k]] / work.radius
        estimates[c] = estimate(&system, row)


cdef void plain_mean(
    LocalModel model, const Work* work, double* estimates, double* recipe
) noexcept nogil:
    """Average the points within the radius; by prior weight if robustness rejected the inner."""
    cdef double total = 0.0, weighted = 0.0, prior_total = 0.0, prior_weighted = 0.0
    cdef bint rejected = False
    cdef Py_ssize_t i, k
    for k in range(work.search.n_pieces):
        for i in range(work.search.pieces[k].start, work.search.pieces[k].stop):
            if is_within(model.data, i, work.target, work.radius):
                total += model.weight[i]
                weighted += model.weight[i] * (model.y[i] - work.base)
                prior_total += model.prior[i]
                prior_weighted += model.prior[i] * (model.y[i] - work.base)
                if work.radius > 0 and model.weight[i] == 0:
                    rejected |= square_distance(model.data, i, work.target, 1 / work.radius) < 1
    recipe[WEIGHTING] = MEAN
    if rejected or total == 0:
        recipe[WEIGHTING], total, weighted = PRIOR_MEAN, prior_total, prior_weighted
    estimates[0], recipe[COEFFICIENTS] = weighted / total, 1.0 / total
