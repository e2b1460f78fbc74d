"""The radius that holds a given number of points, and the runs of points that it may reach."""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from splinekit._kernels.cpu cimport PORTABLE, avx2, level, portable, require
from splinekit._kernels.kdtree cimport Nodes
from splinekit._kernels.selection cimport select_rank

cdef enum:
    BINS = 64
    # Up to this count, a search first tries a little more than the last radius.
    GUESSED = 250


@cython.final
cdef class Neighbours:
    """Points by axis, shape (p, n): sorted if p is 1, else in the order of the tree's leaves.

    A radius is `stretch` times the distance to the `count`-th nearest point. Sorted points need
    no `nodes` or `cells`.
    """

    def __cinit__(
        self,
        const double[:, ::1] coords not None,
        const double[::1] inverse_scale not None,
        Py_ssize_t count,
        double stretch,
        Nodes nodes=None,
        const double[:, :, ::1] cells=None,
    ):
        self.p, self.n = coords.shape[0], coords.shape[1]
        require(inverse_scale.shape[0] == self.p)
        if self.p != 1:
            require(nodes is not None and cells is not None)
            require(self.p == nodes.p and self.n == nodes.n_rows)
            require(cells.shape[0] == nodes.left.shape[0])
            require(cells.shape[1] == 2 and cells.shape[2] == self.p)
        require(0 < count <= self.n and (stretch == 1 or count == self.n))
        self.coords, self.inverse_scale, self.nodes = coords, inverse_scale, nodes
        self.cells, self.count, self.stretch = cells, count, stretch

    cdef int open(self, Search* search) except -1:
        cdef bint line = self.p == 1
        search.last = 0.0
        search.pieces = <Piece*>malloc((1 if line else self.cells.shape[0]) * sizeof(Piece))
        search.squares = <double*>malloc((1 if line else self.n + 1) * sizeof(double))
        if search.pieces == NULL or search.squares == NULL:
            self.close(search)
            raise MemoryError()
        return 0

    cdef void close(self, Search* search) noexcept:
        free(search.pieces)
        free(search.squares)

    cdef double find(self, const double* target, Search* search) noexcept nogil:
        """Return the radius. The pieces then cover every point within it, ties included."""
        cdef double radius
        radius = on_line(self, target[0], search) if self.p == 1 else in_space(self, target, search)
        return 0.0 if radius < least_radius() else self.stretch * radius


def gap_leap(const double[::1] x not None):
    """Return the widest step between the binary exponents of the gaps in sorted `x`, 0 aside."""
    cdef unsigned char seen[2048]
    cdef Py_ssize_t i, exponent, last = 2047, top = 0, widest = 0
    cdef uint64_t bits = 0
    cdef double gap
    with nogil:
        memset(seen, 0, 2048)
        for i in range(1, x.shape[0]):
            gap = x[i] - x[i - 1]
            memcpy(&bits, &gap, 8)
            if gap > 0:
                exponent = (bits >> 52) & 2047
                seen[exponent], last, top = 1, min(last, exponent), max(top, exponent)
        for i in range(last + 1, top + 1):
            if seen[i]:
                widest, last = max(widest, i - last), i
    return widest


cdef inline Py_ssize_t first_beyond(
    const double[:, ::1] x, Py_ssize_t low, Py_ssize_t high, double origin, double offset
) noexcept nogil:
    cdef Py_ssize_t middle
    while low < high:
        middle = (low + high) // 2
        if x[0, middle] - origin > offset:
            high = middle
        else:
            low = middle + 1
    return low


cdef double on_line(Neighbours data, double target, Search* search) noexcept nogil:
    cdef Py_ssize_t middle, stop, start = 0, high = data.n - data.count
    cdef double radius, reach
    while start < high:
        middle = (start + high) // 2
        if target - data.coords[0, middle] > data.coords[0, middle + data.count] - target:
            start = middle + 1
        else:
            high = middle
    stop = start + data.count
    radius = max(fabs(target - data.coords[0, start]), fabs(data.coords[0, stop - 1] - target))
    reach = max(radius, least_radius() / data.inverse_scale[0]) * (1 + 2 * tie_width())
    if start > 0 and target - data.coords[0, start - 1] <= reach:
        start = first_beyond(data.coords, 0, start, target, -reach - 5e-324)
    if stop < data.n and data.coords[0, stop] - target <= reach:
        stop = first_beyond(data.coords, stop, data.n, target, reach)
    search.pieces[0].start, search.pieces[0].stop, search.n_pieces = start, stop, 1
    return radius * data.inverse_scale[0]


cdef inline Piece measure(Neighbours data, Py_ssize_t node, const double* target) noexcept nogil:
    """Bound the squared distances to a node's cell, with room for ties and rounding."""
    cdef Piece piece = Piece(data.nodes.start[node], 0, 0.0, 0.0)
    cdef double below, above, gap
    cdef Py_ssize_t j
    piece.stop = piece.start + data.nodes.count[node]
    for j in range(data.p):
        below = (data.cells[node, 0, j] - target[j]) * data.inverse_scale[j]
        above = (target[j] - data.cells[node, 1, j]) * data.inverse_scale[j]
        gap = max(max(below, above), 0.0)
        piece.near += gap * gap
        piece.far += max(below * below, above * above)
    piece.near *= 1 - 4 * tie_width()
    piece.far *= 1 + 4 * tie_width()
    return piece


cdef void collect(
    Neighbours data, Py_ssize_t node, const double* target, double reach, Search* search
) noexcept nogil:
    cdef Piece piece = measure(data, node, target)
    cdef Py_ssize_t child = data.nodes.left[node]
    if piece.near > reach:
        return
    if child >= 0 and data.nodes.count[node] > max(data.count // 32, 32):
        collect(data, child, target, reach, search)
        collect(data, child + 1, target, reach, search)
    elif search.n_pieces < data.cells.shape[0]:
        search.pieces[search.n_pieces] = piece
        search.n_pieces += 1


cdef inline double bin_edge(
    const Search* search, Py_ssize_t count, double reach, bint far
) noexcept nogil:
    """Bound the squared radius from above by the pieces' far sides, or from below by the near."""
    cdef Py_ssize_t totals[BINS + 1]
    cdef Py_ssize_t i, total = 0
    cdef double place
    for i in range(BINS + 1):
        totals[i] = 0
    for i in range(search.n_pieces):
        place = (search.pieces[i].far if far else search.pieces[i].near) / reach * BINS
        totals[<Py_ssize_t>place if place < BINS else BINS] += (
            search.pieces[i].stop - search.pieces[i].start
        )
    for i in range(BINS):
        total += totals[i]
        if total >= count:
            return reach * (i + far) / BINS
    return reach if far else 0.0


cdef inline Py_ssize_t count_below(const double* values, Py_ssize_t n, double limit) noexcept nogil:
    cdef Py_ssize_t i, count = 0
    for i in range(n):
        count += values[i] < limit
    return count


cdef inline Py_ssize_t keep_below(double* values, Py_ssize_t n, double limit) noexcept nogil:
    """Move the values below `limit` to the front, and count them."""
    cdef Py_ssize_t i, kept = 0
    cdef double value
    for i in range(n):
        value = values[i]
        values[kept] = value
        kept += value < limit
    return kept


cdef inline double ranked(
    double* squares, Py_ssize_t size, Py_ssize_t rank, double low, double high
) noexcept nogil:
    """Return the value of `rank`, which lies from `low` to `high`.

    Counting vectorizes and partitioning does not, so counts narrow the range first.
    """
    cdef Py_ssize_t i, count, side, below = 0, above = size, kept = 0
    cdef double limit, share
    for i in range(10):
        if above - below < 32:
            break
        side = 2 * (i & 1) - 1
        share = (rank - below + side * sqrt(<double>(above - below))) / (above - below)
        limit = low + (high - low) * min(max(share, 0.0), 1.0)
        count = count_below(squares, size, limit)
        if count <= rank:
            low, below = limit, count
        else:
            high, above = limit, count
    rank -= count_below(squares, size, low)
    share, limit = (low + high) / 2, (high - low) / 2 + 1e-15 * high
    for i in range(size):
        if fabs(squares[i] - share) <= limit:  # One rare branch, in place of two even ones.
            squares[kept] = squares[i]
            kept += squares[i] >= low
    below = 0
    return select_rank(squares, 1, 0, max(min(rank, kept - 1), 0), &below, &kept) if kept else high


cdef inline void rank_shell(
    Neighbours data, const double* target, Search* search, double low, double* high
) noexcept nogil:
    """Narrow `high` to the squared radius, or set it to -1 if it holds too few points."""
    cdef Py_ssize_t j, n, start, k = 0, size = 0, rank = data.count - 1
    cdef const Piece* pieces = search.pieces
    while k < search.n_pieces:
        start, n = pieces[k].start, 0
        while (
            k < search.n_pieces and pieces[k].start == start + n
            and pieces[k].far >= low and pieces[k].near <= high[0]
        ):
            n, k = pieces[k].stop - start, k + 1
        if n == 0:
            rank -= (pieces[k].stop - start) * (pieces[k].far < low)
            k += 1
        elif size + n <= data.n:
            for j in range(data.p):
                add_squares(
                    &data.coords[j, start], n, target[j], data.inverse_scale[j], j == 0,
                    search.squares + size,
                )
            size += n
    if search.last:
        size = keep_below(search.squares, size, high[0])
        if size <= rank:
            high[0] = -1.0
            return
    high[0] = ranked(search.squares, size, rank, low, high[0])


cdef portable rank_portable(
    Neighbours data, const double* target, Search* search, double low, double* high
) noexcept nogil:
    rank_shell(data, target, search, low, high)


cdef avx2 rank_avx2(
    Neighbours data, const double* target, Search* search, double low, double* high
) noexcept nogil:
    rank_shell(data, target, search, low, high)


cdef double square_radius(
    Neighbours data, const double* target, double high, Search* search
) noexcept nogil:
    """Return the squared radius if it is below `high`, else -1."""
    # The cells' distances bracket the radius. Only points in the shell between the two bounds
    # need ranking; the rest are counted.
    cdef double low, square
    search.n_pieces = 0
    collect(data, 0, target, high, search)
    while True:
        square, high = high, bin_edge(search, data.count, high, True)
        if not 0 < high < square / 4:
            break
    low = bin_edge(search, data.count, high, False)
    if level() == PORTABLE:
        rank_portable(data, target, search, low, &high)
    else:
        rank_avx2(data, target, search, low, &high)
    return high


cdef double in_space(Neighbours data, const double* target, Search* search) noexcept nogil:
    cdef Py_ssize_t k, child, node = 0, size = 0
    cdef double sure, high = -1.0
    cdef Piece piece
    while data.nodes.left[node] >= 0:
        child = data.nodes.left[node] + (target[data.nodes.axis[node]] > data.nodes.value[node])
        if data.nodes.count[child] < data.count:
            break
        node = child
    sure = measure(data, node, target).far
    # That cell holds enough points, but a small one reaches several times too far.
    for k in range(3 if data.count <= GUESSED else 0):
        search.last *= 1.4 + 0.4 * k
        if high < 0 < search.last < sure:
            high = square_radius(data, target, search.last, search)
    if high < 0:
        search.last = 0.0
        high = square_radius(data, target, sure, search)
    search.last = high

    for k in range(search.n_pieces):
        piece = search.pieces[k]
        if piece.near > high:
            continue
        if size and search.pieces[size - 1].stop == piece.start:
            search.pieces[size - 1].stop = piece.stop
        else:
            search.pieces[size] = piece
            size += 1
    search.n_pieces = size
    return sqrt(high)
