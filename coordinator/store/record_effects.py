"""The rows that records lay over a case. Their other effects are stored as facts of their own."""

from collections import defaultdict
from typing import Any

from coordinator.case import layouts
from coordinator.case.model import Case
from coordinator.case.security import layouts as security
from coordinator.rules.record_kinds import Effect, with_effect
from coordinator.rules.records import Entry, by_precedence
from coordinator.store import records
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Layout, Table
from core_ext import NONE

_Cells = dict[tuple[Any, ...], dict[str, int]]  # by a row's key

_FIELDS = {
    Effect.OTHER_SERVICE: (layouts.SERVICES, "other_as"),
    Effect.UNRELIABLE: (layouts.SERVICES, "unreliable"),
    Effect.NETWORK_CONTRACT: (security.NETWORK_CONTRACTS, "contract_kw"),
    Effect.OPERATING_STATE: (security.OPERATING_STATES, "state"),
}
_KINDS = with_effect(*_FIELDS)


def with_records(case: Case, snapshot: Snapshot, from_ms: int, until_ms: int) -> Case:
    cells: dict[Layout, _Cells] = defaultdict(lambda: defaultdict(dict))
    for entry in by_precedence(records.since(snapshot, from_ms, _KINDS)):
        (layout, field), code = _FIELDS[entry.kind.effect], entry.record.facility
        for interval_ms in entry.intervals_ms(from_ms, until_ms):
            if code is None:
                cells[layout][interval_ms,][field] = _value(entry)
            elif _applies(case, entry, code, interval_ms):
                cells[layout][interval_ms, code][field] = _value(entry)
    if not cells:
        return case
    return case.with_tables(*(_overlaid(case[layout], new) for layout, new in cells.items()))


def _applies(case: Case, entry: Entry, code: str, interval_ms: int) -> bool:
    """The facility may have yet to take effect, or have changed its type since."""
    facility = case.registry_at(interval_ms).facilities.get(code)
    return facility is not None and facility.type.name.lower() in entry.kind.facility_types


def _value(entry: Entry) -> int:
    if entry.kind.effect is Effect.OPERATING_STATE:
        return security.STATES.index(entry.record.value)
    return entry.record.kw or 0 if entry.kind.effect is Effect.NETWORK_CONTRACT else 1


def _overlaid(loaded: Table, cells: _Cells) -> Table:
    """A loaded row keeps its other cells."""
    layout = loaded.layout
    rows = {
        key: dict(zip(layout.fields, row, strict=True))
        for key, row in zip(loaded.rows(*layout.key), loaded.rows(), strict=True)
    }
    blank = {field: column.default for field, column in layout.fields.items()}
    for key, new in cells.items():
        rows[key] = rows.get(key, blank | dict(zip(layout.key, key, strict=True))) | new
    columns = {
        field: [NONE if row[field] is None else row[field] for row in rows.values()]
        for field in layout.fields
    }
    return Table.of(layout, **columns)
