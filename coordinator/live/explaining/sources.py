"""Where a result's inputs came from: their versions, who gave them and when."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from coordinator.case import layouts
from coordinator.live.explaining.subjects import Settlement
from coordinator.live.reports import section
from coordinator.rules.metering import Basis
from coordinator.rules.standing import Facility, Registry
from coordinator.store import history
from coordinator.store.schema import BASES
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import INTERVAL_MS, trading_day_of
from wem_proto.report_pb2 import Section
from wem_proto.units import format_mw

_DATED = "coalesce(from_ms, 0) <= $t"
_OWN = "interval_ms = $t"
_WITHDRAWN = f"""SELECT facility FROM {{offers}} WHERE {_OWN}
    GROUP BY facility HAVING arg_max(quantity_kw IS NULL, batch)"""
_OWN_OFFER = f"{_OWN} AND facility NOT IN ({_WITHDRAWN})"
_STANDING_OFFER = f"""interval_ms IS NULL AND {_DATED}
    AND facility NOT IN (SELECT facility FROM {{offers}} WHERE {_OWN_OFFER})"""

# Each input's table, whom a row is about, its date of effect, and the rows that are its versions.
_INPUTS = {
    "settings": ("market_settings", "NULL", "NULL", _DATED),
    "price_limits": ("price_limits", "NULL", "from_ms", _DATED),
    "demand": ("demand", "NULL", "NULL", _OWN),
    "standing_data": ("facilities", "facility", "from_ms", _DATED),
    "standing_offer": ("offers", "facility", "from_ms", _STANDING_OFFER),
    "offer": ("offers", "facility", "NULL", _OWN_OFFER),
    "forecast": ("non_scheduled_forecasts", "facility", "NULL", _OWN),
    "availability": ("availability", "facility", "NULL", _OWN),
    "services": ("services", "facility", "NULL", _OWN),
    "random_number": ("random_numbers", "facility", "NULL", "trading_day_ms = $day"),
    "substitution": ("substitution", "facility", "NULL", _OWN),
    "response": ("response", "facility", "NULL", _OWN),
    "tags_lifted": ("tags_lifted", "facility", "NULL", _OWN),
    "position": ("positions", "participant", "NULL", _OWN),
}
_BOOK = ("settings", "price_limits", "standing_data", "standing_offer", "offer", "availability")
FOR_PRICE = (*_BOOK, "services", "random_number")
FOR_DISPATCH = (*FOR_PRICE, "demand", "forecast")
FOR_PAYMENT = (*_BOOK, "substitution", "response", "tags_lifted", "position")


def codes_of(registry: Registry, facilities: Iterable[Facility]) -> set[str]:
    """With those of any portfolio's units."""
    return {each.code for f in facilities for each in (f, *registry.meters_of(f))}


def inputs(
    then: Snapshot, t: int, kinds: Collection[str], codes: Collection[str], participant: str = ""
) -> Section:
    """The whole market's, and those of these facilities and this participant."""
    each = (
        f"""SELECT {order} place, '{kind}' kind, {name}::VARCHAR subject,
            count(DISTINCT (coalesce({date}, 0), batch)) versions,
            arg_max(batch, (coalesce({date}, 0), batch)) batch
        FROM {{{table}}} WHERE {where} GROUP BY subject"""
        for order, (kind, (table, name, date, where)) in enumerate(_INPUTS.items())
    )
    rows = then.rows(
        f"""SELECT kind, subject, versions, author, known_ms FROM ({" UNION ALL ".join(each)})
        JOIN {{batches}} USING (batch) ORDER BY place, subject""",
        t=t,
        day=trading_day_of(t),
    )
    names = {kind: {participant} if kind == "position" else {None, *codes} for kind in kinds}
    shown = (row for row in rows if row[1] in names.get(row[0], ()))
    return section("inputs", "input name version# given_by known_ms", shown)


def restrictions(then: Snapshot, t: int, codes: Collection[str]) -> Section:
    """Those that covered any of the interval."""
    found = [
        r
        for r in history.restrictions(then, t)
        if r.facility in codes and r.from_ms < t + INTERVAL_MS
    ]
    given = then.rows(
        """SELECT number, arg_max(author, batch), arg_max(known_ms, batch) FROM {restriction}
        JOIN {batches} USING (batch) WHERE list_contains($numbers, number) GROUP BY number""",
        numbers=[0, *(r.number for r in found)],
    )
    by_number = {number: rest for number, *rest in given}
    rows = []
    for r in found:
        at_kw = r.available_kw if r.target_kw is None else r.target_kw
        rows.append((r.facility, r.cause, at_kw, r.reason, *by_number[r.number]))
    return section("restrictions", "facility cause at_kw reason given_by known_ms", rows)


def readings(settled: Settlement, codes: Collection[str], kinds: Collection[str]) -> Section:
    """Of the kinds soi_mw, eoi_mw and energy_mwh. An estimate was given by nobody."""
    t = settled.fact.interval_ms
    givers = _givers(settled.then, t)
    rows = (
        (code, kind, format_mw(amount), basis, *givers.get((code, basis, *at), (None, None)))
        for code, kind, at, amount, basis in _values(settled)
        if code in codes and kind in kinds
    )
    return section("readings", "facility reading value# basis given_by known_ms", rows)


def _values(settled: Settlement) -> Iterator[tuple[str, str, tuple[int, str], int, Basis]]:
    t, bases = settled.fact.interval_ms, list(Basis)
    for (code, eoi_kw, energy_kwh), (eoi, energy) in zip(
        settled.case[layouts.SCADA].rows("facility", "eoi_kw", "energy_kwh"),
        settled.case[BASES].rows("eoi", "energy"),
        strict=True,
    ):
        if soi := settled.outturn.soi(t, settled.registry.facilities[code]):
            yield code, "soi_mw", (t - INTERVAL_MS, "eoi"), *soi
        yield code, "eoi_mw", (t, "eoi"), eoi_kw, bases[eoi]
        yield code, "energy_mwh", (t, "energy"), energy_kwh, bases[energy]


def _givers(then: Snapshot, t: int) -> dict[tuple[Any, ...], tuple[str, int]]:
    """By meter, basis, interval and quantity. The fullest summary counts, as in `metered`."""
    each = (
        f"""SELECT facility, '{basis}' basis, interval_ms, '{quantity}' quantity, {batch} batch
        FROM {{{table}}} WHERE interval_ms IN ($t, $t - {INTERVAL_MS})
        GROUP BY facility, interval_ms"""
        for table, basis, quantity, batch in (
            ("summary", Basis.MEASURED, "eoi", "arg_max(batch, (coalesce(eoi_time_ms, 0), batch))"),
            ("summary", Basis.MEASURED, "energy", "arg_max(batch, (covered_ms, batch))"),
            ("substitution", Basis.SUBSTITUTED, "eoi", "max(batch)"),
            ("substitution", Basis.SUBSTITUTED, "energy", "max(batch)"),
        )
    )
    sql = f"""SELECT facility, basis, interval_ms, quantity, author, known_ms
        FROM ({" UNION ALL ".join(each)}) JOIN {{batches}} USING (batch)"""
    return {row[:4]: row[4:] for row in then.rows(sql, t=t)}
