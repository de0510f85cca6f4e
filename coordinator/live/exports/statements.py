"""A participant's statement for a Trading Day or a month."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from itertools import groupby
from typing import Any

from coordinator.identity.roles import Identity, Role
from coordinator.live.demand_side import listings, tables
from coordinator.live.exports.trading_days import checked_day, ended_intervals
from coordinator.live.reports import section
from coordinator.rules import sending
from coordinator.rules.metering import Basis
from coordinator.rules.sending import Completeness
from coordinator.rules.standing import NOTIONAL
from coordinator.store import cases, demand_side
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import quoted, suggestion
from wem_proto.errors import InputError
from wem_proto.market_time import (
    DAY_MS,
    from_datetime,
    to_datetime,
    trading_date,
    trading_day_of,
)
from wem_proto.report_pb2 import Report, Section

_AMOUNTS = """balancing_kwh energy_amount_cents constrained_amount_cents uplift_amount_cents
    total_amount_cents lfas_amount_cents demand_side_amount_cents"""
_CONSTRAINED = """constrained_on_kwh constrained_on_amount_cents constrained_off_kwh
    constrained_off_amount_cents"""
_COUNTS = "settled# estimated# unsettled#"
_LATEST = f"""(
    SELECT interval_ms, max(batch) AS batch, max(version) AS version, arg_max(basis, batch) AS basis
    FROM {{settled}} WHERE {cases.IN_RANGE} GROUP BY interval_ms)"""
_UNSETTLED = "unsettled"


def statement(
    snapshot: Snapshot, user: Identity, name: str, day_ms: int, month: bool, now_ms: int
) -> Report:
    name = _participant(snapshot, user, name)
    span = _month_of(checked_day(day_ms)) if month else (checked_day(day_ms), day_ms + DAY_MS)
    lines = _lines(snapshot, name, *span, now_ms)
    settled, estimated, unsettled = counts = _counts(lines)
    status = sending.completeness(span[1], unsettled, now_ms)
    period = trading_date(day_ms).isoformat()[: 7 if month else 10]
    whole = (name, period, status, *counts, *_totals(lines))
    sections = [
        section("statement", f"participant period status {_COUNTS} {_AMOUNTS}", [whole], True),
        _by_day(lines)
        if month
        else section("intervals", f"interval_ms version# basis price_cents {_AMOUNTS}", lines),
        section("facilities", f"facility {_CONSTRAINED}", _constrained(snapshot, name, *span)),
    ]
    if month and demand_side.in_use(snapshot):
        owed = (r for r in listings.refunds_to(snapshot, day_ms) if r.month_ms == span[0])
        if own := [each for each in owed if each.participant == name]:
            sections.append(tables.refunds(own, [each.facility for each in own]))
    notes = {
        f"{period} is not over, so this is the statement so far.": status is Completeness.NOT_OVER,
        f"Intervals not settled, and so not in the totals: {unsettled}.": unsettled,
        f"Intervals that rest on estimates: {estimated} of {settled}.": estimated,
    }
    return Report(sections=sections, notes=[note for note, applies in notes.items() if applies])


def _participant(snapshot: Snapshot, user: Identity, name: str) -> str:
    # Not `user.sees`: a dispatcher could work out offer prices from constrained payments.
    if not user.has(Role.MARKET_OPERATOR, Role.EXPORT) and name not in ("", user.participant):
        raise InputError(f"{user.name} may see only the statements of {user.participant}.")
    if user.participant and name in ("", user.participant):
        return user.participant
    if not name:
        raise InputError("Say whose statement with --participant.")
    rows = snapshot.rows(
        """SELECT participant FROM {facilities} UNION SELECT participant FROM {positions}
        UNION SELECT participant FROM {programmes}"""
    )
    known = [NOTIONAL, *(each for (each,) in rows)]
    if name not in known:
        raise InputError(f"There is no participant {quoted(name)}{suggestion(name, known) or '.'}")
    return name


def _month_of(day_ms: int) -> tuple[int, int]:
    first = to_datetime(day_ms).replace(day=1)
    return from_datetime(first), from_datetime((first + timedelta(days=31)).replace(day=1))


def _lines(
    snapshot: Snapshot, name: str, from_ms: int, until_ms: int, now_ms: int
) -> list[tuple[Any, ...]]:
    """Each interval that has ended: its start, version, basis and price, then the amounts."""
    ended_ms = ended_intervals(snapshot, from_ms, until_ms, now_ms)
    # One with no facility has no row in an interval for which it has no position.
    amounts = (f"coalesce({field.replace('_amount', '')}, 0)" for field in _AMOUNTS.split())
    rows = snapshot.rows(
        f"""SELECT interval_ms, version, basis, price_cents, {", ".join(amounts)}
        FROM {_LATEST} JOIN {{prices}} USING (interval_ms, batch)
        LEFT JOIN (FROM {{statements}} WHERE participant = $name) USING (interval_ms, batch)""",
        first=from_ms,
        until=until_ms,
        name=name,
    )
    settled = {row[0]: row for row in rows}
    return [settled.get(t, (t, None, _UNSETTLED, *[None] * 8)) for t in ended_ms]


def _counts(lines: Sequence[tuple[Any, ...]]) -> tuple[int, int, int]:
    bases = [line[2] for line in lines]
    settled = len(bases) - bases.count(_UNSETTLED)
    return settled, settled - bases.count(Basis.MEASURED), bases.count(_UNSETTLED)


def _totals(lines: Iterable[tuple[Any, ...]]) -> list[int | None]:
    """Blank, and not zero, if nothing is settled."""
    amounts = [line[4:] for line in lines if line[2] != _UNSETTLED]
    return [sum(column) for column in zip(*amounts, strict=True)] if amounts else [None] * 7


def _by_day(lines: Iterable[tuple[Any, ...]]) -> Section:
    days = ((t, list(group)) for t, group in groupby(lines, lambda line: trading_day_of(line[0])))
    rows = ((trading_date(t), *_counts(in_day), *_totals(in_day)) for t, in_day in days)
    return section("days", f"day {_COUNTS} {_AMOUNTS}", rows)


def _constrained(
    snapshot: Snapshot, name: str, from_ms: int, until_ms: int
) -> Iterator[tuple[Any, ...]]:
    """For each facility, over the time that the participant owned it."""
    sums = ", ".join(f"sum({field.replace('_amount', '')})" for field in _CONSTRAINED.split())
    parts = defaultdict(list)
    for period in cases.standing_case(snapshot, from_ms, until_ms).periods:
        owned = {f.code for f in period.registry.balancing if f.participant == name}
        for code, *amounts in snapshot.rows(
            f"""SELECT facility, {sums} FROM {_LATEST}
            JOIN {{facility_settlement}} USING (interval_ms, batch) GROUP BY facility""",
            first=max(from_ms, period.from_ms),
            until=min(until_ms, period.until_ms),
        ):
            if code in owned:
                parts[code].append(amounts)
    for code, amounts in sorted(parts.items()):
        yield code, *map(sum, zip(*amounts, strict=True))
