"""What a sample costs on disk, when each comes in an upload of its own from one of many sites.

Run with `python -m benchmarks.site_disk [--sites N] [--minutes M]`. It commits the batches that
those uploads make, faster than real time, and takes the growth of the store's files.
"""

import argparse
import os
import random
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.edge import memory_mib
from benchmarks.site_fleet import POLL_MS, plants
from coordinator.store import receipts
from coordinator.store.database import Batch, Store
from coordinator.store.facts import Receipt, Sample, Summary
from coordinator.store.upkeep_facts import ReceiptsMerged
from wem_proto.market_time import DAY_MS, INTERVAL_MS, MINUTE_MS, interval_of

START_MS = interval_of(1_800_000_000_000)
# Until then the files also grow by the room that each checkpoint needs, and frees again.
WARM_UP_SAMPLES = 600_000


class Fleet:
    def __init__(self, count):
        self.noise = noise = random.Random(0)
        self.plants = plants(count)
        self.phases_ms = [noise.randrange(POLL_MS) for _ in range(count)]
        self.runs = [noise.randrange(1, 2**63) for _ in range(count)]
        # Each agent has been running for up to a month.
        self.sequences = [noise.randrange(30 * DAY_MS // POLL_MS) for _ in range(count)]

    def uploads(self, poll_ms):
        """In the order that they arrive, each after its own delay."""
        noise, batches = self.noise, []
        for n, plant in enumerate(self.plants):
            time_ms = poll_ms + self.phases_ms[n] + noise.getrandbits(4)
            facts = [Sample(plant.code, time_ms, *plant.poll(noise), None, None, None, None)]
            if poll_ms % INTERVAL_MS == 0:
                kw = round(plant.output_kw)
                facts.append(
                    Summary(
                        plant.code,
                        poll_ms - INTERVAL_MS,
                        kw,
                        time_ms - POLL_MS,
                        kw // 2,
                        INTERVAL_MS,
                    )
                )
                plant.target_kw = noise.uniform(0, plant.capacity_kw)
            for fact in facts:
                self.sequences[n] = number = self.sequences[n] + 1
                site, known_ms = f"site-{n:04}", time_ms + 10 + noise.getrandbits(6)
                receipt = Receipt(site, self.runs[n], number, number)
                batches.append(Batch(site, known_ms, [receipt, fact]))
        return sorted(batches, key=lambda batch: batch.known_ms)


def feed(path, fleet, polls_ms):
    """Returns the bytes in the store's folder, and its samples, after a clean stop."""
    with closing(Store.open(path)) as store:
        for poll_ms in polls_ms:
            store.commit(fleet.uploads(poll_ms))
            if store.last_batch >= receipts.next_merge(store.snapshot()):
                store.commit([Batch("coordinator", poll_ms, [ReceiptsMerged(poll_ms)])])
        samples = store.snapshot().value("SELECT count(*) FROM {sample}")
    return sum(each.stat().st_size for each in path.parent.iterdir()), samples


def main(count, minutes):
    fleet = Fleet(count)
    warm_ms = START_MS + WARM_UP_SAMPLES // count * POLL_MS
    polls_ms = range(warm_ms, warm_ms + minutes * MINUTE_MS, POLL_MS)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "market.duckdb")
        Store.create(path).close()
        first_bytes, first = feed(path, fleet, range(START_MS, warm_ms, POLL_MS))
        last_bytes, last = feed(path, fleet, polls_ms)
    assert last - first == count * len(polls_ms)
    print(
        f"{first:,} samples: {first_bytes / 2**20:.1f} MiB; "
        f"{last:,} samples: {last_bytes / 2**20:.1f} MiB\n"
        f"growth: {(last_bytes - first_bytes) / (last - first):.1f} bytes a sample; "
        f"the whole store: {last_bytes / last:.1f}\n"
        f"memory: {memory_mib(os.getpid(), 'VmHWM'):.0f} MiB at its peak"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=2000)
    parser.add_argument("--minutes", type=int, default=90, help="of market time")
    options = parser.parse_args()
    main(options.sites, options.minutes)
