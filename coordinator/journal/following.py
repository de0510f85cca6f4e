"""Standing by: applying the journal to this home's store, until the lease can be taken."""

import asyncio
import logging
import zlib
from collections.abc import Callable
from contextlib import closing, suppress
from typing import NamedTuple, TypeVar

from coordinator.home import Home
from coordinator.journal import membership
from coordinator.journal.entries import Tail, unpacked
from coordinator.journal.errors import UnreachableError
from coordinator.journal.statements import FORMAT, Entry, Journal, Lease
from coordinator.store import schema
from coordinator.store.database import Store
from wem_proto.errors import InputError, WemError

log = logging.getLogger(__name__)
T = TypeVar("T")
_POLL_SECONDS = 0.5
_AFRESH = "Make this home again with `wem init --standby-of`, or `wem backup restore --standby`."
_COPIED = f"Standing by. The lease is in this home's name, so it may have been copied. {_AFRESH}"


class Tenure(NamedTuple):
    name: str
    epoch: int
    tail: Tail


async def finished(work: Callable[[], T]) -> T:
    """In a thread, which a cancellation waits for, since it is using the store."""
    task = asyncio.create_task(asyncio.to_thread(work))
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        with suppress(WemError):
            await task
        raise


async def stand_by(
    home: Home, url: str, ready: Callable[[], None] = lambda: None, last: Tenure | None = None
) -> Tenure:
    """`last` is this process's, if it has led."""
    with closing(Journal(url)) as journal, closing(Store.open(home.store_path)) as store:
        follower, said = _Follower(home, journal, store, last), ""
        ready()
        while True:
            try:
                if tenure := await finished(follower.step):
                    return tenure
                news, level = follower.news, logging.WARNING if follower.worried else logging.INFO
            except UnreachableError as error:
                news, level, follower.behind = f"{error} Trying again.", logging.WARNING, False
            if news != said:
                log.log(level, "%s", said := news)
            await asyncio.sleep(0 if follower.behind else _POLL_SECONDS)


def checked_lease(lease: Lease, market: str) -> Lease:
    if lease.format > FORMAT:
        raise InputError(
            f"The journal has format {lease.format}, and this release reads up to format {FORMAT}. "
            "Upgrade the software; nothing was changed."
        )
    if market and lease.market != market:
        raise InputError(
            "That journal is another market's. Give each market a database of its own."
        )
    return lease


class _Follower:
    def __init__(self, home: Home, journal: Journal, store: Store, last: Tenure | None) -> None:
        self._home, self._journal, self._store, self._last = home, journal, store, last
        self._market, self._name = membership.market_of(home), membership.name_of(home.folder)
        self._tail, self._patient = Tail.of(store), False
        self.news, self.worried, self.behind = "", False, False

    def step(self) -> Tenure | None:
        journal = self._journal
        if (lease := journal.lease()) is None:
            # A home that has joined one must not start another, where a slip in the URL would
            # give the market two leaders.
            if self._name is None:
                journal.begin(self._market, self._tail)
            self.behind, self.worried = self._name is None, self._name is not None
            waiting = (
                "That database has no journal, so waiting. If the URL is right and the journal is "
                f"lost, delete {membership.FILE} from the home with the most batches, and start "
                f"that one again. This one has {self._tail.batch}."
            )
            self.news = waiting if self.worried else "Began a journal"
            return None
        checked_lease(lease, self._market)
        # The entries may be too large for the usual wait, so one failure earns a long one.
        patient, self._patient = self._patient, lease.last_batch > self._tail.batch
        entries = journal.entries_from(self._tail.batch, patient)
        self._patient = False
        self._check(entries, lease)
        self._name = name = self._name or membership.join(self._home.folder)
        # A primary that has restarted shows commits that its replica may lack. This write waits
        # until the replica has them, so that a promotion cannot leave this store ahead.
        journal.report(name, self._home.listen, self._tail.batch)
        if entries[1:]:
            self._apply(entries[1:])
            journal.report(name, self._home.listen, self._tail.batch)
        # The store's lock shows that no other process has this home. A copy of it has its name,
        # though, and the two must not take the lease from each other for ever.
        own = lease.holder == name
        self.worried = own and self._last is not None and self._last.epoch != lease.epoch
        self.news = _COPIED if self.worried else "Standing by"
        self.behind = self._tail.batch < lease.last_batch
        free = not self.behind and (lease.lapsed or (own and not self.worried))
        epoch = journal.take_lease(name, self._tail.batch) if free else None
        return Tenure(name, epoch, self._tail) if epoch else None

    def _check(self, entries: list[Entry], lease: Lease) -> None:
        batch = self._tail.batch
        if entries and entries[0][:2] == (batch, self._tail.mark):
            return
        if batch < self._journal.extent()[0]:
            raise InputError(
                f"This store ends at batch {batch}, before the journal starts. {_AFRESH}"
            )
        raise InputError(
            f"This store, at batch {batch}, has batches that the journal, at {lease.last_batch}, "
            "does not. It was served alone or restored without --standby, or PostgreSQL has lost "
            "commits. Nothing was changed.\n"
            f"If the journal is right: {_AFRESH}\n"
            f"If this store is: delete any {membership.FILE}, and give it an empty database."
        )

    def _apply(self, entries: list[Entry]) -> None:
        tail, batches = self._tail, []
        for entry in entries:
            if entry.store_format > schema.FORMAT:
                raise InputError("A later release has written to the journal. Upgrade this one.")
            try:
                batches += (own := unpacked(entry.payload))
                sound = ((tail := tail.after(own)).batch, tail.mark) == entry[:2]
            except (zlib.error, ValueError, LookupError, TypeError):
                sound = False
            if not sound:
                raise InputError(f"The journal is damaged at batch {entry.last_batch}. {_AFRESH}")
        self._store.commit(batches)
        self._tail = tail
