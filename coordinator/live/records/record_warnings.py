"""Offers that are at odds with an Operating Instruction (Dispatch Procedure, step 6.4.2)."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from coordinator.case import engine, layouts
from coordinator.case.model import Case
from coordinator.rules.offers import OfferBook
from coordinator.rules.record_kinds import OPERATING_INSTRUCTIONS
from coordinator.rules.records import Entry
from coordinator.store import cases, records
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, interval_of
from wem_proto.units import format_mw

_MOST_CHECKED_MS = 7 * DAY_MS


class OfferWarning(NamedTuple):
    number: int
    facility: str
    text: str  # it has no price in it


def warnings(
    snapshot: Snapshot, case: Case, from_ms: int, until_ms: int, codes: Collection[str]
) -> list[OfferWarning]:
    """One for each instruction to these facilities that the offers in `case` are at odds with.

    `case` is `submitted_case` for the span, with any offers that are yet to be stored.
    """
    found = records.since(snapshot, from_ms, OPERATING_INSTRUCTIONS)
    return _warnings([e for e in found if e.record.facility in codes], case, from_ms, until_ms)


def for_entries(snapshot: Snapshot, entries: Iterable[Entry], now_ms: int) -> list[OfferWarning]:
    """Against the stored offers, for the coming week."""
    from_ms = interval_of(now_ms) + INTERVAL_MS
    orders = [entry for entry in entries if entry.kind.operating_instruction]
    spans = [s for e in orders if (s := e.intervals_ms(from_ms, from_ms + _MOST_CHECKED_MS))]
    if not spans:
        return []
    span = min(s[0] for s in spans), max(s[-1] for s in spans) + INTERVAL_MS
    return _warnings(orders, cases.submitted_case(snapshot, *span), *span)


def _warnings(entries: list[Entry], case: Case, from_ms: int, until_ms: int) -> list[OfferWarning]:
    due = [(entry, entry.intervals_ms(from_ms, until_ms)) for entry in entries if entry.kw]
    wanted_ms = sorted({t for _, intervals_ms in due for t in intervals_ms})
    if not wanted_ms:
        return []
    demand = case[layouts.DEMAND]
    forecast = case.with_tables(demand.take(np.isin(demand["interval_ms"], wanted_ms)))
    rows = engine.whole_results(forecast, secured=False)[layouts.DISPATCH].rows()
    in_merit_kw = {(t, code): kw for t, code, kw, _ in rows}
    available_kw = {(t, code): kw for t, code, kw in case[layouts.AVAILABILITY].rows()}
    book, found = OfferBook(case[layouts.OFFERS].rows()), []
    for entry, intervals_ms in due:
        code, faults = entry.record.facility or "", []
        for t in intervals_ms:
            offered_kw = sum(pair.quantity_kw for pair in book.pairs(code, t))
            offered_kw = min(offered_kw, available_kw.get((t, code), offered_kw))
            if fault := _fault(entry, offered_kw, in_merit_kw.get((t, code))):
                faults.append((t, fault))
        if faults:
            number, (t, fault) = entry.record.number, faults[0]
            text = (
                f"{code}'s offer is at odds with Operating Instruction {number}, for "
                f"{format_mw(entry.kw or 0)} MW, in {len(faults)} of {len(intervals_ms)} intervals "
                f"checked. At {format_time(t)} {fault}."
            )
            found.append(OfferWarning(number, code, text))
    return found


def _fault(entry: Entry, offered_kw: int, in_merit_kw: int | None) -> str | None:
    record, asked_kw = entry.record, entry.kw or 0
    if offered_kw < asked_kw:
        return f"it has only {format_mw(offered_kw)} MW offered and available"
    if in_merit_kw is None:
        return None
    runs = f"the forecast merit order runs it at {format_mw(in_merit_kw)} MW"
    if record.value == "spinning_reserve":
        spare_kw = offered_kw - in_merit_kw
        return f"{runs}, with {format_mw(spare_kw)} MW to spare" if spare_kw < asked_kw else None
    if record.kind == "ancillary_service" and record.value != "load_rejection":
        return None
    wrong = in_merit_kw != asked_kw if record.kind == "test" else in_merit_kw < asked_kw
    return runs if wrong else None
