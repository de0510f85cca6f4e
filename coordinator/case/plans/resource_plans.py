"""A case's Resource Plans: their paths, and how they stand against positions and readings."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from coordinator.case import layouts
from coordinator.case.model import Case
from coordinator.case.plans.layouts import PLAN_POSITIONS, PLAN_RESULTS, RESOURCE_PLANS
from coordinator.rules.resource_plans import LAST_MINUTE, Match, ResourcePlan, match
from coordinator.rules.standing import UNITY_PPM, FacilityType
from coordinator.tables.table import Table
from wem_proto.market_time import INTERVAL_MS, interval_of
from wem_proto.units import divide_rounded


def planned_kw(case: Case, code: str, time_ms: int) -> int | None:
    """What a meter with no instruction is monitored against at this time, if anything.

    A plan starts from the target before it, so THE CASE MUST HOLD THE INTERVAL BEFORE this time's.
    While its start is not known there is no path, and the answer is None.
    """
    if not case.has(RESOURCE_PLANS) or code not in case[RESOURCE_PLANS].names["facility"]:
        return None
    interval_ms = interval_of(time_ms)
    rows = case.between(RESOURCE_PLANS, interval_ms - INTERVAL_MS, interval_ms + 1)
    plan = plans_in(rows.take(rows.places("facility", [code]) == 0)).get((interval_ms, code))
    return plan.kw_at(time_ms - interval_ms) if plan else None


def plans_in(table: Table) -> dict[tuple[int, str], ResourcePlan]:
    """By interval and facility, in that order."""
    points: dict[tuple[int, str], dict[int, int]] = defaultdict(dict)
    ramps = {}
    for interval_ms, code, kw, ramp, minute in table.rows():
        points[interval_ms, code][minute] = kw
        if minute == LAST_MINUTE:
            ramps[interval_ms, code] = ramp
    return {
        (t, code): ResourcePlan(
            sorted(points[t, code].items()),
            ramps[t, code],
            points.get((t - INTERVAL_MS, code), {}).get(LAST_MINUTE),
        )
        for t, code in sorted(ramps)
    }


def assessed(case: Case) -> tuple[Table, Table]:
    """Each plan against its facility and readings, and each participant's against its position."""
    energy_kwh = {row[:2]: row[2] for row in case[layouts.SCADA].rows()}
    rows, adjusted_kwh = [], Counter[tuple[int, str]]()
    for (t, code), plan in plans_in(case[RESOURCE_PLANS]).items():
        facility = case.registry_at(t).facilities.get(code)
        if facility is None or facility.type is not FacilityType.SCHEDULED:
            continue  # its standing data has changed since
        kwh, read_kwh = plan.energy_kwh(), energy_kwh.get((t, code))
        deviation_kwh = None if read_kwh is None else read_kwh - kwh
        rows.append((t, code, plan.target_kw, kwh, read_kwh, deviation_kwh, plan.fault(facility)))
        adjusted_kwh[t, facility.participant] += divide_rounded(
            kwh * facility.loss_factor_ppm, UNITY_PPM
        )
    positions = list(_against_positions(case, adjusted_kwh))
    return Table.from_rows(PLAN_RESULTS, rows), Table.from_rows(PLAN_POSITIONS, positions)


def _against_positions(
    case: Case, planned_kwh: Counter[tuple[int, str]]
) -> Iterator[tuple[Any, ...]]:
    positions = case[layouts.POSITIONS].having(*layouts.POSITIONS.fields)
    position_kwh = {(t, name): ncp + load for t, name, ncp, load in positions.rows()}
    tolerance_kwh = int(case.settings.resource_plan_tolerance_mwh * 1000)
    for (t, name), kwh in sorted(planned_kwh.items()):
        owed_kwh = position_kwh.get((t, name))
        owned = (f.type for f in case.registry_at(t).balancing if f.participant == name)
        if FacilityType.PORTFOLIO in owned:
            yield t, name, kwh, owed_kwh, None, Match.PORTFOLIO
        else:
            status = match(kwh, owed_kwh, position_kwh.get((t - INTERVAL_MS, name)), tolerance_kwh)
            yield t, name, kwh, owed_kwh, None if owed_kwh is None else kwh - owed_kwh, status
