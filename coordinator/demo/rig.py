"""A coordinator, agents and simulated plants on loopback, all following one stepped clock."""

import asyncio
import json
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Container, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, closing
from datetime import datetime
from pathlib import Path
from typing import Any

from pymodbus.client import AsyncModbusTcpClient

from coordinator.api.server import init_home
from coordinator.client import Client, connect
from coordinator.demo import island
from coordinator.demo.processes import Processes
from coordinator.demo.relay import Relay
from coordinator.home import Home
from coordinator.identity.roles import Role
from coordinator.sections import records
from wem_proto.clock import SystemClock
from wem_proto.errors import WemError
from wem_proto.identities_pb2 import EnrolUserRequest, SignInRequest
from wem_proto.market_time import SECOND_MS, from_datetime
from wem_proto.stepped_clock import ClockDriver

Status = dict[str, list[dict[str, Any]]]

STEP_MS = island.POLL_SECONDS * SECOND_MS
_PATIENCE_SECONDS = 60


class Rig:
    def __init__(
        self,
        folder: Path,
        clock: ClockDriver,
        processes: Processes,
        client: Client,
        ports: dict[str, int],
        plants: Mapping[str, island.Plant],
    ) -> None:
        self.clock, self.processes, self.client = clock, processes, client
        self.links: dict[str, Relay] = {}
        self.absent: set[str] = set()  # sites that a scenario has put out of reach
        self._folder, self._ports, self._plants = folder, ports, plants

    async def invitation(self, participant: str) -> list[str]:
        """How to see the website: as the public, an operator, and that participant."""
        home, guest = Home.read(self._folder / "home"), self._folder / "participant"
        request = EnrolUserRequest(name="trader", roles=[Role.PARTICIPANT], participant=participant)
        await self.client.issue(self.client.identities.EnrolUser, request, guest, home.addresses)
        link = (await self.client.identities.SignIn(SignInRequest())).sections[0].rows[0].cells[0]
        return [
            f"The market's website: {home.web_url('')}",
            f"Its control room, by a link that works once: {link}",
            f"For another link: wem sign-in --home {home.folder}",
            f"As a participant: wem sign-in --home {guest}",
        ]

    async def start_agent(self, site: str) -> None:
        site_file = self._folder / site / "site.toml"
        self.processes.start(site, "wem-edge", "run", site_file, "--clock", self.clock.folder)
        self.absent.discard(site)

    async def stop_agent(self, site: str) -> None:
        self.absent.add(site)
        self.processes.kill(site)
        await self.until_disconnected(site)

    async def write(self, code: str, register: int, value: int) -> None:
        """Work one of a simulated plant's switches."""
        async with AsyncModbusTcpClient(
            "127.0.0.1", port=self._ports[code], timeout=_PATIENCE_SECONDS
        ) as plant:
            await plant.write_registers(register, [value])

    async def until_logged(self, site: str, text: str) -> None:
        async def logged() -> bool:
            return text in self.processes.log(site).read_text(errors="replace")

        await _until(logged, f"{site} to log {text!r}", self.processes)

    async def until_disconnected(self, site: str) -> None:
        async def gone() -> bool:
            return not any(
                row["site"] == site and row["connected"] for row in (await self.status())["sites"]
            )

        await _until(gone, f"{site} to disconnect", self.processes)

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
            return not self.awaits_answers(status) and all(
                map(self._up_to_date, self._present(status))
            )

        await _until(quiet, "the sites to report", self.processes)
        return status

    def awaits_answers(self, status: Status) -> bool:
        return any(facility["instruction"] == "issued" for facility in self._present(status))

    def _present(self, status: Status) -> list[dict[str, Any]]:
        return [
            f for f in status["facilities"] if self._plants[f["facility"]].site not in self.absent
        ]

    def _up_to_date(self, facility: dict[str, Any]) -> bool:
        read_at = facility["read_at"] and from_datetime(datetime.fromisoformat(facility["read_at"]))
        return bool(read_at) and self.clock.now_ms() - read_at <= STEP_MS


async def _until(condition: Callable[[], Awaitable[bool]], what: str, processes: Processes) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not await condition():
        processes.check()
        if time.monotonic() > deadline:
            raise WemError(f"The demo gave up waiting for {what}.")
        await asyncio.sleep(0.08)


def _free_ports() -> tuple[int, int]:
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        return one.getsockname()[1], two.getsockname()[1]


@asynccontextmanager
async def running_market(
    folder: Path, plants: Mapping[str, island.Plant], relayed: Container[str]
) -> AsyncIterator[Rig]:
    """Set up by the same steps as a real market: init, serve, load, enrol, and run the agents.

    The market's files are in `folder`/market.
    """
    async with AsyncExitStack() as stack:
        clock = stack.enter_context(closing(ClockDriver(folder / "clock", island.START_MS)))
        processes = Processes(folder / "logs")
        stack.push_async_callback(processes.stop_all)
        on_clock = ("--clock", clock.folder)

        (folder / "plants.toml").write_text(island.plants_toml(plants), "utf-8")
        processes.start(
            "plants", "wem-edge", "simulate", folder / "plants.toml", "--json", *on_clock
        )
        ports = await _plant_ports(processes)
        port, web_port = _free_ports()
        home = init_home(
            folder / "home", f"127.0.0.1:{port}", SystemClock(), f"127.0.0.1:{web_port}"
        )
        processes.start("coordinator", "wem", "serve", "--home", home.folder, *on_clock)
        await _until(lambda: _accepts(port), "the coordinator to start", processes)
        client = await stack.enter_async_context(connect(home))

        await client.load(folder / "market")
        rig = Rig(folder, clock, processes, client, ports, plants)
        for site, own in island.sites(plants).items():
            await client.enrol_site(site, list(own), folder / site / "credentials")
            if site in relayed:
                rig.links[site] = await stack.enter_async_context(Relay(port))
            address = f"127.0.0.1:{rig.links[site].port if site in relayed else port}"
            (folder / site / "site.toml").write_text(island.site_toml(own, address, ports), "utf-8")
            await rig.start_agent(site)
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
