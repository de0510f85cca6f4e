"""Making the tables that the gRPC API returns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any

from wem_proto.market_time import INTERVAL_MS, format_time
from wem_proto.report_pb2 import Column, Report, Row, Section
from wem_proto.units import format_dollars, format_mw

_UNITS: dict[str, tuple[str, Column.Type.ValueType, Callable[[Any], str]]] = {
    "_ms": ("", Column.TIME, lru_cache(64)(format_time)),
    "_kw": ("_mw", Column.NUMBER, format_mw),
    "_kwh": ("_mwh", Column.NUMBER, format_mw),
    "_kw_per_min": ("_mw_per_min", Column.NUMBER, format_mw),
    "_s": ("_s", Column.NUMBER, format_mw),  # held in milliseconds
    "_millihertz": ("_hz", Column.NUMBER, format_mw),
    "_cents": ("", Column.NUMBER, format_dollars),
    "#": ("", Column.NUMBER, str),
    "?": ("", Column.FLAG, lambda flag: "true" if flag else "false"),
    "": ("", Column.TEXT, str),
}


def section(name: str, fields: str, rows: Iterable[Sequence[Any]], single: bool = False) -> Section:
    """A field's ending gives its unit, or is `#` for a count or `?` for a flag."""
    columns, formats = [], []
    for field in fields.split():
        ending = next(ending for ending in _UNITS if field.endswith(ending))
        shown, kind, write = _UNITS[ending]
        columns.append(Column(name=field.removesuffix(ending) + shown, type=kind))
        formats.append(write)
    cells = (
        ["" if value is None else write(value) for write, value in zip(formats, row, strict=True)]
        for row in rows
    )
    return Section(
        name=name, columns=columns, rows=[Row(cells=row) for row in cells], single=single
    )


def runs(rows: Iterable[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
    """From an interval and its values, to a start, an end and the values, while they are alike."""
    for (_, values), group in groupby(
        enumerate(rows), lambda each: (each[1][0] - each[0] * INTERVAL_MS, each[1][1:])
    ):
        times_ms = [row[0] for _, row in group]
        yield times_ms[0], times_ms[-1] + INTERVAL_MS, *values


def listing(name: str, fields: str, rows: Iterable[Sequence[Any]]) -> Report:
    return Report(sections=[section(name, fields, rows)])
