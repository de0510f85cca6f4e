import asyncio
import json
import struct

import pytest

from edge_agent.cli import main
from edge_agent.devices import Device
from edge_agent.modbus import RefusedError, open_connections
from edge_agent.plants import Plant, PlantSettings
from tests.edge_agent.device import float_words
from tests.edge_agent.market import START_MS, edge, write_site
from tests.support import run, until
from wem_proto.stepped_clock import ClockDriver

PLANTS = """
seed = 1
[plants.GAS]
port = 0
kind = "thermal"
capacity_mw = 100
initial_mw = 40
ramp_mw_per_min = 7.5
noise_mw = 0
"""


async def test_a_plant_follows_the_agent_within_its_own_ramp(tmp_path, coordinator, clock, log):
    (tmp_path / "plants.toml").write_text(PLANTS)
    options = tmp_path / "plants.toml", "--json", "--log", tmp_path / "plants.log"
    async with edge("simulate", *options, log=log, clock=clock) as plants:
        port = json.loads(await plants.stdout.readline())["GAS"]["port"]
        async with edge("run", write_site(tmp_path, port, coordinator.port), log=log, clock=clock):
            await coordinator.instruct(1, target_kw=42_000)
            for _ in range(7):
                await clock.step(4000)
            await until(lambda: len(coordinator.records("sample")) == 8, "the samples")
        plants.terminate()
        assert await plants.wait() == 0
    samples = sorted(coordinator.records("sample"), key=lambda sample: sample.time_ms)
    assert [s.terminal_kw / 1000 for s in samples] == [40, 40, 40, 40.5, 41, 41.5, 42, 42]
    lines = [json.loads(line) for line in (tmp_path / "plants.log").read_text().splitlines()]
    served = [line for line in lines if line["event"] == "reading"]
    assert [(line["number"], line["time_ms"], line["kw"]) for line in served] == [
        (n, s.time_ms, s.terminal_kw) for n, s in enumerate(samples, 1)
    ]
    written = [line["kw"] for line in lines if line["event"] == "setpoint"]
    assert (written[0], written[-1]) == (40_000, 42_000)


async def test_it_ends_when_the_driver_has_gone(tmp_path, log):
    (tmp_path / "plants.toml").write_text(PLANTS)
    clock = ClockDriver(tmp_path / "clock", START_MS)
    async with edge("simulate", tmp_path / "plants.toml", log=log, clock=clock) as plants:
        clock.close()
        assert await plants.wait() == 1
        assert b"GAS    thermal  100          127.0.0.1:" in await plants.stdout.read()
    assert "has ended" in log.read_text()


async def test_a_port_in_use(tmp_path, device):
    (tmp_path / "plants.toml").write_text(PLANTS.replace("port = 0", f"port = {device.port}"))
    done = await asyncio.to_thread(run, "wem-edge", "simulate", tmp_path / "plants.toml")
    assert (done.returncode, done.stdout) == (1, "")
    assert f"Cannot listen on 127.0.0.1:{device.port} for GAS" in done.stderr


async def test_a_bench_user_trips_it_takes_it_over_and_moves_its_frequency(tmp_path, clock, log):
    async def after(seconds, address, words):
        await plant.write(address, words)
        await clock.step(seconds * 1000)
        return struct.unpack(">4f", struct.pack(">8H", *await plant.read("input", range(8))))

    (tmp_path / "plants.toml").write_text(f"{PLANTS}auxiliary_mw = 2")
    async with edge("simulate", tmp_path / "plants.toml", "--json", log=log, clock=clock) as plants:
        port = json.loads(await plants.stdout.readline())["GAS"]["port"]
        with open_connections({"": Device(host="127.0.0.1", port=port, timeout_seconds=20)}) as one:
            plant = one[""]
            assert await plant.read("holding", range(100, 104)) == (*float_words(38), 1, 0)
            assert await after(60, 112, float_words(49.5)) == pytest.approx(
                (40, 49.5, 2, 38), abs=0.021
            )
            assert (await after(0, 110, (1,)))[::3] == (0, -2)
            assert (await after(60, 110, (0,)))[0] == 7.5
            assert (await after(60, 102, (0,)))[0] == 7.5
            assert (await after(600, 102, (1,)))[0] == 40
            for refused in [(101, (0,)), (102, (2,)), (112, float_words(-1)), (105, (1,))]:
                with pytest.raises(RefusedError):
                    await plant.write(*refused)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--profile", "other"], "cannot be simulated"),
        (["p.toml", "--port", "0"], "in the file"),
        (["--port", "0", "--log", __file__], "File exists"),
    ],
)
async def test_bad_options(capsys, arguments, message):
    assert await asyncio.to_thread(main, ["simulate", *arguments]) == 2
    assert message in capsys.readouterr().err


def thermal(**more):
    keys = {"kind": "thermal", "capacity_mw": 100, "initial_mw": 40, "ramp_mw_per_min": 60}
    return Plant(PlantSettings(**keys, **more), "", 0)


def test_a_gross_setpoint_includes_the_auxiliary_load():
    plant = thermal(auxiliary_mw=3, setpoint_basis="gross")
    plant.setpoint_mw = 50
    plant.advance(60_000)
    assert (plant.terminal_mw, plant.sent_out_mw) == (50, 47)


def test_it_holds_while_its_watchdog_is_stale():
    plant, outputs = thermal(watchdog_seconds=5), []
    plant.setpoint_mw = 100
    for seconds, count in [(10, 1), (20, 1), (30, 2), (33, 2)]:
        plant.watchdog = count
        plant.advance(seconds * 1000)
        outputs.append(plant.terminal_mw)
    assert outputs == [45, 45, 50, 50]


def wind(seed, setpoint_mw=None):
    plant = Plant(PlantSettings(kind="wind", capacity_mw=100, initial_mw=40), seed, 0)
    plant.setpoint_mw = setpoint_mw or plant.setpoint_mw
    outputs = []
    for minute in range(600):
        plant.advance(minute * 60_000)
        outputs.append(plant.terminal_mw)
    return outputs


def test_wind_wanders_by_its_seed_and_can_be_curtailed():
    free = wind("1")
    assert free == wind("1") != wind("2")
    assert free[0] == 40
    assert 25 < min(free) < 38 < 42 < max(free) < 55
    assert wind("1", setpoint_mw=39) == pytest.approx([40] + [min(mw, 39) for mw in free[1:]])
