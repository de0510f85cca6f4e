"""Installing outside the checkout. These install what is committed, not the working files."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.install, pytest.mark.timeout(600)]

ROOT = Path(__file__).parents[1]


def call(*arguments, cwd, check=True, **environment):
    done = subprocess.run(
        list(map(str, arguments)),
        cwd=cwd,
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "", **environment},
        capture_output=True,
        text=True,
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def install(folder, requirement, **options):
    call(sys.executable, "-m", "venv", "--without-pip", folder / "env", cwd=folder)
    pip = (sys.executable, "-m", "pip", "--python", folder / "env" / "bin" / "python")
    return call(*pip, "install", "--no-compile", requirement, cwd=folder, **options)


@pytest.fixture
def clone(tmp_path):
    call("git", "clone", "--quiet", ROOT, "clone", cwd=tmp_path)
    return tmp_path / "clone"


def test_the_demo_runs_from_a_wheel_built_through_an_sdist(tmp_path, clone):
    call(sys.executable, "-m", "build", clone, "--outdir", "dist", cwd=tmp_path)
    install(tmp_path, *(tmp_path / "dist").glob("*.whl"))
    demo = call("env/bin/wem", "demo", "--intervals", 1, "--speed", 10_000, cwd=tmp_path)
    assert "Statements" in demo.stdout


def test_the_edge_installs_alone_with_no_compiler(tmp_path):
    install(tmp_path, f"git+{ROOT.as_uri()}#subdirectory=edge_agent", CC="false")
    assert "wem-edge" in call("env/bin/wem-edge", "--version", cwd=tmp_path).stdout
    call("env/bin/python", "-c", "import edge_agent.agent, edge_agent.simulator", cwd=tmp_path)
    for absent in ("numpy", "duckdb", "coordinator"):
        assert call(
            "env/bin/python", "-c", f"import {absent}", cwd=tmp_path, check=False
        ).returncode


def test_a_failed_build_of_the_core_fails_the_install(tmp_path):
    done = install(tmp_path, f"git+{ROOT.as_uri()}", check=False, CC="false")
    assert done.returncode != 0
    assert "core_ext._kernels" in done.stdout + done.stderr
