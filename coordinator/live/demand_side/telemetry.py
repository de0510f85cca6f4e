"""What programmes are consuming: from their sites, or as their participants report (2.35.3C)."""

from collections.abc import Iterator
from typing import Any

from coordinator.case.model import Case
from coordinator.demand_side import layouts
from coordinator.demand_side.register import Register
from coordinator.demand_side.relevant_demand import loads_of
from coordinator.identity.roles import Identity
from coordinator.live.lookup import programme_named
from coordinator.live.market import Market
from coordinator.store import demand_side
from coordinator.store.demand_side_facts import LoadReport
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import quoted, suggestion
from coordinator.tables.table import Table
from wem_proto.demand_side_pb2 import ConsumptionReport
from wem_proto.errors import InputError
from wem_proto.market_time import HOUR_MS, INTERVAL_MS, MINUTE_MS, interval_of
from wem_proto.units import MAX_KW, format_mw

# A report is due 5 minutes before each interval, and is on time within as much either side.
DUE_INTO_MS = INTERVAL_MS - 5 * MINUTE_MS
ON_TIME_FROM_MS = INTERVAL_MS - 10 * MINUTE_MS
_READINGS = """(
    SELECT facility, time_ms, load, consumption_kw, 'participant' AS source FROM {load_report}
    UNION ALL SELECT facility, time_ms, load, consumption_kw, 'site' FROM {load_sample}
    UNION ALL SELECT facility, time_ms, '', sent_out_kw, 'site' FROM {sample}
        WHERE sent_out_kw IS NOT NULL
) WHERE time_ms >= $first AND time_ms < $until AND list_contains($codes, facility)"""


async def report(market: Market, user: Identity, request: ConsumptionReport) -> int:
    """The last in an interval stands for its consumption. Returns the time that it was taken."""
    async with market.deciding():
        now_ms = market.clock.now_ms()
        facts = await market.read(_checked, user, request, now_ms)
        if request.facility in market.state.site_of:
            raise InputError(f"{request.facility} is metered by its site, so takes no report.")
        row = interval_of(now_ms), request.facility, facts[0].consumption_kw
        await market.commit(user.name, facts, [Table.from_rows(layouts.CONSUMPTION, [row])])
    return now_ms


def _checked(
    snapshot: Snapshot, user: Identity, request: ConsumptionReport, now_ms: int
) -> list[LoadReport]:
    """The whole programme's first."""
    register = demand_side.register(snapshot, now_ms)
    code = programme_named(register, request.facility, user).facility
    listed = loads_of(Case(register.settings, [snapshot.table(layouts.ASSOCIATED_LOADS)]))
    names, given = [load.name for load in listed.of(code, now_ms) or ()], dict(request.load_kw)
    if stray := min(given.keys() - set(names), default=None):
        raise InputError(f"{code} has no associated load {quoted(stray)}{suggestion(stray, names)}")
    if absent := [name for name in names if name not in given]:
        raise InputError(f"Report every associated load. Missing: {', '.join(absent[:10])}.")
    total_kw = sum(given.values()) if names else request.total_kw
    if not (names or request.HasField("total_kw")):
        raise InputError(f"{code} lists no associated loads, so give its consumption with --mw.")
    if request.HasField("total_kw") and request.total_kw != total_kw:
        raise InputError(f"The loads add up to {format_mw(total_kw)} MW, not the total given.")
    if not all(0 <= kw <= MAX_KW for kw in (total_kw, *given.values())):
        raise InputError(f"Consumption is from 0 to {MAX_KW // 1000} MW.")
    return [LoadReport(code, now_ms, *each) for each in (("", total_kw), *sorted(given.items()))]


def _asked(snapshot: Snapshot, from_ms: int, until_ms: int) -> dict[str, Any]:
    codes = ["", *snapshot.table(layouts.PROGRAMMES).cells("facility")]
    return {"first": from_ms, "until": until_ms, "codes": codes}


def latest(snapshot: Snapshot, now_ms: int) -> dict[str, tuple[int, int]]:
    """The time and kW of each programme's last reading, if that was within an hour."""
    sql = f"""SELECT facility, max(time_ms), arg_max(consumption_kw, time_ms) FROM {_READINGS}
        AND load = '' GROUP BY facility"""
    rows = snapshot.rows(sql, **_asked(snapshot, now_ms - HOUR_MS, now_ms + 1))
    return {code: (time_ms, max(0, kw)) for code, time_ms, kw in rows}


def latest_kw(snapshot: Snapshot, now_ms: int) -> dict[str, int]:
    return {code: kw for code, (_, kw) in latest(snapshot, now_ms).items()}


def readings(snapshot: Snapshot, from_ms: int, until_ms: int) -> Iterator[tuple[Any, ...]]:
    """For each interval and load, the reading nearest to 5 minutes before the next."""
    sql = f"""SELECT time_ms, facility, load, consumption_kw, source FROM {_READINGS}
        QUALIFY row_number() OVER (PARTITION BY facility, load, time_ms // {INTERVAL_MS}
            ORDER BY if(source = 'site',
                abs(time_ms % {INTERVAL_MS} - {DUE_INTO_MS}), -time_ms)) = 1
        ORDER BY time_ms // {INTERVAL_MS}, facility, load"""
    for row in snapshot.rows(sql, **_asked(snapshot, from_ms, until_ms)):
        yield *row, row[0] % INTERVAL_MS >= ON_TIME_FROM_MS


def overdue(register: Register, read: dict[str, tuple[int, int]], now_ms: int) -> list[str]:
    """Those with no reading from the last minutes before this interval, or since."""
    since_ms = interval_of(now_ms) - INTERVAL_MS + ON_TIME_FROM_MS
    codes = register.at(since_ms) if register.rules.amended else ()
    return [code for code in codes if read.get(code, (0,))[0] < since_ms]
