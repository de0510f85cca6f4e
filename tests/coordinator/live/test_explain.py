import random
from decimal import Decimal

import pytest

from coordinator import WemError
from coordinator.store.facts import Substitution
from tests.coordinator.live.harness import at, demand
from tests.coordinator.live.test_verify import tampered
from wem_proto.audit_pb2 import ExplainFacilityRequest, ExplainPriceRequest
from wem_proto.control_room_pb2 import LimitAvailabilityRequest

# No figure here is part of another, so that a search for one finds nothing else.
FACILITIES = """\
facility,participant,type,capacity_mw,loss_factor,ramp_up_mw_per_min,ramp_down_mw_per_min,standing
COAL,ALPHA,scheduled,200,1,2,2,meets
GAS,BETA,scheduled,100,1,6,6,meets
OIL,DELTA,scheduled,100,0.9,6,6,meets
PEAK,DELTA,scheduled,100,1,6,6,conditional
WIND,GAMMA,non_scheduled,60,1,,,meets
"""
OFFERS = """\
facility,price,quantity_mw
COAL,-53.17,101.101
COAL,31.41,98.302
GAS,64.27,47.503
GAS,64.27,11.704
GAS,MAX,33.905
OIL,127.89,71.606
PEAK,MAX,88.807
WIND,-21.73,59.408
"""
HALF_PAST = at("09:30")


@pytest.fixture
async def market(live):
    """At 10:00. COAL could not ramp up far enough for 09:30, OIL was directed on, and WIND fell."""
    await live.load(facilities=FACILITIES, offers=OFFERS, demand=demand("09:30", 250, 440, 440))
    site = await (await live.enrol("plant", "COAL", "GAS", "OIL", "PEAK", "WIND")).connect()
    await site.summarise("09:00", COAL=100, GAS=0, OIL=0, PEAK=0, WIND=41.9)
    await live.tick("09:14:50")
    await site.read(COAL=100, GAS=0)
    await live.tick("09:15")
    await live.accept_all()
    await live.tick("09:30")
    await live.instruct("OIL", 30, now=True, reason="voltage support")
    await live.accept_all()
    await site.summarise(
        "09:30", COAL=(160, 65), GAS=(13.9, 6.9), OIL=(30, 13.75), PEAK=0, WIND=(46.1, 23.3)
    )
    await live.tick("10:00")
    return site


async def price(user, interval_ms=HALF_PAST, **more):
    return await user.ask("ExplainPrice", ExplainPriceRequest(interval_ms=interval_ms, **more))


async def about(user, what, code, interval_ms=HALF_PAST, **more):
    request = ExplainFacilityRequest(facility=code, interval_ms=interval_ms, **more)
    return await user.ask(f"Explain{what}", request)


def said(answer):
    return answer["summary"][0]["text"]


def cells(answer, section, *columns):
    return [tuple(str(row[column]) for column in columns) for row in answer[section]]


async def test_a_price_a_target_and_a_payment_are_explained(live, market):
    answer = await price(live)
    assert said(answer) == (
        "The Balancing Price for 09:30 on 2 March 2026 was $64.27/MWh. With output ending at "
        "250 MW, the next MW within reach was in pair 1 of GAS. In a tie on price, pair 1 of GAS "
        "came before pair 2 of GAS by order of submission."
    )
    assert cells(answer, "pairs", "facility", "in_reach_mw", "running_mw", "position")[2:5] == [
        ("COAL", "58.899", "206.100", "below"),
        ("GAS", "47.503", "253.603", "marginal"),
        ("GAS", "11.704", "265.307", "above"),
    ]
    assert cells(answer, "limits", "facility", "limit", "at_mw") == [("COAL", "ramp_up", "160.000")]
    assert ("standing_offer", "GAS", "1", "operator") in cells(
        answer, "inputs", "input", "name", "version", "given_by"
    )

    assert "its ramp limit let it rise no further from a projected 100 MW" in said(
        await about(live, "Target", "COAL")
    )
    assert "It was marginal" in said(await about(live, "Target", "GAS"))

    # 5 minutes of ramp and 25 at 30 MW, at 127.89 / 0.9 - 64.27 dollars and a loss factor of 0.9.
    answer = await about(live, "Payment", "OIL")
    assert said(answer).startswith("OIL earned $963.15 for 13.75 MWh constrained on")
    assert cells(answer, "pairs", "price", "constrained_mwh", "price_gap") == [
        ("142.10", "13.750", "77.83")
    ]
    assert cells(answer, "restrictions", "cause", "reason") == [("directed", "voltage support")]

    await assert_each_role_is_told_only_what_it_may_know(live)

    # A substitution gives a second version, and the first is still explained as it was known.
    await live.market.commit(
        "operator", [Substitution(HALF_PAST, "WIND", 40_000, None, 28_300, "r")]
    )
    await live.tick()
    assert "no estimate" in said(await about(live, "Payment", "WIND", version=1))
    assert "$430.00 for 5 MWh constrained off" in said(await about(live, "Payment", "WIND"))
    columns = "facility", "reading", "value", "basis", "given_by"
    for version, reading in (
        (1, ("46.100", "measured", "plant")),
        (2, ("40.000", "substituted", "operator")),
    ):
        answer = await price(live, version=version)
        assert ("WIND", "eoi_mw", *reading) in cells(answer, "readings", *columns)
    with pytest.raises(WemError, match="has versions 1 to 2"):
        await price(live, version=3)
    with pytest.raises(WemError, match="has no price"):
        await price(live, at("20:00", 3))

    # 10:30 is only forecast. GAS and PEAK tie at the maximum, where PEAK's class puts it later.
    answer = await price(live, at("10:30"))
    assert "not yet settled. Its forecast price is $351.00/MWh" in said(answer)
    assert "pair 1 of PEAK came after pair 3 of GAS by class" in said(answer)
    assert cells(answer, "tie_break", "facility", "class") == [
        ("GAS", "meets"),
        ("PEAK", "conditional"),
    ]

    # Then GAS loses most of its capacity, and no readings come for 10:00 or 10:30.
    outage = LimitAvailabilityRequest(facility="GAS", available_kw=20_000, reason="tube leak")
    await live.ask("LimitAvailability", outage)
    answer = await about(live, "Target", "GAS", at("10:00"))
    assert "was 20 MW. That was all that it had available" in said(answer)
    assert cells(answer, "restrictions", "reason", "given_by") == [("tube leak", "operator")]
    await live.tick("11:05")
    answer = await price(live, at("10:00"))
    assert "$351.00/MWh. Readings were missing for too long, so the last forecast" in said(answer)

    with (
        tampered(live, "prices", "UPDATE prices SET price_cents = 1"),
        pytest.raises(WemError, match="does not follow from the stored facts"),
    ):
        await price(live)


async def whole_answers(user, *requests):
    def ask(client, method, request):
        return getattr(client.audit, method)(request)

    reports = [await user.call(lambda client, r=r: ask(client, *r)) for r in requests]
    return b"".join(report.SerializeToString() for report in reports).decode(errors="replace")


async def assert_each_role_is_told_only_what_it_may_know(live):
    prices = [
        ("ExplainPrice", ExplainPriceRequest(interval_ms=t)) for t in (HALF_PAST, at("10:30"))
    ]
    targets = [
        ("ExplainTarget", ExplainFacilityRequest(facility=code, interval_ms=t))
        for code, t in (("COAL", HALF_PAST), ("GAS", at("10:00")), ("WIND", HALF_PAST))
    ]
    everything = await whole_answers(live, *prices, *targets)

    def assert_kept_from(text, *secrets):
        assert [secret for secret in secrets if secret not in everything] == []
        assert [secret for secret in secrets if secret in text] == []

    dispatcher = await live.user("desk", "dispatcher")
    offered = "53.17", "31.41", "142.10", "21.73", "by class", "conditional"
    # These two are public as the price of an interval, but not as a facility's.
    assert_kept_from(await whole_answers(dispatcher, *targets), *offered, "64.27", "351.00")
    text = await whole_answers(dispatcher, *prices)
    assert "$64.27/MWh" in text
    assert_kept_from(text, *offered, "of GAS", "of PEAK", "47.503")
    with pytest.raises(WemError, match=r"market.operator"):
        await about(dispatcher, "Payment", "OIL")

    beta = await live.user("trader", "participant", participant="BETA")
    payment = ("ExplainPayment", ExplainFacilityRequest(facility="GAS", interval_ms=HALF_PAST))
    text = await whole_answers(beta, *prices, targets[1], payment)
    assert "pair 1 of GAS" in text
    assert_kept_from(text, "COAL", "OIL", "PEAK", "WIND", "voltage support", *offered[:4])
    assert_kept_from(text, "101.101", "98.302", "71.606", "88.807", "59.408", "46.100", "160.000")
    assert_kept_from(text, "253.603", "\x0640.000")  # a running total, and the cell of must-run MW
    assert not [name for name in ("ALPHA", "GAMMA", "DELTA") if name in text]
    for what in ("Target", "Payment"):
        with pytest.raises(WemError, match="BETA has no facility"):
            await about(beta, what, "COAL")


async def test_the_figures_of_a_seeded_market_add_up_to_its_stored_results(live):
    """With a portfolio, ties, and readings and instructions far from the merit order."""
    dice = random.Random(4)
    codes, meters = ["A", "B", "FLEET", "SUN"], ["A", "B", "SUN", "UNIT1", "UNIT2"]
    offers = (
        f"{code},{dice.choice(['MIN', 20, 45, 45, 90, 'MAX'])},{dice.randrange(10, 25)}"
        for code in codes
        for _ in range(1 if code == "SUN" else 4)
    )
    await live.load(
        facilities="""\
facility,participant,type,capacity_mw,loss_factor,ramp_up_mw_per_min,ramp_down_mw_per_min
A,ALPHA,scheduled,100,0.97,1,1
B,BETA,scheduled,100,1,2,0.5
FLEET,GAMMA,portfolio,100,1,3,3
UNIT1,GAMMA,portfolio_unit,50,1.02,,
UNIT2,GAMMA,portfolio_unit,50,0.99,,
SUN,BETA,non_scheduled,60,1,,
""",
        offers="\n".join(["facility,price,quantity_mw", *offers]),
        demand=demand("09:30", dice.randrange(80, 160)),
    )
    site = await (await live.enrol("plant", *meters)).connect()
    await site.summarise("09:00", **{code: dice.randrange(50) for code in meters})
    await live.tick("09:14:50")
    await site.read(**{code: dice.randrange(50) for code in meters})
    await live.tick("09:15")
    await live.instruct("A", 70, reason="security")
    await live.instruct("UNIT1", 0, reason="security")
    await live.accept_all()
    await site.summarise("09:30", A=70, B=dice.randrange(20), SUN=9, UNIT1=0, UNIT2=10)
    await live.tick("10:00")

    def stored(table, column, code):
        where = f"interval_ms = {HALF_PAST} AND facility = '{code}'"
        return live.rows(f"SELECT arg_max({column}, batch) FROM {{{table}}} WHERE {where}")[0][0]

    amounts_cents = []
    for code in codes:
        answer = await about(live, "Target", code)
        target_mw = Decimal(stored("dispatch", "target_kw", code)) / 1000
        if code == "A":
            assert "directed by an operator at 70 MW (security)" in said(answer)
        else:
            taken_mw = sum(pair["taken_mw"] for pair in answer["pairs"])
            assert answer["reach"][0]["lowest_mw"] + taken_mw == target_mw
        answer = await about(live, "Payment", code)
        value = sum(pair["constrained_mwh"] * (pair["price_gap"] or 0) for pair in answer["pairs"])
        cents = 100 * value * answer["payment"][0]["loss_factor"]
        amounts_cents.append(Decimal(cents).quantize(1, "ROUND_HALF_UP"))
        amount = "constrained_on_cents + constrained_off_cents"
        assert amounts_cents[-1] == stored("facility_settlement", amount, code)
    assert any(amounts_cents)
    assert said(await about(live, "Target", "UNIT1")).startswith("FLEET's target")
