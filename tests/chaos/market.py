"""PostgreSQL, two coordinators, three agents and their plants, with a link between each pair."""

import asyncio
import json
import re
import shutil
import signal
import socket
import time
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial

from coordinator.api.server import init_home, listening
from coordinator.api.standby import copy_store, init_standby
from coordinator.client import connect
from coordinator.home import Home
from coordinator.sections import records
from edge_agent.status import ask_agent
from tests.chaos import layout
from tests.chaos.clock import FastClock, Pace
from tests.chaos.disks import disk
from tests.chaos.evidence import Notes, real_ms
from tests.chaos.links import Link
from tests.chaos.processes import Process, warm_up
from tests.postgres import Postgres
from tests.support import free_port, until
from wem_proto.channel import split_address
from wem_proto.control_room_pb2 import InstructRequest
from wem_proto.errors import WemError
from wem_proto.market_time import from_datetime

COORDINATORS = ("a", "b")
POSTGRES = "postgres"
_RECOVERY_SECONDS = 60
_NO_ROOM = re.compile("(No space left on device|File too large).*(\n.*)?$")


class StuckError(Exception):
    """With no fault in force, the market did not come back."""


async def eventually(condition, what):
    deadline = time.monotonic() + _RECOVERY_SECONDS
    while not (found := await condition()):
        if time.monotonic() > deadline:
            raise StuckError(f"Gave up waiting for {what}.")
        await asyncio.sleep(0.2)
    return found


class Market:
    def __init__(self, folder, postgres):
        self.folder, self.postgres, self.notes = folder, postgres, Notes()
        self.homes, self.processes, self.disks = {}, {}, {}
        self.links = {}  # by the names of their two ends
        self.pace = Pace(layout.START_MS, 0, 0)

    def add(self, name, *argv, sabotage=None):
        process = Process(name, argv, self.folder / "logs", self.pace, sabotage)
        self.processes[name] = process
        process.start()
        return process

    def listens(self, name):
        with socket.socket() as probe:
            probe.settimeout(0.2)
            address = split_address(self.homes[name].listen)
            return not self.processes[name].frozen and probe.connect_ex(address) == 0

    def leader(self):
        return next(filter(self.listens, COORDINATORS), None)

    def standby(self):
        return other(leader) if (leader := self.leader()) else None

    async def status(self, name):
        """None unless that coordinator serves."""
        if name and self.listens(name):
            with suppress(WemError):
                async with connect(self.homes[name]) as client:
                    return {each.name: records(each) for each in (await client.status()).sections}
        return None

    async def has_every_site(self, name):
        status = await self.status(name)
        return status if status and all(site["connected"] for site in status["sites"]) else None

    async def whole(self):
        """The leader, once it has every site and the other is following closely."""
        following = """SELECT 1 FROM wem_coordinator, wem_lease WHERE name <> holder
            AND seen > now() - interval '1 s' AND applied_batch > last_batch - 50"""

        async def leader():
            ready = await self.has_every_site(name := self.leader())
            return ready and await asyncio.to_thread(self.postgres.rows, following) and name

        return await eventually(leader, "a leader, a standby and every site")

    async def instruct(self, code, target_kw, coordinators):
        """As an operator whose home lists these. The target is never used again."""
        addresses = tuple(self.homes[name].listen for name in coordinators)
        request = InstructRequest(facility=code, target_kw=target_kw, now=True, reason="campaign")
        self.notes.asked[code, target_kw] = False
        with suppress(WemError):
            async with connect(replace(self.homes["a"], listen="", remote=addresses)) as client:
                await client.control_room.Instruct(request, timeout=5)
                self.notes.asked[code, target_kw] = True

    def restart(self, name):
        if name in layout.SITES:
            self.notes.restarts.append((name, real_ms()))
        self.processes[name].start()

    def revive(self):
        """As systemd would. Only a full disk is a reason to have exited."""
        for name, process in self.processes.items():
            if (status := process.status) is not None:
                last = process.said().rpartition("wem: ")[2].strip()[-500:]
                if status != 1 or not _NO_ROOM.search(last):
                    self.notes.failures.append(f"{name} exited with status {status}: {last}")
                process.kill()
                if status != 2:
                    self.restart(name)

    async def drain(self):
        """Until all that happened before now has reached the store."""
        self.notes.end_ms, sent_ms = real_ms(), self.pace.true_ms() + 2 * layout.MOST_SKEW_MS

        async def sent(site):
            status = await ask_agent(self.folder / site / "disk/state")
            if not (status and status["link"]["connected"]):
                return False
            oldest = status["spool"]["oldest_unsent"]
            return not oldest or from_datetime(datetime.fromisoformat(oldest)) > sent_ms

        async def answered():
            status = await self.has_every_site(self.leader())
            return status and all(each["instruction"] != "issued" for each in status["facilities"])

        await eventually(answered, "every instruction to be answered")
        await until(lambda: self.pace.true_ms() > sent_ms)
        for site in layout.SITES:
            await eventually(partial(sent, site), f"{site} to send its backlog")

    async def stop_and_verify(self):
        """The standby takes over as the leader stops, so each store is verified by its owner."""
        for site in layout.SITES:
            await self._stop(site)
        first = await eventually(self._serving, "a leader")
        for name in (first, other(first)):
            await eventually(partial(self.status, name), f"{name} to serve")
            home = self.homes[name].folder
            verifying = self.add(f"verify-{name}", "wem", "verify", "--json", "--home", home)
            self.notes.verified[name] = await verifying.finish(), verifying.said()
            await self._stop(name)

    async def _serving(self):
        return self.leader()

    async def _stop(self, name):
        self.processes[name].signal(signal.SIGTERM)
        if status := await self.processes[name].finish():
            self.notes.failures.append(f"{name} stopped with status {status}")

    def kill_all(self):
        for process in self.processes.values():
            process.kill()


def other(name):
    return COORDINATORS[1 - COORDINATORS.index(name)]


async def _set_up(market, intervals):
    """Alone, and with the clock standing still."""
    folder = market.folder
    clock = FastClock(market.pace, folder / "logs/set-up.clock")
    home = init_home(folder / "a/home", f"127.0.0.1:{free_port()}", clock)
    layout.write_market(folder / "market", intervals)
    async with listening(home, clock), connect(home) as client:
        await client.load(folder / "market")
        for site, codes in layout.SITES.items():
            await client.enrol_site(site, codes, folder / site / "credentials")
    shutil.copyfile(home.store_path, folder / "journal.duckdb")
    listen = f"127.0.0.1:{free_port()}"
    init_standby(folder / "b/home", home, listen, "", partial(copy_store, home))
    market.homes = {"a": home, "b": Home.read(folder / "b/home")}


async def _start(market, stack, sabotage):
    folder, links = market.folder, market.links
    (folder / "plants.toml").write_text(layout.plants_toml())
    options = "--json", "--log", folder / "plants.jsonl"
    plants = market.add("plants", "wem-edge", "simulate", folder / "plants.toml", *options)
    for name, home in market.homes.items():
        links[name, POSTGRES] = link = await stack.enter_async_context(Link(market.postgres.port))
        options = "--home", home.folder, "--journal", market.postgres.url(port=link.port)
        market.add(name, "wem", "serve", *options, sabotage=sabotage)
    await until(lambda: plants.said().endswith("\n"), "the plants")
    for site in layout.SITES:
        for name, home in market.homes.items():
            links[site, name] = await stack.enter_async_context(Link(split_address(home.listen)[1]))
        addresses = [f"127.0.0.1:{links[site, name].port}" for name in COORDINATORS]
        site_file = folder / site / "site.toml"
        site_file.write_text(layout.site_toml(site, addresses, json.loads(plants.said())))
        market.add(site, "wem-edge", "run", site_file)


@asynccontextmanager
async def running_market(folder, *, speed, intervals, mount, sabotage=None):
    async with AsyncExitStack() as stack:
        market = Market(folder, stack.enter_context(closing(Postgres())))
        market.postgres.start()
        (folder / "logs").mkdir()
        for name in COORDINATORS:
            market.disks[name] = stack.enter_context(disk(folder / name, 128, mount))
        for site in layout.SITES:
            (folder / site).mkdir()
            market.disks[site] = stack.enter_context(disk(folder / site / "disk", 16, mount))
        await _set_up(market, intervals)
        warm_up()
        stack.callback(market.kill_all)
        market.pace = Pace(layout.START_MS, time.monotonic(), speed)
        await _start(market, stack, sabotage)
        yield market
