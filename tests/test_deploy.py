import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from coordinator.cli.app import app
from edge_agent.site import load_site
from tests.support import SCRIPTS

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"


def analyze(*arguments):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("serial", [False, True])
def test_systemd_finds_no_fault_in_the_units(tmp_path, serial):
    for path in (DEPLOY / "systemd").iterdir():
        (tmp_path / path.name).write_text(path.read_text().replace("/opt/wem/bin", str(SCRIPTS)))
    units = [*tmp_path.glob("*.service"), *tmp_path.glob("*.timer")]
    assert len(units) == 6
    if serial:
        (tmp_path / "wem-edge.service.d").mkdir()
        (tmp_path / "wem-edge-serial.conf").rename(tmp_path / "wem-edge.service.d" / "serial.conf")
    verified = analyze("verify", *units)
    # A misspelt key is only a warning.
    assert verified.returncode == 0, verified.stderr
    assert "wem-" not in verified.stderr
    rated = analyze("security", "--offline=true", "--threshold=25", *tmp_path.glob("*.service"))
    assert rated.returncode == 0, rated.stdout + rated.stderr


def test_the_files_name_only_commands_and_paths_that_exist():
    units = "".join(path.read_text() for path in DEPLOY.glob("systemd/*.service"))
    commands = [shlex.split(line) for line in re.findall(r"=/opt/wem/bin/wem (.*)", units)]
    image = (DEPLOY / "containers/coordinator.Containerfile").read_text()
    commands += map(json.loads, re.findall(r"^CMD (.*)", image, re.MULTILINE))
    assert len(commands) == 4
    for command in commands:
        assert CliRunner().invoke(app, [*command, "--help"]).exit_code == 0, command
    for path in DEPLOY.glob("containers/*.Containerfile"):
        for sources in re.findall(r"^COPY (\w.*) \S+$", path.read_text(), re.MULTILINE):
            assert all((ROOT / source).exists() for source in sources.split())
    assert list(load_site(DEPLOY / "containers/site.toml").facilities) == ["TUART_CCGT"]
