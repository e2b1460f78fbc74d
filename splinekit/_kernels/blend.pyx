"""Weights that blend the estimates at a tree's vertices.

Point i is the sum over g and c of weights[i, g, c] * estimates[index[i, g], c], where c = 0 is a
vertex's value and c = 1 + j its slope along axis j. An index of -1 marks an unused place.
"""

from libc.string cimport memcpy

from splinekit._kernels.cpu cimport require
from splinekit._kernels.intervals cimport INTERVAL_BATCH, IntervalFinder, find_intervals
from splinekit._kernels.kdtree cimport Nodes, leaf_of


cdef struct Hermite:
    # The weights of the values and of the slopes at the lower and upper end.
    double value[2]
    double slope[2]


cdef inline Hermite hermite(
    double x, double lower, double upper, Py_ssize_t derivative
) noexcept nogil:
    cdef double width = upper - lower
    cdef double t = (x - lower) / width if width > 0 else 0.0
    cdef double s = 1.0 - t
    cdef Hermite h
    if derivative == 0:
        h.value[1] = t * t * (3 - 2 * t)
        h.slope[0], h.slope[1] = width * t * s * s, -width * t * t * s
    elif derivative == 1:
        h.value[1] = 6 * t * s / width
        h.slope[0], h.slope[1] = s * (1 - 3 * t), t * (3 * t - 2)
    elif derivative == 2:
        h.value[1] = 6 * (s - t) / width / width
        h.slope[0], h.slope[1] = (6 * t - 4) / width, (6 * t - 2) / width
    else:
        h.slope[0] = h.slope[1] = 6 / width / width if derivative == 3 else 0.0
        h.value[1] = -2 * h.slope[0] / width
    h.value[0] = (derivative == 0) - h.value[1]
    return h


cdef int check_outputs(
    Py_ssize_t n, Py_ssize_t groups, const Py_ssize_t[:, ::1] index, const double[:, :, ::1] weights
) except -1:
    require(index.shape[0] == n and weights.shape[0] == n)
    return require(index.shape[1] == groups and weights.shape[1] == groups)


cdef inline void line_weights(
    const double* vertices, const double* x, const Py_ssize_t* cells, Py_ssize_t n,
    bint cubic, Py_ssize_t derivative, Py_ssize_t* index, double* weights,
) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double t
    cdef Hermite h
    for i in range(n):
        k = cells[i]
        index[2 * i], index[2 * i + 1] = k, k + 1
        if cubic:
            h = hermite(x[i], vertices[k], vertices[k + 1], derivative)
            weights[4 * i], weights[4 * i + 1] = h.value[0], h.slope[0]
            weights[4 * i + 2], weights[4 * i + 3] = h.value[1], h.slope[1]
        else:
            t = x[i] - vertices[k] if derivative == 0 else derivative == 1
            t /= vertices[k + 1] - vertices[k]
            weights[2 * i], weights[2 * i + 1] = (derivative == 0) - t, t


def on_line(
    IntervalFinder finder not None,
    const double[::1] vertices not None,
    const double[::1] x not None,
    Py_ssize_t derivative,
    Py_ssize_t[:, ::1] index_out not None,
    double[:, :, ::1] weights_out not None,
):
    """Blend linearly if `weights_out` has room for values alone, else by Hermite cubics."""
    cdef Py_ssize_t cells[INTERVAL_BATCH]
    cdef Py_ssize_t n, i = 0
    cdef Py_ssize_t* index
    cdef double* weights
    cdef bint cubic = weights_out.shape[2] == 2
    check_outputs(x.shape[0], 2, index_out, weights_out)
    require(vertices.shape[0] == finder.n_breaks + 2 and weights_out.shape[2] == 1 + cubic)
    with nogil:
        while i < x.shape[0]:
            n = min(INTERVAL_BATCH, x.shape[0] - i)
            index, weights = &index_out[i, 0], &weights_out[i, 0, 0]
            find_intervals(finder, &x[i], n, cells)
            if derivative:
                line_weights(&vertices[0], &x[i], cells, n, cubic, derivative, index, weights)
            elif cubic:
                line_weights(&vertices[0], &x[i], cells, n, True, 0, index, weights)
            else:
                line_weights(&vertices[0], &x[i], cells, n, False, 0, index, weights)
            i += n


cdef inline const Py_ssize_t* corners_of(
    Nodes nodes, const Py_ssize_t[::1] leaf_number, const Py_ssize_t[:, ::1] corners,
    Py_ssize_t n_vertices, const double* point,
) noexcept nogil:
    """Return the vertex numbers of the cell's corners, or NULL if the tables are inconsistent."""
    cdef Py_ssize_t g, leaf = leaf_number[leaf_of(nodes, point)]
    if not 0 <= leaf < corners.shape[0]:
        return NULL
    for g in range(corners.shape[1]):
        if not 0 <= corners[leaf, g] < n_vertices:
            return NULL
    return &corners[leaf, 0]


cdef int check_mesh(
    Nodes nodes, const Py_ssize_t[::1] leaf_number, const Py_ssize_t[:, ::1] corners,
    const double[:, ::1] vertices, const double[:, ::1] points,
) except -1:
    require(nodes.p < 30 and vertices.shape[1] == nodes.p and points.shape[1] == nodes.p)
    return require(leaf_number.shape[0] == nodes.left.shape[0] and corners.shape[1] == 1 << nodes.p)


cdef inline void corner_weights(
    const double* point, const double* lower, const double* upper, Py_ssize_t p, double* weights
) noexcept nogil:
    cdef Py_ssize_t j, g
    cdef double t
    weights[0] = 1.0
    for j in range(p):
        t = (point[j] - lower[j]) / (upper[j] - lower[j]) if upper[j] > lower[j] else 0.0
        for g in range(1 << j):
            weights[g + (1 << j)] = weights[g] * t
            weights[g] *= 1.0 - t


cdef inline bint in_cell(
    const double* point, const double* lower, const double* upper, Py_ssize_t p
) noexcept nogil:
    """Tell whether a lookup is sure to end in this cell. Neighbours then share one lookup."""
    cdef Py_ssize_t j
    for j in range(p):
        if not lower[j] < point[j] <= upper[j]:
            return False
    return True


def multilinear(
    Nodes nodes not None,
    const Py_ssize_t[::1] leaf_number not None,
    const Py_ssize_t[:, ::1] corners not None,
    const double[:, ::1] vertices not None,
    const double[:, ::1] points not None,
    Py_ssize_t[:, ::1] index_out not None,
    double[:, :, ::1] weights_out not None,
):
    """Blend the values at each cell's own corners. Bit j of a corner's place is its side."""
    cdef Py_ssize_t i, p = nodes.p, size = corners.shape[1]
    cdef const Py_ssize_t* corner = NULL
    cdef const double* lower = NULL
    cdef const double* upper = NULL
    check_mesh(nodes, leaf_number, corners, vertices, points)
    check_outputs(points.shape[0], size, index_out, weights_out)
    require(weights_out.shape[2] == 1)
    with nogil:
        for i in range(points.shape[0]):
            if i == 0 or not in_cell(&points[i, 0], lower, upper, p):
                corner = corners_of(nodes, leaf_number, corners, vertices.shape[0], &points[i, 0])
                if corner == NULL:
                    break
                lower, upper = &vertices[corner[0], 0], &vertices[corner[size - 1], 0]
            if p == 2:
                memcpy(&index_out[i, 0], corner, 4 * sizeof(Py_ssize_t))
                corner_weights(&points[i, 0], lower, upper, 2, &weights_out[i, 0, 0])
            else:
                memcpy(&index_out[i, 0], corner, size * sizeof(Py_ssize_t))
                corner_weights(&points[i, 0], lower, upper, p, &weights_out[i, 0, 0])
    require(corner != NULL or points.shape[0] == 0)


cdef inline bint add_edge(
    const double[:, ::1] vertices, const Py_ssize_t[:, :, ::1] lines, const Py_ssize_t* corner,
    double x, Py_ssize_t along, Py_ssize_t side, Hermite across,
    Py_ssize_t* index, double* weights,
) noexcept nogil:
    """Add one edge's curve and its normal slope, blended across the cell."""
    cdef Py_ssize_t end, middle, group, vertex, n = vertices.shape[0]
    cdef Py_ssize_t own[2]
    cdef Py_ssize_t place[2]
    cdef Py_ssize_t found[2]
    cdef Hermite h
    for end in range(2):
        own[end] = (end << along) + (side << (1 - along))
        place[end] = lines[along, 1, corner[own[end]]]
        if not 0 <= place[end] < n:
            return False
    while place[1] - place[0] > 1:
        middle = (place[0] + place[1]) // 2
        vertex = lines[along, 0, middle]
        if not 0 <= vertex < n:
            return False
        place[x <= vertices[vertex, along]] = middle
    for end in range(2):
        found[end] = lines[along, 0, place[end]]
        if not 0 <= found[end] < n:
            return False
    h = hermite(x, vertices[found[0], along], vertices[found[1], along], 0)
    for end in range(2):
        group = own[end] if found[end] == corner[own[end]] else 4 + 4 * along + 2 * side + end
        index[group] = found[end]
        weights[3 * group] += across.value[side] * h.value[end]
        weights[3 * group + 1 + along] += across.value[side] * h.slope[end]
        weights[3 * group + 2 - along] += across.slope[side] * h.value[end]
    return True


def gordon(
    Nodes nodes not None,
    const Py_ssize_t[::1] leaf_number not None,
    const Py_ssize_t[:, ::1] corners not None,
    const double[:, ::1] vertices not None,
    const Py_ssize_t[:, :, ::1] lines not None,
    const double[:, ::1] points not None,
    Py_ssize_t[:, ::1] index_out not None,
    double[:, :, ::1] weights_out not None,
):
    """Blend in 2-D by the Boolean sum: across x, plus across y, less the corners' bicubic.

    `lines[j, 0]` lists the vertices so that those on a line along axis j are consecutive and
    ascending, and `lines[j, 1]` is its inverse. An edge's curve passes through every vertex on
    it, so the cells on its two sides share it. The 12 places are the 4 corners, then 2 per edge.
    """
    cdef Py_ssize_t i, j, g, side
    cdef const Py_ssize_t* corner
    cdef double* weights
    cdef Hermite h[2]
    cdef bint valid = True
    check_mesh(nodes, leaf_number, corners, vertices, points)
    check_outputs(points.shape[0], 12, index_out, weights_out)
    require(nodes.p == 2 and weights_out.shape[2] == 3)
    require(lines.shape[0] == 2 and lines.shape[1] == 2 and lines.shape[2] == vertices.shape[0])
    with nogil:
        for i in range(points.shape[0]):
            corner = corners_of(nodes, leaf_number, corners, vertices.shape[0], &points[i, 0])
            if corner == NULL:
                valid = False
                break
            weights = &weights_out[i, 0, 0]
            for j in range(2):
                h[j] = hermite(points[i, j], vertices[corner[0], j], vertices[corner[3], j], 0)
            for g in range(4):
                index_out[i, g] = corner[g]
                weights[3 * g] = -h[0].value[g & 1] * h[1].value[g >> 1]
                weights[3 * g + 1] = -h[0].slope[g & 1] * h[1].value[g >> 1]
                weights[3 * g + 2] = -h[0].value[g & 1] * h[1].slope[g >> 1]
            for g in range(4, 12):
                index_out[i, g] = -1
                weights[3 * g] = weights[3 * g + 1] = weights[3 * g + 2] = 0.0
            for j in range(2):
                for side in range(2):
                    valid &= add_edge(
                        vertices, lines, corner, points[i, j], j, side, h[1 - j],
                        &index_out[i, 0], weights,
                    )
    require(valid)


cdef inline bint gather(
    const Py_ssize_t* vertices, const double* shares, const double[:, ::1] estimates,
    Py_ssize_t groups, Py_ssize_t size, Py_ssize_t n, double* out,
) noexcept nogil:
    cdef const double* values = &estimates[0, 0]
    cdef Py_ssize_t i, g, c, vertex
    cdef double total
    for i in range(n):
        total = 0.0
        for g in range(groups):
            vertex = vertices[i * groups + g]
            if <size_t>vertex < <size_t>estimates.shape[0]:
                for c in range(size):
                    total += shares[(i * groups + g) * size + c] * values[vertex * size + c]
            elif vertex != -1:
                return False
        out[i] = total
    return True


def combine(
    const Py_ssize_t[:, ::1] index not None,
    const double[:, :, ::1] weights not None,
    const double[:, ::1] estimates not None,
    double[::1] out not None,
):
    """Apply blending weights to the vertices' estimates."""
    cdef Py_ssize_t groups = index.shape[1], size = estimates.shape[1], n = out.shape[0]
    cdef const Py_ssize_t* vertices
    cdef const double* shares
    cdef bint valid
    check_outputs(n, groups, index, weights)
    require(weights.shape[2] == size > 0 and min(groups, n, estimates.shape[0]) > 0)
    vertices, shares = &index[0, 0], &weights[0, 0, 0]
    with nogil:
        if groups == 2 and size == 1:
            valid = gather(vertices, shares, estimates, 2, 1, n, &out[0])
        elif groups == 2 and size == 2:
            valid = gather(vertices, shares, estimates, 2, 2, n, &out[0])
        elif size == 1:
            valid = gather(vertices, shares, estimates, groups, 1, n, &out[0])
        elif size == 3:
            valid = gather(vertices, shares, estimates, groups, 3, n, &out[0])
        else:
            valid = gather(vertices, shares, estimates, groups, size, n, &out[0])
    require(valid)


def along_line(
    const double[:, ::1] vertices not None,
    const double[:, ::1] estimates not None,
    const double[:, ::1] x not None,
    double[::1] out not None,
):
    """Do `on_line` and `combine` in one pass over a sorted column, whose cells come in order."""
    cdef Py_ssize_t cells[INTERVAL_BATCH]
    cdef Py_ssize_t index[2 * INTERVAL_BATCH]
    cdef double weights[4 * INTERVAL_BATCH]
    cdef Py_ssize_t j, n, half, i = 0, cell = 0, last = vertices.shape[0] - 2
    require(last >= 0 and vertices.shape[1] == x.shape[1] == 1 and out.shape[0] == x.shape[0] > 0)
    require(estimates.shape[0] == vertices.shape[0] and 1 <= estimates.shape[1] <= 2)
    with nogil:
        n = last + 1
        while n > 1:
            half = n >> 1
            cell += half * (x[0, 0] >= vertices[cell + half, 0])
            n -= half
        while i < x.shape[0]:
            n = min(INTERVAL_BATCH, x.shape[0] - i)
            for j in range(n):
                while cell < last and x[i + j, 0] >= vertices[cell + 1, 0]:
                    cell += 1
                cells[j] = cell
            if estimates.shape[1] == 2:
                line_weights(&vertices[0, 0], &x[i, 0], cells, n, True, 0, index, weights)
                gather(index, weights, estimates, 2, 2, n, &out[i])
            else:
                line_weights(&vertices[0, 0], &x[i, 0], cells, n, False, 0, index, weights)
                gather(index, weights, estimates, 2, 1, n, &out[i])
            i += n
