"""Instructions, restrictions, tags and advisories, as each caller may see them."""

from collections.abc import Iterable
from typing import Any

from coordinator.case import layouts
from coordinator.identity.roles import OPERATORS, Identity
from coordinator.live.lookup import END_OF_TIME_MS, addressable, facility_named
from coordinator.live.reports import listing, section
from coordinator.rules.advisories import AdvisoryType
from coordinator.rules.instructions import Instruction, State, Tracked, states
from coordinator.rules.metering import Basis
from coordinator.store import history, settlements
from coordinator.store.schema import BASES
from coordinator.store.snapshot import Snapshot
from wem_proto.report_pb2 import Report, Section


def visible(snapshot: Snapshot, user: Identity, code: str) -> set[str]:
    """The facilities that the user may see: all, or the one named with any units."""
    registry = addressable(snapshot)
    if code:
        facility = facility_named(registry, code, user)
        return {code, *(meter.code for meter in registry.meters_of(facility))}
    return {c for c, facility in registry.facilities.items() if user.sees(facility.participant)}


def issued(instructions: Iterable[Instruction]) -> Report:
    rows = (
        (i.facility, i.number, i.start_ms, i.target_kw, i.ramp_kw_per_min, i.deadline_ms)
        for i in instructions
    )
    return listing(
        "instructions", "facility number# start_ms target_kw ramp_kw_per_min confirm_by_ms", rows
    )


INSTRUCTION_FIELDS = (
    "facility number# issued_ms start_ms target_kw ramp_kw_per_min origin state confirmed_ms reason"
)


def instruction_rows(
    snapshot: Snapshot, codes: set[str], from_ms: int, until_ms: int, now_ms: int
) -> list[tuple[Any, ...]]:
    """Those that start in the span, and the one in force as it began. A release has no target."""
    rows = []
    for code, tracked in history.instructions_from(snapshot, from_ms, END_OF_TIME_MS).items():
        for each, state in zip(tracked, states(tracked, now_ms), strict=True):
            if code in codes and each.instruction.start_ms < until_ms:
                rows.append(_instruction_row(each, state))
    return sorted(rows, key=lambda row: (row[2], *row[:2]))


def _instruction_row(tracked: Tracked, state: State) -> tuple[Any, ...]:
    told, received = tracked.instruction, tracked.event(State.RECEIVED)
    target_kw = None if told.release else told.target_kw
    what = (told.start_ms, target_kw, told.ramp_kw_per_min, told.origin, state)
    return (
        told.facility,
        told.number,
        told.issued_ms,
        *what,
        received and received.time_ms,
        told.reason,
    )


def instructions(
    snapshot: Snapshot, user: Identity, code: str, from_ms: int, until_ms: int, now_ms: int
) -> Report:
    rows = instruction_rows(snapshot, visible(snapshot, user, code), from_ms, until_ms, now_ms)
    return listing("instructions", INSTRUCTION_FIELDS, rows)


def restrictions(snapshot: Snapshot, user: Identity, code: str, now_ms: int) -> Section:
    codes = visible(snapshot, user, code)
    rows = (
        (r.facility, r.cause, r.from_ms, r.until_ms, r.available_kw, r.target_kw, r.reason)
        for r in history.restrictions(snapshot, now_ms)
        if r.facility in codes
    )
    return section(
        "restrictions", "facility cause from_ms until_ms available_kw target_kw reason", rows
    )


def tags(snapshot: Snapshot, user: Identity, code: str, from_ms: int, until_ms: int) -> Report:
    codes = visible(snapshot, user, code)
    found = history.tags(
        snapshot, from_ms, until_ms, history.instructions_from(snapshot, from_ms, until_ms)
    )
    rows = ((*tag, tag.non_compliant) for tag in found if tag.facility in codes)
    return listing("tags", "interval_ms facility kind time_ms detail lifted non_compliant?", rows)


def advisories(
    snapshot: Snapshot, user: Identity, from_ms: int, until_ms: int, number: int = 0
) -> Section:
    """Those in force at any time in the span, or the one with this number."""
    rows = snapshot.rows(
        """SELECT number, type, from_ms, until_ms, withdrawn_ms, text, detail FROM {advisory}
        LEFT JOIN (SELECT number, min(time_ms) withdrawn_ms FROM {advisory_withdrawn} GROUP BY 1)
            USING (number)
        WHERE if($number > 0, number = $number,
            from_ms < $until AND coalesce(least(until_ms, withdrawn_ms), $until) > $first)
        ORDER BY from_ms, number""",
        first=from_ms,
        until=until_ms,
        number=number,
    )
    shown = (
        (
            number,
            kind,
            AdvisoryType(kind).name.lower(),
            *rest,
            detail if user.has(*OPERATORS) else None,
        )
        for number, kind, *rest, detail in rows
    )
    fields = "number# type name from_ms until_ms withdrawn_ms text detail"
    return section("advisories", fields, shown)


def settled_meter(snapshot: Snapshot, interval_ms: int, code: str) -> Report:
    """The values that an interval is now settled on, and their bases."""
    span = interval_ms, interval_ms + 1
    settled, version = settlements.stored(snapshot, *span), settlements.versions(snapshot, *span)
    if not version:
        return Report(
            notes=["It is recorded. The interval waits for other meters: see `wem status`."]
        )
    fields = ("facility", "eoi_kw", "energy_kwh", "unconstrained_kwh")
    values = zip(
        settled[layouts.SCADA].rows(*fields), settled[BASES].rows("eoi", "energy"), strict=True
    )
    rows = (
        (interval_ms, version[interval_ms].version, *row, *(list(Basis)[basis] for basis in bases))
        for row, bases in values
        if row[0] == code
    )
    return listing(
        "settled", f"interval_ms version# {' '.join(fields)} eoi_basis energy_basis", rows
    )
