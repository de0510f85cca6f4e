"""Trips, tolerance, events and advisories."""

import pytest

from coordinator import WemError
from tests.coordinator.live.harness import FACILITIES, OFFERS, at, demand, sample
from tests.coordinator.live.test_lifecycle import tags, told
from wem_proto import control_room_pb2 as wire
from wem_proto.edge_pb2 import Excursion, Record, Response
from wem_proto.report_pb2 import TimeRange

RESERVES = FACILITIES.replace(
    "_down_mw_per_min", "_down_mw_per_min,spinning_reserve_class,load_rejection_class"
).replace("6,6", "6,6,c,a")


async def play(live, site, code, *runs, hz=None):
    """Readings every 4 seconds from now, as (MW, seconds)."""
    records = []
    for mw, seconds in runs:
        for _ in range(seconds // 4):
            live.clock.time_ms += 4000
            records.append(sample(code, live.clock.time_ms, mw))
            if hz:
                records[-1].sample.frequency_millihertz = round(hz * 1000)
    await site.upload(*records)
    await live.tick()


@pytest.fixture
async def steady(live, site):
    """At 09:35, with COAL instructed to 150 MW and GAS, which provides the reserves, to 0."""
    await live.load(facilities=RESERVES, demand=demand("09:30", 210, 210, 210))
    await site.read(COAL=150, GAS=0, WIND=60)
    await live.tick("09:15")
    await site.answer(*(await site.instructions(2)).values())
    await site.summarise("09:00", COAL=150, GAS=0, WIND=60)
    await live.tick("09:35")


async def advisory_types(live):
    return sorted(row["type"] for row in await live.listed("ListAdvisories", "advisories"))


async def test_a_trip_leads_to_an_event_a_new_dispatch_and_the_right_payments(live, site, steady):
    await play(live, site, "COAL", (150, 60), (0, 8))
    [event] = await live.listed("ListEvents", "events")
    assert (event["kind"], event["time"][11:19]) == ("trip", "09:36:00")
    assert told(live, "COAL")[-1][:2] == (at("09:41:08"), 0)
    assert told(live, "GAS")[-1][:2] == (at("09:41:08"), 100)
    assert set(await advisory_types(live)) == {"B", "G"}

    period = await site._next("response_period")
    assert (period.facility, period.start_ms, period.end_ms) == ("GAS", at("09:36"), at("09:51"))
    await live.accept_all()
    response = Response(
        event=1,
        start_ms=period.start_ms,
        interval_ms=at("09:30"),
        energy_kwh=4000,
        overlap_ms=1,
        covered_ms=1,
    )
    await site.upload(Record(facility="GAS", response=response))
    await site.summarise("09:30", COAL=(0, 15), GAS=(100, 22), WIND=60)
    await live.tick("10:00")
    results = await live.results(at("09:30"))
    # COAL's offer is cut to nothing, so it neither sets the price nor is constrained off.
    assert results["prices"][0]["price"] == "120.00"
    assert {row["constrained_off_amount"] for row in results["facility_settlement"]} == {"0.00"}
    spinning = "SELECT arg_max(spinning_response_kwh, batch) FROM {scada} WHERE facility = 'GAS'"
    assert live.rows(spinning) == [(4000,)]
    await live.ask("WithdrawEvent", wire.WithdrawRequest(number=1, reason="a meter fault"))
    await live.tick()
    assert live.rows(spinning) == [(0,)]


async def test_one_low_reading_is_no_trip(live, site, steady):
    await play(live, site, "COAL", (150, 20), (0, 4), (150, 20))
    assert await live.listed("ListEvents", "events") == []


async def test_a_backlog_is_no_ground_for_action(live, site, steady):
    await site.upload(*(sample("COAL", at("09:10") + n * 4000, 150 * (n < 5)) for n in range(40)))
    await live.tick()
    assert (await live.status())["restrictions"] == []


async def test_a_unit_that_runs_again_is_restored(live, site, steady):
    await play(live, site, "COAL", (150, 20), (0, 20))
    assert [row["cause"] for row in (await live.status())["restrictions"]] == ["tripped"]
    await play(live, site, "COAL", (30, 8))
    assert (await live.status())["restrictions"] == []
    assert "G" not in await advisory_types(live)


async def test_instructing_a_tripped_unit_up_says_that_it_is_back(live, site, steady):
    await play(live, site, "COAL", (150, 20), (0, 20))
    await live.instruct("COAL", 50, now=True)
    assert [row["cause"] for row in (await live.status())["restrictions"]] == ["directed"]
    assert "G" not in await advisory_types(live)


async def test_excursions_at_several_sites_are_one_load_rejection(live, site, steady):
    await site.upload(
        *(
            Record(
                facility=code,
                excursion=Excursion(start_ms=at("09:34") + n, extreme_millihertz=50_300),
            )
            for n, code in enumerate(["COAL", "GAS"])
        )
    )
    await live.tick()
    assert [row["kind"] for row in await live.listed("ListEvents", "events")] == ["load_rejection"]


@pytest.mark.parametrize(
    ("runs", "hz", "expected"),
    [
        ([(158, 200)], None, []),
        ([(159, 60), (150, 4), (159, 60)], None, []),
        ([(159, 64)], None, [("COAL", "outside_tolerance", True)]),
        ([(159, 200)], 49.974, [("COAL", "governor_response", False)]),
        ([(159, 200)], 49.975, [("COAL", "outside_tolerance", True)]),
        ([(159, 200)], 50.1, [("COAL", "outside_tolerance", True)]),
    ],
)
async def test_tolerance_is_8_mw_for_a_minute_unless_it_helps(
    live, site, steady, runs, hz, expected
):
    await play(live, site, "COAL", (150, 8), *runs, hz=hz)
    assert await tags(live) == expected


async def test_tolerance_is_waived_in_a_response_period(live, site, steady):
    await play(live, site, "GAS", (0, 8))
    await live.ask(
        "DeclareEvent", wire.DeclareEventRequest(kind="trip", time_ms=at("09:35"), reason="x")
    )
    await play(live, site, "GAS", (30, 400))
    await play(live, site, "GAS", (30, 480))
    assert await tags(live) == []
    await play(live, site, "GAS", (30, 80))
    assert await tags(live) == [("GAS", "outside_tolerance", True)]


async def test_a_tag_costs_the_constrained_payment_until_it_is_lifted(live, site, steady):
    await live.instruct("GAS", 30, now=True, voice=True)
    await play(live, site, "GAS", (0, 4), (60, 200))
    await site.summarise("09:30", COAL=120, GAS=30, WIND=60)
    await live.tick("10:00")

    async def paid():
        return (await live.results(at("09:30")))["facility_settlement"][1]["constrained_on_amount"]

    assert await paid() == "0.00"
    await live.ask(
        "LiftTags", wire.LiftTagsRequest(facility="GAS", interval_ms=at("09:30"), reason="meter")
    )
    assert await paid() == "337.50"


async def test_forecast_advisories_are_raised_once_and_cleared_with_their_cause(live, site):
    await live.load(demand=demand("10:00", 120, 360, 400, 30), offers=OFFERS.replace("-50", "MIN"))
    for clock_time in ("09:01", "09:30"):
        await live.tick(clock_time)
    rows = await live.listed("ListAdvisories", "advisories")
    assert [(row["number"], row["type"], row["from"][11:16]) for row in rows] == [
        (1, "D", "10:30"),
        (2, "B", "11:00"),
        (3, "C", "11:30"),
    ]
    await live.ask("WithdrawAdvisory", wire.WithdrawRequest(number=2, reason="in hand"))
    await live.restart()
    await live.load(demand=demand("10:00", 250))
    assert await advisory_types(live) == ["C"]
    await live.tick("12:00")
    assert "C" not in await advisory_types(live)


async def test_an_operators_advisory_lapses_at_its_end(live):
    request = wire.IssueAdvisoryRequest(
        type="fuel", text="Gas is short.", range=TimeRange(until_ms=at("11:00"))
    )
    await live.ask("IssueAdvisory", request)
    await live.ask("IssueAdvisory", wire.IssueAdvisoryRequest(type="a", text="High risk."))
    for clock_time, types in (("09:29", ["A", "L"]), ("09:30", ["L"]), ("11:00", [])):
        await live.tick(clock_time)
        assert await advisory_types(live) == types
    with pytest.raises(WemError, match="one of: A operating_state"):
        await live.ask("IssueAdvisory", wire.IssueAdvisoryRequest(type="X", text="x"))


async def test_a_facility_with_a_plan_and_no_instruction_is_watched_against_the_plan(live, site):
    plans = "interval,facility,target_mw\n2026-03-02 09:00,GAS,20\n2026-03-02 09:30,GAS,80"
    await live.load(resource_plans=plans)
    await live.tick("09:44")
    await play(live, site, "GAS", (50, 120))
    assert await tags(live) == []
    await play(live, site, "GAS", (50, 240))
    [tag] = await live.listed("ListTags", "tags")
    assert (tag["facility"], tag["kind"]) == ("GAS", "outside_tolerance")
