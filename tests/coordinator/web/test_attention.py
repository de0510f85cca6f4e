"""The pages do not look calm, or empty, when there is something to see."""

import re

from tests.coordinator.live.credentials import revoke
from tests.coordinator.live.harness import FACILITIES, OFFERS, demand
from tests.coordinator.live.test_demand_side import short  # noqa: F401
from tests.coordinator.live.test_records import wem
from tests.coordinator.web.test_site import cookie_for, get


async def seen(live, user, path):
    answer = await get(live.url + path, await cookie_for(user))
    assert answer.status == 200
    return " ".join(re.sub("<[^>]*>", " ", answer.text).split())


async def test_whatever_stops_dispatch_or_lacks_an_answer_needs_attention(live):
    async def room():
        await live.tick()
        return await seen(live, live, "control-room")

    await live.tick("09:05")
    await live.load(facilities=FACILITIES)
    assert "no demand forecast for 09:30" in await room()
    await live.load(demand=demand("09:30", 270))
    assert "no scheduled offer for 09:30" in await room()
    await live.load(offers=OFFERS)
    assert "Nothing needs attention" in await room()

    await wem(live, "records add voltage GAS --value '132 kV' --reason low")
    assert "voltage has not been confirmed" in await room()
    beta = await live.user("beta", "participant", participant="BETA")
    for path in ("participant", "participant?day=2026-03-03"):
        assert "132 kV issued" in await seen(live, beta, path)
    await wem(live, "records confirm 1")
    assert "Nothing needs attention" in await room()

    await wem(live, "limit COAL --mw 190 --reason mill")
    for advisory in await live.listed("ListAdvisories", "advisories"):
        await wem(live, f"advisories withdraw {advisory['number']} --reason known")
    assert "It is restricted (outage)" in await room()

    site = await (await live.enrol("plant", "WIND")).connect()
    await site.read(WIND=60)
    assert "No good reading" not in await seen(live, live, "facility/WIND")
    await live.tick("09:08")
    assert "No good reading since 2 Mar 09:05" in await seen(live, live, "facility/WIND")
    await revoke(live, "plant")
    assert "no longer has a site" in await room()


async def test_a_programme_is_shown_as_a_load(live, short):  # noqa: F811
    await live.tick("10:30")
    assert "2 Mar 12:00 2 Mar 13:00 STORES 20.000" in await seen(live, live, "control-room")
    coast = await live.user("coast", "participant", participant="COAST")
    assert "Your facilities STORES Offers" in await seen(live, coast, "participant")
    page = await seen(live, coast, "facility/STORES")
    assert "Consumption in" in page
    assert "no facility" not in page
