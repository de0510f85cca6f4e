"""Runs the demo from start to statements."""

import asyncio
import shutil
import tempfile
import time
from pathlib import Path

from coordinator import terminal
from coordinator.case import layouts
from coordinator.case.run import Tally
from coordinator.demo import island
from coordinator.demo.display import Display
from coordinator.demo.rig import STEP_MS, Rig, running_market
from coordinator.staging import require_unused, staged
from coordinator.tables.problems import Problems
from coordinator.tables.reader import read_table
from wem_proto.errors import WemError
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS, format_time
from wem_proto.report_pb2 import TimeRange


async def run_demo(intervals: int, out: Path | None, speed: int) -> None:
    with tempfile.TemporaryDirectory(prefix="wem-demo-") as scratch:
        case = out or Path(scratch, "case")
        require_unused(case)
        # Staged from the start, so that a folder that cannot be written is found out at once.
        with staged(case) as draft, Display() as display:
            display.say(
                f"Starting a coordinator, {len(island.SITES)} edge agents and {len(island.PLANTS)} "
                "simulated plants. Ctrl-C stops them all."
            )
            async with running_market(Path(scratch), intervals) as rig:
                await _play(rig, display, intervals, speed)
                await rig.client.export_case(TimeRange(), Path(scratch, "export"))
            shutil.copytree(Path(scratch, "export"), draft, dirs_exist_ok=True)
        _show_results(case / "results")
    if out:
        print(f"The market is in {out} as a case folder. To replay it: wem run {out}")


async def _play(rig: Rig, display: Display, intervals: int, speed: int) -> None:
    last_ms = island.FIRST_INTERVAL_MS + (intervals - 1) * INTERVAL_MS
    began = time.monotonic()
    while rig.clock.now_ms() < last_ms + 2 * INTERVAL_MS:
        await rig.step()
        elapsed_seconds = (rig.clock.now_ms() - island.START_MS) / 1000
        await asyncio.sleep(began + elapsed_seconds / speed - time.monotonic())
        # A step before each minute, so that a decision made on the minute has current readings.
        coming_ms = rig.clock.now_ms() + STEP_MS
        if coming_ms % MINUTE_MS == 0:
            status = await (rig.status() if coming_ms % (5 * MINUTE_MS) else rig.caught_up())
            display.update(status)
            if status["market"][0]["last_settled"] == format_time(last_ms):
                return
    raise WemError(f"The demo could not settle every interval: {(await rig.status())['unsettled']}")


def _show_results(folder: Path) -> None:
    """From the live results themselves, not from a second calculation."""
    tally, problems = Tally(), Problems()
    for layout in (layouts.PRICES, layouts.STATEMENTS):
        table = read_table(layout, (folder / layout.file).read_bytes(), problems)
        problems.raise_any()
        assert table is not None
        tally.add(table)
    print()
    terminal.show(*terminal.summary_tables(tally.summary((), ())))
