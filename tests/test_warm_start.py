"""The tests' quick way to run a command gives what the installed command gives."""

import subprocess
import sys

import pytest

from tests import warm_start
from tests.support import command


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always start afresh")
@pytest.mark.parametrize("line", ["wem status --home nowhere", "wem-edge --version"])
def test_a_warm_start_is_the_same_as_a_cold_one(tmp_path, line):
    program, *arguments = line.split()
    argv = command(program, *arguments)
    cold = subprocess.run(argv, capture_output=True, text=True, cwd=tmp_path)
    assert cold.stdout or cold.stderr
    assert vars(warm_start.run(program, argv, 120, cwd=tmp_path)) == vars(cold)
    assert not warm_start.can_run(program, env={"PYTHONHASHSEED": "1"})
