"""Tables and the other arguments of `fit`, read into rows of floats, in memory or on Dask."""
