"""A portfolio's orders, plan and notices, and Resource Plans, in a live market."""

import asyncio
import json

import pytest

from tests.coordinator.case.market import ROOT
from tests.coordinator.live.harness import demand
from tests.support import run
from wem_proto.errors import InputError
from wem_proto.market_time import MINUTE_MS

UNITS = ("KARRI_COAL", "KARRI_GAS", "KARRI_PEAK")


def example(*names):
    return {name: (ROOT / "examples/portfolio" / f"{name}.csv").read_text() for name in names}


async def test_orders_follow_the_guidelines_and_the_owner_is_told_once(live):
    async def notices(user=live):
        rows = await user.listed("ListPortfolioNotices", "notices")
        return [(r["facility"], r["kind"], r["from"][11:16], r["until"][11:16]) for r in rows]

    async def orders(start):
        rows = await live.listed("ListInstructions", "instructions")
        return {
            row["facility"]: (row["target_mw"], row["ramp_mw_per_min"])
            for row in rows
            if row["start"][11:16] == start and row["facility"] in UNITS
        }

    await live.load(**example("facilities", "offers", "portfolio_guidelines"))
    await live.load(market="own_forecasts = false")
    site = await (await live.enrol("plant", *UNITS, "WANDOO_COGEN")).connect()
    await site.read(KARRI_COAL=190, KARRI_GAS=0.2, KARRI_PEAK=0, WANDOO_COGEN=60)
    await live.load(demand=demand("09:30", 265, 300, 300, 200))
    await live.tick("09:15")
    # Coal falls as gas rises to its minimum, and each keeps to its own ramp.
    first = await orders("09:30")
    assert [first[unit][0] for unit in UNITS] == [175, 30, 0]
    assert (first["KARRI_COAL"][1], first["KARRI_GAS"][1]) == (2, 6)
    await live.accept_all()
    told = await notices()
    assert [each for each in told if each[0] == "KARRI_GAS"] == [
        ("KARRI_GAS", "committed", "09:30", "11:00")
    ]

    count = "SELECT count(*) FROM {portfolio_plan}"
    await live.load(demand=demand("09:30", 265, 300, 300, 201))
    stored = live.rows(count)
    await live.restart()
    await live.tick("09:16")
    assert (await notices(), live.rows(count)) == (told, stored)

    # Settled energy uses up the gas, so the peaker takes its place.
    await site.connect()
    await live.tick("09:30")
    await site.summarise("09:00", KARRI_COAL=190, KARRI_GAS=(0, 95), KARRI_PEAK=0, WANDOO_COGEN=60)
    await live.tick("09:31")
    await live.tick("09:45")
    assert {unit: mw for unit, (mw, _) in (await orders("10:00")).items()} == {
        "KARRI_COAL": 200,
        "KARRI_GAS": 0,
        "KARRI_PEAK": 40,
    }
    await live.accept_all()
    await live.load(demand=demand("11:00", 202))
    assert set(await notices()) - set(told) == {
        ("KARRI_GAS", "fuel_limit", "09:30", "11:30"),
        ("KARRI_GAS", "decommitted", "10:00", "11:00"),
        ("KARRI_PEAK", "committed", "10:00", "11:00"),
    }

    # A pinned unit is left where it was told, in the plan as in the orders.
    await live.instruct("KARRI_PEAK", 60, start_ms=live.clock.now_ms() + 15 * MINUTE_MS)
    await live.tick()
    owner = await live.user("karri", "participant", participant="KARRI_POWER")
    plan = await owner.listed("GetPortfolioPlan", "plan", facility="KARRI")
    assert [row["target_mw"] for row in plan if "T10:00" in row["interval"]] == [180, 0, 60]
    assert (await orders("10:00"))["KARRI_COAL"][0] == 180

    rival = await live.user("wandoo", "participant", participant="WANDOO")
    assert await notices(owner) == await notices()
    assert await notices(rival) == []
    for section in ("plan", "guidelines"):
        assert await rival.listed("GetPortfolioPlan", section) == []
    with pytest.raises(InputError, match="WANDOO has no facility"):
        await rival.listed("GetPortfolioPlan", "plan", facility="KARRI")


async def test_a_mismatch_shows_whichever_is_loaded_last(live):
    async def statuses(user):
        return [row["status"] for row in await user.listed("ListResourcePlans", "positions")]

    await live.load(**example("facilities", "offers", "resource_plans"))
    owner = await live.user("wandoo", "participant", participant="WANDOO")
    rival = await live.user("karri", "participant", participant="KARRI_POWER")
    assert await statuses(owner) == ["no_position"] * 8
    await live.load(**example("positions"))
    assert (await statuses(owner))[5:] == ["changing", "matches", "mismatch"]
    assert await statuses(rival) == await rival.listed("ListResourcePlans", "plans") == []

    # A new plan replaces the old one's profile too.
    await live.load(resource_plans="interval,facility,target_mw\n2026-03-02 18:30,WANDOO_COGEN,30")
    arguments = ["resource-plans", "--from", "2026-03-02 18:30", "--json"]
    done = await asyncio.to_thread(run, "wem", *arguments, "--home", str(live.home.folder))
    listed = json.loads(done.stdout)
    assert [row["planned_mwh"] for row in listed["plans"]] == [30, 22.5, 27.5]
    assert [row["status"] for row in listed["positions"]] == ["matches", "mismatch", "mismatch"]
