"""Build the Cython kernels.

SPLINEKIT_CHECKS=bounds turns on index checks; SPLINEKIT_CHECKS=sanitize adds AddressSanitizer
and UBSan. See docs/architecture.md.
"""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("splinekit/_kernels")
CHECKS = os.environ.get("SPLINEKIT_CHECKS", "")
if CHECKS not in ("", "bounds", "sanitize"):
    raise SystemExit(f"SPLINEKIT_CHECKS must be 'bounds', 'sanitize' or unset; got {CHECKS!r}.")
# Checked and fast builds keep separate folders, so that neither reuses the other's objects.
BUILD = f"build/{CHECKS or 'fast'}"
Path(BUILD).mkdir(parents=True, exist_ok=True)
# One copy of Cython's memoryview code serves all kernels, which shortens the build.
RUNTIME = "splinekit._kernels._runtime"

# The two -fno options let loops with sqrt and comparisons vectorize. Neither changes a value.
COMPILE = ["-O1" if CHECKS else "-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]
# The writer reaches one entry by several loops, and dense and sparse results must agree exactly.
# So the compiler may not fuse a multiplication with an addition in some loops and not in others.
EXTRA = {f"splinekit._kernels.{name}": ["-ffp-contract=off"] for name in ("writer", "restricted")}
LINK = []
if CHECKS == "sanitize":
    LINK = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    COMPILE += [*LINK, "-g", "-fno-omit-frame-pointer", "-fno-wrapv"]


class BuildKernels(build_ext):
    """Compile in parallel, and leave the binaries in the checkout too.

    Python started in the checkout imports the source folder ahead of the installed package.
    """

    def build_extensions(self) -> None:
        """Add the flags that this compiler understands."""
        if self.compiler.compiler_type == "msvc":
            # Its defaults are right. It finds its tools on first use, which is not thread-safe.
            if not self.compiler.initialized:
                self.compiler.initialize()
        else:
            for extension in self.extensions:
                extension.extra_compile_args = COMPILE + EXTRA.get(extension.name, [])
                extension.extra_link_args = LINK
        super().build_extensions()

    def run(self) -> None:
        """Build, and copy the result beside the sources."""
        self.parallel = self.parallel or os.cpu_count()
        super().run()
        if not self.inplace:
            self.copy_extensions_to_source()


setup(
    cmdclass={"build_ext": BuildKernels},
    options={"build": {"build_base": BUILD}},
    ext_modules=cythonize(
        [
            *(
                Extension(
                    f"splinekit._kernels.{source.stem}",
                    [source.as_posix()],
                    include_dirs=[KERNELS.as_posix()],
                    depends=[header.as_posix() for header in KERNELS.glob("*.h")],
                )
                for source in sorted(KERNELS.glob("*.pyx"))
            ),
            Extension(RUNTIME, [f"{BUILD}/_runtime.c"]),
        ],
        shared_utility_qualified_name=RUNTIME,
        build_dir=f"{BUILD}/c",
        cache="CYTHON_CACHE_DIR" in os.environ,
        compiler_directives={
            "language_level": 3,
            "boundscheck": bool(CHECKS),
            "initializedcheck": bool(CHECKS),
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "freethreading_compatible": True,
            "autotestdict": False,
        },
    ),
)
