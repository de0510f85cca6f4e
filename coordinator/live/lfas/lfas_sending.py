"""Keeping connected sites up to date with their enablement. Other sites cost it nothing."""

import asyncio
import itertools
import json
import logging
from collections.abc import Callable, Iterator
from typing import Protocol

from coordinator.case.layouts import FACILITIES
from coordinator.case.lfas.layouts import ENABLEMENT
from coordinator.identity.roles import Identity
from coordinator.live.lfas.lfas_delivery import Period, schedules, still_stands
from coordinator.live.market import COORDINATOR, Market
from coordinator.store.database import Batch
from coordinator.store.facts import Restriction
from coordinator.store.lfas_facts import EnablementSent
from wem_proto.edge_pb2 import Hello

log = logging.getLogger(__name__)

_RETRY_SECONDS = 10


class Link(Protocol):
    site: Identity
    hello: Hello
    enablements: dict[str, EnablementSent]

    def enable(self, sent: EnablementSent) -> None: ...


class EnablementSender:
    def __init__(self, market: Market, link_of: Callable[[str | None], Link | None]) -> None:
        self._market, self._link_of = market, link_of
        self._numbers = itertools.count(1)
        self._scheduled: set[str] = set()
        # Meters whose agents said that they hold enablement.
        self._held: set[str] = set()
        self._task: asyncio.Task[None] | None = None
        self._due = self._stopped = False
        market.watchers.append(self._on_commit)
        if not market.store.snapshot().is_empty(ENABLEMENT):
            self._wake()

    def opened(self, link: Link) -> None:
        held = set(link.site.facilities).intersection(link.hello.enabled_facilities)
        self._held |= held
        if held or not self._scheduled.isdisjoint(link.site.facilities):
            self._wake()

    def stop(self) -> None:
        self._stopped = True
        if self._task:
            self._task.cancel()

    def _on_commit(self, batch: Batch) -> None:
        tables = batch.tables
        changed = tables and any(len(t) and t.layout in (ENABLEMENT, FACILITIES) for t in tables)
        # A view being taken now may show the first enablement, and miss this batch.
        watching = self._scheduled or (self._task and not self._task.done())
        if changed or (watching and any(type(f) is Restriction for f in batch.facts)):
            self._wake()

    def _wake(self) -> None:
        self._due = True
        if not self._stopped and (self._task is None or self._task.done()):
            self._task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        """One at a time, so that a higher number is always from a later view of the store."""
        while self._due and not self._market.failed.done():
            self._due = False
            try:
                await self._send_changes()
            except Exception:
                log.exception("Sending LFAS enablement failed, and will be tried again")
                self._due = True
                await asyncio.sleep(_RETRY_SECONDS)

    async def _send_changes(self) -> None:
        now_ms = self._market.clock.now_ms()
        due = await self._market.read(schedules, now_ms)
        self._scheduled = set(due)
        if changes := list(self._changes(due, now_ms)):
            await self._market.commit(COORDINATOR, [sent for _, sent in changes])
            for link, sent in changes:
                link.enable(sent)

    def _changes(
        self, due: dict[str, list[Period]], now_ms: int
    ) -> Iterator[tuple[Link, EnablementSent]]:
        state = self._market.state
        for code in sorted(due.keys() | self._held):
            if (link := self._link_of(state.site_of.get(code))) is None:
                continue
            periods, last = due.get(code, []), link.enablements.get(code)
            if last is None or not still_stands(last, periods, now_ms):
                sent = EnablementSent(
                    code,
                    state.term,
                    next(self._numbers),
                    link.site.name,
                    json.dumps(periods),
                    periods[-1].end_ms if periods else None,
                    link.hello.knows_enablement,
                )
                yield link, sent
