"""Penalized fits: families, pseudo-likelihood, criteria, searches and solvers."""
