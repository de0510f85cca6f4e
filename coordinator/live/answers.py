"""Acting on answers to instructions, and on their absence (Dispatch Procedure, step 6.6)."""

from collections.abc import Collection, Container, Iterable, Iterator

from coordinator.live.change import Change
from coordinator.live.state import State
from coordinator.rules import instructions
from coordinator.rules.advisories import Advice, AdvisoryType
from coordinator.rules.instructions import Instruction, InstructionEvent, Origin, Tracked
from coordinator.rules.orders import Order
from coordinator.rules.restrictions import PRE_ISSUED, Cause, Limits, Restriction
from coordinator.rules.standing import FacilityType, Registry
from coordinator.store.facts import Fact
from wem_proto.market_time import INTERVAL_MS, interval_of

_OUT_OF_MERIT = "A facility has not taken up an instruction. Others may be dispatched out of merit."
_OBJECTIONS = (instructions.State.CANNOT_COMPLY, instructions.State.REJECTED)


class Agenda:
    """When each facility's instructions may next need action. It only saves looking at them all."""

    def __init__(self, state: State) -> None:
        self._state, self._after_ms = state, dict.fromkeys(state.instructions, 0)

    def note(self, fact: Fact) -> None:
        if isinstance(fact, Instruction):
            after_ms = self._after_ms.get(fact.facility, fact.deadline_ms)
            self._after_ms[fact.facility] = min(after_ms, fact.deadline_ms)
        elif isinstance(fact, InstructionEvent) and fact.state in _OBJECTIONS:
            self._after_ms[fact.facility] = 0

    def due(self, now_ms: int) -> list[str]:
        """A facility stays due for as long as there is anything to act on."""
        codes = [code for code, after_ms in self._after_ms.items() if after_ms < now_ms]
        for code in codes:
            if times_ms := list(self._times_ms(code, now_ms)):
                self._after_ms[code] = min(times_ms)
            else:
                del self._after_ms[code]
        return [code for code in codes if code in self._after_ms]

    def _times_ms(self, code: str, now_ms: int) -> Iterator[int]:
        for tracked in instructions.unsuperseded(self._state.instructions.get(code, []), now_ms):
            if tracked.reached(instructions.State.CANNOT_COMPLY):
                yield 0
            elif not (tracked.accepted or tracked.reached(instructions.State.DEEMED_REFUSED)):
                yield 0 if tracked.answered else tracked.instruction.deadline_ms


def act_on_answers(
    state: State,
    codes: Iterable[str],
    registry: Registry,
    change: Change,
    dispatched: Collection[int],
    patient: bool,
    programmes: Container[str],
) -> None:
    """The coordinator instructs of its own accord only if some intervals are `dispatched`, and
    never holds one of the `programmes`, whose call stands.

    While `patient`, sites are still reconnecting with what they answered during a restart.
    """
    reacted = {(r.facility, r.instruction, r.cause): r for r in state.restrictions.values()}
    for code in codes:
        history = state.instructions[code]
        running = () if code in programmes else dispatched
        for tracked in () if patient else instructions.due_for_refusal(history, change.now_ms):
            _refuse(state, registry, change, tracked, running)
        for tracked in instructions.unsuperseded(history, change.now_ms):
            event = tracked.event(instructions.State.CANNOT_COMPLY)
            if event and (code, event.number, Cause.CAPABILITY) not in reacted:
                _restate(state, change, tracked, event, running)
    for (code, number, cause), held in reacted.items():
        refused = state.tracked(code, number) if number and cause == Cause.HELD else None
        if refused and refused.accepted and (held.until_ms or 0) > change.now_ms:
            # It had the instruction after all, so it goes back to the merit order.
            change.end_restriction(held)
            change.clear(f"answer/{code}/{number}", "the instruction had been accepted")


def _refuse(
    state: State, registry: Registry, change: Change, tracked: Tracked, dispatched: Collection[int]
) -> None:
    told, now_ms = tracked.instruction, change.now_ms
    rejection = tracked.event(instructions.State.REJECTED)
    why = f"the site rejected it: {rejection.reason}" if rejection else "not confirmed in time"
    refusal = InstructionEvent(
        told.facility, told.number, instructions.State.DEEMED_REFUSED, now_ms, why
    )
    change.facts.append(refusal)
    start_ms = max(told.start_ms, now_ms)
    end_ms = interval_of(start_ms) + INTERVAL_MS
    if told.origin == Origin.HOLD:
        return
    detail = f"{told.facility} is deemed to have refused instruction {told.number}: {why}."
    running = interval_of(start_ms) in dispatched
    order = _hold(state, told, start_ms, registry) if running else None
    if running and order is None:
        detail += " Its output is not known, so it is neither held nor replaced: check it by voice."
    change.advise(_advice(told.facility, told.number, now_ms, end_ms, detail))
    if order is not None:
        reason = f"instruction {told.number} was deemed refused"
        held = Restriction(
            0, told.facility, Cause.HELD, start_ms, end_ms, reason, None, *order[1:3], told.number
        )
        change.restrict(held)
        change.instruct(_within_limits(state, order, start_ms), start_ms, Origin.HOLD, reason)
    elif not running:
        # A pre-issued instruction that will not be followed must not be planned on.
        for each in _directions(state, told):
            change.end_restriction(each)


def _directions(state: State, told: Instruction) -> list[Restriction]:
    """The operator's or the plan's direction that an instruction carries out."""
    own = state.restrictions_of(told.facility)
    return [r for r in own if r.cause in PRE_ISSUED and r.from_ms == told.start_ms]


def _hold(state: State, told: Instruction, start_ms: int, registry: Registry) -> Order | None:
    """At its last accepted target, or failing one, as it is."""
    code = told.facility
    history = [t for t in state.instructions[code] if t.instruction.start_ms <= start_ms]
    if accepted := instructions.unsuperseded((t for t in history if t.accepted), start_ms):
        last = accepted[-1].within_capability
        return Order(code, last.target_kw, last.ramp_kw_per_min, last.release)
    facility, reading = registry.facilities.get(code), state.readings.get(code)
    if facility and facility.type is FacilityType.NON_SCHEDULED:
        return Order(code, facility.capacity_kw, None, release=True)
    return reading and Order(code, max(0, reading.sent_out_kw), told.ramp_kw_per_min)


def _within_limits(state: State, order: Order, start_ms: int) -> Order:
    """A unit that has since tripped or been limited is not told to go back up."""
    limits = Limits(state.restrictions_of(order.facility), interval_of(start_ms))
    return order._replace(target_kw=limits.capped_kw(order.facility, order.target_kw))


def _restate(
    state: State,
    change: Change,
    tracked: Tracked,
    event: InstructionEvent,
    dispatched: Collection[int],
) -> None:
    """Instruct it again, to the whole of the capability that it stated."""
    told = tracked.instruction
    interval_ms = interval_of(max(told.start_ms, event.time_ms))
    start_ms, end_ms = max(told.start_ms, change.now_ms), interval_ms + INTERVAL_MS
    if start_ms >= end_ms:
        return
    detail = f"{told.facility} cannot comply with instruction {told.number}: {event.reason}."
    change.advise(_advice(told.facility, told.number, change.now_ms, end_ms, detail))
    able = tracked.within_capability
    target_kw, order = able.target_kw, Order(told.facility, able.target_kw, able.ramp_kw_per_min)
    if not dispatched or able == told:
        return
    for each in _directions(state, told):
        change.amend(each._replace(target_kw=target_kw, ramp_kw_per_min=able.ramp_kw_per_min))
    reason = f"its stated capability, in place of instruction {told.number}"
    available_kw = target_kw if target_kw < told.target_kw else None
    change.restrict(
        Restriction(
            0,
            told.facility,
            Cause.CAPABILITY,
            start_ms,
            end_ms,
            reason,
            available_kw,
            *order[1:3],
            told.number,
        )
    )
    change.instruct(_within_limits(state, order, start_ms), start_ms, Origin.CAPABILITY, reason)


def _advice(code: str, number: int, from_ms: int, until_ms: int, detail: str) -> Advice:
    kind = AdvisoryType.OUT_OF_MERIT
    return Advice(f"answer/{code}/{number}", kind, from_ms, until_ms, _OUT_OF_MERIT, detail)
