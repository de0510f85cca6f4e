"""What a facility's records leave of its capacity, through time."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

from coordinator.rules.record_kinds import Effect
from coordinator.rules.records import NEVER_MS, Entry


class Stretch(NamedTuple):
    from_ms: int
    until_ms: int | None
    available_kw: int
    reason: str


def limits(entry: Entry) -> bool:
    record = entry.record
    return entry.stands and (record.most_kw is not None or entry.kind.effect is Effect.MW_OUT)


def stretches(
    entries: Iterable[Entry], capacities_kw: Mapping[int, int], now_ms: int
) -> list[Stretch]:
    """From now on. Outages add up, and the lowest cap holds over what they leave.

    `capacities_kw` has each capacity by the time from which it applies.
    """
    spans = [(e.start_ms, e.until_ms, e) for e in entries if limits(e) and e.until_ms > now_ms]
    edges_ms = {*capacities_kw, *(t for *span, _ in spans for t in span), NEVER_MS}
    times_ms = sorted({max(t, now_ms) for t in edges_ms})
    found: list[Stretch] = []
    for from_ms, until_ms in pairwise(times_ms):
        records = [e.record for start_ms, end_ms, e in spans if start_ms <= from_ms < end_ms]
        dates_ms = [t for t in capacities_kw if t <= from_ms]
        if not records or not dates_ms:
            continue
        out_kw = sum(r.kw or 0 for r in records if r.most_kw is None)
        caps_kw = [r.most_kw for r in records if r.most_kw is not None]
        kw = max(0, min([capacities_kw[max(dates_ms)] - out_kw, *caps_kw]))
        reasons = (r.reason if r.kind == "outage" else f"{r.kind}: {r.reason}" for r in records)
        end_ms = None if until_ms == NEVER_MS else until_ms
        stretch = Stretch(from_ms, end_ms, kw, "; ".join(dict.fromkeys(reasons)))
        if found and found[-1][1:] == (from_ms, *stretch[2:]):
            stretch = stretch._replace(from_ms=found.pop().from_ms)
        found.append(stretch)
    return found
