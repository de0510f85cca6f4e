import shutil
from dataclasses import replace

import pytest
from playwright.async_api import async_playwright

from coordinator.web import lanes
from coordinator.web.serving import website
from tests.coordinator.live.conftest import new_home  # noqa: F401
from tests.coordinator.live.harness import FACILITIES, OFFERS, Live, demand
from tests.support import free_port

# Left to itself, Chromium calls on its maker's servers.
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@pytest.fixture
async def live(tmp_path, new_home, monkeypatch):  # noqa: F811
    """With a website, which makes every page afresh."""
    monkeypatch.setattr(lanes, "FRESH_SECONDS", 0)
    monkeypatch.setattr(lanes, "_REST", 0)
    market = Live(tmp_path, new_home)
    market.home, market.beside = replace(market.home, web=f"127.0.0.1:{free_port()}"), website
    market.url = market.home.web_url("")
    await market.start()
    yield market
    await market.stop()


@pytest.fixture
async def site(live):
    offers = OFFERS.replace("GAS,60", "GAS,30")
    await live.load(facilities=FACILITIES, offers=offers, demand=demand("09:30", 270, 330, 280))
    return await (await live.enrol("plant", "COAL", "GAS", "WIND")).connect()


@pytest.fixture
async def page():
    """Any error in a script, or request to another host, fails the test."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    async with async_playwright() as driver:
        browser = await driver.chromium.launch(executable_path=chromium, args=QUIET)
        page, faults = await browser.new_page(timezone_id="America/Lima"), []
        page.on("pageerror", lambda error: faults.append(error))
        local = ("http://127.0.0.1:", "file:", "data:")
        page.on("request", lambda each: each.url.startswith(local) or faults.append(each.url))
        yield page
        await browser.close()
    assert faults == []
