"""Keeping the website to a small share of the coordinator, however many are looking."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable
from typing import Generic, TypeVar

from coordinator.api.limits import LimitError

T = TypeVar("T")
Make = Callable[[], Awaitable[tuple[T, float]]]  # gives also the seconds that it spent waiting
FRESH_SECONDS = 1.0
_REST = 3  # times as long as the work took
_LONGEST_REST_SECONDS = 5
_MOST_WAITING = 100


class Lane(Generic[T]):
    """One answer is made at a time, with a rest after it, and serves all who want the same."""

    def __init__(self, lasting: int = 1) -> None:
        self._fresh_seconds = lasting * FRESH_SECONDS
        self._turn, self._rested_at = asyncio.Lock(), 0.0
        self._answers: dict[Hashable, asyncio.Task[T]] = {}
        self._waiting = 0

    async def answer(self, key: Hashable, make: Make[T]) -> T:
        if key not in self._answers:
            if self._waiting >= _MOST_WAITING:
                raise LimitError("Too many pages are being asked for. Try again shortly.")
            self._waiting += 1
            self._answers[key] = asyncio.create_task(self._make(key, make))
        return await asyncio.shield(self._answers[key])

    async def _make(self, key: Hashable, make: Make[T]) -> T:
        async with self._turn:
            await asyncio.sleep(self._rested_at - time.monotonic())
            began, waited = time.monotonic(), 0.0
            try:
                answer, waited = await make()
                return answer
            finally:
                took = time.monotonic() - began
                self._rested_at = began + took + min(_REST * (took - waited), _LONGEST_REST_SECONDS)
                self._waiting -= 1
                asyncio.get_running_loop().call_later(self._fresh_seconds, self._answers.pop, key)

    async def close(self) -> None:
        tasks = list(self._answers.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
