"""Constraints and reserves in a live market, from the plan to the payment."""

import pytest

from coordinator import WemError
from tests.coordinator.live.harness import FACILITIES, OFFERS, at, demand
from wem_proto.audit_pb2 import ExplainFacilityRequest
from wem_proto.market_time import to_datetime
from wem_proto.report_pb2 import ListRequest, TimeRange
from wem_proto.security_pb2 import LiftConstraintRequest, SetConstraintRequest


def with_columns(header, **cells):
    first, *rows = FACILITIES.splitlines()
    more = (f"{row},{cells.get(row.split(',')[0], '')}" for row in rows)
    return "\n".join([f"{first},{header}", *more])


def constrain(live, limit_mw, name="NORTH", span=None, **coefficients):
    terms = [SetConstraintRequest.Term(facility=c, coefficient=k) for c, k in coefficients.items()]
    request = SetConstraintRequest(
        name=name, terms=terms, limit_kw=limit_mw * 1000, range=span, reason="works"
    )
    return live.ask("SetConstraint", request)


def told(live, code):
    sql = f"SELECT start_ms, target_kw, origin FROM {{instruction}} WHERE facility = '{code}'"
    rows = live.rows(f"{sql} ORDER BY row")
    return [(f"{to_datetime(t):%H:%M}", kw / 1000, origin) for t, kw, origin in rows]


async def advised(live):
    return [
        (a["type"], a["from"][11:16]) for a in await live.listed("ListAdvisories", "advisories")
    ]


async def test_a_line_limit_from_the_plan_to_the_payments_and_its_lifting(live, site):
    await live.load(demand=demand("09:30", 250, 250, 250))
    made = await constrain(live, 200, span=TimeRange(from_ms=at("10:00")), COAL="1", WIND="0.5")
    assert made["constraints"][0]["sum"] == "1 x COAL + 0.5 x WIND"
    assert await advised(live) == [("H", "10:00"), ("H", "10:30")]
    plan = await live.ask("GetPlan", ListRequest(facility="GAS"))
    assert [row["out_of_merit_mw"] for row in plan["intervals"]] == [0, 20, 20]
    assert [row["target_mw"] for row in plan["targets"]] == [0, 20, 20]

    for clock_time in ("09:15", "09:45"):
        await live.tick(clock_time)
        await live.accept_all()
    assert told(live, "COAL") == [("09:30", 190, "merit_order"), ("10:00", 170, "security")]
    explained = await live.ask(
        "ExplainTarget", ExplainFacilityRequest(facility="COAL", interval_ms=at("10:00"))
    )
    assert "for the constraint NORTH" in str(explained["summary"])

    await live.tick("10:05")
    await live.ask("LiftConstraint", LiftConstraintRequest(name="NORTH", reason="mended"))
    assert await advised(live) == [("H", "10:00")]
    await live.tick("10:15")
    assert told(live, "COAL")[-1] == ("10:30", 190, "merit_order")
    await live.accept_all()
    await site.summarise("09:30", COAL=190, GAS=0, WIND=60)
    await site.summarise("10:00", COAL=(170, 86.667), GAS=(20, 9.444), WIND=60)
    await live.tick("10:30")
    gas = [r for r in (await live.results())["facility_settlement"] if r["facility"] == "GAS"]
    assert [row["constrained_on_amount"] for row in gas] == ["0.00", "283.32"]
    asked = ExplainFacilityRequest(facility="GAS", interval_ms=at("10:00"))
    assert "to balance others" in str((await live.ask("ExplainPayment", asked))["summary"])
    assert (await live.ask("Verify", ListRequest()))["differences"] == []


async def test_a_new_constraint_moves_plant_within_the_interval_only_if_it_is_broken(live, site):
    await live.load(demand=demand("09:30", 250))
    await live.tick("09:15")
    await live.accept_all()
    await live.tick("09:40")
    await constrain(live, 190, COAL="1")
    assert len(live.rows("FROM {dispatched}")) == 1
    await constrain(live, 100, COAL="1")
    # In the 15 minutes that are left it can fall only 30 MW.
    assert told(live, "COAL")[-1] == ("09:45", 160, "security")
    [result] = await live.listed("ListConstraints", "as_dispatched")
    assert (result["value_mw"], result["violation_mw"]) == (160, 60)
    await site.read(COAL=185)
    [alarm] = [a for a in (await live.status())["attention"] if a["subject"] == "constraint NORTH"]
    assert "at 185.000 MW" in alarm["alarm"]
    for span in (TimeRange(from_ms=at("11:00")), TimeRange(until_ms=at("11:00"))):
        with pytest.raises(WemError, match="another name"):
            await constrain(live, 90, span=span, COAL="1")
    for faulty, message in (({"COL": "1"}, "did you mean COAL"), ({"COAL": "x"}, "coefficient")):
        with pytest.raises(WemError, match=message):
            await constrain(live, 100, **faulty)
    with pytest.raises(WemError, match="did you mean NORTH"):
        await live.ask("LiftConstraint", LiftConstraintRequest(name="NORH", reason="slip"))


async def test_slow_plant_is_instructed_ahead_or_not_at_all(live):
    await live.load(
        facilities=with_columns("min_response_minutes", GAS=60),
        offers=OFFERS,
        demand=demand("09:30", 250, 250, 250, 250),
    )
    await live.tick("09:01")
    await constrain(live, 170, COAL="1")
    assert told(live, "GAS") == [("10:30", 20, "security")]
    assert {("B", "09:30"), ("B", "10:00")} <= set(await advised(live))
    for clock_time in ("09:15", "09:30", "09:45", "10:00", "10:15"):
        await live.tick(clock_time)
        await live.accept_all()
    issued = live.rows(
        "SELECT start_ms, min(issued_ms) FROM {instruction} WHERE target_kw = 20000 GROUP BY 1"
    )
    assert sorted(issued) == [(at("10:30"), at("09:01")), (at("11:00"), at("09:30"))]
    listed = await live.listed("ListInstructions", "instructions", facility="GAS")
    assert [(r["start"][11:16], r["target_mw"]) for r in listed if r["state"] == "received"][
        -2:
    ] == [
        ("10:30", 20),
        ("11:00", 20),
    ]
    assert (await live.ask("Verify", ListRequest()))["differences"] == []

    # Once more is needed of it in merit, what was pre-issued no longer holds it down.
    await live.load(demand=demand("11:00", 330))
    await live.tick("10:45")
    assert told(live, "GAS")[-1] == ("11:00", 70, "merit_order")


async def test_a_pinned_unit_and_a_gust_cannot_break_a_limit_unseen(live):
    units = "ALL,STATE,portfolio,300\nU1,STATE,portfolio_unit,200\nU2,STATE,portfolio_unit,100"
    await live.load(
        facilities=FACILITIES + units,
        offers=f"{OFFERS}ALL,10,300",
        demand=demand("09:30", 400),
        non_scheduled_forecasts="interval,facility,eoi_mw\n2026-03-02 09:30,WIND,25",
    )
    await constrain(live, 145, ALL="1", WIND="1")
    await live.tick("09:15")
    assert told(live, "WIND") == [("09:30", 25, "security")]
    await live.instruct("U1", 170)
    [planned] = await live.listed("GetPlan", "constraints")
    assert planned["violation_mw"] == 25
    assert ("Z", "09:30") in await advised(live)


async def test_shortfalls_of_reserve_and_commitment_risks_are_advised_ahead(live):
    header = "spinning_reserve_mw,ready_reserve_mw,min_generation_mw"
    await live.load(
        facilities=with_columns(header, GAS="10,10,30"), offers=OFFERS, demand=demand("12:00", 360)
    )
    assert set(await advised(live)) == {("E", "12:00"), ("F", "12:00")}
    await live.load(facilities=with_columns(header, GAS=",,30"), demand=demand("12:00", 270))
    assert await live.listed("GetPlan", "reserves") == []
    standing = [a for a in await live.listed("ListAdvisories", "advisories") if not a["withdrawn"]]
    assert [(a["type"], a["detail"]) for a in standing] == [
        ("J", "GAS is planned at 10.000 MW, and needs 30.000.")
    ]
