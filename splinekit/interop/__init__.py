"""Formulas and Dask. Their packages are imported only when they are used."""
