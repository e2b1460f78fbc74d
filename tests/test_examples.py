"""The examples, the docstrings and the manual's code all run."""

import doctest
import importlib
import os
import pkgutil
import re
import runpy
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest
from formulaic.transforms import TRANSFORMS
from support import ROOT

import splinekit as sk

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted(set((ROOT / "examples").glob("*.py")) - {ROOT / "examples" / "example_data.py"})
SNIPPET = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
MODULES = [module.name for module in pkgutil.walk_packages(sk.__path__, "splinekit.")]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = dict(TRANSFORMS)
    yield
    TRANSFORMS.clear()
    TRANSFORMS.update(before)
    plt.close("all")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_example(path, capsys, monkeypatch):
    if "LocalCluster" in path.read_text():  # Its workers import the main module.
        environment = os.environ | {"PYTHONPATH": os.path.dirname(sk.__path__[0])}
        printed = subprocess.check_output([sys.executable, path], env=environment, text=True)
    else:
        monkeypatch.syspath_prepend(path.parent)
        runpy.run_path(str(path), run_name="__main__")
        printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed)
    assert not re.search(r"\bnan\b", printed)


def test_docstring_examples():
    results = [
        doctest.testmod(importlib.import_module(name)) for name in MODULES if "_kernels" not in name
    ]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 100


def test_public_names_have_examples():
    for module in (sk, sk.formula, sk.terms):
        for name in set(module.__all__) - {"formula", "terms"}:
            assert ">>>" in getattr(module, name).__doc__, name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys):
    """Run the snippets in order. Text that directly follows one is what it prints."""
    text, names = page.read_text(encoding="utf-8"), {}
    for code, shown in SNIPPET.findall(text):
        exec(compile(code, page.name, "exec"), names)
        printed = capsys.readouterr().out
        if shown:
            words, numbers = split_numbers(shown)
            assert split_numbers(printed) == (words, pytest.approx(numbers, rel=1e-3, abs=1e-9))


def split_numbers(text):
    parts = re.split(r"(-?\d+\.?\d*(?:e[-+]\d+)?)", text)
    return "".join(parts[::2]).split(), [float(number) for number in parts[1::2]]
