"""Median splits, node tables and searches for k-d trees.

A tree is grown into a heap, where slot s has the children 2s and 2s + 1 and the root is slot 1.
Subtrees then need nothing from each other. `number_nodes` turns the heap into the node table.
A tree that keeps ties together is not balanced, and is written straight into that table.
"""

cimport cython
from libc.math cimport INFINITY, NAN

from splinekit._kernels.cpu cimport require
from splinekit._kernels.selection cimport select_rank

cdef enum:
    MAX_AXES = 64
    MAX_DEPTH = 60


cdef struct Box:
    double lower[MAX_AXES]
    double upper[MAX_AXES]


cdef inline double spread(const double* keys, Py_ssize_t n, Py_ssize_t width) noexcept nogil:
    cdef double low = keys[0], high = keys[0]
    cdef Py_ssize_t i
    for i in range(1, n):
        low, high = min(low, keys[i * width]), max(high, keys[i * width])
    return high - low


@cython.final
cdef class Splitter:
    """Reorders `rows` in place. Their first p columns are coordinates; the rest travel along."""

    cdef double[:, ::1] rows
    cdef const double[:, ::1] bounds
    cdef const double[::1] scale
    cdef signed char[::1] axis
    cdef double[::1] value
    cdef Py_ssize_t p, bucket
    cdef bint by_spread, presorted

    def __cinit__(
        self,
        double[:, ::1] rows not None,
        const double[:, ::1] bounds not None,
        const double[::1] scale not None,
        Py_ssize_t bucket,
        bint by_spread,
        bint presorted,
        signed char[::1] axis_out not None,
        double[::1] value_out not None,
    ):
        self.p = scale.shape[0]
        require(0 < self.p <= min(MAX_AXES, rows.shape[1]) and rows.shape[0] > 0 and bucket > 0)
        require(bounds.shape[0] == 2 and bounds.shape[1] == self.p)
        require(axis_out.shape[0] == value_out.shape[0])
        axis_out[:] = -1
        self.rows, self.bounds, self.scale, self.bucket = rows, bounds, scale, bucket
        self.by_spread, self.presorted = by_spread, presorted
        self.axis, self.value = axis_out, value_out

    cdef bint identical(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        cdef Py_ssize_t i, j
        if self.presorted:
            return self.rows[start, 0] == self.rows[stop - 1, 0]
        for i in range(start + 1, stop):
            for j in range(self.p):
                if self.rows[i, j] != self.rows[start, j]:
                    return False
        return True

    cdef Py_ssize_t direction(self, Py_ssize_t start, Py_ssize_t stop, Box* box) noexcept nogil:
        cdef Py_ssize_t j, best = 0
        cdef double length, longest = -1.0
        for j in range(self.p if self.p > 1 else 0):
            if self.by_spread:
                length = spread(&self.rows[start, j], stop - start, self.rows.shape[1])
            else:
                length = box.upper[j] - box.lower[j]
            length /= self.scale[j]
            if length > longest:
                best, longest = j, length
        return best

    cdef double rank(
        self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t axis, Py_ssize_t last_left
    ) noexcept nogil:
        cdef double* rows = &self.rows[0, 0]
        cdef Py_ssize_t j, width = self.rows.shape[1]
        cdef double value
        if self.presorted:
            return self.rows[last_left, 0]
        if width == 1:
            return select_rank(rows, 1, 0, last_left, &start, &stop)
        if width == 2:
            value = select_rank(rows, 2, axis, last_left, &start, &stop)
        elif width == 3:
            value = select_rank(rows, 3, axis, last_left, &start, &stop)
        else:
            value = select_rank(rows, width, axis, last_left, &start, &stop)
        for j in range(self.p):
            if j != axis and stop > last_left + 1:
                select_rank(rows, width, j, last_left, &start, &stop)
        return value

    cdef void divide(
        self, Py_ssize_t slot, Py_ssize_t start, Py_ssize_t stop, Box* box, Py_ssize_t levels
    ) noexcept nogil:
        cdef Py_ssize_t axis, middle = start + (stop - start + 1) // 2
        cdef double value, kept
        if levels == 0 or stop - start <= self.bucket or slot >= self.axis.shape[0]:
            return
        if self.identical(start, stop):
            return
        axis = self.direction(start, stop, box)
        value = self.rank(start, stop, axis, middle - 1) + 0.0
        self.axis[slot], self.value[slot] = <signed char>axis, value
        kept, box.upper[axis] = box.upper[axis], value
        self.divide(2 * slot, start, middle, box, levels - 1)
        box.upper[axis] = kept
        kept, box.lower[axis] = box.lower[axis], value
        self.divide(2 * slot + 1, middle, stop, box, levels - 1)
        box.lower[axis] = kept

    cdef Box root(self) noexcept nogil:
        cdef Box box
        cdef Py_ssize_t j
        for j in range(self.p):
            box.lower[j], box.upper[j] = self.bounds[0, j], self.bounds[1, j]
        return box

    def grow(self, Py_ssize_t depth, Py_ssize_t position, Py_ssize_t levels):
        """Grow `levels` levels from the cell at `position` among those at `depth`, if it exists."""
        cdef Py_ssize_t slot = 1, start = 0, stop = self.rows.shape[0], axis, step
        cdef Box box = self.root()
        require(0 <= depth < 60 and position >= 0)
        with nogil:
            for step in range(depth - 1, -1, -1):
                axis = self.axis[slot] if slot < self.axis.shape[0] else -1
                if not 0 <= axis < self.p:
                    levels = 0
                    break
                if (position >> step) & 1:
                    box.lower[axis] = self.value[slot]
                    start, slot = start + (stop - start + 1) // 2, 2 * slot + 1
                else:
                    box.upper[axis] = self.value[slot]
                    stop, slot = start + (stop - start + 1) // 2, 2 * slot
            self.divide(slot, start, stop, &box, levels)

    cdef Py_ssize_t number(
        self, Py_ssize_t slot, Py_ssize_t node, Py_ssize_t free, Py_ssize_t bucket,
        Py_ssize_t[:, ::1] table, double[::1] values, double[:, :, ::1] cells,
    ) noexcept nogil:
        cdef Py_ssize_t j, side, count = table[4, node], left = free
        cdef Py_ssize_t axis = self.axis[slot] if slot < self.axis.shape[0] else -1
        if not 0 <= axis < self.p or count <= bucket or free + 2 > table.shape[1]:
            table[0, node] = table[1, node] = table[2, node] = -1
            values[node] = NAN
            return free
        table[0, node], table[1, node], table[2, node] = left, left + 1, axis
        values[node] = self.value[slot]
        free += 2
        for side in range(2):
            table[3, left + side] = table[3, node] + side * ((count + 1) // 2)
            table[4, left + side] = (count + 1 - side) // 2
            for j in range(self.p):
                cells[left + side, 0, j] = cells[node, 0, j]
                cells[left + side, 1, j] = cells[node, 1, j]
            cells[left + side, 1 - side, axis] = values[node]
            free = self.number(2 * slot + side, left + side, free, bucket, table, values, cells)
        return free

    def number_nodes(
        self,
        Py_ssize_t bucket,
        Py_ssize_t[:, ::1] table_out not None,
        double[::1] values_out not None,
        double[:, :, ::1] cells_out not None,
    ):
        """Write the rows left, right, axis, start and count, the split values and the boxes.

        A `bucket` above the one that was grown gives the coarser tree of that bucket.
        """
        self.plant(table_out, values_out, cells_out)
        with nogil:
            self.number(1, 0, 1, bucket, table_out, values_out, cells_out)

    cdef Py_ssize_t varying_direction(
        self, Py_ssize_t start, Py_ssize_t stop, const double* lower, const double* upper
    ) noexcept nogil:
        """Do as `direction` does, among the axes on which the rows differ. -1 if there is none."""
        cdef Py_ssize_t j, best = -1
        cdef double width, length, longest = -1.0
        for j in range(self.p):
            width = spread(&self.rows[start, j], stop - start, self.rows.shape[1])
            length = (width if self.by_spread else upper[j] - lower[j]) / self.scale[j]
            if width > 0 and length > longest:
                best, longest = j, length
        return best

    cdef Py_ssize_t divide_between_ties(
        self, Py_ssize_t node, Py_ssize_t free, Py_ssize_t depth,
        Py_ssize_t[:, ::1] table, double[::1] values, double[:, :, ::1] cells,
    ) noexcept nogil:
        cdef Py_ssize_t i, j, side, axis = -1, left = free, width = self.rows.shape[1]
        cdef Py_ssize_t start = table[3, node], stop = start + table[4, node]
        cdef Py_ssize_t first_tie = start, middle = stop
        table[0, node] = table[1, node] = table[2, node] = -1
        values[node] = NAN
        if stop - start > self.bucket and depth < MAX_DEPTH:
            axis = self.varying_direction(start, stop, &cells[node, 0, 0], &cells[node, 1, 0])
        if axis < 0:
            return free
        if free + 2 > table.shape[1]:
            return -1
        select_rank(&self.rows[0, 0], width, axis, (start + stop - 1) // 2, &first_tie, &middle)
        if middle == stop:  # The median's ties are the largest values, so they go right.
            middle = first_tie
        if not start < middle < stop:
            return free
        table[0, node], table[1, node], table[2, node] = left, left + 1, axis
        values[node] = -INFINITY
        for i in range(start, middle):
            values[node] = max(values[node], self.rows[i, axis] + 0.0)
        table[3, left], table[4, left] = start, middle - start
        table[3, left + 1], table[4, left + 1] = middle, stop - middle
        free += 2
        for side in range(2):
            for j in range(self.p):
                cells[left + side, 0, j] = cells[node, 0, j]
                cells[left + side, 1, j] = cells[node, 1, j]
            cells[left + side, 1 - side, axis] = values[node]
            free = self.divide_between_ties(left + side, free, depth + 1, table, values, cells)
            if free < 0:
                break
        return free

    def grow_keeping_ties(
        self,
        Py_ssize_t[:, ::1] table_out not None,
        double[::1] values_out not None,
        double[:, :, ::1] cells_out not None,
    ):
        """Write a tree in which equal values share a side. Count its nodes: -1 if room runs out."""
        cdef Py_ssize_t n_nodes
        self.plant(table_out, values_out, cells_out)
        with nogil:
            n_nodes = self.divide_between_ties(0, 1, 0, table_out, values_out, cells_out)
        return n_nodes

    cdef int plant(
        self, Py_ssize_t[:, ::1] table, double[::1] values, double[:, :, ::1] cells
    ) except -1:
        """Check a node table's arrays, and write its root."""
        require(table.shape[0] == 5 and 0 < table.shape[1] == values.shape[0])
        require(cells.shape[0] == table.shape[1])
        require(cells.shape[1] == 2 and cells.shape[2] == self.p)
        table[3, 0], table[4, 0] = 0, self.rows.shape[0]
        cells[0, :, :] = self.bounds
        return 0


cdef Py_ssize_t add_splits(
    const double* x, Py_ssize_t n, Py_ssize_t bucket, double[::1] out, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t half = (n + 1) // 2
    if n <= bucket or x[0] == x[n - 1]:
        return size
    size = add_splits(x, half, bucket, out, size)
    if x[half - 1] > out[size - 1] and size < out.shape[0]:
        out[size] = x[half - 1] + 0.0
        size += 1
    return add_splits(x + half, n - half, bucket, out, size)


def line_vertices(const double[::1] x not None, Py_ssize_t bucket, double[::1] out not None):
    """Write the vertices of the tree over sorted `x`, without growing it, and count them."""
    cdef Py_ssize_t size, n = x.shape[0]
    require(n > 0 and bucket > 0 and out.shape[0] > 0)
    with nogil:
        out[0] = x[0] + 0.0
        size = add_splits(&x[0], n, bucket, out, 1)
    if x[n - 1] > out[size - 1]:
        require(size < out.shape[0])
        out[size] = x[n - 1] + 0.0
        size += 1
    return size


@cython.final
cdef class Nodes:
    """A node table whose indices have been checked against `n_rows` rows in p dimensions."""

    def __cinit__(
        self,
        const Py_ssize_t[:, ::1] table not None,
        const double[::1] values not None,
        Py_ssize_t n_rows,
        Py_ssize_t p,
    ):
        cdef Py_ssize_t node, child, size = table.shape[1]
        cdef bint valid = True
        cdef Py_ssize_t[::1] depth
        require(table.shape[0] == 5 and 0 < size == values.shape[0] and 0 < p <= MAX_AXES)
        self.left, self.axis = table[0].copy(), table[2].copy()
        self.start, self.count = table[3].copy(), table[4].copy()
        self.value, self.n_rows, self.p = values, n_rows, p
        depth = table[0].copy()
        depth[:] = 0
        with nogil:
            for node in range(size):
                valid &= 0 <= self.start[node] and 0 < self.count[node] <= n_rows - self.start[node]
                child = self.left[node]
                if child >= 0:
                    # The depth bounds every recursion and stack.
                    valid &= node < child < size - 1 and 0 <= self.axis[node] < p
                    valid &= depth[node] < MAX_DEPTH
                    if not valid:
                        break
                    valid &= self.count[child] == self.count[node] - self.count[child + 1]
                    depth[child] = max(depth[child], depth[node] + 1)
                    depth[child + 1] = max(depth[child + 1], depth[node] + 1)
        require(valid)

    def find_leaves(self, const double[:, ::1] points not None, Py_ssize_t[::1] out not None):
        """Write the leaf that each point falls in."""
        cdef Py_ssize_t i
        require(points.shape[1] == self.p and out.shape[0] == points.shape[0])
        with nogil:
            for i in range(points.shape[0]):
                out[i] = leaf_of(self, &points[i, 0])

    def find_nearest(
        self,
        const double[:, ::1] rows not None,
        const double[::1] scale not None,
        const double[:, ::1] points not None,
        Py_ssize_t[::1] out not None,
    ):
        """Write the row nearest to each point. The row that sorts first wins a draw."""
        cdef Py_ssize_t i
        cdef double least
        require(rows.shape[0] == self.n_rows and rows.shape[1] >= self.p == scale.shape[0])
        require(points.shape[1] == self.p and out.shape[0] == points.shape[0])
        with nogil:
            for i in range(points.shape[0]):
                least, out[i] = INFINITY, 0
                search(self, 0, rows, &scale[0], &points[i, 0], &least, &out[i])


cdef inline bint sorts_first(const double* a, const double* b, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(p):
        if a[j] != b[j]:
            return a[j] < b[j]
    return False


cdef void search(
    Nodes nodes, Py_ssize_t node, const double[:, ::1] rows, const double* scale,
    const double* point, double* least, Py_ssize_t* best,
) noexcept nogil:
    cdef Py_ssize_t i, j, side, child = nodes.left[node]
    cdef double gap, total
    if child >= 0:
        gap = (point[nodes.axis[node]] - nodes.value[node]) / scale[nodes.axis[node]]
        side = gap > 0
        search(nodes, child + side, rows, scale, point, least, best)
        if gap * gap <= least[0]:
            search(nodes, child + 1 - side, rows, scale, point, least, best)
        return
    for i in range(nodes.start[node], nodes.start[node] + nodes.count[node]):
        total = 0.0
        for j in range(nodes.p):
            gap = (point[j] - rows[i, j]) / scale[j]
            total += gap * gap
        if total < least[0] or (
            total == least[0] and sorts_first(&rows[i, 0], &rows[best[0], 0], nodes.p)
        ):
            least[0], best[0] = total, i
