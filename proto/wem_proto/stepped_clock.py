"""A clock that several processes share through a folder, and that one of them steps.

The driver waits after each step until every beat that fell due has done its work. So a simulated
market runs as fast as the machine allows, and a busy machine slows it without losing readings.
Each party holds a lock on its own file, which the system drops if it dies.
"""

import asyncio
import fcntl
import mmap
import uuid
from collections.abc import AsyncGenerator
from contextlib import closing, suppress
from pathlib import Path

from wem_proto.clock import Clock, SystemClock, next_beat_ms
from wem_proto.errors import InputError, WemError

_LOOK_SECONDS = 0.002


class _Cell:
    """One time in a mapped file, read and written as a whole machine word."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("r+b")
        self._map = mmap.mmap(self._file.fileno(), 8)
        self._word = memoryview(self._map).cast("q")

    @classmethod
    def create(cls, path: Path, time_ms: int) -> "_Cell":
        # Named only once it is locked, so that nobody takes it for abandoned.
        draft = path.with_suffix(".new")
        draft.write_bytes(bytes(8))
        cell = cls(draft)
        cell.time_ms = time_ms
        fcntl.flock(cell._file, fcntl.LOCK_EX)
        draft.rename(path)
        return cell

    @property
    def time_ms(self) -> int:
        return self._word[0]

    @time_ms.setter
    def time_ms(self, time_ms: int) -> None:
        self._word[0] = time_ms

    def abandoned(self) -> bool:
        try:
            fcntl.flock(self._file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def close(self) -> None:
        self._word.release()
        self._map.close()
        self._file.close()


class SteppedClock:
    """Follows the `ClockDriver` of the same folder."""

    stepped = True

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            self._now = _Cell(folder / "now")
        except (OSError, ValueError) as error:
            raise InputError(f"{folder} is not the folder of a simulation's clock.") from error

    def now_ms(self) -> int:
        return self._now.time_ms

    steady_ms = now_ms

    def origin(self) -> str:
        return str(self._folder.resolve())

    async def beat(self, period_ms: int) -> AsyncGenerator[None]:
        path = self._folder / f"{uuid.uuid4().hex}.beat"
        with closing(_Cell.create(path, self.now_ms())) as due:
            while True:
                yield
                due.time_ms = next_beat_ms(due.time_ms, period_ms, self.now_ms())
                while self.now_ms() < due.time_ms:
                    if self._now.abandoned():
                        raise WemError("The simulation that drove this clock has ended.")
                    await asyncio.sleep(_LOOK_SECONDS)

    def close(self) -> None:
        self._now.close()


class ClockDriver:
    def __init__(self, folder: Path, start_ms: int) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self._now = _Cell.create(folder / "now", start_ms)

    def now_ms(self) -> int:
        return self._now.time_ms

    async def step(self, step_ms: int) -> None:
        """Move the time on, and return once every living beat is waiting for a later one."""
        self._now.time_ms += step_ms
        for path in self.folder.glob("*.beat"):
            with suppress(FileNotFoundError), closing(_Cell(path)) as due:
                while due.time_ms <= self.now_ms():
                    if due.abandoned():
                        path.unlink()
                        break
                    await asyncio.sleep(_LOOK_SECONDS / 2)

    def close(self) -> None:
        self._now.close()


def open_clock(folder: Path | None) -> Clock:
    """The clock that a command's `--clock` option asks for."""
    return SystemClock() if folder is None else SteppedClock(folder)
