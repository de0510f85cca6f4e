from tests.coordinator.live.harness import FACILITIES, at, demand, summary
from wem_proto.market_time import INTERVAL_MS


def by_facility(results, code):
    return [row for row in results["facility_settlement"] if row["facility"] == code]


async def test_a_manual_instruction_is_paid_for_the_energy_along_its_path(live, site):
    await site.summarise("08:30", COAL=150, GAS=0, WIND=40)
    await live.tick("09:10")
    await live.instruct("GAS", 30, now=True)
    await site.answer(await site.instruction())
    await site.summarise("09:00", COAL=(120, 66), GAS=(30, 9), WIND=40)
    await live.tick("09:30")
    results = await live.results(from_ms=at("09:00"))
    assert [(row["rdq_mw"], row["price"]) for row in results["prices"]] == [("190.000", "30.00")]
    # 5 minutes of ramp and 15 at 30 MW, at an offer $30/MWh above the price.
    [gas] = by_facility(results, "GAS")
    assert (gas["constrained_on_mwh"], gas["constrained_on_amount"]) == ("8.750", "262.50")


async def test_a_facility_is_paid_only_once_its_acknowledgement_arrives(live, site):
    await live.instruct("GAS", 30, now=True)
    instruction = await site.instruction()
    await site.summarise("09:00", COAL=120, GAS=30, WIND=40)
    await live.tick("09:30")
    assert by_facility(await live.results(), "GAS")[0]["constrained_on_amount"] == "0.00"
    await site.answer(instruction, time_ms=at("09:00:01"))
    await live.tick()
    assert by_facility(await live.results(), "GAS")[0]["constrained_on_amount"] == "450.00"
    assert live.rows("SELECT version FROM {settled}") == [(1,), (2,)]


async def test_an_interval_waits_for_readings_and_says_whose(live, site):
    await live.load(demand=demand("09:30", 200))
    await live.tick("09:15")
    await site.upload(
        summary("COAL", at("09:30"), 100, 50),
        summary("GAS", at("09:30"), 0, 0, age_ms=60_001),
        summary("WIND", at("09:30"), 40, 20, covered_ms=INTERVAL_MS * 4 // 5 - 1),
    )
    await live.tick("10:00")
    assert [row["waiting_for"] for row in (await live.status())["unsettled"]] == ["GAS WIND"]
    await site.upload(
        summary("GAS", at("09:30"), 0, 0, age_ms=60_000),
        summary("WIND", at("09:30"), 40, 20, covered_ms=INTERVAL_MS * 4 // 5),
    )
    await live.restart()
    await live.tick("15:00")
    assert (await live.status())["unsettled"] == []
    assert len((await live.results())["prices"]) == 1


async def test_a_thinner_summary_from_a_restored_gateway_changes_nothing(live, site):
    await site.summarise("08:30", COAL=150, GAS=0, WIND=40)
    await live.tick()
    before = await live.results()
    await site.upload(summary("COAL", at("08:30"), 9, 9, covered_ms=1_700_000, age_ms=50_000))
    await live.tick()
    assert await live.results() == before
    assert len(live.rows("FROM {settled}")) == 1


async def test_an_interval_is_not_settled_before_it_ends(live, site):
    await site.summarise("09:00", COAL=150, GAS=0, WIND=40)
    await live.tick("09:29:59")
    assert live.rows("FROM {settled}") == []
    await live.tick("09:30")
    assert len(live.rows("FROM {settled}")) == 1


async def test_late_data_revises_the_next_interval_too_and_keeps_the_old_version(live, site):
    await site.summarise("08:30", COAL=200, GAS=0, WIND=40)
    await live.tick()
    await site.summarise("08:00", COAL=100, GAS=0, WIND=40)
    await live.tick()
    sql = "SELECT max_tes_kwh FROM {facility_settlement} WHERE facility = 'COAL' AND interval_ms = "
    assert live.rows(f"{sql}{at('08:30')} ORDER BY batch") == [(100_000,), (65_000,)]
    await live.results()


async def test_a_facility_that_joins_later_is_left_out_of_an_earlier_export(live, site):
    await site.summarise("08:30", COAL=150, GAS=0, WIND=40)
    await live.tick()
    await live.load(facilities=FACILITIES + "SOLAR,GAMMA,non_scheduled,10,1,,")
    assert by_facility(await live.results(), "SOLAR") == []


async def test_standing_data_changes_from_the_next_interval_and_the_export_follows(live, site):
    await site.summarise("08:30", COAL=150, GAS=0, WIND=40)
    await live.tick("09:10")
    await live.load(
        facilities=FACILITIES.replace("ALPHA,scheduled,200,1", "ALPHA,scheduled,200,0.8"),
        offers="facility,price,quantity_mw\nCOAL,40,200",
        market="max_price = 300",
    )
    await site.summarise("09:00", COAL=150, GAS=0, WIND=40)
    await site.summarise("09:30", COAL=150, GAS=0, WIND=40)
    await live.tick("10:00")
    for from_ms, prices in ((None, ["30.00", "30.00", "50.00"]), (at("09:30"), ["50.00"])):
        assert [row["price"] for row in (await live.results(from_ms))["prices"]] == prices
