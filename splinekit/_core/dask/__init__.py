"""Dask collections, cut into aligned chunks of rows. `_core.lazy` loads this on first use."""
