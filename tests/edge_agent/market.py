"""A small coordinator behind real gRPC and mutual TLS, and a site to run against it."""

import asyncio
from contextlib import asynccontextmanager

import grpc

from tests.edge_agent.device import float_words
from tests.support import command, until
from wem_proto import edge_pb2_grpc
from wem_proto.channel import SERVER_OPTIONS, server_credentials
from wem_proto.clock import SystemClock
from wem_proto.edge_pb2 import (
    Committed,
    CoordinatorMessage,
    Instruction,
    InstructionReport,
    Welcome,
)
from wem_proto.market_time import INTERVAL_MS

START_MS = 1_000_000 * INTERVAL_MS


class FakeCoordinator(edge_pb2_grpc.EdgeServicer):
    def __init__(self, authority, term=1, port=0):
        self.authority, self.term, self.port = authority, term, port
        self.committing = True
        self.now_ms = SystemClock().now_ms
        self.streams = 0
        self.uploads = []
        self.committed = {}
        self._outbox = None

    async def __aenter__(self):
        self._server = grpc.aio.server(options=SERVER_OPTIONS)
        edge_pb2_grpc.add_EdgeServicer_to_server(self, self._server)
        tls = server_credentials(self.authority.new_coordinator("127.0.0.1"))
        self.port = self._server.add_secure_port(f"127.0.0.1:{self.port}", tls)
        await self._server.start()
        return self

    async def __aexit__(self, *_):
        await self._server.stop(None)

    async def Connect(self, requests, context):
        assert (await anext(requests)).HasField("hello")
        self._outbox = outbox = asyncio.Queue()
        self.streams += 1
        welcome = Welcome(site="site", facilities=["G1"], term=self.term, time_ms=self.now_ms())
        yield CoordinatorMessage(welcome=welcome)
        listener = asyncio.create_task(self._listen(requests, outbox))
        try:
            while message := await outbox.get():
                yield message
        finally:
            listener.cancel()

    async def _listen(self, requests, outbox):
        async for message in requests:
            if not message.HasField("upload"):
                continue
            upload = message.upload
            self.uploads.append(upload)
            if self.committing:
                for record in upload.records:
                    assert (
                        self.committed.setdefault((upload.run, record.sequence), record) == record
                    )
                outbox.put_nowait(CoordinatorMessage(committed=Committed(upload_id=upload.id)))

    def hang_up(self):
        self._outbox.put_nowait(None)

    def records(self, kind, facility="G1"):
        records = [r for r in self.committed.values() if r.facility == facility]
        return [getattr(record, kind) for record in records if record.HasField(kind)]

    def states(self, number, facility="G1"):
        reports = [r for r in self.records("report", facility) if r.number == number]
        return [InstructionReport.State.Name(report.state) for report in reports]

    async def instruct(self, number, facility="G1", **fields):
        """Send an instruction and wait for its answer."""
        await until(lambda: self.streams, "a stream")
        answers = len(self.states(number, facility))
        fields = {"term": self.term, "start_ms": START_MS, **fields}
        instruction = Instruction(facility=facility, number=number, **fields)
        self._outbox.put_nowait(CoordinatorMessage(instruction=instruction))
        await until(lambda: len(self.states(number, facility)) > answers, "an answer")


def set_output(device, mw):
    device.put("input", 0, float_words(mw))


def write_site(folder, device_port, *coordinator_ports, poll_seconds=4, more=""):
    addresses = [f"127.0.0.1:{port}" for port in coordinator_ports]
    (folder / "site.toml").write_text(f"""
        poll_seconds = {poll_seconds}
        [coordinator]
        address = {addresses}
        credentials = "credentials"
        [devices.plc]
        host = "127.0.0.1"
        port = {device_port}
        timeout_seconds = 20
        [facilities.G1]
        terminal_mw = {{ device = "plc", table = "input", address = 0, type = "float32" }}
        setpoint_mw = {{ device = "plc", table = "holding", address = 100, type = "float32" }}
        max_mw = 100
        max_ramp_mw_per_min = 15
        {more}
    """)
    return folder / "site.toml"


@asynccontextmanager
async def edge(*arguments, log, clock=None):
    """`wem-edge` in the background. On a stepped clock, it has had its first beat."""
    beats = clock.beats_begun() if clock else None
    with log.open("ab") as errors:
        process = await asyncio.create_subprocess_exec(
            *command("wem-edge", *arguments, *(["--clock", clock.folder] if clock else [])),
            stdout=asyncio.subprocess.PIPE,
            stderr=errors,
        )
    try:
        if clock:
            await until(lambda: clock.beats_begun() > beats, "the first beat")
            await clock.step(0)
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()
    assert "Traceback" not in log.read_text()
