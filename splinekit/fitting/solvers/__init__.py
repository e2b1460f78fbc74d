"""Penalized least squares from cross-products: three solvers behind one protocol."""
