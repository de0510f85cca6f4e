"""A real coordinator on loopback, with a clock that the test sets and sites that it plays."""

import asyncio
import csv
import itertools
import shutil
from contextlib import AsyncExitStack
from datetime import datetime

from coordinator import run_case
from coordinator.api.server import init_home, listening
from coordinator.client import checked, connect, save
from coordinator.home import Home
from coordinator.identity.authority import Authority, fingerprint
from coordinator.identity.roles import Identity, Role
from coordinator.live.state import enrolment_of
from coordinator.sections import records
from tests.support import free_port, until
from wem_proto import control_room_pb2, edge_pb2, exports_pb2, report_pb2
from wem_proto.channel import open_channel
from wem_proto.credentials import Credentials
from wem_proto.edge_pb2 import InstructionReport, IntervalSummary, Record, Sample
from wem_proto.edge_pb2_grpc import EdgeStub
from wem_proto.market_time import INTERVAL_MS, format_time, from_datetime

FACILITIES = """\
facility,participant,type,capacity_mw,loss_factor,ramp_up_mw_per_min,ramp_down_mw_per_min
COAL,ALPHA,scheduled,200,1,2,2
GAS,BETA,scheduled,100,1,6,6
WIND,GAMMA,non_scheduled,60,1,,
"""
OFFERS = """\
facility,price,quantity_mw
COAL,-50,100
COAL,30,100
GAS,60,50
GAS,120,50
WIND,-20,60
"""


def at(clock_time, day=2):
    return from_datetime(datetime.fromisoformat(f"2026-03-{day:02}T{clock_time}"))


def demand(first, *rdq_mw):
    rows = (f"{format_time(at(first) + n * INTERVAL_MS)},{mw}" for n, mw in enumerate(rdq_mw))
    return "\n".join(["interval,rdq_mw", *rows])


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


class SetClock:
    def __init__(self, time_ms):
        self.time_ms = time_ms

    def now_ms(self):
        return self.time_ms


class User:
    """Someone who calls the coordinator, with the credentials in a home."""

    def __init__(self, home):
        self.home = home

    async def call(self, request):
        async with connect(self.home) as client:
            return await request(client)

    async def ask(self, method, request):
        """Any service's call, with its report as rows by section."""

        def calling(client):
            [stub] = [stub for stub in vars(client).values() if hasattr(stub, method)]
            return checked(getattr(stub, method)(request))

        return {section.name: records(section) for section in (await self.call(calling)).sections}

    async def listed(self, method, section, **fields):
        return (await self.ask(method, report_pb2.ListRequest(**fields)))[section]


class Live(User):
    """The coordinator, and its first operator."""

    def __init__(self, folder, copy_of=None):
        """Copying a home that was never served is quicker than making one."""
        self.folder = folder
        self.clock = SetClock(at("09:00"))
        home = Home(folder / "home", f"127.0.0.1:{free_port()}")
        if copy_of:
            shutil.copytree(copy_of.folder, home.folder, ignore=lambda *_: ["settings.toml"])
            home.write_settings()
        else:
            init_home(home.folder, home.listen, self.clock)
        super().__init__(home)
        self._numbers = itertools.count()
        self.beside = self.ahead = None

    async def start(self):
        self.stack = AsyncExitStack()
        self.coordinator = await self.stack.enter_async_context(
            listening(self.home, self.clock, self.beside, self.ahead)
        )
        self.market, self.cycle = self.coordinator.market, self.coordinator.cycle

    async def stop(self):
        await self.stack.aclose()

    async def restart(self):
        await self.stop()
        await self.start()

    async def tick(self, clock_time=None, day=2):
        if clock_time:
            self.clock.time_ms = at(clock_time, day)
        self.heartbeats()
        await self.cycle.tick()
        assert not [key for key in self.market.state.advisories if key.startswith("failed/")]

    def heartbeats(self):
        """A real agent is heard every few seconds, however far the test moves the clock."""
        for name in self.market.state.identities:
            if link := self.coordinator.links.of(name):
                link.heard_ms = self.clock.now_ms()

    def scratch(self):
        return self.folder / f"scratch{next(self._numbers)}"

    async def user(self, name, *roles, participant=None):
        credentials = Authority(Credentials.read(self.home.authority_folder)).new_client(name)
        certified = fingerprint(credentials.certificate_pem)
        identity = Identity(name, frozenset(map(Role, roles)), (), certified, participant)
        await self.market.commit("test", [enrolment_of(identity)])
        home = Home(self.scratch(), self.home.listen)
        credentials.write(home.user_folder)
        return User(home)

    async def accept_all(self):
        """Record a confirmation by voice of every instruction that awaits one."""
        for row in await self.listed("ListInstructions", "instructions"):
            if row["state"] == "issued":
                request = control_room_pb2.AnswerRequest(
                    facility=row["facility"], number=int(row["number"])
                )
                await self.ask("Answer", request)

    async def load(self, **files):
        folder = self.scratch()
        folder.mkdir()
        for name, text in files.items():
            (folder / (f"{name}.toml" if name == "market" else f"{name}.csv")).write_text(text)
        return await self.call(lambda client: client.load(folder))

    async def status(self):
        report = await self.call(lambda client: client.status())
        return {section.name: records(section) for section in report.sections}

    async def instruct(self, facility, target_mw, **options):
        request = control_room_pb2.InstructRequest(
            facility=facility, target_kw=target_mw * 1000, **{"reason": "test", **options}
        )
        return records((await self.call(lambda c: c.control_room.Instruct(request))).sections[0])

    async def enrol(self, name, *facilities, replace=False):
        folder = self.scratch()
        await self.call(lambda client: client.enrol_site(name, facilities, folder, replace))
        return Site(self, Credentials.read(folder))

    async def samples(self, facility):
        folder, request = self.scratch(), exports_pb2.ExportSamplesRequest(facility=facility)
        await self.call(lambda client: save(client.exports.ExportSamples(request), folder))
        return read_csv(folder / "samples.csv")

    async def results(self, from_ms=None, until_ms=None):
        """The stored results, once `wem run` on the exported case is seen to agree with them."""
        case, replayed = self.scratch(), self.scratch()
        await self.call(
            lambda c: c.export_case(report_pb2.TimeRange(from_ms=from_ms, until_ms=until_ms), case)
        )
        run_case(case, replayed)
        stored = sorted((case / "results").iterdir())
        assert len(stored) >= 3
        for path in stored:
            assert path.read_text() == (replayed / path.name).read_text()
        return {path.stem: read_csv(path) for path in stored}

    def rows(self, sql):
        return self.market.store.snapshot().rows(sql)


class Site:
    """Speaks the edge protocol by hand, so that a test decides what is said and when."""

    def __init__(self, live, credentials):
        self.live, self.credentials = live, credentials
        self.run, self.sequence = 7, 0

    async def connect(self):
        channel = open_channel(self.live.home.address, self.credentials)
        self.live.stack.push_async_callback(channel.close)
        self.stream, self.inbox = EdgeStub(channel).Connect(), []
        await self.stream.write(edge_pb2.AgentMessage(hello=edge_pb2.Hello()))
        self.welcome = (await self.stream.read()).welcome
        return self

    async def hang_up(self):
        self.stream.cancel()
        await until(lambda: not self.live.coordinator.links.of(self.credentials.name))

    async def _next(self, kind):
        async with asyncio.timeout(30):
            while not (found := [m for m in self.inbox if m.HasField(kind)]):
                self.inbox.append(await self.stream.read())
        self.inbox.remove(found[0])
        return getattr(found[0], kind)

    async def upload(self, *records):
        for record in records:
            if not record.sequence:
                self.sequence = record.sequence = self.sequence + 1
        upload = edge_pb2.Upload(id=1, run=self.run, records=records)
        await self.stream.write(edge_pb2.AgentMessage(upload=upload))
        return await self._next("committed")

    async def instruction(self):
        return await self._next("instruction")

    async def instructions(self, count, skip=None):
        """The next for each of this many facilities, passing over repeats of `skip`."""
        found = {}
        while len(found) < count:
            if (instruction := await self.instruction()) != skip:
                found[instruction.facility] = instruction
        return found

    async def answer(self, *instructions, state=InstructionReport.RECEIVED, **more):
        more.setdefault("time_ms", self.live.clock.now_ms())
        return await self.upload(
            *(
                Record(
                    facility=i.facility,
                    report=InstructionReport(term=i.term, number=i.number, state=state, **more),
                )
                for i in instructions
            )
        )

    async def read(self, **output_mw):
        now_ms = self.live.clock.now_ms()
        await self.upload(*(sample(code, now_ms, mw) for code, mw in output_mw.items()))

    async def summarise(self, clock_time, day=2, **steady_mw):
        """Each facility's MW through the interval, or its EOI and energy."""
        start_ms = at(clock_time, day)
        pairs = {c: v if isinstance(v, tuple) else (v, v / 2) for c, v in steady_mw.items()}
        await self.upload(*(summary(code, start_ms, *pair) for code, pair in pairs.items()))


def sample(facility, time_ms, mw, sequence=0):
    kw = round(mw * 1000)
    body = Sample(time_ms=time_ms, terminal_kw=kw, sent_out_kw=kw)
    return Record(sequence=sequence, facility=facility, sample=body)


def summary(facility, interval_ms, eoi_mw, energy_mwh, covered_ms=INTERVAL_MS, age_ms=1000):
    body = IntervalSummary(
        interval_ms=interval_ms,
        eoi_kw=round(eoi_mw * 1000),
        eoi_time_ms=interval_ms + INTERVAL_MS - age_ms,
        energy_kwh=round(energy_mwh * 1000),
        covered_ms=covered_ms,
    )
    return Record(facility=facility, summary=body)
