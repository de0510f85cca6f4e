"""Finding a coordinator, and keeping a stream open to it."""

import asyncio
import itertools
import zlib
from contextlib import suppress

import grpc
from tenacity import AsyncRetrying, retry_if_exception_type, wait_random_exponential

from edge_agent.log import Troubles, log
from edge_agent.recorder import Recorder
from edge_agent.site import ConnectedSite
from edge_agent.spool import Spool
from edge_agent.stream import Agent, Call, LinkError, Stream, read, write
from wem_proto.channel import open_channel
from wem_proto.clock import Clock
from wem_proto.credentials import Credentials
from wem_proto.edge_pb2 import AgentMessage, Hello, Welcome
from wem_proto.edge_pb2_grpc import EdgeStub

_WELCOME_SECONDS = 10
_LONGEST_BACKOFF_SECONDS = 5
_PAUSE_AFTER_LOSS_SECONDS = 0.2
# A message costs the same with one sample or many, so they go together: at most these apart.
_SEND_POLLS, _SEND_MS = 20, 4000


class Uplink:
    def __init__(
        self,
        site: ConnectedSite,
        credentials: Credentials,
        spool: Spool,
        recorder: Recorder,
        clock: Clock,
        troubles: Troubles,
    ) -> None:
        self._site, self._credentials, self._spool = site, credentials, spool
        self._recorder, self._clock, self._troubles = recorder, clock, troubles
        self._addresses = itertools.cycle(site.coordinator.address)
        self._failures = Troubles()
        # The highest term seen is kept for each market, so a gateway can join another.
        self._term_name = f"term/{zlib.crc32(b''.join(credentials.authority_pem.split()))}"
        self._stream: Stream | None = None
        self._send_ms = min(_SEND_MS, _SEND_POLLS * site.poll_ms) - site.poll_ms // 2
        self._sent_ms = clock.steady_ms()
        self.address, self.detail = site.coordinator.address[0], "connecting"
        recorder.on_poll.append(self._polled)

    @property
    def connected(self) -> bool:
        return self._stream is not None

    async def run(self, agent: Agent) -> None:
        # Each address is tried as often as one alone would be, so that a standby is soon found.
        longest_seconds = _LONGEST_BACKOFF_SECONDS / len(self._site.coordinator.address)
        while True:
            # Afresh after each stream that worked, so that the back-off starts short again.
            retrying = AsyncRetrying(
                retry=retry_if_exception_type(LinkError),
                wait=wait_random_exponential(0.1, max=longest_seconds),
            )
            await retrying(self._use_next_address, agent)
            await asyncio.sleep(_PAUSE_AFTER_LOSS_SECONDS)

    def _polled(self) -> None:
        steady_ms = self._clock.steady_ms()
        if self._stream is not None and steady_ms - self._sent_ms >= self._send_ms:
            self._sent_ms = steady_ms
            self._stream.samples_due.set()
        elif self._stream is not None and steady_ms - self._sent_ms < self._site.poll_ms // 2:
            self._stream.samples_due.set()  # the same poll, from a slower device

    async def _use_next_address(self, agent: Agent) -> None:
        """Returns when a working stream is lost. Raises LinkError if none could be had."""
        address = next(self._addresses)
        subject = f"coordinator {address}"
        async with open_channel(address, self._credentials) as channel:
            call = EdgeStub(channel).Connect()
            try:
                welcome = await self._greet(call, agent.hello())
            except LinkError as error:
                self.address, self.detail = address, str(error)
                self._failures.note(subject, f"not connected: {error}")
                raise
            self._failures.forget(subject)
            log.info("%s: connected as site %s", subject, welcome.site)
            self.address, self.detail = address, welcome.site
            self._stream = Stream(call, self._spool, agent, self._troubles)
            try:
                await self._stream.run(latest_samples=len(self._site.facilities))
            except LinkError as error:
                self.detail = str(error)
                log.warning("%s: link lost: %s", subject, error)
            finally:
                self._stream = None

    async def _greet(self, call: Call, hello: Hello) -> Welcome:
        try:
            async with asyncio.timeout(_WELCOME_SECONDS):
                # The handshake is left out of the round trip that bounds the coordinator's time.
                with suppress(grpc.aio.AioRpcError):
                    await call.wait_for_connection()
                asked_ms = self._clock.steady_ms()
                await write(call, AgentMessage(hello=hello))
                message = await read(call)
        except TimeoutError as error:
            raise LinkError(f"no answer in {_WELCOME_SECONDS} s") from error
        if not message.HasField("welcome"):
            raise LinkError("it did not begin with a welcome")
        self._accept(message.welcome, asked_ms)
        return message.welcome

    def _accept(self, welcome: Welcome, asked_ms: int) -> None:
        highest = int(self._spool.vault.items.get(self._term_name, b"0"))
        if welcome.term < highest:
            # It gets no records either: they would be missing from the one that replaced it.
            raise LinkError(
                f"its term, {welcome.term}, is below {highest}, so it has been replaced"
            )
        self._recorder.set_time(welcome.time_ms, asked_ms)
        if welcome.term > highest:
            self._spool.save({self._term_name: str(welcome.term).encode()})
        for code in self._site.facilities:
            if code in welcome.facilities:
                self._troubles.clear(code)
            else:
                self._troubles.note(code, "this site is not enrolled for it; see `wem enrol site`")
