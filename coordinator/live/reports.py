"""Tables of the market's state for people to read. The gRPC API returns them as they are."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from coordinator.live.delivery import Link, Links
from coordinator.live.market import Market
from coordinator.live.operations import registered
from coordinator.rules import metering
from coordinator.rules.instructions import Instruction, unsuperseded
from coordinator.store import cases
from coordinator.store.snapshot import Snapshot
from wem_proto.control_pb2 import Column, Report, Row, Section
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, interval_of
from wem_proto.units import format_dollars, format_mw

_UNITS: dict[str, tuple[str, Column.Type.ValueType, Callable[[Any], str]]] = {
    "_ms": ("", Column.TIME, format_time),
    "_kw": ("_mw", Column.NUMBER, format_mw),
    "_kwh": ("_mwh", Column.NUMBER, format_mw),
    "_kw_per_min": ("_mw_per_min", Column.NUMBER, format_mw),
    "_s": ("_s", Column.NUMBER, format_mw),  # held in milliseconds
    "_millihertz": ("_hz", Column.NUMBER, format_mw),
    "_cents": ("", Column.NUMBER, format_dollars),
    "#": ("", Column.NUMBER, str),
    "?": ("", Column.FLAG, lambda flag: "true" if flag else "false"),
    "": ("", Column.TEXT, str),
}


def section(name: str, fields: str, rows: Iterable[Sequence[Any]], single: bool = False) -> Section:
    """A field's ending gives its unit, or is `#` for a count or `?` for a flag."""
    columns, formats = [], []
    for field in fields.split():
        ending = next(ending for ending in _UNITS if field.endswith(ending))
        shown, kind, write = _UNITS[ending]
        columns.append(Column(name=field.removesuffix(ending) + shown, type=kind))
        formats.append(write)
    cells = (
        ["" if value is None else write(value) for write, value in zip(formats, row, strict=True)]
        for row in rows
    )
    return Section(
        name=name, columns=columns, rows=[Row(cells=row) for row in cells], single=single
    )


def issued(instructions: Iterable[Instruction]) -> Report:
    rows = (
        (i.facility, i.number, i.start_ms, i.target_kw, i.ramp_kw_per_min, i.deadline_ms)
        for i in instructions
    )
    fields = "facility number# start_ms target_kw ramp_kw_per_min confirm_by_ms"
    return Report(sections=[section("instructions", fields, rows)])


async def status(market: Market, links: Links) -> Report:
    now_ms = market.clock.now_ms()
    registry = await market.read(registered)
    overview, unsettled, losses = await market.read(_from_store, now_ms)
    sites = (
        (name, " ".join(identity.facilities), *_health(links.of(name)), *losses.get(name, (0, 0)))
        for name, identity in sorted(market.state.identities.items())
        if identity.facilities
    )
    facilities = (
        (meter.code, meter.type.name.lower(), *_facility_now(market, meter.code, now_ms))
        for meter in registry.meters
    )
    return Report(
        sections=[
            overview,
            section(
                "sites",
                "site facilities connected? clock_offset_s unsent# troubles dropped# set_aside#",
                sites,
            ),
            section(
                "facilities",
                "facility type site output_kw read_at_ms target_kw target_from_ms instruction",
                facilities,
            ),
            unsettled,
        ]
    )


def _health(link: Link | None) -> tuple[Any, ...]:
    if link is None or link.health is None:
        return link is not None, None, None, None
    health = link.health
    return True, health.clock_offset_ms, health.unsent_records, "; ".join(health.troubles)[:2000]


def _facility_now(market: Market, code: str, now_ms: int) -> Iterator[Any]:
    yield market.state.site_of.get(code)
    reading = market.state.readings.get(code)
    # An old reading is not shown as the present output.
    yield reading.sent_out_kw if reading and now_ms - reading.time_ms <= metering.FRESH_MS else None
    yield reading.time_ms if reading else None
    if current := unsuperseded(market.state.instructions.get(code, []), now_ms):
        latest = current[-1].instruction
        yield from (
            None if latest.release else latest.target_kw,
            latest.start_ms,
            current[-1].state,
        )
    else:
        yield from (None, None, None)


def _from_store(
    snapshot: Snapshot, now_ms: int
) -> tuple[Section, Section, dict[str, tuple[int, int]]]:
    current_ms = interval_of(now_ms)
    [overview] = snapshot.rows(
        """SELECT $now, $current, * FROM
            (SELECT arg_max(rdq_kw, batch), arg_max(price_cents, batch) FROM {forecast}
                WHERE interval_ms = $current),
            (SELECT max(interval_ms), arg_max(price_cents, (interval_ms, batch)) FROM {prices})""",
        now=now_ms,
        current=current_ms,
    )
    losses = snapshot.rows("""SELECT site, sum(dropped), sum(set_aside) FROM (
        SELECT site, coalesce(records, 0) dropped, 0 set_aside FROM {dropped}
        UNION ALL SELECT site, 0, 1 FROM {set_aside}) GROUP BY site""")
    fields = (
        "time_ms interval_ms forecast_rdq_kw forecast_price_cents last_settled_ms last_price_cents"
    )
    return (
        section("market", fields, [overview], single=True),
        section("unsettled", "interval_ms waiting_for", _unsettled(snapshot, current_ms)),
        {site: (dropped, set_aside) for site, dropped, set_aside in losses},
    )


def _unsettled(snapshot: Snapshot, current_ms: int) -> list[tuple[int, str]]:
    """Dispatched intervals of the last week that ended and have no price."""
    rows = snapshot.rows(
        """SELECT interval_ms FROM {dispatched} WHERE interval_ms >= $first AND interval_ms < $until
        EXCEPT SELECT interval_ms FROM {settled} ORDER BY 1""",
        first=current_ms - 7 * DAY_MS,
        until=current_ms,
    )
    if not rows:
        return []
    outturn = cases.Outturn(snapshot, rows[0][0], rows[-1][0] + INTERVAL_MS)
    return [(interval_ms, " ".join(outturn.unread(interval_ms))) for (interval_ms,) in rows]
