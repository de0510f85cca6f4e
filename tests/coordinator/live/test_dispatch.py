import pytest

from coordinator import WemError
from tests.coordinator.live.harness import FACILITIES, OFFERS, at, demand


def targets_mw(instructions):
    return {code: instruction.target_kw / 1000 for code, instruction in instructions.items()}


async def test_no_instruction_goes_out_before_an_offer_and_a_demand_exist(live):
    await live.load(facilities=FACILITIES, demand=demand("09:30", 200))
    await live.tick("09:15")
    assert live.rows("FROM {instruction}") == []
    await live.load(offers=OFFERS)
    assert len(live.rows("FROM {instruction}")) == 2


async def test_targets_start_from_the_reading_carried_along_the_instruction_in_force(live, site):
    await live.load(demand=demand("09:30", 330))
    await live.tick("09:14")
    await live.instruct("COAL", 200, now=True)
    await site.answer(await site.instruction())
    live.clock.time_ms = at("09:15")
    await site.read(COAL=100, GAS=0, WIND=60)
    await live.tick()
    instructions = await site.instructions(2)
    # COAL is at 130 MW by 09:30, so can reach 190.
    assert targets_mw(instructions) == {"COAL": 190, "GAS": 80}
    gas = instructions["GAS"]
    assert (gas.start_ms, gas.deadline_ms, gas.ramp_kw_per_min) == (at("09:30"), at("09:27"), 6000)


async def test_an_instruction_is_sent_until_it_is_acknowledged(live, site):
    await live.instruct("GAS", 40, now=True)
    first, again = await site.instruction(), await site.instruction()
    assert first == again
    await site.answer(again)
    assert (await live.status())["facilities"][1]["instruction"] == "received"


async def test_a_site_that_returns_gets_what_is_in_force_and_nothing_superseded(live):
    await live.load(facilities=FACILITIES)
    site = await live.enrol("south", "GAS")
    await live.instruct("GAS", 10, now=True)
    await live.instruct("GAS", 20, now=True)
    await live.restart()
    await site.connect()
    instruction = await site.instruction()
    assert (instruction.number, instruction.target_kw) == (2, 20_000)
    assert instruction.term < site.welcome.term
    await site.answer(instruction)

    # A replacement gateway must take it up, however long ago its deadline passed.
    await live.tick("13:00")
    await site.connect()
    again = await site.instruction()
    assert again.number == 2
    assert not again.HasField("deadline_ms")


async def test_a_restart_issues_nothing_twice_and_nothing_stale(live, site):
    await live.load(demand=demand("09:30", 200, 210, 220, 230))
    await live.tick("09:15")
    await live.accept_all()
    await live.restart()
    await live.tick("09:16")
    live.clock.time_ms = at("10:40")
    await live.restart()
    await live.tick()
    assert live.rows("SELECT start_ms, target_kw FROM {instruction} WHERE facility = 'COAL'") == [
        (at("09:30"), 140_000),
        (at("10:45"), 160_000),
    ]


async def test_wind_is_instructed_only_to_curtail_and_to_be_released(live, site):
    await live.load(demand=demand("09:30", 130, 250, 250))
    for clock_time in ("09:15", "09:45", "10:15"):
        await live.tick(clock_time)
        await live.accept_all()
    sql = "SELECT start_ms, target_kw, release FROM {instruction} WHERE facility = 'WIND'"
    assert live.rows(sql) == [(at("09:30"), 30_000, False), (at("10:00"), 60_000, True)]


async def test_a_load_dispatches_again_but_leaves_an_operators_instruction(live, site):
    await live.load(demand=demand("09:30", 280))
    await live.tick("09:15")
    assert targets_mw(await site.instructions(2)) == {"COAL": 200, "GAS": 20}
    await live.instruct("GAS", 33)
    await live.load(demand=demand("09:30", 200))
    rows = live.rows("SELECT facility, target_kw FROM {instruction} ORDER BY row")
    assert rows[2:] == [("GAS", 33_000), ("COAL", 187_000), ("COAL", 107_000)]


async def test_a_portfolios_units_share_its_instruction(live):
    await live.load(
        facilities="facility,participant,type,capacity_mw,ramp_up_mw_per_min,ramp_down_mw_per_min\n"
        "ALL,STATE,portfolio,300,9,9\nU1,STATE,portfolio_unit,100,2,2\nU2,STATE,portfolio_unit,200,,"
    )
    orders = await live.instruct("ALL", 150, now=True)
    assert [(o["facility"], o["target_mw"], o["ramp_mw_per_min"]) for o in orders] == [
        ("U1", 50, 2),
        ("U2", 100, 6),
    ]
    with pytest.raises(WemError, match="Name those: U1, U2"):
        await live.enrol("station", "ALL")


@pytest.mark.parametrize(
    ("facility", "target_mw", "options", "message"),
    [
        ("GASS", 10, {}, "did you mean GAS"),
        ("GAS", 101, {}, "capacity of 100.000"),
        ("GAS", -1, {}, "from 0 to"),
        ("GAS", 10, {"ramp_kw_per_min": 6001}, "at most 6.000"),
        ("GAS", 10, {"reason": " "}, "Give a reason"),
    ],
)
async def test_a_wrong_instruction_is_refused(live, facility, target_mw, options, message):
    await live.load(facilities=FACILITIES)
    with pytest.raises(WemError, match=message) as refusal:
        await live.instruct(facility, target_mw, **options)
    assert refusal.value.exit_status == 2
    assert live.rows("FROM {instruction}") == []
