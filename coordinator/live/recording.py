"""What people put on record: outages, substitutions, lifted tags and advisories."""

from coordinator.identity.roles import Identity, Role
from coordinator.live.change import Change
from coordinator.live.cycle import Cycle
from coordinator.live.lookup import (
    END_OF_TIME_MS,
    addressable,
    checked_interval,
    checked_text,
    meter_named,
)
from coordinator.live.market import Market
from coordinator.live.records.record_keeping import Keeper, keep
from coordinator.rules.advisories import Advice, AdvisoryType
from coordinator.rules.instructions import followed
from coordinator.rules.restrictions import Cause
from coordinator.rules.standing import Facility, FacilityType
from coordinator.store import cases, history
from coordinator.store.facts import AdvisoryWithdrawn, Substitution, TagsLifted
from coordinator.store.snapshot import Snapshot
from wem_proto import control_room_pb2 as wire
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS, format_time, interval_of
from wem_proto.report_pb2 import TimeRange
from wem_proto.units import MAX_KW, format_mw


def _from_now_on(span: TimeRange, now_ms: int) -> tuple[int, int | None]:
    from_ms = max(span.from_ms, now_ms)
    until_ms = span.until_ms if span.HasField("until_ms") else None
    if not from_ms < (END_OF_TIME_MS if until_ms is None else min(until_ms, END_OF_TIME_MS)):
        raise InputError("It must end in the future, and after it starts.")
    return from_ms, until_ms


async def limit_availability(
    market: Market, cycle: Cycle, user: Identity, request: wire.LimitAvailabilityRequest
) -> None:
    await keep(market, cycle, user, lambda keeper: keeper.limit(request))


async def restore(market: Market, cycle: Cycle, user: Identity, code: str, reason: str) -> None:
    """A participant may say that its plant is back, but not undo what a dispatcher ordered."""
    reason = checked_text(reason)
    # An outage's restrictions follow from its record.
    others = [cause for cause in Cause if cause is not Cause.OUTAGE]
    causes = others if user.has(Role.DISPATCHER) else [Cause.TRIPPED]
    async with market.deciding():
        change = Change(market)
        keeper = await market.read(Keeper, user, change.now_ms)
        codes, left = keeper.restore(code, reason)
        ended = sum(change.end_restrictions(each, *causes, reason=reason) for each in sorted(codes))
        if not ended and not keeper.ledger.facts:
            limits = "".join(
                f" It is limited by record {e.record.number} ({e.record.kind}): see `wem records`."
                for e in left[:1]
            )
            raise InputError(f"{code} has no restriction that you can end.{limits}")
        keeper.ledger.write(change, market.state)
        await change.commit(user.name)
        await cycle.catch_up()


async def substitute(
    market: Market, cycle: Cycle, author: str, request: wire.SubstituteRequest
) -> None:
    interval_ms, reason = checked_interval(request.interval_ms), checked_text(request.reason)
    given = {field.name: value for field, value in request.ListFields()}
    values = [given.get(field) for field in ("eoi_kw", "energy_kwh", "unconstrained_kwh")]
    eoi_kw, energy_kwh, unconstrained_kwh = values
    async with market.deciding():
        registry = await market.read(cases.registry_at, interval_ms)
        meter = meter_named(registry, request.facility)
        if interval_ms + INTERVAL_MS > market.clock.now_ms():
            raise InputError(f"The interval {format_time(interval_ms)} has not ended.")
        # Plant does run above its listed capacity, but not by half.
        meters = len(registry.meters_of(registry.balancing_of(meter)))
        most_kw = min(meter.capacity_kw * 3 // 2, MAX_KW // meters)
        bounds = (
            ("EOI", "MW", most_kw),
            ("energy", "MWh", most_kw // 2),
            ("estimate", "MWh", most_kw // 2),
        )
        for value, (name, unit, most) in zip(values, bounds, strict=True):
            if abs(value or 0) > most:
                raise InputError(
                    f"The {name} is beyond {format_mw(most)} {unit}, which {meter.code} could not "
                    "give in an interval. Check the figure and its unit."
                )
        if unconstrained_kwh is not None and not await market.read(
            _was_curtailed, meter, interval_ms
        ):
            raise InputError(
                "Only a non-scheduled facility that was instructed down in the interval has an "
                "estimate of unconstrained energy. See `wem instructions list`."
            )
        if values == [None] * 3 and not await market.read(_is_substituted, meter.code, interval_ms):
            raise InputError(f"{meter.code} has no substitution for that interval to withdraw.")
        substitution = Substitution(
            interval_ms, meter.code, eoi_kw, energy_kwh, unconstrained_kwh, reason
        )
        await market.commit(author, [substitution])
        await cycle.catch_up()


def _was_curtailed(snapshot: Snapshot, meter: Facility, interval_ms: int) -> bool:
    issued = history.instructions_from(snapshot, interval_ms, interval_ms + INTERVAL_MS)
    legs = followed(issued.get(meter.code, []), interval_ms)
    return meter.type is FacilityType.NON_SCHEDULED and any(not leg.release for leg in legs)


def _is_substituted(snapshot: Snapshot, code: str, interval_ms: int) -> bool:
    made = snapshot.facts(
        Substitution, "facility = $code AND interval_ms = $t", code=code, t=interval_ms
    )
    return any(value is not None for each in made[-1:] for value in each[2:5])


async def lift_tags(
    market: Market, cycle: Cycle, author: str, request: wire.LiftTagsRequest
) -> None:
    interval_ms, reason = checked_interval(request.interval_ms), checked_text(request.reason)
    async with market.deciding():
        code = meter_named(await market.read(addressable), request.facility).code
        if not await market.read(_is_tagged, code, interval_ms):
            raise InputError(
                f"{code} has no tag for {format_time(interval_ms)}. See `wem tags list`."
            )
        await market.commit(author, [TagsLifted(code, interval_ms, reason)])
        await cycle.catch_up()


def _is_tagged(snapshot: Snapshot, code: str, interval_ms: int) -> bool:
    span = interval_ms, interval_ms + INTERVAL_MS
    tags = history.tags(snapshot, *span, history.instructions_from(snapshot, *span))
    return any(tag.facility == code and tag.non_compliant for tag in tags)


async def issue_advisory(market: Market, author: str, request: wire.IssueAdvisoryRequest) -> int:
    word = request.type.strip().upper().replace("-", "_").replace(" ", "_")
    kind = next((each for each in AdvisoryType if word in (each.value, each.name)), None)
    if kind is None:
        kinds = ", ".join(f"{each} {each.name.lower()}" for each in AdvisoryType)
        raise InputError(f"The type of an advisory is one of: {kinds}.")
    text = checked_text(request.text, "the text")
    async with market.deciding():
        change = Change(market)
        from_ms, until_ms = _from_now_on(request.range, change.now_ms)
        until_ms = until_ms or interval_of(from_ms) + INTERVAL_MS
        number = market.state.last_advisory + 1
        change.advise(Advice(f"operator/{number}", kind, from_ms, until_ms, text))
        await change.commit(author)
    return number


async def withdraw_advisory(market: Market, author: str, number: int, reason: str) -> None:
    async with market.deciding():
        now_ms = market.clock.now_ms()
        if all(each.number != number for each in market.state.advisories_in_force(now_ms)):
            raise InputError(f"No advisory {number} is in force. See `wem advisories list`.")
        await market.commit(
            author, [AdvisoryWithdrawn(number, now_ms, checked_text(reason), cleared=False)]
        )
