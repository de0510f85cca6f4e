"""Builds the Cython core. It is not optional: a failed build fails the install."""

import os

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

checked = os.environ.get("WEM_BOUNDS_CHECKS") == "1"

setup(
    packages=[*find_packages(include=["coordinator*", "core_ext", "edge_agent*"]), "wem_proto"],
    package_dir={"wem_proto": "proto/wem_proto"},
    ext_modules=cythonize(
        [
            Extension(
                "core_ext._kernels", ["core_ext/_kernels.pyx"], extra_compile_args=["-O3", "-g0"]
            )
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
