"""A site's stream."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

import grpc
from google.protobuf.message import Message

from coordinator.api.access import Context, caller, refuse, while_admitted
from coordinator.api.limits import LimitError, Usage, usage_of
from coordinator.identity.roles import Identity, Role
from coordinator.live.access.enrolment import take_up_renewal
from coordinator.live.delivery import Link, Links
from coordinator.live.ingest import ingest
from coordinator.live.market import Market
from wem_proto import edge_pb2 as wire
from wem_proto.channel import MAX_UPLOAD_BYTES
from wem_proto.edge_pb2_grpc import EdgeServicer
from wem_proto.errors import InputError, WemError

log = logging.getLogger(__name__)

# A site that sends without reading cannot make its answers pile up past this.
_MOST_UNSENT = 1000
_HELLO_SECONDS = 30
_MOST_MESSAGE_BYTES = MAX_UPLOAD_BYTES + 16  # with the envelope of an upload


class EdgeService(EdgeServicer):
    def __init__(self, market: Market, links: Links) -> None:
        self._market, self._links = market, links

    async def Check(self, request: wire.Hello, context: Context) -> wire.Welcome:
        site = await caller(self._market.state, context, Role.SITE)
        try:
            await _count(usage_of(self._market.state, site.name), request)
        except WemError as error:
            await refuse(context, error)
        return self._welcome(site)

    def _welcome(self, site: Identity) -> wire.Welcome:
        term, now_ms = self._market.state.term, self._market.clock.now_ms()
        return wire.Welcome(site=site.name, facilities=site.facilities, term=term, time_ms=now_ms)

    async def Connect(  # type: ignore[override]
        self, requests: AsyncIterator[wire.AgentMessage], context: Context
    ) -> None:
        state, first = self._market.state, None
        # Read before any refusal, whose reason an agent would lose if it were still writing.
        with suppress(TimeoutError):
            first = await asyncio.wait_for(anext(requests, None), _HELLO_SECONDS)
        site = await caller(state, context, Role.SITE)
        try:
            if first is None or not first.HasField("hello"):
                raise InputError("A stream must begin with Hello.")
            await _count(usage_of(state, site.name), first)
            conversation = self._converse(site, first.hello, requests, context)
            ended = await while_admitted(state, context, conversation)
        except WemError as error:
            await refuse(context, error)
        else:
            if ended:
                await context.abort(grpc.StatusCode.ABORTED, ended)

    async def _converse(
        self,
        site: Identity,
        hello: wire.Hello,
        requests: AsyncIterator[wire.AgentMessage],
        context: Context,
    ) -> str | None:
        """Returns why the coordinator ended the stream, or None if the site did."""
        # Not on a Check, which a technician makes while the agent still runs on the old ones.
        await take_up_renewal(self._market, site)
        outbox: asyncio.Queue[wire.CoordinatorMessage] = asyncio.Queue()
        outbox.put_nowait(wire.CoordinatorMessage(welcome=self._welcome(site)))
        link = self._links.open(site, hello, outbox.put_nowait)
        log.info("%s connected from %s", site.name, context.peer())
        receiving = asyncio.create_task(self._receive(link, requests, outbox))
        sending = asyncio.create_task(_send(outbox, context))
        ends: list[asyncio.Future[Any]] = [receiving, sending, link.ended]
        try:
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            if receiving.done():
                receiving.result()
                return None
            return link.ended.result() if link.ended.done() else None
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
        usage = usage_of(self._market.state, site.name)
        async for message in requests:
            link.heard_ms = self._market.clock.now_ms()
            await _count(usage, message)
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


async def _count(usage: Usage, message: Message) -> None:
    size_bytes = message.ByteSize()
    await usage.pace(size_bytes)
    if size_bytes > _MOST_MESSAGE_BYTES:
        raise LimitError(f"A site's message may hold {MAX_UPLOAD_BYTES} bytes.")


async def _send(outbox: asyncio.Queue[wire.CoordinatorMessage], context: Context) -> None:
    while True:
        await context.write(await outbox.get())
        outbox.task_done()
