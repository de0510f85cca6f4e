"""Setting, lifting and listing security constraints."""

import csv
import io
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

import numpy as np

from coordinator.case.security.constraints import InForce
from coordinator.case.security.layouts import (
    CONSTRAINT_RESULTS,
    CONSTRAINTS,
    RESERVE_SERVICES,
    RESERVES,
)
from coordinator.case.span import Span
from coordinator.live.cycle import Cycle
from coordinator.live.lookup import END_OF_TIME_MS, checked_interval, checked_text
from coordinator.live.market import Market
from coordinator.live.reports import section
from coordinator.live.trading import loading
from coordinator.rules.settlement import balancing_kw
from coordinator.rules.standing import ints
from coordinator.store import cases
from coordinator.store.security_facts import ConstraintNote
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import CaseError, quoted, suggestion
from coordinator.tables.table import Table
from core_ext import NONE
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS, format_time, interval_of
from wem_proto.report_pb2 import Report
from wem_proto.security_pb2 import SetConstraintRequest
from wem_proto.units import format_mw, format_scaled

# Plant wanders about its target, so a constraint that binds would else flicker in and out.
_NOISE_KW = 1000
RESULT_FIELDS = "interval_ms constraint value_kw limit_kw violation_kw binding?"
RESERVE_FIELDS = "interval_ms service required_kw held_kw shortfall_kw binding?"
_AS_DISPATCHED = f"""{cases.IN_RANGE} AND batch IN (
    SELECT max(batch) FROM {{dispatched}} WHERE {cases.IN_RANGE} GROUP BY interval_ms)"""


async def set_constraint(
    market: Market, cycle: Cycle, author: str, request: SetConstraintRequest
) -> str:
    """It is checked as a load of its rows would be. Returns its name."""
    name, reason = checked_text(request.name, "a name"), checked_text(request.reason)
    if not request.terms:
        raise InputError("Give at least one facility, with its coefficient.")
    async with market.deciding():
        now_ms = market.clock.now_ms()
        content = _as_file(name, request, now_ms)
        try:
            loaded = await market.read(loading.prepare, author, {CONSTRAINTS.file: content}, now_ms)
        except CaseError as error:
            faults = dict.fromkeys(f"{p.column}: {p.message}." for p in error.problems)
            raise InputError("\n".join(faults)) from None
        for new in loaded.changes:
            await market.read(_check_nothing_dropped, new, interval_of(now_ms))
        await market.commit(author, [ConstraintNote(name, reason)], loaded.changes)
        await cycle.catch_up()
    return name


def _check_nothing_dropped(snapshot: Snapshot, new: Table, current_ms: int) -> None:
    """A tighter limit for part of the time must not take away the one for the rest."""
    name, from_ms, until_ms = next(new.rows("label", "starts_ms", "ends_ms"))
    rows = _in_force(snapshot, current_ms, END_OF_TIME_MS).rows(
        "label", "interval_ms", "starts_ms", "ends_ms"
    )
    for _, t, starts_ms, ends_ms in (row for row in rows if row[0] == name):
        if t is not None:
            raise InputError(
                f"{name} has its own rows for {format_time(t)}, which would stand. Load new ones, "
                "lift it first, or give this one another name."
            )
        earlier = max(starts_ms or 0, current_ms) < from_ms
        if earlier or (ends_ms or END_OF_TIME_MS) > (until_ms or END_OF_TIME_MS):
            raise InputError(
                f"{name} applies {'before' if earlier else 'after'} that time too, and would be "
                "replaced whole. Give this one another name, so that both apply, or lift it first."
            )


def broken_now(market: Market, output_kw: Mapping[str, int | None]) -> Iterator[tuple[str, str]]:
    """Each constraint that the meters show to be broken, as a subject and an alarm."""
    t, case = interval_of(market.clock.now_ms()), market.standing
    registry = case.registry_at(t)
    if not len(case[CONSTRAINTS]) or not registry.balancing:
        return
    readings_kw = ints(output_kw.get(code) for code in registry.meter_codes)[None]
    by_facility_kw = balancing_kw(registry, readings_kw)
    in_force = InForce(Span(case, registry, ints([t])))
    unknown = (in_force.matrix_ppm(slice(None)) != 0) @ (by_facility_kw[0] == NONE)
    values_kw = in_force.values_kw(np.maximum(by_facility_kw, 0))
    for n in np.flatnonzero(~unknown & (values_kw > in_force.limit_kw + _NOISE_KW)):
        value, limit = (format_mw(int(kw[n])) for kw in (values_kw, in_force.limit_kw))
        alarm = f"Readings put it at {value} MW, against its limit of {limit}."
        yield f"constraint {in_force.names[in_force.label[n]]}", alarm


def _as_file(name: str, request: SetConstraintRequest, now_ms: int) -> bytes:
    span, text = request.range, io.StringIO()
    from_ms = checked_interval(max(span.from_ms, interval_of(now_ms)))
    until_ms = checked_interval(span.until_ms) if span.HasField("until_ms") else None
    if until_ms is not None and until_ms <= from_ms:
        raise InputError("It must end in the future, and after it starts.")
    rest = format_mw(request.limit_kw), format_time(from_ms), until_ms and format_time(until_ms)
    writer = csv.writer(text)
    writer.writerow(["constraint", "facility", "coefficient", "limit_mw", "from", "until"])
    writer.writerows((name, term.facility, term.coefficient, *rest) for term in request.terms)
    return text.getvalue().encode()


async def lift(market: Market, cycle: Cycle, author: str, name: str, reason: str) -> int:
    """Returns the time from which it no longer applies."""
    note = ConstraintNote(name, checked_text(reason))
    async with market.deciding():
        next_ms = interval_of(market.clock.now_ms()) + INTERVAL_MS
        await market.commit(author, [note], [await market.read(_lifted, name, next_ms)])
        await cycle.catch_up()
    return next_ms


def _in_force(snapshot: Snapshot, from_ms: int, until_ms: int) -> Table:
    rows = cases.unwithdrawn(cases.submitted(snapshot, CONSTRAINTS, from_ms, until_ms))
    lasting = (rows["ends_ms"] == NONE) | (rows["ends_ms"] > from_ms)
    return rows.take(lasting & (rows["starts_ms"] < until_ms))


def _lifted(snapshot: Snapshot, name: str, from_ms: int) -> Table:
    """What has begun is ended, and what has not is withdrawn."""
    coming = _in_force(snapshot, from_ms, END_OF_TIME_MS)
    rows = coming.take(coming.places("label", [name]) == 0)
    if not len(rows):
        hint = suggestion(name, coming.cells("label")) or ". See `wem constraints list`."
        raise InputError(f"No constraint {quoted(name)} applies after this interval{hint}")
    begun = (rows["interval_ms"] == NONE) & (rows["starts_ms"] < from_ms)
    return rows.with_values(
        ends_ms=np.where(begun, from_ms, NONE), limit_kw=np.where(begun, rows["limit_kw"], NONE)
    )


def listing(snapshot: Snapshot, name: str, from_ms: int, until_ms: int) -> Report:
    """All of them, or the one named."""
    results = snapshot.table(CONSTRAINT_RESULTS, _AS_DISPATCHED, (), first=from_ms, until=until_ms)
    reserves = snapshot.table(RESERVES, _AS_DISPATCHED, (), first=from_ms, until=until_ms)
    defined = (row for row in _definitions(snapshot, from_ms, until_ms) if name in ("", row[0]))
    return Report(
        sections=[
            section("constraints", "constraint sum limit_kw from_ms until_ms by reason", defined),
            section(
                "as_dispatched", RESULT_FIELDS, (r for r in results.rows() if name in ("", r[1]))
            ),
            *([] if name else [section("reserves", RESERVE_FIELDS, reserve_rows(reserves))]),
        ]
    )


def reserve_rows(reserves: Table) -> Iterator[tuple[Any, ...]]:
    return ((t, RESERVE_SERVICES[place], *rest) for t, place, *rest in reserves.rows())


def _definitions(snapshot: Snapshot, from_ms: int, until_ms: int) -> Iterator[tuple[Any, ...]]:
    made = snapshot.rows(
        """SELECT interval_ms, c.label, arg_max((author, reason), batch) FROM {constraints} c
        JOIN {batches} USING (batch) LEFT JOIN {constraint_note} USING (batch) GROUP BY ALL"""
    )
    by = {(t, name): who for t, name, who in made}
    for (t, name), group in groupby(_in_force(snapshot, from_ms, until_ms).rows(), lambda r: r[:2]):
        rows = list(group)
        terms = " + ".join(_term(code, ppm) for _, _, code, ppm, *_ in rows).replace("+ -", "- ")
        limit_kw, *span = rows[0][4:7]
        yield name, terms, limit_kw, *((t, t + INTERVAL_MS) if t else span), *by[t, name]


def _term(code: str, coefficient_ppm: int) -> str:
    return f"{format_scaled(coefficient_ppm, 6).rstrip('0').rstrip('.')} x {code}"
