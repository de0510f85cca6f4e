"""One connection to one Modbus device, with pymodbus's unsafe defaults turned off."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU
from pymodbus.transport import ModbusProtocol

from edge_agent.devices import Device
from edge_agent.registers import RegisterTable, Words

_EXCEPTION_NAMES = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "acknowledge",
    6: "device busy",
    10: "gateway path unavailable",
    11: "no response behind the gateway",
}


class DeviceError(Exception):
    """A request came to nothing. The message is the reason given with the bad reading."""


class NoReplyError(DeviceError):
    """The device is unreachable or silent."""


class RefusedError(DeviceError):
    """The device answered that it has no such registers."""


def silence_pymodbus() -> None:
    """Its log repeats on every poll, and a garbled frame prints a traceback. We report both."""

    def handle(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if not isinstance(context.get("protocol"), ModbusProtocol):
            loop.default_exception_handler(context)

    logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)
    asyncio.get_running_loop().set_exception_handler(handle)


class Connection:
    """Opens when needed, and carries one request at a time. No request is ever sent twice."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._address = f"{device.host}:{device.port}"
        self._client: AsyncModbusTcpClient | None = None
        self._turn = asyncio.Lock()
        self._reply_owed = False

    async def read(self, table: RegisterTable, span: range) -> Words:
        def send(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            read = (
                client.read_input_registers if table == "input" else client.read_holding_registers
            )
            return read(span.start, count=len(span), device_id=self._device.unit_id)

        what = f"a read of {table} register {span.start}"
        async with self._turn:
            words = tuple((await self._exchange(send, what)).registers)
            if len(words) != len(span):
                self._abandon()
                raise DeviceError(f"{what} gave {len(words)} registers instead of {len(span)}")
        return words

    async def write(self, address: int, words: Words) -> None:
        def send(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            return client.write_registers(address, list(words), device_id=self._device.unit_id)

        async with self._turn:
            await self._exchange(send, f"a write to holding register {address}")

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    async def _exchange(
        self, send: Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]], what: str
    ) -> ModbusPDU:
        client = await self._connected()
        try:
            reply = await send(client)
        except (ModbusException, OSError) as error:
            self._abandon()
            raise NoReplyError(
                f"no valid reply from {self._address} within {self._device.timeout_seconds:g} s "
                f"to {what}"
            ) from error
        if reply.isError():
            code = reply.exception_code
            raise (RefusedError if code in (2, 3) else DeviceError)(
                f"Modbus exception {code} ({_EXCEPTION_NAMES.get(code, 'unknown')}) to {what}"
            )
        return reply

    def _abandon(self) -> None:
        """RTU replies do not name their request, so a late one would pass for the next one's."""
        self.close()
        self._reply_owed = self._device.framing == "rtu_over_tcp"

    async def _connected(self) -> AsyncModbusTcpClient:
        if self._client is not None and self._client.connected:
            return self._client
        self.close()
        device = self._device
        self._client = client = AsyncModbusTcpClient(
            device.host,
            port=device.port,
            framer=FramerType.SOCKET if device.framing == "tcp" else FramerType.RTU,
            timeout=device.timeout_seconds,
            retries=0,
            reconnect_delay=0,
        )
        if not await client.connect():
            raise NoReplyError(f"cannot connect to {self._address}")
        if self._reply_owed:
            # A serial gateway passes the late reply to whoever is connected. Let it go by.
            await asyncio.sleep(device.timeout_seconds)
            self._reply_owed = False
        return client


@contextmanager
def open_connections(devices: Mapping[str, Device]) -> Iterator[dict[str, Connection]]:
    silence_pymodbus()
    connections = {name: Connection(device) for name, device in devices.items()}
    try:
        yield connections
    finally:
        for connection in connections.values():
            connection.close()
