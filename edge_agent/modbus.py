"""Reading and writing one Modbus device's registers, and why that failed if it did."""

import asyncio
import logging
import struct
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from edge_agent.devices import Device, shared_lines
from edge_agent.ledger import READ_HOLDING, READ_INPUT, WRITE, Ask, is_exception
from edge_agent.line import HangUpError, Line, SilenceError, WrongReplyError
from edge_agent.ports import PortError
from edge_agent.registers import RegisterTable, Words

_ACTIONS = {
    READ_HOLDING: "a read of holding",
    READ_INPUT: "a read of input",
    WRITE: "a write to holding",
}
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
_REFUSALS = (2, 3)
_SILENT_BEHIND_GATEWAY = 11
_MAX_REST_SECONDS = 30


class DeviceError(Exception):
    """A request came to nothing. The message is the reason given with the bad reading."""


class NoReplyError(DeviceError):
    """The device is unreachable or silent."""


class RefusedError(DeviceError):
    """The device answered that it has no such registers."""


def silence_pymodbus() -> None:
    """Its log repeats on every poll, and a garbled frame makes its server print a traceback."""

    def handle(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if not type(context.get("protocol")).__module__.startswith("pymodbus."):
            loop.default_exception_handler(context)

    logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)
    asyncio.get_running_loop().set_exception_handler(handle)


class Connection:
    """A device's use of its line. A failed request is not retried, and no write is sent twice."""

    def __init__(self, device: Device, line: Line | None = None) -> None:
        self._device = device
        self._line = line or Line([device])
        self._silence: str | None = None
        self._rest_seconds = 0.0
        self._rest_until = 0.0

    async def read(self, table: RegisterTable, span: range) -> Words:
        function = READ_INPUT if table == "input" else READ_HOLDING
        reply = await self._exchange(Ask(function, span.start, len(span)))
        return struct.unpack_from(f">{len(span)}H", reply, 2)

    async def write(self, address: int, words: Words) -> None:
        await self._exchange(Ask(WRITE, address, len(words)), words)

    def close(self) -> None:
        self._line.close()

    async def _exchange(self, ask: Ask, words: Words = ()) -> bytes:
        async with self._line.turn:
            if self._silence and time.monotonic() < self._rest_until:
                raise NoReplyError(self._silence)
            reply = await self._reply(ask, words)
        if not is_exception(reply):
            self._answered()
            return reply
        code = reply[1]
        reason = (
            f"Modbus exception {code} ({_EXCEPTION_NAMES.get(code, 'unknown')}) to {_what(ask)}"
        )
        if code == _SILENT_BEHIND_GATEWAY:
            self._missed(reason)
        else:
            self._answered()
        raise (RefusedError if code in _REFUSALS else DeviceError)(reason)

    async def _reply(self, ask: Ask, words: Words) -> bytes:
        device = self._device
        try:
            return await self._line.exchange(device, ask, words)
        except PortError as error:
            self._line.answering.clear()
            raise NoReplyError(str(error)) from error
        except HangUpError as error:
            raise NoReplyError(f"{self._no_reply()} to {_what(ask)}: {self._lost()}") from error
        except WrongReplyError as error:
            raise DeviceError(f"{self._no_reply()} to {_what(ask)}: {error}") from error
        except SilenceError as error:
            reason = f"{self._no_reply()} within {device.timeout_seconds:g} s to {_what(ask)}"
            reason += f": {error}" if str(error) else ""
            self._missed(reason)
            raise NoReplyError(reason) from error

    def _no_reply(self) -> str:
        return f"no valid reply from {self._device.endpoint} unit {self._device.unit_id}"

    def _lost(self) -> str:
        if self._device.host is None:
            return "the port was lost"
        return "it closed the connection, as it may if it has another client or needs a pause"

    def _answered(self) -> None:
        self._line.answering.add(self._device.unit_id)
        self._silence, self._rest_seconds, self._rest_until = None, 0, 0

    def _missed(self, reason: str) -> None:
        """From the second miss in a row, leave the line to the neighbours that can use it."""
        self._line.answering.discard(self._device.unit_id)
        if self._silence and self._line.answering:
            longer = 2 * self._rest_seconds or 4 * self._device.timeout_seconds
            self._rest_seconds = min(longer, _MAX_REST_SECONDS)
            self._rest_until = time.monotonic() + self._rest_seconds
        self._silence = reason


def _what(ask: Ask) -> str:
    return f"{_ACTIONS[ask.function]} register {ask.address}"


@contextmanager
def open_connections(devices: Mapping[str, Device]) -> Iterator[dict[str, Connection]]:
    silence_pymodbus()
    connections: dict[str, Connection] = {}
    for sharing in shared_lines(devices):
        line = Line(sharing.values())
        connections |= {name: Connection(device, line) for name, device in sharing.items()}
    try:
        yield {name: connections[name] for name in devices}
    finally:
        for connection in connections.values():
            connection.close()
