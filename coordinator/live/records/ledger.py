"""Writing records, with the restrictions and advisories that follow from them."""

from collections import defaultdict
from collections.abc import Iterator

from coordinator.case.model import Case
from coordinator.live.change import Change
from coordinator.live.state import State
from coordinator.rules.advisories import Advice
from coordinator.rules.record_kinds import Effect, Step
from coordinator.rules.record_limits import Stretch, limits, stretches
from coordinator.rules.records import NEVER_MS, Entry, Record, RecordEvent, by_precedence
from coordinator.rules.restrictions import Cause, Restriction
from coordinator.store import cases, records
from coordinator.store.record_facts import RecordFact
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import INTERVAL_MS, interval_of
from wem_proto.units import format_mw


class Ledger:
    """One decision's changes to the records. Hold `market.deciding()` until they are committed."""

    def __init__(self, snapshot: Snapshot, author: str, now_ms: int) -> None:
        self.author, self.now_ms = author, now_ms
        self.standing: Case = cases.standing_case(snapshot, 0, NEVER_MS)
        self.entries = {entry.record.number: entry for entry in records.since(snapshot, now_ms)}
        self.facts: list[RecordFact] = []
        self._last = records.last_number(snapshot)

    def add(self, record: Record) -> Entry:
        """Gives it its number, author and time."""
        self._last += 1
        entry = Entry(record._replace(number=self._last, author=self.author, time_ms=self.now_ms))
        others = self.like(record) if entry.kind.supersedes and record.until_ms is None else []
        self.entries[self._last] = entry
        self.facts.append(entry.record)
        for other in others:
            if other.start_ms <= entry.start_ms < other.until_ms:
                self.end(other, f"record {self._last} takes over", entry.start_ms)
            elif other.record.until_ms is None and entry.start_ms < other.start_ms < entry.until_ms:
                self.end(entry, f"record {other.record.number} takes over", other.start_ms)
                entry = self.entries[self._last]
        return entry

    def like(self, record: Record) -> list[Entry]:
        """Those of its kind and facility that are not over."""
        return by_precedence(
            entry
            for entry in self.entries.values()
            if (entry.record.kind, entry.record.facility) == (record.kind, record.facility)
            and entry.until_ms > max(self.now_ms, entry.record.from_ms)
        )

    def event(self, entry: Entry, step: Step, reason: str | None) -> RecordEvent:
        return RecordEvent(entry.record.number, step, self.author, self.now_ms, reason)

    def note(self, entry: Entry, event: RecordEvent) -> None:
        self.entries[event.number] = entry.after(event)
        self.facts.append(event)

    def end(
        self, entry: Entry, reason: str, at_ms: int | None = None, step: Step = Step.ENDED
    ) -> None:
        self.note(entry, self.event(entry, step, reason)._replace(until_ms=at_ms or self.now_ms))

    def write(self, change: Change, state: State) -> None:
        """Restrictions are brought into line from now on, so what they have been is untouched."""
        change.facts += self.facts
        limiting = defaultdict(list)
        for entry in filter(limits, self.entries.values()):
            limiting[entry.record.facility or ""].append(entry)
        for code, entries in limiting.items():
            capacities_kw = {
                period.from_ms: period.registry.facilities[code].capacity_kw
                for period in self.standing.periods
                if code in period.registry.facilities
            }
            _restrict(change, state, code, stretches(entries, capacities_kw, self.now_ms))
        for number in dict.fromkeys(fact.number for fact in self.facts):
            change.advise_only(f"record/{number}/", _advice(self.entries[number], self.now_ms))


def _restrict(change: Change, state: State, code: str, wanted: list[Stretch]) -> None:
    now_ms = change.now_ms
    new = {(each.from_ms, each.available_kw, each.reason): each for each in wanted}
    for old in state.restrictions.values():
        if (old.facility, old.cause) != (code, Cause.OUTAGE):
            continue
        if old.until_ms is None or old.until_ms > now_ms:
            same = new.pop((max(old.from_ms, now_ms), old.available_kw or 0, old.reason), None)
            if same is None:
                change.end_restriction(old)
            elif same.until_ms != old.until_ms:
                change.amend(old._replace(until_ms=same.until_ms))
    for from_ms, until_ms, kw, reason in new.values():
        change.restrict(Restriction(0, code, Cause.OUTAGE, from_ms, until_ms, reason, kw))


def _advice(entry: Entry, now_ms: int) -> Iterator[Advice]:
    """Its end is part of the occurrence, so that one cut short is advised again."""
    record, kind, until_ms = entry.record, entry.kind.advisory, entry.until_ms
    if record.value == "normal":
        until_ms = min(until_ms, interval_of(entry.start_ms) + INTERVAL_MS)
    text = _public_text(entry)
    if kind and text and until_ms > max(now_ms, entry.start_ms):
        cap = "" if record.most_kw is None else f" is limited to {format_mw(record.most_kw)} MW"
        subject = f"{record.facility}{cap}: " if record.facility else ""
        detail = f"{subject}{record.reason} (record {record.number})"
        end_ms = None if until_ms == NEVER_MS else until_ms
        occurrence = f"record/{record.number}/{until_ms}"
        yield Advice(occurrence, kind, entry.start_ms, end_ms, text, detail)


def _public_text(entry: Entry) -> str | None:
    record = entry.record
    if entry.kind.effect is Effect.OPERATING_STATE:
        return f"The operating state is {(record.value or '').replace('_', ' ')}."
    if entry.kind.effect is Effect.MW_OUT:
        return f"{format_mw(record.kw or 0)} MW of generation is unavailable."
    if record.kind == "fuel":
        limited = "" if record.most_kw is None else " Its output is limited."
        return f"A facility has made a fuel declaration.{limited}"
    if record.most_kw is not None:
        return "A facility's output is limited for voltage control. Others may take its place."
    return None
