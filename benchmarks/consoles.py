"""Whether 50 open pages delay the cycle or an instruction, in a real coordinator with 40 sites.

Each console fetches its page as a browser does: 2 seconds after its last answer.
"""

import argparse
import asyncio
import random
import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from urllib.parse import urlsplit

from benchmarks import site_market
from benchmarks.site_fleet import CLOCK, Site, plants
from benchmarks.sites import cpu_seconds
from coordinator.client import checked, connect
from coordinator.home import Home
from tests.support import free_port, running, until
from wem_proto.control_room_pb2 import InstructRequest
from wem_proto.identities_pb2 import EnrolUserRequest, SignInRequest
from wem_proto.market_time import INTERVAL_MS, interval_of


class Console:
    def __init__(self, kind, path):
        self.kind, self.path, self.cookie = kind, path, ""

    async def open(self, client):
        link = urlsplit(
            (await client.identities.SignIn(SignInRequest())).sections[0].rows[0].cells[0]
        )
        self._address = link.hostname, link.port
        self._reader, self._writer = await asyncio.open_connection(*self._address)
        self.cookie = (await self._get(f"{link.path}?{link.query}", 303))["set-cookie"].split(";")[
            0
        ]
        self._writer.close()

    async def _get(self, path, status):
        self._writer.write(
            f"GET {path} HTTP/1.1\r\nHost: x\r\nCookie: {self.cookie}\r\n\r\n".encode()
        )
        first, *lines = (await self._reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        assert f" {status} " in first, (path, first)
        headers = dict(line.split(": ", 1) for line in lines)
        await self._reader.readexactly(int(headers["content-length"]))
        return headers

    async def watch(self, waits):
        await asyncio.sleep(random.Random(self.cookie).uniform(0, 2))
        self._reader, self._writer = await asyncio.open_connection(*self._address)
        try:
            while True:
                began = time.monotonic()
                await self._get(self.path, 200)
                waits[self.kind].append(time.monotonic() - began)
                await asyncio.sleep(2)
        finally:
            self._writer.close()


async def open_consoles(home, client, fleet):
    own = [Console("control room", "/control-room") for _ in range(25)]
    own += [Console("facility", f"/facility/{plant.code}") for plant in fleet[:5]]
    own += [Console("public", "/") for _ in range(15)]
    for console in own:
        await console.open(client)
    for n in range(5):
        folder = home.folder.with_name(f"user-{n}")
        request = EnrolUserRequest(
            name=f"user-{n}", roles=["participant"], participant=f"OWNER_{n}"
        )
        await client.issue(client.identities.EnrolUser, request, folder, home.addresses)
        async with connect(Home.read(folder)) as theirs:
            own.append(Console("participant", "/participant"))
            await own[-1].open(theirs)
    return own


async def probe(client, sites, folder, noise, times):
    """A new demand, which the cycle publishes before the load returns, and then an instruction."""
    shares = [noise.uniform(0.45, 0.46)]
    text = site_market.demand(
        [s.plant for s in sites], interval_of(CLOCK.now_ms()) + 3 * INTERVAL_MS, shares
    )
    (folder / "demand.csv").write_text(text)
    began = time.monotonic()
    await client.load(folder)
    times["cycle"].append(time.monotonic() - began)
    await asyncio.sleep(noise.uniform(0.3, 1.2))
    site = noise.choice(sites)
    number, began = max(site.acknowledged) + 1, time.monotonic()
    request = InstructRequest(
        facility=site.plant.code, target_kw=site.plant.target_kw + 1, now=True, reason="a benchmark"
    )
    await checked(client.control_room.Instruct(request))
    await until(lambda: number in site.acknowledged, "the receipt")
    times["instruction"].append(site.acknowledged[number] - began)
    await asyncio.sleep(noise.uniform(0.3, 1.2))


async def drive(home, pid, sites, seconds):
    stopping, noise, waits = asyncio.Event(), random.Random(0), defaultdict(list)
    times, cpu = {False: defaultdict(list), True: defaultdict(list)}, defaultdict(float)
    (folder := home.folder.with_name("demand")).mkdir()
    async with asyncio.TaskGroup() as tasks, connect(home) as client:
        for site in sites:
            await site.connect(home.address)
            tasks.create_task(site.poll(stopping))
        await until(lambda: all(site.acknowledged for site in sites), "the first receipts")
        consoles = await open_consoles(home, client, [site.plant for site in sites])
        for watched in (False, True, True, False):
            watching = [tasks.create_task(each.watch(waits)) for each in consoles if watched]
            await asyncio.sleep(2)
            before, end = cpu_seconds(pid), time.monotonic() + seconds / 4
            while time.monotonic() < end:
                await probe(client, sites, folder, noise, times[watched])
            cpu[watched] += (cpu_seconds(pid) - before) / (seconds / 2)
            for task in watching:
                task.cancel()
        stopping.set()
    for site in sites:
        site.link.close()
    for watched, found in times.items():
        print(f"{len(consoles) * watched} consoles, coordinator at {cpu[watched]:.2f} of a core")
        for what, values in found.items():
            print(f"  {what}: {_spread(values)}")
    for kind, values in waits.items():
        print(f"a {kind} page is answered in {_spread(values)}")


def _spread(seconds):
    median, most = 1000 * statistics.median(seconds), 1000 * max(seconds)
    return f"median {median:.0f} ms, most {most:.0f} ms, of {len(seconds)}"


async def main(seconds):
    fleet = plants(40)
    with tempfile.TemporaryDirectory() as scratch:
        home, credentials = await site_market.prepare(Path(scratch), fleet, CLOCK.now_ms())
        noise, log = random.Random(0), Path(scratch, "log")
        sites = [Site(*each, noise) for each in zip(fleet, credentials, strict=True)]
        web = "--web", f"127.0.0.1:{free_port()}"
        with running("wem", "serve", "--home", home.folder, *web, log=log) as server:
            await until(lambda: "Serving on" in log.read_text(), "the coordinator")
            await drive(home, server.pid, sites, seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=240)
    asyncio.run(main(parser.parse_args().seconds))
