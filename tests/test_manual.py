"""The manual is complete: its links lead somewhere, and it lists every page, name and attribute."""

import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import splinekit as sk

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
FITTERS = [sk.PenalizedSpline, sk.RadialSmoother, sk.AdditiveModel, sk.Loess]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def fitted(kind):
    x = np.linspace(0, 1, 60)
    y = np.sin(6 * x) + np.random.default_rng(0).normal(0, 0.2, 60)
    return kind().fit(pd.DataFrame({"x": x}), y)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), (path, anchor)


def test_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", prose(ROOT / "README.md"), re.MULTILINE)
    assert sorted(listed) == [page.name for page in PAGES[1:]]


def test_gallery_lists_every_example():
    listed = re.findall(r"\]\(\.\./examples/(.*?)\)", prose(DOCS / "gallery.md"))
    scripts = {path.name for path in (ROOT / "examples").glob("*.py")}
    assert set(listed) == scripts - {"example_data.py"}


def test_reference_lists_every_public_name():
    names = {*sk.__all__, *sk.terms.__all__, *(f"formula.{name}" for name in sk.formula.__all__)}
    listed = re.findall(r"`(.*?)`", prose(DOCS / "reference.md"))
    assert names - set(listed) == {"formula", "terms"}


@pytest.mark.parametrize("kind", FITTERS)
def test_docstring_lists_a_fits_attributes(kind):
    section = kind.__doc__.partition("Attributes\n")[2].partition("Examples\n")[0]
    indent = re.match(" *", section)[0]
    entries = re.findall(rf"^{indent}(\w.*)", section, re.MULTILINE)
    listed = set(re.findall(r"\w+_\b", " ".join(entries)))
    assert listed == {name for name in dir(fitted(kind)) if re.fullmatch(r"[a-z]\w*_", name)}


def test_table_of_attributes():
    table = prose(DOCS / "reference.md").partition("| to get |")[2].partition("\n\n")[0]
    models = [fitted(kind) for kind in FITTERS]
    for row in table.splitlines()[2:]:
        first, *others = row.split("|")[2:5]
        for model, cell in zip(models, [first, first, *others], strict=True):
            for name in re.findall(r"`(.*?)`", first if "the same" in cell else cell):
                assert hasattr(model, name), (type(model), name)
