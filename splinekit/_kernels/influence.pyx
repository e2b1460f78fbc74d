"""Entries of the smoother matrix, rebuilt from the recipes of local fits."""

from libc.math cimport sqrt

from splinekit._kernels.cpu cimport PORTABLE, avx2, level, portable, require
from splinekit._kernels.localfit cimport (
    COEFFICIENTS, MAX_AXES, MEAN, RADIUS, TRICUBE, WEIGHTING, LocalModel
)
from splinekit._kernels.neighbours cimport is_within, tricube

cdef enum:
    BATCH = 64


cdef struct Row:
    const double* target
    const double* recipe
    double* out
    Py_ssize_t start, n, size


cdef inline double mean_weight(
    LocalModel model, Py_ssize_t i, const double* target, const double* recipe
) noexcept nogil:
    if not is_within(model.data, i, target, recipe[RADIUS]):
        return 0.0
    return model.weight[i] if recipe[WEIGHTING] == MEAN else model.prior[i]


cdef inline void fill(LocalModel model, Row row) noexcept nogil:
    cdef double u[MAX_AXES + 1][BATCH]
    cdef double weight[BATCH]
    cdef double total[BATCH]
    cdef Py_ssize_t i, j, c, a, b, m, first, done = 0, p = model.data.p
    cdef bint tapered = row.recipe[WEIGHTING] == TRICUBE
    cdef double unit, origin, coefficient
    while done < row.n:
        first, m = row.start + done, min(BATCH, row.n - done)
        for i in range(m):
            weight[i], u[p][i] = 0.0, 1.0
        for j in range(p):
            unit = model.data.inverse_scale[j] / row.recipe[RADIUS] if tapered else 0.0
            origin = row.target[j]
            for i in range(m):
                # Beyond 1 the weight is 0. Stopping at 2 keeps 0 * term from being NaN.
                u[j][i] = max(min((model.data.coords[j, first + i] - origin) * unit, 2.0), -2.0)
                weight[i] += u[j][i] * u[j][i]
        if tapered:
            for i in range(m):
                weight[i] = model.weight[first + i] * tricube(sqrt(weight[i]))
        else:
            for i in range(m):
                weight[i] = mean_weight(model, first + i, row.target, row.recipe)
        for c in range(row.size):
            for i in range(m):
                total[i] = row.recipe[COEFFICIENTS + c * model.n_terms]
            for j in range(1, model.n_terms):
                a, b = model.terms[j][0], model.terms[j][1]
                coefficient = row.recipe[COEFFICIENTS + c * model.n_terms + j]
                for i in range(m):
                    total[i] += coefficient * u[a][i] * u[b][i]
            for i in range(m):
                row.out[c * row.n + done + i] = weight[i] * total[i]
        done += m


cdef portable fill_portable(LocalModel model, Row row) noexcept nogil:
    fill(model, row)


cdef avx2 fill_avx2(LocalModel model, Row row) noexcept nogil:
    fill(model, row)


cdef inline void dispatch(LocalModel model, Row row) noexcept nogil:
    if level() == PORTABLE:
        fill_portable(model, row)
    else:
        fill_avx2(model, row)


cdef int check(
    LocalModel model, const double[:, ::1] targets, const double[:, ::1] recipes,
    Py_ssize_t size, Py_ssize_t start, Py_ssize_t n,
) except -1:
    require(targets.shape[1] == model.data.p and recipes.shape[0] == targets.shape[0])
    require(size > 0 and recipes.shape[1] == COEFFICIENTS + size * model.n_terms)
    return require(0 <= start <= model.data.n - n)


def entries(
    LocalModel model not None,
    const double[:, ::1] targets not None,
    const double[:, ::1] recipes not None,
    Py_ssize_t start,
    double[:, :, ::1] out not None,
):
    """Write out[t, c, i], the weight of point start + i in estimate c at target t."""
    cdef Row row = Row(NULL, NULL, NULL, start, out.shape[2], out.shape[1])
    cdef Py_ssize_t t
    check(model, targets, recipes, row.size, start, row.n)
    require(out.shape[0] == targets.shape[0] and row.n > 0)
    with nogil:
        for t in range(targets.shape[0]):
            row.target, row.recipe, row.out = &targets[t, 0], &recipes[t, 0], &out[t, 0, 0]
            dispatch(model, row)


def runs(
    LocalModel model not None,
    const double[:, ::1] targets not None,
    const double[:, ::1] recipes not None,
    Py_ssize_t size,
    const Py_ssize_t[::1] starts not None,
    const Py_ssize_t[::1] counts not None,
    double[::1] out not None,
):
    """Write each estimate's weights in turn: at target t, of counts[t] points from starts[t]."""
    cdef Row row = Row(NULL, NULL, NULL, 0, 0, size)
    cdef Py_ssize_t t, filled = 0
    cdef bint valid = True
    check(model, targets, recipes, size, 0, 0)
    require(starts.shape[0] == counts.shape[0] == targets.shape[0])
    with nogil:
        for t in range(targets.shape[0]):
            row.start, row.n = starts[t], counts[t]
            valid = 0 < row.n and 0 <= row.start <= model.data.n - row.n
            valid = valid and row.n <= (out.shape[0] - filled) // size
            if not valid:
                break
            row.target, row.recipe, row.out = &targets[t, 0], &recipes[t, 0], &out[filled]
            dispatch(model, row)
            filled += size * row.n
    require(valid)


def trace(
    LocalModel model not None,
    const double[:, ::1] targets not None,
    const double[:, ::1] recipes not None,
    Py_ssize_t start,
    const Py_ssize_t[:, ::1] index not None,
    const double[:, :, ::1] blend not None,
):
    """Sum the weights that points start, start + 1, ... have in their own blended fits."""
    cdef Py_ssize_t i, k, c, g, t, n = index.shape[0]
    cdef double found[3 * BATCH]
    cdef Row row = Row(NULL, NULL, &found[0], 0, 0, blend.shape[2])
    cdef double total = 0.0
    cdef bint valid = True
    check(model, targets, recipes, row.size, start, n)
    require(blend.shape[0] == n and blend.shape[1] == index.shape[1] and row.size <= 3)
    with nogil:
        # Neighbouring points share their vertices, so runs of them vectorize.
        for g in range(index.shape[1]):
            i = 0
            while i < n:
                t, k = index[i, g], i + 1
                while k < min(i + BATCH, n) and index[k, g] == t:
                    k += 1
                row.start, row.n = start + i, k - i
                if 0 <= t < targets.shape[0]:
                    row.target, row.recipe = &targets[t, 0], &recipes[t, 0]
                    dispatch(model, row)
                    for c in range(row.size):
                        for k in range(row.n):
                            total += blend[i + k, g, c] * found[c * row.n + k]
                else:
                    valid &= t == -1
                i += row.n
    require(valid)
    return total
