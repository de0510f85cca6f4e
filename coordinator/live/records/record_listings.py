"""The control room's records, as each caller may see them."""

import re
from collections.abc import Iterator
from typing import Any

from coordinator.identity.roles import OPERATORS, Identity
from coordinator.live.records import decommitment, fuel, record_warnings
from coordinator.live.reports import listing, section
from coordinator.live.trading.ownership import Holdings
from coordinator.rules.record_kinds import KINDS, ORDER, REQUEST, Effect, Kind, Step
from coordinator.rules.records import NEVER_MS, Entry
from coordinator.store import cases, records
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import quoted, suggestion
from wem_proto.errors import InputError
from wem_proto.market_time import format_time
from wem_proto.report_pb2 import Report
from wem_proto.units import format_mw

MOST_LISTED = 10_000
_FIELDS = (
    "number# kind facility from_ms until_ms mw# value state in_force? extends# "
    "reason recorded_by recorded_ms warning"
)
_HISTORY = "step time_ms by able_kw until_ms reason basis"
_RESERVES = "interval_ms service required_kw held_kw shortfall_with_kw shortfall_without_kw"


class _Viewer:
    def __init__(self, snapshot: Snapshot, user: Identity, now_ms: int) -> None:
        self.operator, self._now_ms = user.has(*OPERATORS), now_ms
        self.holdings = Holdings(snapshot, None if self.operator else user.participant or "")

    def sees_all_of(self, entry: Entry) -> bool:
        """A facility's new owner sees what still bears on it, and its old owner what it saw."""
        record = entry.record
        times_ms = [record.time_ms, *[self._now_ms] * (entry.until_ms > self._now_ms)]
        return self.operator or any(self.holdings.holds(record.facility or "", t) for t in times_ms)

    def sees(self, entry: Entry) -> bool:
        return (entry.kind.public and entry.stands) or self.sees_all_of(entry)

    def row(self, entry: Entry, warning: str | None) -> tuple[Any, ...]:
        record, until_ms = entry.record, max(entry.until_ms, entry.record.from_ms)
        return (
            *record[:4],
            None if until_ms == NEVER_MS else until_ms,
            None if record.kw is None else format_mw(record.kw),
            record.value,
            entry.state(self._now_ms),
            entry.in_force(self._now_ms),
            record.extends,
            *((record.reason, record.author) if self.sees_all_of(entry) else (None, None)),
            record.time_ms,
            warning,
        )


def kind_named(name: str) -> Kind:
    word = re.sub(r"[ -]", "_", name.strip().lower()).replace("ization", "isation")
    if word not in KINDS:
        hint = suggestion(word, KINDS) or f". The kinds are {', '.join(KINDS)}."
        raise InputError(f"There is no kind of record {quoted(name)}{hint}")
    return KINDS[word]


def visible_entry(snapshot: Snapshot, user: Identity, number: int, now_ms: int) -> Entry:
    """To a participant, another's record is one that does not exist."""
    entry = records.numbered(snapshot, min(number, NEVER_MS))
    if entry is None or not _Viewer(snapshot, user, now_ms).sees(entry):
        raise InputError(f"There is no record {number} that you can see. Try `wem records list`.")
    return entry


def listed(
    snapshot: Snapshot, user: Identity, kind: str, code: str, span: tuple[int, int], now_ms: int
) -> Report:
    viewer, (from_ms, until_ms) = _Viewer(snapshot, user, now_ms), span
    codes = _with_units(snapshot, viewer.holdings.chosen(code)[0]) if code else None
    entries = [
        entry
        for entry in records.since(snapshot, from_ms, [kind_named(kind).name] if kind else [*KINDS])
        if viewer.sees(entry)
        and (codes is None or entry.record.facility in codes)
        and entry.record.from_ms < until_ms
        and (entry.until_ms > from_ms or entry.until_ms == entry.record.from_ms >= from_ms)
    ]
    if len(entries) > MOST_LISTED:
        raise InputError(f"That is over {MOST_LISTED} records. Narrow --from and --to.")
    warned = {w.number: w.text for w in record_warnings.for_entries(snapshot, entries, now_ms)}
    rows = (viewer.row(entry, warned.get(entry.record.number)) for entry in entries)
    return listing("records", _FIELDS, rows)


def unanswered(snapshot: Snapshot, now_ms: int) -> list[tuple[str, str]]:
    """Alarms for the orders and requests that are not over."""
    needs = {ORDER: "has not been confirmed", REQUEST: "waits for a decision"}
    return [
        (
            f"record {entry.record.number}",
            f"{entry.record.facility}'s {entry.kind.name.replace('_', ' ')} {need}.",
        )
        for entry in records.since(snapshot, now_ms)
        if (need := needs.get(entry.kind.flow))
        and not entry.answer
        and entry.until_ms > max(now_ms, entry.record.from_ms)
    ]


def _with_units(snapshot: Snapshot, code: str) -> set[str]:
    registry = cases.registry_at(snapshot, NEVER_MS)
    return {code, *(meter.code for meter in registry.meters_of(registry.facilities[code]))}


def shown(snapshot: Snapshot, user: Identity, number: int, now_ms: int) -> Report:
    entry, viewer = visible_entry(snapshot, user, number, now_ms), _Viewer(snapshot, user, now_ms)
    warning = next((w.text for w in record_warnings.for_entries(snapshot, [entry], now_ms)), None)
    # The state of the system's reserves is for operators alone.
    secret = entry.kind.effect is Effect.UNAVAILABLE and not viewer.operator
    history = (
        (e.step, e.time_ms, e.author, e.kw, e.until_ms, e.reason, None if secret else e.basis)
        for e in (entry.events if viewer.sees_all_of(entry) else ())
    )
    report = Report(
        sections=[
            section("record", _FIELDS, [viewer.row(entry, warning)], single=True),
            section("history", _HISTORY, history),
        ],
        notes=_notes(snapshot, entry, now_ms),
    )
    undecided = not entry.why_not(Step.APPROVED, now_ms)
    if entry.kind.effect is Effect.UNAVAILABLE and viewer.operator:
        if undecided:
            found = decommitment.assess(snapshot, entry, now_ms)
            report.sections.append(section("ready_reserve", _RESERVES, found.reserves))
            report.notes.append(found.finding)
        elif entry.answer and entry.answer.basis:
            report.notes.append(entry.answer.basis)
    return report


def _notes(snapshot: Snapshot, entry: Entry, now_ms: int) -> Iterator[str]:
    record = entry.record
    if record.kind == "fuel":
        yield f"The fuel's price cap applies from {format_time(fuel.effective_ms(entry))}."
    if entry.kind.instant and any(
        each.facility == record.facility
        and each.from_ms <= record.from_ms < (each.until_ms or NEVER_MS)
        for each in records.exemptions(snapshot, now_ms)
    ):
        yield f"{record.facility} is exempt, so it need not give this notice."
    elif record.from_ms < record.time_ms and entry.kind.effect is not Effect.NONE:
        yield "It has no effect on the time before it was recorded."


def exemptions(snapshot: Snapshot, now_ms: int) -> list[tuple[str, str, int, int, int | None]]:
    """The public list: participant, facility, when it was granted, and when it starts and ends."""
    now, last = (cases.registry_at(snapshot, t).facilities for t in (now_ms, NEVER_MS))
    return [
        ((last | now)[each.facility].participant, *each)
        for each in records.exemptions(snapshot, now_ms)
    ]
