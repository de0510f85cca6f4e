"""Builds the Cython core. It is not optional: a failed build fails the install."""

import os

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

checked = os.environ.get("WEM_BOUNDS_CHECKS") == "1"
# For tests.core_ext.checked. Python's own flags make signed overflow wrap, which would hide it.
traps = ["-fno-wrapv", "-fsanitize=signed-integer-overflow", "-fsanitize-undefined-trap-on-error"]
flags = ["-g0", "-O0", *traps] if checked else ["-g0", "-O3", "-funroll-loops"]

setup(
    packages=[*find_packages(include=["coordinator*", "core_ext", "edge_agent*"]), "wem_proto"],
    package_dir={"wem_proto": "proto/wem_proto"},
    ext_modules=cythonize(
        [
            Extension("core_ext._kernels", ["core_ext/_kernels.pyx"], extra_compile_args=flags),
        ],
        build_dir="build/checked" if checked else "build/fast",
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
