cimport cython

from splinekit._kernels.neighbours cimport Neighbours

# A recipe is what it takes to rebuild a local fit's rows of the smoother matrix: the radius, the
# weighting, and for each estimate one coefficient per term. Point i then gets the entry
#     weight_i * tricube(|u|) * sum of coefficient * term(u),  u = scaled (x_i - target) / radius.
cdef enum:
    RADIUS = 0
    WEIGHTING = 1
    COEFFICIENTS = 2

# A weighting other than TRICUBE is a plain mean within the radius, by one of the two weights.
cdef enum:
    TRICUBE = 0
    MEAN = 1
    PRIOR_MEAN = 2

cdef enum:
    MAX_AXES = 64


@cython.final
cdef class LocalModel:
    cdef Neighbours data
    cdef const double[::1] y, weight, prior
    cdef Py_ssize_t (*terms)[2]
    cdef Py_ssize_t n_terms
