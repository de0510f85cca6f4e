"""The surveillance report: late changes, non-compliance, and constrained payments."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from coordinator.case.model import Case
from coordinator.live.records.payment_reasons import Reasons
from coordinator.live.reports import section
from coordinator.live.trading.ownership import Holdings
from coordinator.rules.record_kinds import KINDS, ORDER, Step
from coordinator.rules.records import NEVER_MS, Entry
from coordinator.store import cases, demand_side, history, records
from coordinator.store.snapshot import Snapshot
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, interval_of
from wem_proto.report_pb2 import Report
from wem_proto.units import format_mw

MOST_DAYS = 92
_ORDERS = [kind.name for kind in KINDS.values() if kind.flow is ORDER]
_WHOSE = "interval_ms participant facility"
_LATE = f"{_WHOSE} receipt# received_ms by ground advisory# before_kw after_kw reason"
_BREACHES = f"{_WHOSE} kind time_ms detail lifted non_compliant?"
_PAYMENTS = f"{_WHOSE} direction constrained_kwh amount_cents causes reasons"
_TOTALS = """participant late_changes# non_compliances# constrained_on_amount_cents
    constrained_off_amount_cents"""

# Each starts with an interval and a facility.
Rows = list[tuple[Any, ...]]


def report(snapshot: Snapshot, code: str, from_ms: int, until_ms: int, now_ms: int) -> Report:
    """For the intervals that a span touches."""
    from_ms, standing = interval_of(from_ms), cases.standing_case(snapshot, 0, NEVER_MS)
    programmes = demand_side.register(snapshot, from_ms)
    codes = {code} if code in programmes.codes else _chosen(snapshot, standing, code)
    codes.update(() if code else programmes.codes)

    def owner(name: str, t: int) -> str:
        programme = programmes.of(name, t) or programmes.of(name, NEVER_MS)
        return programme.participant if programme else _owner(standing, name, t)

    def owned(rows: Rows) -> Rows:
        kept = sorted((row for row in rows if row[1] in codes), key=lambda row: row[:2])
        return [(t, owner(name, t), name, *rest) for t, name, *rest in kept]

    paid = owned([*_payments(snapshot, codes, from_ms, until_ms)])
    late = owned(_late_changes(snapshot, from_ms, until_ms))
    breaches = owned([*_breaches(snapshot, from_ms, until_ms, now_ms)])
    return Report(
        sections=[
            section("late_changes", _LATE, late),
            section("non_compliance", _BREACHES, breaches),
            section("constrained_payments", _PAYMENTS, paid),
            section("totals", _TOTALS, _totals(late, breaches, paid)),
        ]
    )


def _chosen(snapshot: Snapshot, standing: Case, code: str) -> set[str]:
    """A portfolio offers and is paid, and its units are tagged, so each brings the other."""
    codes = set(Holdings(snapshot, None).chosen(code))
    if code:
        registry = standing.registry_at(NEVER_MS)
        facility = registry.facilities[code]
        related = (registry.balancing_of(facility), *registry.meters_of(facility))
        codes.update(each.code for each in related)
    return codes


def _owner(standing: Case, code: str, time_ms: int) -> str:
    later = (period.registry for period in standing.periods if period.until_ms > time_ms)
    return next(each.facilities[code].participant for each in later if code in each.facilities)


def _late_changes(snapshot: Snapshot, from_ms: int, until_ms: int) -> Rows:
    return snapshot.rows(
        f"""SELECT interval_ms, facility, s.number, received_ms, author, ground, advisory,
            before_kw, after_kw, reason
        FROM {{late_change}} late JOIN {{submission}} s ON s.number = late.submission
        JOIN {{batches}} b ON b.batch = s.batch WHERE {cases.IN_RANGE} ORDER BY late.row""",
        first=from_ms,
        until=until_ms,
    )


def _breaches(
    snapshot: Snapshot, from_ms: int, until_ms: int, now_ms: int
) -> Iterator[tuple[Any, ...]]:
    issued = history.instructions_from(snapshot, from_ms, until_ms)
    for tag in history.tags(snapshot, from_ms, until_ms, issued):
        yield *tag, tag.non_compliant
    for entry in records.since(snapshot, from_ms, _ORDERS):
        record = entry.record
        unable = entry.event(Step.CANNOT_COMPLY)
        ends_ms = (record.until_ms or NEVER_MS) if unable else entry.until_ms
        if record.from_ms >= until_ms or ends_ms <= max(from_ms, record.from_ms):
            continue
        where = interval_of(record.from_ms), record.facility
        if unable:
            able = f" (it can give {format_mw(unable.kw)} MW)" if unable.kw else ""
            detail = f"{_called(entry)}: {unable.reason}{able}"
            yield *where, "order_not_complied_with", unable.time_ms, detail, "", True
        elif not entry.answer and entry.start_ms <= now_ms:
            yield *where, "order_not_confirmed", entry.start_ms, _called(entry), "", True


def _called(entry: Entry) -> str:
    what = "Operating Instruction" if entry.kind.operating_instruction else "record"
    return f"{what} {entry.record.number} ({entry.record.kind})"


def _payments(
    snapshot: Snapshot, codes: set[str], from_ms: int, until_ms: int
) -> Iterator[tuple[Any, ...]]:
    days = snapshot.rows(
        f"""SELECT DISTINCT interval_ms - interval_ms % {DAY_MS} FROM {{settled}}
        WHERE {cases.IN_RANGE} ORDER BY 1""",
        first=from_ms,
        until=until_ms,
    )
    if len(days) > MOST_DAYS:
        raise InputError(f"That is over {MOST_DAYS} settled Trading Days. Narrow --from and --to.")
    for (day_ms,) in days:
        day = Reasons(snapshot, max(from_ms, day_ms), min(until_ms, day_ms + DAY_MS))
        for (t, code), (on_kwh, off_kwh, on_cents, off_cents) in day.payments.items():
            found = day.of(t, code) if code in codes else []
            causes = " ".join(dict.fromkeys(each.cause for each in found))
            text = " ".join(filter(None, (part for each in found for part in each[1:])))
            for way, kwh, cents in (("on", on_kwh, on_cents), ("off", off_kwh, off_cents)):
                if kwh:
                    yield t, code, way, kwh, cents, causes, text


def _totals(late: Rows, breaches: Rows, paid: Rows) -> Rows:
    sums: dict[str, list[int]] = defaultdict(lambda: [0] * 4)
    for _, participant, *_ in late:
        sums[participant][0] += 1
    for _, participant, *_, non_compliant in breaches:
        sums[participant][1] += non_compliant
    for _, participant, _, way, _, cents, *_ in paid:
        sums[participant][2 if way == "on" else 3] += cents
    return [(participant, *values) for participant, values in sorted(sums.items())]
