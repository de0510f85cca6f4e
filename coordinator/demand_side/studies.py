"""The demand side of a case folder: its calls, their outcomes and its orders."""

from collections.abc import Iterator

from coordinator.case import engine
from coordinator.case import layouts as balancing
from coordinator.case.model import Case
from coordinator.demand_side import effects, layouts
from coordinator.demand_side.order import Calls, Log, calls_of
from coordinator.demand_side.outcomes import Outcome, outcomes, refunds
from coordinator.demand_side.planning import planned_calls
from coordinator.demand_side.programmes import RuleSet
from coordinator.rules.timetable import FIXED_AHEAD_MS
from coordinator.tables.problems import Problems
from coordinator.tables.table import Table
from wem_proto.market_time import format_time


def calls_table(calls: Calls) -> Table:
    rows = [(t, code, *call) for t, by_code in calls.items() for code, call in by_code.items()]
    return Table.from_rows(layouts.CALLS, rows)


def with_calls(case: Case) -> Case:
    """Those that really were made, if the case says, and otherwise those that it needs."""
    demand = case[balancing.DEMAND]
    if case.has(layouts.CALLS) or not len(demand):
        return case
    parts = (t for t in engine.results(case, settled=False) if t.layout is balancing.FORECAST)
    shortfall_kw = {t: kw for part in parts for t, kw in part.rows("interval_ms", "shortfall_kw")}
    planned_ms = int(demand["interval_ms"][0]) - FIXED_AHEAD_MS
    return case.with_tables(calls_table(planned_calls(case, shortfall_kw, {}, planned_ms)))


def own_outcomes(case: Case) -> list[Outcome]:
    """Calls before the case's first interval are its history."""
    times_ms = case.intervals_ms()
    return list(outcomes(case, int(times_ms[0]) if len(times_ms) else 0))


def past(case: Case, found: list[Outcome]) -> list[Outcome]:
    """Those up to the last reading of any kind. The rest are only planned."""
    tables = case[balancing.SCADA], case[layouts.CONSUMPTION]
    last_ms = max(table.intervals_ms().max(initial=0) for table in tables)
    return [each for each in found if each.interval_ms <= last_ms]


def applied(case: Case, problems: Problems, merit_order: bool) -> tuple[Case, list[Table]]:
    """The case as the engine is to run it, and the demand side's own results."""
    if not len(case[layouts.PROGRAMMES]):
        return case, []
    case = with_calls(case)
    found = own_outcomes(case)
    note_unknowns(case, past(case, found), problems)
    tables = [
        Table.from_rows(layouts.OUTCOMES, found),
        Table.from_rows(layouts.REFUNDS, refunds(case, past(case, found))),
    ]
    if merit_order:
        tables.append(
            Table.from_rows(layouts.ORDERS, list(orders(case, case.intervals_ms().tolist())))
        )
    return case.with_tables(effects.relief(calls_of(case)), effects.payments(case, found)), tables


def orders(case: Case, times_ms: list[int]) -> Iterator[tuple[int, int, int, str, int, int]]:
    """Rows of `layouts.ORDERS`, for intervals in order."""
    log, calls, wanted_ms = Log(case), calls_of(case), set(times_ms)
    for t in sorted(wanted_ms | calls.keys()):
        for way in (0, 1) if t in wanted_ms else ():
            for rank, (programme, *figures) in enumerate(log.order(t, increase=bool(way)), 1):
                yield t, way, rank, programme.facility, figures[0], figures[1]
        for code, call in calls.get(t, {}).items():
            log.add(t, code, call.called_kw)


def note_unknowns(case: Case, found: list[Outcome], problems: Problems) -> None:
    amended = RuleSet.of(case.settings).amended
    for each in found:
        if each.consumed_kw is None:
            file, fault = layouts.CONSUMPTION.file, "has no consumption, so no payment or refund"
        elif each.baseline_kw is None:
            file = layouts.PROGRAMMES.file
            fault = (
                "has no baseline, so no payment or refund; see `wem demand-side relevant-demand`"
            )
        elif each.refund_cents is None:
            file, fault = layouts.CAPACITY_MONTHS.file, "has no monthly price for its refund"
        elif not amended and each.called_kw > 0 and not each.obligation_kw:
            file = layouts.CALLS.file
            fault = "is called outside its obligation, which the 2012 rules do not allow"
        else:
            continue
        problems.warn_once(
            file, f"{each.facility} {fault}", f"first at {format_time(each.interval_ms)}"
        )
