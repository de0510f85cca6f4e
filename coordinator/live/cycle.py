"""The half-hour cycle: forecast, dispatch and settle, each when it falls due."""

from contextlib import aclosing

from coordinator.live import dispatching, forecasting, settling
from coordinator.live.market import Market
from coordinator.rules.timetable import interval_to_dispatch
from coordinator.store.database import Batch
from coordinator.store.facts import InstructionEvent, Response, Summary
from wem_proto.market_time import SECOND_MS, interval_of


class Cycle:
    """What it remembers only saves work. After a restart each step finds its place in the store."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._published_ms: int | None = None
        self._dispatched_ms: int | None = market.store.snapshot().value(
            "SELECT max(interval_ms) FROM {dispatched}"
        )
        self._news = True
        market.watchers.append(self._on_commit)

    async def run(self) -> None:
        async with aclosing(self._market.clock.beat(SECOND_MS)) as beats:
            async for _ in beats:
                await self.tick()

    async def tick(self) -> None:
        async with self._market.deciding():
            await self._catch_up()

    async def inputs_changed(self) -> None:
        """Hold the lock. Publishes at once, and dispatches again if there is time for notice."""
        self._published_ms = self._dispatched_ms = None
        await self._catch_up()

    async def _catch_up(self) -> None:
        market = self._market
        current_ms = interval_of(market.clock.now_ms())
        if self._published_ms != current_ms:
            await forecasting.publish(market)
            self._published_ms, self._news = current_ms, True
        next_ms = interval_to_dispatch(market.clock.now_ms())
        if next_ms is not None and next_ms != self._dispatched_ms:
            await dispatching.dispatch(market, next_ms)
            self._dispatched_ms = next_ms
        if self._news:
            self._news = False
            await settling.settle(market)

    def _on_commit(self, batch: Batch) -> None:
        self._news |= any(
            isinstance(fact, Summary | InstructionEvent | Response) for fact in batch.facts
        )
