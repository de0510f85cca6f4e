"""How much each caller may ask. Each has its own allowances, so none can use up another's."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from weakref import WeakKeyDictionary

from coordinator.live.state import State
from wem_proto.errors import WemError

MIB = 2**20
CALLS_A_SECOND, CALLS_IN_A_BURST = 100, 500
MESSAGES_A_SECOND, MESSAGES_IN_A_BURST = 500, 1000
BYTES_A_SECOND, BYTES_IN_A_BURST = 4 * MIB, 128 * MIB
# Fewer than the threads that read and write the store, so that one caller cannot hold them all.
MOST_RUNNING = 4
MOST_WAITING = 64
MOST_STREAMS = 4


class LimitError(WemError):
    """The call was refused before it did anything."""


class Allowance:
    """A token bucket. It runs on real time whatever the market's clock, as the machine does."""

    def __init__(self, a_second: int, burst: int, now: Callable[[], float] = time.monotonic):
        self._a_second, self._burst, self._now = a_second, burst, now
        self._left, self._counted_at = float(burst), now()

    def _refill(self) -> None:
        earlier, self._counted_at = self._counted_at, self._now()
        self._left = min(self._burst, self._left + (self._counted_at - earlier) * self._a_second)

    def take(self, amount: int) -> bool:
        """A refusal costs nothing."""
        self._refill()
        enough = amount <= self._left
        self._left -= amount if enough else 0
        return enough

    def borrow(self, amount: int) -> float:
        """Returns the seconds until it is paid for."""
        self._refill()
        self._left -= amount
        return max(0, -self._left) / self._a_second


class Usage:
    def __init__(self) -> None:
        self.calls = Allowance(CALLS_A_SECOND, CALLS_IN_A_BURST)
        self.messages = Allowance(MESSAGES_A_SECOND, MESSAGES_IN_A_BURST)
        self.bytes = Allowance(BYTES_A_SECOND, BYTES_IN_A_BURST)
        self._turns = asyncio.Semaphore(MOST_RUNNING)
        self._unanswered = self._streams = 0

    def count_call(self) -> None:
        if not self.calls.take(1):
            raise LimitError(f"The limit is {CALLS_A_SECOND} calls a second. Call less often.")

    async def pace(self, size_bytes: int) -> None:
        """Messages are slowed and never refused, so that a site still gets its instructions."""
        if seconds := max(self.messages.borrow(1), self.bytes.borrow(size_bytes)):
            await asyncio.sleep(seconds)

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self._unanswered >= MOST_RUNNING + MOST_WAITING:
            raise LimitError(f"{MOST_WAITING} of your calls are waiting already. Let them finish.")
        self._unanswered += 1
        try:
            async with self._turns:
                yield
        finally:
            self._unanswered -= 1

    @contextmanager
    def stream(self) -> Iterator[None]:
        """Apart from the turns, so that an operator's exports never hold up their instructions."""
        if self._streams >= MOST_STREAMS:
            raise LimitError(f"{MOST_STREAMS} of your streams are open already. Let one finish.")
        self._streams += 1
        try:
            yield
        finally:
            self._streams -= 1


_usages: WeakKeyDictionary[State, dict[str, Usage]] = WeakKeyDictionary()


def usage_of(state: State, name: str) -> Usage:
    if state not in _usages:
        _usages[state] = defaultdict(Usage)
    return _usages[state][name]
