"""Days of a market on a set clock, with a site that follows instructions, and with faults."""

import math
import random

from coordinator.api.backups import restore_home
from coordinator.client import save
from coordinator.rules import paths
from coordinator.rules.instructions import followed, unsuperseded
from tests.coordinator.live.harness import FACILITIES, OFFERS, Live, at, demand, sample, summary
from wem_proto import control_room_pb2 as wire
from wem_proto.edge_pb2 import InstructionReport
from wem_proto.market_time import DAY_MS, INTERVAL_MS, MINUTE_MS
from wem_proto.report_pb2 import ListRequest, TimeRange
from wem_proto.upkeep_pb2 import BackupRequest

FAULTS = (
    "refusal",
    "cannot comply",
    "trip",
    "cut link",
    "restart",
    "lost summary",
    "manual",
    "substitution",
)


class Soak:
    def __init__(self, live, intervals, fault_every):
        self.live, self.intervals, self.fault_every = live, intervals, fault_every
        self.first_ms = live.clock.time_ms
        self.output_kw = {"COAL": 150_000, "GAS": 0, "WIND": 40_000}
        self.chance, self.unsent, self.tripped = random.Random(4), [], False

    async def play(self, after_each=lambda n: None):
        live = self.live
        shape = (round(270 + 45 * math.sin(n / 48 * math.tau)) for n in range(self.intervals + 96))
        await live.load(facilities=FACILITIES, offers=OFFERS, demand=demand("09:00", *shape))
        self.site = await (await live.enrol("plant", *self.output_kw)).connect()
        for n in range(self.intervals):
            turn, into = divmod(n + 1, self.fault_every)
            await self._interval(None if into else FAULTS[(turn - 1) % len(FAULTS)])
            if n == self.intervals // 3:
                await live.load(
                    facilities=FACILITIES.replace(
                        "BETA,scheduled,100,1", "BETA,scheduled,120,0.97"
                    ),
                    offers="facility,price,quantity_mw\nGAS,55,60\nGAS,110,60",
                    market="max_price = 320",
                )
            after_each(n)

    async def _interval(self, fault):
        live, start_ms = self.live, self.live.clock.time_ms
        if not live.coordinator.links.of("plant"):
            await self.site.connect()
            await self._send()
        if fault == "cut link":
            await self.site.hang_up()
        elif fault == "restart":
            await live.restart()
            await self.site.connect()
        elif fault == "trip":
            await self._send(
                *(sample("COAL", start_ms + n * 4000, 150 * (n < 2)) for n in range(1, 5))
            )
            self.tripped = True
        elif fault == "manual":
            await live.instruct("GAS", 90, now=True, voice=True)
        elif fault == "substitution":
            then_ms = start_ms - 3 * INTERVAL_MS
            request = wire.SubstituteRequest(
                facility="WIND", interval_ms=then_ms, eoi_kw=1, reason="x"
            )
            await live.ask("Substitute", request)
        await self._until(start_ms + 15 * MINUTE_MS)
        if fault not in ("refusal", "cut link"):
            await self._answer(fault == "cannot comply")
        await self._until(start_ms + 28 * MINUTE_MS)
        if fault != "cut link":
            await self._answer()
        live.clock.time_ms = start_ms + INTERVAL_MS
        await self._meter(start_ms, fault)
        await live.tick()
        if self.tripped and fault != "trip":
            await live.ask("Restore", wire.RestoreRequest(facility="COAL", reason="mended"))
            self.tripped = False

    async def _until(self, time_ms):
        self.live.clock.time_ms = time_ms
        await self.live.tick()

    async def _answer(self, cannot=False):
        state, now_ms = self.live.market.state, self.live.clock.now_ms()
        current = (
            t for history in state.instructions.values() for t in unsuperseded(history, now_ms)
        )
        if awaited := [t.instruction for t in current if t.expected and not t.accepted]:
            await self.site.answer(*awaited)
        if cannot and awaited:
            kw = awaited[0].target_kw // 2
            await self.site.answer(
                awaited[0], state=InstructionReport.CANNOT_COMPLY, capability_kw=kw
            )

    async def _meter(self, start_ms, fault):
        end_ms = start_ms + INTERVAL_MS
        for code, soi_kw in self.output_kw.items():
            legs = followed(self.live.market.state.instructions.get(code, []), start_ms)
            eoi_kw, energy_kwh = paths.follow(soi_kw, start_ms, end_ms, legs)
            if code == "WIND":
                eoi_kw = self.chance.randrange(20_000, 60_000)
                energy_kwh = (soi_kw + eoi_kw) // 4
            elif code == "COAL" and self.tripped:
                eoi_kw = energy_kwh = 0
            self.output_kw[code] = eoi_kw
            self.unsent.append(sample(code, end_ms, eoi_kw / 1000))
            if (fault, code) != ("lost summary", "GAS"):
                self.unsent.append(summary(code, start_ms, eoi_kw / 1000, energy_kwh / 1000))
        if fault != "cut link":
            await self._send()

    async def _send(self, *records):
        await self.site.upload(*self.unsent, *records)
        self.unsent.clear()
        self.site.inbox.clear()

    async def check(self):
        """Verified, replayed from the middle, and restored from a backup. Gives the results."""
        live = self.live
        assert (await live.ask("Verify", ListRequest()))["differences"] == []
        results = await live.results()
        assert len(results["prices"]) == self.intervals
        middle_ms = self.first_ms + self.intervals // 2 * INTERVAL_MS
        day_ms = middle_ms - middle_ms % DAY_MS
        span = (day_ms, day_ms + DAY_MS) if self.intervals > 96 else (middle_ms, None)
        middle = await live.results(*span)
        assert all(row in results["statements"] for row in middle["statements"])

        backup = live.scratch()
        await live.call(lambda client: save(client.upkeep.Backup(BackupRequest()), backup))
        restored = Live(live.scratch())
        restored.clock = live.clock
        restored.home = restore_home(backup, restored.folder / "restored", restored.home.listen)
        await restored.start()
        try:
            assert await restored.results() == results
        finally:
            await restored.stop()
        return results

    async def kinds(self):
        """The kinds of tag, advisory and basis that came about."""
        whole = TimeRange(from_ms=at("08:00"))
        tags = await self.live.listed("ListTags", "tags", range=whole)
        advisories = await self.live.listed("ListAdvisories", "advisories", range=whole)
        bases = self.live.rows("SELECT DISTINCT basis FROM {settled}")
        return {r["kind"] for r in tags} | {r["type"] for r in advisories} | {b for (b,) in bases}
