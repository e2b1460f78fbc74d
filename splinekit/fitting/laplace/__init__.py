"""Laplace's approximation to REML and ML, as in Wood (2011), JRSS B 73, 3-36."""
