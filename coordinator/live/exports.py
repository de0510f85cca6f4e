"""Writing the store's facts out as files."""

import csv
import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from coordinator.case import layouts
from coordinator.case.folder import SETTINGS_FILE
from coordinator.case.settings_file import settings_toml
from coordinator.live.lookup import facility_named, registered
from coordinator.store import cases, history, settlements
from coordinator.store.snapshot import Snapshot
from coordinator.tables.kinds import as_text_cell
from coordinator.tables.table import Table
from coordinator.tables.writer import append_rows, start_file
from wem_proto.errors import InputError
from wem_proto.market_time import (
    DAY_MS,
    INTERVAL_MS,
    format_precise_time,
    format_time,
    trading_day_of,
)
from wem_proto.units import format_scaled

_SAMPLE_HEADER = (
    "time,terminal_mw,quality,sent_out_mw,frequency_hz,wind_speed_m_per_s,"
    "turbines_available,turbines_running,faults"
)


def samples_csv(snapshot: Snapshot, code: str, from_ms: int, until_ms: int) -> Iterator[bytes]:
    """A row for each poll, with a column for each associated load. A bad value is blank."""
    facility_named(registered(snapshot), code)
    where = "facility = $code AND time_ms >= $first AND time_ms < $until"
    span = {"code": code, "first": from_ms, "until": until_ms}
    named = snapshot.rows(f"SELECT DISTINCT load FROM {{load_sample}} WHERE {where}", **span)
    loads = sorted(name for (name,) in named)
    yield _csv([[*_SAMPLE_HEADER.split(","), *(f"load_{name}_mw" for name in loads)]])
    for page in snapshot.pages(
        f"""SELECT s.* EXCLUDE (facility, batch, row), names, loads_kw FROM {{sample}} s LEFT JOIN (
            SELECT time_ms, list(load) AS names, list(consumption_kw) AS loads_kw
            FROM {{load_sample}} WHERE {where} GROUP BY time_ms
        ) USING (time_ms) WHERE {where} ORDER BY time_ms, row""",
        **span,
    ):
        yield _csv(_sample_cells(row, loads) for row in page)


def _sample_cells(row: tuple[Any, ...], loads: list[str]) -> list[object]:
    time_ms, terminal_kw, *thousandths, available, running, faults, names, loads_kw = row
    load_kw = dict(zip(names or (), loads_kw or (), strict=True))
    good = terminal_kw is not None or (load_kw and not faults)
    return [
        format_precise_time(time_ms),
        _decimal(terminal_kw),
        "good" if good else "bad",
        *map(_decimal, thousandths),
        available,
        running,
        as_text_cell(faults or ""),
        *(_decimal(load_kw.get(name)) for name in loads),
    ]


def _decimal(thousandths: int | None) -> str:
    return "" if thousandths is None else format_scaled(thousandths, 3)


def _csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def write_case(snapshot: Snapshot, folder: Path, from_ms: int, until_ms: int) -> None:
    """The settled intervals of a span, with the stored results under `results`."""
    settled_ms = list(settlements.versions(snapshot, from_ms, until_ms))
    if not settled_ms:
        raise InputError("No interval in that time is settled. `wem status` shows what is awaited.")
    from_ms, until_ms = settled_ms[0], settled_ms[-1] + INTERVAL_MS
    settled = settlements.stored(snapshot, from_ms, until_ms)
    inputs = (table for layout, table in settled.items() if layout in layouts.INPUTS)
    case = cases.submitted_case(snapshot, from_ms, until_ms).with_tables(*inputs)
    for day_ms in range(trading_day_of(from_ms) + DAY_MS, until_ms, DAY_MS):
        if history.settings_at(snapshot, day_ms) != case.settings:
            raise InputError(
                f"The market's settings changed at {format_time(day_ms)}, and a case has one set. "
                "Export the days before and after it separately."
            )
    (folder / SETTINGS_FILE).write_text(settings_toml(case.settings), "utf-8")
    codes = case[layouts.FACILITIES].names["facility"]
    for table in case:
        if "facility" in table.names:
            # A facility that joins later may have a random number or a standing offer already.
            table = table.take(table.places("facility", codes) >= 0)
        # With no instructions.csv, `wem run` would take its own targets as the instructions.
        if len(table) or table.layout in (layouts.OFFERS, layouts.INSTRUCTIONS):
            _write(folder, table)
    (folder / "results").mkdir()
    for layout in layouts.SETTLEMENT_RESULTS:
        _write(folder / "results", settled[layout])


def _write(folder: Path, table: Table) -> None:
    start_file(folder, table.layout)
    append_rows(folder, table)
