"""Interval search in about constant time."""

cimport cython

import numpy as np

from splinekit._kernels.cpu cimport require


@cython.final
cdef class IntervalFinder:
    """Equal cells from `lower` to `upper`, with a binary search in those that hold breaks.

    The breaks are sorted into cells by the same rounded arithmetic as the points, so the
    answer is exact.
    """

    def __cinit__(self, const double[::1] breaks not None, double lower, double upper):
        cdef Py_ssize_t i, n = breaks.shape[0]
        cdef Py_ssize_t n_cells = max(min(128 * n + 1, 65536), 2 * n)
        require(n < 1 << 29 and lower < upper)
        for i in range(1, n):
            require(breaks[i - 1] <= breaks[i])
        self.n_breaks = n
        self.breaks = np.zeros(n + 1)  # never empty
        self.breaks[:n] = breaks
        self.below = np.zeros(n_cells + 1, dtype=np.intc)
        self.last_cell = n_cells - 1
        self.origin, self.scale = lower, n_cells / (upper - lower)
        with nogil:
            for i in range(n):
                self.below[cell_of(breaks[i], self.origin, self.scale, self.last_cell) + 1] += 1
            for i in range(n_cells):
                self.below[i + 1] += self.below[i]
