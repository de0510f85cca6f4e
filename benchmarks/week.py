"""A week of a market with faults, on a set clock: the coordinator's memory, and its results."""

import argparse
import asyncio
import logging
import os
import tempfile
import time
from pathlib import Path

from benchmarks.edge import memory_mib
from tests.coordinator.live.harness import Live
from tests.coordinator.live.soak import Soak


async def main(days):
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        live, began = Live(Path(folder)), time.monotonic()
        await live.start()

        def report(n):
            if n % 48 == 47:
                mib, seconds = memory_mib(os.getpid()), time.monotonic() - began
                print(f"after day {n // 48 + 1}: {mib:.0f} MiB, {seconds:.0f} s", flush=True)

        try:
            soak = Soak(live, intervals=days * 48, fault_every=9)
            await soak.play(report)
            results = await soak.check()
            print(f"{len(results['prices'])} intervals verified, replayed and restored alike")
            print("with", ", ".join(sorted(await soak.kinds())))
        finally:
            await live.stop()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    asyncio.run(main(parser.parse_args().days))
