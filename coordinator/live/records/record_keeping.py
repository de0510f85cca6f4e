"""Making, answering, extending and ending records, as the table of their kinds allows."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from coordinator.identity.roles import Identity, Role
from coordinator.live.access.enrolment import ForbiddenError
from coordinator.live.change import Change
from coordinator.live.cycle import Cycle
from coordinator.live.lookup import checked_text, meter_named
from coordinator.live.market import Market
from coordinator.live.records import decommitment, fuel
from coordinator.live.records.ledger import Ledger
from coordinator.live.records.record_listings import kind_named, visible_entry
from coordinator.live.trading.ownership import Holdings
from coordinator.rules.record_kinds import Effect, Kind, Need, Step, usage
from coordinator.rules.record_limits import limits
from coordinator.rules.records import NEVER_MS, Entry, Record, Source
from coordinator.rules.standing import Facility, FacilityType
from coordinator.store import records
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import quoted
from coordinator.tables.table import Table
from wem_proto import records_pb2 as wire
from wem_proto.control_room_pb2 import LimitAvailabilityRequest
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, format_time
from wem_proto.report_pb2 import TimeRange
from wem_proto.units import format_mw

T = TypeVar("T")

_FURTHEST_AHEAD_MS = 3653 * DAY_MS
_FURTHEST_BACK_MS = 31 * DAY_MS
_VOLTAGE = re.compile(r"([+-]?[0-9]{1,4}(?:\.[0-9]{1,3})?) ?(mvar|kv)", re.IGNORECASE)


async def keep(market: Market, cycle: Cycle, user: Identity, act: Callable[["Keeper"], T]) -> T:
    """Commits what `act` records, with all that follows from it, or nothing."""

    def decide(snapshot: Snapshot, now_ms: int) -> tuple[Keeper, T]:
        keeper = Keeper(snapshot, user, now_ms)
        return keeper, act(keeper)

    async with market.deciding():
        change = Change(market)
        keeper, result = await market.read(decide, change.now_ms)
        keeper.ledger.write(change, market.state)
        change.tables += keeper.tables
        await change.commit(user.name)
        await cycle.catch_up()
    return result


class Keeper:
    """One user's request. Each method gives the number of the record that it made or changed."""

    def __init__(self, snapshot: Snapshot, user: Identity, now_ms: int) -> None:
        self._snapshot, self._user, self._now_ms = snapshot, user, now_ms
        self.ledger = Ledger(snapshot, user.name, now_ms)
        self.tables: list[Table] = []
        # No role but the dispatcher's widens what a participant may change.
        self._holdings = Holdings(
            snapshot, None if user.has(Role.DISPATCHER) else user.participant or ""
        )

    def add(self, request: wire.AddRecordRequest) -> int:
        kind = kind_named(request.kind)
        self._require(kind.made_by, f"make a record of the kind {kind.name}")
        _check_parts(kind, request)
        from_ms, until_ms = self._span(request.range)
        kw = request.kw if request.HasField("kw") else None
        code, value = request.facility or None, _value(kind, request.value)
        if code:
            self._check_fit(kind, self._facility(code, from_ms), from_ms, kw)
        most_kw = {Effect.MW_CAP: kw, Effect.UNAVAILABLE: 0}.get(kind.effect)
        until_ms = from_ms if kind.instant else until_ms
        reason = checked_text(request.reason)
        record = Record(0, kind.name, code, from_ms, until_ms, kw, value, reason, "", 0)
        if kind.name == "exemption" and (same := self._overlapping(record)):
            raise InputError(f"{code} has an exemption, or has asked for one: record {same}.")
        entry = self.ledger.add(record._replace(most_kw=most_kw))
        if kind.name == "fuel":
            self.tables.append(fuel.standing_data(self._snapshot, entry))
        return entry.record.number

    def limit(self, request: LimitAvailabilityRequest) -> int:
        """An outage given by what is left. That is the whole story, so it adds to no other."""
        reason, most_kw = checked_text(request.reason), request.available_kw
        from_ms, until_ms = self._span(request.range, backdated=False)
        facility = self._facility(request.facility, from_ms)
        _check_cap(facility, most_kw)
        out_kw, code = facility.capacity_kw - most_kw, facility.code
        record = Record(0, "outage", code, from_ms, until_ms, out_kw, "forced", reason, "", 0)
        return self.ledger.add(record._replace(source=Source.LIMIT, most_kw=most_kw)).record.number

    def answer(self, request: wire.AnswerRecordRequest) -> int:
        entry = self._own(request.number)
        if request.answer not in (answers := list(Step)[:4]):
            raise InputError(f"An answer is one of: {', '.join(answers)}.")
        step = Step(request.answer)
        self._check_step(entry, step)
        self._require(entry.kind.flow.answered_by, f"answer record {request.number}")
        needs_reason = step in (Step.CANNOT_COMPLY, Step.REFUSED)
        reason = checked_text(request.reason) if request.reason or needs_reason else None
        kw = request.kw if request.HasField("kw") else None
        if kw is not None and not (step is Step.CANNOT_COMPLY and 0 <= kw < _asked_kw(entry)):
            raise InputError("--mw is the part of an Operating Instruction's MW that it can give.")
        event = self.ledger.event(entry, step, reason)._replace(kw=kw)
        if step is Step.REFUSED or (step is Step.CANNOT_COMPLY and _asked_stops(entry, kw)):
            event = event._replace(until_ms=self._now_ms)
        if entry.kind.effect is Effect.UNAVAILABLE:
            found = decommitment.assess(self._snapshot, entry, self._now_ms)
            event = event._replace(basis=found.basis(step))
        elif step in (Step.CONFIRMED, Step.CANNOT_COMPLY) and not self._is_owner(entry):
            event = event._replace(basis="by voice")
        self.ledger.note(entry, event)
        return request.number

    def extend(self, request: wire.ExtendRecordRequest) -> int:
        """By another instruction, which needs its own confirmation (Dispatch 6.7.4)."""
        entry = self._own(request.number)
        record = entry.record
        if not entry.kind.operating_instruction:
            raise InputError("Only an Operating Instruction is extended. Add another record.")
        self._require(entry.kind.made_by, "extend an Operating Instruction")
        if entry.until_ms != record.until_ms:
            raise InputError(f"Record {record.number} was cut short. Add another instead.")
        if (last := records.extension_of(self._snapshot, record.number)) and (
            last.until_ms > last.record.from_ms
        ):
            raise InputError(f"Record {last.record.number} extends it already. Extend that one.")
        from_ms, until_ms = self._span(TimeRange(from_ms=entry.until_ms, until_ms=request.until_ms))
        more = record._replace(from_ms=from_ms, until_ms=until_ms, extends=record.number)
        return self.ledger.add(more._replace(reason=checked_text(request.reason))).record.number

    def end(self, request: wire.EndRecordRequest) -> int:
        entry, reason = self._own(request.number), checked_text(request.reason)
        if not entry.kind.ended_by:
            raise InputError("A fuel declaration lasts until the next. Add another.")
        # Whoever may make a request may take it back.
        roles = entry.kind.ended_by if entry.stands else entry.kind.made_by
        self._require(roles, f"end record {request.number}")
        self._check_step(entry, Step.ENDED)
        at_ms = request.at_ms if request.HasField("at_ms") else self._now_ms
        if not self._now_ms <= at_ms < min(entry.until_ms, self._now_ms + _FURTHEST_AHEAD_MS):
            raise InputError("--at must be from now on, and before the record would end anyway.")
        self.ledger.end(entry, reason, at_ms)
        return request.number

    def restore(self, code: str, reason: str) -> tuple[set[str], list[Entry]]:
        """Ends its outages in force, and any `wem limit` to come. Planned ones to come are kept.

        Gives its meters, and the records that still limit any of them.
        """
        facility = self._facility(code, self._now_ms)
        meters = self.ledger.standing.registry_at(NEVER_MS).meters_of(facility)
        codes, left = {code, *(meter.code for meter in meters)}, []
        for entry in list(self.ledger.entries.values()):
            if entry.record.facility in codes and entry.until_ms > self._now_ms:
                if entry.kind.effect is not Effect.MW_OUT:
                    left += [entry] * limits(entry)
                elif entry.in_force(self._now_ms) or entry.record.source == Source.LIMIT:
                    self.ledger.end(entry, reason)
        return codes, left

    def _require(self, roles: Sequence[str], what: str) -> None:
        if not self._user.has(*map(Role, roles)):
            needed = " or ".join(roles)
            raise ForbiddenError(f"{self._user.name} may not {what}: it takes the role {needed}.")

    def _own(self, number: int) -> Entry:
        entry = visible_entry(self._snapshot, self._user, number, self._now_ms)
        if not self._user.has(Role.DISPATCHER) and not self._is_owner(entry):
            raise ForbiddenError(f"Record {number} is not {self._user.participant}'s to change.")
        return entry

    def _is_owner(self, entry: Entry) -> bool:
        own = Holdings(self._snapshot, self._user.participant or "")
        return own.holds(entry.record.facility or "", self._now_ms)

    def _check_step(self, entry: Entry, step: Step) -> None:
        if why := entry.why_not(step, self._now_ms):
            what = f"Record {entry.record.number} ({entry.record.kind})"
            raise InputError(f"{what} cannot be marked {step.replace('_', ' ')}: {why}.")

    def _facility(self, code: str, from_ms: int) -> Facility:
        """As it will be then, or failing that as it will first be."""
        time_ms = max(from_ms, self._now_ms)
        if not all(self._holdings.holds(code, t) for t in (self._now_ms, time_ms)):
            text = self._holdings.absence(code)
            raise InputError(text if self._holdings.participant else text[0].upper() + text[1:])
        later = (p.registry for p in self.ledger.standing.periods if p.until_ms > time_ms)
        return next(each.facilities[code] for each in later if code in each.facilities)

    def _check_fit(self, kind: Kind, facility: Facility, from_ms: int, kw: int | None) -> None:
        if (its := facility.type.name.lower()) not in kind.facility_types:
            types = " or ".join(kind.facility_types)
            raise InputError(f"{facility.code} is of type {its}, and {kind.name} is for {types}.")
        registry = self.ledger.standing.registry_at(max(from_ms, self._now_ms))
        if kind.effect is Effect.MW_OUT and facility.code in registry.facilities:
            meter_named(registry, facility.code)
        if kw is not None and kind.effect is Effect.MW_CAP:
            _check_cap(facility, kw)
        elif kw is not None and not 0 < kw <= facility.capacity_kw:
            most = format_mw(facility.capacity_kw)
            raise InputError(f"Give MW above 0, and at most its capacity of {most}.")

    def _span(self, span: TimeRange, backdated: bool = True) -> tuple[int, int | None]:
        """It may be put on record late, but has no effect on the time before that."""
        now_ms = self._now_ms
        from_ms = span.from_ms if span.HasField("from_ms") else now_ms
        from_ms = from_ms if backdated else max(from_ms, now_ms)
        until_ms = span.until_ms if span.HasField("until_ms") else None
        if until_ms is not None and until_ms <= from_ms:
            raise InputError("It must end after it starts, which by default is now.")
        earliest_ms, latest_ms = now_ms - _FURTHEST_BACK_MS, now_ms + _FURTHEST_AHEAD_MS
        if from_ms < earliest_ms or (until_ms or from_ms) > latest_ms:
            raise InputError(
                f"Its times must be from {format_time(earliest_ms)} to {format_time(latest_ms)}."
            )
        return from_ms, until_ms

    def _overlapping(self, record: Record) -> int | None:
        others = (
            other.record.number
            for other in self.ledger.like(record)
            if max(other.record.from_ms, record.from_ms)
            < min(other.until_ms, record.until_ms or NEVER_MS)
        )
        return next(others, None)


def _check_parts(kind: Kind, request: wire.AddRecordRequest) -> None:
    parts = (
        ("facility", Need.MUST if kind.facility_types else Need.NO, bool(request.facility)),
        ("--value", kind.value, bool(request.value)),
        ("--mw", kind.mw, request.HasField("kw")),
        ("--from", kind.start, request.range.HasField("from_ms")),
        ("--to", kind.end, request.range.HasField("until_ms")),
    )
    for name, need, given in parts:
        if need is (Need.NO if given else Need.MUST):
            fault = f"takes no {name}" if given else f"needs its {name}"
            raise InputError(f"That {fault}. Write: wem records add {usage(kind)} --reason TEXT")


def _value(kind: Kind, text: str) -> str | None:
    if not text:
        return None
    if kind.values:
        word = re.sub(r"[ -]", "_", text.strip().lower())
        if word not in kind.values:
            raise InputError(f"--value: {quoted(text)} is not one of {', '.join(kind.values)}.")
        return word
    found = _VOLTAGE.fullmatch(text.strip())
    unit = "kV" if found and found[2].lower() == "kv" else "Mvar"
    if not found or (unit == "kV" and float(found[1]) <= 0):
        raise InputError(f"--value: {quoted(text)} is not such as '-20 Mvar' or '132 kV'.")
    return f"{found[1]} {unit}"


def _check_cap(facility: Facility, kw: int) -> None:
    if facility.type is FacilityType.NON_SCHEDULED:
        raise InputError(
            f"{facility.code} is non-scheduled. Give it a lower forecast, or `wem instruct` it."
        )
    if not 0 <= kw < facility.capacity_kw:
        most = format_mw(facility.capacity_kw)
        raise InputError(f"Give MW from 0 to below its capacity of {most}.")


def _asked_kw(entry: Entry) -> int:
    return entry.record.kw or 0 if entry.kind.operating_instruction else 0


def _asked_stops(entry: Entry, able_kw: int | None) -> bool:
    """A facility that can give none of a service is no provider. It cannot lift its own cap."""
    return entry.kind.operating_instruction and not able_kw
