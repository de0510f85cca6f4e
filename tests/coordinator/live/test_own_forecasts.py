import json

import pytest

from coordinator import WemError
from coordinator.cli import delivering
from coordinator.live.exports.manifest import checked_manifest
from coordinator.live.planning import own_forecasts
from coordinator.rules.sending import Part
from coordinator.store import cases, forecast_history
from coordinator.store.own_forecasts import sources
from tests.coordinator.live.harness import OFFERS, at, demand, read_csv
from tests.coordinator.live.test_exports import wem
from wem_proto import control_room_pb2 as control
from wem_proto import exports_pb2 as wire
from wem_proto.market_time import DAY_MS, format_time

RESERVE_FACILITIES = """\
facility,participant,type,capacity_mw,loss_factor,spinning_reserve_mw
COAL,ALPHA,scheduled,200,0.9,20
GAS,BETA,scheduled,100,1,75
WIND,GAMMA,non_scheduled,60,1,0
"""


async def update(live, clock_time, day=2):
    """Settle, and forecast from that."""
    await live.tick(clock_time, day)
    async with live.market.deciding():
        await own_forecasts.update(live.market)


def forecast_mw(live, clock_time, day=2):
    """The RDQ, its source and the wind."""
    snapshot, t = live.market.store.snapshot(), at(clock_time, day)
    case = cases.submitted_case(snapshot, t, t + 1)
    rdq, wind = (
        next((row[-1] / 1000 for row in case[layout].rows()), None)
        for layout in own_forecasts.SUPPLIED.values()
    )
    return rdq, sources(snapshot, t, t + 1).get(t), wind


async def test_own_forecasts_fill_gaps_follow_the_meters_and_lapse(live, site, monkeypatch):
    await live.load(demand=demand("11:00", 222))
    await update(live, "09:29")
    assert forecast_mw(live, "10:00") == (None, None, None)

    live.clock.time_ms = at("09:30")
    await site.summarise("09:00", COAL=150, GAS=0, WIND=30)
    await update(live, "09:30")
    assert forecast_mw(live, "09:30") == (None, None, None)  # it has begun
    assert forecast_mw(live, "10:00") == forecast_mw(live, "07:30", 3) == (180, "own", 30)
    assert forecast_mw(live, "11:00") == (222, "supplied", 30)
    assert forecast_mw(live, "08:00", 3) == (None, None, None)  # beyond the horizon
    with monkeypatch.context() as patch:
        patch.delattr(own_forecasts, "Outlook")  # with no news nothing is computed
        assert not await own_forecasts.update(live.market)

    await live.load(
        demand=demand("12:00", 111),
        non_scheduled_forecasts=f"interval,facility,eoi_mw\n{format_time(at('12:00'))},WIND,7",
    )
    await live.tick("09:45")
    issued = await live.listed("ListInstructions", "instructions")
    assert {row["facility"]: row["target_mw"] for row in issued} == {"COAL": 150, "GAS": 0}
    await live.accept_all()
    live.clock.time_ms = at("10:00")
    await site.summarise("09:30", COAL=160, GAS=0, WIND=30)
    await update(live, "10:00")
    assert [forecast_mw(live, t) for t in ("10:00", "10:30", "12:00")] == [
        (180, "own", 30),
        (190, "own", 30),
        (111, "supplied", 7),
    ]
    assert live.rows("SELECT count(DISTINCT batch) FROM {own_non_scheduled_forecasts}") == [(1,)]
    await live.restart()
    assert not await own_forecasts.update(live.market)

    # With the site silent, 10:00 is settled from the forecast, and so is no history.
    await update(live, "11:10")
    assert live.rows("SELECT basis FROM {settled} ORDER BY interval_ms")[2] == ("forecast",)
    assert forecast_history.rdq(live.market.store.snapshot(), 0).kw.tolist() == [180_000, 190_000]
    await update(live, "09:59", day=3)
    assert forecast_mw(live, "12:00", 3) == (190, "own", 30)
    await update(live, "10:00", day=3)
    assert forecast_mw(live, "12:00", 3) == (None, None, None)
    assert "own-forecast/stale" in live.market.state.advisories


async def test_curtailed_output_is_no_history(live, site):
    await live.instruct("WIND", 5, now=True)
    await live.accept_all()
    live.clock.time_ms = at("09:30")
    await site.summarise("08:30", COAL=150, GAS=0, WIND=30)
    await site.summarise("09:00", COAL=175, GAS=0, WIND=5)
    await update(live, "09:30")
    assert forecast_mw(live, "12:00") == (180, "own", 30)
    substitute = {"facility": "WIND", "interval_ms": at("09:00"), "unconstrained_kwh": 20_000}
    await live.ask("Substitute", control.SubstituteRequest(**substitute, reason="anemometer"))
    await update(live, "09:31")
    assert forecast_mw(live, "12:00") == (180, "own", 40)

    await live.load(market="own_forecasts = false")  # from the next Trading Day
    await update(live, "18:00")
    assert forecast_mw(live, "07:30", 3) == (180, "own", 40)
    assert forecast_mw(live, "08:00", 3) == (None, None, None)


async def test_day_ahead_data_goes_once_when_it_is_due_and_whole(live, tmp_path):
    await live.load(facilities=RESERVE_FACILITIES, offers=OFFERS)
    site = await (await live.enrol("plant", "COAL", "GAS", "WIND")).connect()
    out, job, day_ms = tmp_path / "imo", await live.user("imo", "export"), at("08:00", 4)
    first, second = format_time(day_ms), format_time(at("08:30", 4))

    async def cron(clock_time, day=3):
        live.clock.time_ms, before = at(clock_time, day), {*out.glob("day-ahead/*")}
        troubles = await job.call(lambda client: delivering.send_day_ahead(client, out))
        return [*{*out.glob("day-ahead/*")} - before], troubles

    def rows(folder, table):
        return [list(row.values()) for row in read_csv(folder / f"{table}.csv")]

    await live.load(
        demand=f"interval,rdq_mw\n{format_time(at('09:30'))},100\n{second},80",
        lfas_requirements=f"interval,up_mw,down_mw\n{second},90,60",
    )
    await live.tick("09:15")
    assert await cron("10:59", day=2) == ([], [])
    [folder], _ = await cron("11:30", day=2)
    assert folder.name.startswith("2026-03-03_lfas_")
    assert await cron("06:59") == ([], [])
    written, [trouble] = await cron("07:00")  # nothing has been metered
    assert written == []
    assert "no load forecast or no offers for 47 of its intervals" in trouble

    await site.summarise("06:30", 3, COAL=100, GAS=0, WIND=20)
    [folder], troubles = await cron("07:01")
    manifest = checked_manifest(folder)
    assert (troubles, manifest["part"], manifest["status"]) == ([], "load", "complete")
    assert "price" not in json.dumps([read_csv(path)[0] for path in folder.glob("*.csv")])
    # 100 MW of coal at 0.9, and 20 of wind. Then 80 MW of coal alone, ramping down from 120.
    assert rows(folder, "load")[:2] == [
        [first, "110.000", "55.000", "120.000", "persistence"],
        [second, "72.000", "45.000", "80.000", "supplied"],
    ]
    assert len(rows(folder, "load")) == 48
    interval, service, *reserve_mw = rows(folder, "reserves")[0]
    assert (interval, service) == (first, "spinning")
    assert list(map(float, reserve_mw)) == pytest.approx([70, 95, 0], abs=0.01)
    assert rows(folder, "reserve_providers")[1][:4] == [first, "GAS", "BETA", "75.000"]
    assert await cron("07:31") == ([], [])
    [folder], _ = await cron("12:30")
    assert rows(folder, "lfas_requirements")[:2] == [
        [first, "72.000", "72.000"],
        [second, "90.000", "60.000"],
    ]
    listed = (await job.ask("ListDayAhead", wire.ListExportsRequest()))["day_ahead"]
    assert [row["state"] for row in listed] == ["sent"] * 3 + ["waiting"] * 2
    with pytest.raises(WemError, match="from 2026-03-04 to 2026-03-09"):
        await job.call(lambda c: delivering.write_day_ahead(c, day_ms - DAY_MS, Part.LOAD, out))

    done = await wem(job, "export", "day-ahead", "2026-03-05", "--out", tmp_path / "copy")
    assert (done.returncode, len([*tmp_path.glob("copy/day-ahead/2026-03-05_*")])) == (0, 2)
