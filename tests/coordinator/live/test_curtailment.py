from dataclasses import replace

from coordinator.live.auditing import verifying
from coordinator.live.exports.settlement_data import SettlementData
from coordinator.sections import records
from tests.coordinator.live.harness import at
from wem_proto import control_room_pb2 as control
from wem_proto.edge_pb2 import Record, Sample
from wem_proto.market_time import SECOND_MS


async def blow(site, start, end, m_per_s, mw):
    """With 15 of its turbines, polled every 10 seconds."""
    wind = {"wind_speed_mm_per_s": round(m_per_s * 1000), "turbines_available": 15}
    samples = (
        Sample(time_ms=t, terminal_kw=mw * 1000, sent_out_kw=mw * 1000, **wind)
        for t in range(at(start), at(end), 10 * SECOND_MS)
    )
    await site.upload(*(Record(facility="WIND", sample=each) for each in samples))


def exported(live, *columns):
    data = SettlementData(live.market.store.snapshot(), at("08:00"), live.clock.now_ms())
    [table] = (records(each) for each in data.sections() if each.name == "curtailment")
    return [tuple(row[name] and str(row[name]) for name in columns) for row in table]


async def paid_mwh(live):
    """Once the results are seen to verify, and to follow from the exported case."""
    checked, differences = (await verifying.verify(live.market, 0, 2**62)).sections
    assert records(differences) == []
    assert records(checked)[0]["settlement_versions"]
    settled = (await live.results())["facility_settlement"]
    return [row["constrained_off_mwh"] for row in settled if row["facility"] == "WIND"]


async def test_an_estimate_follows_late_samples_outlives_them_and_yields_to_an_operator(live, site):
    await live.load(
        curtailment_methods="facility,method,turbines\nWIND,power_curve,20",
        power_curves="facility,wind_speed_m_per_s,power_mw\nWIND,3,0\nWIND,13,60",
    )
    await live.tick("09:10")
    await live.instruct("WIND", 12, now=True)
    await live.accept_all()
    live.clock.time_ms = at("09:30")
    await blow(site, "09:00", "09:10", 9, 27)
    await blow(site, "09:10", "09:25", 11, 12)
    await site.summarise("09:00", COAL=150, GAS=0, WIND=(12, 8.5))
    await live.tick()
    assert exported(live, "unconstrained_mwh", "curtailed_s", "reason") == [
        (None, "1200.000", "too few readings of its output while curtailed")
    ]
    assert await paid_mwh(live) == ["0.000"]

    await blow(site, "09:25", "09:30", 7, 12)
    await live.tick("09:35")
    # 4.5 MWh while free, then 20 minutes at three quarters of 42 MW.
    estimate = [("15.000", "power_curve", "10.000")]
    assert exported(live, "unconstrained_mwh", "method", "wind_speed_m_per_s") == estimate
    assert live.rows("SELECT version FROM {settled}") == [(1,), (2,)]

    live.home = replace(live.home, keep_sample_days=2)
    await live.restart()
    await site.connect()
    for day in (3, 4):
        await site.summarise("09:00", day, COAL=150)
    await live.tick("09:00", 5)
    assert live.rows("FROM {sample}") == []
    await blow(site, "09:29", "09:30", 20, 12)
    await live.tick("09:05", 5)
    assert await paid_mwh(live) == ["6.500"]

    request = control.SubstituteRequest(
        facility="WIND", interval_ms=at("09:00"), unconstrained_kwh=20_000, reason="icing"
    )
    await live.ask("Substitute", request)
    assert exported(live, "unconstrained_mwh", "method") == [("20.000", "substituted")]


async def test_late_history_and_late_answers_revise_an_estimate(live, site):
    await live.load(curtailment_methods="facility,method,turbines\nWIND,similar_interval,15")
    await blow(site, "08:30", "08:31", 10, 12)  # too few to count
    await live.instruct("WIND", 12, now=True)
    first = await site.instruction()
    await live.tick("09:40")
    await live.instruct("WIND", 10, now=True)
    second = await site.instruction()
    await site.answer(second)
    live.clock.time_ms = at("10:00")
    await blow(site, "09:00", "09:40", 10, 12)
    await blow(site, "09:40", "10:00", 10, 10)
    await site.summarise("09:30", COAL=150, GAS=0, WIND=(10, 5.333))
    await live.tick()
    # The first instruction is unanswered, but 09:00 may have been curtailed by it.
    assert exported(live, "reason") == [("no uncurtailed past interval had a similar wind speed",)]

    await blow(site, "08:00", "08:30", 10.2, 42)
    await live.tick("10:05")
    assert exported(live, "unconstrained_mwh", "curtailed_s") == [("16.000", "1200.000")]
    await site.answer(first, time_ms=at("09:00:01"))
    await live.tick()
    assert exported(live, "unconstrained_mwh", "similar_interval") == [
        ("21.000", "2026-03-02T08:00:00+08:00")
    ]
    await paid_mwh(live)

    request = control.SubstituteRequest(
        facility="WIND", interval_ms=at("08:00"), energy_kwh=9000, reason="meter fault"
    )
    await live.ask("Substitute", request)
    assert exported(live, "unconstrained_mwh") == [(None,)]
