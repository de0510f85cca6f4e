"""Getting instructions and enablement to a connected site: each is sent until it is answered."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any

from tenacity import AsyncRetrying, retry_if_result, wait_exponential

from coordinator.identity.roles import Identity
from coordinator.live.lfas.lfas_delivery import periods_of
from coordinator.live.lfas.lfas_sending import EnablementSender
from coordinator.live.market import Market
from coordinator.rules.instructions import Instruction, Tracked, current, unsuperseded
from coordinator.store.database import Batch
from coordinator.store.facts import Enrolment, ResponsePeriod
from coordinator.store.lfas_facts import EnablementReport, EnablementSent
from wem_proto import edge_pb2 as wire
from wem_proto.market_time import MINUTE_MS, SECOND_MS

# Real time, whatever the market's clock: this waits on the network.
_FIRST_RESEND_SECONDS = 2
_RESEND_WAIT = wait_exponential(multiplier=2 * _FIRST_RESEND_SECONDS, max=10)
# A dead link is closed within seconds. This is for an agent that is connected and says nothing.
_HUNG_MS = 10 * MINUTE_MS

_Send = Callable[[wire.CoordinatorMessage], None]
# Gives the message for as long as its answer is awaited.
_Unanswered = Callable[[], wire.CoordinatorMessage | None]


class Link:
    """One site's open stream."""

    def __init__(self, market: Market, site: Identity, hello: wire.Hello, send: _Send) -> None:
        self.site, self.hello = site, hello
        # The last sent on this stream for each meter, and those of them yet to be acknowledged.
        self.enablements: dict[str, EnablementSent] = {}
        self._unacknowledged: dict[str, tuple[int, int]] = {}
        self.heard_ms = market.clock.now_ms()
        self.health: wire.Health | None = None
        # Done, with the reason, when the coordinator wants the stream ended.
        self.ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._market, self._send = market, send
        self._deliveries: set[asyncio.Task[None]] = set()

    def resume(self) -> None:
        """Send all that the site should hold. It may be a new gateway that holds nothing."""
        now_ms = self._market.clock.now_ms()
        for facility in self.site.facilities:
            history = self._market.state.instructions.get(facility, [])
            for instruction in sorted(each.instruction for each in current(history, now_ms)):
                self.deliver(instruction)
        for period in self._market.state.unanswered:
            if period.facility in self.site.facilities:
                self.ask(period)

    def ask(self, period: ResponsePeriod) -> None:
        fields: dict[str, Any] = period._asdict() | {"service": period.service.upper()}
        self._send(wire.CoordinatorMessage(response_period=wire.ResponsePeriod(**fields)))

    def deliver(self, instruction: Instruction) -> None:
        tracked = self._market.state.tracked(instruction.facility, instruction.number)
        if tracked and not self.ended.done():
            self._send(wire.CoordinatorMessage(instruction=_on_the_wire(tracked)))
            self._repeat(partial(self._awaited, instruction))

    def enable(self, sent: EnablementSent) -> None:
        if not self.ended.done():
            self.enablements[sent.facility] = sent
            self._unacknowledged[sent.facility] = sent.term, sent.number
            self._send(_enablement(sent))
            if sent.understood:
                self._repeat(partial(self._unheard, sent))

    def hear(self, report: EnablementReport) -> None:
        awaited = self._unacknowledged.get(report.facility) == (report.term, report.number)
        if awaited and report.state != "failed":
            del self._unacknowledged[report.facility]

    def end(self, reason: str) -> None:
        for task in self._deliveries:
            task.cancel()
        if not self.ended.done():
            self.ended.set_result(reason)

    def _repeat(self, unanswered: _Unanswered) -> None:
        task = asyncio.create_task(self._resend(unanswered))
        self._deliveries.add(task)
        task.add_done_callback(self._deliveries.discard)

    async def _resend(self, unanswered: _Unanswered) -> None:
        async def sent_again() -> bool:
            if message := unanswered():
                self._send(message)
            return message is not None

        # Nearly all are answered by then, and setting up retries costs more than sending does.
        await asyncio.sleep(_FIRST_RESEND_SECONDS)
        if unanswered():
            await AsyncRetrying(retry=retry_if_result(bool), wait=_RESEND_WAIT)(sent_again)

    def _unheard(self, sent: EnablementSent) -> wire.CoordinatorMessage | None:
        awaited = self._unacknowledged.get(sent.facility) == (sent.term, sent.number)
        return _enablement(sent) if awaited else None

    def _awaited(self, instruction: Instruction) -> wire.CoordinatorMessage | None:
        state, now_ms = self._market.state, self._market.clock.now_ms()
        tracked = state.tracked(instruction.facility, instruction.number)
        if tracked is None or tracked.answered:
            return None
        if tracked not in unsuperseded(state.instructions[instruction.facility], now_ms):
            return None
        return wire.CoordinatorMessage(instruction=_on_the_wire(tracked))


class Links:
    """The sites that are connected."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._links: dict[str, Link] = {}
        self._closed_ms: dict[str, int] = {}
        self._enablement = EnablementSender(market, self.of)
        market.watchers.append(self._on_commit)

    def of(self, site: str | None) -> Link | None:
        return self._links.get(site or "")

    def open(self, site: Identity, hello: wire.Hello, send: _Send) -> Link:
        if older := self._links.get(site.name):
            older.end(f"{site.name} has connected again. Are two gateways using its credentials?")
        link = self._links[site.name] = Link(self._market, site, hello, send)
        link.resume()
        self._enablement.opened(link)
        return link

    def close(self, link: Link) -> None:
        link.end("The stream has closed.")
        if self._links.get(link.site.name) is link:
            del self._links[link.site.name]
            self._closed_ms[link.site.name] = self._market.clock.now_ms()

    def silent_since_ms(self, site: str) -> int | None:
        """None unless it has been unreachable for long enough to matter."""
        now_ms, settings = self._market.clock.now_ms(), self._market.standing.settings
        if link := self._links.get(site):
            return link.heard_ms if now_ms - link.heard_ms > _HUNG_MS else None
        since_ms = self._closed_ms.setdefault(site, now_ms)
        return since_ms if now_ms - since_ms >= settings.silent_seconds * SECOND_MS else None

    def end_all(self, reason: str) -> None:
        self._enablement.stop()
        for link in self._links.values():
            link.end(reason)

    def _on_commit(self, batch: Batch) -> None:
        for fact in batch.facts:
            if isinstance(fact, Instruction):
                if link := self.of(self._market.state.site_of.get(fact.facility)):
                    link.deliver(fact)
            elif isinstance(fact, ResponsePeriod):
                if link := self.of(self._market.state.site_of.get(fact.facility)):
                    link.ask(fact)
            elif isinstance(fact, EnablementReport):
                if link := self.of(self._market.state.site_of.get(fact.facility)):
                    link.hear(fact)
            elif isinstance(fact, Enrolment):
                # A site that was revoked has not been silent all that while.
                self._closed_ms.pop(fact.name, None)


def _enablement(sent: EnablementSent) -> wire.CoordinatorMessage:
    periods = [wire.Enablement.Period(**period._asdict()) for period in periods_of(sent)]
    enablement = wire.Enablement(
        facility=sent.facility, term=sent.term, number=sent.number, periods=periods
    )
    return wire.CoordinatorMessage(enablement=enablement)


def _on_the_wire(tracked: Tracked) -> wire.Instruction:
    instruction = tracked.instruction
    return wire.Instruction(
        facility=instruction.facility,
        term=instruction.term,
        number=instruction.number,
        start_ms=instruction.start_ms,
        target_kw=instruction.target_kw,
        ramp_kw_per_min=instruction.ramp_kw_per_min,
        release=instruction.release,
        deadline_ms=None if tracked.accepted else instruction.deadline_ms,
    )
