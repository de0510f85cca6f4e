"""The running market: its store, its state, and the one way that either changes."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Hashable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Concatenate, ParamSpec, TypeVar

from coordinator.case.model import Case
from coordinator.live.state import State
from coordinator.store import demand_side
from coordinator.store.cases import submitted_case
from coordinator.store.database import Batch, Store
from coordinator.store.facts import Fact, Term
from coordinator.store.history import settings_at
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Table
from wem_proto.clock import Clock
from wem_proto.errors import WemError
from wem_proto.market_time import HOUR_MS, INTERVAL_MS, interval_of

COORDINATOR = "coordinator"  # the author of what nobody asked for
# How long readings wait for company. In a crowd, each commit's work is worth saving.
_LINGER_SECONDS, _CROWDED_LINGER_SECONDS = 0.2, 0.5
_CROWD = 200  # meters with a site

P = ParamSpec("P")
T = TypeVar("T")


def _standing(snapshot: Snapshot, now_ms: int) -> Case:
    current_ms = interval_of(now_ms)
    tables = submitted_case(snapshot, current_ms - INTERVAL_MS, current_ms + HOUR_MS)
    return Case(settings_at(snapshot, now_ms), tables)


@dataclass
class _Group:
    """Batches that share a transaction."""

    batches: list[Batch] = field(default_factory=list)
    over: asyncio.Event = field(default_factory=asyncio.Event)
    stored: bool = False


class Market:
    def __init__(self, store: Store, clock: Clock) -> None:
        self.store, self.clock = store, clock
        self.state = State.recover(store.snapshot(), clock.now_ms())
        self.started_ms = clock.now_ms()
        # For the last interval, this one and the next. The cycle keeps it up to date.
        self.standing = _standing(store.snapshot(), self.started_ms)
        self.programmes = demand_side.register(store.snapshot(), self.started_ms)
        # Called with each batch, once it is durable and the state has taken it in.
        self.watchers: list[Callable[[Batch], None]] = []
        # Set if the store fails. Nothing is committed after that, and the coordinator must stop.
        self.failed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting = _Group()
        self._writer: asyncio.Task[None] | None = None
        self._urgent = asyncio.Event()
        self._locks: dict[Hashable, asyncio.Lock] = defaultdict(asyncio.Lock)

    @classmethod
    @asynccontextmanager
    async def serving(cls, store: Store, clock: Clock) -> AsyncIterator["Market"]:
        market = cls(store, clock)
        try:
            # From the time too, so that the term rises even after a restore from a backup.
            await market.commit(COORDINATOR, [Term(max(market.state.term + 1, clock.now_ms()))])
            yield market
        finally:
            if market._writer:
                await market._writer

    async def refresh_standing(self) -> None:
        self.standing = await self.read(_standing, self.clock.now_ms())
        self.programmes = await self.read(demand_side.register, self.clock.now_ms())

    def deciding(self, subject: Hashable = None) -> asyncio.Lock:
        """Held from reading the state to committing what was decided from it."""
        return self._locks[subject]

    async def read(
        self, query: Callable[Concatenate[Snapshot, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run a query, or a calculation on the store's facts, off the event loop."""
        return await asyncio.to_thread(query, self.store.snapshot(), *args, **kwargs)

    async def commit(
        self,
        author: str,
        facts: Sequence[Fact] = (),
        tables: Sequence[Table] = (),
        *,
        patient: bool = False,
    ) -> None:
        """Returns once the batch is durable and applied. Batches that wait together go together.

        A `patient` one lingers for company, since a commit costs the same with one row or many.
        """
        if self.failed.done():
            self.failed.result()
        group = self._waiting
        group.batches.append(Batch(author, self.clock.now_ms(), facts, tables))
        if not patient:
            self._urgent.set()
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write())
        try:
            await group.over.wait()
        except asyncio.CancelledError:
            # The batch will be stored regardless, so the caller must keep its lock until then.
            while not group.over.is_set():
                with suppress(asyncio.CancelledError):
                    await group.over.wait()
            raise
        if not group.stored:
            self.failed.result()

    def fail(self, error: Exception) -> None:
        if not self.failed.done():
            self.failed.set_exception(error)
            self.failed.exception()  # or asyncio would log it, if a start fails

    async def _write(self) -> None:
        while self._waiting.batches:
            crowded = len(self.state.site_of) >= _CROWD
            with suppress(TimeoutError):
                async with asyncio.timeout(_CROWDED_LINGER_SECONDS if crowded else _LINGER_SECONDS):
                    await self._urgent.wait()
            self._urgent.clear()
            group, self._waiting = self._waiting, _Group()
            try:
                await asyncio.to_thread(self.store.commit, group.batches)
                for batch in group.batches:
                    self.state.apply(batch.facts, batch.known_ms)
                    for watcher in self.watchers:
                        watcher(batch)
                group.stored = True
            except Exception as error:
                known = isinstance(error, WemError)
                self.fail(error if known else WemError(f"A commit failed: {error!r}"))
                self._waiting.over.set()
                self._waiting = _Group()
            group.over.set()
