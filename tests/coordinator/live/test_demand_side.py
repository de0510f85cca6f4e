"""Programmes in a live market whose generators are 20 MW short from 12:00 to 13:00."""

import pytest

from coordinator.cli import delivering
from coordinator.rules.sending import Part
from coordinator.store import forecast_history
from tests.coordinator.live.harness import at, demand, read_csv
from wem_proto import demand_side_pb2 as wire
from wem_proto.control_room_pb2 import AnswerRequest, SubstituteRequest
from wem_proto.errors import InputError
from wem_proto.report_pb2 import ListRequest, TimeRange

PROGRAMMES = """\
facility,participant,capacity_credits_mw,peak_price,off_peak_price,notice_minutes,hours_per_day,\
available_from,available_to,days,relevant_demand_mw
STORES,COAST,20,420,300,60,6,10:00,20:00,all,30
PUMPS,WATER,25,480,350,30,6,10:00,20:00,all,28
"""


@pytest.fixture
async def short(live):
    await live.load(
        facilities="facility,participant,type,capacity_mw\nCOAL,ALPHA,scheduled,200",
        offers="facility,price,quantity_mw\nCOAL,30,200",
        demand=demand("12:00", 220, 220),
        programmes=PROGRAMMES,
        capacity_months="month,monthly_price\n2025-10,12000",
        market="own_forecasts = false",
    )
    await live.tick()


async def told(live, code):
    rows = await live.listed("ListInstructions", "instructions", facility=code)
    return [(row["start"][11:16], row["target_mw"]) for row in rows]


async def test_a_call_from_advisory_to_refund(live, short):
    advised = [row["text"] for row in await live.listed("ListAdvisories", "advisories")]
    assert "Demand Side Programmes are expected to be called, for up to 20.000 MW." in advised
    await live.tick("10:00")
    assert await told(live, "STORES") == []
    await live.tick("10:30")
    assert await told(live, "STORES") == [("12:00", 10), ("13:00", None)]
    await live.accept_all()
    await live.restart()
    await live.tick("11:45")
    await live.accept_all()
    assert await told(live, "COAL") == [("12:00", 200)]
    assert len(await told(live, "STORES")) == 2

    coast = await live.user("coast", "participant", participant="COAST")
    await live.tick("12:25")
    await coast.ask("ReportConsumption", wire.ConsumptionReport(facility="STORES", total_kw=18_000))
    with pytest.raises(InputError, match="no programme"):
        await coast.ask("ReportConsumption", wire.ConsumptionReport(facility="PUMPS", total_kw=0))
    await live.tick()
    alarms = {(row["subject"], row["alarm"][:15]) for row in (await live.status())["attention"]}
    assert {("STORES", "It has not done"), ("PUMPS", "Its consumption")} <= alarms
    await live.tick("12:30")

    results = await live.results()
    [outcome] = results["demand_side"]
    # 24 / 6 hours x 2, on a public holiday x $12,000 / 1,488 intervals x 8 MW
    assert (outcome["payment_amount"], outcome["refund_amount"]) == ("2520.00", "516.13")
    [refund] = (await coast.ask("ListRefunds", wire.ProgrammeRequest()))["refunds"]
    assert float(refund["refund"]) == 516.13
    assert (await live.ask("Verify", ListRequest()))["differences"] == []
    dispatcher = await live.user("desk", "dispatcher")
    seen = await dispatcher.listed("ListCalls", "calls")
    assert {(row["payment"], row["refund"]) for row in seen} == {(None, None)}
    assert [
        row["facility"] for row in (await coast.ask("GetOrder", wire.OrderRequest()))["order"]
    ] == ["STORES"]
    await live.ask(
        "Substitute",
        SubstituteRequest(
            facility="COAL",
            interval_ms=at("12:00"),
            eoi_kw=200_000,
            energy_kwh=100_000,
            reason="test",
        ),
    )
    await live.tick()
    assert forecast_history.rdq(live.market.store.snapshot(), 0).kw.tolist() == [212_000]

    await live.tick("18:30")
    out = live.scratch()
    await live.call(lambda c: delivering.write_day_ahead(c, at("08:00", 3), Part.DEMAND_SIDE, out))
    [calls], [orders] = out.rglob("calls.csv"), out.rglob("orders.csv")
    assert [row["called_mw"] for row in read_csv(calls)] == ["20.000"] * 2
    assert len(read_csv(orders)) == 2 * 48


async def test_another_covers_for_a_programme_that_cannot_comply(live, short):
    await live.tick("10:30")
    with pytest.raises(InputError, match="2, a release from"):
        await live.ask("Answer", AnswerRequest(facility="STORES"))
    await live.ask("ReportConsumption", wire.ConsumptionReport(facility="STORES", total_kw=25_000))
    status = await live.status()
    assert any("would shed 15.000 MW" in row["alarm"] for row in status["attention"])
    assert [row["target_mw"] for row in status["facilities"] if row["facility"] == "STORES"] == [10]
    await live.ask(
        "Answer", AnswerRequest(facility="STORES", number=1, capability_kw=18_000, reason="heat")
    )
    await live.tick("11:00")
    assert await told(live, "PUMPS") == [("12:00", 20), ("13:00", None)]
    calls = await live.listed("ListCalls", "calls", facility="STORES")
    assert [row["called_mw"] for row in calls] == [20, 20]


async def test_calling_and_ending_by_hand(live, short):
    def call(first, last, mw=10):
        span = TimeRange(from_ms=at(first), until_ms=at(last))
        request = wire.CallRequest(facility="PUMPS", called_kw=1000 * mw, range=span, reason="test")
        return live.ask("Call", request)

    await live.tick("09:10")
    with pytest.raises(InputError, match="notice lets a call start from 2026-03-02T10:00"):
        await call("09:30", "14:00")
    with pytest.raises(InputError, match=r"up to 25\.000 MW"):
        await call("10:00", "14:00", 26)
    await call("10:00", "14:00")
    with pytest.raises(InputError, match="2 hours' notice"):
        await live.ask(
            "EndCall", wire.EndCallRequest(facility="PUMPS", at_ms=at("11:00"), reason="x")
        )
    await live.ask("EndCall", wire.EndCallRequest(facility="PUMPS", reason="cooler"))
    await live.tick("10:30")
    assert sorted(await told(live, "PUMPS"))[:2] == [("10:00", 18), ("11:30", None)]
    calls = await live.listed("ListCalls", "calls", facility="PUMPS")
    assert [row["interval"][11:16] for row in calls] == ["10:00", "10:30", "11:00"]
