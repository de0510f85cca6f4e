"""Storing samples at the right market time, with the summaries and excursions that follow."""

import asyncio
from collections.abc import Callable, Mapping

from edge_agent.digest import Digest
from edge_agent.log import Troubles, log
from edge_agent.site import Site
from edge_agent.spool import Spool
from edge_agent.tasks import wait_at_most
from edge_agent.timekeeping import TOLERANCE_MS, Timekeeper
from wem_proto.clock import Clock
from wem_proto.edge_pb2 import Record, Sample
from wem_proto.market_time import DAY_MS

_CLOCK, _DIGEST = "clock", "digest"
# The digest as it stood before the first sample whose time was a guess.
_DIGEST_BEFORE_GUESS = "digest before guess"
_SAVE_SECONDS = 60
_RETRY_SECONDS = 5
_SAMPLES_AT_ONCE = 500


class Recorder:
    def __init__(self, site: Site, spool: Spool, clock: Clock, troubles: Troubles) -> None:
        self._site, self._spool, self._troubles = site, spool, troubles
        saved = spool.vault.items
        self.time = Timekeeper(clock, saved.get(_CLOCK), spool.samples.last_position + 1)
        self.on_poll: list[Callable[[], None]] = []
        self._digest = Digest(site.poll_ms, saved.get(_DIGEST))
        self._behind = asyncio.Event()
        self._behind.set()
        if not self.time.sure and _DIGEST_BEFORE_GUESS not in saved:
            spool.vault.update({_DIGEST_BEFORE_GUESS: self._digest.dumps()})
        self.save()

    def record(self, samples: Mapping[str, Sample]) -> None:
        records = (Record(facility=code, sample=sample) for code, sample in samples.items())
        stored = self._spool.add_samples(records)
        if self._digest.position + 1 == stored[0].position:
            self._take([each.record for each in stored], stored[-1].position)
        else:
            self._behind.set()
        for listener in self.on_poll:
            listener()

    def set_time(self, market_ms: int, asked_steady_ms: int) -> None:
        shift_ms, guessed = self.time.observe(market_ms, asked_steady_ms), not self.time.sure
        if abs(shift_ms) > TOLERANCE_MS:
            log.warning(
                "clock: market time moved by %+.1f s, to the coordinator's", shift_ms / 1000
            )
        if guessed:
            corrections = self.time.confirm(shift_ms, self._spool.samples.last_position)
            self._spool.end_hold(corrections)
            if corrections:
                before = self._spool.vault.items.get(_DIGEST_BEFORE_GUESS)
                self._digest = Digest(self._site.poll_ms, before)
                self._behind.set()
            self._spool.vault.update({_DIGEST_BEFORE_GUESS: None})
        if guessed or abs(shift_ms) > TOLERANCE_MS:
            self.save()
        if abs(self.time.offset_ms()) > 2 * TOLERANCE_MS:
            self._troubles.note("clock", "the gateway's is wrong, and is not used; set up NTP")
        else:
            self._troubles.clear("clock")

    def save(self, notices: list[Record] | None = None) -> None:
        state = {_CLOCK: self.time.dumps(), _DIGEST: self._digest.dumps()}
        self._spool.save(state, notices or (), held=not self.time.sure)

    async def catch_up(self) -> None:
        """Digests what was stored and not yet digested: after a start, or a change of times."""
        samples = self._spool.samples
        while await self._behind.wait() and await samples.readable.wait():
            first = self._digest.position + 1
            stored, last = self._spool.read_samples(first, samples.last_position, _SAMPLES_AT_ONCE)
            if samples.readable.is_set():
                self._take([each.record for each in stored], max(last, first - 1))
            if self._digest.position >= samples.last_position:
                self._behind.clear()
            await asyncio.sleep(0)

    async def maintain(self) -> None:
        unwell = self._spool.samples.unwell
        while True:
            unwell.clear()
            keep_from_ms = self.time.now_ms() - self._site.keep_days * DAY_MS
            await self._spool.maintain(keep_from_ms if self.time.sure else None)
            await asyncio.sleep(_RETRY_SECONDS)
            await wait_at_most(_SAVE_SECONDS, unwell)
            self.save()

    def _take(self, records: list[Record], position: int) -> None:
        notices = [notice for record in records for notice in self._digest.take(record)]
        self._digest.position = position
        if notices:
            self.save(notices)
