"""The commands, run as a user runs them."""

import asyncio
import json
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from tests.coordinator.live.harness import FACILITIES, Live, read_csv
from tests.support import command, free_port, run, running, until

EXAMPLE = Path(__file__).parents[2] / "examples" / "small-market"


def test_run_prints_a_summary_and_writes_the_tables(tmp_path):
    done = run("wem", "run", EXAMPLE, "--out", tmp_path / "out", "--merit-order")
    assert done.returncode == 0
    for row in read_csv(tmp_path / "out" / "prices.csv"):
        assert row["price"] in done.stdout
    assert "NOTIONAL" in done.stdout
    assert (tmp_path / "out" / "merit_order.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nowhere", "--out", "out"], "nowhere"),
        (["run", ".", "--out", "out"], "facilities.csv"),
        (["init", "home", "--listen", "7443"], "HOST:PORT"),
        (["serve", "--home", "."], "wem init"),
        (["instruct", "A", "--target", "nan", "--reason", "x", "--home", "."], "--target"),
        (["export", "case", "--out", "x", "--from", "31/31/2026", "--home", "."], "--from"),
    ],
)
def test_bad_input_is_a_plain_message_and_leaves_nothing(tmp_path, arguments, message):
    done = run("wem", *arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert list(tmp_path.iterdir()) == []


def imported_by(*arguments):
    argv = [sys.executable, "-X", "importtime", "-m", "coordinator", *map(str, arguments)]
    done = subprocess.run(argv, capture_output=True, text=True, check=True)
    return {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


async def test_help_and_status_start_without_the_heavy_libraries(tmp_path):
    await (live := Live(tmp_path)).start()
    try:
        for arguments in (["--help"], ["status", "--home", live.home.folder]):
            modules = await asyncio.to_thread(imported_by, *arguments)
            assert "typer" in modules
            assert not modules & {"numpy", "duckdb", "highspy"}
    finally:
        await live.stop()


async def test_from_init_to_a_moving_plant_on_the_real_clock(tmp_path):
    home, address, plant_port = tmp_path / "home", f"127.0.0.1:{free_port()}", free_port()

    def wem(*arguments):
        return run("wem", *arguments, cwd=tmp_path, env={**os.environ, "WEM_HOME": str(home)})

    def output_mw():
        return json.loads(wem("status", "--json").stdout)["facilities"][1]["output_mw"]

    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "facilities.csv").write_text(FACILITIES.replace("6,6", "600,600"))
    (tmp_path / "plants.toml").write_text(
        f'[plants.GAS]\nport = {plant_port}\nkind = "thermal"\ncapacity_mw = 100\n'
        "initial_mw = 20\nramp_mw_per_min = 600\nnoise_mw = 0"
    )
    (tmp_path / "site.toml").write_text(f"""
        poll_seconds = 0.1
        coordinator = {{ address = "{address}", credentials = "keys" }}
        devices.plc = {{ host = "127.0.0.1", port = {plant_port} }}
        [facilities.GAS]
        terminal_mw = {{ device = "plc", table = "input", address = 0, type = "float32" }}
        setpoint_mw = {{ device = "plc", table = "holding", address = 100, type = "float32" }}
        max_mw = 100
        max_ramp_mw_per_min = 600""")
    log = tmp_path / "log"

    assert wem("init", home, "--listen", address).returncode == 0
    assert wem("init", home, "--listen", address).returncode == 2
    assert wem("status").returncode == 1
    with (
        running("wem", "serve", "--home", home, log=log) as server,
        running("wem-edge", "simulate", tmp_path / "plants.toml", log=log),
    ):
        await until(lambda: wem("status").returncode == 0, "the coordinator")
        assert "being served already" in wem("serve").stderr
        assert wem("load", "case").returncode == 0
        assert (
            wem("enrol", "site", "a", "--facility", "GAS", "WIND", "--out", "keys").returncode == 0
        )
        assert (
            wem("instruct", "GAS", "--target", "32.5", "--now", "--reason", "test").returncode == 0
        )
        with running("wem-edge", "run", tmp_path / "site.toml", log=log):
            await until(lambda: output_mw() == 32.5, "the plant to reach its target")
        assert wem("export", "samples", "--facility", "GAS", "--out", "gas.csv").returncode == 0
    assert server.returncode == 0
    readings_mw = [
        float(row["terminal_mw"]) for row in read_csv(tmp_path / "gas.csv") if row["terminal_mw"]
    ]
    assert (readings_mw[0], readings_mw[-1]) == (20, 32.5)
    assert readings_mw == sorted(readings_mw)
    keys = list(tmp_path.rglob("key.pem"))
    assert [stat.S_IMODE(key.stat().st_mode) for key in keys] == [0o600] * 4
    assert "Traceback" not in log.read_text()


def processes_naming(folder):
    listing = subprocess.check_output(["ps", "-Aww", "-o", "args"], text=True)
    return [line for line in listing.splitlines() if f"{folder}/wem-demo-" in line]


@pytest.mark.parametrize(
    "stop", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.long)]
)
async def test_nothing_outlives_the_demo(tmp_path, stop):
    with subprocess.Popen(
        command("wem", "demo", "--out", tmp_path / "out"),
        env={**os.environ, "TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as demo:
        try:
            next(line for line in demo.stdout if "accepted" in line)
            assert len(processes_naming(tmp_path)) == 7
        finally:
            demo.send_signal(stop)
        assert demo.communicate(timeout=60)[1] == ""
    if stop == signal.SIGINT:
        assert demo.returncode == 130
        assert processes_naming(tmp_path) == []
        assert list(tmp_path.iterdir()) == []
    await until(lambda: not processes_naming(tmp_path), "the demo's processes to end")
