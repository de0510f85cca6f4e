"""Checks of portfolio guidelines and Resource Plans."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from coordinator.case import layouts
from coordinator.case.model import Case
from coordinator.case.plans.layouts import GUIDELINES, RESOURCE_PLANS
from coordinator.case.plans.resource_plans import assessed, plans_in
from coordinator.rules.resource_plans import LAST_MINUTE, Fault, Match
from coordinator.tables.problems import Problem, Problems
from coordinator.tables.reader import report
from coordinator.tables.table import Table
from core_ext import NONE
from wem_proto.market_time import format_time
from wem_proto.units import format_mw

MAX_PLAN_ROWS = 200_000

_REPEATED = "this facility has another row for this interval and minute"
_NO_TARGET = "this profile has no target; add a row with the minute blank"
_RAMPED = "give the ramp with the target, in the row whose minute is blank"
_FAULTS = {
    Fault.ABOVE_CAPACITY: "is above its capacity",
    Fault.ABOVE_RAMP_LIMIT: "moves faster than its ramp limit",
    Fault.RAMP_TOO_SLOW: "does not reach its target at its ramp",
}


def check_plans(case: Case, problems: Problems) -> None:
    _check_guidelines(case, problems)
    plans = case[RESOURCE_PLANS]
    if len(plans) > MAX_PLAN_ROWS:
        message = f"it passes the limit of {MAX_PLAN_ROWS} rows; split it"
        problems.error(RESOURCE_PLANS.file, None, None, message)
    elif len(plans) and plans.is_sound() and _well_formed(plans, problems):
        # A case with readings is history, and a facility may have been derated after it planned.
        if not case.has(layouts.SCADA):
            impossible = list(_impossible(case))
            problems.errors_alike(len(impossible), impossible.__getitem__)
        _note_flags(case, problems)


def _check_guidelines(case: Case, problems: Problems) -> None:
    table = case[GUIDELINES].having(*GUIDELINES.fields)
    crossed = (table["max_kw"] != NONE) & (table["min_kw"] > table["max_kw"])
    report(table, crossed, "min_kw", lambda _: "it is above max_mw", problems)
    rows = table.rows("facility", "from_ms", "min_kw", "max_kw")
    for line, (code, from_ms, min_kw, max_kw) in zip(table.lines.tolist(), rows, strict=True):
        if (unit := case.registry_at(from_ms or 0).facilities.get(code)) is None:
            continue
        if (min_kw or 0) > unit.capacity_kw:
            message = f"it is above the capacity of {code}, which is therefore kept off"
            problems.warn(GUIDELINES.file, line or None, "min_mw", message)
        elif (max_kw or 0) > unit.capacity_kw:
            message = f"the capacity of {code}, {format_mw(unit.capacity_kw)} MW, applies instead"
            problems.warn(GUIDELINES.file, line or None, "max_mw", message)


def _well_formed(plans: Table, problems: Problems) -> bool:
    plans = plans.sorted_by(*RESOURCE_PLANS.key, "minute")
    repeated = np.ones(len(plans), bool)
    repeated[plans.run_starts(*RESOURCE_PLANS.key, "minute")] = False
    in_profile = plans["minute"] != LAST_MINUTE
    last = np.zeros(len(plans), bool)
    last[plans.run_starts(*RESOURCE_PLANS.key) - 1] = True
    no_target, ramped = last & in_profile, in_profile & (plans["ramp_kw_per_min"] != NONE)
    report(plans, repeated, "minute", lambda _: _REPEATED, problems)
    report(plans, no_target, "minute", lambda _: _NO_TARGET, problems)
    report(plans, ramped, "ramp_kw_per_min", lambda _: _RAMPED, problems)
    return not (repeated | no_target | ramped).any()


def _impossible(case: Case) -> Iterator[Problem]:
    """Whatever the plan before it, which may yet be changed."""
    table = case[RESOURCE_PLANS]
    lines = _lines(table)
    for (t, code), plan in plans_in(table).items():
        facility = case.registry_at(t).facilities.get(code)
        if facility and (fault := plan._replace(before_kw=None).fault(facility)) in (
            Fault.ABOVE_CAPACITY,
            Fault.ABOVE_RAMP_LIMIT,
        ):
            message = f"the plan of {code} for {format_time(t)} {_FAULTS[fault]}"
            yield Problem(RESOURCE_PLANS.file, lines[t, code], "target_mw", message)


def _note_flags(case: Case, problems: Problems) -> None:
    """One warning for each facility's fault, and each participant's mismatches."""
    plans, positions = assessed(case.without(layouts.SCADA))
    flagged: dict[tuple[str, str], list[int]] = defaultdict(list)
    for t, code, fault in plans.rows("interval_ms", "facility", "fault"):
        if fault:
            flagged[code, _FAULTS[fault]].append(t)
    for t, name, status in positions.rows("interval_ms", "participant", "status"):
        if status == Match.MISMATCH:
            flagged[name, "does not match its position in these files"].append(t)
    for (name, what), times_ms in flagged.items():
        more = f", and in {len(times_ms) - 1} more of the intervals" if times_ms[1:] else ""
        message = f"the plan of {name} {what} at {format_time(times_ms[0])}{more}"
        problems.warn(RESOURCE_PLANS.file, None, None, message)


def _lines(table: Table) -> dict[tuple[int, str], int | None]:
    rows = zip(table.rows(*RESOURCE_PLANS.key), table.lines.tolist(), strict=True)
    return {key: line or None for key, line in rows}
