"""Offers from participants. It is 09:00, so 11:30 is the first interval whose gate is open."""

import pytest

from coordinator import CaseError, WemError
from tests.coordinator.live.harness import FACILITIES, OFFERS, at, demand
from wem_proto import control_room_pb2
from wem_proto import trading_pb2 as wire
from wem_proto.report_pb2 import File


def sending(*rows, **options):
    """Each row is `facility,price,MW[,interval[,effective_from]]`, with times on 2 March."""
    cells = ([*row.split(","), "", ""][:5] for row in rows)
    lines = (",".join([*c[:3], *(t and f"2026-03-02 {t}" for t in c[3:])]) for c in cells)
    text = "\n".join(["facility,price,quantity_mw,interval,effective_from", *lines])
    return wire.SubmitOffersRequest(file=File(path="mine.csv", content=text.encode()), **options)


async def submit(user, *rows, **options):
    return await user.ask("SubmitOffers", sending(*rows, **options))


async def faults(user, *rows, **options):
    with pytest.raises(CaseError) as refusal:
        await submit(user, *rows, **options)
    return {problem.row: problem.message for problem in refusal.value.problems}


def short(rows, *fields):
    """With times as HH:MM."""
    return [tuple(v[11:16] if "+08:00" in str(v) else v for v in map(r.get, fields)) for r in rows]


async def in_force(user, code):
    rows = await user.listed("ListOffers", "offers", facility=code)
    return short(rows, "from", "price", "quantity_mw")


@pytest.fixture
async def beta(live):
    """GAS's owner. COAL is marginal until 10:00, and then GAS is."""
    forecast = demand("09:00", 200, 200, *[280] * 8)
    await live.load(facilities=FACILITIES, offers=OFFERS, demand=forecast)
    return await live.user("bea", "participant", participant="BETA")


async def test_offers_take_effect_at_the_gate_and_have_receipts(live, beta):
    rows = "GAS,70,100", "GAS,80,40,12:00", "GAS,MAX,60,12:00"
    before = live.market.store.last_batch
    check = await submit(beta, *rows, check=True)
    assert check["receipt"][0]["receipt"] is None
    assert live.market.store.last_batch == before

    answer = await submit(beta, *rows)
    assert answer["offers"] == check["offers"]
    assert (answer["receipt"][0]["receipt"], answer["after_gate_closure"]) == (2, [])
    assert await in_force(beta, "") == [
        ("09:00", 60, 50),
        ("09:00", 120, 50),
        ("11:30", 70, 100),
        ("12:00", 80, 40),
        ("12:00", None, 60),
        ("12:30", 70, 100),
    ]

    async def prices():
        return [row["price"] for row in (await beta.listed("GetForecast", "forecast"))[4:8]]

    assert await prices() == [60, 70, 80, 70]
    withdrawal = wire.WithdrawOffersRequest(facility="GAS", intervals_ms=[at("12:00")])
    await beta.ask("WithdrawOffers", withdrawal)
    assert await prices() == [60, 70, 70, 70]
    with pytest.raises(WemError, match="no offer of its own"):
        await beta.ask("WithdrawOffers", withdrawal)

    await live.restart()
    await submit(live, "COAL,10,200")
    await submit(beta, *rows)
    assert await prices() == [60, 70, 80, 70]
    assert short(
        await beta.listed("ListReceipts", "receipts"), "receipt", "by", "kind", "offers"
    ) == [
        (1, "operator", "load", 1),
        (2, "bea", "submission", 2),
        (3, "bea", "withdrawal", 1),
        (5, "bea", "submission", 1),
    ]
    loaded = await beta.ask("GetReceipt", wire.GetReceiptRequest(number=1))
    assert short(loaded["offers"], "facility", "price") == [("GAS", 60), ("GAS", 120)]
    with pytest.raises(WemError, match="no receipt 4"):
        await beta.ask("GetReceipt", wire.GetReceiptRequest(number=4))


async def test_every_fault_is_named_and_nothing_is_stored(live, beta):
    before = live.market.store.last_batch
    found = await faults(
        beta,
        "GAS,70,100,13:00",
        "GAS,352,10,13:30",
        "GAS,70,101,14:00",
        "COAL,999,999",
        "COLE,1,1",
        ",1,1",
        "GAS,70,100,11:00",
        "GAS,70,100,09:00",
        "GAS,70,100,,08:00",
        "GAS,71,100,,10:00",
        "GAS,x,1,14:10",
    )
    expected = {
        3: "outside its limits",
        4: "above its capacity",
        5: "BETA has no facility 'COAL'",
        6: "BETA has no facility 'COLE'; `wem",
        7: "blank",
        8: "gate for 2026-03-02T11:00:00+08:00 closed at 2026-03-02T09:00",
        9: "has begun",
        10: "cannot be backdated",
        11: "gate for 2026-03-02T10:00",
        12: "'x'",
    }
    assert found.keys() == expected.keys()
    assert all(expected[row] in message for row, message in found.items()), found
    assert "has begun" in (await faults(live, "GAS,70,1,09:00", reason="fire"))[2]
    assert "closed" in (await faults(live, "GAS,70,1,11:00", check=True))[2]
    assert live.market.store.last_batch == before

    # Rows that repeat what is in force are no change, however late they are.
    same = [f"GAS,{price},50,{t}" for t in ("08:30", "09:00", "10:00") for price in (120, 60)]
    assert (await submit(beta, *same, "GAS,70,100,11:30"))["after_gate_closure"] == []

    portfolio = "facility,participant,type,capacity_mw\nFLEET,BETA,portfolio,50"
    await live.load(facilities=portfolio)
    assert short((await submit(beta, "FLEET,9,9"))["offers"], "effective_from") == [("13:30",)]
    live.clock.time_ms = at("09:30") - 1
    await submit(beta, "GAS,71,100,11:30", check=True)
    live.clock.time_ms += 1
    withdrawal = wire.WithdrawOffersRequest(facility="GAS", intervals_ms=[at("11:30")])
    with pytest.raises(WemError, match="closed at 2026-03-02T09:30"):
        await beta.ask("WithdrawOffers", withdrawal)


async def test_a_physical_reduction_is_flagged_advised_and_dispatched(live, beta):
    await submit(beta, "GAS,65,100")
    await live.tick("09:15")
    answer = await submit(beta, "GAS,60,30", reason="burner fault")
    assert short(answer["after_gate_closure"], "interval", "flag", "before_mw", "after_mw") == [
        (t, "physical", 100, 30) for t in ("09:30", "10:00", "10:30", "11:00")
    ]
    # The offer that was waiting for 11:30 does not bring the lost MW back.
    assert (await in_force(beta, "GAS"))[2:] == [("09:30", 60, 30)]

    await submit(live, "COAL,-50,100,09:30", "COAL,-50,100,10:00", reason="mill")
    public = [
        row for row in await beta.listed("ListAdvisories", "advisories") if row["type"] == "G"
    ]
    text = "An offer was reduced by {}.000 MW after gate closure. The facility was {}.".format
    assert short(public, "from", "until", "text", "detail") == [
        ("09:30", "10:00", text(70, "above the balancing point"), None),
        ("09:30", "10:00", text(100, "marginal"), None),
        ("10:00", "11:30", text(70, "marginal"), None),
        ("10:00", "10:30", text(100, "below the balancing point"), None),
    ]
    told = await live.listed("ListInstructions", "instructions", facility="GAS")
    assert short(told, "start", "target_mw")[-2:] == [("09:30", 0), ("09:30", 30)]
    history = await live.listed("ListReceipts", "receipts", facility="GAS")
    assert short(history, "flags", "reason")[-1] == ("physical", "burner fault")


async def test_an_advisory_opens_the_gate_only_to_what_helps(live, beta):
    await live.load(
        offers="facility,price,quantity_mw,interval\nGAS,60,50,2026-03-02 10:00",
        demand=demand("10:00", 340),
    )
    [shortfall] = await live.listed("ListAdvisories", "advisories")
    assert "make none dearer" in (await faults(beta, "GAS,300,100,10:00"))[2]
    assert "make none dearer" in (await faults(beta, "GAS,50,50,10:00"))[2]
    answer = await submit(beta, "GAS,60,50,10:00", "GAS,300,50,10:00")
    assert short(answer["after_gate_closure"], "flag", "advisory") == [
        ("shortfall", shortfall["number"])
    ]
    assert await live.listed("ListAdvisories", "advisories") == []
    assert "to help" not in (await faults(beta, "GAS,60,100,10:00"))[2]

    surplus = control_room_pb2.IssueAdvisoryRequest(type="C", text="Too much")
    surplus.range.from_ms = at("10:30")
    await live.ask("IssueAdvisory", surplus)
    assert "less at the forecast price" in (await faults(beta, "GAS,60,50,10:30"))[2]
    answer = await submit(beta, "GAS,120,100,10:30")
    assert short(answer["after_gate_closure"], "flag") == [("surplus",)]


async def test_a_facility_that_changes_hands_takes_its_offers_along(live, beta):
    sold = "facility,participant,type,capacity_mw,effective_from\nGAS,ALPHA,scheduled,100,"
    await live.load(facilities=sold + "2026-03-02 13:00")
    alpha = await live.user("al", "participant", "dispatcher", participant="ALPHA")
    assert "not ALPHA's at that time" in (await faults(alpha, "GAS,5,5"))[2]
    assert "not BETA's at that time" in (await faults(beta, "GAS,5,5,13:00"))[2]
    await submit(alpha, "GAS,77,100,,13:00")
    await submit(beta, "GAS,66,100")
    assert (await in_force(beta, "GAS"))[2:] == [("11:30", 66, 100), ("13:00", None, None)]
    assert await in_force(alpha, "GAS") == [("13:00", 77, 100)]
    assert short(await beta.listed("ListReceipts", "receipts"), "by") == [("operator",), ("bea",)]
    # Being a dispatcher as well shows it nobody else's prices.
    with pytest.raises(WemError, match="ALPHA has no facility 'WIND'"):
        await in_force(alpha, "WIND")
