"""One view that answers the control room's question: is anything wrong?"""

from collections.abc import Iterator
from typing import Any

from coordinator.identity.roles import Identity
from coordinator.live import listings
from coordinator.live.cycle import Cycle
from coordinator.live.delivery import Link, Links
from coordinator.live.demand_side import listings as demand_side
from coordinator.live.demand_side import watching
from coordinator.live.lookup import addressable
from coordinator.live.market import Market
from coordinator.live.planning import constraining
from coordinator.live.records import record_listings
from coordinator.live.reports import section
from coordinator.rules import timetable
from coordinator.rules.advisories import Advisory
from coordinator.rules.compliance import tolerance_kw
from coordinator.rules.instructions import State, followed, unsuperseded
from coordinator.rules.metering import FRESH_MS
from coordinator.rules.standing import Facility
from coordinator.store.outturn import Outturn
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import DAY_MS, INTERVAL_MS, interval_of, to_datetime
from wem_proto.report_pb2 import Report
from wem_proto.units import format_mw

_SITE_FIELDS = "site facilities connected? clock_offset_s unsent# troubles dropped# set_aside#"
_FACILITY_FIELDS = """facility output_kw read_at_ms target_kw target_from_ms instruction path_kw
    off_path_kw tolerance_kw"""
_AWAITING_FIELDS = "facility number# target_kw start_ms confirm_by_ms left_s overdue?"
_MARKET_FIELDS = (
    "time_ms frequency_millihertz interval_ms forecast_rdq_kw forecast_price_cents "
    "last_settled_ms last_price_cents last_basis"
)


async def status(market: Market, cycle: Cycle, links: Links, user: Identity) -> Report:
    now_ms, state = market.clock.now_ms(), market.state
    registry = await market.read(addressable)
    prices, unsettled, losses = await market.read(_from_store, now_ms)
    read_ms, millihertz = cycle.monitor.frequency or (0, None)
    overview = (
        now_ms,
        millihertz if now_ms - read_ms <= FRESH_MS else None,
        interval_of(now_ms),
        *prices,
    )
    sites = (
        (name, " ".join(site.facilities), *_health(links.of(name)), *losses.get(name, (0, 0)))
        for name, site in sorted(state.identities.items())
        if site.facilities
    )
    facilities = (
        (m.code, *_facility_now(market, links, m.code), *_on_path(market, cycle, links, m))
        for m in registry.meters
    )
    output_kw = {code: _output_kw(market, links, code) for code in registry.meter_codes}
    attention = [
        *await market.read(_undispatchable, now_ms, prices[2] is not None),
        *await market.read(record_listings.unanswered, now_ms),
        *await market.read(watching.alarms, now_ms),
        *constraining.broken_now(market, output_kw),
        *((m.code, alarm) for m in registry.meters for alarm in _alarms(market, cycle, links, m)),
        *(
            (f"advisory {each.number} ({each.type})", _advice(each, now_ms))
            for each in state.advisories_in_force(now_ms)
            if each.from_ms < now_ms + INTERVAL_MS
        ),
    ]
    calls = [await market.read(demand_side.coming, now_ms)] if market.programmes.codes else []
    return Report(
        sections=[
            section("market", _MARKET_FIELDS, [overview], single=True),
            section("attention", "subject alarm", attention),
            section("sites", _SITE_FIELDS, sites),
            section("facilities", _FACILITY_FIELDS, facilities),
            section("awaiting", _AWAITING_FIELDS, sorted(_awaiting(market), key=lambda r: r[4])),
            *calls,
            await market.read(listings.restrictions, user, "", now_ms),
            section("unsettled", "interval_ms waiting_for", unsettled),
        ]
    )


def _undispatchable(snapshot: Snapshot, now_ms: int, has_run: bool) -> list[tuple[str, str]]:
    """A new market is not expected to dispatch the interval that it starts in."""
    t = interval_of(now_ms)
    offered: dict[int, bool] = dict(
        snapshot.rows(
            """SELECT interval_ms,
                arg_max(shortfall_kw <= 0 OR shortfall_kw + non_scheduled_kw < rdq_kw, batch)
            FROM {forecast} WHERE interval_ms IN ($current, $next) GROUP BY 1""",
            current=t,
            next=t + INTERVAL_MS,
        )
    )
    for start_ms in (*[t] * has_run, t + INTERVAL_MS):
        if not offered.get(start_ms):
            lack = "scheduled offer" if start_ms in offered else "demand forecast"
            return [("dispatch", f"There is no {lack} for {to_datetime(start_ms):%H:%M}.")]
    return []


def _advice(advisory: Advisory, now_ms: int) -> str:
    when = f"From {to_datetime(advisory.from_ms):%H:%M}: " if advisory.from_ms > now_ms else ""
    return f"{when}{advisory.text} {advisory.detail}".strip()


def _health(link: Link | None) -> tuple[Any, ...]:
    if link is None or link.health is None:
        return link is not None, None, None, None
    health = link.health
    return True, health.clock_offset_ms, health.unsent_records, "; ".join(health.troubles)[:2000]


def _output_kw(market: Market, links: Links, code: str) -> int | None:
    """Unknown while the site is out of reach or its reading is old."""
    reading = market.state.readings.get(code)
    fresh = reading and market.clock.now_ms() - reading.time_ms <= FRESH_MS
    return (
        reading.sent_out_kw
        if reading and fresh and links.of(market.state.site_of.get(code))
        else None
    )


def _facility_now(market: Market, links: Links, code: str) -> Iterator[Any]:
    reading = market.state.readings.get(code)
    yield from (_output_kw(market, links, code), reading and reading.time_ms)
    if current := unsuperseded(market.state.instructions.get(code, []), market.clock.now_ms()):
        if code in market.programmes.codes:
            # Its call is issued whole, with its end, so the last says nothing of what is next.
            current = [each for each in current if not each.instruction.release][:1] or current
        latest = current[-1].instruction
        yield from (
            None if latest.release else latest.target_kw,
            latest.start_ms,
            current[-1].state,
        )
    else:
        yield from (None, None, None)


def _on_path(market: Market, cycle: Cycle, links: Links, meter: Facility) -> tuple[Any, ...]:
    watch = cycle.monitor.watches.get(meter.code)
    if watch is None or watch.path_kw is None or _output_kw(market, links, meter.code) is None:
        return None, None, None
    return watch.path_kw, watch.error_kw(meter), tolerance_kw(meter)


def _awaiting(market: Market) -> Iterator[tuple[Any, ...]]:
    now_ms = market.clock.now_ms()
    for code, history in market.state.instructions.items():
        for tracked in unsuperseded(history, now_ms):
            if tracked.state is State.ISSUED:
                told = tracked.instruction
                due_ms = timetable.receipt_due_ms(told.issued_ms, code in market.state.site_of)
                times = told.start_ms, told.deadline_ms, max(0, told.deadline_ms - now_ms)
                yield (
                    code,
                    told.number,
                    None if told.release else told.target_kw,
                    *times,
                    now_ms > due_ms,
                )


def _alarms(market: Market, cycle: Cycle, links: Links, meter: Facility) -> Iterator[str]:
    now_ms, code = market.clock.now_ms(), meter.code
    history, has_agent = market.state.instructions.get(code, []), code in market.state.site_of
    for tracked in unsuperseded(history, now_ms):
        told = tracked.instruction
        if tracked.state is State.ISSUED and now_ms > timetable.receipt_due_ms(
            told.issued_ms, has_agent
        ):
            deadline = f"{to_datetime(told.deadline_ms):%H:%M:%S}"
            yield f"Receipt of instruction {told.number} is overdue. Its deadline is {deadline}."
    output_kw = _output_kw(market, links, code)
    if output_kw is None and has_agent:
        # An acknowledgement may have been lost, so it may be following any that it was sent.
        taken = followed(history, now_ms)[:1]
        since = (t for t in history if not taken or t.instruction.number > taken[0].number)
        unsure = [
            t.instruction for t in since if not t.answered and t.instruction.start_ms <= now_ms
        ]
        targets_kw = sorted({instruction.target_kw for instruction in [*taken, *unsure]})
        between = (
            f", between {format_mw(targets_kw[0])} and {format_mw(targets_kw[-1])} MW"
            if targets_kw[1:]
            else ""
        )
        yield f"Output is unknown{between}. Check it by voice."
    reading = market.state.readings.get(code)
    # For a day, by when it has a new site or is plainly meant to have none.
    if not has_agent and reading and now_ms - reading.time_ms < DAY_MS:
        yield "Output is unknown, since it no longer has a site. Check it by voice."
    watch = cycle.monitor.watches.get(code)
    if output_kw is not None and watch and abs(watch.error_kw(meter)) > tolerance_kw(meter):
        yield f"Output is out of tolerance of the instructed {format_mw(watch.path_kw or 0)} MW."


def _from_store(
    snapshot: Snapshot, now_ms: int
) -> tuple[tuple[Any, ...], list[tuple[int, str]], dict[str, tuple[int, int]]]:
    [prices] = snapshot.rows(
        """FROM (SELECT arg_max(rdq_kw, batch), arg_max(price_cents, batch) FROM {forecast}
                WHERE interval_ms = $current),
            (SELECT max(interval_ms), arg_max(price_cents, (interval_ms, batch)) FROM {prices}),
            (SELECT arg_max(basis, (interval_ms, batch)) FROM {settled})""",
        current=interval_of(now_ms),
    )
    # A loss of unknown size counts as one record, so that it shows.
    losses = snapshot.rows("""SELECT site, sum(dropped), sum(set_aside) FROM (
        SELECT site, coalesce(records, 1) dropped, 0 set_aside FROM {dropped}
        UNION ALL SELECT site, 0, 1 FROM {set_aside}
        UNION ALL SELECT site, 0, -1 FROM {reapplied}) GROUP BY site""")
    return prices, _unsettled(snapshot, now_ms), {site: (a, b) for site, a, b in losses}


def _unsettled(snapshot: Snapshot, now_ms: int) -> list[tuple[int, str]]:
    """Dispatched intervals of the last week that ended and have no price."""
    rows = snapshot.rows(
        """SELECT interval_ms FROM {dispatched} WHERE interval_ms >= $first AND interval_ms < $until
        EXCEPT SELECT interval_ms FROM {settled} ORDER BY 1""",
        first=now_ms - 7 * DAY_MS,
        until=interval_of(now_ms),
    )
    if not rows:
        return []
    outturn = Outturn(snapshot, rows[0][0], rows[-1][0] + INTERVAL_MS, now_ms)
    return [(interval_ms, " ".join(outturn.awaited(interval_ms))) for (interval_ms,) in rows]
