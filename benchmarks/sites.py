"""One coordinator, as a real process on the real clock, with many sites over mutual TLS.

Run with `python -m benchmarks.sites [--sites N] [--seconds S]`. The bytes on disk need more
samples than a short run gives, so `benchmarks.site_disk` measures those.
"""

import argparse
import asyncio
import gc
import os
import random
import resource
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks import site_market
from benchmarks.edge import memory_mib
from benchmarks.site_fleet import CLOCK, POLL_MS, Site, plants
from benchmarks.site_market import timed
from coordinator.client import checked, connect
from coordinator.store.database import Store
from tests.support import running, until
from wem_proto.control_room_pb2 import RebalanceRequest
from wem_proto.market_time import interval_of

# With more at once, this one process is too busy with them to answer the coordinator's pings.
HANDSHAKES = 500


def cpu_seconds(pid):
    """Of all its threads, with those that have ended."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


async def steady(pid, sites, seconds):
    for site in sites:
        site.waits.clear()
    pids, started = (pid, os.getpid()), time.monotonic()
    before = list(map(cpu_seconds, pids))
    await asyncio.sleep(seconds)
    elapsed = time.monotonic() - started
    ours, theirs = ((cpu_seconds(p) - b) / elapsed for p, b in zip(pids, before, strict=True))
    waits = sorted(wait for site in sites for wait in site.waits)
    print(
        f"steady for {elapsed:.0f} s, {len(waits) / elapsed:.0f} uploads a second: "
        f"coordinator {ours:.2f} of a core, load generator {theirs:.2f}\n"
        f"an upload is committed in {waits[len(waits) // 2]:.2f} s, at worst {waits[-1]:.2f} s",
        flush=True,
    )


async def rebalance(client, sites, folder, share):
    """From the operator's call until each site has heard that its receipt is committed."""
    folder.mkdir()
    text = site_market.demand([s.plant for s in sites], interval_of(CLOCK.now_ms()), [share])
    (folder / "demand.csv").write_text(text)
    await client.load(folder)
    await asyncio.sleep(2 * POLL_MS / 1000)  # for whatever that set off
    awaited = {site: max(site.acknowledged) + 1 for site in sites}
    started = time.monotonic()
    await checked(client.control_room.Rebalance(RebalanceRequest(reason="a benchmark")))
    await until(lambda: all(n in site.acknowledged for site, n in awaited.items()), "receipts")
    seconds = sorted(site.acknowledged[n] - started for site, n in awaited.items())
    await asyncio.sleep(POLL_MS / 1000)
    count = sum(number >= n for site, n in awaited.items() for number in site.acknowledged)
    print(
        f"a re-balance of all {len(sites)}, acknowledged and committed: the first in "
        f"{seconds[0]:.2f} s, the last in {seconds[-1]:.2f} s ({count} instructions in all)",
        flush=True,
    )


async def drive(home, pid, sites, seconds):
    stopping, handshakes = asyncio.Event(), asyncio.Semaphore(HANDSHAKES)
    async with asyncio.TaskGroup() as tasks, connect(home) as client:
        polling = []

        async def join(site):
            async with handshakes:
                await site.connect(home.address)
            polling.append(tasks.create_task(site.poll(stopping)))

        before = cpu_seconds(pid)
        with timed(f"connecting {len(sites)} sites, {HANDSHAKES} at a time"):
            await asyncio.gather(*map(join, sites))
        print(f"the coordinator's CPU for that: {cpu_seconds(pid) - before:.2f} s")
        gc.freeze()  # the generator's own pauses are not the coordinator's
        await asyncio.sleep(3 * POLL_MS / 1000)
        await steady(pid, sites, seconds)
        with timed("the call behind `wem status`"):
            await client.status()
        for share in (0.57, 0.45):
            await rebalance(client, sites, home.folder.with_name(f"demand-{share}"), share)
        stopping.set()
        await asyncio.gather(*polling)
        await until(lambda: not any(site.in_flight for site in sites), "the last commits")
        print(f"coordinator's memory: {memory_mib(pid, 'VmHWM'):.0f} MiB at its peak")
    for site in sites:
        site.link.close()


def check_store(home, sites):
    with closing(Store.open(home.store_path)) as store:
        rows = store.snapshot().rows
        stored = rows("SELECT facility, count(*), sum(sent_out_kw) FROM {sample} GROUP BY ALL")
        receipts = rows("SELECT facility, number FROM {instruction_event} WHERE state = 'received'")
        failures = rows("SELECT detail FROM {advisory} WHERE occurrence LIKE 'failed/%'")
    assert not failures, failures
    assert set(stored) == {(site.plant.code, site.samples, site.sum_kw) for site in sites}
    assert set(receipts) >= {(site.plant.code, n) for site in sites for n in site.acknowledged}
    sent = sum(site.samples for site in sites)
    print(f"samples sent: {sent}, in the store: {sum(row[1] for row in stored)}")


async def measure(home, fleet, credentials, seconds):
    noise, log = random.Random(0), home.folder.with_name("log")
    sites = [Site(*each, noise) for each in zip(fleet, credentials, strict=True)]
    with running("wem", "serve", "--home", home.folder, log=log) as server:
        await until(lambda: "Serving on" in log.read_text(), "the coordinator")
        # After that, or the coordinator would inherit it.
        most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        await drive(home, server.pid, sites, seconds)
    check_store(home, sites)


async def main(count, seconds):
    fleet = plants(count)
    with tempfile.TemporaryDirectory() as scratch:
        home, credentials = await site_market.prepare(Path(scratch), fleet, CLOCK.now_ms())
        await measure(home, fleet, credentials, seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=2000)
    parser.add_argument("--seconds", type=int, default=60, help="of steady load")
    options = parser.parse_args()
    asyncio.run(main(options.sites, options.seconds))
