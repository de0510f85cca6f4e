"""`wem-edge simulate`: simulated plants, each behind a Modbus TCP server on loopback."""

import asyncio
import json
import math
import struct
from collections.abc import Sequence
from contextlib import AsyncExitStack, aclosing
from pathlib import Path
from typing import cast

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from edge_agent.modbus import silence_pymodbus
from edge_agent.plants import Plant, PlantsFile
from edge_agent.settings import read_toml, validate
from edge_agent.table import format_table
from wem_proto.clock import Clock
from wem_proto.errors import WemError
from wem_proto.market_time import HOUR_MS

HOST = "127.0.0.1"
UNIT_ID = 1
SETPOINT_ADDRESS = 100
_READ_INPUT_REGISTERS = 4


async def simulate(plants_file: Path, clock: Clock, *, as_json: bool) -> None:
    """Serve until cancelled, or until the driver of a stepped clock has gone."""
    described = validate(PlantsFile, read_toml(plants_file), plants_file)
    silence_pymodbus()
    async with AsyncExitStack() as stack:
        ports = {}
        for name, settings in described.plants.items():
            plant = Plant(settings, f"{described.seed} {name}", clock.steady_ms())
            server = ModbusTcpServer(_device(plant, clock), address=(HOST, settings.port))
            stack.push_async_callback(server.shutdown)
            if not await server.listen():
                raise WemError(
                    f"Cannot listen on {HOST}:{settings.port} for {name}. "
                    "Stop whatever is using the port, or set port = 0 to pick a free one."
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
        (name, plant.kind, f"{plant.capacity_mw:g}", f"{HOST}:{ports[name]}")
        for name, plant in described.plants.items()
    ]
    return format_table(("plant", "kind", "capacity_mw", "address"), rows)


def _device(plant: Plant, clock: Clock) -> SimDevice:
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
        if function_code == _READ_INPUT_REGISTERS:
            registers[:4] = _words(plant.terminal_mw) + _words(plant.frequency_hz)
        elif written:
            if (start, address, count) != (SETPOINT_ADDRESS, SETPOINT_ADDRESS, 2):
                return ExcCodes.ILLEGAL_ADDRESS
            (setpoint_mw,) = struct.unpack(">f", struct.pack(">2H", *written))
            if not math.isfinite(setpoint_mw):
                return ExcCodes.ILLEGAL_VALUE
            plant.setpoint_mw = setpoint_mw
        return None

    # pymodbus wants a block of each kind, though a plant has no coils or discrete inputs.
    bits = SimData(0, values=False, datatype=DataType.BITS)
    holding = SimData(
        SETPOINT_ADDRESS, values=_words(plant.setpoint_mw), datatype=DataType.REGISTERS
    )
    inputs = SimData(0, count=4, values=0, datatype=DataType.REGISTERS)
    return SimDevice(UNIT_ID, ([bits], [bits], [holding], [inputs]), action=on_request)


def _words(value: float) -> list[int]:
    return list(struct.unpack(">2H", struct.pack(">f", value)))
