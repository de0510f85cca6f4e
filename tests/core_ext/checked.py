"""Runs tests on a build of the core that checks every index and traps signed overflow.

    python -m tests.core_ext.checked [PYTEST ARGUMENTS]

The build goes in build/checked, and only this process uses it.
"""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
LIB = ROOT / "build" / "checked" / "lib"


def build():
    places = "--build-lib", LIB, "--build-temp", LIB.parent / "temp"
    command = sys.executable, "setup.py", "--quiet", "build_ext", *places
    subprocess.run(command, cwd=ROOT, env=os.environ | {"WEM_BOUNDS_CHECKS": "1"}, check=True)


def import_core():
    spec = importlib.util.find_spec("core_ext")
    spec.submodule_search_locations.insert(0, str(LIB / "core_ext"))
    core = sys.modules["core_ext"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(core)
    return core


def checks_bounds(core):
    """Whether reading just past the end of an array is noticed."""
    try:
        core._kernels.largest_total(np.array([0, 2]), np.zeros(2, np.int64)[:1])
    except IndexError:
        return True
    return False


if __name__ == "__main__":
    build()
    if not checks_bounds(import_core()):
        sys.exit("The core that was loaded does not check its bounds.")
    # A kernel that cannot raise reports its IndexError as a warning, which pytest makes an error.
    sys.exit(pytest.main(sys.argv[1:] or [str(Path(__file__).parent)]))
