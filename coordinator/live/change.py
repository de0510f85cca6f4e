"""Gathering one decision's facts, numbered, to be committed together."""

import logging
from collections.abc import Collection, Iterable
from functools import cached_property

from coordinator.live.market import Market
from coordinator.live.observing.traceparent import current_traceparent
from coordinator.rules import timetable
from coordinator.rules.advisories import Advice, Advisory
from coordinator.rules.instructions import Instruction, InstructionEvent, Origin, State
from coordinator.rules.orders import Order
from coordinator.rules.restrictions import PRE_ISSUED, Cause, Limits, Restriction
from coordinator.store.facts import AdvisoryWithdrawn, Fact
from coordinator.tables.table import Table
from wem_proto.market_time import interval_of

log = logging.getLogger(__name__)


class Change:
    """Hold `market.deciding()` from making one until it is committed."""

    def __init__(self, market: Market) -> None:
        self.facts: list[Fact] = []
        self.tables: list[Table] = []
        self.now_ms = market.clock.now_ms()
        self._market, self._state = market, market.state
        self._numbers: dict[str, int] = {}
        self._amended: dict[str, dict[int, Restriction]] = {}
        self._last_restriction = self._state.last_restriction
        self._last_advisory = self._state.last_advisory
        self._raised: set[str] = set()

    async def commit(self, author: str) -> None:
        if self.facts or any(map(len, self.tables)):
            await self._market.commit(author, self.facts, self.tables)
        for each in self.facts:
            if isinstance(each, Advisory):
                log.warning("Advisory %s: %s %s", each.type, each.text, each.detail)

    def instruct(
        self, order: Order, start_ms: int, origin: Origin, reason: str, *, by_voice: bool = False
    ) -> Instruction:
        issued = self._issue(order, start_ms, origin, reason, by_voice)
        # It supersedes all before it, so what was pre-issued for later must be issued again.
        own = self._restrictions_of(order.facility)
        for each in sorted(own, key=lambda r: r.from_ms):
            origin_then = PRE_ISSUED.get(Cause(each.cause))
            if origin_then and start_ms < each.from_ms < (each.until_ms or 0):
                limits = Limits(own, interval_of(each.from_ms))
                target_kw = limits.capped_kw(each.facility, each.target_kw or 0)
                again = Order(each.facility, target_kw, each.ramp_kw_per_min)
                self._issue(again, each.from_ms, origin_then, each.reason, False)
        return issued

    def _restrictions_of(self, code: str) -> Collection[Restriction]:
        """As they will be once this is committed."""
        stored = {each.number: each for each in self._state.restrictions_of(code)}
        return (stored | self._amended.get(code, {})).values()

    @cached_property
    def _traceparent(self) -> str:
        return current_traceparent()

    def _issue(
        self, order: Order, start_ms: int, origin: Origin, reason: str, by_voice: bool
    ) -> Instruction:
        code, standing = order.facility, self._market.standing
        history = self._state.instructions.get(code)
        number = self._numbers.get(code, history[-1].instruction.number if history else 0) + 1
        self._numbers[code] = number
        deadline_ms = timetable.confirmation_deadline_ms(self.now_ms, start_ms, standing.settings)
        instruction = Instruction(
            code,
            number,
            self._state.term,
            self.now_ms,
            start_ms,
            deadline_ms,
            *order[1:],
            origin,
            reason,
            self._traceparent,
        )
        self.facts.append(instruction)
        # With no agent there is nothing to deliver it to: the control room sets the plant itself.
        facility = standing.registry_at(start_ms).facilities.get(code)
        direct = facility and facility.direct_control and code not in self._state.site_of
        if by_voice or direct:
            how = "by voice" if by_voice else "under direct control"
            self.facts.append(InstructionEvent(code, number, State.RECEIVED, self.now_ms, how))
        return instruction

    def restrict(self, restriction: Restriction) -> int:
        """Gives it its number."""
        self._last_restriction += 1
        self.amend(restriction._replace(number=self._last_restriction))
        return self._last_restriction

    def end_restrictions(self, code: str, *causes: Cause, reason: str) -> int:
        """Also those yet to begin. Returns how many there were."""
        ending = [
            each
            for each in self._restrictions_of(code)
            if each.cause in causes and (each.until_ms is None or each.until_ms > self.now_ms)
        ]
        for each in ending:
            self.end_restriction(each._replace(reason=f"{each.reason}; ended: {reason}"))
        return len(ending)

    def end_restriction(self, restriction: Restriction, until_ms: int | None = None) -> None:
        """An advisory whose occurrence is `restriction/NUMBER` ends with it."""
        self.amend(restriction._replace(until_ms=until_ms or self.now_ms))
        if until_ms is None or until_ms <= self.now_ms:
            self.clear(f"restriction/{restriction.number}")

    def amend(self, restriction: Restriction) -> None:
        self._amended.setdefault(restriction.facility, {})[restriction.number] = restriction
        self.facts.append(restriction)

    def advise(self, advice: Advice) -> int | None:
        """Its number, or None if this occurrence has had its advisory."""
        if advice.occurrence in self._state.advisories or advice.occurrence in self._raised:
            return None
        self._raised.add(advice.occurrence)
        self._last_advisory += 1
        self.facts.append(Advisory(self._last_advisory, *advice))
        return self._last_advisory

    def clear(self, occurrence: str, reason: str = "the condition has ended") -> None:
        advisory = self._state.advisories.get(occurrence)
        if advisory and (advisory.until_ms is None or advisory.until_ms > self.now_ms):
            self.facts.append(AdvisoryWithdrawn(advisory.number, self.now_ms, reason, cleared=True))

    def advise_only(self, family: str, current: Iterable[Advice]) -> None:
        """Raise these, and clear every other advisory whose occurrence starts with `family`."""
        wanted = {advice.occurrence: advice for advice in current}
        for occurrence in self._state.advisories:
            if occurrence.startswith(family) and occurrence not in wanted:
                self.clear(occurrence)
        for advice in wanted.values():
            self.advise(advice)
