"""The one engine, for `wem run` and the live market: a checked case in, result tables out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

import core_ext
from coordinator.case import layouts
from coordinator.case.ahead import Ahead
from coordinator.case.curtailment.estimates import with_estimates
from coordinator.case.lfas import layouts as lfas
from coordinator.case.lfas.payments import payments
from coordinator.case.lfas.selection import with_enablement
from coordinator.case.model import Case
from coordinator.case.outages.availability import with_outages
from coordinator.case.plans.planner import Planner
from coordinator.case.security.dispatch import secure
from coordinator.case.span import Span
from coordinator.rules.settlement import Books, Instructed, OtherPayments, balancing_kw, settle
from coordinator.rules.standing import NOTIONAL, ints
from coordinator.rules.timetable import FIXED_AHEAD_MS
from coordinator.tables.table import Layout, Table
from core_ext import NONE, Dispatch, Ints
from wem_proto.market_time import INTERVAL_MS

# Interval x facility cells worked on at a time, which bounds the memory that the grids take.
_CELLS_AT_ONCE = 40_000


def results(
    case: Case,
    *,
    merit_order: bool = False,
    planned_ms: int | None = None,
    secured: bool = True,
    settled: bool = True,
) -> Iterator[Table]:
    """Forecast and dispatch each interval with a demand, and settle each one with readings.

    `planned_ms` is when the dispatch is decided: by default, as the first interval's BMO is fixed.
    Unless `secured`, the targets are those of the merit order alone.
    A result may come in several parts, in the order of their intervals.
    """
    for _, finish in batches(case, merit_order, planned_ms, secured, settled):
        yield from finish()


def batches(
    case: Case,
    merit_order: bool,
    planned_ms: int | None = None,
    secured: bool = True,
    settled: bool = True,
) -> Iterator[tuple[int, Callable[[], list[Table]]]]:
    """How many intervals each has, and a function that gives its results.

    Each dispatch may start from the one before, so that is done here. Settlement is left to the
    functions, which may run side by side.
    """
    planner, case = Planner(case), with_enablement(with_outages(case))
    demand_ms, metered_ms = case[layouts.DEMAND].intervals_ms(), case[layouts.SCADA].intervals_ms()
    targets = Table.of(layouts.DISPATCH)
    if planned_ms is None:
        planned_ms = int(demand_ms[0]) - FIXED_AHEAD_MS if len(demand_ms) else 0
    for whole in _spans(case):
        tables = []
        if span := whole.within(demand_ms):
            tables += [_merit_order(span)] if merit_order else []
            soi_kw = balancing_kw(span.registry, span.soi_kw())
            if (soi_kw == NONE).any():
                soi_kw = np.where(soi_kw == NONE, _targets_kw(span, targets, INTERVAL_MS), soi_kw)
            ahead = Ahead.of(span, soi_kw)
            dispatch, reasons = (
                secure(span, ahead, planned_ms) if secured else (ahead.in_merit(), [])
            )
            forecast, targets = _forecast(span, dispatch)
            tables += [forecast, targets, *reasons]
            tables += planner.results(span, dispatch.target_kw) if secured else ()
        tables += [paid] if len(paid := _lfas_payments(whole, targets)) else []
        metered = whole.within(metered_ms) if settled else None
        yield len(whole.intervals_ms), partial(_with_settlement, tables, metered, targets, paid)
        for table in case:
            table.release()


def _with_settlement(
    tables: list[Table], span: Span | None, targets: Table, lfas_payments: Table
) -> list[Table]:
    return [*tables, *(_settlement(span, targets, lfas_payments) if span else ())]


def whole_results(
    case: Case, *, merit_order: bool = False, planned_ms: int | None = None, secured: bool = True
) -> dict[Layout, Table]:
    tables = {layout: Table.of(layout) for layout in layouts.RESULTS}
    for part in results(case, merit_order=merit_order, planned_ms=planned_ms, secured=secured):
        tables[part.layout] = tables[part.layout].followed_by(part)
    return tables


def _spans(case: Case) -> Iterator[Span]:
    intervals_ms = case.intervals_ms()
    participants = len(case[layouts.POSITIONS].names["participant"])
    for from_ms, until_ms, registry in case.periods:
        inside_ms = intervals_ms[(intervals_ms >= from_ms) & (intervals_ms < until_ms)]
        size = max(1, _CELLS_AT_ONCE // max(1, len(registry.facilities), participants))
        for first in range(0, len(inside_ms), size):
            yield Span(case, registry, inside_ms[first : first + size])


def _targets_kw(span: Span, targets: Table, earlier_ms: int = 0) -> Ints:
    shifted = targets.with_values(interval_ms=targets["interval_ms"] + earlier_ms)
    return span.spread(shifted, "target_kw", span.registry.balancing_codes)


def _forecast(span: Span, dispatch: Dispatch) -> tuple[Table, Table]:
    fields, rdq_kw = dispatch._asdict(), span.rdq_kw()
    return (
        Table.of(layouts.FORECAST, interval_ms=span.intervals_ms, rdq_kw=rdq_kw, **fields),
        _from_grids(layouts.DISPATCH, span, span.registry.balancing_codes, fields),
    )


def _merit_order(span: Span) -> Table:
    order = core_ext.merit_order(span.book, span.non_scheduled_forecast_kw())
    counts = np.diff(order.first_pair)
    values = {
        "interval_ms": np.repeat(span.intervals_ms, counts),
        "rank": np.arange(len(order.facility)) - np.repeat(order.first_pair[:-1], counts) + 1,
        "facility": order.facility,
        "price_cents": order.price_cents,
        "quantity_kw": order.quantity_kw,
    }
    names = {"facility": span.registry.balancing_codes}
    return Table(layouts.MERIT_ORDER, values, names, np.zeros_like(order.facility))


def _lfas_payments(span: Span, targets: Table) -> Table:
    """A settled interval goes by what was really instructed, if the case says."""
    if not len(span.case[lfas.ENABLEMENT]):
        return Table.of(lfas.PAYMENTS)
    target_kw = _targets_kw(span, targets)
    if span.case.has(layouts.INSTRUCTIONS):
        settled = np.isin(span.intervals_ms, span.case[layouts.SCADA].intervals_ms())
        target_kw[settled] = span.instructed().target_kw[settled]
    return payments(span, target_kw)


def _settlement(span: Span, targets: Table, lfas_payments: Table) -> Iterator[Table]:
    registry, positions = span.registry, span.positions()
    instructed: Instructed = span.instructed()
    if not span.case.has(layouts.INSTRUCTIONS):
        instructed = instructed._replace(target_kw=_targets_kw(span, targets))
    readings, estimates = with_estimates(span, span.readings(), instructed)
    yield from estimates
    lfas_cents = span.spread(lfas_payments, "lfas_cents", registry.balancing_codes, 0)
    books = Books(span.book, span.book_as_offered)
    names = positions.participants
    side_cents = span.grid(layouts.SIDE_PAYMENTS, "paid_cents", names)
    others = OtherPayments(lfas_cents, np.maximum(side_cents, 0))
    result = settle(
        registry, books, readings, instructed, positions, span.fixed_price_cents(), others
    )
    yield Table.of(layouts.PRICES, interval_ms=span.intervals_ms, **result.prices._asdict())
    if span.case.has(layouts.OFFICIAL_PRICES):
        yield _price_differences(span, result.prices.price_cents)
    by_facility = {"energy_kwh": result.energy_kwh, **result.facilities._asdict()}
    yield _from_grids(layouts.FACILITY_SETTLEMENT, span, registry.balancing_codes, by_facility)

    always = {NOTIONAL, *(facility.participant for facility in registry.balancing)}
    listed = span.grid(layouts.POSITIONS, "ncp_kwh", names) != NONE
    listed |= (ints(name in always for name in names) == 1) | (side_cents != NONE)
    paid = {"lfas_cents": result.lfas_cents, "demand_side_cents": others.side_cents}
    statements = _from_grids(layouts.STATEMENTS, span, names, result.statements._asdict() | paid)
    yield statements.take(listed.ravel())


def _price_differences(span: Span, price_cents: Ints) -> Table:
    given = span.case.between(
        layouts.OFFICIAL_PRICES, span.intervals_ms[0], span.intervals_ms[-1] + 1
    )
    given = given.take(
        (given["price_cents"] != NONE) & np.isin(given["interval_ms"], span.intervals_ms)
    )
    own_cents = price_cents[np.searchsorted(span.intervals_ms, given["interval_ms"])]
    return Table.of(
        layouts.PRICE_DIFFERENCES,
        interval_ms=given["interval_ms"],
        price_cents=own_cents,
        official_price_cents=given["price_cents"],
        difference_cents=own_cents - given["price_cents"],
    )


def _from_grids(
    layout: Layout, span: Span, names: Sequence[str], grids: Mapping[str, Ints]
) -> Table:
    """A row for each interval and name."""
    named = layout.key[1]
    values = {
        "interval_ms": np.repeat(span.intervals_ms, len(names)),
        named: np.tile(np.arange(len(names)), len(span.intervals_ms)),
        **{field: grid.ravel() for field, grid in grids.items() if field in layout.fields},
    }
    return Table(layout, values, {named: names}, np.zeros_like(values[named]))
