"""What differs between systems: long doubles, and the memory limit, whose calls are imitated."""

import ctypes
import os
import struct
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from support import close, dense, u, v

import splinekit as sk
from splinekit._core import limits

GB = 10**9


def imitate_windows(monkeypatch, physical, virtual, succeeds=True):
    def global_memory_status(pointer):
        # The layout that Microsoft documents: two DWORDs, then seven DWORDLONGs.
        assert struct.unpack("I", ctypes.string_at(pointer, 4)) == (64,)
        answer = struct.pack("2I7Q", 64, 50, physical, 1, 2, 3, virtual, 4, 0)
        ctypes.memmove(pointer, answer, 64)
        return succeeds

    libraries = {"kernel32": SimpleNamespace(GlobalMemoryStatusEx=global_memory_status)}
    monkeypatch.setattr(limits, "sys", SimpleNamespace(platform="win32", maxsize=sys.maxsize))
    monkeypatch.setattr(ctypes, "WinDLL", libraries.__getitem__, raising=False)


@pytest.mark.parametrize(("physical", "virtual", "cap"), [(8, 140_000, 8), (8, 2, 2)])
def test_windows_refuses_what_cannot_fit(monkeypatch, physical, virtual, cap):
    imitate_windows(monkeypatch, physical * GB, virtual * GB)
    limits.check_bytes(cap * GB, "This", "")
    with pytest.raises(ValueError, match=f"needs 16.0 GB, past the memory limit of {cap}.0 GB"):
        limits.allocate((2 * GB,))


def test_a_failed_windows_call_is_not_believed(monkeypatch):
    imitate_windows(monkeypatch, 1, 1, succeeds=False)
    assert limits.allocate((1 << 22,)).shape == (1 << 22,)


@pytest.mark.skipif(sys.platform == "win32", reason="needs the resource module")
def test_macos_refuses_what_cannot_fit(monkeypatch, tmp_path):
    # macOS has no control groups, and gives "unlimited" as the largest integer.
    monkeypatch.setattr(limits, "Path", lambda *parts: tmp_path / "absent")
    monkeypatch.setattr("resource.getrlimit", lambda kind: (2**63 - 1, 2**63 - 1))
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 1 << 14, "SC_PHYS_PAGES": 1 << 19}.get)
    with pytest.raises(ValueError, match=r"memory limit of 8\.6 GB"):
        limits.allocate((2 * GB,))


class Waves:
    def __init__(self, kind):
        self.kind = kind

    def fit(self, X):
        return self

    def transform(self, X):
        return np.sin(X * [3, 5, 7]).astype(self.kind)

    def penalty(self):
        return np.eye(3, dtype=self.kind)


def results_from(kind):
    """Pass arrays of this type by each way in that does not read them as one predictor."""
    x, y, ones = u.astype(kind), v.astype(kind), np.ones(60, kind)
    X, B = np.c_[x, y], sk.bspline_basis(u, np.array([0.3, 0.6], kind)).astype(kind)
    terms = [sk.terms.Spline(0, 2, by=1), sk.terms.Custom(Waves(kind), 1), sk.terms.Linear(0)]
    basis = sk.BSplineBasis(2).fit(x, sample_weight=ones)
    yield sk.tensor_product(sparse.csr_array(B), B)
    yield sk.check_equivalence(sparse.csr_array(B), B).transform
    yield basis.effect(x, y[:6], np.eye(6, dtype=kind), reference=x[0])
    yield basis.to_scipy(y[:6])(u)
    for table in (X, {0: x, 1: y}):
        yield sk.Design(terms).fit(table).transform(table)
        model = sk.AdditiveModel(terms, lam=ones[:2]).fit(table, x * y * y, ones, offset=y)
        yield model.predict(table, offset=y)
    for weights in (ones, np.c_[ones, 1 + x].T):
        yield sk.smooth_curves(x, X.T, lam=ones[:2], sample_weight=weights).predict(x)


@pytest.mark.filterwarnings("ignore::splinekit.SplinekitWarning")
def test_long_doubles_become_doubles():
    """On Windows and ARM Macs the two types are equal to NumPy, which then skips the conversion."""
    for found, expected in zip(results_from(np.longdouble), results_from(float), strict=True):
        close(np.asarray(dense(found), float), np.asarray(dense(expected)))
