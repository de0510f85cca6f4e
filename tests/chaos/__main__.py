"""`make chaos`. It exits 1 on any violation, and then keeps the run's files."""

import argparse
import asyncio
import pickle
import shutil
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests import postgres
from tests.chaos.campaign import campaign, settlement
from tests.chaos.checker import CHECKS, figures, violations
from tests.chaos.faults import Injector, plan

_SPEED = 30  # so an interval takes a minute
_MOST_FAULTS = 1000
_TAKEOVER_SECONDS = 15


def _options():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=1, help="fixes the faults and the instructions (1)")
    add("--faults", type=int, default=200, help="how many (200)")
    add("--keep", action="store_true", help="keep the run's files even if it passes")
    options = parser.parse_args()
    if not 1 <= options.faults <= _MOST_FAULTS:
        parser.error(f"--faults is from 1 to {_MOST_FAULTS}")
    if not postgres.programs():
        parser.error(postgres.MISSING)
    return options


async def _run(folder, seed, count):
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, asyncio.current_task().cancel)
    began = time.monotonic()

    def say(text):
        print(f"{time.monotonic() - began:6.1f} s {text}", flush=True)

    async def script(market):
        say(f"Seed {seed}, in {folder}. Disks are filled by {market.disks['a'].name}.")
        await Injector(market, say).inject(plan(seed, count))
        await market.whole()
        await settlement(market)
        say("Healed. Draining and checking.")

    intervals = 6 + count // 10
    return await campaign(folder, script, seed, speed=_SPEED, intervals=intervals, mount=True)


def _spread(seconds):
    return f"{min(seconds):.1f} / {statistics.median(seconds):.1f} / {max(seconds):.1f} s"


def _report(evidence):
    """Says whether it passed."""
    for (kind, role), count in sorted(Counter(evidence.notes.faults).items()):
        print(f"{count:8} {kind}: {role}")
    print()
    for name, count in figures(evidence).items():
        print(f"{count:8} {name}")
    print(f"\nTakeovers, as least / median / most. The target is {_TAKEOVER_SECONDS} s.")
    for frozen, how in enumerate(("killed", "frozen")):
        if timed := [each for each in evidence.notes.takeovers if each.frozen == frozen]:
            _, serving, back = zip(*timed, strict=True)
            print(f"{len(timed):8} {how}: serving {_spread(serving)}, sites back {_spread(back)}")
    print()
    found = violations(evidence)
    for check in CHECKS:
        own = found.get(check.__name__, [])
        print(f"{check.__name__}: {len(own)} violations", *own[:10], sep="\n    ")
    return not found


def main():
    options, folder = _options(), Path(tempfile.mkdtemp(prefix="wem-chaos-"))
    try:
        evidence = asyncio.run(_run(folder, options.seed, options.faults))
    except (KeyboardInterrupt, asyncio.CancelledError):
        sys.exit(f"Stopped. The run's files are in {folder}.")
    (folder / "evidence.pickle").write_bytes(pickle.dumps(evidence))
    passed = _report(evidence)
    if passed and not options.keep:
        shutil.rmtree(folder)
    else:
        print(f"The run's files are in {folder}.")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
