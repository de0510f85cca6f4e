"""The stream to the coordinator: the spool goes up, and instructions come down."""

import asyncio
import itertools
from collections.abc import Callable, Collection, Sequence
from typing import TypeAlias

import grpc
from tenacity import AsyncRetrying, retry_if_exception_type, wait_random_exponential

from edge_agent import __version__
from edge_agent.log import Troubles, log
from edge_agent.spool import Queue, Spool
from edge_agent.tasks import race
from wem_proto.channel import open_channel
from wem_proto.credentials import Credentials
from wem_proto.edge_pb2 import (
    AgentMessage,
    Committed,
    CoordinatorMessage,
    Hello,
    Instruction,
    Welcome,
)
from wem_proto.edge_pb2_grpc import EdgeStub

_WELCOME_SECONDS = 10
_LONGEST_BACKOFF_SECONDS = 5
_PAUSE_AFTER_LOSS_SECONDS = 0.2
# A message costs the same with one sample or a hundred, so those of a fast poll go together.
_SAMPLE_GAP_SECONDS = 0.05
_NOTICES_IN_FLIGHT = 16

_Call: TypeAlias = "grpc.aio.StreamStreamCall[AgentMessage, CoordinatorMessage]"


class _LinkError(Exception):
    """This coordinator cannot be used just now."""


class Uplink:
    def __init__(
        self,
        addresses: Sequence[str],
        credentials: Credentials,
        facilities: Collection[str],
        spool: Spool,
        on_instruction: Callable[[Instruction], None],
    ) -> None:
        self._addresses = itertools.cycle(addresses)
        self._credentials = credentials
        self._facilities = facilities
        self._spool = spool
        self._on_instruction = on_instruction
        self._troubles = Troubles()

    async def run(self) -> None:
        while True:
            # Afresh after each stream that worked, so that the back-off starts short again.
            retrying = AsyncRetrying(
                retry=retry_if_exception_type(_LinkError),
                wait=wait_random_exponential(0.1, max=_LONGEST_BACKOFF_SECONDS),
            )
            await retrying(self._use_next_address)
            await asyncio.sleep(_PAUSE_AFTER_LOSS_SECONDS)

    async def _use_next_address(self) -> None:
        """Returns when a working stream is lost. Raises _LinkError if none could be had."""
        address = next(self._addresses)
        subject = f"coordinator {address}"
        async with open_channel(address, self._credentials) as channel:
            call = EdgeStub(channel).Connect()
            try:
                welcome = await _greet(call)
                self._accept(welcome)
            except _LinkError as error:
                self._troubles.note(subject, f"not connected: {error}")
                raise
            self._troubles.forget(subject)
            log.info("%s: connected as site %s", subject, welcome.site)
            try:
                await _Stream(call, self._spool, self._on_instruction).run()
            except _LinkError as error:
                log.warning("%s: link lost: %s", subject, error)

    def _accept(self, welcome: Welcome) -> None:
        highest = self._spool.highest_term()
        if welcome.term < highest:
            # It gets no records either: they would be missing from the one that replaced it.
            raise _LinkError(
                f"its term, {welcome.term}, is below {highest}, so another has replaced it "
                "(to join a different market, use a new state_dir)"
            )
        if welcome.term > highest:
            with self._spool.transaction(flush=True):
                self._spool.save_highest_term(welcome.term)
        for code in self._facilities:
            if code in welcome.facilities:
                self._troubles.clear(code)
            else:
                self._troubles.note(code, "this site is not enrolled for it; see `wem enrol site`")


async def _greet(call: _Call) -> Welcome:
    try:
        async with asyncio.timeout(_WELCOME_SECONDS):
            await _write(call, AgentMessage(hello=Hello(agent_version=__version__)))
            message = await _read(call)
    except TimeoutError as error:
        raise _LinkError(f"no answer in {_WELCOME_SECONDS} s") from error
    if not message.HasField("welcome"):
        raise _LinkError("it did not begin with a welcome")
    return message.welcome


async def _write(call: _Call, message: AgentMessage) -> None:
    """A write fails only when the stream has ended, and the next read says why."""
    try:
        await call.write(message)
    except (grpc.aio.AioRpcError, asyncio.InvalidStateError):
        return


async def _read(call: _Call) -> CoordinatorMessage:
    try:
        message = await call.read()
    except grpc.aio.AioRpcError as error:
        raise _LinkError(f"{error.details()} ({error.code().name})") from error
    if not isinstance(message, CoordinatorMessage):
        raise _LinkError("the coordinator ended the stream")
    return message


class _Stream:
    """One connection. Notices, current samples and the backlog each have a lane of their own."""

    def __init__(
        self, call: _Call, spool: Spool, on_instruction: Callable[[Instruction], None]
    ) -> None:
        self._call = call
        self._spool = spool
        self._on_instruction = on_instruction
        self._writing = asyncio.Lock()
        self._upload_ids = itertools.count(1)
        self._in_flight: dict[int, tuple[Queue, int, int, asyncio.Semaphore]] = {}
        self._appended = {queue: asyncio.Event() for queue in Queue}
        self._troubles = Troubles()

    async def run(self) -> None:
        self._spool.on_append = lambda queue: self._appended[queue].set()
        backlog_end = self._spool.last_position
        await race(
            self._receive(),
            self._follow(Queue.NOTICES, 0, _NOTICES_IN_FLIGHT, gap_seconds=0),
            self._follow(Queue.SAMPLES, backlog_end, 1, _SAMPLE_GAP_SECONDS),
            self._drain_backlog(backlog_end),
        )

    async def _receive(self) -> None:
        while True:
            message = await _read(self._call)
            if message.HasField("committed"):
                self._committed(message.committed)
            elif message.HasField("instruction"):
                self._on_instruction(message.instruction)

    def _committed(self, committed: Committed) -> None:
        if upload := self._in_flight.pop(committed.upload_id, None):
            queue, first, last, window = upload
            self._spool.remove(queue, first, last)
            window.release()
        if committed.set_aside:
            self._troubles.note("the coordinator set records aside", committed.set_aside[0])

    async def _follow(self, queue: Queue, after: int, in_flight: int, gap_seconds: float) -> None:
        window, appended = asyncio.Semaphore(in_flight), self._appended[queue]
        while True:
            await window.acquire()
            while (
                last := await self._send(queue, after, self._spool.last_position, window)
            ) is None:
                appended.clear()
                await appended.wait()
            after = last
            await asyncio.sleep(gap_seconds)

    async def _drain_backlog(self, end: int) -> None:
        window = asyncio.Semaphore(2)
        after: int | None = 0
        while after is not None:
            await window.acquire()
            after = await self._send(Queue.SAMPLES, after, end, window)
        await asyncio.Event().wait()

    async def _send(
        self, queue: Queue, after: int, up_to: int, window: asyncio.Semaphore
    ) -> int | None:
        """Send one upload and give its last position. With nothing to send, return at once."""
        batch = self._spool.batch(queue, after, up_to)
        if batch is None:
            return None
        message = AgentMessage()
        message.upload.id, message.upload.run = next(self._upload_ids), batch.run
        for record in batch.records:
            message.upload.records.add().MergeFromString(record)
        self._in_flight[message.upload.id] = (queue, batch.first, batch.last, window)
        async with self._writing:
            await _write(self._call, message)
        return batch.last
