"""Runs the demo from start to statements."""

import asyncio
import shutil
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

from rich.table import Table

from coordinator import terminal
from coordinator.case import layouts
from coordinator.demo import heatwave, island
from coordinator.demo.display import Display
from coordinator.demo.rig import STEP_MS, Rig, running_market
from coordinator.demo.scenarios import Act, acts_of
from coordinator.folders.run import Tally
from coordinator.live.report_files import section_csv
from coordinator.sections import records
from coordinator.staging import require_unused, staged
from coordinator.tables.problems import Problems
from coordinator.tables.reader import read_table
from wem_proto.demand_side_pb2 import ProgrammeRequest
from wem_proto.errors import WemError
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS, format_time, interval_of
from wem_proto.report_pb2 import ListRequest, TimeRange

_KEPT_SPEED = 10
_MOST_KEPT_INTERVALS = 96


async def run_demo(
    intervals: int, out: Path | None, speed: int, scenarios: list[str], keep: bool = False
) -> None:
    acts = acts_of(scenarios, intervals)
    rules = next((heatwave.RULES[name] for name in scenarios if name in heatwave.RULES), None)
    plants = island.PLANTS | (heatwave.LOADS if rules else {})
    supplied = intervals + _MOST_KEPT_INTERVALS * keep
    async with AsyncExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="wem-demo-")))
        case = out or scratch / "case"
        require_unused(case)
        # Staged from the start, so that a folder that cannot be written is found out at once.
        with staged(case) as draft, Display() as display:
            display.say(
                f"Starting a coordinator, {len(island.sites(plants))} edge agents and "
                f"{len(plants)} simulated plants. Ctrl-C stops them all."
            )
            island.write_market(scratch / "market", supplied)
            if rules:
                heatwave.write_market(scratch / "market", supplied, rules)
            market = running_market(scratch, plants, ["harbour"] * bool(acts))
            rig = await stack.enter_async_context(market)
            display.say_whole(invitation := await rig.invitation("ISLAND_POWER"))
            if rules:
                await _foretell(rig, display)
            await _play(rig, display, intervals, speed, acts)
            await _write_records(rig, draft / "records")
            outcomes = await _demand_side(rig) if rules else []
            await rig.client.export_case(TimeRange(), scratch / "export")
            shutil.copytree(scratch / "export", draft, dirs_exist_ok=True)
        _show_results(case / "results")
        terminal.show(*outcomes)
        if out:
            print(f"The market is in {out} as a case folder. To replay it: wem run {out}")
        if keep:
            print(
                "The market goes on until Ctrl-C.",
                invitation[0],
                *invitation[2:],
                sep="\n",
                flush=True,
            )
            await _go_on(rig, min(speed, _KEPT_SPEED))


async def _go_on(rig: Rig, speed: int) -> None:
    while True:
        await asyncio.gather(rig.step(), asyncio.sleep(STEP_MS / 1000 / speed))


async def _foretell(rig: Rig, display: Display) -> None:
    """A status shows an advisory only once it is near."""
    listed = await rig.client.control_room.ListAdvisories(ListRequest())
    display.foretell(await rig.status(), records(listed.sections[0]))


async def _play(rig: Rig, display: Display, intervals: int, speed: int, acts: list[Act]) -> None:
    last_ms = island.FIRST_INTERVAL_MS + (intervals - 1) * INTERVAL_MS
    began, acted_ms = time.monotonic(), 0
    while (now_ms := rig.clock.now_ms()) < last_ms + 3 * INTERVAL_MS:
        # A step before the minute, so that a decision made on it has current readings.
        minute, into_ms = divmod(now_ms + STEP_MS, MINUTE_MS)
        due = [act for act in acts if act.time_ms == now_ms]
        hold = due or now_ms - acted_ms <= 2 * MINUTE_MS or minute % 5 == 0
        # Instructions and prices come on the quarter hour, and refusals 3 minutes before.
        if not into_ms and (hold or display.live or minute % 15 in (1, 13)):
            status = await (rig.caught_up() if hold else rig.status())
            if rig.awaits_answers(status):
                status = await rig.caught_up()
            display.update(status)
            if (
                status["market"][0]["last_settled"] == format_time(last_ms)
                and not status["unsettled"]
            ):
                return
            for act in due:
                display.announce(status, act.news)
                await act.play(rig)
                await rig.caught_up()
                acted_ms = now_ms
        await rig.step()
        await asyncio.sleep(began + (now_ms - island.START_MS) / 1000 / speed - time.monotonic())
    raise WemError(f"The demo could not settle every interval: {(await rig.status())['unsettled']}")


async def _write_records(rig: Rig, folder: Path) -> None:
    """What the control room's listings show, which a case folder has no place for."""
    folder.mkdir()
    room, request = rig.client.control_room, ListRequest(range=TimeRange(from_ms=0))
    listings = (room.ListInstructions, room.ListTags, room.ListAdvisories, room.ListEvents)
    for listing in (*listings, rig.client.security.ListConstraints, rig.client.security.ListLfas):
        for section in (await listing(request)).sections:
            prefix = "lfas_" * (listing is rig.client.security.ListLfas)
            (folder / f"{prefix}{section.name}.csv").write_bytes(section_csv(section))


async def _demand_side(rig: Rig) -> list[Table]:
    span = TimeRange(from_ms=island.FIRST_INTERVAL_MS, until_ms=interval_of(rig.clock.now_ms()))
    calls = await rig.client.demand_side.ListCalls(ListRequest(range=span))
    refunds = await rig.client.demand_side.ListRefunds(ProgrammeRequest())
    shown = (
        (calls, "Calls", "interval facility called_mw obligation_mw shortfall_mw payment refund"),
        (refunds, "Refunds, in $", "month facility participant refund"),
    )
    return [
        terminal.table(
            title,
            names.split(),
            ([_short(row[name]) for name in names.split()] for row in records(report.sections[0])),
        )
        for report, title, names in shown
    ]


def _short(value: object) -> object:
    return value[11:16] if isinstance(value, str) and value.endswith("+08:00") else value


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
