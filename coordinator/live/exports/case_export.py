"""The store's facts as a case folder."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from coordinator.case import layouts
from coordinator.case.settings_file import settings_toml
from coordinator.demand_side.layouts import CALLS, OUTCOMES
from coordinator.folders import catalogue
from coordinator.folders.finding import SETTINGS_FILE
from coordinator.live.demand_side import exporting
from coordinator.rules.settings import Settings
from coordinator.store import cases, demand_side, history, settlements
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Table
from coordinator.tables.writer import append_rows, start_file
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, trading_day_of

_TIMES = ("interval_ms", "from_ms", "trading_day_ms")
# Settings that only a running market reads, so that a change to one need not split a case.
_LIVE_ONLY = {
    "horizon_extends_at",
    "min_coverage_percent",
    "eoi_max_age_seconds",
    "spinning_reserve_a_minutes",
    "spinning_reserve_b_minutes",
    "spinning_reserve_c_minutes",
    "load_rejection_a_minutes",
    "load_rejection_b_minutes",
    "gate_closure_minutes",
    "portfolio_gate_closure_minutes",
    "late_confirmation_minutes",
    "tolerance_seconds",
    "trip_percent",
    "silent_seconds",
    "lfas_swap_share_percent",
    "lfas_swap_usage_percent",
    "own_forecasts",
    "programme_tolerance_percent",
}


def write_case(snapshot: Snapshot, folder: Path, from_ms: int, until_ms: int) -> None:
    """The settled intervals of a span, a day at a time, with the stored results under `results`."""
    [(from_ms, last_ms)] = snapshot.rows(
        f"SELECT min(interval_ms), max(interval_ms) FROM {{settled}} WHERE {cases.IN_RANGE}",
        first=from_ms,
        until=until_ms,
    )
    if last_ms is None:
        raise InputError("No interval in that time is settled. `wem status` shows what is awaited.")
    until_ms = last_ms + INTERVAL_MS
    starts_ms = [from_ms, *range(trading_day_of(from_ms) + DAY_MS, until_ms, DAY_MS)]
    (folder / SETTINGS_FILE).write_text(settings_toml(_settings(snapshot, starts_ms)), "utf-8")
    (folder / "results").mkdir()
    # With no instructions.csv, `wem run` would take its own targets as the instructions.
    for layout in (layouts.OFFERS, layouts.INSTRUCTIONS):
        start_file(folder, layout)
    standing = cases.standing_case(snapshot, from_ms, until_ms)
    codes = standing[layouts.FACILITIES].names["facility"]
    for start_ms, end_ms in zip(starts_ms, [*starts_ms[1:], until_ms], strict=True):
        for table in _tables(snapshot, start_ms, end_ms, opening=start_ms == from_ms):
            if table.layout not in (*catalogue.INPUTS, *catalogue.RESULTS):
                continue
            if "facility" in table.names and table.layout is not OUTCOMES:
                # A facility that joins later may have a random number or a standing offer already.
                table = table.take(table.places("facility", codes) >= 0)
            _append(folder, table)
    if demand_side.in_use(snapshot):
        # With no calls.csv, `wem run` would make calls of its own.
        start_file(folder, CALLS)
        for table in exporting.case_tables(snapshot, from_ms, until_ms):
            _append(folder, table)


def _settings(snapshot: Snapshot, starts_ms: list[int]) -> Settings:
    first = history.settings_at(snapshot, starts_ms[0])
    for day_ms in starts_ms[1:]:
        later = history.settings_at(snapshot, day_ms)
        if changed := [k for k, v in later if v != getattr(first, k) and k not in _LIVE_ONLY]:
            raise InputError(
                f"The setting {changed[0]} changed at {format_time(day_ms)}, and a case has one "
                "value for it. Export the days before and after that separately."
            )
    return first


def _tables(snapshot: Snapshot, from_ms: int, until_ms: int, opening: bool) -> Iterator[Table]:
    if opening:
        yield from cases.submitted_case(snapshot, from_ms, until_ms)
    else:
        # From an interval early, so that what takes effect as the day starts keeps its date.
        for table in cases.submitted_case(snapshot, from_ms - INTERVAL_MS, until_ms):
            times_ms = [table[field] for field in _TIMES if field in table.layout.fields]
            if times_ms:
                yield table.take(np.maximum.reduce(times_ms) >= from_ms)
    yield from settlements.stored(snapshot, from_ms, until_ms).values()


def _append(folder: Path, table: Table) -> None:
    folder = folder / "results" if table.layout in catalogue.RESULTS else folder
    if len(table):
        if not (folder / table.layout.file).exists():
            start_file(folder, table.layout)
        append_rows(folder, table)
