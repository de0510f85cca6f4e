"""Checks of the facilities and price limits, and of every mention of a facility."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from coordinator.case import layouts
from coordinator.case.model import Case, Period
from coordinator.rules.standing import NOTIONAL, UNITY_PPM, FacilityType, Registry
from coordinator.tables.problems import Problems, nearest, quoted, suggestion
from coordinator.tables.reader import report
from coordinator.tables.table import BAD, Layout, Mask, Table
from core_ext import MAX_FACILITIES, NONE, Ints

_FILE = layouts.FACILITIES.file
# Each search for a near name goes through all the names.
_MOST_SUGGESTIONS = 20


def check_sizes(case: Case, problems: Problems) -> None:
    facilities = case[layouts.FACILITIES].names
    participants = {*facilities["participant"], *case[layouts.POSITIONS].names["participant"]}
    if not len(case[layouts.FACILITIES]):
        problems.error(_FILE, None, None, "it lists no facility")
    if len(facilities["facility"]) > MAX_FACILITIES:
        problems.error(_FILE, None, None, f"it passes the limit of {MAX_FACILITIES} facilities")
        problems.raise_any()
    if len(participants) > MAX_FACILITIES:
        message = f"it passes the limit of {MAX_FACILITIES} participants"
        problems.error(layouts.POSITIONS.file, None, None, message)
        problems.raise_any()


def check_standing_data(case: Case, problems: Problems) -> None:
    _check_participants(case, problems)
    sound = case[layouts.FACILITIES].having(*layouts.FACILITIES.fields)
    _note_unused_cells(sound, problems)
    above = sound["min_generation_kw"] > sound["capacity_kw"]
    report(sound, above, "min_generation_kw", lambda _: "it is above the capacity", problems)
    limits = case[layouts.PRICE_LIMITS].having(*layouts.PRICE_LIMITS.fields)
    message = "the limits must run min_price < max_price <= alt_max_price"
    report(limits, limits_out_of_order(limits), "max_price_cents", lambda _: message, problems)
    if case[layouts.FACILITIES].is_sound():
        for period in case.periods:
            _check_portfolios(case[layouts.FACILITIES], period, problems)


def limits_out_of_order(limits: Table) -> Mask:
    low, high, alternative = (limits[f"{n}_price_cents"] for n in ("min", "max", "alt_max"))
    return (low >= high) | (high > alternative)


def doubtful_facilities(case: Case) -> set[str]:
    """Those with a refused cell. Checks that need their standing data would only add noise."""
    table = case[layouts.FACILITIES].having("facility")
    refused = np.logical_or.reduce([values == BAD for values in table.values.values()])
    return set(table.take(refused).cells("facility"))


def _check_participants(case: Case, problems: Problems) -> None:
    message = f"{NOTIONAL} stands for all unlisted load, so no participant may take the name"
    spellings = {NOTIONAL.casefold(): NOTIONAL}
    owners = case[layouts.FACILITIES].names["participant"]
    others = sorted(set(case[layouts.POSITIONS].names["participant"]) - {NOTIONAL, *owners})
    # A misspelt owner would have its contracts settled apart from its generation.
    near = {name: nearest(name, owners, cutoff=0.85) for name in others[:_MOST_SUGGESTIONS]}
    for layout in (layouts.FACILITIES, layouts.POSITIONS):
        table = case[layout].having("participant")
        names = {*spellings.values(), *table.names["participant"]}
        distinct = len(set(map(str.casefold, names))) == len(names) and not any(near.values())
        if layout is layouts.POSITIONS and distinct and NOTIONAL not in table.names["participant"]:
            continue  # a long table is not gone through for nothing
        reserved = table.places("participant", [NOTIONAL]) == 0
        report(table, reserved, "participant", lambda _: message, problems)
        for row in _first_mentions(table, "participant")[0].tolist():
            name = table.name("participant", row)
            if (other := near.get(name) or spellings.setdefault(name.casefold(), name)) != name:
                note = f"{quoted(name)} and {quoted(other)} are settled as two participants"
                problems.warn(layout.file, int(table.lines[row]) or None, "participant", note)


def _first_mentions(table: Table, field: str) -> tuple[Ints, Ints]:
    """For each name, the row that has it first in the file, and how many rows have it."""
    order = np.argsort(table.lines, kind="stable")
    _, firsts, counts = np.unique(table[field][order], return_index=True, return_counts=True)
    return order[firsts], counts


def _note_unused_cells(table: Table, problems: Problems) -> None:
    portfolio = table["type"] == FacilityType.PORTFOLIO
    for line in table.lines[portfolio & (table["loss_factor_ppm"] != UNITY_PPM)].tolist():
        problems.warn(_FILE, line, "loss_factor", "not used: a portfolio's own loss factor is 1")
    limited = (table["ramp_up_kw_per_min"] != NONE) | (table["ramp_down_kw_per_min"] != NONE)
    for line in table.lines[limited & (table["type"] == FacilityType.NON_SCHEDULED)].tolist():
        problems.warn(_FILE, line, None, "not used: a non-scheduled facility has no ramp limits")


def _check_portfolios(table: Table, period: Period, problems: Problems) -> None:
    portfolios = defaultdict(list)
    for facility in period.registry.balancing:
        if facility.type is FacilityType.PORTFOLIO:
            portfolios[facility.participant].append(facility.code)
    table = table.having("facility").sorted_by("from_ms")
    table = table.take(table["from_ms"] <= period.from_ms)
    line_of = dict(zip(table.cells("facility"), table.lines.tolist(), strict=True))
    for unit in period.registry.facilities.values():
        owned = portfolios[unit.participant]
        if unit.type is FacilityType.PORTFOLIO_UNIT and len(owned) != 1:
            message = (
                f"{unit.code} is a portfolio_unit, so {unit.participant} must have exactly one "
                f"portfolio, and has {' and '.join(owned) or 'none'}"
            )
            problems.error(_FILE, line_of[unit.code] or None, "participant", message)


def _refusals(layout: Layout, registry: Registry) -> dict[str, str]:
    """Why each facility that may not appear in this table may not."""
    facilities = registry.facilities.values()
    if kinds := layout.facility_types:
        wrong = (f for f in facilities if f.type.name.lower() not in kinds)
        return {
            f.code: f"is of type {f.type.name.lower()}, not {' or '.join(kinds)}" for f in wrong
        }
    if layout in (layouts.SCADA, layouts.SOI):
        whole = set(registry.balancing_codes) - set(registry.meter_codes)
        return dict.fromkeys(whole, "is a portfolio with units, which are metered one by one")
    if layout is layouts.NON_SCHEDULED_FORECASTS:
        others = (f.code for f in facilities if f.type is not FacilityType.NON_SCHEDULED)
        return dict.fromkeys(others, "is not non-scheduled, so it has no such forecast")
    units = (f.code for f in facilities if f.type is FacilityType.PORTFOLIO_UNIT)
    refusals = dict.fromkeys(units, "is a portfolio's unit; give this for the portfolio")
    if layout is layouts.AVAILABILITY:
        others = (f.code for f in facilities if f.type is FacilityType.NON_SCHEDULED)
        refusals |= dict.fromkeys(others, "is non-scheduled; give it a forecast instead")
    return refusals


def check_mentions(case: Case, table: Table, problems: Problems) -> None:
    """Each facility that the table names exists, and is of a type that the table is for."""
    facilities = case[layouts.FACILITIES]
    if not len(facilities) or not facilities.is_sound("facility"):
        return  # any name may be the one that could not be read
    table, known = table.having("facility"), facilities.names["facility"]
    named = set(table.names["facility"])
    if not named.issubset(known):
        _report_unknown(table.take(table.places("facility", known) < 0), known, problems)
    if "interval_ms" not in table.layout.fields:
        if not table.layout.facility_types:
            return
        table = table.with_values(interval_ms=np.full(len(table), NONE))
    codes = named.intersection(known) - doubtful_facilities(case)
    table, never = table.having("interval_ms"), dict.fromkeys(codes, "")
    for period in case.periods:
        refusals = _refusals(table.layout, period.registry)
        absent = codes - period.registry.facilities.keys()
        never = {
            c: refusals.get(c, why) for c, why in never.items() if c in refusals or c in absent
        }
        refusals |= dict.fromkeys(absent, "is not yet in effect in this interval")
        if refusals := {code: why for code, why in refusals.items() if code in codes}:
            for part in table.parts(max(period.from_ms, NONE + 1), period.until_ms):
                _report_refused(part, refusals, problems)
    # A standing offer waits for a time when its facility can make it.
    _report_refused(table.between(NONE, NONE + 1), never, problems)


def _report_unknown(table: Table, known: Sequence[str], problems: Problems) -> None:
    """Once for each name, since one slip in the list of facilities may leave thousands."""
    rows, counts = _first_mentions(table, "facility")
    firsts = table.take(rows)

    def unknown(n: int) -> str:
        name = firsts.name("facility", n)
        more = f", here and in {counts[n] - 1} more of the rows," if counts[n] > 1 else ""
        hint = suggestion(name, known) if n < _MOST_SUGGESTIONS else ""
        return f"{quoted(name)}{more} is not in {_FILE}{hint}"

    report(firsts, np.arange(len(firsts)), "facility", unknown, problems)


def _report_refused(table: Table, refusals: dict[str, str], problems: Problems) -> None:
    def refusal(row: int) -> str:
        code = table.name("facility", row)
        return f"{code} {refusals[code]}"

    report(table, table.places("facility", list(refusals)) >= 0, "facility", refusal, problems)
