import asyncio
import itertools
import signal
import struct
from pathlib import Path

import pytest

from edge_agent.commissioning.setpoint_trial import SetpointTrial
from edge_agent.log import Troubles
from edge_agent.modbus import open_connections
from edge_agent.site import load_site
from edge_agent.spool import open_spool
from tests.edge_agent.device import float_words
from tests.support import command, until

DOWN_AND_BACK = [39.75, 39.5, 39.25, 39, 39.25, 39.5, 39.75, 40]
AUXILIARY = 'auxiliary_mw = { device = "plc", table = "input", address = 4, type = "float32" }\n'
GROSS = AUXILIARY + 'setpoint_basis = "gross"'


class HastyClock:
    """Each beat comes at once, a period later."""

    time_ms = 0

    def steady_ms(self):
        return self.time_ms

    async def beat(self, period_ms):
        while True:
            yield
            self.time_ms += period_ms


@pytest.fixture
def plant(device):
    """It is at 40 MW and follows its setpoint at once."""

    def follow(words):
        device.put("input", 0, words)
        return words

    device.put("holding", 100, [*float_words(40), 1, 0])
    device.put("input", 4, float_words(3))
    device.store = follow
    return device


@pytest.fixture
def site_file(tmp_path, plant):
    def write(more="", poll_seconds=1, kind="float32"):
        (tmp_path / "site.toml").write_text(f"""poll_seconds = {poll_seconds}
            [devices.plc]
            host = "127.0.0.1"
            port = {plant.port}
            timeout_seconds = 20
            [facilities.G1]
            terminal_mw = {{ device = "plc", table = "input", address = 0, type = "float32" }}
            setpoint_mw = {{ device = "plc", table = "holding", address = 100, type = "{kind}" }}
            remote = {{ device = "plc", table = "holding", address = 102, type = "uint16" }}
            watchdog = {{ device = "plc", table = "holding", address = 103, type = "uint16" }}
            max_mw = 100
            max_ramp_mw_per_min = 15
            {more}""")
        return tmp_path / "site.toml"

    return write


async def trial(path, step_mw=None):
    site = load_site(path)
    with open_connections(site.devices) as connections:
        test = SetpointTrial(site, "G1", step_mw, HastyClock())
        findings = await test.run(connections, path.parent / "state")
    return [f"{finding.result}: {finding.detail} / {finding.remedy}" for finding in findings]


def after_writes(plant, count, action):
    async def tamper(request, reply):
        if request[0] == 16 and len(plant.writes) == count:
            action()
        return reply

    plant.tamper = tamper


@pytest.mark.parametrize("more", ["", GROSS])
async def test_it_ramps_down_and_back(site_file, plant, more):
    moved, restored = await trial(site_file(more))
    assert moved.startswith("pass: 39 MW was written and read back, and the output went from 40")
    assert restored.startswith("pass: it holds 40 MW")
    assert plant.setpoints() == DOWN_AND_BACK


@pytest.mark.parametrize(
    ("setpoint", "output", "remote", "more", "message"),
    [
        (40, 40, 0, "", "local control"),
        (77, 40, 1, "", "jump"),
        (40, 40, 1, AUXILIARY, "setpoint_basis"),
        (37, 40, 1, GROSS, "setpoint_basis"),
        (0.5, 0.5, 1, "", "pass 0 or max_mw"),
        (3.5, 3.5, 1, GROSS, "pass 0 or max_mw"),
        (101, 101, 1, "", "pass 0 or max_mw"),
        (40, float("nan"), 1, "", "terminal_mw is bad"),
        (float("nan"), 40, 1, "", "NaN"),
    ],
)
async def test_refusals(site_file, plant, setpoint, output, remote, more, message):
    plant.put("holding", 100, [*float_words(setpoint), remote])
    plant.put("input", 0, float_words(output))
    [finding] = await trial(site_file(more))
    assert finding.startswith("fail")
    assert message in finding
    assert not plant.writes


async def test_a_coarse_register(site_file, plant):
    plant.put("holding", 100, [40])
    assert "too coarse" in (await trial(site_file(kind="uint16"), 0.3))[0]
    assert not plant.writes


async def test_it_is_refused_while_an_agent_has_the_folder(site_file, plant, tmp_path):
    with open_spool(tmp_path / "state", 2**24, Troubles()):
        assert "while the agent is running" in (await trial(site_file()))[0]
    assert not plant.writes


@pytest.mark.parametrize(
    ("store", "message"),
    [
        (lambda words: words, "the output stayed at 40 MW"),
        (lambda words: None, "but the register holds 40 MW"),
        (lambda words: max(words, float_words(39.5)), "but the register holds 39.5 MW"),
    ],
)
async def test_a_controller_that_does_not_follow(site_file, plant, store, message):
    plant.store = store
    moved, restored = await trial(site_file())
    assert moved.startswith("fail")
    assert message in moved
    assert restored.startswith("pass")
    assert plant.setpoints()[-1] == 40


async def test_a_trip_is_not_taken_for_a_response(site_file, plant):
    after_writes(plant, 4, lambda: plant.put("input", 0, float_words(0)))
    assert "too far" in (await trial(site_file()))[0]
    assert plant.setpoints() == DOWN_AND_BACK


@pytest.mark.parametrize(("address", "words"), [(102, [0]), (100, float_words(20))])
async def test_it_stops_writing_when_someone_takes_over(site_file, plant, address, words):
    after_writes(plant, 2, lambda: plant.put("holding", address, words))
    moved, restored = await trial(site_file())
    assert moved.startswith("fail")
    assert "NOT put back" in restored
    assert "it was 40 MW before" in restored
    assert plant.setpoints() == DOWN_AND_BACK[:2]


async def test_it_ramps_back_after_an_outage_with_no_jump(site_file, plant):
    failures = itertools.count()

    async def busy(request, reply):
        out = len(plant.writes) == 3 and next(failures) < 10
        return bytes([request[0] | 0x80, 6]) if out else reply

    plant.tamper = busy
    moved, restored = await trial(site_file())
    assert (moved[:4], restored[:4]) == ("fail", "pass")
    assert plant.setpoints() == [39.75, 39.5, 39.25, 39.5, 39.75, 40]


async def test_a_dropped_terminal_puts_it_back(site_file, plant, tmp_path):
    options = ("--test-setpoint", "G1", "--step-mw", 5, "--report", tmp_path / "report.txt")
    process = await asyncio.create_subprocess_exec(
        *command("wem-edge", "check", site_file(poll_seconds=0.05), *options)
    )
    try:
        await until(lambda: len(plant.writes) >= 3, "the ramp")
    finally:
        process.send_signal(signal.SIGHUP)
        assert await process.wait() == 1
    path = [struct.unpack(">f", struct.pack(">2H", *words))[0] for _, words in plant.writes]
    assert path[-1] == 40
    assert max(abs(a - b) for a, b in itertools.pairwise([40, *path])) < 0.01251
    report = (tmp_path / "report.txt").read_text()
    assert "it was interrupted" in report
    assert "it holds 40 MW, as it was found" in report


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--test-setpoint", "G1", "--step-mw", 6), "at most 5"),
        (("--test-setpoint", "G9"), "No facility 'G9'"),
        (("--step-mw", 1), "no use without"),
    ],
)
async def test_bad_options(wem_edge, site_file, plant, options, message):
    done = await wem_edge("check", site_file(), *options, "--report", "report.txt")
    assert (done.status, plant.requests, Path("report.txt").exists()) == (2, [], False)
    assert message in done.err
