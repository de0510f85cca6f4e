"""Making the API's calls from within the coordinator, under the same roles."""

import asyncio
import inspect
import time
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

from coordinator.api.access import require_role
from coordinator.api.service import Service
from coordinator.identity.roles import USERS, Identity
from coordinator.live.coordinator import Coordinator
from coordinator.store.database import Batch
from coordinator.store.facts import Dispatched
from wem_proto.report_pb2 import Report

# It has no role and owns nothing, so a call open to every user shows it only what is public.
PUBLIC = Identity("the public", frozenset(), (), "")
_LONGEST_WAIT_SECONDS = 2
_MOST_KEPT = 500


class Desk:
    """Holds the website's calls back while the market is deciding."""

    def __init__(self, coordinator: Coordinator) -> None:
        self.coordinator = coordinator
        self.until_dispatch: dict[Hashable, Report] = {}
        coordinator.market.watchers.append(self._on_commit)

    def _on_commit(self, batch: Batch) -> None:
        if any(type(fact) is Dispatched for fact in batch.facts):
            self.until_dispatch = {}

    async def give_way(self) -> None:
        """Not for ever, since a market that is stuck is when its pages are most wanted."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_WAIT_SECONDS), self.coordinator.market.deciding():
                pass


class Asker:
    """For one page."""

    def __init__(self, desk: Desk, user: Identity) -> None:
        self._desk, self.user = desk, user
        self.now_ms = desk.coordinator.market.clock.now_ms()
        self.waited_seconds = 0.0

    async def give_way(self) -> None:
        if self.waited_seconds < _LONGEST_WAIT_SECONDS:
            began = time.monotonic()
            await self._desk.give_way()
            self.waited_seconds += time.monotonic() - began

    async def __call__(self, service: type[Service], name: str, request: Any) -> Report:
        call = getattr(service, name)
        if not (self.user is PUBLIC and set(call.roles) == set(USERS)):
            require_role(self.user, call.roles)
        await self.give_way()
        method = inspect.unwrap(call)
        report: Report = await method(service(self._desk.coordinator), request, self.user)
        return report

    async def once_a_dispatch(self, service: type[Service], name: str, request: Any) -> Report:
        """For a costly call whose answer only a new dispatch can change."""
        kept = self._desk.until_dispatch
        key = name, request.SerializeToString(), self.user.roles, self.user.participant
        if (report := kept.get(key)) is None:
            report = await self(service, name, request)
            if len(kept) < _MOST_KEPT:
                kept[key] = report
        return report
