"""The cycle's step that expires raw samples and merges receipts."""

import logging

from coordinator.live.market import COORDINATOR, Market
from coordinator.store import expiry, receipts
from coordinator.store.upkeep_facts import ReceiptsMerged
from wem_proto.market_time import format_time, trading_day_of

log = logging.getLogger(__name__)


class Retention:
    def __init__(self, market: Market, keep_days: int) -> None:
        self._market, self._keep_days = market, keep_days
        self._done_ms: int | None = None  # the Trading Day on which nothing more is due
        self._announced_ms: int | None = None
        self._merge_after = 0  # a batch: no merge is due before it

    async def step(self) -> None:
        await self._expire()
        await self._merge()

    async def _merge(self) -> None:
        market = self._market
        if market.store.last_batch < max(self._merge_after, receipts.MERGE_BATCHES):
            return
        self._merge_after = await market.read(receipts.next_merge)
        if market.store.last_batch >= self._merge_after:
            await market.commit(COORDINATOR, [ReceiptsMerged(market.clock.now_ms())])

    async def _expire(self) -> None:
        """One bounded commit a tick, until nothing is left that is too old."""
        market, now_ms = self._market, self._market.clock.now_ms()
        if self._done_ms == trading_day_of(now_ms):
            return
        before_ms = await market.read(expiry.kept_from_ms, self._keep_days, now_ms)
        if before_ms is None or not (
            facts := await market.read(expiry.next_step, before_ms, now_ms)
        ):
            self._done_ms = trading_day_of(now_ms)
            return
        await market.commit(COORDINATOR, facts)
        if self._announced_ms != before_ms:
            self._announced_ms = before_ms
            log.info("Deleting raw samples from before %s", format_time(before_ms))
