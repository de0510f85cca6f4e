"""The faults, and the seeded plan of them. Each one begins, lasts, and heals."""

import asyncio
import itertools
import random
import signal
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import NamedTuple

from tests.chaos.evidence import Takeover, real_ms
from tests.chaos.layout import MOST_SKEW_MS, SITES
from tests.chaos.market import COORDINATORS, POSTGRES, eventually, other
from wem_proto.market_time import DAY_MS

AGENT, LEADER, STANDBY = "agent", "leader", "standby"
_OF_LINKS = ("cut", "silent", "replies lost", "slow")
_OF_PROCESSES = ("kill", "freeze", "lapse")
_OF_MACHINES = ("kill", "freeze", "clock step", "full disk")
# Dealt to the end before it is shuffled again, so that every kind comes up. An agent's link is to
# the coordinators, and a coordinator's is to PostgreSQL.
_DECK = [
    *itertools.product(_OF_LINKS + _OF_MACHINES, (AGENT, AGENT, LEADER)),
    *itertools.product(("kill", "freeze", "cut", "silent", "clock step", "full disk"), [STANDBY]),
    *itertools.product(("kill", "freeze"), [POSTGRES]),
    ("lapse", LEADER),
    ("lapse", LEADER),
    ("full disk and cut", AGENT),
    ("full disk and kill", AGENT),
]
_TIMED = ("timed kill", "timed freeze")


class Fault(NamedTuple):
    kind: str
    role: str
    seconds: float = 0
    site: str = "north"
    size: float = 0  # from -1 to 1: of a clock's step, or a link's delay
    pause_seconds: float = 0  # before the next begins


def plan(seed, count, gap_seconds=2.4, longest_seconds=16):
    """Some are shorter than the lease or a keepalive, and some longer. One in 20 is timed."""
    chance, deck, timed, faults = random.Random(seed), [], itertools.cycle(_TIMED), []
    for n in range(1, count + 1):
        if n % 20 == 0:
            faults.append(Fault(next(timed), LEADER))
            continue
        deck = deck or chance.sample(_DECK, len(_DECK))
        kind, role = deck.pop()
        # Skewed where the whole market stops, which would otherwise seldom be up to be hurt.
        share = chance.random() ** (2 if role in (LEADER, POSTGRES) else 1)
        seconds = 0 if kind == "lapse" else 0.3 + share * longest_seconds
        site = chance.choice([*SITES])
        size, pause = chance.uniform(-1, 1), chance.uniform(0, 2 * gap_seconds)
        faults.append(Fault(kind, role, seconds, site, size, pause))
    return faults


class Injector:
    def __init__(self, market, say):
        self._market, self._say, self._active = market, say, 0
        # Faults on the same thing take turns, so that none is counted that did nothing.
        self._turns = defaultdict(asyncio.Lock)

    async def inject(self, faults):
        """Returns once all have healed. A timed one has the market to itself."""
        for timed, group in itertools.groupby(faults, lambda fault: fault.kind in _TIMED):
            async with asyncio.TaskGroup() as overlapping:
                for fault in group:
                    if timed:
                        await self._time_takeover(fault)
                    else:
                        overlapping.create_task(self._one(fault))
                        await asyncio.sleep(fault.pause_seconds)

    async def _one(self, fault):
        market = self._market
        if fault.role in (LEADER, STANDBY):
            name = market.leader() or COORDINATORS[fault.size > 0]
            name = name if fault.role == LEADER else other(name)
        else:
            name = fault.site if fault.role == AGENT else POSTGRES
        with self._noted(fault, name):
            async with asyncio.TaskGroup() as parts:
                first, _, second = fault.kind.partition(" and ")
                parts.create_task(self._part(first, name, fault))
                if second:
                    await asyncio.sleep(fault.seconds * 0.8 if second == "kill" else 0)
                    brief = fault._replace(seconds=0.3) if second == "kill" else fault
                    parts.create_task(self._part(second, name, brief))

    async def _part(self, kind, name, fault):
        thing = "link" if kind in _OF_LINKS else "process" if kind in _OF_PROCESSES else kind
        async with self._turns[name, thing]:
            if thing == "link":
                await self._on_links(kind, name, fault)
            elif name == POSTGRES:
                await self._on_postgres(kind, fault)
            else:
                await getattr(self, f"_{kind.replace(' ', '_')}")(name, fault)

    @contextmanager
    def _noted(self, fault, name):
        notes = self._market.notes
        notes.faults.append((fault.kind, fault.role))
        self._active += 1
        notes.most_at_once = max(notes.most_at_once, self._active)
        lasting = f" for {fault.seconds:.1f} s" if fault.seconds else ""
        self._say(f"{len(notes.faults):4} {fault.kind}: {fault.role} {name}{lasting}")
        yield
        self._active -= 1

    async def _kill(self, name, fault):
        self._market.processes[name].kill()
        await asyncio.sleep(fault.seconds)
        self._market.restart(name)

    async def _freeze(self, name, fault):
        self._market.processes[name].signal(signal.SIGSTOP)
        await asyncio.sleep(fault.seconds)
        self._market.processes[name].signal(signal.SIGCONT)

    async def _lapse(self, name, fault):
        """As if PostgreSQL's clock had jumped: a leader is replaced while it still has every site,
        and no timeout of its own has run out. Only the fence stops it.
        """
        process = self._market.processes[name]
        rows = partial(asyncio.to_thread, self._market.postgres.rows)
        async with self._turns[POSTGRES, "process"]:
            process.signal(signal.SIGSTOP)  # or it would renew the lease first
            [(epoch,)], until = await rows("SELECT epoch FROM wem_lease"), time.monotonic() + 3
            lapse = f"UPDATE wem_lease SET expires = 'epoch' WHERE epoch = {epoch} RETURNING 1"
            while await rows(lapse) and time.monotonic() < until:
                await asyncio.sleep(0.2)
            process.signal(signal.SIGCONT)

    async def _clock_step(self, name, fault):
        clock = self._market.processes[name].clock
        clock.put_out_by(int(fault.size * (DAY_MS if name in SITES else MOST_SKEW_MS)))
        await asyncio.sleep(fault.seconds)
        clock.put_out_by(0)

    async def _full_disk(self, name, fault):
        """Whatever room the process makes is soon taken from it."""
        market, began_ms = self._market, real_ms()
        disk, process = market.disks[name], market.processes[name]
        while real_ms() < began_ms + 1000 * fault.seconds:
            disk.fill(process)
            await asyncio.sleep(0.25)
        disk.empty(process)
        market.notes.full_disks.append((name, began_ms, real_ms()))

    async def _on_links(self, kind, name, fault):
        links = [link for ends, link in self._market.links.items() if ends[0] == name]
        with ExitStack() as faulty:
            for link in links:
                if kind == "slow":
                    faulty.enter_context(link.slow(0.1 + 2 * abs(fault.size)))
                elif kind == "cut":
                    faulty.enter_context(link.cut())
                else:
                    faulty.enter_context(link.silent(replies_only=kind == "replies lost"))
            await asyncio.sleep(fault.seconds)
            if kind == "replies lost":  # for good, so that what was done is never heard of
                for link in links:
                    faulty.enter_context(link.cut())

    async def _on_postgres(self, kind, fault):
        postgres = self._market.postgres
        if kind == "kill":
            postgres.kill()
            await asyncio.sleep(fault.seconds)
            await asyncio.to_thread(postgres.start)
        else:
            postgres.signal(signal.SIGSTOP)
            await asyncio.sleep(fault.seconds)
            postgres.signal(signal.SIGCONT)

    async def _time_takeover(self, fault):
        market = self._market
        name = await market.whole()
        frozen, standby, began = fault.kind == "timed freeze", other(name), time.monotonic()
        with self._noted(fault, name):
            if frozen:
                market.processes[name].signal(signal.SIGSTOP)
            else:
                market.processes[name].kill()
            await eventually(lambda: market.status(standby), "the standby to serve")
            serving = time.monotonic() - began
            await eventually(lambda: market.has_every_site(standby), "the sites to find it")
            market.notes.takeovers.append(Takeover(frozen, serving, time.monotonic() - began))
            if frozen:
                market.processes[name].signal(signal.SIGCONT)
            else:
                market.restart(name)
