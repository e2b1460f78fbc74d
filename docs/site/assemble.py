"""Gather what Sphinx reads into one folder: the pages, the API reference and the gallery.

The pages in the repository are plain Markdown. What only Sphinx understands is added here.
"""

import ast
import inspect
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import splinekit as sk

ROOT = Path(__file__).resolve().parents[2]
LINK = re.compile(r"\]\(([^)#]+)")
EXAMPLE_LINK = re.compile(r"(\]\((?:\.\./)?examples/\w+)\.py\)")


def write(path: Path, text: str) -> None:
    """Write a file, and the folders that lead to it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def toctree(targets: list[str], caption: str = "") -> str:
    """Return the directive that lists these pages in the sidebar."""
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *dict.fromkeys(targets), "```", ""])


def copy_page(page: Path, source: Path) -> str:
    """Copy the files that a page links to, and return its text with the site's links."""
    text = EXAMPLE_LINK.sub(r"\1.md)", page.read_text(encoding="utf-8"))
    for target in LINK.findall(text):
        if not target.endswith(".md"):
            linked = (page.parent / target).resolve()
            copy = source / linked.relative_to(ROOT)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(linked, copy)
    return text.replace("](../README.md", "](../index.md")


def sidebar(readme: str) -> str:
    """Return a toctree for each of the README's tables of pages, captioned by its first heading."""
    tables = re.findall(r"(?:^\|.*\n)+", readme.partition("\n## Manual\n")[2], re.MULTILINE)
    return "".join(
        toctree(re.findall(r"^\| \[.*?\]\((.*?)\)", table, re.MULTILINE), table.split("|")[1])
        for table in tables
    )


def api_pages(source: Path) -> list[str]:
    """Write a page for each public name, and return their paths."""
    pages = []
    for module in (sk, sk.terms, sk.formula):
        for name in module.__all__:
            if inspect.ismodule(member := getattr(module, name)):
                continue
            path = f"{module.__name__}.{name}"
            title = path.removeprefix("splinekit.")
            if not inspect.isclass(member):
                directive = f".. autofunction:: {path}"
            elif module is sk.terms or issubclass(member, Warning):
                directive = f".. autoclass:: {path}"
            else:
                directive = f".. autoclass:: {path}\n   :members:\n   :inherited-members:"
            write(source / "api" / f"{path}.rst", f"{title}\n{'=' * len(title)}\n\n{directive}\n")
            pages.append(f"/api/{path}")
    return pages


def example_page(script: Path, title: str, source: Path) -> list[str]:
    """Run an example, write its page, and return the names of the figures that it saved."""
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output([sys.executable, script], cwd=folder, text=True)
        figures = sorted(path.name for path in Path(folder).glob("*.png"))
        shutil.copytree(folder, source / "examples", dirs_exist_ok=True)
    shutil.copy(script, source / "examples")
    code = script.read_text(encoding="utf-8")
    docstring = ast.parse(code).body[0]
    body = "\n".join(code.splitlines()[docstring.end_lineno :]).strip()
    parts = [
        f"# {title}",
        inspect.cleandoc(docstring.value.value),
        *(f"![The figure that {script.name} saves]({name})" for name in figures),
        f"```python\n{body}\n```",
        f"It prints:\n\n```text\n{printed.rstrip()}\n```",
        f"[Download {script.name}]({script.name}), or run it in the checkout.\n",
    ]
    write(source / "examples" / f"{script.stem}.md", "\n\n".join(parts))
    return figures


def gallery(text: str, source: Path) -> str:
    """Run the examples that the gallery lists. Return it with their figures under each table."""
    sections, pages = [], []
    for section in re.split(r"(?=^## )", text, flags=re.MULTILINE):
        thumbnails = []
        for title, name in re.findall(r"\[(.*?)\]\(\.\./examples/(\w+)\.md\)", section):
            pages.append(f"/examples/{name}")
            thumbnails += [
                f"[![{title}](../examples/{figure})](../examples/{name}.md)"
                for figure in example_page(ROOT / "examples" / f"{name}.py", title, source)
            ]
        strip = "\n".join(["", "```{container} thumbnails", *thumbnails, "```", "", ""])
        sections.append(section + strip if thumbnails else section)
    return "".join(sections) + toctree(pages)


def main(source: Path) -> None:
    """Fill `source`."""
    readme = copy_page(ROOT / "README.md", source)
    write(source / "index.md", readme + sidebar(readme))
    for page in sorted((ROOT / "docs").glob("*.md")):
        text = copy_page(page, source)
        if page.name == "reference.md":
            text += toctree(api_pages(source))
        elif page.name == "gallery.md":
            text = gallery(text, source)
        write(source / "docs" / page.name, text)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
