"""A Trading Day's settlement data as files: CSV, Parquet and their manifest."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import duckdb
import numpy as np

from coordinator.live.exports.aemo_layouts import aemo_files
from coordinator.live.exports.manifest import MANIFEST_FILE, DataFile, manifest_of, sha256
from coordinator.live.exports.settlement_data import FIELDS, SettlementData
from coordinator.live.report_files import section_csv
from coordinator.rules.sending import Completeness
from coordinator.store.snapshot import Snapshot
from wem_proto.errors import WemError
from wem_proto.report_pb2 import Column, Section

# One thread, so that the same rows give the same bytes.
_DUCKDB: dict[str, str | int | float | bool | list[str]] = {
    "autoinstall_known_extensions": False,
    "threads": 1,
}


class DayExport(NamedTuple):
    files: dict[str, bytes]  # by path
    status: Completeness
    content: str  # see Exported
    digest: str


def export_day(snapshot: Snapshot, day_ms: int, now_ms: int, aemo: bool) -> DayExport:
    data = SettlementData(snapshot, day_ms, now_ms)
    sections, heading = data.sections(), data.heading()
    as_csv = csv_files(sections)
    folders = {"": as_csv | parquet_files(sections, FIELDS)}
    if aemo:
        folders["aemo/"] = aemo_files(data)
    files: dict[str, bytes] = {}
    for folder, listed in folders.items():
        files |= {folder + name: file.content for name, file in listed.items()}
        files[folder + MANIFEST_FILE] = manifest_of(heading, listed)
    content = sha256(manifest_of(heading, as_csv))
    return DayExport(files, data.status, content, sha256(files[MANIFEST_FILE]))


def content_of(snapshot: Snapshot, day_ms: int, now_ms: int) -> str:
    data = SettlementData(snapshot, day_ms, now_ms)
    return sha256(manifest_of(data.heading(), csv_files(data.sections())))


def csv_files(sections: list[Section]) -> dict[str, DataFile]:
    return {f"{each.name}.csv": DataFile(section_csv(each), len(each.rows)) for each in sections}


def parquet_files(sections: list[Section], fields: Mapping[str, str]) -> dict[str, DataFile]:
    """`fields` has those that each section was made with."""
    files = {}
    try:
        with tempfile.TemporaryDirectory() as scratch, duckdb.connect(config=_DUCKDB) as connection:
            for each in sections:
                path = Path(scratch, f"{each.name}.parquet")
                _typed(connection, each, fields[each.name]).write_parquet(str(path))
                files[path.name] = DataFile(path.read_bytes(), len(each.rows))
    except (OSError, duckdb.IOException) as error:
        raise WemError(f"The coordinator cannot write to its temporary folder: {error}") from error
    return files


def _typed(
    connection: duckdb.DuckDBPyConnection, section: Section, fields: str
) -> duckdb.DuckDBPyRelation:
    """Cast from the text of the cells, so that no number passes through a float."""
    cells = {
        column.name: np.array([row.cells[n] for row in section.rows], object)
        for n, column in enumerate(section.columns)
    }
    connection.register("cells", cells)
    casts = (
        f"""nullif("{column.name}"::VARCHAR, '')::{_sql_type(column, field)} AS "{column.name}" """
        for column, field in zip(section.columns, fields.split(), strict=True)
    )
    return connection.sql(f"SELECT {', '.join(casts)} FROM cells")


def _sql_type(column: Column, field: str) -> str:
    if column.type != Column.NUMBER:
        return {Column.TIME: "TIMESTAMPTZ", Column.FLAG: "BOOLEAN"}.get(column.type, "VARCHAR")
    if field.endswith("#"):
        return "BIGINT"
    return "DECIMAL(18, 2)" if field.endswith("_cents") else "DECIMAL(18, 3)"
