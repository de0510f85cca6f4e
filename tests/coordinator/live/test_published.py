"""Standing data, the forecast, prices and the merit order, as each role sees them."""

from decimal import Decimal

import pytest

from coordinator import WemError
from tests.coordinator.live.harness import at, demand
from tests.coordinator.live.test_submissions import short
from wem_proto import trading_pb2 as wire
from wem_proto.report_pb2 import ListRequest, TimeRange


async def merit_order(user, clock_time, day=2):
    return await user.ask(
        "GetMeritOrder", wire.GetMeritOrderRequest(interval_ms=at(clock_time, day))
    )


async def test_each_role_sees_its_share_of_the_merit_order_and_forecast(live, site):
    beta = await live.user("bea", "participant", participant="BETA")
    dispatcher = await live.user("dee", "dispatcher")
    tied = "facility,price,quantity_mw,interval\nGAS,30,40,2026-03-02 09:30\n"
    await live.load(offers=tied, demand=demand("09:30", 150, 280))

    whole = (await merit_order(live, "10:00"))["merit_order"]
    assert short(whole, "facility", "price", "total_mw", "ramp_up_mw_per_min") == [
        ("COAL", -50, 100, 2),
        ("WIND", -20, 160, None),
        ("COAL", 30, 260, 2),
        ("GAS", 60, 310, 6),
        ("GAS", 120, 360, 6),
    ]
    unpriced = await merit_order(dispatcher, "10:00")
    assert unpriced.keys() == {"interval", "merit_order"}
    assert "price" not in str(unpriced)
    assert unpriced["merit_order"] == [{k: v for k, v in r.items() if k != "price"} for r in whole]
    for method in ("ListOffers", "ListReceipts"):
        with pytest.raises(WemError, match="may not do this"):
            await dispatcher.ask(method, ListRequest())

    await live.tick("09:15")
    await live.accept_all()
    await live.tick("09:31")
    await live.load(offers=tied.replace("30,40", "99,40"))
    fixed = await merit_order(beta, "09:30")
    assert short(fixed["interval"], "fixed_at", "forecast_price") == [("09:15", -20)]
    assert fixed["supply_curve"] == [
        {"price": -50, "quantity_mw": 100, "total_mw": 100},
        {"price": -20, "quantity_mw": 60, "total_mw": 160},
        {"price": 30, "quantity_mw": 140, "total_mw": 300},
    ]
    unforecast = await merit_order(beta, "20:00")
    assert (unforecast["interval"][0]["forecast_price"], len(unforecast["supply_curve"])) == (
        None,
        5,
    )
    for interval, message in ((("08:30",), "never dispatched"), (("08:00", 3), "horizon ends")):
        with pytest.raises(WemError, match=message):
            await merit_order(live, *interval)

    own = await beta.ask("GetForecast", ListRequest())
    assert short(own["forecast"], "interval", "price") == [("09:30", -20), ("10:00", 60)]
    assert short(own["quantities"], "facility", "forecast_mw") == [("GAS", 0), ("GAS", 20)]
    assert await dispatcher.ask("GetForecast", ListRequest()) == {"forecast": own["forecast"]}
    with pytest.raises(WemError, match="BETA has no facility"):
        await beta.ask("GetForecast", ListRequest(facility="COAL"))


async def test_prices_and_standing_data_show_their_versions(live, site):
    beta = await live.user("bea", "participant", participant="BETA")
    await site.summarise("08:30", COAL=150, GAS=0, WIND=40)
    await live.tick()
    await live.load(offers="facility,price,quantity_mw,interval\nCOAL,35,200,2026-03-02 08:30")
    assert short(
        (await beta.ask("ListPrices", TimeRange()))["prices"], "price", "version", "basis"
    ) == [(35, 2, "measured")]

    await live.load(
        market="max_price = 400",
        facilities="facility,participant,type,capacity_mw,loss_factor,effective_from\n"
        "GAS,BETA,scheduled,100,0.97,2026-03-02 12:00\nCOAL,ALPHA,scheduled,250,1,",
    )
    now = await beta.ask("ListFacilities", wire.ListFacilitiesRequest())
    assert short(now["facilities"], "facility", "type", "loss_factor") == [("GAS", "scheduled", 1)]
    assert short(now["changes"], "effective_from", "facility", "item", "old", "new") == [
        ("09:30", None, "max_price", "351.00", "400.00"),
        ("12:00", "GAS", "loss_factor", "1.000000", "0.970000"),
        ("12:00", "GAS", "ramp_up_mw_per_min", "6.000", None),
        ("12:00", "GAS", "ramp_down_mw_per_min", "6.000", None),
    ]
    later = await live.ask("ListFacilities", wire.ListFacilitiesRequest(at_ms=at("12:00")))
    assert short(later["facilities"], "capacity_mw", "loss_factor")[:2] == [
        (250, 1),
        (100, Decimal("0.97")),
    ]
    assert (later["price_limits"][0]["max_price"], later["changes"]) == (400, [])
