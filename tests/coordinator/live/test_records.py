"""The control room's records and the surveillance report, through a real coordinator."""

import asyncio
import io
import json
import shlex
from contextlib import redirect_stdout

import pytest
import typer

from coordinator.case import layouts
from coordinator.case.security.layouts import NETWORK_CONTRACTS, OPERATING_STATES
from coordinator.cli.app import app
from coordinator.live.records.payment_reasons import reasons
from coordinator.live.trading.loading import prepare
from coordinator.store.cases import registry_at, submitted_case
from coordinator.tables.problems import CaseError
from tests.coordinator.live.harness import FACILITIES, OFFERS, at, demand
from wem_proto.errors import InputError, WemError
from wem_proto.market_time import to_datetime
from wem_proto.report_pb2 import File, ListRequest
from wem_proto.trading_pb2 import SubmitOffersRequest

SUPPLIED = "own_forecasts = false"
WEM = typer.main.get_command(app)
OUTAGES = "interval,facility,outage_type,ex_ante_outage_mw,ex_post_outage_mw\n"


async def wem(user, line):
    """A command's JSON. `@10:00` is that time on the test's day."""
    words = [word.replace("@", "2026-03-02 ") for word in shlex.split(line)]
    arguments = [*words, "--json", "--home", str(user.home.folder)]
    with redirect_stdout(io.StringIO()) as printed:
        await asyncio.to_thread(WEM.main, arguments, standalone_mode=False)
    return json.loads(printed.getvalue())


async def person(live, name, role, participant=None):
    user = await live.user(name, role, participant=participant)
    user.home.write_settings()
    return user


async def add(user, line):
    return (await wem(user, f"records add {line} --reason why"))["record"]


async def refused(user, line, match, error=InputError):
    with pytest.raises(error, match=match):
        await wem(user, line)


def rows(live, layout, *fields, first="09:00", until="12:00"):
    table = submitted_case(live.market.store.snapshot(), at(first), at(until))[layout]
    return [(f"{to_datetime(t):%H:%M}", *rest) for t, *rest in table.rows("interval_ms", *fields)]


def available_mw(live, code):
    found = rows(live, layouts.AVAILABILITY, "facility", "available_kw")
    return {t: kw // 1000 for t, name, kw in found if name == code}


async def advisories(user):
    return await user.listed("ListAdvisories", "advisories")


async def test_records_take_effect_and_leave_the_past_alone(live, site):
    beta = await person(live, "bo", "participant", "BETA")
    await live.load(demand=demand("09:30", 280, 280, 280), market=SUPPLIED)
    await live.tick("09:05")
    order = await add(live, "ancillary_service GAS --value spinning_reserve --mw 90 --to @10:00")
    assert "runs it at 20.000 MW, with 80.000 MW to spare" in order["warning"]
    assert [row["warning"] for row in await wem(beta, "records list")] == [order["warning"]]
    lower = File(path="lower.csv", content=b"facility,price,quantity_mw\nGAS,60,70")
    request = SubmitOffersRequest(file=lower, reason="burner", check=True)
    checked = await beta.call(lambda client: client.trading.SubmitOffers(request))
    assert "it has only 70.000 MW offered" in str(checked.notes)
    assert (await wem(beta, "records confirm 1"))["history"][0]["basis"] is None
    more = (await wem(live, "records extend 1 --to @11:00 --reason still"))["record"]
    assert (more["extends"], more["state"], more["from"]) == (1, "issued", order["until"])
    await refused(live, "records extend 1 --to @12:00 --reason x", "extends it already")
    await add(live, "test COAL --from @10:00 --to @10:30")
    assert (await wem(live, "records confirm 3"))["history"][0]["basis"] == "by voice"
    await add(live, "network_contract GAS --mw 30 --to @10:00")
    await add(live, "operating_state --value high-risk")
    await add(live, "outage COAL --value planned --mw 10 --from @10:00 --to @11:00")
    await add(live, "outage COAL --value forced --mw 20 --from @10:30")
    await add(live, "voltage COAL --value '-20mvar' --mw 175 --from @11:00")
    assert available_mw(live, "COAL") == {"10:00": 190, "10:30": 170, "11:00": 175, "11:30": 175}
    public = await advisories(beta)
    assert sorted(row["type"] for row in public) == ["A", "G", "G", "H"]
    assert "COAL" not in str(public)

    # A participant sees and changes only its own, and the operating state without its reason.
    seen = await wem(beta, "records list")
    assert [(row["number"], row["reason"]) for row in seen][2:] == [(4, "why"), (5, None)]
    await refused(beta, "records show 6", "no record 6")
    await refused(beta, "records end 6 --reason x", "no record 6")
    await refused(beta, "records add outage COAL --value forced --mw 1 --reason x", "BETA has no")
    await refused(beta, "records end 1 --reason x", "role dispatcher", WemError)
    await refused(beta, "records add test GAS --to @12:00 --reason x", "role dispatcher", WemError)
    await refused(live, "records add outage COAL --mw 5 --reason x", "needs its --value")
    await refused(live, "records add outage COAL --value forced --mw 201 --reason x", "capacity")
    await refused(live, "records add voltage COAL --value high --reason x", "132 kV")

    await site.summarise("09:00", COAL=200, GAS=20, WIND=60)
    for clock_time in ("09:15", "09:45"):
        await live.tick(clock_time)
        await live.accept_all()
    await site.summarise("09:30", COAL=200, GAS=20, WIND=60)
    await live.tick("10:10")
    await wem(beta, "records cannot-comply 2 --reason governor")
    await add(live, "operating_state --value normal")
    assert [r["text"] for r in await advisories(beta) if r["type"] == "A"] == [
        "The operating state is normal."
    ]
    await site.summarise("10:00", COAL=190, GAS=30, WIND=60)
    await live.tick("10:40")
    await wem(live, "restore COAL --reason mended")
    assert available_mw(live, "COAL") == {"10:00": 190, "11:00": 175, "11:30": 175}
    await refused(live, "restore COAL --reason again", "record 8")
    assert rows(live, layouts.SERVICES, "facility", "other_as", "unreliable") == [
        ("09:30", "GAS", 1, 0),
        ("10:00", "GAS", 1, 0),
        ("10:00", "COAL", 0, 1),
    ]
    assert rows(live, NETWORK_CONTRACTS, "contract_kw") == [("09:30", 30_000)]
    assert [state for _, state in rows(live, OPERATING_STATES, "state")] == [1, 1, 0, 0, 0]

    before = await wem(live, "records list --from @09:00")
    await live.restart()
    assert await wem(live, "records list --from @09:00") == before
    assert await live.listed("Verify", "differences") == []
    assert len((await live.results())["prices"]) == 3


async def test_fuel_decommitment_and_exemptions(live):
    header, *facilities = FACILITIES.splitlines()
    ready = [f"{row},{mw}" for row, mw in zip(facilities, (200, 100, 0), strict=True)]
    ready += ["SPARE,BETA,scheduled,100,1,,,100", "TINY,ALPHA,scheduled,1,1,,,0"]
    await live.load(
        facilities="\n".join([f"{header},ready_reserve_mw", *ready]),
        offers=f"{OFFERS}SPARE,200,100",
        demand=demand("10:00", 330, 330),
        market=SUPPLIED,
    )
    beta = await person(live, "bo", "participant", "BETA")
    gamma = await person(live, "gil", "participant", "GAMMA")

    def liquid(clock_time):
        return (
            registry_at(live.market.store.snapshot(), at(clock_time)).facilities["GAS"].liquid_fuel
        )

    await add(beta, "fuel GAS --value liquid --mw 90")
    assert (liquid("09:00"), liquid("09:30")) == (False, True)
    assert "L" in [row["type"] for row in await advisories(gamma)]
    same = f"{header},effective_from\n{facilities[1]},2026-03-02 10:00".encode()
    notes = prepare(live.market.store.snapshot(), "me", {"facilities.csv": same}, at("09:00")).notes
    assert any("overrides GAS's fuel declaration" in note for note in notes)
    await live.load(offers="interval,facility,price,quantity_mw\n2026-03-02 11:00,GAS,500,100")
    await refused(live, "records add fuel GAS --value non_liquid --reason x", "above the cap")
    await add(beta, "fuel GAS --value non_liquid --from @11:30")
    assert (liquid("11:00"), liquid("11:30")) == (True, False)
    assert list(available_mw(live, "GAS").items())[-1] == ("11:00", 90)

    needed = await add(beta, "decommitment SPARE --from @10:00 --to @11:00")
    assert "ready_reserve" not in await wem(beta, f"records show {needed['number']}")
    assessed = (await wem(live, f"records show {needed['number']}"))["ready_reserve"]
    assert any(row["shortfall_without_mw"] > row["shortfall_with_mw"] for row in assessed)
    await refused(beta, f"records approve {needed['number']}", "role dispatcher", WemError)
    await wem(live, f"records refuse {needed['number']} --reason reserve")
    spared = await add(live, "decommitment TINY --from @10:00 --to @11:00")
    await refused(live, f"records refuse {spared['number']} --reason x", "only for ready reserve")
    assert available_mw(live, "TINY") == {}
    await wem(live, f"records approve {spared['number']}")
    assert available_mw(live, "TINY") == {"10:00": 0, "10:30": 0}
    assert available_mw(live, "SPARE") == {}
    unknown = await add(beta, "decommitment SPARE --from @20:00 --to @23:00")
    [answer] = (await wem(live, f"records refuse {unknown['number']} --reason heat"))["history"]
    assert "No forecast covers 6 of its 6" in answer["basis"]

    number = (await add(beta, "exemption GAS"))["number"]
    assert await wem(gamma, "records exemptions") == await wem(gamma, "records list") == []
    await wem(live, f"records approve {number}")
    [exempt] = await wem(gamma, "records exemptions")
    assert (exempt["participant"], exempt["facility"]) == ("BETA", "GAS")
    assert (await add(beta, "synchronisation GAS --from @12:00"))["state"] == "notified"
    await wem(live, f"records end {number} --reason unsafe")
    assert await wem(gamma, "records exemptions") == []


async def test_a_file_of_outages_is_imported_once_and_can_be_revised(live):
    def file(*lines):
        return OUTAGES + "".join(f"2026-03-02 {line}\n" for line in lines)

    async def imported(*lines):
        (path := live.scratch()).write_text(file(*lines))
        [counts] = await wem(live, f"records import-outages {path}")
        return counts["records_added"], counts["records_replaced"]

    planned = [f"{t},COAL,Planned,50," for t in ("08:30", "09:00", "09:30", "10:00", "10:30")]
    first = [*planned, "10:00,COAL,Forced,20,", "10:00,OTHER,Forced,5,"]
    await live.load(facilities=FACILITIES, offers=OFFERS, outages=file(*first))
    whole = {"09:00": 150, "09:30": 150, "10:00": 130, "10:30": 150}
    assert available_mw(live, "COAL") == whole
    assert await imported(*first) == (0, 0)
    with pytest.raises(CaseError, match="row 3"):
        await imported("10:00,GAS,Forced,5,", "10:00,COAL,Forced,,")
    assert len(await wem(live, "records list --kind outage")) == 2

    await live.tick("09:40")
    assert await imported("09:00,COAL,Planned,50,0", "10:00,COAL,Planned,50,60") == (3, 2)
    assert available_mw(live, "COAL") == {"09:00": 150, "10:00": 140, "10:30": 150}
    # What is left follows the capacity, and `wem limit` is a cap that adds to nothing.
    await live.load(facilities=FACILITIES.replace("scheduled,200", "scheduled,220"))
    await wem(live, "limit COAL --mw 165 --reason leak")
    assert list(available_mw(live, "COAL").values()) == [150, 165, 160, 165, 165, 165]
    await wem(live, "restore COAL --reason mended")
    assert available_mw(live, "COAL") == {"09:00": 150, "10:00": 160, "10:30": 170}


async def test_surveillance_gives_only_the_reasons_on_record(live, site):
    beta = await person(live, "bo", "participant", "BETA")
    await live.load(
        demand=demand("09:30", 290, 290, 290),
        market=SUPPLIED,
        constraints="interval,constraint,facility,coefficient,limit_mw\n"
        "2026-03-02 10:00,north,COAL,1,170",
    )
    (offer := live.scratch()).write_text(
        "interval,facility,price,quantity_mw\n2026-03-02 09:30,GAS,60,50"
    )
    await wem(beta, f"offers submit {offer} --reason burner")
    await add(live, "network_control GAS --mw 10 --to @10:00")
    await add(live, "test GAS --from @20:00 --to @21:00")
    await site.summarise("09:00", COAL=200, GAS=30, WIND=60)
    for clock_time in ("09:15", "09:45"):
        await live.tick(clock_time)
        await live.accept_all()
    # At 09:30 demand ends far below its forecast, and at 10:00 the line binds.
    await site.summarise("09:30", COAL=(165, 95), GAS=30, WIND=60)
    await live.tick("10:15")
    await live.instruct("GAS", 90, start_ms=at("10:30"), reason="islanding")
    await live.accept_all()
    await site.summarise("10:00", COAL=(170, 84), GAS=(60, 28), WIND=60)
    await live.tick("10:40")
    await wem(live, "limit GAS --mw 95 --reason fan")
    await site.summarise("10:30", COAL=(140, 75), GAS=(90, 44), WIND=60)
    await live.tick("11:00")

    report = await wem(live, "surveillance")
    [late] = report["late_changes"]
    assert [late[key] for key in ("by", "ground", "reason", "after_mw")] == [
        *("bo", "physical", "burner", 50)
    ]
    assert [(row["kind"], row["detail"]) for row in report["non_compliance"]] == [
        ("order_not_confirmed", "Operating Instruction 1 (network_control)")
    ]
    paid = {
        (row["interval"][11:16], row["facility"]): row for row in report["constrained_payments"]
    }
    assert {key: (row["direction"], row["causes"]) for key, row in paid.items()} == {
        ("09:30", "GAS"): ("on", "demand"),
        ("10:00", "COAL"): ("off", "constraint"),
        ("10:00", "GAS"): ("on", "balance"),
        ("10:30", "COAL"): ("off", "other_facility"),
        ("10:30", "GAS"): ("on", "manual_instruction outage"),
    }
    assert "forecast at 290 MW and came to 255 MW" in paid["09:30", "GAS"]["reasons"]
    assert "north was at 170 MW, against a limit of 170 MW" in paid["10:00", "COAL"]["reasons"]
    statements = (await live.results())["statements"]
    for row in report["totals"]:
        own = (
            s["constrained_amount"] for s in statements if s["participant"] == row["participant"]
        )
        total = row["constrained_on_amount"] + row["constrained_off_amount"]
        assert total == pytest.approx(sum(map(float, own)))
    others = reasons(live.market.store.snapshot(), at("10:30"), "COAL")
    assert [each.detail for each in others] == [
        "GAS to 90 MW: islanding.",
        "GAS was limited to 95 MW from 10:40: fan.",
    ]
    assert not any("GAS" in each.text for each in others)
    only = await wem(live, "surveillance --facility COAL --from @10:30")
    assert [row["participant"] for row in only["totals"]] == ["ALPHA"]
    with pytest.raises(WemError, match="role market_operator"):
        await (await live.user("di", "dispatcher")).ask("Surveillance", ListRequest())
