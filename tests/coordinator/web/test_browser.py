"""Headless Chromium, against a running market."""

from playwright.async_api import expect

from coordinator.folders.run import REPORT_FILE
from tests.coordinator.live.credentials import revoke
from tests.coordinator.web.test_site import link_for
from tests.manual import ROOT
from tests.support import run
from wem_proto.control_room_pb2 import IssueAdvisoryRequest

MARKUP = '<img src=x onerror="document.title=1"><b>hot</b> &amp;'
expect.set_options(timeout=30_000)


async def test_the_control_room_the_public_and_a_participant(live, site, page):
    await live.tick("09:14")
    await site.read(COAL=180, GAS=30, WIND=60)
    await page.goto(await link_for(live))
    await expect(page.locator("#verdict")).to_have_text("Nothing needs attention")
    await page.evaluate("window.neverReloaded = true")

    await live.tick("09:15")
    await site.read(COAL=180, GAS=30, WIND=60)
    await expect(page.locator("#awaiting")).to_contain_text("12 min 00 s")
    await site.answer(*(await site.instructions(2)).values())
    for time, mw in (("09:31:00", 180), ("09:31:04", 0), ("09:31:08", 0)):
        await live.tick(time)
        await site.read(COAL=mw, GAS=30, WIND=60)
    await live.tick()
    await expect(page.locator("#attention")).to_contain_text("about 180 MW has tripped")
    await expect(page.locator("#facilities tr.abnormal").first).to_contain_text("▲ tripped")
    assert await page.evaluate("window.neverReloaded")

    await page.goto(live.url)
    await live.ask("IssueAdvisory", IssueAdvisoryRequest(type="Z", text=MARKUP))
    await expect(page.locator("#advisories")).to_contain_text(MARKUP)
    await expect(page.locator("main img, main b")).to_have_count(0)
    # The browser is in Lima, and the chart is still in market time.
    await expect(page.locator("#price-chart .xtick").first).to_contain_text("09:30")

    beta = await live.user("beta", "participant", participant="BETA")
    await page.goto(await link_for(beta))
    assert "COAL" not in await page.content()
    for path in ("facility/COAL", "control-room"):
        assert not (await page.goto(live.url + path)).ok
        assert "180" not in await page.locator("main").inner_text()
    await page.goto(f"{live.url}participant?participant=ALPHA")
    await expect(page.locator("h1")).to_have_text("BETA")
    await revoke(live, "beta")
    await expect(page.locator("h1")).to_have_text("Sign in")

    await page.clock.install()
    await page.goto(live.url)
    await live.stop()
    await page.clock.run_for(11_000)
    await expect(page.locator("#stale")).to_contain_text("nothing here has changed since 09:31:08")
    await live.start()
    await expect(page.locator("#stale")).to_be_hidden()


async def test_a_report_is_one_file_with_its_charts(tmp_path, page):
    case, out = ROOT / "examples/small-market", tmp_path / "out"
    assert REPORT_FILE in run("wem", "run", case, "--out", out, "--report").stdout
    await page.goto((out / REPORT_FILE).as_uri())
    await expect(page.locator(".chart .scatterlayer")).to_have_count(3)
    assert await page.evaluate("document.getElementById('price-chart').data[0].y") == [
        55,
        72,
        95,
        95,
        None,
    ]
    await expect(page.locator("tr", has_text="WANDOO_PEAKING")).to_contain_text("1,993.75")
    run("wem", "run", case, "--out", out)
    assert not (out / REPORT_FILE).exists()
