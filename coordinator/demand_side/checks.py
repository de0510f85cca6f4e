"""All that the demand side's tables must satisfy."""

from collections.abc import Iterator

import numpy as np

from coordinator.case import layouts as balancing
from coordinator.case.model import Case
from coordinator.demand_side import layouts
from coordinator.demand_side.programmes import Kind, Programme, RuleSet
from coordinator.demand_side.register import Register, programme_of
from coordinator.rules.standing import NOTIONAL
from coordinator.tables.problems import Problems, quoted, suggestion
from coordinator.tables.reader import report
from coordinator.tables.table import Table
from wem_proto.market_time import DAY_MS, INTERVAL_MS

MAX_PROGRAMMES = 1000
_FILE = layouts.PROGRAMMES.file


def check_demand_side(case: Case, problems: Problems, from_ms: int = 0) -> None:
    whole = case[layouts.PROGRAMMES]
    if len(whole.names["facility"]) > MAX_PROGRAMMES:
        problems.error(_FILE, None, None, f"it passes the limit of {MAX_PROGRAMMES} programmes")
        problems.raise_any()
    check_registration(case, problems, from_ms)
    if whole.is_sound("facility"):
        for layout in layouts.INPUTS[1:]:
            if "facility" in layout.fields:
                _check_known(case[layout].having("facility"), whole, problems)
    _check_loads(case[layouts.ASSOCIATED_LOADS].having("facility", "load", "from_ms"), problems)
    if whole.is_sound() and len(calls := case[layouts.CALLS]):
        _check_calls(calls.having(*layouts.CALLS.fields), Register(case), problems)


def check_registration(case: Case, problems: Problems, from_ms: int = 0) -> None:
    """A row that is replaced by `from_ms` may have met other rules."""
    table = case[layouts.PROGRAMMES].having(*layouts.PROGRAMMES.fields)
    table = table.sorted_by("facility", "from_ms")
    replaced = (np.diff(table["facility"]) == 0) & (table["from_ms"][1:] <= from_ms)
    table = table.take(np.flatnonzero(~np.append(replaced, False))[: len(table)])
    rules, generators = RuleSet.of(case.settings), case[balancing.FACILITIES].names["facility"]
    for row, line in zip(table.rows(), table.lines.tolist(), strict=True):
        programme = programme_of(row)
        for field, fault in (*programme.faults(rules), *_faults(programme, set(generators))):
            header = layouts.PROGRAMMES.fields[field].header
            problems.error(_FILE, line or None, header, f"{programme.facility}: {fault}")
        if programme.intervals_per_day > sum(map(programme.covers, range(0, DAY_MS, INTERVAL_MS))):
            note = "it is more than the hours of its window, and so lowers its refunds"
            problems.warn(_FILE, line or None, "hours_per_day", note)


def _faults(programme: Programme, generators: set[str]) -> Iterator[tuple[str, str]]:
    if programme.facility in generators:
        yield "facility", f"{balancing.FACILITIES.file} has that code too"
    if programme.participant == NOTIONAL:
        yield "participant", f"{NOTIONAL} stands for all unlisted load"
    if programme.available_from_ms == programme.available_to_ms:
        yield "available_to_ms", "it is the same as available_from; a whole day is 00:00 to 24:00"
    if programme.most_kw < programme.capacity_credits_kw:
        yield "max_load_kw", "it is less than its capacity credits"
    if programme.increase_kw and programme.kind is not Kind.DISPATCHABLE_LOAD:
        yield "increase_kw", "only a dispatchable_load can be told to consume more"
    for field in ("peak_increase_price_cents", "off_peak_increase_price_cents"):
        if programme.increase_kw and getattr(programme, field) is None:
            yield field, "it is blank, and increase_mw needs a price"


def _check_known(table: Table, programmes: Table, problems: Problems) -> None:
    known = programmes.names["facility"]
    unknown = table.take(table.places("facility", known) < 0)
    firsts = np.sort(np.unique(unknown["facility"], return_index=True)[1])

    def message(row: int) -> str:
        name = unknown.name("facility", row)
        return f"{quoted(name)} is not in {_FILE}{suggestion(name, known)}"

    report(unknown, firsts, "facility", message, problems)


def _check_loads(loads: Table, problems: Problems) -> None:
    """A load counted twice would be paid twice for one curtailment."""
    loads, holders = loads.sorted_by("from_ms"), dict[str, str]()
    rows = list(loads.rows("from_ms", "facility", "load"))
    for start, end in zip(
        starts := loads.run_starts("from_ms"), [*starts[1:], len(rows)], strict=False
    ):
        relisted = {code for _, code, _ in rows[start:end]}
        holders = {load: code for load, code in holders.items() if code not in relisted}
        for (_, code, load), line in zip(rows[start:end], loads.lines[start:end], strict=True):
            if load in holders:
                message = f"{quoted(load)} is associated with {holders[load]} already"
                problems.error(loads.layout.file, int(line) or None, "load", message)
            holders[load] = code


def _check_calls(calls: Table, register: Register, problems: Problems) -> None:
    known = register.at(2**62)
    for (t, code, kw, *_), line in zip(calls.rows(), calls.lines.tolist(), strict=True):
        programme = register.of(code, t)
        if programme is None and code in known and kw:
            problems.error(
                calls.layout.file, line or None, "interval", f"{code} is not yet in effect"
            )
        elif programme and kw < -programme.increase_kw:
            message = f"it asks {code} for a greater increase than its increase_mw"
            problems.error(calls.layout.file, line or None, "called_mw", message)
