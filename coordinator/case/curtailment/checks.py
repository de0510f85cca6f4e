"""Checks of the methods, power curves and observations."""

import numpy as np

from coordinator.case import layouts
from coordinator.case.curtailment.layouts import METHODS, OBSERVATIONS, POWER_CURVES
from coordinator.case.model import Case
from coordinator.tables.problems import Problems
from coordinator.tables.reader import report
from coordinator.tables.table import BAD, Table
from wem_proto.units import format_mw

MOST_POINTS = 1000


def check_curtailment(case: Case, problems: Problems) -> None:
    _check_points(case[POWER_CURVES].having(*POWER_CURVES.key), problems)
    _check_size(case, case[POWER_CURVES], "power_kw", problems)
    _check_size(case, case[OBSERVATIONS], "output_kw", problems)
    seen = case[OBSERVATIONS]
    excess = (seen["available"] > BAD) & (seen["running"] > seen["available"])
    report(seen, excess, "running", lambda _: "it is more than the turbines available", problems)
    if len(case[METHODS]) and case.has(layouts.SCADA) and not case.has(OBSERVATIONS):
        message = f"without {OBSERVATIONS.file}, the only estimates are those in scada.csv"
        problems.warn(METHODS.file, None, None, message)


def _check_points(curves: Table, problems: Problems) -> None:
    field = "speed_mm_per_s"
    curves = curves.sorted_by(*POWER_CURVES.key, field)
    starts = curves.run_starts(*POWER_CURVES.key)
    counts = np.diff(starts, append=len(curves))
    message = f"a facility's curve needs from 2 to {MOST_POINTS} points"
    report(
        curves, starts[(counts < 2) | (counts > MOST_POINTS)], field, lambda _: message, problems
    )
    repeated = curves[field] != BAD
    repeated[curves.run_starts(*POWER_CURVES.key, field)] = False
    report(
        curves,
        repeated,
        field,
        lambda row: f"row {curves.lines[row - 1]} gives this curve's power at this speed too",
        problems,
    )


def _check_size(case: Case, table: Table, field: str, problems: Problems) -> None:
    """A figure in kW would otherwise put every estimate at capacity."""
    if not len(table):
        return
    facilities = case[layouts.FACILITIES].having("facility", "capacity_kw")
    # Of a facility's capacities, the largest comes last.
    largest_kw = dict(facilities.sorted_by("capacity_kw").rows("facility", "capacity_kw"))
    table = table.having("facility")
    table = table.take(table.places("facility", list(largest_kw)) >= 0)
    limits_kw = np.array([*largest_kw.values()], np.int64)[table.places("facility", [*largest_kw])]

    def too_large(row: int) -> str:
        capacity = f"{table.name('facility', row)}'s {format_mw(int(limits_kw[row]))} MW"
        return f"it is far above {capacity}; check the figure and its unit"

    report(table, table[field] > limits_kw * 3 // 2, field, too_large, problems)
