"""The pages for those who have signed in."""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any

from coordinator.api.audit import Audit
from coordinator.api.control_room import ControlRoom
from coordinator.api.demand_side import DemandSide
from coordinator.api.exports import Exports
from coordinator.api.records import Records
from coordinator.api.security import Security
from coordinator.api.trading import Trading
from coordinator.identity.roles import Role
from coordinator.live.access.enrolment import ForbiddenError
from coordinator.live.output_history import LONGEST_MS
from coordinator.rules.metering import FRESH_MS
from coordinator.web import charts
from coordinator.web.asking import Asker
from coordinator.web.charts import Row
from coordinator.web.public import Query, asked_ms
from coordinator.web.rendering import Listing, listings, when, words
from wem_proto.audit_pb2 import ExplainFacilityRequest
from wem_proto.control_room_pb2 import StatusRequest
from wem_proto.demand_side_pb2 import ProgrammeRequest
from wem_proto.errors import InputError
from wem_proto.exports_pb2 import StatementRequest
from wem_proto.market_time import (
    DAY_MS,
    INTERVAL_MS,
    MINUTE_MS,
    format_time,
    from_datetime,
    interval_of,
    trading_day_of,
)
from wem_proto.records_pb2 import ListRecordsRequest
from wem_proto.report_pb2 import ListRequest, Report, TimeRange
from wem_proto.trading_pb2 import ListFacilitiesRequest

_NORMAL_HZ = Decimal("49.8"), Decimal("50.2")
# Readings are on their way for so long after an interval.
_SETTLING_MS = 2 * MINUTE_MS


async def control_room(ask: Asker, query: Query) -> dict[str, Any]:
    t = interval_of(ask.now_ms)
    status = listings(await ask(ControlRoom, "Status", StatusRequest()))
    span = TimeRange(from_ms=t, until_ms=t + 2 * INTERVAL_MS)
    secure = listings(await ask(Security, "ListConstraints", ListRequest(range=span)))
    [market] = status["market"].rows
    binding = [r for r in secure["as_dispatched"].rows if r["binding"] or r["violation_mw"]]
    faults = {"sites": _site_fault, "facilities": _facility_fault}
    for name, fault in faults.items():
        rows = [row | {"fault": fault(row, status)} for row in status[name].rows]
        status[name].rows = sorted(rows, key=lambda row: not row["fault"])
    hz = market["frequency_hz"]
    off_frequency = hz is not None and not _NORMAL_HZ[0] <= hz <= _NORMAL_HZ[1]
    attention = [
        *[("Frequency", f"It is outside {_NORMAL_HZ[0]} to {_NORMAL_HZ[1]} Hz.")] * off_frequency,
        *((row["subject"], row["alarm"]) for row in status["attention"].rows),
        *_other_faults(status, binding, secure["reserves"].rows, ask.now_ms),
    ]
    attention += _unmentioned_restrictions(status, attention)
    lfas = listings(await ask(Security, "ListLfas", ListRequest(range=span)))["market"]
    return status | {
        "calls": status.get("calls"),
        "programmes": await _programmes(ask) if "calls" in status else [],
        "lfas": lfas,
        "market": market,
        "off_frequency": off_frequency,
        # An advisory may be of something still to come, so they go last.
        "attention": sorted(attention, key=lambda each: each[0].startswith("advisory")),
        "binding": binding,
        "reserves": secure["reserves"],
    }


async def _programmes(ask: Asker) -> list[str]:
    found = listings(await ask(DemandSide, "ListProgrammes", ProgrammeRequest()))["programmes"]
    return [row["facility"] for row in found.rows]


def _unmentioned_restrictions(
    status: dict[str, Listing], attention: list[tuple[str, str]]
) -> list[tuple[str, str]]:
    """Each usually has an advisory, but that can be withdrawn."""
    said = {word.strip(".,:;()") for each in attention for word in " ".join(each).split()}
    return [
        (row["facility"], f"It is restricted ({words(row['cause'])}): {row['reason']}")
        for row in _restrictions_begun(status)
        if row["facility"] not in said
    ]


def _restrictions_begun(status: dict[str, Listing]) -> Iterator[Row]:
    now = status["market"].rows[0]["time"]
    return (row for row in status["restrictions"].rows if row["from"] <= now)


def _site_fault(site: Row, status: dict[str, Listing]) -> str:
    return site["troubles"] or "" if site["connected"] else "link down"


def _facility_fault(facility: Row, status: dict[str, Listing]) -> str:
    code = facility["facility"]
    for row in _restrictions_begun(status):
        if row["facility"] == code:
            return words(row["cause"])
    if facility["instruction"] in ("deemed_refused", "cannot_comply"):
        return words(facility["instruction"])
    if (
        facility["off_path_mw"] is not None
        and abs(facility["off_path_mw"]) > facility["tolerance_mw"]
    ):
        return "off path"
    if any(row["subject"] == code for row in status["attention"].rows):
        return "no reading" if facility["output_mw"] is None else "see above"
    return ""


def _other_faults(
    status: dict[str, Listing], binding: list[Row], reserves: list[Row], now_ms: int
) -> Iterator[tuple[str, str]]:
    """What `wem status` and `wem constraints list` show in their tables, and not as alarms."""
    for row in (row for row in status["sites"].rows if row["fault"]):
        yield f"Site {row['site']}", row["fault"] if row["connected"] else "Its link is down."
    for row in (row for row in binding if row["violation_mw"]):
        yield (
            row["constraint"],
            f"Dispatch for {when(row['interval'], '%H:%M')} is {row['violation_mw']} MW over.",
        )
    for row in (row for row in reserves if row["shortfall_mw"]):
        short = f"{row['shortfall_mw']} MW short for {when(row['interval'], '%H:%M')}."
        yield f"Reserve, {words(row['service'])}", short
    for row in status["unsettled"].rows:
        if (
            from_datetime(datetime.fromisoformat(row["interval"])) + INTERVAL_MS + _SETTLING_MS
            < now_ms
        ):
            yield when(row["interval"]), f"It is not settled, and waits for {row['waiting_for']}."


async def facility(ask: Asker, query: Query) -> dict[str, Any]:
    code, current_ms = query["code"], interval_of(ask.now_ms)
    if not code:
        raise InputError("Name a facility, as in /facility/CODE.")
    t = interval_of(asked_ms(query, "interval", current_ms))
    until_ms = t + INTERVAL_MS
    request = ListRequest(
        facility=code, range=TimeRange(from_ms=until_ms - LONGEST_MS, until_ms=until_ms)
    )
    ahead = TimeRange(from_ms=request.range.from_ms, until_ms=None if t == current_ms else until_ms)
    # This comes first, since it is what refuses another's facility.
    told = listings(
        await ask(ControlRoom, "ListInstructions", ListRequest(facility=code, range=ahead))
    )
    chart, no_chart = None, "It has no good reading in these two hours."
    is_load, silent_since = code in await _programmes(ask), None
    try:
        history = listings(await ask(ControlRoom, "GetHistory", request))["history"].rows
        span = format_time(request.range.from_ms), format_time(until_ms)
        chart = charts.output(history, span, is_load)
        if t == current_ms and history and history[-1]["time"] < format_time(ask.now_ms - FRESH_MS):
            silent_since = history[-1]["time"]
    except InputError as error:
        no_chart = str(error)
    why, no_why = {}, "A programme is called, and not dispatched. Its calls are its instructions."
    try:
        if not is_load:
            asked = ExplainFacilityRequest(facility=code, interval_ms=t)
            why = listings(await ask.once_a_dispatch(Audit, "ExplainTarget", asked))
    except InputError as error:
        no_why = str(error).split(" `wem")[0]
    return {
        "code": code,
        "interval": format_time(t),
        "until": format_time(until_ms),
        "earlier": format_time(t - INTERVAL_MS)[:16],
        "later": format_time(until_ms)[:16],
        "is_load": is_load,
        "silent_since": silent_since,
        "chart": chart,
        "no_chart": no_chart,
        "instructions": told["instructions"],
        "tags": listings(await ask(ControlRoom, "ListTags", request))["tags"],
        "why": why,
        "no_why": no_why,
    }


async def _statement(ask: Asker, day_ms: int, month: bool) -> Report:
    """With only a note for a time that the market has not run in."""
    request = StatementRequest(trading_day_ms=day_ms, month=month)
    try:
        return await ask(Exports, "GetStatement", request)
    except InputError as error:
        return Report(notes=[str(error).split(" See `wem")[0]])


async def participant(ask: Asker, query: Query) -> dict[str, Any]:
    if not ask.user.has(Role.PARTICIPANT):
        raise ForbiddenError("This page is for a participant, and shows its own facilities.")
    day_ms = asked_ms(query, "day", trading_day_of(ask.now_ms))
    daily, monthly = await _statement(ask, day_ms, False), await _statement(ask, day_ms, True)
    return {
        "name": ask.user.participant,
        "facilities": listings(await ask(Trading, "ListFacilities", ListFacilitiesRequest()))[
            "facilities"
        ],
        "programmes": await _programmes(ask),
        "records": listings(await ask(Records, "ListRecords", ListRecordsRequest()))["records"],
        "offers": listings(await ask(Trading, "ListOffers", ListRequest()))["offers"],
        "quantities": listings(await ask(Trading, "GetForecast", ListRequest()))["quantities"],
        "instructions": listings(await ask(ControlRoom, "ListInstructions", ListRequest()))[
            "instructions"
        ],
        "daily": listings(daily),
        "monthly": listings(monthly),
        "notes": list(daily.notes),
        "month_notes": list(monthly.notes),
        "day": format_time(day_ms)[:10],
        "earlier": format_time(day_ms - DAY_MS)[:10],
        "later": format_time(day_ms + DAY_MS)[:10],
    }
