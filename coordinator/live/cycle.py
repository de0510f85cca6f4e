"""The coordinator's own work: watch, forecast, dispatch and settle, each when it falls due."""

import logging
from collections.abc import Awaitable, Callable, Iterator
from contextlib import aclosing

from coordinator.case.lfas.layouts import ENABLEMENT
from coordinator.case.security.layouts import CONSTRAINTS
from coordinator.demand_side.layouts import CALLS, CONSUMPTION
from coordinator.demand_side.programmes import Kind
from coordinator.folders.catalogue import LOADED
from coordinator.live import answers, dispatching, settling
from coordinator.live.change import Change
from coordinator.live.delivery import Links
from coordinator.live.demand_side.watching import Watcher
from coordinator.live.market import COORDINATOR, Market
from coordinator.live.monitoring import Monitor
from coordinator.live.planning import forecasting, own_forecasts
from coordinator.rules.advisories import Advice, AdvisoryType
from coordinator.rules.metering import LATE_MS
from coordinator.rules.restrictions import Cause, Restriction
from coordinator.rules.timetable import is_fixed
from coordinator.store import facts
from coordinator.store.database import Batch
from coordinator.store.demand_side_facts import LoadReport
from coordinator.store.record_facts import RecordFact
from wem_proto.market_time import HOUR_MS, INTERVAL_MS, SECOND_MS, format_time, interval_of

log = logging.getLogger(__name__)

Step = Callable[[], Awaitable[None]]

# After a start, the time for sites to reconnect and say what they answered meanwhile.
_RECONNECT_MS = 20 * SECOND_MS
_RETRY_MS = 30 * SECOND_MS
_ROUTINE = (facts.Receipt, facts.Sample)
_BEARS_ON_THE_PLAN = {*LOADED, ENABLEMENT} - {CONSUMPTION}
_BEARS_ON_SETTLEMENT = (
    facts.Summary,
    facts.Substitution,
    facts.Response,
    facts.InstructionEvent,
    facts.Deviation,
    facts.TagsLifted,
    facts.EventWithdrawn,
    facts.Restriction,
)


class Cycle:
    """What it remembers only saves work. After a restart each step finds its place in the store."""

    def __init__(self, market: Market, links: Links) -> None:
        self._market, self._links = market, links
        self.monitor, self._agenda = Monitor(market), answers.Agenda(market.state)
        # Each runs at every tick, under the lock, and returns at once if nothing is due.
        self.steps: dict[str, Step] = {
            "monitoring": self.monitor.look,
            "monitoring of programmes": Watcher(market).look,
            "supervision": self._supervise,
            "forecast": self._publish,
            "dispatch": self._dispatch,
            "settlement": self._settle,
        }
        self._failed_ms: dict[str, int] = {}
        self._published_ms: int | None = None
        self._settled_ms: int | None = None
        self._constraints_changed = not market.store.snapshot().is_empty(CONSTRAINTS)
        snapshot = market.store.snapshot()
        recent = snapshot.facts(facts.Dispatched, "interval_ms > $t", t=market.started_ms - HOUR_MS)
        self.dispatched = {each.interval_ms for each in recent}
        self._has_run: bool = snapshot.value("SELECT EXISTS (FROM {dispatched})")
        # Intervals whose dispatch allows for all that is known.
        # The next may have been cut short, and doing it again changes only what is wrong.
        current_ms = interval_of(market.started_ms)
        self._up_to_date = self.dispatched & {current_ms}
        heeded = max(
            (each.as_of for each in recent if each.interval_ms == current_ms), default=None
        )
        for each in snapshot.facts(Restriction, "batch > $heeded", heeded=heeded) if heeded else ():
            self._restricted(each)
        market.watchers.append(self._on_commit)

    async def run(self) -> None:
        async with aclosing(self._market.clock.beat(SECOND_MS)) as beats:
            async for _ in beats:
                await self.tick()

    async def tick(self) -> None:
        async with self._market.deciding():
            await self.catch_up()

    async def catch_up(self) -> None:
        """Hold the lock. A step that fails is reported and tried again, and holds up no other."""
        for name, step in self.steps.items():
            now_ms = self._market.clock.now_ms()
            if now_ms < self._failed_ms.get(name, -_RETRY_MS) + _RETRY_MS:
                continue
            fault = None
            try:
                await step()
            except Exception as error:
                if self._market.failed.done():
                    raise
                log.exception("The %s failed", name)
                self._failed_ms[name], fault = now_ms, repr(error)
            if fault or f"failed/{name}" in self._market.state.advisories:
                await self._report(name, fault)

    async def _report(self, name: str, fault: str | None) -> None:
        change, occurrence = Change(self._market), f"failed/{name}"
        if fault:
            text = f"The market system's {name} has failed, and is being tried again."
            change.advise(Advice(occurrence, AdvisoryType.OTHER, change.now_ms, None, text, fault))
        else:
            change.clear(occurrence)
        await change.commit(COORDINATOR)

    async def _supervise(self) -> None:
        market, change = self._market, Change(self._market)
        patient = change.now_ms < market.started_ms + _RECONNECT_MS
        registry = market.standing.registry_at(change.now_ms)
        codes = self._agenda.due(change.now_ms)
        answers.act_on_answers(
            market.state, codes, registry, change, self.dispatched, patient, market.programmes.codes
        )
        change.advise_only("silent/", self._silent_sites())
        await change.commit(COORDINATOR)

    def _silent_sites(self) -> Iterator[Advice]:
        for name, site in self._market.state.identities.items():
            since_ms = self._links.silent_since_ms(name) if site.facilities else None
            raised = self._market.state.advisories.get(f"silent/{name}")
            if since_ms is None and raised and site.facilities and not self._links.of(name):
                since_ms = raised.from_ms  # from before a restart
            if since_ms is not None:
                yield Advice(
                    f"silent/{name}",
                    AdvisoryType.COMMUNICATIONS,
                    since_ms,
                    None,
                    "Communication with a site has been lost.",
                    f"{name} has been silent since {format_time(since_ms)}. "
                    f"Check {', '.join(site.facilities)} by voice.",
                )

    async def _publish(self) -> None:
        market = self._market
        current_ms = interval_of(market.clock.now_ms())
        if self._published_ms != current_ms:
            market.state.forget_ended(current_ms)
            self.monitor.forget_before(current_ms)
            self.dispatched = {t for t in self.dispatched if t >= current_ms}
            self._up_to_date = {t for t in self._up_to_date if t >= current_ms}
            await forecasting.publish(market)
            self._published_ms = current_ms

    async def _dispatch(self) -> None:
        now_ms = self._market.clock.now_ms()
        current_ms = interval_of(now_ms)
        next_ms = current_ms + INTERVAL_MS
        # An interval that began undispatched is taken up late only in a market that was running.
        if not self._has_run:
            self._up_to_date.add(current_ms)
        # Within an interval only security is ground for a new dispatch (step 7.1.2).
        in_doubt = self._constraints_changed and current_ms in self.dispatched
        if in_doubt and await self._market.read(dispatching.breaks_constraint, current_ms):
            self._up_to_date.discard(current_ms)
        self._constraints_changed = False
        if current_ms not in self._up_to_date:
            await self.dispatch(current_ms)
        if next_ms not in self._up_to_date and is_fixed(next_ms, now_ms):
            await self.dispatch(next_ms)

    async def dispatch(
        self, interval_ms: int, *, at_once: bool = False, author: str = COORDINATOR
    ) -> list[facts.Instruction] | None:
        issued = await dispatching.dispatch(
            self._market, interval_ms, at_once=at_once, author=author
        )
        self._up_to_date.add(interval_ms)
        if issued is not None:
            self._has_run = True
            self.dispatched.add(interval_ms)
        return issued

    async def _settle(self) -> None:
        # Due as each interval ends, and again when its readings are no longer waited for.
        now_ms = self._market.clock.now_ms()
        due_ms = interval_of(now_ms) + (LATE_MS if now_ms % INTERVAL_MS >= LATE_MS else 0)
        if self._settled_ms != due_ms:
            self._settled_ms = due_ms
            try:
                await settling.settle(self._market)
                if await own_forecasts.update(self._market):
                    self._published_ms = None
                    self._up_to_date.discard(interval_of(now_ms) + INTERVAL_MS)
            except BaseException:
                self._settled_ms = None
                raise

    def _on_commit(self, batch: Batch) -> None:
        for fact in batch.facts:
            if not isinstance(fact, _ROUTINE):
                self._note(fact)
        if batch.tables:
            self._note_tables(batch)

    def _note_tables(self, batch: Batch) -> None:
        changed = {table.layout for table in batch.tables if len(table)}
        if CONSUMPTION in changed:
            self._settled_ms = None
        if not changed.isdisjoint(_BEARS_ON_THE_PLAN):
            self._inputs_changed()
        if any(
            t.layout is CALLS and interval_of(batch.known_ms) in t["interval_ms"]
            for t in batch.tables
        ):
            self._up_to_date.discard(interval_of(batch.known_ms))
        self._constraints_changed |= CONSTRAINTS in changed

    def _note(self, fact: facts.Fact) -> None:
        self._agenda.note(fact)
        if isinstance(fact, _BEARS_ON_SETTLEMENT) and not self._can_wait(fact):
            self._settled_ms = None
        if isinstance(fact, Restriction):
            self._restricted(fact)
        elif isinstance(fact, facts.MarketSettings | RecordFact):
            self._inputs_changed()
        elif isinstance(fact, facts.Instruction):
            # It has superseded any that was waiting for the next interval.
            self._up_to_date.discard(interval_of(fact.start_ms) + INTERVAL_MS)
        elif (
            isinstance(fact, facts.InstructionEvent)
            and fact.facility in self._market.programmes.codes
        ):
            self._published_ms = None  # its answer says how far to count on it
        elif isinstance(fact, LoadReport):
            programme = self._market.programmes.of(fact.facility, fact.time_ms)
            if programme and programme.kind is Kind.DISPATCHABLE_LOAD:
                self._published_ms = None  # it may not have been callable until now

    def _can_wait(self, fact: facts.Fact) -> bool:
        """An answer bears on no interval that ended before its instruction's start."""
        if not isinstance(fact, facts.InstructionEvent):
            return False
        tracked = self._market.state.tracked(fact.facility, fact.number)
        current_ms = interval_of(self._market.clock.now_ms())
        return tracked is not None and tracked.instruction.start_ms >= current_ms

    def _inputs_changed(self) -> None:
        self._published_ms = self._settled_ms = None
        self._up_to_date.discard(interval_of(self._market.clock.now_ms()) + INTERVAL_MS)

    def _restricted(self, restriction: Restriction) -> None:
        """Others take its place at once, since that is for security. An operator's own instruction
        moves nobody else until the next interval.
        """
        self._inputs_changed()
        current_ms = interval_of(self._market.clock.now_ms())
        if restriction.cause != Cause.DIRECTED and restriction.from_ms < current_ms + INTERVAL_MS:
            self._up_to_date.discard(current_ms)
