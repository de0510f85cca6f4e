"""`wem-edge simulate`: simulated plants, each behind a Modbus TCP server on loopback."""

import asyncio
import json
from collections.abc import Sequence
from contextlib import AsyncExitStack, aclosing
from pathlib import Path
from typing import cast

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from edge_agent.commissioning.plant_registers import SETPOINT, contents, write
from edge_agent.commissioning.profiles import BENCH_CAPACITY_MW, BENCH_PORT, BENCH_RAMP_MW_PER_MIN
from edge_agent.modbus import silence_pymodbus
from edge_agent.plant_log import READING_NUMBER, PlantLog, open_log
from edge_agent.plants import Plant, PlantsFile
from edge_agent.registers import RegisterTable, Words
from edge_agent.settings import read_toml, validate
from edge_agent.table import format_table
from wem_proto.clock import Clock
from wem_proto.errors import WemError
from wem_proto.market_time import HOUR_MS

HOST = "127.0.0.1"
UNIT_ID = 1
_READ_INPUT_REGISTERS = 4


def load_plants(path: Path) -> PlantsFile:
    return validate(PlantsFile, read_toml(path), path)


def bench_plant(port: int | None, profile: str | None) -> PlantsFile:
    """The plant that is served when there is no file."""
    plant = {
        "port": BENCH_PORT if port is None else port,
        "profile": profile or "simulator",
        "kind": "thermal",
        "capacity_mw": BENCH_CAPACITY_MW,
        "initial_mw": 42,
        "ramp_mw_per_min": BENCH_RAMP_MW_PER_MIN,
        "noise_mw": 0.05,
        "auxiliary_mw": 2,
    }
    return validate(PlantsFile, {"plants": {"BENCH": plant}}, Path("the options"))


async def simulate(
    described: PlantsFile, clock: Clock, *, as_json: bool, log_file: Path | None = None
) -> None:
    """Serve until cancelled, or until the driver of a stepped clock has gone."""
    silence_pymodbus()
    async with AsyncExitStack() as stack:
        log, ports = stack.enter_context(open_log(log_file, clock)) if log_file else None, {}
        for name, settings in described.plants.items():
            plant = Plant(settings, f"{described.seed} {name}", clock.steady_ms())
            device = _device(name, plant, settings.profile, clock, log)
            server = ModbusTcpServer(device, address=(HOST, settings.port))
            stack.push_async_callback(server.shutdown)
            if not await server.listen():
                raise WemError(
                    f"Cannot listen on {HOST}:{settings.port} for {name}. "
                    "Stop whatever is using the port, or give port 0 to pick a free one."
                )
            ports[name] = cast(asyncio.Server, server.transport).sockets[0].getsockname()[1]
        print(_announcement(described, ports, as_json), flush=True)
        async with aclosing(clock.beat(HOUR_MS)) as beats:
            async for _ in beats:
                pass


def _announcement(described: PlantsFile, ports: dict[str, int], as_json: bool) -> str:
    if as_json:
        return json.dumps({name: {"port": port} for name, port in ports.items()})
    rows = [
        (name, plant.kind, f"{plant.capacity_mw:g}", f"{HOST}:{ports[name]}", plant.profile)
        for name, plant in described.plants.items()
    ]
    return format_table(("plant", "kind", "capacity_mw", "address", "profile"), rows)


def _device(name: str, plant: Plant, profile: str, clock: Clock, log: PlantLog | None) -> SimDevice:
    def held(table: RegisterTable, number: Words = (0, 0)) -> dict[int, Words]:
        own = contents(plant, profile, table)
        return own | {READING_NUMBER: number} if log and table == "input" else own

    async def on_request(
        function_code: int,
        start: int,
        address: int,
        count: int,
        registers: list[int],
        written: Sequence[int] | None,
    ) -> ExcCodes | None:
        # Advancing on request, not on a beat, leaves no race with an agent on the same clock.
        plant.advance(clock.steady_ms())
        if written:
            refusal = write(plant, address, tuple(written))
            if log and address == SETPOINT and refusal is None:
                log.setpoint(name, plant)
            return refusal
        table: RegisterTable = "input" if function_code == _READ_INPUT_REGISTERS else "holding"
        number = log.reading(name, plant) if log and table == "input" else ()
        for first, words in held(table, number).items():
            registers[first - start : first - start + len(words)] = words
        return None

    def blocks(table: RegisterTable) -> list[SimData]:
        return [
            SimData(first, values=list(words), datatype=DataType.REGISTERS)
            for first, words in sorted(held(table).items())
        ]

    # pymodbus wants a block of each kind, though a plant has no coils or discrete inputs.
    bits = [SimData(0, values=False, datatype=DataType.BITS)]
    return SimDevice(UNIT_ID, (bits, bits, blocks("holding"), blocks("input")), action=on_request)
