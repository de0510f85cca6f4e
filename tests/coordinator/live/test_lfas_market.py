"""Selection, backup and payment of LFAS in a live market."""

import re
from decimal import Decimal

import pytest

from coordinator import CaseError, WemError
from tests.coordinator.case.market import ROOT
from tests.coordinator.live.harness import at, demand
from tests.coordinator.live.test_exports import wem
from tests.coordinator.live.test_monitoring import play
from wem_proto.control_room_pb2 import LimitAvailabilityRequest
from wem_proto.report_pb2 import File, ListRequest, TimeRange
from wem_proto.security_pb2 import SwapLfasRequest
from wem_proto.trading_pb2 import SubmitTableRequest

FILES = {
    path.stem: path.read_text()
    for path in (ROOT / "examples" / "load-following").iterdir()
    if path.stem != "scada"
}


@pytest.fixture
async def plant(live):
    """At 09:35, with COAL at 180 MW and enabled for 20 each way, and GAS at 40 for 10 upwards."""
    await live.load(**FILES | {"demand": demand("09:30", 300, 300, 300)})
    site = await (await live.enrol("plant", "COAL", "GAS", "FLEET")).connect()
    await live.tick("09:15")
    await live.accept_all()
    await live.tick("09:35")
    return site


async def enabled(user, clock_time):
    span = TimeRange(from_ms=at(clock_time), until_ms=at(clock_time) + 1)
    rows = await user.listed("ListLfas", "enablement", range=span)
    return {row["facility"]: (row["up_mw"], row["down_mw"]) for row in rows}


async def test_regulating_is_no_fault_and_is_paid_for(live, plant):
    assert await enabled(live, "13:30") == {"COAL": (20, 20), "FLEET": (0, 10), "GAS": (10, 0)}
    assert await enabled(live, "14:00") == {}
    await play(live, plant, "COAL", (180, 8), (185, 4), (190, 4), (195, 4), (200, 80))
    assert await live.listed("ListTags", "tags") == []
    await plant.summarise("09:30", COAL=180, GAS=40, FLEET=80)
    await live.tick("10:00")
    statements = (await live.results())["statements"]
    assert [(row["constrained_amount"], row["lfas_amount"]) for row in statements] == [
        ("300.00", "140.00"),
        ("600.00", "50.00"),
        ("0.00", "0.00"),
        ("0.00", "20.00"),
    ]
    assert sum(Decimal(row["total_amount"]) for row in statements) == 0
    shown = await wem(live, "statement", "--day", "2026-03-02", "--participant", "ALPHA")
    *parts, total = re.findall(r"-?[\d,]+\.\d\d\b", shown.stdout.split("Total")[2].split("\n")[0])
    assert "140.00" in parts
    assert sum(Decimal(part.replace(",", "")) for part in parts) == Decimal(total.replace(",", ""))
    last = (await live.listed("GetHistory", "history", facility="COAL"))[-1]
    assert (last["lfas_up_mw"], last["lfas_down_mw"]) == (20, 20)
    assert (await live.ask("Verify", ListRequest()))["differences"] == []
    await live.tick("12:00")
    assert len(await enabled(live, "19:30")) == 3


async def test_backup_replaces_a_provider_that_fails_or_loses_its_mw(live, plant):
    await play(live, plant, "COAL", *((mw, 4) for mw in range(180, 145, -5)), (145, 80))
    assert await enabled(live, "09:30") == {"COAL": (0, 0), "FLEET": (20, 30), "GAS": (10, 0)}
    [advisory] = [a for a in await live.listed("ListAdvisories", "advisories") if a["type"] == "E"]
    assert "holds over 20%" in advisory["detail"]
    span = TimeRange(from_ms=at("11:00"))
    limit = LimitAvailabilityRequest(facility="GAS", available_kw=45_000, range=span, reason="hot")
    await live.ask("LimitAvailability", limit)
    assert (await enabled(live, "10:30"))["GAS"] == (10, 0)
    assert await enabled(live, "11:00") == {"COAL": (0, 0), "FLEET": (30, 30), "GAS": (0, 0)}


async def test_a_provider_that_a_constraint_stops_is_replaced(live, plant):
    await live.load(
        constraints="interval,constraint,facility,coefficient,limit_mw\n2026-03-02 10:00,N,GAS,1,0"
    )
    assert await enabled(live, "10:00") == {"COAL": (20, 20), "FLEET": (10, 10), "GAS": (0, 0)}
    assert (await enabled(live, "10:30"))["GAS"] == (10, 0)


async def test_a_small_provider_is_swapped_only_by_choice(live, plant):
    await live.load(lfas_requirements="interval,up_mw,down_mw\n2026-03-02 09:30,400,30")
    advised = [a["text"] for a in await live.listed("ListAdvisories", "advisories")]
    assert advised == ["Upwards LFAS is 100.000 MW short."]
    for code, message in (("GAS", "does not require"), ("FLEET", "is the backup")):
        with pytest.raises(WemError, match=message):
            await live.ask("SwapLfas", SwapLfasRequest(facility=code, reason="slow"))
    await live.ask("SwapLfas", SwapLfasRequest(facility="GAS", reason="slow", force=True))
    assert (await enabled(live, "13:30"))["GAS"] == (0, 0)


async def test_a_participant_offers_for_its_own_plant_and_open_blocks(live, plant):
    beta = await live.user("beta", "participant", participant="BETA")

    def submit(row):
        content = f"interval,facility,up_mw,up_price,base_point_mw\n{row}".encode()
        file = File(path="mine.csv", content=content)
        return beta.ask("SubmitTable", SubmitTableRequest(kind="lfas-offers", file=file))

    with pytest.raises(CaseError, match=r"mine\.csv, row 2, column facility: BETA has no"):
        await submit("2026-03-02 14:00,COAL,30,1,0")
    with pytest.raises(CaseError, match="the earliest is 2026-03-02T14:00"):
        await submit("2026-03-02 08:00,GAS,30,1,0")
    await submit("2026-03-02 14:00,GAS,30,0.5,0")
    await live.tick("12:00")
    assert await enabled(live, "14:00") == {"COAL": (0, 20), "FLEET": (0, 10), "GAS": (30, 0)}
    assert await enabled(beta, "14:00") == {"GAS": (30, 0)}
    assert {row["facility"] for row in await beta.listed("ListLfas", "offers")} == {"GAS"}
    dispatcher = await live.user("desk", "dispatcher")
    assert "offers" not in await dispatcher.ask("ListLfas", ListRequest())
