import pytest

from coordinator import CaseError, WemError
from tests.coordinator.live.harness import FACILITIES, OFFERS, at, demand
from wem_proto.market_time import trading_day_of

LATEST_FORECAST = "SELECT arg_max(price_cents, batch) FROM {forecast} GROUP BY interval_ms"


async def running(live, site):
    await site.summarise("08:30", COAL=150, GAS=0, WIND=40)
    await live.tick()


async def test_the_forecast_is_published_again_at_once(live):
    await live.load(facilities=FACILITIES, offers=OFFERS, demand=demand("09:00", 200))
    assert (await live.status())["market"][0]["forecast_price"] == 30
    await live.load(demand=demand("09:00", 270))
    assert (await live.status())["market"][0]["forecast_price"] == 60


async def test_the_horizon_takes_in_the_next_day_from_the_evening(live):
    await live.load(facilities=FACILITIES, offers=OFFERS, demand=demand("09:00", *[200] * 120))
    assert len(live.rows(LATEST_FORECAST)) == 46
    await live.tick("17:59")
    assert len(live.rows(LATEST_FORECAST)) == 46
    await live.tick("18:00")
    assert len(live.rows(LATEST_FORECAST)) == 46 + 48


async def test_random_numbers_are_drawn_ahead_once_and_never_loaded(live):
    report = await live.load(facilities=FACILITIES, random_numbers="trading_day,facility,number")
    assert "not loaded" in report.notes[0]
    await live.tick("12:00")
    drawn = live.rows("SELECT trading_day_ms, number FROM {random_numbers}")
    assert {day_ms for day_ms, _ in drawn} == {trading_day_of(at("09:00", day)) for day in (2, 3)}
    assert len({number for _, number in drawn}) == len(drawn) == 6


async def test_a_load_with_faults_names_them_all_and_stores_nothing(live):
    before = live.market.store.last_batch
    with pytest.raises(CaseError) as refusal:
        await live.load(
            facilities=FACILITIES,
            offers=OFFERS + "GAS,999,0\nCOLE,1,1\n,1,1",
            demand="interval,rdq_mw\n2026-03-02 09:10,5",
        )
    assert [(p.file, p.row, p.column) for p in refusal.value.problems] == [
        ("demand.csv", 2, "interval"),
        ("offers.csv", 7, "price"),
        ("offers.csv", 8, "facility"),
        ("offers.csv", 9, "facility"),
    ]
    assert live.market.store.last_batch == before


async def test_loading_the_same_files_again_appends_nothing(live, site):
    await running(live, site)
    files = {"facilities": FACILITIES, "offers": OFFERS, "market": "max_price = 351"}
    await live.load(demand=demand("10:00", 100), **files)
    before = live.market.store.last_batch
    report = await live.load(demand=demand("10:00", 100), **files)
    assert live.market.store.last_batch == before
    assert not report.notes


async def test_standing_data_may_not_leave_a_stored_offer_invalid(live, site):
    await running(live, site)
    smaller = FACILITIES.replace("BETA,scheduled,100", "BETA,scheduled,80")
    with pytest.raises(CaseError, match=r"GAS's standing offer totals 100\.000 MW"):
        await live.load(facilities=smaller)
    await live.load(facilities=smaller, offers="facility,price,quantity_mw\nGAS,60,80")


async def test_standing_data_cannot_be_backdated(live, site):
    await running(live, site)
    with pytest.raises(CaseError, match="cannot be backdated"):
        await live.load(
            offers="facility,price,quantity_mw,effective_from\nGAS,5,5,2026-03-02 08:00"
        )
    dated = "facility,price,quantity_mw,effective_from\n" + "GAS,5,5,2026-03-02 10:00\n" * 2
    await live.load(offers=dated)
    report = await live.load(offers="facility,price,quantity_mw\nGAS,7,7")
    assert "lasts only until 2026-03-02T10:00" in report.notes[0]
    # Once its date has passed an offer may be given again, but only whole.
    live.clock.time_ms = at("10:10")
    await live.load(offers=dated)
    with pytest.raises(CaseError, match="cannot be backdated"):
        await live.load(offers=dated.removesuffix("GAS,5,5,2026-03-02 10:00\n"))


async def test_other_settings_change_with_the_next_trading_day(live, site):
    await running(live, site)
    report = await live.load(market="settlement_tolerance_max_mwh = 2")
    assert any("2026-03-03T08:00" in note for note in report.notes)
    await site.summarise("08:00", day=3, COAL=150, GAS=0, WIND=40)
    await live.tick("09:00", day=3)
    with pytest.raises(WemError, match="changed at 2026-03-03"):
        await live.results()
    assert len((await live.results(at("08:00", 3)))["prices"]) == 1


async def test_an_empty_folder_is_refused(live):
    with pytest.raises(WemError, match="nothing to load"):
        await live.load()
