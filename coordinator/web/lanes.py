"""Keeping the website to a small share of the coordinator, however many are looking."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable
from typing import Generic, TypeVar

from coordinator.api.limits import LimitError

T = TypeVar("T")
FRESH_SECONDS = 1.0
_REST = 3  # times as long as the work took
_LONGEST_REST_SECONDS = 5
_MOST_WAITING = 100


class Lane(Generic[T]):
    """One answer is made at a time, with a rest after it, and serves all who want the same."""

    def __init__(self) -> None:
        self._turn, self._rested_at = asyncio.Lock(), 0.0
        self._answers: dict[Hashable, asyncio.Task[T]] = {}
        self._waiting = 0

    async def answer(self, key: Hashable, make: Callable[[], Awaitable[T]]) -> T:
        if key not in self._answers:
            if self._waiting >= _MOST_WAITING:
                raise LimitError("Too many pages are being asked for. Try again shortly.")
            self._waiting += 1
            self._answers[key] = asyncio.create_task(self._make(key, make))
        return await asyncio.shield(self._answers[key])

    async def _make(self, key: Hashable, make: Callable[[], Awaitable[T]]) -> T:
        async with self._turn:
            await asyncio.sleep(self._rested_at - time.monotonic())
            began = time.monotonic()
            try:
                return await make()
            finally:
                took = time.monotonic() - began
                self._rested_at = began + took + min(_REST * took, _LONGEST_REST_SECONDS)
                self._waiting -= 1
                asyncio.get_running_loop().call_later(FRESH_SECONDS, self._answers.pop, key)

    async def close(self) -> None:
        tasks = list(self._answers.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
