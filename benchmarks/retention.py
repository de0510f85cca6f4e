"""The size of the store under a steady load of samples, as they expire.

Run with `python -m benchmarks.retention [DAYS]`. Five sites each poll a meter every second and
upload every four, while another thread keeps reading. Two days of samples are kept.
"""

import random
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from coordinator.store import expiry
from coordinator.store.database import Batch, Store
from coordinator.store.facts import Receipt, Sample, Summary
from wem_proto.market_time import DAY_MS, INTERVAL_MS, SECOND_MS, trading_day_of

SITES = [f"SITE_{n}" for n in range(5)]
KEEP_DAYS = 2
START_MS = trading_day_of(1_800_000_000_000)


def uploads(interval_ms: int, noise: random.Random) -> Iterator[Batch]:
    for upload_ms in range(interval_ms, interval_ms + INTERVAL_MS, 4 * SECOND_MS):
        first = (upload_ms - START_MS) // SECOND_MS + 1
        for site in SITES:
            samples = []
            for time_ms in range(upload_ms, upload_ms + 4 * SECOND_MS, SECOND_MS):
                kw, millihertz = 80_000 + noise.getrandbits(10), 49_970 + noise.getrandbits(6)
                samples.append(Sample(site, time_ms, kw, kw - 2000, millihertz, *[None] * 4))
            yield Batch(
                site, upload_ms + 3 * SECOND_MS, [Receipt(site, 1, first, first + 3), *samples]
            )
    for site in SITES:
        summary = Summary(site, interval_ms, 78_000, interval_ms, 39_000, INTERVAL_MS)
        yield Batch(site, interval_ms + INTERVAL_MS, [summary])


def expire(store: Store, now_ms: int) -> Iterator[float]:
    """The seconds that each step takes."""
    while True:
        started, snapshot = time.perf_counter(), store.snapshot()
        before_ms = expiry.kept_from_ms(snapshot, KEEP_DAYS, now_ms)
        if before_ms is None or not (facts := expiry.next_step(snapshot, before_ms, now_ms)):
            return
        store.commit([Batch("coordinator", now_ms, facts)])
        yield time.perf_counter() - started


def keep_reading(store: Store, finished: threading.Event) -> None:
    while not finished.wait(0.2):
        store.snapshot().value("SELECT max(time_ms) FROM {sample}")


def main(days: int) -> None:
    noise, finished = random.Random(0), threading.Event()
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "market.duckdb")
        with closing(Store.create(path)) as store:
            reader = threading.Thread(target=keep_reading, args=(store, finished))
            reader.start()
            try:
                for day in range(days):
                    day_ms = START_MS + day * DAY_MS
                    steps = list(expire(store, day_ms))
                    for interval_ms in range(day_ms, day_ms + DAY_MS, INTERVAL_MS):
                        store.commit(list(uploads(interval_ms, noise)))
                    print(
                        f"day {day + 1:3}: {path.stat().st_size / 2**20:5.1f} MiB, "
                        f"{len(steps)} steps, the longest {max(steps, default=0):.2f} s",
                        flush=True,
                    )
            finally:
                finished.set()
                reader.join()


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
