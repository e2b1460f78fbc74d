"""Imports point downward only, and the stubs match the kernels."""

import ast
import graphlib
import importlib
from pathlib import Path

import pytest

import splinekit as sk

PACKAGE = Path(sk.__path__[0])
LAYERS = ["_kernels", "_core", "bases", "data", "terms", "fitting", "smoothers", "interop"]


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_imports_point_downward(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("splinekit"):
                assert (
                    node.module.partition(".")[2].split(".")[0] in LAYERS[: LAYERS.index(layer) + 1]
                ), path


def test_no_modules_import_each_other_in_a_circle():
    imports = {}
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(("splinekit", *path.relative_to(PACKAGE).with_suffix("").parts))
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        imports[name] = {
            module
            for node in nodes
            if isinstance(node, ast.ImportFrom)
            for module in (node.module, *(f"{node.module}.{own.name}" for own in node.names))
        }
    assert set(graphlib.TopologicalSorter(imports).static_order()) > imports.keys()


@pytest.mark.parametrize(
    "stub", sorted((PACKAGE / "_kernels").glob("*.pyi")), ids=lambda stub: stub.stem
)
def test_stubs_name_the_kernels_arguments(stub):
    def check(owner, body):
        for node in body:
            if isinstance(node, ast.ClassDef):
                check(getattr(owner, node.name), node.body)
            elif isinstance(node, ast.FunctionDef) and node.name != "__new__":
                code = getattr(owner, node.name).__code__
                assert list(code.co_varnames[: code.co_argcount]) == [a.arg for a in node.args.args]

    check(
        importlib.import_module(f"splinekit._kernels.{stub.stem}"), ast.parse(stub.read_text()).body
    )


def test_type_checkers_see_every_public_name():
    nodes = ast.walk(ast.parse((PACKAGE / "__init__.py").read_text(encoding="utf-8")))
    seen = [own.name for node in nodes if isinstance(node, ast.ImportFrom) for own in node.names]
    assert sorted(seen) == sk.__all__
    assert all(getattr(sk, name).__name__.endswith(name) for name in seen)
