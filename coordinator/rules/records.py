"""The one shape of the control room's records, and its lifecycle."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from coordinator.rules.record_kinds import KINDS, REQUEST, Kind, Step
from wem_proto.market_time import INTERVAL_MS, interval_of

NEVER_MS = 2**62


class Source(StrEnum):
    COMMAND = "command"
    LIMIT = "limit"  # `wem limit`
    FILE = "file"


class Record(NamedTuple):
    number: int
    kind: str
    facility: str | None
    from_ms: int
    until_ms: int | None
    kw: int | None
    value: str | None
    reason: str
    author: str
    time_ms: int  # when it was recorded, before which it has no effect
    source: str = Source.COMMAND
    extends: int | None = None
    most_kw: int | None = None  # the most that the facility can give while it stands


class RecordEvent(NamedTuple):
    number: int
    step: str
    author: str
    time_ms: int
    reason: str | None = None
    kw: int | None = None  # what it can still give, if it cannot comply
    until_ms: int | None = None  # when the record stops, if this stops it
    basis: str | None = None  # such as "by voice"


@dataclass(frozen=True)
class Entry:
    """A record with what has become of it."""

    record: Record
    events: tuple[RecordEvent, ...] = ()

    def after(self, event: RecordEvent) -> "Entry":
        return Entry(self.record, (*self.events, event))

    @property
    def kind(self) -> Kind:
        return KINDS[self.record.kind]

    def event(self, *steps: str) -> RecordEvent | None:
        return next((event for event in reversed(self.events) if event.step in steps), None)

    @property
    def answer(self) -> RecordEvent | None:
        return self.event(*self.kind.flow.answers)

    @property
    def until_ms(self) -> int:
        ends_ms = (self.record.until_ms, *(event.until_ms for event in self.events))
        return min((t for t in ends_ms if t is not None), default=NEVER_MS)

    @property
    def stands(self) -> bool:
        """It needs no approval, or has it."""
        if self.kind.flow is REQUEST:
            return self.event(Step.APPROVED) is not None
        return self.event(Step.REFUSED) is None

    @property
    def start_ms(self) -> int:
        """Its start, or when it came to stand if that was later."""
        approval = self.event(Step.APPROVED) if self.kind.flow is REQUEST else None
        return max(self.record.from_ms, (approval or self.record).time_ms)

    @property
    def kw(self) -> int | None:
        """What was asked, or what the facility has said that it can give instead."""
        unable = self.event(Step.CANNOT_COMPLY)
        return unable.kw if unable and unable.kw else self.record.kw

    def in_force(self, time_ms: int) -> bool:
        return self.stands and self.start_ms <= time_ms < self.until_ms

    def state(self, now_ms: int) -> str:
        if self.event(Step.REPLACED):
            return Step.REPLACED
        if (ended := self.event(Step.ENDED)) and ended.until_ms is not None:
            if ended.time_ms < self.record.from_ms >= ended.until_ms:
                return "cancelled"
            if ended.until_ms <= now_ms:
                return Step.ENDED
        return self.answer.step if self.answer else self.kind.flow.opens_as

    def intervals_ms(self, from_ms: int, until_ms: int) -> range:
        """Those of a span that it touches. One that has begun is neither gained nor lost."""
        if not self.stands:
            return range(0)
        record = self.record
        first_ms = max(interval_of(max(from_ms, record.from_ms)), _next_ms(record.time_ms))
        ends_ms = [until_ms, record.until_ms or NEVER_MS]
        for event in self.events:
            if event.until_ms is not None:
                # Stopped before it starts, it does not touch even the interval that it starts in.
                stop_ms = event.until_ms if event.until_ms > record.from_ms else 0
                ends_ms.append(max(stop_ms, _next_ms(event.time_ms)))
        return range(first_ms, min(ends_ms), INTERVAL_MS)

    def why_not(self, step: Step, now_ms: int) -> str | None:
        """Why it cannot take this step now, or None if it can."""
        if step is Step.ENDED:
            if self.event(Step.REFUSED):
                return "it was refused"
            return "it is over" if self.until_ms <= now_ms else None
        if step not in self.kind.flow.answers:
            takes = " or ".join(self.kind.flow.answers).replace("_", " ")
            return f"it can only be marked {takes}" if takes else "it takes no answer"
        # A facility may find that it cannot comply after it has confirmed.
        if self.answer and (self.answer.step, step) != (Step.CONFIRMED, Step.CANNOT_COMPLY):
            return f"it is already marked {self.answer.step.replace('_', ' ')}"
        if step in (Step.APPROVED, Step.REFUSED) and self.until_ms <= now_ms:
            return "it is over"
        return None


def _next_ms(time_ms: int) -> int:
    return interval_of(time_ms) + INTERVAL_MS


def track(records: Iterable[Record], events: Iterable[RecordEvent]) -> list[Entry]:
    entries = {record.number: Entry(record) for record in records}
    for event in events:
        if event.number in entries:
            entries[event.number] = entries[event.number].after(event)
    return list(entries.values())


def by_precedence(entries: Iterable[Entry]) -> list[Entry]:
    """Where two say different things of one time, the later in this order wins."""
    return sorted(entries, key=lambda entry: (entry.start_ms, entry.record.number))
