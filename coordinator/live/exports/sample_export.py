"""A facility's readings as CSV."""

from collections.abc import Iterator
from typing import Any

from coordinator.live.lookup import addressable, facility_named
from coordinator.live.report_files import csv_bytes
from coordinator.store.snapshot import Snapshot
from coordinator.tables.kinds import as_text_cell
from wem_proto.market_time import format_precise_time
from wem_proto.units import format_scaled

_SAMPLE_HEADER = (
    "time,terminal_mw,quality,sent_out_mw,frequency_hz,wind_speed_m_per_s,"
    "turbines_available,turbines_running,faults"
)


def samples_csv(snapshot: Snapshot, code: str, from_ms: int, until_ms: int) -> Iterator[bytes]:
    """A row for each poll, with a column for each associated load. A bad value is blank."""
    facility_named(addressable(snapshot), code)
    where = "facility = $code AND time_ms >= $first AND time_ms < $until"
    span = {"code": code, "first": from_ms, "until": until_ms}
    named = snapshot.rows(f"SELECT DISTINCT load FROM {{load_sample}} WHERE {where}", **span)
    loads = sorted(name for (name,) in named)
    yield csv_bytes([[*_SAMPLE_HEADER.split(","), *(f"load_{name}_mw" for name in loads)]])
    for page in snapshot.pages(
        f"""SELECT s.* EXCLUDE (facility, batch, row), names, loads_kw FROM {{sample}} s LEFT JOIN (
            SELECT time_ms, list(load) AS names, list(consumption_kw) AS loads_kw
            FROM {{load_sample}} WHERE {where} GROUP BY time_ms
        ) USING (time_ms) WHERE {where} ORDER BY time_ms, row""",
        **span,
    ):
        yield csv_bytes(_sample_cells(row, loads) for row in page)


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
