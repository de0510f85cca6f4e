"""A coordinator, agents and simulated plants on loopback, all following one stepped clock."""

import asyncio
import json
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing
from datetime import datetime
from pathlib import Path
from typing import Any

from coordinator.api.server import init_home
from coordinator.client import Client, connect, records
from coordinator.demo import island
from coordinator.demo.processes import Processes
from wem_proto.clock import SystemClock
from wem_proto.errors import WemError
from wem_proto.market_time import SECOND_MS, from_datetime
from wem_proto.stepped_clock import ClockDriver

Status = dict[str, list[dict[str, Any]]]

STEP_MS = island.POLL_SECONDS * SECOND_MS
_PATIENCE_SECONDS = 60


class Rig:
    def __init__(self, clock: ClockDriver, processes: Processes, client: Client) -> None:
        self.clock, self.processes, self.client = clock, processes, client

    async def step(self) -> None:
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await self.clock.step(STEP_MS)
        except TimeoutError:
            raise WemError("The demo gave up waiting for one of its processes.") from None
        self.processes.check()

    async def status(self) -> Status:
        return {section.name: records(section) for section in (await self.client.status()).sections}

    async def caught_up(self) -> Status:
        """Hold the clock while the network does what in life would take a moment."""
        status: Status = {}

        async def quiet() -> bool:
            status.update(await self.status())
            return all(map(self._up_to_date, status["facilities"]))

        await _until(quiet, "the sites to report", self.processes)
        return status

    def _up_to_date(self, facility: dict[str, Any]) -> bool:
        if facility["read_at"] is None or facility["instruction"] == "issued":
            return False
        age_ms = self.clock.now_ms() - from_datetime(datetime.fromisoformat(facility["read_at"]))
        return age_ms <= STEP_MS


async def _until(condition: Callable[[], Awaitable[bool]], what: str, processes: Processes) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not await condition():
        processes.check()
        if time.monotonic() > deadline:
            raise WemError(f"The demo gave up waiting for {what}.")
        await asyncio.sleep(0.02)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@asynccontextmanager
async def running_market(folder: Path, intervals: int) -> AsyncIterator[Rig]:
    """Set up by the same steps as a real market: init, serve, load, enrol, and run the agents."""
    async with AsyncExitStack() as stack:
        clock = stack.enter_context(closing(ClockDriver(folder / "clock", island.START_MS)))
        processes = Processes(folder / "logs")
        stack.push_async_callback(processes.stop_all)
        on_clock = ("--clock", clock.folder)

        (folder / "plants.toml").write_text(island.plants_toml(), "utf-8")
        processes.start(
            "plants", "wem-edge", "simulate", folder / "plants.toml", "--json", *on_clock
        )
        ports = await _plant_ports(processes)
        port = _free_port()
        home = init_home(folder / "home", f"127.0.0.1:{port}", SystemClock())
        processes.start("coordinator", "wem", "serve", "--home", home.folder, *on_clock)
        await _until(lambda: _accepts(port), "the coordinator to start", processes)
        client = await stack.enter_async_context(connect(home))

        island.write_market(folder / "market", intervals)
        await client.load(folder / "market")
        for site, codes in island.SITES.items():
            await client.enrol_site(site, codes, folder / site / "credentials")
            (folder / site / "site.toml").write_text(
                island.site_toml(site, home.address, ports), "utf-8"
            )
            processes.start(site, "wem-edge", "run", folder / site / "site.toml", *on_clock)
        rig = Rig(clock, processes, client)
        await rig.caught_up()
        yield rig


async def _plant_ports(processes: Processes) -> dict[str, int]:
    async def printed() -> bool:
        return processes.output("plants").read_bytes().endswith(b"\n")

    await _until(printed, "the simulated plants to start", processes)
    plants = json.loads(processes.output("plants").read_bytes())
    return {code: plant["port"] for code, plant in plants.items()}


async def _accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
