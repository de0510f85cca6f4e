"""Writing the store's facts out as files."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

from coordinator.case import layouts
from coordinator.case.folder import SETTINGS_FILE
from coordinator.case.settings_file import settings_toml
from coordinator.live import settling
from coordinator.live.operations import facility_named, registered
from coordinator.store import cases, history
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


def samples_csv(snapshot: Snapshot, code: str, from_ms: int, until_ms: int) -> Iterator[bytes]:
    """A row for each poll. `quality` is that of terminal MW; any bad value is blank."""
    facility_named(registered(snapshot), code)
    yield b"time,terminal_mw,quality,sent_out_mw,frequency_hz,faults\n"
    for page in snapshot.pages(
        """SELECT time_ms, faults, terminal_kw, sent_out_kw, frequency_millihertz FROM {sample}
        WHERE facility = $code AND time_ms >= $first AND time_ms < $until ORDER BY time_ms, row""",
        code=code,
        first=from_ms,
        until=until_ms,
    ):
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for time_ms, faults, *thousandths in page:
            terminal, *others = ("" if v is None else format_scaled(v, 3) for v in thousandths)
            quality = "good" if terminal else "bad"
            writer.writerow(
                [
                    format_precise_time(time_ms),
                    terminal,
                    quality,
                    *others,
                    as_text_cell(faults or ""),
                ]
            )
        yield text.getvalue().encode()


def write_case(snapshot: Snapshot, folder: Path, from_ms: int, until_ms: int) -> None:
    """The settled intervals of a span, with the stored results under `results`."""
    [(settled_ms,)] = snapshot.rows(
        f"SELECT list_sort(list(DISTINCT interval_ms)) FROM {{settled}} WHERE {cases.IN_RANGE}",
        first=from_ms,
        until=until_ms,
    )
    if not settled_ms:
        raise InputError("No interval in that time is settled. `wem status` shows what is awaited.")
    from_ms, until_ms = settled_ms[0], settled_ms[-1] + INTERVAL_MS
    case = cases.Outturn(snapshot, from_ms, until_ms).case(settled_ms)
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
    for table in settling.stored(snapshot, from_ms, until_ms).values():
        _write(folder / "results", table)


def _write(folder: Path, table: Table) -> None:
    start_file(folder, table.layout)
    append_rows(folder, table)
