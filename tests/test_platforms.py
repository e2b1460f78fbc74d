"""The memory limit on other systems, whose calls are imitated."""

import ctypes
import os
import struct
import sys
from types import SimpleNamespace

import pytest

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
