"""Dispatch Instructions and their lifecycle (Dispatch Procedure, step 6.6)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple


class State(StrEnum):
    ISSUED = "issued"
    RECEIVED = "received"
    APPLIED = "applied"
    CANNOT_COMPLY = "cannot_comply"
    REJECTED = "rejected"  # by the agent, as late or impossible. It is then deemed refused.
    DEEMED_REFUSED = "deemed_refused"
    SUPERSEDED = "superseded"  # never an event: it follows from a later instruction


class Origin(StrEnum):
    MERIT_ORDER = "merit_order"
    SECURITY = "security"  # out of merit, for a constraint or a reserve
    MANUAL = "manual"
    DEMAND_SIDE = "demand_side"
    HOLD = "hold"
    CAPABILITY = "capability"


_ACCEPTANCES = (State.RECEIVED, State.APPLIED, State.CANNOT_COMPLY)


class Instruction(NamedTuple):
    """To a metered facility, so to each of a portfolio's units if it has any."""

    facility: str
    number: int  # counts up for each facility
    term: int
    issued_ms: int
    start_ms: int
    deadline_ms: int
    target_kw: int
    ramp_kw_per_min: int | None
    release: bool  # ends a non-scheduled facility's curtailment
    origin: str
    reason: str
    traceparent: str = ""  # of the trace that it was issued in


class InstructionEvent(NamedTuple):
    facility: str
    number: int
    state: str
    time_ms: int
    reason: str = ""
    capability_kw: int | None = None
    capability_ramp_kw_per_min: int | None = None


@dataclass(frozen=True)
class Tracked:
    """An instruction with what has become of it. Events may arrive twice, or out of order."""

    instruction: Instruction
    events: tuple[InstructionEvent, ...] = ()

    def after(self, event: InstructionEvent) -> "Tracked":
        return self if self.reached(event.state) else replace(self, events=(*self.events, event))

    def event(self, state: str) -> InstructionEvent | None:
        return next((event for event in self.events if event.state == state), None)

    def reached(self, *states: str) -> bool:
        return any(event.state in states for event in self.events)

    @property
    def answered(self) -> bool:
        return self.reached(*_ACCEPTANCES, State.REJECTED)

    @property
    def accepted(self) -> bool:
        """The facility has it, and follows it as far as it can."""
        return self.reached(*_ACCEPTANCES)

    @property
    def expected(self) -> bool:
        """It is accepted, or may yet be in time."""
        return self.accepted or not self.reached(State.REJECTED, State.DEEMED_REFUSED)

    @property
    def within_capability(self) -> Instruction:
        """With any MW or ramp rate that the facility stated in place of those it was given."""
        told, stated = self.instruction, self.event(State.CANNOT_COMPLY)
        if stated is None:
            return told
        target_kw = told.target_kw if stated.capability_kw is None else max(0, stated.capability_kw)
        ramp = stated.capability_ramp_kw_per_min or told.ramp_kw_per_min
        return told._replace(target_kw=target_kw, ramp_kw_per_min=ramp)

    @property
    def leg(self) -> Instruction:
        """As it is followed from its start. A capability stated later does not change the past."""
        stated, received = self.event(State.CANNOT_COMPLY), self.event(State.RECEIVED)
        begun_ms = max(self.instruction.start_ms, received.time_ms if received else 0)
        return self.within_capability if stated and stated.time_ms <= begun_ms else self.instruction

    @property
    def refused(self) -> bool:
        """Deemed refused, unless the facility's own record has since shown it accepted in time."""
        deadline_ms = self.instruction.deadline_ms
        in_time = any(e.state == State.RECEIVED and e.time_ms <= deadline_ms for e in self.events)
        return self.reached(State.DEEMED_REFUSED) and not in_time

    @property
    def state(self) -> State:
        if self.refused:
            return State.DEEMED_REFUSED
        weightiest_first = (State.CANNOT_COMPLY, State.APPLIED, State.RECEIVED, State.REJECTED)
        return next((state for state in weightiest_first if self.reached(state)), State.ISSUED)


def unsuperseded(history: Iterable[Tracked], from_ms: int) -> list[Tracked]:
    """Those in force at some time from `from_ms` on, in the order that they take over.

    `history` is in the order of issue. At any time, the last issued of those that have started
    is in force.
    """
    kept: list[Tracked] = []
    for tracked in reversed(list(history)):
        if kept and kept[-1].instruction.start_ms <= from_ms:
            break
        if not kept or tracked.instruction.start_ms < kept[-1].instruction.start_ms:
            kept.append(tracked)
    return kept[::-1]


def followed(history: Iterable[Tracked], from_ms: int) -> list[Instruction]:
    """What the facility is known to be following, and will follow next."""
    accepted = (tracked for tracked in history if tracked.accepted)
    return [tracked.leg for tracked in unsuperseded(accepted, from_ms)]


def expected(history: Iterable[Tracked], from_ms: int) -> list[Instruction]:
    """What it will follow, if it accepts all that it has yet to answer."""
    hoped = (tracked for tracked in history if tracked.expected)
    return [tracked.leg for tracked in unsuperseded(hoped, from_ms)]


def current(history: list[Tracked], from_ms: int) -> set[Tracked]:
    """Those that the facility is following or should be, and will or should follow next."""
    accepted = (tracked for tracked in history if tracked.accepted)
    return {*unsuperseded(history, from_ms), *unsuperseded(accepted, from_ms)}


def due_for_refusal(history: list[Tracked], now_ms: int) -> list[Tracked]:
    """Not confirmed in time, and not replaced before then (Dispatch Procedure, step 6.6.8)."""
    return [
        tracked
        for tracked in unsuperseded(history, now_ms)
        if not tracked.accepted
        and not tracked.reached(State.DEEMED_REFUSED)
        and (tracked.answered or now_ms > tracked.instruction.deadline_ms)
    ]


def states(history: list[Tracked], now_ms: int) -> list[State]:
    """As shown to people. A fault stays in view after its instruction is superseded."""
    live = current(history, now_ms)
    faults = (State.CANNOT_COMPLY, State.DEEMED_REFUSED)
    return [t.state if t in live or t.state in faults else State.SUPERSEDED for t in history]


def still_relevant(history: list[Tracked], from_ms: int) -> list[Tracked]:
    """Those that start from `from_ms`, and those that were or may have been in force then."""
    kept = current(history, from_ms)
    return [t for t in history if t in kept or t.instruction.start_ms >= from_ms]
