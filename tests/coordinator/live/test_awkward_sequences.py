"""Faults that meet one another, an interval's end or a restart."""

from tests.coordinator.live.harness import FACILITIES, OFFERS, at, demand
from tests.coordinator.live.test_lifecycle import CANNOT, running, told
from tests.coordinator.live.test_monitoring import RESERVES, play, steady
from wem_proto import control_room_pb2 as wire
from wem_proto.edge_pb2 import InstructionReport
from wem_proto.market_time import INTERVAL_MS
from wem_proto.report_pb2 import ListRequest

__all__ = ["running", "steady"]  # fixtures

PORTFOLIO = """facility,participant,type,capacity_mw,ramp_up_mw_per_min,ramp_down_mw_per_min
PORT,ALPHA,portfolio,400,{0},{0}
U1,ALPHA,portfolio_unit,200,,
U2,ALPHA,portfolio_unit,200,,
GAS,BETA,scheduled,200,,
""".format
PORTFOLIO_OFFERS = "facility,price,quantity_mw\nPORT,30,400\nGAS,{},200".format


def targets_mw(live, code):
    return [row[1] for row in told(live, code)]


async def settle_one_by_one(live, site, **steady_mw):
    for start, end in (("09:30", "10:00"), ("10:00", "10:30"), ("10:30", "11:00")):
        await live.tick(end)
        await live.accept_all()
        await site.summarise(start, **steady_mw)
    await live.tick()
    assert (await live.ask("Verify", ListRequest()))["differences"] == []


async def test_a_tag_outlasts_the_instruction_that_earned_it(live, site, running):
    await site.answer(running)
    await site.answer(running, state=CANNOT, reason="x", capability_kw=170_000)
    await live.tick("09:46")
    await live.instruct("COAL", 160, now=True, voice=True)
    await settle_one_by_one(live, site, COAL=170, GAS=20, WIND=60)
    sql = "SELECT DISTINCT compliant FROM {instructions} WHERE facility = 'COAL' AND interval_ms = "
    assert live.rows(f"{sql}{at('10:00')}") == [(0,)]


async def test_an_estimated_soi_survives_a_change_of_standing_data(live):
    await live.load(facilities=FACILITIES, offers=OFFERS, demand=demand("09:30", 300, 300, 300))
    site = await (await live.enrol("plant", "COAL", "WIND")).connect()
    await live.tick("09:15")
    await live.accept_all()
    await live.tick("09:35")
    await live.load(facilities=FACILITIES.replace("6,6", "5,5"))
    await live.tick("09:45")
    await settle_one_by_one(live, site, COAL=200, WIND=60)


async def test_a_hold_does_not_tell_a_tripped_unit_to_go_back_up(live, site, steady):
    await play(live, site, "COAL", (150, 60), (0, 8))
    await live.tick("09:38:30")
    assert targets_mw(live, "COAL") == [150, 0, 0]


async def test_a_trip_just_after_an_interval_leaves_its_price_alone(live, site, steady):
    await live.tick("09:59:38")
    await play(live, site, "COAL", (150, 20), (0, 8))
    await site.summarise("09:30", COAL=150, GAS=0, WIND=60)
    await live.tick()
    assert (await live.results(at("09:30")))["prices"][0]["price"] == "30.00"


async def test_easing_off_for_a_high_frequency_is_no_trip(live, site):
    await live.load(facilities=RESERVES)
    await play(live, site, "GAS", (90, 20))
    await play(live, site, "GAS", (60, 20), hz=50.4)
    await play(live, site, "GAS", (60, 20), hz=50)
    assert (await live.status())["restrictions"] == []
    await play(live, site, "GAS", (0, 8), hz=50.4)
    assert len((await live.status())["restrictions"]) == 1


async def test_dying_between_two_dispatches_loses_neither(live, site, running):
    await site.answer(running)
    await live.tick("09:46")
    dispatch = live.cycle.dispatch

    async def the_present_only(interval_ms, **options):
        return await dispatch(interval_ms, **options) if interval_ms == at("09:30") else None

    live.cycle.dispatch = the_present_only
    await site.read(COAL=140, GAS=0, WIND=60)
    await live.ask("Rebalance", wire.RebalanceRequest(hold=["COAL"], reason="x"))
    await live.restart()
    await live.tick()
    assert told(live, "COAL")[-1][:2] == (at("10:00"), 190)


async def test_a_wind_farm_that_refuses_is_taken_to_run_freely(live):
    await live.load(facilities=FACILITIES, offers=OFFERS, demand=demand("09:30", 140))
    await live.tick("09:15")
    await live.ask("Answer", wire.AnswerRequest(facility="COAL"))
    await live.tick("09:27:01")
    assert targets_mw(live, "WIND") == [40, 60]
    assert targets_mw(live, "COAL") == [100, 80]
    assert targets_mw(live, "GAS") == [0]  # it refused too, but nothing is known to hold it at


async def test_a_rejected_pre_issued_instruction_is_not_planned_on(live, site):
    await live.load(demand=demand("10:00", 250))
    await live.instruct("GAS", 70, start_ms=at("10:00"))
    await site.answer(await site.instruction(), state=InstructionReport.REJECTED)
    for clock_time in ("09:01", "09:45"):
        await live.tick(clock_time)
    assert targets_mw(live, "COAL") == [190]


async def test_a_site_dispatched_by_voice_is_projected_along_all_that_it_was_told(live, site):
    await live.load(facilities=FACILITIES.replace("2,2", "1,1"), demand=demand("09:30", *[260] * 5))
    await site.read(COAL=20, GAS=0, WIND=60)
    for n in range(5):
        live.clock.time_ms = at("09:15") + n * INTERVAL_MS
        await live.tick()
        await live.accept_all()
    assert targets_mw(live, "COAL") == [50, 80, 110, 140, 170]


async def test_a_unit_on_outage_is_credited_with_nothing(live):
    offers = PORTFOLIO_OFFERS(60)
    await live.load(facilities=PORTFOLIO(""), offers=offers, demand=demand("09:30", 180))
    site = await (await live.enrol("plant", "U1", "GAS")).connect()
    await live.ask("LimitAvailability", wire.LimitAvailabilityRequest(facility="U2", reason="x"))
    await live.tick("09:15")
    await live.accept_all()
    await site.summarise("09:30", U1=180, GAS=0)
    await live.tick("10:00")
    assert [(r["rdq_mw"], r["price"]) for r in (await live.results())["prices"]] == [
        ("180.000", "30.00")
    ]


async def test_a_directed_unit_is_a_floor_for_its_portfolio(live):
    offers = PORTFOLIO_OFFERS(10)
    await live.load(facilities=PORTFOLIO(""), offers=offers, demand=demand("09:30", 220))
    await live.instruct("U1", 150, start_ms=at("09:30"), voice=True)
    await live.tick("09:15")
    assert [targets_mw(live, code)[-1] for code in ("U1", "U2", "GAS")] == [150, 0, 70]


async def test_units_share_the_move_so_that_each_can_make_it(live):
    await live.load(
        facilities=PORTFOLIO(4), offers=PORTFOLIO_OFFERS(60), demand=demand("09:30", 260)
    )
    site = await (await live.enrol("plant", "U1", "U2", "GAS")).connect()
    await site.read(U1=150, U2=0, GAS=0)
    await live.tick("09:15")
    assert [told(live, code)[0][1:3] for code in ("U1", "U2")] == [(172, 0.8), (88, 3.2)]


async def test_a_stated_capability_stands_though_its_instruction_is_never_confirmed(live):
    await live.load(facilities=FACILITIES, offers=OFFERS, demand=demand("09:30", 280, 280))
    await live.tick("09:15")
    await live.accept_all()
    await live.instruct("GAS", 60, start_ms=at("10:00"))
    await live.ask("Answer", wire.AnswerRequest(facility="GAS", capability_kw=40_000, reason="x"))
    assert told(live, "GAS")[-1] == (at("10:00"), 40, 6, "capability")
    await live.tick("09:45")
    await live.ask("Answer", wire.AnswerRequest(facility="COAL"))
    await live.tick("09:57:01")
    assert targets_mw(live, "GAS") == [20, 60, 40, 40]
    assert targets_mw(live, "COAL") == [200, 180]
    await live.tick("10:30")
    sql = "SELECT target_kw, compliant FROM {instructions} WHERE facility = 'GAS' ORDER BY row"
    assert live.rows(sql)[-1] == (40_000, 0)
