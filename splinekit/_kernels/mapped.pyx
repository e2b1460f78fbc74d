"""A design's matrix: patterned rows A times a sparse M for each block, side by side.

Rows that start in the same column meet the same few rows of M. Where those make a small dense
table, a row of A @ M takes no branch. Otherwise it is summed entry by entry.
"""

cimport cython
from cpython.object cimport PyObject
from cpython.pyport cimport PY_SSIZE_T_MAX
from cpython.sequence cimport PySequence_Fast_ITEMS
from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

import numpy as np

from splinekit._kernels.cpu cimport (
    PORTABLE, avx2, level, load, portable, quad, require, splat, store
)
from splinekit._kernels.csr_rows cimport four_columns, index_t
from splinekit._kernels.patterned cimport BATCH, Pattern, Rows

cdef enum:
    # In place of the column in which a row's copy of the block starts.
    EMPTY = -1
    MISSING = -2


cdef struct Map:
    const Py_ssize_t* ends
    const Py_ssize_t* columns
    const double* entries
    # By a row's first column: how many entries it has. Then, unless they are NULL, `room` of
    # their columns and of each value's weights. These come in fours, and the last fours overlap.
    const Py_ssize_t* counts
    const int32_t* listed
    const double* weights
    Py_ssize_t room
    # Whether the tables list every column.
    bint is_full


cdef struct Scratch:
    # For each column of M: the last `stamp` that met it, its place in a list, and a sum.
    Py_ssize_t* seen
    Py_ssize_t* found
    double* sums
    Py_ssize_t stamp


cdef inline Py_ssize_t reach(
    const Map* map, const Py_ssize_t* offsets, Py_ssize_t width, Py_ssize_t first, bint in_order,
    Scratch* scratch,
) noexcept nogil:
    """List the columns of a row that starts in column `first`, and count them."""
    cdef Py_ssize_t r, k, at, column, count = 0
    scratch.stamp += 1
    for r in range(width):
        for k in range(map.ends[first + offsets[r]], map.ends[first + offsets[r] + 1]):
            column = map.columns[k]
            if scratch.seen[column] != scratch.stamp:
                scratch.seen[column], at = scratch.stamp, count
                while in_order and at and scratch.found[at - 1] > column:
                    scratch.found[at] = scratch.found[at - 1]
                    at -= 1
                scratch.found[at] = column
                count += 1
    return count


cdef inline void add_row(const Map* map, Rows rows, Py_ssize_t i, double* out) noexcept nogil:
    cdef Py_ssize_t r, k, raw
    for r in range(rows.width):
        raw = rows.first[i * rows.step] + rows.offsets[r]
        for k in range(map.ends[raw], map.ends[raw + 1]):
            out[map.columns[k]] += rows.values[i * rows.width + r] * map.entries[k]


@cython.final
cdef class ColumnMap:
    """The CSR matrix M, for rows with these `offsets`. `room` holds the entries of any of them."""

    cdef Map map
    cdef Py_ssize_t[::1] ends, columns, offsets, counts
    cdef int32_t[:, ::1] listed
    cdef double[:, :, ::1] weights
    cdef double[::1] entries
    cdef Py_ssize_t n_columns
    cdef readonly Py_ssize_t room

    def __cinit__(
        self,
        const Py_ssize_t[::1] ends not None,
        const Py_ssize_t[::1] columns not None,
        const double[::1] entries not None,
        Py_ssize_t n_columns,
        const Py_ssize_t[::1] offsets not None,
    ):
        cdef Py_ssize_t i, n_raw = ends.shape[0] - 1, width = offsets.shape[0]
        cdef Py_ssize_t[:, ::1] space = np.zeros((2, max(n_columns, 1)), np.intp)
        cdef Scratch scratch = Scratch(&space[0, 0], &space[1, 0], NULL, 0)
        require(n_columns > 0 and n_raw > 0 and width > 0 and ends[0] == 0)
        require(ends[n_raw] == columns.shape[0] == entries.shape[0])
        require(np.diff(ends).min() >= 0 and np.diff(offsets, prepend=-1).min() > 0)
        require(np.min(columns, initial=0) >= 0 and np.max(columns, initial=0) < n_columns)
        require(offsets[width - 1] < n_raw)
        self.ends, self.offsets, self.n_columns = np.array(ends), np.array(offsets), n_columns
        self.columns, self.entries = np.append(columns, 0), np.append(entries, 0.0)  # never empty
        self.counts = np.empty(n_raw - offsets[width - 1], np.intp)
        self.map.ends, self.map.columns = &self.ends[0], &self.columns[0]
        self.map.entries, self.map.counts = &self.entries[0], &self.counts[0]
        with nogil:
            for i in range(self.counts.shape[0]):
                self.counts[i] = reach(&self.map, &offsets[0], width, i, False, &scratch)
        self.room = (np.max(self.counts, initial=1) + 3) // 4 * 4

    def tabulate(self, bint is_full):
        """Make the dense tables, before any use. Full ones give a row an entry in every column."""
        cdef Py_ssize_t width = self.offsets.shape[0], first, r, e, k, raw, count
        cdef Py_ssize_t room = (self.n_columns + 3) // 4 * 4 if is_full else self.room
        cdef Py_ssize_t[:, ::1] space = np.zeros((2, self.n_columns), np.intp)
        cdef double[::1] row = np.zeros(self.n_columns)
        cdef Scratch scratch = Scratch(&space[0, 0], &space[1, 0], NULL, 0)
        require(self.map.listed == NULL and self.n_columns < 1 << 30)
        self.listed = np.zeros((self.counts.shape[0], room), np.int32)
        self.weights = np.zeros((self.counts.shape[0], width, room))
        for first in range(self.counts.shape[0]):
            count = reach(&self.map, &self.offsets[0], width, first, True, &scratch)
            count = self.counts[first] = self.n_columns if is_full else count
            for e in range(room if count else 0):
                k = min(e - e % 4, count - 4) + e % 4 if count >= 4 else min(e % 4, count - 1)
                self.listed[first, e] = <int32_t>(k if is_full else scratch.found[k])
            for r in range(width):
                raw = first + self.offsets[r]
                for k in range(self.ends[raw], self.ends[raw + 1]):
                    row[self.columns[k]] += self.entries[k]
                for e in range(room):
                    self.weights[first, r, e] = row[self.listed[first, e]]
                for k in range(self.ends[raw], self.ends[raw + 1]):
                    row[self.columns[k]] = 0.0
        self.map.listed, self.map.weights = &self.listed[0, 0], &self.weights[0, 0, 0]
        self.map.room, self.map.is_full = room, is_full


@cython.final
cdef class Part:
    """Some rows of one block. Only one thread may write them.

    With `codes`, each of `n_levels` has a copy of M's columns. A row whose code is negative is
    empty if the block `allows_new` levels. Otherwise it is missing, as is any that holds NaN.
    """

    cdef ColumnMap owner
    cdef Pattern pattern
    cdef const double[:] codes
    cdef Py_ssize_t[:, ::1] lists
    cdef double[::1] sums
    cdef Scratch scratch
    cdef Py_ssize_t n_levels, n_columns
    cdef bint has_codes, allows_new
    # The current batch.
    cdef Rows rows
    cdef Py_ssize_t starts[BATCH]

    def __cinit__(
        self,
        ColumnMap owner not None,
        Pattern pattern not None,
        const double[:] codes,
        Py_ssize_t n_levels,
        bint allows_new,
    ):
        cdef Py_ssize_t r
        require(pattern.rows.n > 0 and pattern.n_columns == owner.ends.shape[0] - 1)
        require(pattern.rows.width == owner.offsets.shape[0])
        for r in range(pattern.rows.width):
            require(pattern.offsets[r] == owner.offsets[r])
        require(0 < n_levels < (PY_SSIZE_T_MAX >> 16) // owner.n_columns)
        require(codes is None or codes.shape[0] == pattern.rows.n)
        self.owner, self.pattern, self.codes, self.n_levels = owner, pattern, codes, n_levels
        self.has_codes, self.allows_new = codes is not None, allows_new
        self.n_columns = n_levels * owner.n_columns
        if owner.map.weights == NULL:
            self.lists = np.zeros((2, owner.n_columns), np.intp)
            self.sums = np.zeros(owner.n_columns)
            self.scratch = Scratch(&self.lists[0, 0], &self.lists[1, 0], &self.sums[0], 0)

    cdef void read(self, Py_ssize_t start) noexcept nogil:
        """Make the batch from row `start` the current one."""
        cdef Rows rows = self.pattern.batch(start)
        cdef Py_ssize_t i, r, size = self.owner.n_columns
        cdef double code, value
        self.rows = rows
        for i in range(rows.n):
            value = rows.values[i * rows.width]
            self.starts[i] = MISSING if value != value else 0
        for i in range(rows.n if rows.step == 0 else 0):  # Dense columns may be missing one by one.
            for r in range(1, rows.width):
                if rows.values[i * rows.width + r] != rows.values[i * rows.width + r]:
                    self.starts[i] = MISSING
        for i in range(rows.n if self.has_codes else 0):
            code = self.codes[start + i]
            if self.starts[i] == MISSING:
                continue
            if 0 <= code < self.n_levels:
                self.starts[i] = <Py_ssize_t>code * size
            else:
                self.starts[i] = EMPTY if code < 0 and self.allows_new else MISSING

    cdef void add_counts(self, Py_ssize_t* counts) noexcept nogil:
        cdef Rows rows = self.rows
        cdef const Py_ssize_t* own = self.owner.map.counts
        cdef Py_ssize_t i
        for i in range(rows.n):
            if self.starts[i] >= 0:
                counts[i] += own[rows.first[i * rows.step]]
            elif self.starts[i] == MISSING:
                counts[i] += self.n_columns


cdef inline void four_entries(
    const Map* map, Py_ssize_t first, Py_ssize_t e, const double* values, Py_ssize_t width,
    bint quads, double* out,
) noexcept nogil:
    cdef const double* weights = map.weights + first * width * map.room + e
    cdef Py_ssize_t r, k
    cdef double four[4]
    cdef quad total
    if quads:
        total = splat(0.0)
        for r in range(width):
            total = total + splat(values[r]) * load(weights + r * map.room)
        store(out, total)
        return
    for k in range(4):
        four[k] = 0.0
    for r in range(width):
        for k in range(4):
            four[k] += values[r] * weights[r * map.room + k]
    for k in range(4):
        out[k] = four[k]


cdef inline void dense_rows(
    Part part, Py_ssize_t width, bint quads, double* out, Py_ssize_t stride
) noexcept nogil:
    """Write the current batch over zeros."""
    cdef Map map = part.owner.map
    cdef Rows rows = part.rows
    cdef Py_ssize_t i, e, k, first, last = part.owner.n_columns - 4
    cdef const double* values
    cdef double four[4]
    cdef double* row
    for i in range(rows.n):
        if part.starts[i] < 0:
            for k in range(part.n_columns if part.starts[i] == MISSING else 0):
                out[i * stride + k] = NAN
            continue
        row, first = out + i * stride + part.starts[i], rows.first[i * rows.step]
        values = rows.values + i * width
        if map.weights == NULL:
            add_row(&map, rows, i, row)
        elif map.is_full and last >= 0:
            if width == 4:  # A copy cannot overlap `out`, and so stays in registers.
                for k in range(4):
                    four[k] = values[k]
                values = four
            for e in range(0, map.room, 4):
                four_entries(&map, first, e, values, width, quads, row + min(e, last))
        else:
            for e in range(0, map.room, 4):
                four_entries(&map, first, e, values, width, quads, four)
                for k in range(4):
                    row[map.listed[first * map.room + e + k]] = four[k]


cdef inline void csr_rows(
    Part part, Py_ssize_t width, bint quads, Py_ssize_t shift, Py_ssize_t* cursors, double* data,
    index_t* indices,
) noexcept nogil:
    """Write each row of the current batch at its cursor, and advance that."""
    cdef Map map = part.owner.map
    cdef Rows rows = part.rows
    cdef Scratch* scratch = &part.scratch
    cdef Py_ssize_t i, e, k, at, first, count, start, place
    cdef const int32_t* listed
    cdef double four[4]
    for i in range(rows.n):
        at, first, start = cursors[i], rows.first[i * rows.step], part.starts[i]
        count = map.counts[first] if start >= 0 else part.n_columns * (start == MISSING)
        cursors[i] = at + count
        if start < 0:
            for k in range(count):
                data[at + k], indices[at + k] = NAN, <index_t>(shift + k)
        elif map.weights == NULL:
            reach(&map, rows.offsets, width, first, True, scratch)
            add_row(&map, rows, i, scratch.sums)
            for k in range(count):
                data[at + k] = scratch.sums[scratch.found[k]]
                indices[at + k] = <index_t>(shift + start + scratch.found[k])
                scratch.sums[scratch.found[k]] = 0.0
        elif count < 4:
            four_entries(&map, first, 0, rows.values + i * width, width, quads, four)
            for k in range(count):
                data[at + k] = four[k]
                indices[at + k] = <index_t>(shift + start + map.listed[first * map.room + k])
        else:
            for e in range(0, map.room, 4):
                place, listed = at + min(e, count - 4), map.listed + first * map.room + e
                four_entries(&map, first, e, rows.values + i * width, width, quads, data + place)
                four_columns(listed, <index_t>(shift + start), indices + place)


cdef portable dense_portable(Part part, double* out, Py_ssize_t stride) noexcept nogil:
    dense_rows(part, part.rows.width, False, out, stride)


cdef avx2 dense_avx2(Part part, double* out, Py_ssize_t stride) noexcept nogil:
    if part.rows.width == 4:
        dense_rows(part, 4, True, out, stride)
    else:
        dense_rows(part, part.rows.width, True, out, stride)


cdef portable csr_portable(
    Part part, Py_ssize_t shift, Py_ssize_t* cursors, double* data, index_t* indices
) noexcept nogil:
    csr_rows(part, part.rows.width, False, shift, cursors, data, indices)


cdef avx2 csr_avx2(
    Part part, Py_ssize_t shift, Py_ssize_t* cursors, double* data, index_t* indices
) noexcept nogil:
    if part.rows.width == 4:
        csr_rows(part, 4, True, shift, cursors, data, indices)
    else:
        csr_rows(part, part.rows.width, True, shift, cursors, data, indices)


@cython.final
cdef class SideBySide:
    """The same rows of one or more parts."""

    cdef tuple parts
    cdef PyObject** items
    cdef Py_ssize_t n, n_parts, n_columns

    def __cinit__(self, parts):
        cdef Part part
        self.parts = tuple(parts)
        self.items, self.n_parts = PySequence_Fast_ITEMS(self.parts), len(self.parts)
        require(self.n_parts > 0)
        for part in self.parts:
            require(part is not None and self.n in (0, part.pattern.rows.n))
            require(self.n_columns < PY_SSIZE_T_MAX >> 16)
            self.n = part.pattern.rows.n
            self.n_columns += part.n_columns

    def dense(self, double[:, ::1] out not None):
        """Write whole rows."""
        cdef Py_ssize_t j, shift, start = 0, stride = self.n_columns
        require(out.shape[0] == self.n and out.shape[1] == stride)
        with nogil:
            while start < self.n:
                memset(&out[start, 0], 0, min(BATCH, self.n - start) * stride * sizeof(double))
                shift = 0
                for j in range(self.n_parts):
                    (<Part>self.items[j]).read(start)
                    if level() == PORTABLE:
                        dense_portable(<Part>self.items[j], &out[start, shift], stride)
                    else:
                        dense_avx2(<Part>self.items[j], &out[start, shift], stride)
                    shift += (<Part>self.items[j]).n_columns
                start += BATCH

    cdef Py_ssize_t place(
        self, Py_ssize_t start, Py_ssize_t at, Py_ssize_t* cursors
    ) noexcept nogil:
        """Read a batch whose entries start `at`. Set its rows' cursors, and return its end."""
        cdef Py_ssize_t i, j
        memset(cursors, 0, BATCH * sizeof(Py_ssize_t))
        for j in range(self.n_parts):
            (<Part>self.items[j]).read(start)
            (<Part>self.items[j]).add_counts(cursors)
        for i in range(min(BATCH, self.n - start)):
            cursors[i], at = at, at + cursors[i]
        return at

    def count(self):
        """Return the number of CSR entries. A missing row fills its part's columns."""
        cdef Py_ssize_t cursors[BATCH]
        cdef Py_ssize_t start = 0
        cdef int64_t total = 0
        with nogil:
            while start < self.n:
                total += self.place(start, 0, cursors)
                start += BATCH
        return total

    def csr(
        self,
        Py_ssize_t offset,
        double[::1] data_out not None,
        index_t[::1] indices_out not None,
        index_t[::1] ends_out not None,
    ):
        """Write the CSR entries, which must fill the outputs exactly and follow `offset` others."""
        cdef Py_ssize_t cursors[BATCH]
        cdef Py_ssize_t i, j, shift, start = 0, at = 0, size = data_out.shape[0]
        cdef double* data = &data_out[0] if size else NULL
        cdef index_t* indices = &indices_out[0] if indices_out.shape[0] else NULL
        require(indices_out.shape[0] == size and ends_out.shape[0] == self.n)
        with nogil:
            while start < self.n:
                at, shift = self.place(start, at, cursors), 0
                if at > size:
                    break
                for j in range(self.n_parts):
                    if level() == PORTABLE:
                        csr_portable(<Part>self.items[j], shift, cursors, data, indices)
                    else:
                        csr_avx2(<Part>self.items[j], shift, cursors, data, indices)
                    shift += (<Part>self.items[j]).n_columns
                for i in range(min(BATCH, self.n - start)):
                    ends_out[start + i] = <index_t>(offset + cursors[i])
                start += BATCH
        require(at == size)
