"""Enablement on site: the registers, the stored schedule, and leaving AGC its band."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from edge_agent.commissioning import plant_registers
from edge_agent.enablement import Conditions, Enabler
from edge_agent.log import Troubles
from edge_agent.modbus import open_connections
from edge_agent.plants import Plant, PlantSettings
from edge_agent.ramp import Band, Follower, Goal
from edge_agent.site import Limits, load_site
from edge_agent.snapshot import take_snapshot
from edge_agent.spool import open_spool
from edge_agent.timekeeping import Timekeeper
from tests.edge_agent.device import float_words
from tests.edge_agent.market import write_site
from wem_proto.edge_pb2 import Enablement, EnablementReport
from wem_proto.errors import InputError

UP, DOWN, BASE = 120, 122, 124
POINTS = "\n".join(
    f'lfas_{name}_mw = {{ device = "plc", table = "holding", address = {at}, type = "float32" }}'
    for name, at in [("up", UP), ("down", DOWN), ("base_point", BASE)]
)


def add_registers(device, mw=0):
    device.put("holding", UP, float_words(mw) * 3)


def holds(device, *mw):
    words = [word for each in mw for word in float_words(each)]
    return [device.tables["holding"][UP + n] for n in range(6)] == words


class Bench:
    def __init__(self, site, connections, spool):
        self.now_ms, self.spool, self._read = 1000, spool, 0
        now = lambda: self.now_ms  # noqa: E731
        clock = SimpleNamespace(now_ms=now, steady_ms=now, origin=lambda: "boot")
        time, facility = Timekeeper(clock, None, 1), site.facilities["G1"]
        self.enabler = Enabler("G1", facility, 100_000, connections, spool, clock, time, Troubles())

    def send(self, term, number, up=10, down=5, base=40, start_ms=0, end_ms=60_000):
        kw = {"up_kw": up * 1000, "down_kw": down * 1000, "base_point_kw": base * 1000}
        period = Enablement.Period(start_ms=start_ms, end_ms=end_ms, **kw)
        self.enabler.receive(Enablement(facility="G1", term=term, number=number, periods=[period]))
        return self.news()

    async def poll(self, after_ms=1000, local=None, auxiliary_kw=0):
        self.now_ms += after_ms
        await self.enabler.act(lambda: Conditions(local, auxiliary_kw))
        return self.news()

    def news(self):
        notices = self.spool.read_notices(self._read, 100)
        self._read = notices[-1].position if notices else self._read
        reports = (notice.record.enablement_report for notice in notices)
        return [f"{EnablementReport.State.Name(r.state)} {r.reason}".strip() for r in reports]


@pytest.fixture
async def bench(tmp_path, device, request):
    add_registers(device)
    site = load_site(write_site(tmp_path, device.port, 1, more=getattr(request, "param", POINTS)))
    with (
        open_spool(tmp_path / "state", 2**23, Troubles()) as spool,
        open_connections(site.devices) as connections,
    ):
        yield Bench(site, connections, spool)


async def test_an_older_schedule_never_replaces_a_newer(bench, device):
    assert bench.send(5, 2) == ["RECEIVED"]
    assert bench.send(5, 2) == []
    assert (
        bench.send(5, 1, up=1) == bench.send(4, 9, up=1) == ["REJECTED the site holds a later one"]
    )
    assert bench.send(5, 3, start_ms=70_000) == ["REJECTED its periods are out of order"]
    assert await bench.poll() == ["APPLIED"]
    assert holds(device, 10, 5, 40)
    assert bench.send(6, 1, up=2, down=8, base=90) == ["RECEIVED"]
    await bench.poll()
    await bench.poll()
    assert [address for address, _ in device.writes] == [BASE, UP, DOWN, UP, BASE, DOWN]


async def test_what_is_not_stored_is_not_acknowledged(bench, device, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(bench.spool.vault, "save", lambda: False)
        assert bench.send(1, 1) == ["FAILED the gateway could not store it; check its disk"]
        assert bench.send(1, 1) == await bench.poll() == device.writes == []
    assert bench.send(1, 1) == ["RECEIVED"]


async def test_limits_basis_and_local_control(bench, device):
    bench.send(1, 1, base=88)
    assert await bench.poll(local="local") == ["FAILED local"]
    unmeasured = "FAILED the auxiliary load has not been measured"
    assert await bench.poll(10_000, auxiliary_kw=None) == [unmeasured]
    assert device.writes == []
    assert await bench.poll(10_000, auxiliary_kw=2000) == ["APPLIED"]
    assert holds(device, 10, 5, 90)
    assert await bench.poll(auxiliary_kw=4000) == ["FAILED it was cut to fit max_mw"]
    assert holds(device, 8, 5, 92)
    assert await bench.poll(60_000, local="local") == ["FAILED local"]
    assert holds(device, 8, 5, 92)
    assert bench.enabler.band() == (10_000, 5000)
    assert await bench.poll(120_000) == ["APPLIED"]
    assert holds(device, 0, 0, 0)
    assert bench.enabler.band() == (0, 0)


async def test_a_write_that_does_not_show_is_a_failure_and_is_not_hammered(bench, device):
    device.store = lambda words: None
    bench.send(1, 1)
    news = [line for _ in range(9) for line in await bench.poll()]
    assert news == ["FAILED lfas_base_point_mw does not show the value written"]
    assert len(device.writes) == 3
    device.store = lambda words: words
    assert await bench.poll(5000) == ["APPLIED"]


@pytest.mark.parametrize("bench", [POINTS.rpartition("\n")[0]], indirect=True)
async def test_a_missing_point_is_told_ahead_and_nothing_is_half_enabled(bench, device):
    missing = "FAILED the site file has no lfas_base_point_mw"
    assert bench.send(1, 1, start_ms=30_000) == ["RECEIVED", missing]
    assert await bench.poll(40_000) == [missing]
    assert device.writes == []


async def test_reading_never_writes(tmp_path, device):
    add_registers(device, 7)
    snapshot = await take_snapshot(load_site(write_site(tmp_path, device.port, 1, more=POINTS)))
    assert (snapshot["G1"]["lfas_up_mw"]["value"], device.writes) == (7, [])


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("holding", "input", "cannot be written"),
        ("120", "101", "are both in register 101"),
        ('"float32"', '"uint16", scale = 0.001', "scale of lfas_up_mw"),
        ('"float32"', '"uint16", missing = [0]', "written to disable"),
    ],
)
def test_bad_points(tmp_path, right, wrong, message):
    with pytest.raises(InputError, match=message):
        load_site(write_site(tmp_path, 1, 1, more=POINTS.replace(right, wrong, 1)))


def follow(band, outputs_mw):
    """Setpoints for a plant that starts at its target of 60 MW, with an instruction each poll."""
    follower, register_kw, setpoints = Follower(Limits(100_000, 6000), 1000), 60_000, []
    for n, mw in enumerate(outputs_mw):
        goal = replace(Goal((1, n), 60_000, 6000), band=band)
        found_kw = register_kw if any(band) else None
        register_kw = follower.next_kw(goal, register_kw, mw * 1000, n * 1000, found_kw)
        setpoints.append(register_kw / 1000)
    return setpoints, follower.tripped


def test_movement_inside_the_band_is_left_alone_but_a_trip_is_not():
    swings, band = [60, 75, 45, 70, 45], Band(15_000, 15_000)
    assert follow(band, swings) == ([60] * 5, False)
    assert follow(Band(), swings) == (swings, True)
    assert follow(band, [*swings, 0]) == ([60] * 5 + [0], True)


def test_after_a_trip_agc_pulling_down_does_not_stall_the_ramp():
    follower, setpoint_kw = Follower(Limits(100_000, 60_000), 1000), 30_000
    follower.tripped, goal = True, Goal((1, 1), 60_000, 60_000, band=Band(0, 15_000))
    for n in range(40):
        setpoint_kw = follower.next_kw(goal, None, setpoint_kw - 15_000, n * 1000, setpoint_kw)
    assert (setpoint_kw, follower.tripped) == (60_000, False)


def test_the_simulator_regulates_within_what_is_enabled():
    settings = PlantSettings(kind="thermal", capacity_mw=100, initial_mw=40, ramp_mw_per_min=60)
    plant, outputs = Plant(settings, "", 0), []
    for n, (address, value) in enumerate(
        [(126, 1), (UP, 10), (DOWN, 6), (126, -0.5), (DOWN, 0)], 1
    ):
        assert plant_registers.write(plant, address, float_words(value)) is None
        plant.advance(n * 60_000)
        outputs.append(plant.terminal_mw)
    assert outputs == [40, 50, 50, 37, 40]
    assert plant_registers.contents(plant, "simulator", "holding")[UP][:2] == float_words(10)
