"""Taking in a site's records: sent at least once, applied once."""

import logging
from typing import Any

from google.protobuf.message import Message

from coordinator.identity.roles import Identity
from coordinator.live.market import Market
from coordinator.rules.instructions import State
from coordinator.store import facts
from coordinator.store.lfas_facts import EnablementReport
from coordinator.store.snapshot import Snapshot
from wem_proto import edge_pb2 as wire
from wem_proto.channel import MAX_UPLOAD_BYTES, MAX_UPLOAD_RECORDS
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS
from wem_proto.ranges import runs
from wem_proto.units import MAX_KW

log = logging.getLogger(__name__)

_LAST_TIME_MS = 7_258_118_400_000  # the year 2200
_LONGEST_TEXT = 1000
_BACKLOG_RECORDS = 500  # an upload this long has more behind it
_READINGS = facts.Sample._fields[2:-1]
_TIME_FIELDS = {
    "sample": "time_ms",
    "summary": "interval_ms",
    "report": "time_ms",
    "response": "interval_ms",
    "excursion": "start_ms",
    "dropped": "first_ms",
    "enablement_report": "time_ms",
}
_STATES = {
    wire.InstructionReport.RECEIVED: State.RECEIVED,
    wire.InstructionReport.APPLIED: State.APPLIED,
    wire.InstructionReport.CANNOT_COMPLY: State.CANNOT_COMPLY,
    wire.InstructionReport.REJECTED: State.REJECTED,
}
_ENABLEMENT_STATES = {
    wire.EnablementReport.RECEIVED: "received",
    wire.EnablementReport.APPLIED: "applied",
    wire.EnablementReport.FAILED: "failed",
    wire.EnablementReport.REJECTED: "rejected",
}


class UnusableError(Exception):
    """The record is set aside. Refusing it would block all that the site has spooled behind it."""


async def ingest(market: Market, site: Identity, upload: wire.Upload) -> list[str]:
    """Commit the records not seen before. Returns the reasons for any that were set aside."""
    if len(upload.records) > MAX_UPLOAD_RECORDS or upload.ByteSize() > MAX_UPLOAD_BYTES:
        raise InputError(
            f"An upload may hold {MAX_UPLOAD_RECORDS} records and {MAX_UPLOAD_BYTES} bytes."
        )
    run, records = upload.run, {record.sequence: record for record in upload.records}
    if not 0 < run < 2**63 or (records and not 0 < min(records) <= max(records) < 2**62):
        raise InputError("An upload's run and sequence numbers count from 1.")
    async with market.deciding(site.name):
        seen = market.state.committed[site.name, run]
        if not (fresh := [sequence for sequence in records if sequence not in seen]):
            return []
        batch: list[facts.Fact] = [facts.Receipt(site.name, run, *each) for each in runs(fresh)]
        reasons, routine = [], len(fresh) < _BACKLOG_RECORDS
        for sequence in fresh:
            record = records[sequence]
            routine = routine and record.HasField("sample")
            try:
                batch += await facts_of(market, site, record)
            except UnusableError as unusable:
                reasons.append(str(unusable))
                whole = record.SerializeToString().hex()
                batch.append(facts.SetAside(site.name, run, sequence, reasons[-1], whole))
        await market.commit(site.name, batch, patient=routine)
    return sorted(set(reasons))[:10]


async def facts_of(market: Market, site: Identity, record: wire.Record) -> list[facts.Fact]:
    if record.HasField("dropped"):
        return [_dropped(site.name, record.dropped)]
    if market.state.site_of.get(record.facility) != site.name:
        raise UnusableError(f"{site.name} is not enrolled for {record.facility[:64]!r}")
    match record.WhichOneof("body"):
        case "sample":
            return _samples(record.facility, record.sample)
        case "summary":
            return [_summary(record.facility, record.summary)]
        case "report":
            return await _events(market, record.facility, record.report)
        case "response":
            return [_response(record.facility, record.response)]
        case "excursion":
            return [_excursion(record.facility, record.excursion)]
        case "enablement_report":
            return [_enablement(record.facility, record.enablement_report, market.clock.now_ms())]
    raise UnusableError("this coordinator does not know the kind of record; upgrade it")


def time_of(record: wire.Record) -> int | None:
    """The time that it is about, if it has one that can be believed."""
    kind = record.WhichOneof("body")
    if kind is None or record.sample.time_unknown:
        return None
    time_ms: int = getattr(getattr(record, kind), _TIME_FIELDS[kind])
    return time_ms if 0 < time_ms < _LAST_TIME_MS else None


def _bounded(value: int, name: str) -> int:
    if abs(value) > MAX_KW:
        raise UnusableError(f"{name} is beyond the limit of {MAX_KW}")
    return value


def _optional(message: Message, field: str) -> int | None:
    return _bounded(getattr(message, field), field) if message.HasField(field) else None


def _optional_time(message: Message, field: str) -> int | None:
    return _time(getattr(message, field)) if message.HasField(field) else None


def _time(time_ms: int) -> int:
    if not 0 <= time_ms < _LAST_TIME_MS:
        raise UnusableError("its time is before 1970 or after 2199")
    return time_ms


def _samples(facility: str, sample: wire.Sample) -> list[facts.Fact]:
    if sample.time_unknown:
        raise UnusableError("the site's clock was unset when it took these readings")
    time_ms = _time(sample.time_ms)
    faults = [f"{fault.point}: {fault.reason}" for fault in sample.faults]
    values: list[Any] = [_optional(sample, field) for field in _READINGS]
    found: list[facts.Fact] = [
        facts.Sample._make([facility, time_ms, *values, "; ".join(faults)[:_LONGEST_TEXT] or None])
    ]
    for name, kw in sample.load_kw.items() if sample.load_kw else ():
        found.append(facts.LoadSample(facility, time_ms, name[:100], _bounded(kw, "a load")))
    return found


def _response(facility: str, response: wire.Response) -> facts.Response:
    energy_kwh = _optional(response, "energy_kwh")
    fits = 0 <= response.covered_ms <= response.overlap_ms <= INTERVAL_MS
    if not fits or response.interval_ms % INTERVAL_MS or (energy_kwh or 0) < 0:
        raise UnusableError("a response is negative, or does not fit a Trading Interval")
    return facts.Response(
        _bounded(response.event, "event"),
        facility,
        _time(response.start_ms),
        _time(response.interval_ms),
        energy_kwh,
        _optional(response, "baseline_kw"),
        response.overlap_ms,
        response.covered_ms,
    )


def _excursion(facility: str, excursion: wire.Excursion) -> facts.Excursion:
    extreme = _bounded(excursion.extreme_millihertz, "frequency")
    return facts.Excursion(
        facility, _time(excursion.start_ms), _optional_time(excursion, "end_ms"), extreme
    )


def _enablement(facility: str, report: wire.EnablementReport, now_ms: int) -> EnablementReport:
    if (state := _ENABLEMENT_STATES.get(report.state)) is None:
        raise UnusableError("this coordinator does not know the state reported; upgrade it")
    if max(report.term, report.number) >= 2**63:
        raise UnusableError(f"it reports on an enablement of {facility} that is not in the store")
    time_ms, period_ms = _time(report.time_ms) or now_ms, _optional_time(report, "period_ms")
    if reason := report.reason[:_LONGEST_TEXT]:
        log.warning("%s answered its LFAS enablement with %s: %r", facility, state, reason)
    return EnablementReport(facility, report.term, report.number, state, time_ms, period_ms, reason)


def _dropped(site: str, dropped: wire.Dropped) -> facts.Dropped:
    records, reason = _optional(dropped, "records"), dropped.reason[:_LONGEST_TEXT]
    log.warning("%s dropped %s records: %r", site, records or "some", reason)
    first_ms, last_ms = _optional_time(dropped, "first_ms"), _optional_time(dropped, "last_ms")
    return facts.Dropped(site, records, first_ms, last_ms, reason)


def _summary(facility: str, summary: wire.IntervalSummary) -> facts.Summary:
    eoi_kw, energy_kwh = _optional(summary, "eoi_kw"), _optional(summary, "energy_kwh")
    start_ms = _time(summary.interval_ms)
    eoi_inside = eoi_kw is None or 0 <= summary.eoi_time_ms - start_ms < INTERVAL_MS
    if start_ms % INTERVAL_MS or not eoi_inside or not 0 <= summary.covered_ms <= INTERVAL_MS:
        raise UnusableError("a summary's times do not fit a Trading Interval")
    eoi_time_ms = None if eoi_kw is None else summary.eoi_time_ms
    covered_ms = 0 if energy_kwh is None else summary.covered_ms
    return facts.Summary(facility, start_ms, eoi_kw, eoi_time_ms, energy_kwh, covered_ms)


async def _events(
    market: Market, facility: str, report: wire.InstructionReport
) -> list[facts.Fact]:
    if report.state not in _STATES:
        raise UnusableError("this coordinator does not know the state reported; upgrade it")
    tracked = market.state.tracked(facility, report.number)
    term = (
        tracked.instruction.term if tracked else await market.read(_term, facility, report.number)
    )
    if term != report.term:
        raise UnusableError(f"it reports on an instruction to {facility} that is not in the store")
    state, time_ms = _STATES[report.state], _time(report.time_ms) or market.clock.now_ms()
    if tracked and tracked.reached(state):
        return []
    capability_kw = _optional(report, "capability_kw")
    ramp = _optional(report, "capability_ramp_kw_per_min")
    reason = report.reason[:_LONGEST_TEXT]
    if state in (State.CANNOT_COMPLY, State.REJECTED):
        log.warning(
            "%s answered instruction %d with %s: %r", facility, report.number, state, reason
        )
    return [
        facts.InstructionEvent(facility, report.number, state, time_ms, reason, capability_kw, ramp)
    ]


def _term(snapshot: Snapshot, facility: str, number: int) -> int | None:
    sql = "SELECT max(term) FROM {instruction} WHERE facility = $facility AND number = $number"
    term: int | None = snapshot.value(sql, facility=facility, number=number)
    return term
