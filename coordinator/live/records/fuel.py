"""A fuel declaration as dated standing data (2011 Dispatch Procedure, step 12.2)."""

import numpy as np

from coordinator.case import layouts
from coordinator.live.trading import loading
from coordinator.rules.records import Entry
from coordinator.store import history
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import CaseError, Problems
from coordinator.tables.table import Table
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS, format_time, interval_of


def effective_ms(entry: Entry) -> int:
    """The first interval that starts with or after it, and has not begun when it is made."""
    return interval_of(max(entry.record.from_ms - 1, entry.record.time_ms)) + INTERVAL_MS


def standing_data(snapshot: Snapshot, entry: Entry) -> Table:
    """The facility's rows with the new fuel, up to any declaration already made for later."""
    record, from_ms = entry.record, effective_ms(entry)
    rows = snapshot.table(layouts.FACILITIES)
    rows = rows.take(rows.places("facility", [record.facility or ""]) == 0).compacted()
    in_force_ms = rows["from_ms"][rows["from_ms"] <= from_ms].max(initial=rows["from_ms"].min())
    rows = rows.take(rows["from_ms"] >= in_force_ms)
    rows = rows.with_values(from_ms=np.maximum(rows["from_ms"], from_ms))
    fuel = entry.kind.values.index(record.value)
    given = rows.with_values(fuel=np.full(len(rows), fuel)).take(rows["from_ms"] < entry.until_ms)
    settings, next_ms = history.settings_at(snapshot, from_ms), interval_of(record.time_ms)
    try:
        new = loading.amendments(
            snapshot, {layouts.FACILITIES: given}, settings, next_ms + INTERVAL_MS, Problems()
        )
    except CaseError as error:
        # A dispatcher may not know an offer's prices, which the problems give.
        if any(each.file == layouts.OFFERS.file for each in error.problems):
            raise InputError(
                f"{record.facility} has offers from {format_time(from_ms)} that are priced above "
                "the cap for that fuel. Lower them first, or offer at MAX."
            ) from None
        raise
    return new[layouts.FACILITIES]
