import functools
import os
import re
from importlib.util import find_spec
from pathlib import Path

import pytest

import splinekit as sk
from splinekit._kernels import cpu

pytest.register_assert_rewrite("drawing")


@pytest.fixture(
    params=range(cpu.supported_level() + 1), ids=["portable", "avx2", "avx512"].__getitem__
)
def instruction_set(request):
    """Run a test once for each set of kernels that this processor supports."""
    before = cpu.get_level()
    cpu.set_level(request.param)
    yield
    cpu.set_level(before)


@pytest.fixture(autouse=True)
def default_threads():
    yield
    sk.set_num_threads(None)


def pytest_configure():
    os.environ["MPLBACKEND"] = "Agg"


@functools.cache
def missing_imports(path):
    """List the absent packages that a file imports, itself or through the files beside it."""
    missing = set()
    for name in re.findall(r"^(?:import|from) (\w+)", path.read_text("utf-8"), re.MULTILINE):
        helper = path.with_name(f"{name}.py")
        if helper.exists() and helper != path:
            missing.update(missing_imports(helper))
        elif not find_spec(name):
            missing.add(name)
    return sorted(missing)


# Without the test extra, the files that need it are left out, and the summary says which.
# .ci/run sets SPLINEKIT_ALL_TESTS, so that nothing can go missing there.
LACKING = {path: missing_imports(path) for path in Path(__file__).parent.glob("test_*.py")}
collect_ignore = [] if os.environ.get("SPLINEKIT_ALL_TESTS") else [p for p in LACKING if LACKING[p]]


def pytest_terminal_summary(terminalreporter):
    for path in sorted(collect_ignore):
        terminalreporter.line(f"not run: {path.name} needs {', '.join(LACKING[path])}")
