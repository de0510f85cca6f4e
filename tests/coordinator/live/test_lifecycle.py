"""Refusals, capabilities, holds and manual instructions."""

import pytest

from coordinator import WemError
from tests.coordinator.live.harness import FACILITIES, OFFERS, at, demand
from wem_proto import control_room_pb2 as wire
from wem_proto.edge_pb2 import InstructionReport
from wem_proto.report_pb2 import TimeRange

CANNOT = InstructionReport.CANNOT_COMPLY


def told(live, code):
    """(start, MW, MW/min, origin) of each of a facility's instructions."""
    sql = f"""SELECT start_ms, target_kw / 1000, ramp_kw_per_min / 1000, origin FROM {{instruction}}
        WHERE facility = '{code}' ORDER BY number"""
    return live.rows(sql)


async def tags(live):
    rows = await live.listed("ListTags", "tags")
    return [(row["facility"], row["kind"], row["non_compliant"]) for row in rows]


@pytest.fixture
async def running(live, site):
    """At 09:45. COAL has accepted 150 MW and GAS 0, and the forecast for 10:00 is 50 MW higher."""
    await live.load(demand=demand("09:30", 210, 250, 250, 250))
    await site.read(COAL=150, GAS=0, WIND=60)
    await live.tick("09:15")
    await site.answer(*(await site.instructions(2)).values())
    await live.tick("09:45")
    return await site.instruction()


async def test_a_refusal_is_tagged_held_and_made_up_by_others(live, site, running):
    await live.tick("09:45:31")
    [alarm] = [a for a in (await live.status())["attention"] if "overdue" in a["alarm"]]
    assert alarm["subject"] == "COAL"
    await live.tick("09:57")
    assert await tags(live) == []
    await live.tick("09:57:01")
    assert await tags(live) == [("COAL", "deemed_refused", True)]
    assert told(live, "COAL")[1:] == [
        (at("10:00"), 190, 2, "merit_order"),
        (at("10:00"), 150, 2, "hold"),
    ]
    # The others are owed five minutes' notice.
    assert told(live, "GAS")[-1] == (at("10:02:01"), 40, 6, "merit_order")
    [advisory] = await live.listed("ListAdvisories", "advisories")
    assert advisory["type"] == "H"
    assert "COAL" not in advisory["text"]

    # The hold goes unanswered too, which starts nothing new.
    await site.answer((await site.instructions(2, skip=running))["GAS"])
    await live.tick("10:10")
    assert len(told(live, "COAL")) == 3
    assert len(await tags(live)) == 1


async def test_a_lost_acknowledgement_is_reconciled_from_the_sites_own_record(live, site, running):
    await site.hang_up()
    for clock_time in ("09:46", "09:57:01", "10:05"):
        await live.tick(clock_time)
    status = await live.status()
    assert status["facilities"][0]["output_mw"] is None
    alarms = [row["alarm"] for row in status["attention"]]
    assert "Output is unknown, between 150.000 and 190.000 MW. Check it by voice." in alarms
    assert any("Communication with a site has been lost" in alarm for alarm in alarms)

    await live.restart()
    await site.connect()
    await site.answer(running, time_ms=at("09:45:01"))
    await live.tick()
    assert ("COAL", "deemed_refused", False) in await tags(live)
    assert told(live, "COAL")[-1][0] == at("10:10")
    assert "K" not in [row["type"] for row in await live.listed("ListAdvisories", "advisories")]


async def test_a_late_acceptance_leaves_the_tag(live, site, running):
    await live.tick("09:58")
    await site.answer(running, time_ms=at("09:57:30"))
    await live.tick()
    assert await tags(live) == [("COAL", "deemed_refused", True)]


async def test_after_a_restart_sites_get_time_to_say_what_they_answered(live, site, running):
    live.clock.time_ms = at("09:58")
    await live.restart()
    await live.tick("09:58:10")
    await site.connect()
    await site.answer(running, time_ms=at("09:45:01"))
    await live.tick("09:59")
    assert await tags(live) == []


@pytest.mark.parametrize(
    ("capability", "again"),
    [({"capability_kw": 40_000}, (40, 6)), ({"capability_ramp_kw_per_min": 4000}, (60, 4))],
)
async def test_the_procedures_example_of_cannot_comply(live, site, capability, again):
    """Told 20 to 60 MW at 6 MW/min (Dispatch Procedure, step 6.6.7)."""
    dear = "SPARE,DELTA,scheduled,50,1,,\n", "SPARE,300,50\n"
    await live.load(
        facilities=FACILITIES + dear[0], offers=OFFERS + dear[1], demand=demand("09:30", 320)
    )
    await site.read(COAL=200, GAS=20, WIND=60)
    await live.tick("09:15")
    instructions = await site.instructions(2)
    await site.answer(*instructions.values())
    await site.answer(instructions["GAS"], state=CANNOT, reason="a burner is out", **capability)
    for _ in range(2):
        await live.tick()
        await live.restart()
    assert told(live, "GAS") == [
        (at("09:30"), 60, 6, "merit_order"),
        (at("09:30"), *again, "capability"),
    ]
    assert told(live, "SPARE")[-1][1] == 60 - again[0]
    assert await tags(live) == [("GAS", "cannot_comply", True)]


async def test_with_no_market_the_coordinator_tags_but_gives_no_instruction_of_its_own(live, site):
    await live.instruct("GAS", 40, now=True)
    await live.tick("09:03:01")
    assert await tags(live) == [("GAS", "deemed_refused", True)]
    assert len(told(live, "GAS")) == 1


async def test_a_participant_with_no_agent_confirms_by_command(live):
    await live.load(facilities=FACILITIES, offers=OFFERS, demand=demand("09:30", 300))
    await live.tick("09:15")
    beta = await live.user("beta", "participant", participant="BETA")
    with pytest.raises(WemError, match="BETA has no facility 'COAL'"):
        await beta.ask("Answer", wire.AnswerRequest(facility="COAL"))
    [row] = (await beta.ask("Answer", wire.AnswerRequest(facility="GAS")))["instructions"]
    assert row["state"] == "received"
    assert [row["facility"] for row in await beta.listed("ListInstructions", "instructions")] == [
        "GAS"
    ]

    await live.tick("09:28")
    alpha = await live.user("alpha", "participant", participant="ALPHA")
    with pytest.raises(WemError, match="too late"):
        await alpha.ask("Answer", wire.AnswerRequest(facility="COAL", number=1))
    await live.ask("Answer", wire.AnswerRequest(facility="COAL", number=1, time_ms=at("09:20")))
    assert await tags(live) == [("COAL", "deemed_refused", False)]


async def test_direct_control_needs_no_notice_and_no_answer(live):
    direct = FACILITIES.replace("_down_mw_per_min", "_down_mw_per_min,direct_control").replace(
        "6,6", "6,6,true"
    )
    await live.load(facilities=direct, offers=OFFERS, demand=demand("09:30", 300))
    await live.tick("09:28")
    assert [told(live, code)[0][0] for code in ("COAL", "GAS")] == [at("09:33"), at("09:30")]
    await live.tick("09:40")
    assert await tags(live) == [("COAL", "deemed_refused", True)]


async def test_a_pre_issued_instruction_outlasts_those_issued_before_its_start(live, site):
    await live.load(demand=demand("09:30", 270, 280, 290, 290, 290))
    await live.instruct("GAS", 70, start_ms=at("10:30"), until_ms=at("11:30"), voice=True)
    for clock_time in ("09:15", "09:45", "10:15", "10:45", "11:15"):
        await live.tick(clock_time)
        await live.accept_all()
    pre_issued = (at("10:30"), 70, 6, "manual")
    assert told(live, "GAS") == [
        pre_issued,
        (at("09:30"), 10, 6, "merit_order"),
        pre_issued,
        (at("10:00"), 20, 6, "merit_order"),
        pre_issued,
        (at("11:30"), 30, 6, "merit_order"),
    ]
    assert told(live, "COAL")[-2][:2] == (at("10:30"), 160)


async def test_rebalancing_holds_a_facility_and_reaches_only_as_far_as_time_allows(
    live, site, running
):
    await site.answer(running)
    await live.tick("10:25")
    await site.read(COAL=140, GAS=0, WIND=60)
    await live.ask("Rebalance", wire.RebalanceRequest(hold=["COAL"], reason="mill trouble"))
    assert (at("10:25"), 140, 2, "hold") in told(live, "COAL")
    assert (at("10:25"), 30, 6, "merit_order") in told(live, "GAS")
    assert told(live, "COAL")[-1][0] == at("10:30")


async def test_an_outage_cuts_the_offer_until_it_is_restored(live, site, running):
    await site.answer(running)
    span = TimeRange(from_ms=at("10:00"))
    await live.ask(
        "LimitAvailability",
        wire.LimitAvailabilityRequest(
            facility="COAL", available_kw=160_000, range=span, reason="leak"
        ),
    )
    assert [told(live, code)[-1][:2] for code in ("COAL", "GAS")] == [
        (at("10:00"), 160),
        (at("10:00"), 30),
    ]
    assert [row["type"] for row in await live.listed("ListAdvisories", "advisories")] == ["G"]
    with pytest.raises(WemError, match="wem restore COAL"):
        await live.instruct("COAL", 170)
    await live.ask("Restore", wire.RestoreRequest(facility="COAL", reason="mended"))
    assert told(live, "COAL")[-1][:2] == (at("10:00"), 190)
    assert await live.listed("ListAdvisories", "advisories") == []


async def test_a_step_that_fails_raises_an_advisory_and_stops_no_other(live, site):
    async def broken():
        raise RuntimeError("broken")

    await live.load(demand=demand("09:30", 200))
    live.cycle.steps = {"test": broken, **live.cycle.steps}
    live.clock.time_ms = at("09:15")
    live.heartbeats()
    await live.cycle.tick()
    assert len(told(live, "COAL")) == 1
    assert [row["type"] for row in await live.listed("ListAdvisories", "advisories")] == ["Z"]
    live.cycle.steps["test"] = live.cycle.steps["forecast"]
    await live.tick("09:16")
