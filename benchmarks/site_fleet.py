"""Many sites in one process, each on its own connection, saying what the real agent says."""

import asyncio
import random
import time
from dataclasses import dataclass

from benchmarks.site_link import Link
from edge_agent import __version__
from wem_proto.clock import SystemClock
from wem_proto.edge_pb2 import (
    AgentMessage,
    Health,
    Hello,
    InstructionReport,
    IntervalSummary,
    Record,
    Sample,
    Upload,
)
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS, interval_of

POLL_MS = 4000
HEALTH_MS = 31_000
CLOCK = SystemClock()


@dataclass
class Plant:
    """A generator that follows its instructions, as a noisy meter sees it."""

    code: str
    capacity_kw: int
    output_kw: float
    target_kw: float

    @property
    def ramp_kw_per_min(self):
        return self.capacity_kw // 20

    def poll(self, noise):
        """Terminal kW, sent-out kW and millihertz."""
        most_kw = self.ramp_kw_per_min * POLL_MS / MINUTE_MS
        self.output_kw += max(-most_kw, min(most_kw, self.target_kw - self.output_kw))
        sent_out_kw = round(noise.gauss(self.output_kw, self.capacity_kw / 300))
        auxiliary_kw = round(noise.gauss(self.capacity_kw / 30, self.capacity_kw / 1000))
        return sent_out_kw + auxiliary_kw, sent_out_kw, round(noise.gauss(50_000, 20))

    def summary(self, interval_ms):
        kw = round(self.output_kw)
        return IntervalSummary(
            interval_ms=interval_ms,
            eoi_kw=kw,
            eoi_time_ms=interval_ms + INTERVAL_MS - POLL_MS,
            energy_kwh=kw // 2,
            covered_ms=INTERVAL_MS,
        )


def plants(count):
    """From 5 to 150 MW, each at 45% of its capacity."""
    sizes = random.Random(0)
    capacities_kw = (sizes.randint(5, 150) * 1000 for _ in range(count))
    return [
        Plant(f"FACILITY_{n:04}_G1", kw, kw * 0.45, kw * 0.45) for n, kw in enumerate(capacities_kw)
    ]


class Site:
    """It keeps no spool and never reconnects, so a stream that breaks fails the run."""

    def __init__(self, plant, credentials, noise):
        self.plant, self.link, self._noise = plant, Link(credentials, self._take), noise
        self._run, self._sequence = noise.randrange(1, 2**63), 0
        self._welcome = asyncio.get_running_loop().create_future()
        self._unapplied, self._receipts, self._numbers = [], {}, set()
        self.in_flight = {}  # when each upload was sent
        self.samples = self.sum_kw = 0
        self.waits = []  # from each upload to its Committed
        self.acknowledged = {}  # when the coordinator had committed each instruction's receipt

    async def connect(self, address):
        await self.link.open(address)
        self.link.send(AgentMessage(hello=Hello(agent_version=__version__, knows_enablement=True)))
        assert (await asyncio.wait_for(self._welcome, 60)).facilities == [self.plant.code]

    async def poll(self, stopping):
        """The first poll summarises the last interval, as an agent's would after an outage."""
        due_ms = CLOCK.now_ms() + self._noise.randrange(POLL_MS)
        health_ms = due_ms + self._noise.randrange(HEALTH_MS)
        interval_ms = interval_of(due_ms) - INTERVAL_MS
        self._health()
        while True:
            await asyncio.sleep((due_ms - CLOCK.now_ms()) / 1000)
            assert not self.link.ended, f"{self.plant.code} lost its stream"
            if stopping.is_set():
                return
            self._sample(now_ms := CLOCK.now_ms())
            if interval_ms < interval_of(now_ms):
                self._upload(summary=self.plant.summary(interval_ms))
                interval_ms += INTERVAL_MS
            for instruction in [i for i in self._unapplied if i.start_ms <= now_ms]:
                self._unapplied.remove(instruction)
                self.plant.target_kw = instruction.target_kw
                self._report(instruction, InstructionReport.APPLIED)
            if now_ms >= health_ms:
                health_ms += HEALTH_MS
                self._health()
            due_ms += POLL_MS

    def _take(self, message):
        if message.HasField("committed"):
            self._committed(message.committed)
        elif message.HasField("instruction"):
            self._receive(message.instruction)
        elif message.HasField("welcome"):
            self._welcome.set_result(message.welcome)

    def _committed(self, committed):
        assert not committed.set_aside, committed.set_aside
        now = time.monotonic()
        self.waits.append(now - self.in_flight.pop(committed.upload_id))
        if number := self._receipts.pop(committed.upload_id, None):
            self.acknowledged.setdefault(number, now)

    def _receive(self, instruction):
        if instruction.number not in self._numbers:
            self._numbers.add(instruction.number)
            self._unapplied.append(instruction)
        self._receipts[self._sequence + 1] = instruction.number
        self._report(instruction, InstructionReport.RECEIVED)

    def _report(self, instruction, state):
        report = InstructionReport(
            term=instruction.term, number=instruction.number, state=state, time_ms=CLOCK.now_ms()
        )
        self._upload(report=report)

    def _sample(self, now_ms):
        terminal_kw, sent_out_kw, millihertz = self.plant.poll(self._noise)
        self.samples, self.sum_kw = self.samples + 1, self.sum_kw + sent_out_kw
        self._upload(
            sample=Sample(
                time_ms=now_ms,
                terminal_kw=terminal_kw,
                sent_out_kw=sent_out_kw,
                frequency_millihertz=millihertz,
            )
        )

    def _health(self):
        health = Health(token=CLOCK.steady_ms(), spool_bytes=2**24, spool_limit_bytes=2**30)
        self.link.send(AgentMessage(health=health))

    def _upload(self, **body):
        self._sequence = number = self._sequence + 1
        record = Record(sequence=number, facility=self.plant.code, **body)
        self.in_flight[number] = time.monotonic()
        self.link.send(AgentMessage(upload=Upload(id=number, run=self._run, records=[record])))
