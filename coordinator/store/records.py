"""Finding the control room's records."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from coordinator.rules.record_kinds import KINDS
from coordinator.rules.records import NEVER_MS, Entry, Record, RecordEvent, track
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import trading_day_of


class Exemption(NamedTuple):
    facility: str
    granted_ms: int
    from_ms: int
    until_ms: int | None


def since(snapshot: Snapshot, from_ms: int, kinds: Sequence[str] = tuple(KINDS)) -> list[Entry]:
    """Those first meant to last into this time's Trading Day or beyond, ended early or not."""
    # By the day, so that one answer serves all the day's questions.
    where = "list_contains($kinds, kind) AND (until_ms IS NULL OR until_ms >= $first)"
    return _entries(snapshot, where, kinds=list(kinds), first=trading_day_of(from_ms))


def numbered(snapshot: Snapshot, number: int) -> Entry | None:
    return next(iter(_entries(snapshot, "number = $number", number=number)), None)


def extension_of(snapshot: Snapshot, number: int) -> Entry | None:
    """The latest, if it has had several."""
    return next(reversed(_entries(snapshot, "extends = $number", number=number)), None)


def last_number(snapshot: Snapshot) -> int:
    if snapshot.is_empty(Record):
        return 0
    return int(snapshot.value("SELECT coalesce(max(number), 0) FROM {record}"))


def exemptions(snapshot: Snapshot, now_ms: int) -> list[Exemption]:
    """Those granted and not yet revoked, which anyone may know (Dispatch Procedure, step 10.5)."""
    return sorted(
        Exemption(
            entry.record.facility or "",
            entry.answer.time_ms,
            entry.start_ms,
            None if entry.until_ms == NEVER_MS else entry.until_ms,
        )
        for entry in since(snapshot, now_ms, ["exemption"])
        if entry.stands and entry.answer and entry.until_ms > max(now_ms, entry.start_ms)
    )


def _entries(snapshot: Snapshot, where: str, **parameters: Any) -> list[Entry]:
    records = snapshot.facts(Record, where, **parameters)
    if not records:
        return []
    theirs = f"number IN (SELECT number FROM {{record}} WHERE {where})"
    return track(records, snapshot.facts(RecordEvent, theirs, **parameters))
