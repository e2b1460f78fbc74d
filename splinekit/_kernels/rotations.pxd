"""Square-root-free Givens rotations on a window of differences. `banded.pyx` has the method."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

cdef extern from "lanes.h" nogil:
    # Cython only needs to tell the three apart: all hold doubles.
    ctypedef float two "sk_two"
    ctypedef double four "sk_four"
    ctypedef long double eight "sk_eight"
    void spread "sk_spread"(void* target, double value)
    # The weight of an empty row. It spares every rotation a test for 0 / 0.
    const double EMPTY "1e-250"
    # In place of EMPTY, as a share of the data's weight. Without it, an entry that has all but
    # cancelled could become a pivot, and the rounding in its derivative would be magnified.
    const double RIDGE "1e-32"
    # Entries that decay below this are cleared, before they become subnormal and slow.
    const double NEGLIGIBLE "1e-120"

ctypedef fused lanes:
    two
    four
    eight

cdef enum:
    MAX_LANES = 8


cdef struct Shape:
    # The columns: the state's, those of any border up to `n_pivots`, and then the responses.
    Py_ssize_t width, order, n_pivots, size
    # Whether derivatives and sums of squares are kept. That takes a single response.
    bint measures


cdef inline lanes* cell(lanes* triangle, Shape s, Py_ssize_t i, Py_ssize_t k) noexcept nogil:
    """Return an entry: its value, then its derivative. A row's weight is on the diagonal."""
    return triangle + (1 + s.measures) * (i * s.size + k)


cdef inline lanes* spare(lanes* triangle, Shape s, Py_ssize_t k) noexcept nogil:
    """Return an entry of the row that is being rotated in. It stands below the triangle."""
    return cell(triangle, s, s.n_pivots + 1, k)


cdef inline void copy(lanes* target, lanes* source, Shape s) noexcept nogil:
    target[0] = source[0]
    if s.measures:
        target[1] = source[1]


cdef inline void fill(lanes* target, double value, Shape s) noexcept nogil:
    spread(target, value)
    if s.measures:
        spread(target + 1, 0.0)


cdef inline void add_multiple(lanes* target, double factor, lanes* source, Shape s) noexcept nogil:
    cdef lanes times
    spread(&times, factor)
    target[0] = target[0] + times * source[0]
    if s.measures:
        target[1] = target[1] + times * source[1]


cdef enum:  # Where a rotation keeps its parts.
    LEAD = 0
    COSINE = 2
    SINE = 4


cdef inline void prepare(
    lanes* g, lanes* pivot, lanes* weight, lanes* lead, Shape s
) noexcept nogil:
    """Find the rotation that clears a row's `lead`, and update both rows' weights."""
    cdef lanes inverse, pull_slope, total_slope, pull = weight[0] * lead[0]
    cdef lanes total = pivot[0] + pull * lead[0]
    spread(&inverse, 1.0)
    inverse = inverse / total
    copy(g + LEAD, lead, s)
    g[COSINE] = pivot[0] * inverse
    g[SINE] = pull * inverse
    if s.measures:
        pull_slope = weight[1] * lead[0] + weight[0] * lead[1]
        total_slope = pivot[1] + pull_slope * lead[0] + pull * lead[1]
        g[COSINE + 1] = (pivot[1] - g[COSINE] * total_slope) * inverse
        g[SINE + 1] = (pull_slope - g[SINE] * total_slope) * inverse
        weight[1] = weight[1] * g[COSINE] + weight[0] * g[COSINE + 1]
        pivot[1] = total_slope
    weight[0] = weight[0] * g[COSINE]
    pivot[0] = total


cdef inline void rotate(lanes* g, lanes* kept, lanes* other, Shape s) noexcept nogil:
    """Rotate one column of the two rows."""
    cdef lanes r_slope, x_slope, r = kept[0], x = other[0]
    kept[0] = g[COSINE] * r + g[SINE] * x
    other[0] = x - g[LEAD] * r
    if s.measures:
        r_slope, x_slope = kept[1], other[1]
        kept[1] = g[COSINE] * r_slope + g[SINE] * x_slope + g[COSINE + 1] * r + g[SINE + 1] * x
        other[1] = x_slope - g[LEAD] * r_slope - g[LEAD + 1] * r


cdef inline void absorb(lanes* t, lanes* weight, Py_ssize_t start, Shape s) noexcept nogil:
    """Rotate the spare row, which is 0 before column `start`, into the triangle."""
    cdef lanes g[6]
    cdef Py_ssize_t i, k, last = s.n_pivots
    cdef lanes* squares = cell(t, s, last, last)
    cdef lanes* left = spare(t, s, last)
    for i in range(last):
        if i >= start:
            prepare(&g[0], cell(t, s, i, i), weight, spare(t, s, i), s)
            for k in range(i + 1, s.size):
                rotate(&g[0], cell(t, s, i, k), spare(t, s, k), s)
    if s.measures:
        squares[0] = squares[0] + weight[0] * left[0] * left[0]
        squares[1] = squares[1] + (weight[1] * left[0] + weight[0] * (left[1] + left[1])) * left[0]


cdef inline void eliminate(
    lanes* t, const double* steps, Py_ssize_t stride, Shape s
) noexcept nogil:
    """Change to the next window's differences, and gather what leaves into row `order`."""
    cdef lanes g[6]
    cdef lanes one[2]
    cdef Py_ssize_t i, k, m = s.order
    fill(&one[0], 1.0, s)
    for i in range(m):
        add_multiple(cell(t, s, i, i + 1), -steps[i * stride], &one[0], s)
        for k in range(i + 1, m):
            add_multiple(cell(t, s, i, k + 1), -steps[k * stride], cell(t, s, i, k), s)
    for i in range(m - 1, -1, -1):
        prepare(&g[0], cell(t, s, m, m), cell(t, s, i, i), cell(t, s, i, m), s)
        copy(cell(t, s, m, i), &g[SINE], s)
        for k in range(i + 1, s.size):
            if k != m:
                rotate(&g[0], cell(t, s, m, k), cell(t, s, i, k), s)


cdef inline void shift(lanes* t, Shape s) noexcept nogil:
    """Drop row and column `order`, and make room for the next coefficient."""
    cdef Py_ssize_t i, k, source, last = s.width - 1
    for i in range(last):
        source = i + (i >= s.order)
        for k in range(max(i, s.order), last):
            copy(cell(t, s, i, k), cell(t, s, source, k + 1), s)
        fill(cell(t, s, i, last), 0.0, s)
        if source != i:
            for k in range(s.width, s.size):
                copy(cell(t, s, i, k), cell(t, s, source, k), s)
    fill(cell(t, s, last, last), EMPTY, s)
    for k in range(s.width, s.size):
        fill(cell(t, s, last, k), 0.0, s)


cdef inline void clear_negligible(lanes* t, Shape s) noexcept nogil:
    cdef Py_ssize_t i, a
    cdef Py_ssize_t count = (1 + s.measures) * sizeof(lanes) // sizeof(double)
    cdef double* entries
    for i in range(s.width):
        entries = <double*>cell(t, s, i, i + 1)
        for a in range(count * (s.size - i - 1)):
            entries[a] = 0.0 if fabs(entries[a]) < NEGLIGIBLE else entries[a]


cdef inline void multiply(
    lanes* product, int64_t* exponents, lanes* pivot, lanes* scale
) noexcept nogil:
    """Multiply by `pivot` * `scale`, moving powers of 2 aside. The derivative is the log's."""
    cdef uint64_t bits[MAX_LANES]
    cdef uint64_t exponent_mask = <uint64_t>0x7FF << 52, unit = <uint64_t>1023 << 52
    cdef size_t a
    product[0] = product[0] * (pivot[0] * scale[0])
    product[1] = product[1] + pivot[1] / pivot[0]
    memcpy(bits, product, sizeof(lanes))
    for a in range(sizeof(lanes) // sizeof(double)):
        exponents[a] += <int64_t>(bits[a] >> 52) - 1023
        bits[a] = (bits[a] & ~exponent_mask) | unit
    memcpy(product, bits, sizeof(lanes))


cdef inline double lane(lanes* values, Py_ssize_t a) noexcept nogil:
    return (<double*>values)[a]
