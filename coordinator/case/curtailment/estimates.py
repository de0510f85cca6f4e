"""Estimates for a case's curtailed facilities, from its observations."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from coordinator.case import layouts
from coordinator.case.curtailment.farms import Curtailment, Farms, estimates_table
from coordinator.case.curtailment.layouts import ESTIMATES, OBSERVATIONS
from coordinator.case.span import Span
from coordinator.rules import curtailment
from coordinator.rules.curtailment import Estimate, History, Method, Observation
from coordinator.rules.settlement import Instructed, Readings
from coordinator.rules.standing import Facility, FacilityType, ints
from coordinator.tables.table import Layout, Table
from core_ext import NONE, Ints
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS


def with_estimates(
    span: Span, readings: Readings, instructed: Instructed
) -> tuple[Readings, list[Table]]:
    """A live market's case has no observations, so it keeps just the estimates that it had."""
    if not span.case.has(OBSERVATIONS):
        return readings, []
    registry, farms, found = span.registry, Farms(span.case), []
    down = (instructed.target_kw != NONE) & (instructed.target_kw < _free_kw(span))
    unconstrained_kwh = readings.unconstrained_kwh.copy()
    for f, facility in enumerate(registry.balancing):
        if facility.type is FacilityType.NON_SCHEDULED:
            m = registry.meter_codes.index(facility.code)
            metered = readings.energy_kwh[:, m], readings.unconstrained_kwh[:, m]
            for row, each in _curtailments(span, farms, facility, down[:, f], *metered):
                found.append(each)
                if each.estimate.unconstrained_kwh is not None:
                    unconstrained_kwh[row, m] = each.estimate.unconstrained_kwh
    table = estimates_table(ESTIMATES, found).in_key_order()
    return readings._replace(unconstrained_kwh=unconstrained_kwh), [table] if found else []


def _free_kw(span: Span) -> Ints:
    """A target under this is a curtailment.

    A real instruction is given only to curtail, or at capacity to release. The engine's own
    targets are for every facility, and curtail one only if they leave some of its MW unused.
    """
    if span.case.has(layouts.INSTRUCTIONS):
        return ints(facility.capacity_kw for facility in span.registry.balancing)
    return span.offered_kw()


def _curtailments(
    span: Span, farms: Farms, facility: Facility, down: Ints, energy_kwh: Ints, given_kwh: Ints
) -> Iterator[tuple[int, Curtailment]]:
    """Each with its interval's place in the span."""
    minutes = _column(span, OBSERVATIONS, "curtailed_minutes", facility)
    stated_ms = np.maximum(minutes, 0) * MINUTE_MS // 1000
    curtailed_ms = np.where(minutes == NONE, (down | (given_kwh != NONE)) * INTERVAL_MS, stated_ms)
    means = [_column(span, OBSERVATIONS, field, facility) for field in Observation._fields]
    history = cache(partial(_history, span, facility))
    for row in np.flatnonzero((curtailed_ms > 0) | (given_kwh != NONE)).tolist():
        t, kwh, held_ms = (int(each[row]) for each in (span.intervals_ms, energy_kwh, curtailed_ms))
        seen = Observation(*(None if mean[row] == NONE else int(mean[row]) for mean in means))
        if given_kwh[row] != NONE:
            estimate = Estimate(Method.GIVEN, int(given_kwh[row]))
        else:
            estimate = curtailment.estimate(farms.at(facility, t), t, held_ms, kwh, seen, history)
        yield row, Curtailment(t, facility.code, kwh, held_ms, seen.speed_mm_per_s, estimate)


def _column(span: Span, layout: Layout, field: str, facility: Facility) -> Ints:
    return span.grid(layout, field, [facility.code])[:, 0]


def _history(span: Span, facility: Facility) -> History:
    """The observed intervals, to the end of the span, in which it is known to have run freely."""
    case, code = span.case, facility.code
    seen = case.between(OBSERVATIONS, 0, span.intervals_ms[-1] + 1)
    seen = seen.take(seen.places("facility", [code]) == 0)
    past = Span(case, span.registry, seen["interval_ms"])
    if case.has(layouts.INSTRUCTIONS):
        target_kw = _column(past, layouts.INSTRUCTIONS, "target_kw", facility)
        free = target_kw == NONE
        for from_ms, until_ms, registry in case.periods:
            if then := registry.facilities.get(code):
                inside = (past.intervals_ms >= from_ms) & (past.intervals_ms < until_ms)
                free |= inside & (target_kw >= then.capacity_kw)
    else:
        # The engine's own target may have curtailed it, and is no longer at hand.
        free = ~np.isin(past.intervals_ms, case[layouts.DEMAND]["interval_ms"])
    free = np.where(seen["curtailed_minutes"] == NONE, free, seen["curtailed_minutes"] == 0)
    free &= _column(past, layouts.SCADA, "unconstrained_kwh", facility) == NONE
    energy_kwh = _column(past, layouts.SCADA, "energy_kwh", facility)
    output_kw = np.where(energy_kwh == NONE, seen["output_kw"], 2 * energy_kwh)
    seen = seen.with_values(output_kw=output_kw).take(free)
    return History(*(seen[field] for field in History._fields))
