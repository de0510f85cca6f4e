import asyncio
import hashlib
import json
import shutil
from decimal import Decimal
from types import SimpleNamespace

import duckdb
import pytest

from coordinator import WemError, run_case
from coordinator.cli import delivering
from coordinator.live.exports import aemo_layouts
from coordinator.live.exports.manifest import DataFile, manifest_of
from coordinator.store.facts import Deviation, Response, Substitution
from tests.coordinator.live.harness import FACILITIES, OFFERS, at, demand, read_csv, summary
from tests.support import run
from wem_proto import control_room_pb2 as control
from wem_proto import exports_pb2 as wire
from wem_proto.market_time import INTERVAL_MS, format_time
from wem_proto.report_pb2 import File, TimeRange

DAY = at("08:00")
FORMULA = '=HYPERLINK("x"), Pty'


async def metered(site, from_ms, until_ms, without=()):
    """Output that varies, so that the prices do."""
    await site.upload(
        *(
            summary(code, t, mw, mw / 2)
            for n, t in enumerate(range(from_ms, until_ms, INTERVAL_MS))
            for code, mw in {"COAL": 200 - n % 3 * 40, "GAS": n % 4 * 25, "WIND": 40.002}.items()
            if (code, t) not in without
        )
    )


async def substitute(live, code, interval_ms, **values):
    request = control.SubstituteRequest(
        facility=code, interval_ms=interval_ms, reason="check meter", **values
    )
    await live.ask("Substitute", request)


async def export(user, out, day_ms=DAY, aemo=False):
    return await user.call(lambda client: delivering.write_day(client, day_ms, out, aemo))


async def wem(user, *args):
    if not (user.home.folder / "settings.toml").exists():
        user.home.write_settings()
    return await asyncio.to_thread(run, "wem", *args, "--home", user.home.folder)


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def cells(folder, table, *names, **where):
    return [
        tuple(row[name] for name in names)
        for row in read_csv(folder / f"{table}.csv")
        if where.items() <= row.items()
    ]


def when(clock_time, day=2):
    return format_time(at(clock_time, day))


@pytest.fixture
async def eventful(live):
    """A market that began at 09:00, at 11:00. Its 10:00 interval awaits two meters."""
    facilities = FACILITIES.replace("GAMMA", '"=HYPERLINK(""x""), Pty"')
    facilities = facilities.replace("\n", ",spinning_reserve_class\n", 1)
    facilities = facilities.replace("2,2\n", "2,2,c\n").replace("6,6\n", "6,6,b\n")
    await live.load(
        facilities=facilities.replace(",,\n", ",,,\n"), offers=OFFERS, demand=demand("09:00", 250)
    )
    site = await (await live.enrol("plant", "COAL", "GAS", "WIND")).connect()
    await live.instruct("GAS", 30, now=True, reason="@SUM(A1)")
    await live.instruct("WIND", 20, now=True)
    await live.accept_all()
    live.clock.time_ms = at("11:00")
    trip = control.DeclareEventRequest(kind="trip", time_ms=at("09:35"), reason="trip")
    await live.ask("DeclareEvent", trip)
    happened = [
        Response(1, "COAL", at("09:35"), at("09:30"), 5000, 150_000, 900_000, 899_000),
        Deviation("GAS", at("09:40"), 50_000, 30_000, governor=True),
        Deviation("GAS", at("10:40"), 0, 30_000, governor=False),
    ]
    await live.market.commit("plant", happened)
    await site.summarise("09:00", COAL=120, GAS=30, WIND=20)
    await site.summarise("09:30", COAL=160, GAS=30, WIND=20)
    await site.summarise("10:00", COAL=170)
    await site.summarise("10:30", COAL=180, GAS=0)
    await substitute(live, "WIND", at("09:00"), eoi_kw=21_000, unconstrained_kwh=25_000)
    await substitute(live, "WIND", at("10:30"), eoi_kw=19_000, energy_kwh=9_500)
    return site


async def test_a_day_has_each_quantity_with_its_basis_in_csv_and_parquet(live, eventful, tmp_path):
    out = tmp_path / "imo"
    partial = await export(live, out, aemo=True)
    assert "is not over" in partial.shortcoming
    with pytest.raises(WemError, match="No export of a day that was over"):
        await live.ask("ConfirmExport", wire.DigestRequest(digest=partial.digest))
    balancing, scada = (p.read_text().splitlines() for p in sorted(partial.folder.glob("*/*.csv")))
    assert scada[1:3] == [
        '"2026-03-02",3,2026-03-02 09:00:00,"ALPHA","COAL",60,120,"2026-03-02 11:00:00"',
        '"2026-03-02",3,2026-03-02 09:00:00,"BETA","GAS",15,30,',
    ]
    assert balancing[1:3] == [
        '"2026-03-02",3,2026-03-02 09:00:00,250,2026-03-02 09:00:00,150,21,171,30,'
        '"2026-03-02 11:00:00"',
        '"2026-03-02",4,2026-03-02 09:30:00,,,190,20,210,60,',
    ]

    # Two intervals running, with no forecast to stand in, cannot be settled.
    gap = [("GAS", at("12:00")), ("GAS", at("12:30"))]
    live.clock.time_ms = at("08:30", 3)
    await metered(eventful, at("11:00"), at("08:00", 3), without=gap)
    await substitute(live, "COAL", at("12:30"), eoi_kw=111_000)
    done = await wem(live, "export", "day", "2026-03-02", "--out", out)
    assert done.returncode == 1
    assert f"lacks 2 of its intervals, starting with {when('12:00')}" in done.stderr
    [folder] = out.glob("2026-03-02_v1_*")
    files = contents(folder)
    assert hashlib.sha256(files["manifest.json"]).hexdigest() in done.stdout
    manifest = json.loads(files.pop("manifest.json"))
    assert (manifest["format"], manifest["status"]) == (1, "incomplete")
    assert manifest["unsettled"] == [when("12:00"), when("12:30")]
    assert manifest["intervals"][0] == {
        "interval": when("09:00"),
        "version": 1,
        "basis": "substituted",
    }
    assert {each["name"]: each["sha256"] for each in manifest["files"]} == {
        name: hashlib.sha256(content).hexdigest() for name, content in files.items()
    }

    quantities = ("soi_mw", "soi_basis", "eoi_mw", "eoi_basis", "energy_mwh", "energy_basis")
    assert cells(folder, "meters", *quantities, facility="WIND")[:4] == [
        ("", "", "21.000", "substituted", "10.000", "measured"),
        ("21.000", "substituted", "20.000", "measured", "10.000", "measured"),
        ("20.000", "measured", "19.500", "neighbours", "9.750", "neighbours"),
        ("19.500", "neighbours", "19.000", "substituted", "9.500", "substituted"),
    ]
    assert cells(folder, "meters", "soi_mw", "soi_basis", interval=when("13:00")) == [
        ("111.000", "substituted"),
        ("", ""),
        ("40.002", "measured"),
    ]
    assert cells(folder, "prices", "rdq_mw", "rdq_basis", "price")[0] == (
        ("171.000", "substituted", "30.00")
    )
    assert cells(folder, "responses", "facility", "response_mwh", "covered_s") == [
        ("COAL", "5.000", "899.000"),
        ("GAS", "", ""),
    ]
    assert cells(folder, "curtailment", "unconstrained_mwh", "curtailed_mwh")[:2] == [
        ("25.000", "15.000"),
        ("", ""),
    ]
    assert cells(folder, "tags", "kind", "non_compliant") == [
        ("governor_response", "false"),
        ("outside_tolerance", "true"),
    ]
    assert cells(folder, "targets", "compliant", interval=when("10:30")) == [("false",)]
    told = cells(folder, "instructions", "target_mw", "followed", "reason", facility="GAS")
    assert told == [("30.000", "true", "'@SUM(A1)")]
    assert cells(folder, "meters", "participant", facility="WIND")[0] == (f"'{FORMULA}",)

    with duckdb.connect() as connection:
        connection.execute("SET TimeZone = 'Australia/Perth'")
        for each in manifest["files"]:
            if each["name"].endswith(".parquet"):
                path = folder / each["name"]
                table = connection.read_parquet(str(path))
                assert not {"DOUBLE", "FLOAT"} & set(map(str, table.types))
                rows = table.select("COLUMNS(*)::VARCHAR").fetchall()
                assert len(rows) == each["rows"]
                assert [dict(zip(table.columns, row, strict=True)) for row in rows] == [
                    {name: as_duckdb_prints(cell) for name, cell in row.items()}
                    for row in read_csv(path.with_suffix(".csv"))
                ]
        statements = connection.read_parquet(str(folder / "statements.parquet"))
        assert statements.sum("total_amount").fetchall() == [(Decimal("0.00"),)]

    await live.restart()
    await live.tick("15:00", day=9)
    before = contents(out)
    (folder / "prices.csv").write_text("spoilt")
    assert ((await export(live, out)).folder, contents(out)) == (folder, before)
    for day_ms, why in ((at("08:00", 1), "before the market began"), (at("08:00", 10), "future")):
        with pytest.raises(WemError, match=why):
            await export(live, out, day_ms)


def as_duckdb_prints(cell):
    if cell.endswith("+08:00"):
        return cell.replace("T", " ").removesuffix(":00")
    return cell.removeprefix("'") or None


@pytest.mark.parametrize("damaged", ["prices.csv", "manifest.json"])
async def test_an_export_that_arrives_damaged_leaves_nothing(damaged, tmp_path):
    files = {"prices.csv": b"price\n30.00\n"}
    files["manifest.json"] = manifest_of({}, {"prices.csv": DataFile(files["prices.csv"], 1)})
    files[damaged] = files[damaged][:-2]

    async def parts(request):
        for name, content in files.items():
            yield File(path=f"day/{name}", content=content)

    client = SimpleNamespace(exports=SimpleNamespace(ExportDay=parts))
    with pytest.raises(WemError, match=f"{damaged} did not arrive intact"):
        await delivering.write_day(client, DAY, tmp_path, aemo=False)
    assert list(tmp_path.iterdir()) == []


async def test_a_day_is_sent_resent_alerted_confirmed_and_revised(live, site, tmp_path):
    out, job = tmp_path / "imo", await live.user("imo", "export")
    await live.load(market="own_forecasts = false")  # or the next day would run, and be owed too

    async def cron(clock_time, day=3):
        """What it wrote, which the IMO then takes away, and what it complained of."""
        live.clock.time_ms = at(clock_time, day)
        troubles = await job.call(
            lambda client: delivering.send_settlement_data(client, out, False)
        )
        written = [path.name for path in out.glob("*")]
        shutil.rmtree(out, ignore_errors=True)
        return written, troubles

    def alerts():
        in_force = live.market.state.advisories_in_force(live.clock.now_ms())
        return [each.number for each in in_force if each.occurrence.startswith("export/")]

    async def confirm(name):
        request = wire.DigestRequest(digest=name.split("_")[-1].upper())
        [day] = (await job.ask("ConfirmExport", request))["exports"]
        return day["state"], day["due"], day["confirmed_by"]

    live.clock.time_ms = at("07:30", 3)
    await metered(site, at("06:00", 3), at("07:30", 3))
    assert await cron("08:00") == ([], [])  # the last interval's readings are on their way
    await metered(site, at("07:30", 3), at("08:00", 3))
    copy = await export(live, tmp_path / "copy", aemo=True)  # which is not sending it
    [first], troubles = await cron("08:01")
    assert (first, troubles, copy.shortcoming) == (copy.folder.name, [], None)
    assert await cron("12:09:59") == ([], [])
    assert await cron("12:10") == ([first], [])
    assert await cron("12:19:59") == ([], [])
    assert alerts() == []
    await live.tick("12:20", day=3)
    [alert] = alerts()
    await live.restart()
    done = await wem(job, "export", "due", "--out", out)
    assert (done.returncode, done.stdout, alerts()) == (1, "", [alert])
    assert [path.name[:15] for path in out.glob("*/*")] == ["2026-03-04_lfas"]
    assert "The day-ahead data due at 2026-03-03T07:30" in done.stderr
    shutil.rmtree(out)
    assert "2026-03-02 was due at 2026-03-03T12:00" in done.stderr
    assert await confirm(first) == ("confirmed", when("12:00", 3), "imo")
    assert alerts() == []

    # News that changes nothing is no revision. One that does has until the next Business Day.
    await live.market.commit("operator", [Substitution(at("07:00", 3), "GAS", *[None] * 3, "x")])
    await live.tick()
    assert await cron("13:00") == ([], [])
    await substitute(live, "GAS", at("07:00", 3), energy_kwh=1000)
    assert await confirm(first) == ("revised", when("12:00", 4), None)
    [second], troubles = await cron("13:01")
    assert (second[:14], troubles) == ("2026-03-02_v2_", [])
    await live.tick("12:20", day=4)
    assert len(alerts()) == 1
    await confirm(second)
    assert (await cron("12:21", day=4), alerts()) == (([], []), [])
    with pytest.raises(WemError, match="at least its first 12"):
        await confirm("abc")


async def test_statements_mark_what_is_unsure_and_go_only_to_their_owner(live, eventful, tmp_path):
    beta = await live.user("trader", "participant", participant="BETA")
    live.clock.time_ms = at("09:00", 3)
    await metered(eventful, at("08:00", 3), at("09:00", 3))
    day = await beta.ask("GetStatement", wire.StatementRequest(trading_day_ms=DAY))
    results = await live.results()
    [whole] = day["statement"]
    counts = [whole[name] for name in ("status", "settled", "estimated", "unsettled")]
    assert counts == ["incomplete", 4, 3, 42]
    stored = [row for row in results["statements"] if row["participant"] == "BETA"]
    assert [row["total_amount"] for row in day["intervals"]] == [
        *(Decimal(row["total_amount"]) for row in stored[:4]),
        *[None] * 42,
    ]
    [gas] = day["facilities"]
    assert gas["constrained_on_amount"] == whole["constrained_amount"] > 0

    path = tmp_path / "march.csv"
    done = await wem(beta, "statement", "--month", "2026-03", "--out", path)
    assert "2026-03 is not over" in done.stderr
    assert cells(tmp_path, "march", "day", "unsettled", section="days") == [
        ("2026-03-02", "42"),
        ("2026-03-03", "0"),
    ]
    total = sum(Decimal(row["total_amount"]) for row in stored)
    assert cells(tmp_path, "march", "total_amount", section="statement") == [(str(total),)]
    table = (await wem(live, "statement", "--participant", FORMULA, "--day", "2026-03-02")).stdout
    marks = [line.split()[-1] for line in table.splitlines() if line.startswith(("10:30", "11:00"))]
    assert (marks, max(map(len, table.splitlines())) <= 80) == (["*", "!"], True)

    def statement_of(name):
        return wire.StatementRequest(participant=name, trading_day_ms=DAY)

    with pytest.raises(WemError, match="did you mean BETA"):
        await live.ask("GetStatement", statement_of("beta"))
    both = await live.user("both", "dispatcher", "participant", participant="BETA")
    for user in (beta, both):
        with pytest.raises(WemError, match="only the statements of BETA"):
            await user.ask("GetStatement", statement_of("ALPHA"))
    dispatcher = await live.user("desk", "dispatcher")
    for attempt in (
        lambda: dispatcher.ask("GetStatement", statement_of("BETA")),
        lambda: dispatcher.call(lambda client: client.export_case(TimeRange(), tmp_path / "case")),
        lambda: export(dispatcher, tmp_path / "imo"),
        lambda: export(beta, tmp_path / "imo"),
    ):
        with pytest.raises(WemError, match="may not do this"):
            await attempt()


async def test_days_from_the_middle_of_a_history_run_to_the_stored_results(live, site, tmp_path):
    await site.summarise("08:30", COAL=150, GAS=0, WIND=40)
    await live.tick()
    await live.load(
        facilities="facility,participant,type,capacity_mw,loss_factor,effective_from\n"
        "COAL,ALPHA,scheduled,200,0.9,2026-03-02 20:00\n"
        "GAS,ALPHA,scheduled,100,1.02,2026-03-04 08:00\n"
        "SOLAR,GAMMA,non_scheduled,10,1,2026-03-05 08:00\n",
        offers="interval,facility,price,quantity_mw,effective_from\n"
        ",GAS,70,100,2026-03-03 07:30\n"
        ",COAL,41,150,2026-03-04 08:00\n,COAL,35,50,2026-03-04 08:00\n"
        "2026-03-04 07:30,GAS,MAX,100,\n2026-03-04 08:00,GAS,-5,100,\n",
        price_limits="effective_from,min_price,max_price,alt_max_price\n"
        "2026-03-04 12:00,-900,300,500\n",
        positions="interval,participant,consumption_mwh\n2026-03-04 07:30,RETAIL,30\n",
    )
    outage = TimeRange(from_ms=at("22:10", 3), until_ms=at("10:10", 4))
    request = control.LimitAvailabilityRequest(
        facility="COAL", available_kw=130_000, range=outage, reason="tube leak"
    )
    await live.ask("LimitAvailability", request)
    await live.instruct("GAS", 80, now=True)
    await live.accept_all()
    live.clock.time_ms = at("09:00", 3)
    await live.load(market="gate_closure_minutes = 60")
    live.clock.time_ms = at("08:00", 5)
    await metered(site, at("07:00", 3), at("08:00", 5), without=[("WIND", at("08:00", 4))])
    await substitute(live, "COAL", at("07:30", 3), eoi_kw=90_000)
    await substitute(live, "GAS", at("07:30", 4), eoi_kw=99_000, energy_kwh=45_000)

    results = await live.results(from_ms=at("08:00", 3))
    assert len(results["prices"]) == 96
    assert len({row["price"] for row in results["prices"]}) > 4
    assert any(row["constrained_amount"] != "0.00" for row in results["statements"])

    day_ms, case = at("08:00", 4), tmp_path / "case"
    await live.call(lambda client: client.export_case(TimeRange(from_ms=day_ms), case))
    written = await export(live, tmp_path / "imo", day_ms, aemo=True)
    shutil.copy(written.folder / "aemo/facility-scada-2026-03-04.csv", case / "scada.csv")
    run_case(case, tmp_path / "replayed")
    assert read_csv(tmp_path / "replayed/prices.csv") == results["prices"][48:]
    published = read_csv(written.folder / "aemo/balancing-summary-2026-03-04.csv")
    assert [Decimal(row["Final Price ($/MWh)"]) for row in published] == [
        Decimal(row["price"]) for row in results["prices"][48:]
    ]
    # GAS is counted for BETA until it is sold.
    month = wire.StatementRequest(participant="BETA", trading_day_ms=DAY, month=True)
    beta = await live.ask("GetStatement", month)
    [gas] = beta["facilities"]
    paid = gas["constrained_on_amount"] + gas["constrained_off_amount"]
    assert paid == beta["statement"][0]["constrained_amount"] > 0


def test_aemo_layouts_have_the_published_columns(reference_data):
    for header, published in (
        (aemo_layouts.SCADA_HEADER, "cases/swis-2022-09-01/scada.csv"),
        (aemo_layouts.SUMMARY_HEADER, "public-data/balancing-summary-2022-09-01.csv"),
    ):
        assert header == (reference_data / published).read_text().splitlines()[0]
