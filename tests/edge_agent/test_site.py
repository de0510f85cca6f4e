import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from edge_agent.site import load_connected_site, load_site
from tests.support import run
from wem_proto.errors import InputError

ROOT = Path(__file__).parents[2]
SITE = """
[devices.meter]
host = "127.0.0.1"
port = 502
[facilities.G1]
terminal_mw = { device = "meter", table = "input", address = 52, type = "int16" }
"""
SETPOINT = 'setpoint_mw = { device = "meter", table = "holding", address = 9, type = "int16" }\n'
SERIAL = SITE.replace('host = "127.0.0.1"\nport = 502', 'port = "/dev/ttyUSB0"')
NEIGHBOUR = '[devices.other]\nport = "/dev/ttyUSB0"\nunit_id = 2\n'
LIMITS = "max_mw = 10\nmax_ramp_mw_per_min = 1\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "site.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_defaults(path, encoding):
    path.write_text(SITE, encoding, newline="\r\n")
    site = load_site(path)
    meter = site.devices["meter"]
    assert (site.poll_ms, site.state_dir) == (1000, "state")
    assert (meter.unit_id, meter.framing, meter.timeout_seconds) == (1, "tcp", 1)


def test_serial_defaults(path):
    path.write_text(SERIAL + NEIGHBOUR + "baud = 9600")
    meter = load_site(path).devices["meter"]
    assert (meter.framing, meter.baud, meter.parity, meter.stop_bits) == ("rtu", 9600, "N", 1)


def test_the_example_of_meters_loads(path):
    path.write_text(
        re.findall(r"```toml\n(.*?)```", (ROOT / "docs/meters.md").read_text(), re.S)[0]
    )
    assert load_site(path).facilities["PV1"].frequency_hz.plausible == [40, 60]


def test_every_problem_is_named_at_once(path):
    text = SITE.replace("address", "adress").replace('= "meter"', '= "metre"')
    path.write_text("pol_seconds = 1\n" + text.replace("502", '"502"') + SETPOINT)
    done = run("wem-edge", "run", path)
    assert done.returncode == 2
    assert sorted(done.stderr.replace(f"{path}: ", "").splitlines()) == [
        "coordinator: this key is required",
        "devices.meter.port: should be a whole number without quotes, not '502'",
        "facilities.G1.max_mw: this key is required with setpoint_mw",
        "facilities.G1.max_ramp_mw_per_min: this key is required with setpoint_mw",
        "facilities.G1.terminal_mw.adress: unknown key; did you mean address?",
        "facilities.G1.terminal_mw.device: there is no device 'metre'; did you mean meter?",
        "pol_seconds: unknown key; did you mean poll_seconds?",
    ]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("poll_seconds = 5" + SITE, "poll_seconds: should be less than or equal to 4, not 5"),
        ("poll_seconds = nan" + SITE, "poll_seconds: should be a finite number"),
        ('[coordinator]\naddress = "x"' + SITE, "coordinator.address: 'x' is not an address"),
        ("[coordinator]\nadress = 1" + SITE, "coordinator.adress: unknown key; did you mean"),
        (SITE.replace('.1"', '.1:502"'), "give the port apart"),
        (SITE.replace("502", '1\nunit_id = 0\nframing = "rtu_over_tcp"'), "every device"),
        (SITE.replace('host = "127.0.0.1"', ""), "meter.host: this key is required"),
        (SITE.replace("502", "65536"), "port: should be a number from 1 to 65535"),
        (SITE.replace("502", "true"), "port: should be a number from 1 to 65535"),
        (SITE.replace("502", '"/dev/ttyS0"'), "host: a serial port has no host"),
        (SITE.replace("502", "502\nbaud = 9600"), "baud: this key is for a serial port"),
        (SITE.replace("502", '502\nframing = "rtu"'), 'use "rtu_over_tcp"'),
        (SERIAL.replace("/dev/", ""), "a serial port's full path"),
        (SERIAL.replace('0"', '0"\nframing = "tcp"'), 'carries only "rtu"'),
        (SERIAL.replace('0"', '0"\nunit_id = 0'), "every device"),
        (SERIAL + NEIGHBOUR + 'parity = "even"', "parity: should be 'N', 'E' or 'O'"),
        (SERIAL + NEIGHBOUR + "baud = 19200", "share /dev/ttyUSB0, but have baud 9600 and 19200"),
        (
            SITE + '[devices.b]\nhost = "127.0.0.1"\nport = 502\nframing = "rtu_over_tcp"',
            "meter and b share 127.0.0.1:502, but have framing tcp and rtu_over_tcp",
        ),
        *[
            (SITE.replace("52,", f"52, plausible = {ends},"), "plausible: should be")
            for ends in ("[9, 1]", "[1]", "5", '["0", 1]', "[0, nan]", "[0, inf]", "[false, true]")
        ],
        (SITE.replace("52,", "52, scale = 0,"), "scale: 0 would make"),
        (SITE.replace("52,", "52, missing = [70000],"), "int16 cannot hold 70000"),
        (SITE.replace("52,", '52, missing = ["x"],'), "should list numbers"),
        (SITE.replace("52,", "52, scale_factor_address = 52,"), "part of the value itself"),
        (SITE.replace("52", "65535").replace("int16", "int32"), "past the last register"),
        (SITE.replace("G1", r'"G\u001b"'), r"facilities.'G\x1b': a name has"),
        (SITE + SETPOINT.replace("holding", "input") + LIMITS, "cannot be written"),
        (SITE + SETPOINT.replace("9,", "9, scale = 1e-6,") + LIMITS, "cannot hold 10"),
        (
            SITE
            + SETPOINT
            + LIMITS
            + SITE[SITE.index("[fac") :].replace("G1", "G2")
            + SETPOINT
            + LIMITS,
            "G1's setpoint_mw and G2's setpoint_mw are both in register 9",
        ),
        ("[devices", "not valid TOML"),
        pytest.param("#" * (2**20 + 1), "larger than the limit", id="huge"),
    ],
)
def test_refusals(path, text, problem):
    path.write_text(text)
    with pytest.raises(InputError, match=re.escape(problem)):
        load_site(path)


def test_the_manuals_examples_load(path):
    [site] = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/site.md").read_text(), re.S)
    path.write_text(site)
    assert load_connected_site(path).facilities["GT1"].limits.max_kw == 100_000


@pytest.mark.parametrize("project", ["pyproject.toml", "edge_agent/pyproject.toml"])
def test_the_version_is_the_packages(project):
    version = tomllib.loads((ROOT / project).read_text())["project"]["version"]
    assert run("wem-edge", "--version").stdout == f"wem-edge {version}\n"


def test_the_agent_imports_nothing_heavy():
    script = "import sys, edge_agent.cli, edge_agent.agent; print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "grpc" in modules
    assert not modules & {"numpy", "duckdb", "coordinator", "rich", "typer", "cryptography"}
    assert "serial" not in modules
