"""Leading: keeping the lease, and putting each commit in the journal before the store."""

import asyncio
import threading
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Self

from coordinator.journal.entries import packed
from coordinator.journal.errors import DeposedError, UnreachableError
from coordinator.journal.following import Tenure, finished
from coordinator.journal.statements import LEASE_SECONDS, Journal
from coordinator.store.database import Batch
from wem_proto.errors import WemError

_RENEW_SECONDS = 1
# A process whose event loop has stopped for so long gives way, though its threads still run.
_STUCK_SECONDS = 30


class Leader:
    def __init__(self, url: str, address: str, tenure: Tenure) -> None:
        self._url, self._address = url, address
        self._name, self._epoch, self._tail = tenure
        self._journal, self._stopping = Journal(url), threading.Event()
        self._stored_batch, self._alive_at = tenure.tail.batch, time.monotonic()
        self._keeper = threading.Thread(target=self._keep_lease, daemon=True)
        self.deposed: asyncio.Future[DeposedError] = asyncio.get_running_loop().create_future()

    def append(self, batches: Sequence[Batch]) -> None:
        """For `Store.ahead`."""
        tail, self._stored_batch = self._tail.after(batches), self._tail.batch
        try:
            if not self._journal.append(self._epoch, self._tail.batch, tail, packed(batches)):
                raise DeposedError("Another coordinator has taken over.")
        except UnreachableError as error:
            raise DeposedError(str(error)) from None
        self._tail = tail

    def _keep_lease(self) -> None:
        """In a thread with its own connection, so that a long commit or start does not lose it."""
        with closing(Journal(self._url)) as journal:
            try:
                while not self._stopping.wait(_RENEW_SECONDS):
                    if not journal.renew_lease(self._epoch):
                        raise DeposedError("Another coordinator has taken over.")
                    if time.monotonic() - self._alive_at > _STUCK_SECONDS:
                        raise DeposedError("This coordinator had stopped responding.")
                    journal.report(self._name, self._address, self._stored_batch)
            except WemError as error:
                loop = self.deposed.get_loop()
                loop.call_soon_threadsafe(self.deposed.set_result, DeposedError(str(error)))

    async def _show_life(self) -> None:
        while True:
            self._alive_at = time.monotonic()
            await asyncio.sleep(LEASE_SECONDS)

    def _give_up_lease(self) -> None:
        """So that a standby need not wait for it to lapse."""
        self._keeper.join()
        with closing(self._journal), suppress(WemError):
            if not self.deposed.done():
                self._journal.renew_lease(self._epoch, 0)

    async def __aenter__(self) -> Self:
        self._keeper.start()
        self._living = asyncio.create_task(self._show_life())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._living.cancel()
        self._stopping.set()
        await finished(self._give_up_lease)
