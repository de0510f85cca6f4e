"""The clock that is passed in to everything that needs the time."""

import asyncio
import time
import uuid
from collections.abc import AsyncGenerator
from pathlib import Path
from typing import Protocol


class Clock(Protocol):
    # It stands still during a beat, so work begun in one must finish there.
    stepped: bool

    def now_ms(self) -> int:
        """The time of day, which may be wrong and may step."""

    def steady_ms(self) -> int:
        """A time that never steps, from an arbitrary origin."""

    def origin(self) -> str:
        """Steady times can be compared, even between processes, while this stays the same."""

    def beat(self, period_ms: int) -> AsyncGenerator[None]:
        """Yield at once, then every period without drift. Beats that were missed are skipped."""


def next_beat_ms(due_ms: int, period_ms: int, now_ms: int) -> int:
    """The first beat after both the one that was due and the present."""
    return due_ms + period_ms * (1 + max(0, now_ms - due_ms) // period_ms)


class SystemClock:
    stepped = False

    def now_ms(self) -> int:
        return time.time_ns() // 1_000_000

    def steady_ms(self) -> int:
        return time.clock_gettime_ns(time.CLOCK_BOOTTIME) // 1_000_000

    def origin(self) -> str:
        try:
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        except OSError:
            return uuid.uuid4().hex  # so that nothing is assumed of an earlier process

    async def beat(self, period_ms: int) -> AsyncGenerator[None]:
        due_ms = self.steady_ms()
        while True:
            yield
            due_ms = next_beat_ms(due_ms, period_ms, self.steady_ms())
            await asyncio.sleep((due_ms - self.steady_ms()) / 1000)
