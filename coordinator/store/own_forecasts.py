"""The coordinator's own forecasts, where none was supplied."""

from dataclasses import replace
from enum import StrEnum

import numpy as np

from coordinator.case.layouts import DEMAND
from coordinator.case.model import Case
from coordinator.store.forecast_layouts import OWN_DEMAND, SUPPLIED
from coordinator.store.snapshot import Snapshot
from coordinator.store.versions import overlay
from coordinator.tables.table import Layout, Table
from core_ext import NONE


class Source(StrEnum):
    SUPPLIED = "supplied"
    OWN = "own"


def with_own_forecasts(case: Case, snapshot: Snapshot, from_ms: int, until_ms: int) -> Case:
    for layout, supplied in SUPPLIED.items():
        if len(own := in_force(snapshot, layout, from_ms, until_ms)):
            case = case.with_tables(filled(case[supplied], own))
    return case


def filled(supplied: Table, own: Table) -> Table:
    return overlay(replace(own, layout=supplied.layout), supplied).in_key_order().compacted()


def in_force(snapshot: Snapshot, layout: Layout, from_ms: int, until_ms: int) -> Table:
    """The latest forecasts of one kind for a span, less those withdrawn."""
    where = "interval_ms >= $first AND interval_ms < $until"
    table = snapshot.table(layout, where, (), first=from_ms, until=until_ms)
    return table.take(np.not_equal(table[layout.columns[-1].field], NONE))


def sources(snapshot: Snapshot, from_ms: int, until_ms: int) -> dict[int, Source]:
    """Whose forecast of RDQ applies, for each interval that has one."""
    return {
        interval_ms: source
        for layout, source in ((OWN_DEMAND, Source.OWN), (DEMAND, Source.SUPPLIED))
        for interval_ms in in_force(snapshot, layout, from_ms, until_ms).cells("interval_ms")
    }
