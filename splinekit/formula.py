"""Terms for patsy, formulaic and statsmodels formulas that remember their knots."""

from splinekit.interop.formula import bs, cyclic, ns, radial, rcs, register, te, tpf

__all__ = ["bs", "cyclic", "ns", "radial", "rcs", "register", "te", "tpf"]
