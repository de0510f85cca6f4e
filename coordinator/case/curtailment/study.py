"""Fitting a power curve to a file of history, and trying it on the later rows."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from coordinator.case.curtailment.layouts import POWER_CURVES, WIND_HISTORY
from coordinator.rules import power_curves
from coordinator.rules.power_curves import Curve, Errors
from coordinator.staging import staged
from coordinator.tables.files import read_file
from coordinator.tables.problems import Problems
from coordinator.tables.reader import report
from coordinator.tables.table import BAD, Table
from coordinator.tables.writer import append_rows, start_file
from core_ext import NONE
from wem_proto.errors import InputError
from wem_proto.market_time import format_time


class Counts(NamedTuple):
    """What became of the rows on one side of the split."""

    rows: int
    blank: int
    curtailed: int
    stoppages: int
    off_curve: int
    used: int


class Study(NamedTuple):
    curve: Curve
    counts: dict[str, Counts]  # for "fit", and for "test" if there was one
    errors: dict[str, Errors]  # of "fitted" and "theoretical", on the same rows


def read_history(path: Path, problems: Problems) -> Table:
    """With `power_kw` and `theoretical_kw`, whichever unit the file had them in."""
    table = read_file(WIND_HISTORY, path, problems)
    for name in ("power", "theoretical"):
        from_mw, from_kw = table[f"{name}_from_mw"], table[f"{name}_from_kw"]
        both = (from_mw > BAD) & (from_kw > BAD)
        report(table, both, f"{name}_from_kw", lambda _: "give it in MW or kW, not both", problems)
        table = table.with_values(**{f"{name}_kw": np.maximum(from_mw, from_kw)})
    needed = {"speed_mm_per_s": "wind_speed_m_per_s", "power_kw": "power_mw or power_kw"}
    for field, header in needed.items():
        if (table[field] == NONE).all():
            problems.error(path.name, None, header, "the column is missing, or has no values")
    problems.raise_any()
    return table


def study(history: Table, cut_in_mm_per_s: int, test_from_ms: int | None) -> Study:
    later = np.zeros(len(history), bool)
    if test_from_ms is not None:
        later = history["time_ms"] >= test_from_ms
    earlier, counts = _usable(history.take(~later), cut_in_mm_per_s, "power_kw")
    curve = power_curves.fitted(earlier["speed_mm_per_s"], earlier["power_kw"])
    if curve is None:
        raise InputError(
            f"A curve needs {power_curves.LEAST_HISTORY} usable rows, with "
            f"{power_curves.LEAST_IN_BIN} of them alike in wind speed, and there are {counts.used}"
            f"{'' if test_from_ms is None else ' before --test-from'}. Give a longer history."
        )
    if test_from_ms is None:
        return Study(curve, {"fit": counts}, {})
    tested, errors = _test(curve, history.take(later), cut_in_mm_per_s)
    if not errors:
        raise InputError(f"No row from {format_time(test_from_ms)} can be used to test the curve.")
    return Study(curve, {"fit": counts, "test": tested}, errors)


def _usable(rows: Table, cut_in_mm_per_s: int, *needed: str) -> tuple[Table, Counts]:
    whole = rows.take(np.all([rows[field] != NONE for field in ("speed_mm_per_s", *needed)], 0))
    free = whole.take(whole["curtailed"] == 0)
    stopped = power_curves.stoppages(free["speed_mm_per_s"], free["power_kw"], cut_in_mm_per_s)
    used = free.take(~stopped)
    left_out = len(rows) - len(whole), len(whole) - len(free), len(free) - len(used)
    return used, Counts(len(rows), *left_out, 0, len(used))


def _test(curve: Curve, rows: Table, cut_in_mm_per_s: int) -> tuple[Counts, dict[str, Errors]]:
    rival = ["theoretical_kw"] if (rows["theoretical_kw"] != NONE).any() else []
    rows, counts = _usable(rows, cut_in_mm_per_s, "power_kw", *rival)
    fitted_kw = [curve.power_kw(speed) for speed in rows["speed_mm_per_s"].tolist()]
    rows = rows.take(np.array([kw is not None for kw in fitted_kw], bool))
    counts = counts._replace(off_curve=counts.used - len(rows), used=len(rows))
    if not len(rows):
        return counts, {}
    estimates_kw = {"fitted": [kw for kw in fitted_kw if kw is not None]}
    if rival:
        estimates_kw["theoretical"] = rows["theoretical_kw"].tolist()
    actual_kw = rows["power_kw"].tolist()
    return counts, {name: power_curves.errors(kw, actual_kw) for name, kw in estimates_kw.items()}


def write_curve(curve: Curve, code: str, path: Path) -> None:
    """As a `power_curves.csv` with one facility."""
    table = Table.of(
        POWER_CURVES,
        facility=[code] * len(curve.powers_kw),
        speed_mm_per_s=curve.speeds_mm_per_s,
        power_kw=curve.powers_kw,
    )
    with staged(path.parent) as draft:
        start_file(draft, table.layout)
        append_rows(draft, table)
        (draft / POWER_CURVES.file).rename(draft / path.name)
