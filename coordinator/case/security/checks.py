"""What the rows of a security constraint must satisfy."""

import numpy as np

from coordinator.case.model import Case
from coordinator.case.security.layouts import CONSTRAINTS
from coordinator.tables.problems import Problems, quoted
from coordinator.tables.reader import report
from coordinator.tables.table import BAD, Table
from core_ext import NONE

# Standing ones, and those of any one interval.
MAX_CONSTRAINTS = 1000


def check_security(case: Case, problems: Problems) -> None:
    if not len(case[CONSTRAINTS]):
        return
    rows = case[CONSTRAINTS].having(*CONSTRAINTS.key)
    _check_count(rows, problems)
    _check_spellings(rows, problems)
    _check_dates(rows, problems)
    _check_repeats(rows.having("facility"), problems)
    for field in ("limit_kw", "starts_ms", "ends_ms"):
        _check_agreed(rows.having(field), field, problems)


def _check_count(rows: Table, problems: Problems) -> None:
    heads = rows.take(rows.run_starts(*CONSTRAINTS.key))
    starts = heads.run_starts("interval_ms")
    too_many = starts[np.diff(starts, append=len(heads)) > MAX_CONSTRAINTS] + MAX_CONSTRAINTS
    message = f"it passes the limit of {MAX_CONSTRAINTS} constraints, standing or in one interval"
    report(heads, too_many, "label", lambda _: message, problems)


def _check_spellings(rows: Table, problems: Problems) -> None:
    """Half of a line's terms under another name would leave the line unguarded."""
    spellings: dict[str, str] = {}
    usual = {name: spellings.setdefault(name.casefold(), name) for name in rows.names["label"]}
    odd = rows.places("label", [name for name, first in usual.items() if name != first]) >= 0

    def differs(row: int) -> str:
        name = rows.name("label", row)
        return f"{quoted(name)} and {quoted(usual[name])} differ only in case; spell them alike"

    report(rows, odd, "label", differs, problems)


def _check_dates(rows: Table, problems: Problems) -> None:
    standing = rows["interval_ms"] == NONE
    misplaced = "it is for a standing constraint; leave it or the interval blank"
    for field in ("starts_ms", "ends_ms"):
        report(rows, ~standing & (rows[field] > BAD), field, lambda _: misplaced, problems)
    backwards = standing & (rows["ends_ms"] > BAD) & (rows["ends_ms"] <= rows["starts_ms"])
    report(rows, backwards, "ends_ms", lambda _: "it must be later than from", problems)


def _check_repeats(rows: Table, problems: Problems) -> None:
    rows = rows.sorted_by(*CONSTRAINTS.key, "facility")
    repeated = np.ones(len(rows), bool)
    repeated[rows.run_starts(*CONSTRAINTS.key, "facility")] = False

    def twice(row: int) -> str:
        code, name = rows.name("facility", row), quoted(rows.name("label", row))
        return f"{code} is in {name} already{_at(rows, row - 1)}; give it one coefficient"

    report(rows, repeated, "facility", twice, problems)


def _check_agreed(rows: Table, field: str, problems: Problems) -> None:
    starts = rows.run_starts(*CONSTRAINTS.key)
    first = np.repeat(starts, np.diff(starts, append=len(rows)))

    def differs(row: int) -> str:
        name, header = quoted(rows.name("label", row)), CONSTRAINTS.fields[field].header
        return f"{name} has another {header}{_at(rows, first[row])}; its rows must agree"

    report(rows, rows[field] != rows[field][first], field, differs, problems)


def _at(rows: Table, row: int) -> str:
    return f" in row {rows.lines[row]}" if rows.lines[row] else ""
