"""Market time that runs fast and waits for nobody, so that one frozen process stops no other."""

import asyncio
import mmap
import time
from pathlib import Path
from typing import NamedTuple

from wem_proto.clock import next_beat_ms

# Beats may be missed, and the cycle's would cost most of a core at this speed.
_SHORTEST_BEAT_SECONDS = 0.125


class Pace(NamedTuple):
    start_ms: int
    began: float  # by time.monotonic(), which all processes share
    speed: int

    def true_ms(self):
        return self.start_ms + int((time.monotonic() - self.began) * 1000 * self.speed)


class FastClock:
    """One process's. Its time of day is out by an offset, which is shared through a file."""

    stepped = False

    def __init__(self, pace, path: Path):
        self._speed, self.steady_ms = pace.speed, pace.true_ms
        if not path.exists():
            path.write_bytes(bytes(8))
        with path.open("r+b") as file:
            self._offset = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")

    def put_out_by(self, offset_ms):
        self._offset[0] = offset_ms

    def now_ms(self):
        return self.steady_ms() + self._offset[0]

    def origin(self):
        return "campaign"

    async def beat(self, period_ms):
        period_ms = max(period_ms, int(_SHORTEST_BEAT_SECONDS * 1000 * self._speed))
        due_ms = self.steady_ms()
        while True:
            yield
            due_ms = next_beat_ms(due_ms, period_ms, self.steady_ms())
            await asyncio.sleep((due_ms - self.steady_ms()) / 1000 / self._speed)
