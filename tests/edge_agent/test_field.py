"""The whole agent, against the real coordinator, through what goes wrong in the field."""

import asyncio
import csv
import random
from contextlib import asynccontextmanager, suppress
from datetime import datetime

import pytest

from coordinator.demo.relay import Relay
from coordinator.sections import records
from edge_agent.agent import run_agent
from edge_agent.status import ask_agent
from tests.coordinator.live.harness import Live, at
from tests.edge_agent.device import float_words
from tests.edge_agent.market import edge, set_output, write_site
from tests.support import until
from wem_proto import control_room_pb2, report_pb2
from wem_proto.clock import SystemClock
from wem_proto.market_time import DAY_MS, HOUR_MS, from_datetime

FACILITY = "facility,participant,type,capacity_mw,spinning_reserve_class\nG1,ALPHA,scheduled,100,c"
FREQUENCY = 'frequency_hz = { device = "plc", table = "input", address = 2, type = "float32" }'


class GatewayClock:
    """Market time, but for the error in its time of day. The test turns each beat."""

    stepped = True

    def __init__(self, market_clock):
        self.market, self.error_ms, self.boot, self._turns = market_clock, 0, 0, None

    def now_ms(self):
        return self.market.now_ms() + self.error_ms

    def steady_ms(self):
        return self.market.now_ms() - self.boot * DAY_MS

    def origin(self):
        return f"boot {self.boot}"

    async def beat(self, period_ms):
        self._turns = turns = asyncio.Queue()
        turns.put_nowait(None)
        while True:
            await turns.get()
            yield
            turns.task_done()

    async def started(self):
        await until(lambda: self._turns, "the first poll")
        await self._turns.join()

    async def polls(self, count, step_ms=4000):
        for _ in range(count):
            self.market.time_ms += step_ms
            self._turns.put_nowait(None)
            await self._turns.join()


class Field:
    def __init__(self, folder, live, relay, device):
        self.folder, self.live, self.relay, self.device = folder, live, relay, device
        self.clock = GatewayClock(live.clock)

    def site(self, **options):
        return write_site(self.folder, self.device.port, self.relay.port, **options)

    @asynccontextmanager
    async def agent(self, **options):
        self.clock._turns = None
        task = asyncio.create_task(run_agent(self.site(**options), self.clock))
        try:
            await self.clock.started()
            yield
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    async def drained(self):
        async def nothing_unsent():
            status = await ask_agent(self.folder / "state")
            return status and status["link"]["connected"] and not status["spool"]["unsent_records"]

        await until(nothing_unsent, "the spool to drain")

    async def events(self):
        report = await self.live.call(lambda c: c.control_room.ListEvents(report_pb2.ListRequest()))
        return {section.name: records(section) for section in report.sections}

    def sample_times(self):
        return [time_ms for (time_ms,) in self.live.rows("SELECT time_ms FROM {sample} ORDER BY 1")]


@pytest.fixture
async def field(tmp_path, device):
    live = Live(tmp_path)
    await live.start()
    await live.load(facilities=FACILITY)
    (await live.enrol("site", "G1")).credentials.write(tmp_path / "credentials")
    async with Relay(int(live.home.address.rpartition(":")[2])) as relay:
        yield Field(tmp_path, live, relay, device)
    await live.stop()


@pytest.mark.parametrize("error_ms", [0, -56 * 365 * DAY_MS, 5 * HOUR_MS + 777_000])
async def test_a_clock_wrong_at_boot_with_no_link_spoils_no_time_or_summary(field, error_ms):
    field.clock.error_ms, field.relay.open = error_ms, False
    async with field.agent():
        await field.clock.polls(230)
    async with field.agent():
        await field.clock.polls(225)
        field.relay.open = True
        await field.drained()
        await until(lambda: field.live.rows("FROM {summary}"), "the summary")

        async def offset():
            return (await field.live.status())["sites"][0]["clock_offset_s"] is not None

        await until(offset, "the site's health")
        [site] = (await field.live.status())["sites"]
    assert site["clock_offset_s"] * 1000 == error_ms
    assert ("set up NTP" in (site["troubles"] or "")) == bool(error_ms)
    assert set(field.sample_times()) == set(range(at("09:00"), at("09:30:21"), 4000))
    summaries = field.live.rows("SELECT interval_ms, energy_kwh, covered_ms FROM {summary}")
    assert summaries == [(at("09:00"), 20_000, 1_800_000)]


async def test_a_clock_that_steps_moves_no_reading_and_starts_no_instruction_early(field):
    async with field.agent():
        await field.live.instruct("G1", 50)
        await until(lambda: field.live.rows("FROM {instruction_event}"), "the acknowledgement")
        for field.clock.error_ms in (HOUR_MS, -HOUR_MS):
            await field.clock.polls(3)
        await field.drained()
    assert field.sample_times() == list(range(at("09:00"), at("09:00:25"), 4000))
    assert field.device.writes == []


async def test_readings_from_a_boot_that_never_learnt_the_time_are_set_aside(field):
    field.clock.error_ms, field.relay.open = HOUR_MS, False
    async with field.agent():
        await field.clock.polls(2)
    field.clock.boot += 1
    async with field.agent():
        await field.clock.polls(1)
        field.relay.open = True
        await field.drained()
    assert field.sample_times() == [at("09:00:08"), at("09:00:12")]
    assert len(field.live.rows("FROM {set_aside}")) == 3


async def test_response_to_an_event_declared_hours_later_across_a_boundary_and_a_restart(field):
    field.live.clock.time_ms = at("09:24")
    async with field.agent():
        await field.drained()
        set_output(field.device, 60)
        await field.clock.polls(100)
    async with field.agent():
        await field.clock.polls(130)
        await field.drained()
    field.live.clock.time_ms = at("15:00")
    request = control_room_pb2.DeclareEventRequest(kind="trip", time_ms=at("09:24:03"), reason="G9")
    await field.live.call(lambda client: client.control_room.DeclareEvent(request))
    await field.live.restart()
    async with field.agent():
        await until(lambda: len(field.live.rows("FROM {response}")) == 2, "the responses")
    rows = (await field.events())["responses"]
    # 20 MW above the baseline from 09:24:04, to 09:30 and then to 09:39:03.
    assert [(r["baseline_mw"], str(r["response_mwh"]), r["covered_s"]) for r in rows] == [
        (40, "1.978", 357),
        (40, "3.017", 543),
    ]


async def test_the_nsw_trace_has_two_excursions(field, reference_data):
    with (reference_data / "public-data" / "frequency-2018-08-25.csv").open() as file:
        trace = list(csv.DictReader(file))
    field.live.clock.time_ms = from_datetime(datetime.fromisoformat(trace[0]["ts"])) - 1000
    field.device.put("input", 2, float_words(50))
    async with field.agent(poll_seconds=1, more=FREQUENCY):
        for row in trace:
            field.device.put("input", 2, float_words(float(row["NSW"])))
            step_ms = from_datetime(datetime.fromisoformat(row["ts"])) - field.clock.now_ms()
            await field.clock.polls(1, step_ms)
        await field.clock.polls(1)
        await field.drained()
    starts = [row["start"] for row in (await field.events())["excursions"]]
    assert len(starts) == 2
    assert starts[0] == "2018-08-25T13:11:42+08:00"


async def test_wind_turbines_and_loads_reach_the_export(field):
    field.device.put("input", 10, [125, 30, 28, 1500])
    point = '{{ device = "plc", table = "input", address = {}, type = "int16", scale = {} }}'.format
    more = f"""wind_speed_m_per_s = {point(10, 0.1)}
        turbines_available = {point(11, 1)}
        turbines_running = {point(12, 0.1)}
        loads.pump = {point(13, 0.001)}"""
    async with field.agent(more=more):
        await field.drained()
    [row] = await field.live.samples("G1")
    names = (
        "wind_speed_m_per_s",
        "turbines_available",
        "turbines_running",
        "load_pump_mw",
        "faults",
    )
    assert [row[n] for n in names] == [
        "12.500",
        "30",
        "",
        "1.500",
        "turbines_running: 2.8 is not a count",
    ]


async def test_after_an_outage_the_present_goes_ahead_of_the_backlog(field):
    field.relay.open = False
    async with field.agent():
        await field.clock.polls(300)
        field.relay.open = True
        await field.drained()
    [(first_ms,), *_] = field.live.rows("SELECT time_ms FROM {sample} ORDER BY row")
    assert first_ms == at("09:20")
    assert len(field.sample_times()) == 301


async def test_a_ruined_state_folder_does_not_stop_control(field):
    async with field.agent():
        await field.live.instruct("G1", 42, now=True)
        await field.drained()
    for path in (field.folder / "state").iterdir():
        path.write_bytes(random.Random(1).randbytes(50_000))
    async with field.agent():

        async def reached():
            await field.clock.polls(1)
            return field.device.setpoints()[-1:] == [42]

        await until(reached, "the instruction to be followed")
        await field.drained()
    assert "damaged" in field.live.rows("SELECT reason FROM {dropped}")[0][0]


async def test_a_link_that_silently_drops_packets_is_noticed(field):
    async with field.agent():
        await field.drained()
        field.relay.silence()
        await field.clock.polls(3)
        await until(lambda: field.relay.connections > 1, "the agent to connect again")
        await field.drained()
    assert len(field.sample_times()) == 4


async def test_kills_lose_no_stored_reading_and_apply_no_instruction_twice(field, log):
    """The meter counts its own reads, and a reading is stored before the next is taken."""
    live, device, chance, reads = field.live, field.device, random.Random(3), [0]

    async def count(request, reply):
        if request[0] == 4:
            reads[0] += 1
            set_output(device, reads[0] / 1000)
        return reply

    set_output(device, 0)
    device.tamper, live.clock.now_ms = count, SystemClock().now_ms
    site, at_risk = field.site(poll_seconds=0.05), set()
    for number in range(6):
        wanted = reads[0] + chance.randint(3, 12)
        async with edge("run", site, log=log):
            await until(lambda wanted=wanted: reads[0] >= wanted, "some polls")
            await live.instruct("G1", 10 + number, now=True)
            await asyncio.sleep(chance.uniform(0, 0.06))
        at_risk.add(reads[0] - 1)
    served = reads[0]
    applied = "SELECT number FROM {instruction_event} WHERE state = 'applied'"

    def stored():
        return [kw for (kw,) in live.rows("SELECT terminal_kw FROM {sample}") if kw is not None]

    async with edge("run", site, log=log):
        await until(lambda: (6,) in live.rows(applied), "the last instruction")
        await until(lambda: set(range(served)) - set(stored()) <= at_risk, "every stored reading")
    assert len(stored()) == len(set(stored()))
    for number in range(1, 7):
        assert log.read_text().count(f"instruction {number} (1{number - 1}.000 MW): applied") <= 1
