"""All that a case must satisfy before the engine may see it."""

from itertools import chain

import numpy as np

from coordinator.case import layouts
from coordinator.case.curtailment.checks import check_curtailment
from coordinator.case.lfas.checks import check_lfas
from coordinator.case.model import Case, Period
from coordinator.case.offer_checks import check_offers
from coordinator.case.outages.availability import check_outages
from coordinator.case.plans.checks import check_plans
from coordinator.case.security.checks import check_security
from coordinator.case.standing_checks import (
    check_mentions,
    check_sizes,
    check_standing_data,
    doubtful_facilities,
)
from coordinator.rules.standing import FacilityType, Registry
from coordinator.tables.problems import Problem, Problems
from coordinator.tables.reader import report
from coordinator.tables.table import BAD, Table
from core_ext import MAX_KW, NONE, Ints
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, trading_date

# The standing data is laid out, and the offers checked, afresh for each.
MAX_DATES_OF_EFFECT = 1000


def check_submitted(case: Case, problems: Problems, from_ms: int = NONE) -> None:
    check_sizes(case, problems)
    check_standing_data(case, problems)
    for table in case:
        if "facility" in table.layout.fields and table.layout in layouts.INPUTS[1:]:
            check_mentions(case, table, problems)
    check_offers(case, problems, from_ms)
    check_security(case, problems)
    check_lfas(case, problems)
    check_plans(case, problems)
    check_curtailment(case, problems)
    check_outages(case, problems)


def check_case(case: Case, problems: Problems) -> None:
    _check_dates_of_effect(case, problems)
    check_submitted(case, problems)
    _check_unique_numbers(case[layouts.RANDOM_NUMBERS], problems)
    facilities = case[layouts.FACILITIES]
    wanted_ms = case.intervals_ms()
    _note_unused_files(case, wanted_ms, problems)
    for period in case.periods:
        from_ms = max(period.from_ms, 0)  # leaves out the intervals that were refused
        inside_ms = wanted_ms[(wanted_ms >= from_ms) & (wanted_ms < period.until_ms)]
        if not len(inside_ms):
            continue
        if not period.registry.facilities and len(facilities) and facilities.is_sound():
            message = f"no facility is in effect at {format_time(int(inside_ms[0]))}"
            problems.error(layouts.FACILITIES.file, None, "effective_from", message)
        _check_drawn(case, period, np.unique(inside_ms // DAY_MS * DAY_MS), problems)
        _check_all_read(case, period, problems)
        # The readings of the interval before are this period's first SOI.
        scada = case[layouts.SCADA].parts(from_ms - INTERVAL_MS, period.until_ms)
        for readings in chain(scada, case[layouts.SOI].parts(from_ms, period.until_ms)):
            _check_portfolio_sums(readings, period, problems)


def _note_unused_files(case: Case, wanted_ms: Ints, problems: Problems) -> None:
    """A file for the wrong day would otherwise pass for one with nothing to say."""
    for table in case:
        if "interval_ms" in table.layout.fields and table.layout in layouts.INPUTS:
            given_ms = table.intervals_ms()
            given_ms = given_ms[given_ms > BAD]
            if len(given_ms) and not np.isin(given_ms, wanted_ms).any():
                message = "none of its intervals has a demand forecast or readings"
                problems.warn(table.layout.file, None, "interval", message)


def _check_dates_of_effect(case: Case, problems: Problems) -> None:
    dated = (layouts.FACILITIES, layouts.PRICE_LIMITS)
    dates_ms = np.union1d(*(case[layout]["from_ms"] for layout in dated))
    if np.count_nonzero(dates_ms > BAD) > MAX_DATES_OF_EFFECT:
        file = max(dated, key=lambda layout: len(np.unique(case[layout]["from_ms"]))).file
        message = f"the case passes the limit of {MAX_DATES_OF_EFFECT} dates of effect; split it"
        problems.error(file, None, "effective_from", message)
        problems.raise_any()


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


def _all_placed(case: Case, rows: Table) -> bool:
    """If not, a row that seems missing may be the one already refused for its time or name."""
    known = case[layouts.FACILITIES].names["facility"]
    return rows.is_sound(*rows.layout.key) and set(rows.names["facility"]).issubset(known)


def _check_drawn(case: Case, period: Period, days_ms: Ints, problems: Problems) -> None:
    numbers, file = case[layouts.RANDOM_NUMBERS], layouts.RANDOM_NUMBERS.file
    if not len(numbers) or not _all_placed(case, numbers):
        return
    seeded = np.setdiff1d(days_ms, numbers["trading_day_ms"]).tolist()
    if seeded:
        days = _listed([str(trading_date(day_ms)) for day_ms in seeded])
        problems.warn(file, None, None, f"it has no numbers for {days}; the seed gives them")
    for day_ms in np.intersect1d(days_ms, numbers["trading_day_ms"]).tolist():
        rows = numbers.take(numbers["trading_day_ms"] == day_ms)
        if undrawn := _absent(period.registry.balancing_codes, rows):
            message = f"{trading_date(day_ms)} has no number for {_listed(undrawn)}"
            problems.error(file, int(rows.lines.min()) or None, "facility", message)


def _check_all_read(case: Case, period: Period, problems: Problems) -> None:
    """A missing reading is never taken as zero."""
    scada, span = case[layouts.SCADA], (period.from_ms, period.until_ms)
    if not len(scada.between(*span)) or not _all_placed(case, scada):
        return
    never = codes = _certain_meters(case, period.registry)
    for part in scada.parts(*span):
        if not (never := _absent(never, part)):
            break
    if never:
        what = f"there are no readings for {_listed(never)}"
        problems.add([_unread(scada.between(*span), what)])
    for part in scada.parts(*span):
        _check_each_interval(part, [code for code in codes if code not in never], problems)


def _unread(rows: Table, what: str) -> Problem:
    message = f"{what}; add a row for each interval, with zeros if it did not run"
    return Problem(layouts.SCADA.file, int(rows.lines.min()) or None, "facility", message)


def _check_each_interval(scada: Table, codes: list[str], problems: Problems) -> None:
    starts = scada.run_starts("interval_ms")
    ends = np.append(starts[1:], len(scada))
    short = np.flatnonzero(
        np.add.reduceat(scada.places("facility", codes) >= 0, starts) < len(codes)
    )

    def nth(n: int) -> Problem:
        rows = scada.take(slice(starts[short[n]], ends[short[n]]))
        interval = format_time(int(rows["interval_ms"][0]))
        return _unread(rows, f"{interval} has no reading for {_listed(_absent(codes, rows))}")

    problems.errors_alike(len(short), nth)


def _certain_meters(case: Case, registry: Registry) -> list[str]:
    """Leaves out a portfolio that may only seem to have no units, through a fault in their rows."""
    unsure = doubtful_facilities(case)
    unattached = registry.facilities.keys() - {*registry.balancing_codes, *registry.meter_codes}
    if unattached or not case[layouts.FACILITIES].is_sound():
        unsure |= {f.code for f in registry.meters if f.type is FacilityType.PORTFOLIO}
    return [code for code in dict.fromkeys(registry.meter_codes) if code not in unsure]


def _absent(codes: list[str], rows: Table) -> list[str]:
    present = {rows.names["facility"][n] for n in np.unique(rows["facility"]).tolist()}
    return [code for code in codes if code not in present]


def _check_portfolio_sums(readings: Table, period: Period, problems: Problems) -> None:
    message = f"the portfolio's units together pass the limit of {MAX_KW // 1000}"
    readings = readings.having("facility")
    for portfolio in period.registry.balancing:
        codes = [meter.code for meter in period.registry.meters_of(portfolio)]
        if len(codes) == 1:
            continue
        rows = readings.take(readings.places("facility", codes) >= 0)
        starts = rows.run_starts("interval_ms")
        for field in sorted(rows.layout.fields.keys() - set(rows.layout.key)):
            sums = np.add.reduceat(np.where(rows[field] <= BAD, 0, np.abs(rows[field])), starts)
            report(rows, starts[sums > MAX_KW], field, lambda _: message, problems)


def _listed(codes: list[str]) -> str:
    more = f" and {len(codes) - 10} more" if len(codes) > 10 else ""
    return ", ".join(codes[:10]) + more
