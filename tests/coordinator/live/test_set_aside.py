import asyncio

import pytest

from tests.coordinator.live.credentials import revoke
from tests.coordinator.live.harness import FACILITIES, OFFERS, at, sample, summary
from wem_proto.errors import InputError
from wem_proto.identities_pb2 import SetAsideRequest
from wem_proto.report_pb2 import TimeRange


async def waiting(live, **fields):
    rows = (await live.ask("ListSetAside", SetAsideRequest(**fields)))["set_aside"]
    return [(row["facility"], row["records"], row["first"], row["last"]) for row in rows]


async def applied(live, **fields):
    rows = (await live.ask("ApplySetAside", SetAsideRequest(site="north", **fields)))["records"]
    return {row["reason"]: row["records"] for row in rows}


async def test_records_that_become_valid_are_applied_once_and_settled(live):
    await live.load(facilities=FACILITIES, offers=OFFERS)
    site = await (await live.enrol("north", "COAL", "WIND")).connect()
    await site.upload(*(sample("GAS", at("08:00") + n * 1000, n % 90) for n in range(1500)))
    await site.upload(sample("GAS", -1, 5))
    await site.summarise("08:00", COAL=150, GAS=40, WIND=10)
    assert await waiting(live) == [
        ("GAS", 1502, "2026-03-02T08:00:00+08:00", "2026-03-02T08:24:59+08:00")
    ]
    assert await applied(live) == {"north is not enrolled for 'GAS'": 1502}

    await live.enrol("north", "COAL", "GAS", "WIND", replace=True)
    assert await applied(live, facility="COAL") == {}
    assert await applied(live, range=TimeRange(until_ms=at("08:01"))) == {None: 61}
    assert live.rows("SELECT energy_kwh FROM {scada} WHERE facility = 'GAS'") == [(20_000,)]
    both = await asyncio.gather(applied(live), applied(live))
    assert sorted(outcome.get(None, 0) for outcome in both) == [0, 1440]
    await live.restart()
    assert await applied(live) == {"its time is before 1970 or after 2199": 1}
    assert await waiting(live, site="north") == [("GAS", 1, None, None)]
    assert len(await live.samples("GAS")) == 1500
    assert (await live.status())["sites"][0]["set_aside"] == 1
    with pytest.raises(InputError, match=r"no site 'nroth'.*north"):
        await waiting(live, site="nroth")


async def test_they_never_displace_the_readings_of_the_site_that_had_the_facility(live):
    await live.load(facilities=FACILITIES)
    south = await (await live.enrol("south", "GAS")).connect()
    north = await (await live.enrol("north", "COAL")).connect()
    await south.summarise("08:00", GAS=40)
    await north.upload(sample("GAS", at("08:10"), 99), summary("GAS", at("08:00"), 99, 49))
    await north.summarise("08:30", GAS=50)
    await revoke(live, "south")
    await live.enrol("north", "COAL", "GAS", replace=True)
    assert await applied(live) == {None: 1, "another site has reported that interval": 2}
    assert live.rows("SELECT eoi_kw FROM {summary} ORDER BY interval_ms") == [(40_000,), (50_000,)]
