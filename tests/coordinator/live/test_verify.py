import asyncio
from contextlib import contextmanager

import pytest

from tests.coordinator.live.harness import at, demand
from tests.support import run
from wem_proto.control_room_pb2 import SubstituteRequest
from wem_proto.report_pb2 import ListRequest, TimeRange


@pytest.fixture
async def morning(live, site):
    """Three settled intervals and two dispatches. A substitution has revised 09:30."""
    await live.load(demand=demand("09:30", 280, 290))
    await site.summarise("09:00", COAL=200, GAS=10, WIND=60)
    for clock_time in ("09:15", "09:45"):
        await live.tick(clock_time)
        await live.accept_all()
    await site.summarise("09:30", COAL=200, GAS=20, WIND=60)
    await site.summarise("10:00", COAL=200, GAS=30, WIND=60)
    await live.tick("10:30")
    request = SubstituteRequest(
        facility="GAS", interval_ms=at("09:30"), energy_kwh=9000, reason="check meter"
    )
    await live.ask("Substitute", request)


async def differences(live, **span):
    """Each without its interval's date."""
    rows = await live.listed("Verify", "differences", range=TimeRange(**span))
    return [
        (row["check"], row["interval"] and row["interval"][11:16], *list(row.values())[2:])
        for row in rows
    ]


@contextmanager
def tampered(live, table, *statements):
    with live.market.store._connection.cursor() as cursor:
        cursor.execute(f"CREATE TEMP TABLE original AS FROM {table} ORDER BY rowid")
        for statement in statements:
            cursor.execute(statement)
        yield
        cursor.execute(f"DELETE FROM {table}; INSERT INTO {table} FROM original")


async def test_verify_is_clean_until_the_store_is_tampered_with(live, site, morning):
    assert await live.ask("Verify", ListRequest()) == {
        "checked": [
            {"settled_intervals": 3, "settlement_versions": 4, "dispatches": 4, "differences": 0}
        ],
        "differences": [],
    }
    half_past = f"interval_ms = {at('09:30')}"
    first = f"{half_past} AND batch = (SELECT min(batch) FROM settled WHERE {half_past})"

    gas = f"facility = 'GAS' AND {half_past}"
    doubled = f"INSERT INTO statements FROM statements WHERE participant = 'BETA' AND {first}"
    # Today's facts give this version's rows, but those that it would claim to rest on do not.
    backdated = f"UPDATE settled SET as_of = 4 WHERE interval_ms = {at('10:00')}"
    with (
        tampered(live, "prices", f"UPDATE prices SET price_cents = 6001 WHERE {first}"),
        tampered(live, "dispatch", f"UPDATE dispatch SET target_kw = 21000 WHERE {gas}"),
        tampered(live, "statements", doubled),
        tampered(live, "settled", backdated),
    ):
        assert await differences(live) == [
            ("as_then", "09:30", 1, "prices", None, "price", "60.01", "60.00"),
            ("as_then", "09:30", 1, "statements", "BETA", "rows", "2", "1"),
            ("as_then", "10:00", 1, "settled", None, "basis", "measured", "no readings"),
            ("as_then", "09:30", 1, "dispatch", "GAS", "target_mw", "21.000", "20.000"),
            ("sum", "09:30", 1, "statements", None, "balancing_mwh", "10.000", "0.000"),
            ("sum", "09:30", 1, "statements", None, "total_amount", "600.00", "0.00"),
        ]
        arguments = "verify", "--from", "2026-03-02T10:00", "--home", live.home.folder
        done = await asyncio.to_thread(run, "wem", *arguments)
        assert done.returncode == 1
        assert "10:00 v1 settled basis: stored measured, expected no readings" in done.stdout
        assert "09:30" not in done.stdout

    with tampered(live, "summary", f"UPDATE summary SET eoi_kw = 55000 WHERE {gas}"):
        assert {
            ("as_then", "09:30", 1, "scada", "GAS", "eoi_mw", "20.000", "55.000"),
            ("as_then", "09:30", 2, "prices", None, "price", "60.00", "120.00"),
            ("as_now", "10:00", 1, "soi", "GAS", "soi_mw", "20.000", "55.000"),
        } <= set(await differences(live))

    with (
        tampered(live, "receipt", "INSERT INTO receipt VALUES ('plant', 7, 2, 2, 1)"),
        tampered(live, "instruction", "INSERT INTO instruction FROM instruction LIMIT 1"),
        tampered(live, "settled", f"DELETE FROM settled WHERE {first}"),
        tampered(live, "offers", "UPDATE offers SET quantity_kw = -1"),
    ):
        found = await differences(live, until_ms=at("10:00"))
        assert any("unusable facts" in row[-1] for row in found)
        assert {
            ("once", None, None, "receipt", "plant", "run 7, records 2 to 2", "again", "once"),
            ("once", "09:30", None, "instruction", "COAL", "number 1", "2 times", "once"),
            ("once", "09:30", 2, "settled", None, "version", "2", "1"),
            ("once", "09:30", None, "prices", None, "rows", "1", "0"),
        } <= set(found)

    # Late data that the cycle has yet to settle is no fault. Nor does it need the market's lock.
    await site.summarise("08:30", COAL=150, GAS=0, WIND=60)
    request = ListRequest(range=TimeRange(until_ms=at("09:30")))
    async with live.market.deciding():
        report = await live.call(lambda client: client.audit.Verify(request))
    assert not report.sections[1].rows
    assert "waiting to be settled in 1 of the intervals" in report.notes[0]
