"""Opening a socket or a serial port, without ever blocking the event loop."""

import asyncio
import concurrent.futures
import errno
import os
import socket
import struct
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

from edge_agent.devices import Device

if TYPE_CHECKING:
    from serial import Serial

_Addresses = Sequence[tuple[Any, ...]]
_SERIAL_CAUSES = {
    errno.EACCES: "permission denied; add this user to the port's group, often dialout",
    errno.EAGAIN: "another program is using it",
}


class PortError(Exception):
    """The message says what could not be opened, and why."""


class Port:
    """Either kind, as a non-blocking file descriptor."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._opened: socket.socket | Serial | None = None
        self._lookup: asyncio.Future[_Addresses] | None = None

    async def open(self, timeout_seconds: float) -> int:
        if self._device.host is None:
            self._opened = _open_serial(self._device)
        else:
            self._opened = await self._connect(timeout_seconds)
        return self._opened.fileno()

    def close(self, *, abort: bool) -> None:
        """To abort drops what is unsent, or a setpoint could arrive long after it was given up."""
        opened, self._opened = self._opened, None
        if opened is None:
            return
        if not isinstance(opened, socket.socket):
            import termios

            with suppress(termios.error):
                opened.reset_output_buffer()
        elif abort:
            with suppress(OSError):
                opened.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        opened.close()

    async def _connect(self, timeout_seconds: float) -> socket.socket:
        failure, cause = f"cannot connect to {self._device.endpoint}", "it has no address"
        try:
            addresses = await self._addresses(timeout_seconds)
        except OSError as error:
            raise PortError(f"{failure}: the host name does not resolve") from error
        for family, *_, address in addresses:
            try:
                async with asyncio.timeout(timeout_seconds):
                    return await _open_socket(family, address)
            except TimeoutError:
                cause = f"no answer within {timeout_seconds:g} s"
            except OSError as error:
                cause = os.strerror(error.errno or errno.EIO).lower()
        raise PortError(f"{failure}: {cause}")

    async def _addresses(self, timeout_seconds: float) -> _Addresses:
        host, port = self._device.host, self._device.port
        if self._lookup is None:
            with suppress(socket.gaierror):
                return socket.getaddrinfo(
                    host, port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST
                )
            self._lookup = _look_up(host, port)
        # A lookup cannot be stopped, so a slow one is kept for the next attempt.
        await asyncio.wait([self._lookup], timeout=timeout_seconds)
        addresses: _Addresses = ()
        if self._lookup.done():
            addresses, self._lookup = self._lookup.result(), None
        if not addresses:
            raise socket.gaierror
        return addresses


def _look_up(host: str | None, port: int | str) -> asyncio.Future[_Addresses]:
    """In its own thread: hung lookups would fill the loop's pool, and hold up the exit."""
    found: concurrent.futures.Future[_Addresses] = concurrent.futures.Future()

    def work() -> None:
        try:
            found.set_result(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        except OSError:
            found.set_result(())

    threading.Thread(target=work, daemon=True).start()
    return asyncio.wrap_future(found)


async def _open_socket(family: int, address: tuple[Any, ...]) -> socket.socket:
    with ExitStack() as on_failure:
        opened = on_failure.enter_context(socket.socket(family))
        opened.setblocking(False)
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await asyncio.get_running_loop().sock_connect(opened, address)
        on_failure.pop_all()
    return opened


def _open_serial(device: Device) -> "Serial":
    import termios

    import serial  # Here, so that only a site with a serial device pays for it.

    try:
        return serial.Serial(
            device.endpoint,
            device.baud,
            parity=device.parity,
            stopbits=device.stop_bits,
            timeout=0,
            exclusive=True,
        )
    except (OSError, ValueError, termios.error) as error:
        cause = "it is not a serial port, or does not take this baud, parity and stop_bits"
        if isinstance(error, OSError) and error.errno:
            cause = _SERIAL_CAUSES.get(error.errno, os.strerror(error.errno).lower())
        raise PortError(f"cannot open {device.endpoint}: {cause}") from error
