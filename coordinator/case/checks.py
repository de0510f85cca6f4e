"""All that a case must satisfy before the engine may see it."""

import numpy as np

from coordinator.case import layouts
from coordinator.case.model import Case, Period
from coordinator.case.offer_checks import check_offers
from coordinator.case.standing_checks import (
    check_mentions,
    check_sizes,
    check_standing_data,
    doubtful_facilities,
)
from coordinator.rules.standing import FacilityType
from coordinator.tables.problems import Problem, Problems
from coordinator.tables.reader import report
from coordinator.tables.table import BAD, Table
from core_ext import MAX_KW, NONE, Ints
from wem_proto.market_time import DAY_MS, format_time, trading_date


def check_submitted(case: Case, problems: Problems, from_ms: int = NONE) -> None:
    check_sizes(case, problems)
    check_standing_data(case, problems)
    for table in case:
        if "facility" in table.layout.fields and table.layout is not layouts.FACILITIES:
            check_mentions(case, table, problems)
    check_offers(case, problems, from_ms)


def check_case(case: Case, problems: Problems) -> None:
    check_submitted(case, problems)
    _check_unique_numbers(case[layouts.RANDOM_NUMBERS], problems)
    wanted_ms = np.union1d(case[layouts.DEMAND]["interval_ms"], case[layouts.SCADA]["interval_ms"])
    for period in case.periods:
        from_ms = max(period.from_ms, BAD + 1)
        inside_ms = wanted_ms[(wanted_ms >= from_ms) & (wanted_ms < period.until_ms)]
        if len(inside_ms) and len(case[layouts.FACILITIES]) and not period.registry.facilities:
            if not doubtful_facilities(case):
                message = f"no facility is in effect at {format_time(int(inside_ms[0]))}"
                problems.error(layouts.FACILITIES.file, None, "effective_from", message)
            continue
        _check_drawn(case, period, np.unique(inside_ms // DAY_MS * DAY_MS), problems)
        _check_all_read(case, period, problems)
        for layout in (layouts.SCADA, layouts.SOI):
            _check_portfolio_sums(case.between(layout, from_ms, period.until_ms), period, problems)


def _check_unique_numbers(numbers: Table, problems: Problems) -> None:
    numbers = numbers.having(*numbers.layout.fields).sorted_by("trading_day_ms", "number")
    repeated = np.ones(len(numbers), bool)
    repeated[numbers.run_starts("trading_day_ms", "number")] = False
    report(
        numbers,
        repeated,
        "number",
        lambda row: f"row {numbers.lines[row - 1]} has this number too; a day's must all differ",
        problems,
    )


def _check_drawn(case: Case, period: Period, days_ms: Ints, problems: Problems) -> None:
    numbers, file = case[layouts.RANDOM_NUMBERS], layouts.RANDOM_NUMBERS.file
    if not len(numbers) or len(numbers.having(*numbers.layout.key)) < len(numbers):
        return
    for day_ms in days_ms.tolist():
        drawn = set(numbers.take(numbers["trading_day_ms"] == day_ms).cells("facility"))
        undrawn = [code for code in period.registry.balancing_codes if code not in drawn]
        day = trading_date(day_ms)
        if not drawn:
            problems.warn(file, None, None, f"it has no numbers for {day}; the seed gives them")
        elif undrawn:
            problems.error(file, None, "facility", f"{day} has no number for {_listed(undrawn)}")


def _check_all_read(case: Case, period: Period, problems: Problems) -> None:
    """A missing reading is never taken as zero."""
    scada, codes = case[layouts.SCADA], period.registry.meter_codes
    if len(scada.having(*layouts.SCADA.key)) < len(scada):
        return  # a row that could not be placed may be the one that seems missing
    if doubtful := doubtful_facilities(case):
        portfolios = {f.code for f in period.registry.meters if f.type is FacilityType.PORTFOLIO}
        codes = [code for code in codes if code not in doubtful | portfolios]
    scada = case.between(layouts.SCADA, period.from_ms, period.until_ms)
    starts = scada.run_starts("interval_ms")
    ends = np.append(starts[1:], len(scada))
    read = np.concatenate([[0], np.cumsum(scada.places("facility", codes) >= 0)])
    short = np.flatnonzero(read[ends] - read[starts] < len(codes))

    def nth(n: int) -> Problem:
        rows = scada.take(slice(starts[short[n]], ends[short[n]]))
        present = set(rows.cells("facility"))
        message = (
            f"{format_time(int(rows['interval_ms'][0]))} has no reading for "
            f"{_listed([code for code in codes if code not in present])}; "
            "add a row, with zeros if it did not run"
        )
        return Problem(layouts.SCADA.file, int(rows.lines.min()) or None, "facility", message)

    problems.errors_alike(len(short), nth)


def _check_portfolio_sums(readings: Table, period: Period, problems: Problems) -> None:
    message = f"the portfolio's units together pass the limit of {MAX_KW // 1000}"
    readings = readings.having("facility")
    for portfolio in period.registry.balancing:
        codes = [meter.code for meter in period.registry.meters_of(portfolio)]
        if len(codes) == 1:
            continue
        rows = readings.take(readings.places("facility", codes) >= 0)
        starts = rows.run_starts("interval_ms")
        for field in set(rows.layout.fields) - set(rows.layout.key):
            sums = np.add.reduceat(np.where(rows[field] <= BAD, 0, np.abs(rows[field])), starts)
            report(rows, starts[sums > MAX_KW], field, lambda _: message, problems)


def _listed(codes: list[str]) -> str:
    more = f" and {len(codes) - 10} more" if len(codes) > 10 else ""
    return ", ".join(codes[:10]) + more
