"""One connection to the coordinator: the spool goes up, and instructions come down."""

import asyncio
import itertools
from collections.abc import Callable
from functools import partial
from typing import Protocol, TypeAlias

import grpc

from edge_agent.log import Troubles
from edge_agent.spool import Spool, Stored
from edge_agent.tasks import race, wait_at_most
from wem_proto.channel import MAX_UPLOAD_BYTES, MAX_UPLOAD_RECORDS, why_unreachable
from wem_proto.edge_pb2 import AgentMessage, Committed, CoordinatorMessage, Health, Hello

Call: TypeAlias = "grpc.aio.StreamStreamCall[AgentMessage, CoordinatorMessage]"

_HEALTH_SECONDS = 30
_HEALTH_GAP_SECONDS = 1
# Fewer than are allowed, since memory is shorter than time on a gateway.
_RECORDS_AT_ONCE = MAX_UPLOAD_RECORDS // 2
_NOTICES_IN_FLIGHT = 16
_FRAMING_BYTES = 32  # more than protobuf adds for a record, or for the upload's own fields
_SET_ASIDE = "the coordinator set records aside"


class LinkError(Exception):
    """This coordinator cannot be used just now."""


class Agent(Protocol):
    def hello(self) -> Hello: ...
    def health(self) -> Health: ...
    def take(self, message: CoordinatorMessage) -> None: ...


async def write(call: Call, message: AgentMessage) -> None:
    """A write fails only when the stream has ended, and the next read says why."""
    try:
        await call.write(message)
    except (grpc.aio.AioRpcError, asyncio.InvalidStateError):
        return


async def read(call: Call) -> CoordinatorMessage:
    try:
        message = await call.read()
    except grpc.aio.AioRpcError as error:
        details = error.details() or error.code().name
        raise LinkError(
            f"the coordinator {why_unreachable(details)}" if "connect to" in details else details
        ) from error
    if not isinstance(message, CoordinatorMessage):
        raise LinkError("the coordinator ended the stream")
    return message


class Stream:
    """Notices, current samples and the backlog each have a lane, so none waits for another."""

    def __init__(self, call: Call, spool: Spool, agent: Agent, troubles: Troubles) -> None:
        self._call, self._spool, self._agent, self._troubles = call, spool, agent, troubles
        self.samples_due = asyncio.Event()
        self._writing = asyncio.Lock()
        self._upload_ids = itertools.count(1)
        self._in_flight: dict[int, tuple[Callable[[], None], asyncio.Semaphore]] = {}

    async def run(self, latest_samples: int) -> None:
        backlog_end = max(0, self._spool.samples.last_position - latest_samples)
        await race(
            self._receive(),
            self._send_notices(),
            self._send_current(backlog_end),
            self._send_backlog(backlog_end),
            self._send_health(),
        )

    async def _receive(self) -> None:
        while True:
            message = await read(self._call)
            if message.HasField("committed"):
                self._committed(message.committed)
            else:
                self._agent.take(message)

    def _committed(self, committed: Committed) -> None:
        if upload := self._in_flight.pop(committed.upload_id, None):
            done, window = upload
            done()
            window.release()
        if committed.set_aside:
            self._troubles.note(_SET_ASIDE, committed.set_aside[0])

    async def _send_health(self) -> None:
        self._troubles.forget(_SET_ASIDE)
        while True:
            self._troubles.changed.clear()
            async with self._writing:
                await write(self._call, AgentMessage(health=self._agent.health()))
            await asyncio.sleep(_HEALTH_GAP_SECONDS)
            await wait_at_most(_HEALTH_SECONDS, self._troubles.changed)

    async def _send_notices(self) -> None:
        window, added, after = asyncio.Semaphore(_NOTICES_IN_FLIGHT), asyncio.Event(), 0
        self._spool.on_notice = added.set
        while await window.acquire():
            while not (stored := self._spool.read_notices(after, _RECORDS_AT_ONCE)):
                added.clear()
                await added.wait()
            stored = _one_upload(stored)
            first, after = stored[0].position, stored[-1].position
            await self._upload(stored, partial(self._spool.notices_committed, first, after), window)

    async def _send_current(self, after: int) -> None:
        window = asyncio.Semaphore(1)
        while True:
            self.samples_due.clear()
            last = self._spool.samples.last_position
            await self._send_samples(after + 1, last, window)
            after = last
            await self.samples_due.wait()

    async def _send_backlog(self, end: int) -> None:
        """Also whatever the current lane passed over while the spool could not be read."""
        samples, window = self._spool.samples, asyncio.Semaphore(2)
        while await samples.readable.wait():
            outages = samples.outages
            await self._send_samples(1, end, window)
            while samples.outages == outages:
                await asyncio.sleep(_HEALTH_SECONDS)
            end = samples.last_position

    async def _send_samples(self, first: int, last: int, window: asyncio.Semaphore) -> None:
        samples = self._spool.samples
        while gap := next(samples.sent.gaps(first, last), None):
            await window.acquire()
            found, through = self._spool.read_samples(*gap, _RECORDS_AT_ONCE)
            stored = _one_upload(found)
            if len(stored) < len(found):
                through = stored[-1].position
            if stored:
                done = partial(samples.sent.add, stored[0].position, stored[-1].position)
                await self._upload(stored, done, window)
            else:
                window.release()
            first = through + 1

    async def _upload(
        self, stored: list[Stored], done: Callable[[], None], window: asyncio.Semaphore
    ) -> None:
        message = AgentMessage()
        message.upload.id, message.upload.run = next(self._upload_ids), stored[0].run
        message.upload.records.extend(each.record for each in stored)
        self._in_flight[message.upload.id] = (done, window)
        async with self._writing:
            await write(self._call, message)


def _one_upload(stored: list[Stored]) -> list[Stored]:
    """As many from the start as are of one run, and fit."""
    room = MAX_UPLOAD_BYTES - _FRAMING_BYTES
    for count, each in enumerate(stored):
        room -= each.record.ByteSize() + _FRAMING_BYTES
        if count and (each.run != stored[0].run or room < 0):
            return stored[:count]
    return stored
