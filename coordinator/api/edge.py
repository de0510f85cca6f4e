"""A site's stream."""

import asyncio
import logging
from collections.abc import AsyncIterator
from typing import Any

import grpc

from coordinator.api.access import Context, caller, refuse
from coordinator.identity.roles import Identity, Role
from coordinator.live.delivery import Link, Links
from coordinator.live.ingest import ingest
from coordinator.live.market import Market
from wem_proto import edge_pb2 as wire
from wem_proto.edge_pb2_grpc import EdgeServicer
from wem_proto.errors import InputError, WemError

log = logging.getLogger(__name__)

# A site that sends without reading cannot make its answers pile up past this.
_MOST_UNSENT = 1000


class EdgeService(EdgeServicer):
    def __init__(self, market: Market, links: Links) -> None:
        self._market, self._links = market, links

    async def Check(self, request: wire.Hello, context: Context) -> wire.Welcome:
        return self._welcome(await caller(self._market.state, context, Role.SITE))

    def _welcome(self, site: Identity) -> wire.Welcome:
        term, now_ms = self._market.state.term, self._market.clock.now_ms()
        return wire.Welcome(site=site.name, facilities=site.facilities, term=term, time_ms=now_ms)

    async def Connect(  # type: ignore[override]
        self, requests: AsyncIterator[wire.AgentMessage], context: Context
    ) -> None:
        first = await anext(requests, None)
        site = await caller(self._market.state, context, Role.SITE)
        if first is None or not first.HasField("hello"):
            await refuse(context, InputError("A stream must begin with Hello."))
        outbox: asyncio.Queue[wire.CoordinatorMessage] = asyncio.Queue()
        outbox.put_nowait(wire.CoordinatorMessage(welcome=self._welcome(site)))
        link = self._links.open(site, outbox.put_nowait)
        log.info("%s connected from %s", site.name, context.peer())
        receiving = asyncio.create_task(self._receive(link, requests, outbox))
        sending = asyncio.create_task(_send(outbox, context))
        ends: list[asyncio.Future[Any]] = [receiving, sending, link.ended]
        try:
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            if receiving.done():
                receiving.result()
            elif link.ended.done():
                await context.abort(grpc.StatusCode.ABORTED, link.ended.result())
        except WemError as error:
            await refuse(context, error)
        finally:
            self._links.close(link)
            log.info("%s disconnected", site.name)
            for task in (receiving, sending):
                task.cancel()
            await asyncio.gather(receiving, sending, return_exceptions=True)

    async def _receive(
        self,
        link: Link,
        requests: AsyncIterator[wire.AgentMessage],
        outbox: asyncio.Queue[wire.CoordinatorMessage],
    ) -> None:
        site, warned = link.site, set[str]()
        async for message in requests:
            link.heard_ms = self._market.clock.now_ms()
            if outbox.qsize() > _MOST_UNSENT:
                await outbox.join()
            if message.HasField("health"):
                link.health = message.health
                check = wire.TimeCheck(token=link.health.token, time_ms=self._market.clock.now_ms())
                outbox.put_nowait(wire.CoordinatorMessage(time_check=check))
            elif message.HasField("upload"):
                reasons = await ingest(self._market, site, message.upload)
                committed = wire.Committed(upload_id=message.upload.id, set_aside=reasons)
                outbox.put_nowait(wire.CoordinatorMessage(committed=committed))
                if not warned.issuperset(reasons):
                    log.warning("Records from %s were set aside: %s", site.name, "; ".join(reasons))
                    warned = set(reasons)
        await outbox.join()


async def _send(outbox: asyncio.Queue[wire.CoordinatorMessage], context: Context) -> None:
    while True:
        await context.write(await outbox.get())
        outbox.task_done()
