"""Enablement on its way from the store to the plant."""

from contextlib import closing

import pytest
from tenacity import wait_fixed

from coordinator.case.lfas.layouts import ENABLEMENT
from coordinator.live import delivery
from coordinator.live.lfas.lfas_delivery import delivery_states
from coordinator.rules.restrictions import Cause, Restriction
from coordinator.tables.table import Table
from edge_agent.commissioning.overview import show_status
from tests.coordinator.live.harness import FACILITIES, at
from tests.edge_agent.device import FakeDevice, float_words
from tests.edge_agent.market import edge, set_output, write_site
from tests.edge_agent.test_lfas import POINTS, add_registers, holds
from tests.support import until
from wem_proto.channel import open_channel
from wem_proto.edge_pb2 import AgentMessage, EnablementReport, Hello, Record
from wem_proto.edge_pb2_grpc import EdgeStub
from wem_proto.stepped_clock import ClockDriver

MORE = """\
G1,DELTA,scheduled,100,1,6,6
PORT,OMEGA,portfolio,300,1,6,6
U1,OMEGA,portfolio_unit,200,1,6,6
U2,OMEGA,portfolio_unit,100,1,6,6
"""


@pytest.fixture(autouse=True)
async def market(live, monkeypatch):
    monkeypatch.setattr(delivery, "_FIRST_RESEND_SECONDS", 0.01)
    monkeypatch.setattr(delivery, "_RESEND_WAIT", wait_fixed(0.01))
    await live.load(facilities=FACILITIES + MORE)


async def enable(live, code, *rows):
    rows = [(at(time), code, *(mw * 1000 for mw in each), 0, 0, 0, 0) for time, *each in rows]
    await live.market.commit("test", tables=[Table.from_rows(ENABLEMENT, rows)])


def states(live):
    return delivery_states(live.market.store.snapshot(), live.market.state, live.clock.now_ms())


async def connect(site, **hello):
    channel = open_channel(site.live.home.address, site.credentials)
    site.live.stack.push_async_callback(channel.close)
    site.stream, site.inbox = EdgeStub(channel).Connect(), []
    await site.stream.write(AgentMessage(hello=Hello(knows_enablement=True, **hello)))


def periods(enablement):
    return [(p.start_ms, p.end_ms, p.up_kw, p.down_kw, p.base_point_kw) for p in enablement.periods]


async def acknowledge(site, enablement):
    """Afterwards, no repeat of it is left in the inbox."""
    report = EnablementReport(term=enablement.term, number=enablement.number, state="RECEIVED")
    await site.upload(Record(facility=enablement.facility, enablement_report=report))
    site.inbox.clear()


async def test_a_units_share_is_sent_until_acknowledged_and_follows_anothers_outage(live):
    await enable(live, "PORT", ("09:00", 30, 15, 90), ("09:30", 30, 15, 90))
    site = await live.enrol("units", "U1")
    assert states(live) == {"U1": "not_sent", "U2": "no_agent"}
    await connect(site)
    first = await site._next("enablement")
    assert periods(first) == [(at("09:00"), at("10:00"), 20_000, 10_000, 60_000)]
    assert await site._next("enablement") == first
    assert states(live)["U1"] == "sent"
    await acknowledge(site, first)
    assert states(live)["U1"] == "received"

    outage = Restriction(1, "U2", Cause.OUTAGE, at("09:30"), None, "test", available_kw=0)
    await live.market.commit("test", [outage])
    second = await site._next("enablement")
    assert [period[2:] for period in periods(second)] == [
        (20_000, 10_000, 60_000),
        (30_000, 15_000, 90_000),
    ]
    assert second.number > first.number

    # Withdrawn while the site is away, and the coordinator restarts before it is back.
    await site.hang_up()
    await enable(live, "PORT", ("09:00", 0, 0, 0), ("09:30", 0, 0, 0))
    await live.restart()
    assert states(live) == {"U1": "not_sent"}
    await connect(site)
    third = await site._next("enablement")
    assert (periods(third), third.term > second.term) == ([], True)


async def test_an_old_agent_is_told_once_and_a_site_that_holds_the_unknown_is_cleared(live):
    old = await (await live.enrol("old", "GAS")).connect()
    await (await live.enrol("idle", "COAL")).connect()
    await enable(live, "GAS", ("10:00", 10, 10, 50))
    await old._next("enablement")
    restored = await live.enrol("restored", "G1")
    await connect(restored, enabled_facilities=["G1", "COAL"])
    for _ in range(5):
        assert periods(await restored._next("enablement")) == []
    await old.read(GAS=50)
    assert old.inbox == []
    assert states(live) == {"GAS": "not_acknowledged: upgrade the site's agent"}
    assert live.rows("SELECT facility FROM {enablement_sent} ORDER BY row") == [("GAS",), ("G1",)]


async def test_a_real_agent_applies_it_and_lets_it_lapse_alone(live, tmp_path, capsys):
    async def step_to(clock_time):
        live.clock.time_ms = at(clock_time)
        await clock.step(at(clock_time) - clock.now_ms())

    async def becomes(state):
        await until(lambda: states(live) == {"G1": state}, state)

    (await live.enrol("site", "G1")).credentials.write(tmp_path / "credentials")
    await enable(live, "G1", ("09:30", 10, 5, 40), ("10:00", 12, 5, 40))
    async with FakeDevice() as device:
        set_output(device, 40)
        device.put("holding", 100, float_words(40))
        add_registers(device, 7)
        port = live.home.address.rpartition(":")[2]
        site_file = write_site(tmp_path, device.port, port, more=POINTS)
        with closing(ClockDriver(tmp_path / "clock", at("09:00"))) as clock:
            options = {"log": tmp_path / "edge.log", "clock": clock}
            async with edge("run", site_file, **options):
                await becomes("received")
                assert holds(device, 0, 0, 0)
                await step_to("09:30")
                await becomes("applied")
                assert holds(device, 10, 5, 40)
                await show_status(site_file, as_json=False)
                assert "10.000 MW up and 5.000 down" in capsys.readouterr().out

                # AGC has the plant 8 MW up, and an instruction must not build that in.
                set_output(device, 48)
                await live.instruct("G1", 40, now=True)
                await until(lambda: live.market.state.instructions["G1"][-1].answered)
                await step_to("09:30:04")
                assert device.writes[-1] == (100, float_words(40))
            await live.stop()
            async with edge("run", site_file, **options):
                await step_to("10:00")
                assert holds(device, 12, 5, 40)
                await step_to("10:30")
                assert holds(device, 0, 0, 0)
    await live.start()
