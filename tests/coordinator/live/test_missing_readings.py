import pytest

from coordinator import WemError
from tests.coordinator.live.harness import FACILITIES, OFFERS, at, demand
from wem_proto.control_room_pb2 import SubstituteRequest
from wem_proto.report_pb2 import ListRequest


def settled(live):
    return live.rows("""SELECT interval_ms, max(version), arg_max(basis, version)
        FROM {settled} GROUP BY 1 ORDER BY 1""")


def gas_readings(live, clock_time):
    return live.rows(f"""SELECT arg_max(eoi_kw, batch) / 1000, arg_max(energy_kwh, batch) / 1000
        FROM {{scada}} WHERE facility = 'GAS' AND interval_ms = {at(clock_time)}""")[0]


@pytest.fixture
async def gap(live, site):
    """At 10:05, with no reading from GAS for 09:30, when 20 MW of it was in merit at $60."""
    await live.load(demand=demand("09:30", 280, 280, 280))
    await site.summarise("09:00", COAL=200, GAS=10, WIND=60)
    for clock_time in ("09:15", "09:45"):
        await live.tick(clock_time)
        await live.accept_all()
    await site.summarise("09:30", COAL=150, WIND=60)
    await live.tick("10:05")
    assert settled(live) == [(at("09:00"), 1, "measured")]


async def test_one_missing_interval_takes_the_mean_of_its_neighbours(live, site, gap):
    await site.summarise("10:00", COAL=200, GAS=40, WIND=60)
    await live.tick("10:30")
    assert settled(live)[1:] == [(at("09:30"), 1, "neighbours"), (at("10:00"), 1, "measured")]
    assert gas_readings(live, "09:30") == (25, 12.5)
    await live.results()


async def test_with_a_longer_gap_the_forecast_price_stands_until_late_data_comes(live, site, gap):
    await site.summarise("10:00", COAL=150, WIND=60)
    await live.tick("10:34:59")
    assert len(settled(live)) == 1
    await live.tick("10:35")
    assert settled(live)[1:] == [(at("09:30"), 1, "forecast"), (at("10:00"), 1, "forecast")]
    assert [row["price"] for row in (await live.results())["prices"]][1:] == ["60.00", "60.00"]

    for clock_time in ("09:30", "10:00"):
        await site.summarise(clock_time, GAS=0)
    await live.tick()
    assert settled(live)[1:] == [(at("09:30"), 2, "measured"), (at("10:00"), 2, "measured")]
    assert [row["price"] for row in (await live.results())["prices"]][1:] == ["30.00", "30.00"]


async def test_a_substitution_wins_keeps_the_original_and_can_be_withdrawn(live, site, gap):
    await site.summarise("09:30", GAS=20)

    async def substitute(clock_time="09:30", **values):
        request = SubstituteRequest(
            facility="GAS", interval_ms=at(clock_time), reason="check meter", **values
        )
        return (await live.ask("Substitute", request))["settled"][0]

    row = await substitute(energy_kwh=9000)
    assert (row["eoi_mw"], row["eoi_basis"]) == (20, "measured")
    assert (row["energy_mwh"], row["energy_basis"]) == (9, "substituted")
    await live.results()
    assert (await substitute())["energy_mwh"] == 10
    with pytest.raises(WemError, match="has not ended"):
        await substitute("10:00", eoi_kw=1)
    with pytest.raises(WemError, match="could not give"):
        await substitute(energy_kwh=76_000)
    with pytest.raises(WemError, match="instructed down"):
        await substitute(unconstrained_kwh=1)
    with pytest.raises(WemError, match="no substitution"):
        await substitute()


async def test_a_facility_with_no_telemetry_takes_its_mw_in_merit(live):
    await live.load(facilities=FACILITIES, offers=OFFERS, demand=demand("09:30", 280))
    site = await (await live.enrol("plant", "COAL", "WIND")).connect()
    await live.tick("09:15")
    await live.accept_all()
    await site.summarise("09:30", COAL=200, WIND=60)
    await live.tick("10:00")
    assert settled(live) == [(at("09:30"), 1, "in_merit")]
    assert gas_readings(live, "09:30") == (20, 10)
    # A site that it gets later changes nothing about then.
    await live.tick("10:10")
    await live.enrol("new", "GAS")
    assert (await live.ask("Verify", ListRequest()))["differences"] == []
    await live.results()
