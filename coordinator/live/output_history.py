"""A meter's recent output, beside the path that it was instructed to follow."""

from collections.abc import Iterator

from coordinator.case.lfas.layouts import ENABLEMENT
from coordinator.case.lfas.selection import provisions_of
from coordinator.case.plans.resource_plans import planned_kw
from coordinator.identity.roles import Identity
from coordinator.live.lfas.lfas_market import among_meters
from coordinator.live.lookup import addressable, facility_named
from coordinator.live.reports import listing
from coordinator.rules.compliance import Watch, tolerance_kw
from coordinator.rules.instructions import followed
from coordinator.rules.lfas import Enabled, band
from coordinator.rules.metering import FRESH_MS
from coordinator.rules.timetable import NOTICE_MS
from coordinator.store import cases, history
from coordinator.store.snapshot import Snapshot
from wem_proto.errors import InputError
from wem_proto.market_time import HOUR_MS, INTERVAL_MS, SECOND_MS, interval_of
from wem_proto.report_pb2 import Report

LONGEST_MS = 2 * HOUR_MS
_STEP_MS = 10 * SECOND_MS
# Long enough for a ramp that began before the span to be followed from its start.
_LEAD_MS = HOUR_MS


def output_history(
    snapshot: Snapshot, user: Identity, code: str, from_ms: int, until_ms: int
) -> Report:
    registry = addressable(snapshot)
    facility = facility_named(registry, code, user)
    if facility not in (meters := registry.meters_of(facility)):
        units = ", ".join(meter.code for meter in meters)
        raise InputError(f"{code} is metered by its units. Name one of {units}.")
    if until_ms - from_ms > LONGEST_MS:
        raise InputError("Ask for at most 2 hours. `wem export samples` gives any span.")
    # What it did under an earlier owner is not for this one to see.
    while user.participant and from_ms < until_ms:
        then = cases.registry_at(snapshot, from_ms).facilities.get(code)
        if then is None or user.sees(then.participant):
            break
        from_ms = interval_of(from_ms) + INTERVAL_MS
    allowed_kw = (
        tolerance_kw(facility) if code in cases.registry_at(snapshot, until_ms).facilities else None
    )
    enabled = _enabled(snapshot, from_ms - NOTICE_MS, until_ms)
    rows = (
        (
            *row,
            None if row[2] is None else allowed_kw,
            *band(code, row[0], lambda t: enabled.get(t, {}))[:2],
        )
        for row in _points(snapshot, code, from_ms - _LEAD_MS, until_ms)
        if row[0] >= from_ms
    )
    fields = "time_ms output_kw path_kw tolerance_kw lfas_up_kw lfas_down_kw"
    return listing("history", fields, rows)


def _enabled(snapshot: Snapshot, from_ms: int, until_ms: int) -> dict[int, dict[str, Enabled]]:
    span = interval_of(from_ms), until_ms
    restrictions, found = history.restrictions(snapshot, from_ms), {}
    for t, provisions in provisions_of(cases.submitted(snapshot, ENABLEMENT, *span)).items():
        found[t] = among_meters(provisions, cases.registry_at(snapshot, t), restrictions, t)
    return found


def _points(
    snapshot: Snapshot, code: str, from_ms: int, until_ms: int
) -> Iterator[tuple[int, int | None, int | None]]:
    """The last good reading of each step. A blank row marks the start of a gap."""
    readings = snapshot.rows(
        f"""SELECT max(time_ms), arg_max(sent_out_kw, time_ms) FROM {{sample}}
        WHERE facility = $code AND time_ms >= $first AND time_ms < $until
            AND sent_out_kw IS NOT NULL
        GROUP BY time_ms // {_STEP_MS} ORDER BY 1""",
        code=code,
        first=from_ms,
        until=until_ms,
    )
    span = interval_of(from_ms), interval_of(until_ms) + INTERVAL_MS
    legs = followed(history.instructions_from(snapshot, *span).get(code, []), from_ms)
    case, watch, last_ms = cases.submitted_case(snapshot, *span), Watch(), until_ms
    for time_ms, kw in readings:
        if time_ms - last_ms > FRESH_MS:
            yield last_ms + _STEP_MS, None, None
        watch.follow(last_ms := time_ms, kw, legs, planned_kw(case, code, time_ms))
        yield time_ms, kw, watch.path_kw
