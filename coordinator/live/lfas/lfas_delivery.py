"""Each meter's schedule of LFAS enablement, and how far it has got (Dispatch Procedure 6.9)."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from coordinator.case.lfas.layouts import ENABLEMENT
from coordinator.live.state import State
from coordinator.rules.lfas import Enabled, by_meter
from coordinator.rules.restrictions import Limits
from coordinator.store import history
from coordinator.store.cases import standing_case
from coordinator.store.lfas_facts import EnablementReport, EnablementSent
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import INTERVAL_MS, interval_of

_LAST_SENT = "SELECT max(row) FROM {enablement_sent} GROUP BY facility"
_LAST_REPORTS = f"""SELECT max(row) FROM {{enablement_report}}
    SEMI JOIN (FROM {{enablement_sent}} WHERE row IN ({_LAST_SENT})) USING (facility, term, number)
    GROUP BY facility"""


class Period(NamedTuple):
    start_ms: int
    end_ms: int
    up_kw: int
    down_kw: int
    base_point_kw: int


def schedules(snapshot: Snapshot, now_ms: int) -> dict[str, list[Period]]:
    """By meter, from this interval on. Empty for one whose site may hold what no longer stands."""
    found = _enabled(snapshot, interval_of(now_ms))
    if not snapshot.is_empty(EnablementSent):
        sql = "SELECT facility, max(until_ms) FROM {enablement_sent} GROUP BY facility"
        for code, until_ms in snapshot.rows(sql):
            if until_ms is not None and until_ms > now_ms:
                found.setdefault(code, [])
    return found


def _enabled(snapshot: Snapshot, first_ms: int) -> dict[str, list[Period]]:
    table = snapshot.table(ENABLEMENT, "interval_ms >= $first", first=first_ms)
    rows = sorted(table.rows("interval_ms", "facility", *Enabled._fields))
    if not rows:
        return {}
    standing = standing_case(snapshot, first_ms, rows[-1][0] + INTERVAL_MS)
    restrictions = history.restrictions(snapshot, first_ms)
    found: dict[str, list[Period]] = {}
    for start_ms, code, *quantities_kw in rows:
        registry, limits = standing.registry_at(start_ms), Limits(restrictions, start_ms)
        if facility := registry.facilities.get(code):
            capability_kw = {m.code: limits.capability_kw(m) for m in registry.meters_of(facility)}
            for meter, share in by_meter(Enabled(*quantities_kw), capability_kw).items():
                if any(share):
                    period = Period(start_ms, start_ms + INTERVAL_MS, *share)
                    _extend(found.setdefault(meter, []), period)
    return found


def _extend(periods: list[Period], period: Period) -> None:
    if periods and periods[-1].end_ms == period.start_ms and periods[-1][2:] == period[2:]:
        period = period._replace(start_ms=periods.pop().start_ms)
    periods.append(period)


def periods_of(sent: EnablementSent) -> list[Period]:
    return [Period(*each) for each in json.loads(sent.periods)]


def still_stands(sent: EnablementSent, due: Iterable[Period], now_ms: int) -> bool:
    """Whether the two agree from this interval on."""
    first_ms = interval_of(now_ms)
    was, now = (
        [p._replace(start_ms=max(p.start_ms, first_ms)) for p in periods if p.end_ms > first_ms]
        for periods in (periods_of(sent), due)
    )
    return was == now


def delivery_states(snapshot: Snapshot, state: State, now_ms: int) -> dict[str, str]:
    """For each meter that is enabled now or later, or is being disabled.

    One of no_agent, not_sent, sent, received, applied and disabled, or "not_acknowledged: WHY",
    "failed: WHY" or "rejected: WHY".
    """
    due = schedules(snapshot, now_ms)
    sent = {s.facility: s for s in snapshot.facts(EnablementSent, f"row IN ({_LAST_SENT})")}
    reports = {r.facility: r for r in snapshot.facts(EnablementReport, f"row IN ({_LAST_REPORTS})")}
    # A plant that could not be disabled matters after its enablement has ended.
    stuck = {code for code, r in reports.items() if r.state == "failed" and code in state.site_of}
    states = {}
    for code in sorted(due.keys() | stuck):
        site, last = state.site_of.get(code), sent.get(code)
        if site is None:
            states[code] = "no_agent"
        elif last is None or last.site != site or not still_stands(last, due.get(code, []), now_ms):
            states[code] = "not_sent"
        else:
            states[code] = _progress(last, reports.get(code), now_ms)
    return states


def _progress(sent: EnablementSent, report: EnablementReport | None, now_ms: int) -> str:
    if report is None:
        return "sent" if sent.understood else "not_acknowledged: upgrade the site's agent"
    if report.state in ("failed", "rejected"):
        return f"{report.state}: {report.reason}"
    coming = [period for period in periods_of(sent) if period.end_ms > now_ms]
    if report.state == "applied":
        if coming and coming[0].start_ms == report.period_ms:
            return "applied"
        if not coming and report.period_ms is None:
            return "disabled"
    return "received"
