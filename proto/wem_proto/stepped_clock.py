"""A clock that several processes share through a folder, and that one of them steps.

The driver waits after each step until every beat that fell due has done its work. So a simulated
market runs as fast as the machine allows, and a busy machine slows it without losing readings.
The time is in a mapped file. Each beat has a connection to the driver, on which it says when it is
next due and is woken, and which closes if either dies.
"""

import asyncio
import mmap
import socket
from collections.abc import AsyncGenerator
from contextlib import suppress
from pathlib import Path

from wem_proto.clock import Clock, SystemClock, next_beat_ms
from wem_proto.errors import InputError, WemError
from wem_proto.sockets import socket_path

_SOCKET = "driver.sock"


def _mapped_time(folder: Path) -> memoryview:
    """Read and written as a whole machine word."""
    with (folder / "now").open("r+b") as file:
        return memoryview(mmap.mmap(file.fileno(), 8)).cast("q")


class SteppedClock:
    """Follows the `ClockDriver` of the same folder."""

    stepped = True

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            self._now = _mapped_time(folder)
        except (OSError, ValueError) as error:
            raise InputError(f"{folder} is not the folder of a simulation's clock.") from error

    def now_ms(self) -> int:
        return self._now[0]

    steady_ms = now_ms

    def origin(self) -> str:
        return str(self._folder.resolve())

    async def beat(self, period_ms: int) -> AsyncGenerator[None]:
        loop = asyncio.get_running_loop()
        with socket.socket(socket.AF_UNIX) as driver, suppress(ConnectionError, FileNotFoundError):
            with socket_path(self._folder, _SOCKET) as path:
                driver.connect(path)
            driver.setblocking(False)
            due_ms, woken = self.now_ms(), b"yes"
            while woken:
                yield
                due_ms = next_beat_ms(due_ms, period_ms, self.now_ms())
                driver.send(due_ms.to_bytes(8))
                woken = await loop.sock_recv(driver, 1)
        raise WemError("The simulation that drove this clock has ended.")


class ClockDriver:
    def __init__(self, folder: Path, start_ms: int) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "now").write_bytes(bytes(8))
        self.folder, self._now = folder, _mapped_time(folder)
        self._now[0] = start_ms
        self._listener = socket.socket(socket.AF_UNIX)
        with socket_path(folder, _SOCKET) as path:
            self._listener.bind(path)
        self._listener.listen()
        self._listener.setblocking(False)
        self._due_ms: dict[socket.socket, int | None] = {}  # None while the beat is at work
        self._beats = 0

    def now_ms(self) -> int:
        return self._now[0]

    def beats_begun(self) -> int:
        with suppress(BlockingIOError):
            while True:
                beat, _ = self._listener.accept()
                beat.setblocking(False)
                self._due_ms[beat] = None
                self._beats += 1
        return self._beats

    async def step(self, step_ms: int) -> None:
        """Move the time on, and return once every living beat is waiting for a later one."""
        self._now[0] += step_ms
        self.beats_begun()
        while busy := [beat for beat, due in self._due_ms.items() if (due or 0) <= self.now_ms()]:
            for beat in busy:
                if self._due_ms[beat] is not None:
                    self._due_ms[beat] = None
                    with suppress(ConnectionError):
                        beat.send(b"!")
            for beat in busy:
                await self._hear(beat)

    async def _hear(self, beat: socket.socket) -> None:
        with suppress(ConnectionError):
            if said := await asyncio.get_running_loop().sock_recv(beat, 8):
                self._due_ms[beat] = int.from_bytes(said)
                return
        del self._due_ms[beat]
        beat.close()

    def close(self) -> None:
        for each in (self._listener, *self._due_ms):
            each.close()


def open_clock(folder: Path | None) -> Clock:
    """The clock that a command's `--clock` option asks for."""
    return SystemClock() if folder is None else SteppedClock(folder)
