"""The log of raw samples, which survives a full disk and a damaged file.

Samples stay after they are sent, since an event may be declared long after it happened. Each has a
position, which rises for ever. Those that cannot be written yet wait in memory. Every position
that is not in `sent` has a row, so a loss cannot pass unnoticed.
"""

import asyncio
import operator
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import pairwise
from pathlib import Path

from edge_agent.log import Troubles, log
from edge_agent.spool import files
from edge_agent.spool.sample_file import FILE_NAME, PAGE_BYTES, Row, SampleFile, salvage
from wem_proto.ranges import Ranges

# Given up when the disk fills, for the room that SQLite needs even to delete.
BALLAST_BYTES = 2**20
_MOST_WAITING = 10_000
_ROWS_AT_ONCE = 1000
# More samples than can have been written since the last position was saved.
_POSITIONS_UNKNOWN = 10**7
_RECENT_ROWS = 200_000  # worth recovering though sent, for events yet to be declared
_SUBJECT = "spool"

# The unsent rows that were lost (how many, the first and the last, if known), and why.
OnLoss = Callable[[int | None, Sequence[Row], str], None]


class SampleLog:
    def __init__(
        self,
        folder: Path,
        limit_bytes: int,
        sent: Ranges,
        last_position: int,
        skipped: Ranges,
        troubles: Troubles,
        on_loss: OnLoss,
    ) -> None:
        self.path, self.ballast = folder / FILE_NAME, folder / "ballast"
        self.sent, self.last_position = sent, last_position
        # Passed over at a start, when the file could not be read to see which of them it holds.
        self.skipped = skipped
        self.limit_bytes = limit_bytes
        # Clear while the file cannot be read, when an absent row may yet turn up.
        self.readable = asyncio.Event()
        self.outages = 0
        # Set when `mend` should not wait for its turn.
        self.unwell = asyncio.Event()
        self._troubles, self._on_loss = troubles, on_loss
        self._file: SampleFile | None = None
        self._waiting: list[Row] = []
        self._damaged = self._stuck = False
        self._missing = 0
        self._open()
        if self._file is None and files.size_bytes(self.path):
            skipped.add(self.last_position + 1, self.last_position + _POSITIONS_UNKNOWN)
            self.last_position += _POSITIONS_UNKNOWN

    @property
    def in_memory(self) -> bool:
        return bool(self._waiting)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None
        self.readable.clear()

    def append(self, time_ms: int, content: bytes) -> int:
        self.last_position += 1
        self._waiting.append(Row(self.last_position, time_ms, content))
        return self.last_position

    def flush(self) -> None:
        while self._waiting and not self._stuck and self._file is not None:
            if self._insert(self._file, self._waiting[:_ROWS_AT_ONCE]):
                del self._waiting[:_ROWS_AT_ONCE]
            else:
                self._stuck = True
                self.unwell.set()
        if len(self._waiting) > _MOST_WAITING:
            last = self._waiting[_ROWS_AT_ONCE].position
            self._declare(self._waiting[0].position, last, "the spool could not be written")
            del self._waiting[: _ROWS_AT_ONCE + 1]

    def rows(self, first: int, last: int, limit: int) -> list[Row]:
        found: list[Row] = []
        with self._reading():
            if self._file:
                found = self._checked(self._file.rows(first, last, limit), first, last, limit)
        return (found + [row for row in self._waiting if first <= row.position <= last])[:limit]

    def _checked(self, rows: list[Row], first: int, last: int, limit: int) -> list[Row]:
        through = rows[-1].position if len(rows) == limit else min(last, self._last_written())
        edges = [first - 1, *(row.position for row in rows), max(through + 1, first)]
        for before, after in pairwise(edges):
            if after != before + 1 and (
                after <= before or any(self.sent.gaps(before + 1, after - 1))
            ):
                raise sqlite3.DatabaseError("samples are missing from it")
        return rows

    def _last_written(self) -> int:
        return self._waiting[0].position - 1 if self._waiting else self.last_position

    def timed(self, first: int, last: int, from_ms: int, until_ms: int) -> list[Row]:
        found: list[Row] = []
        with self._reading():
            found = list(self._file.timed(first, last, from_ms, until_ms)) if self._file else []
        return found + [
            row
            for row in self._waiting
            if first <= row.position <= last and from_ms <= row.time_ms < until_ms
        ]

    def first_position(self) -> int:
        oldest = self.rows(1, self.last_position, 1)
        return oldest[0].position if oldest else self.last_position + 1

    def forget_sent_before(self, time_ms: int) -> None:
        """A batch at a time, and only once a whole one is old enough."""
        first = self.first_position()
        last = first + _ROWS_AT_ONCE * 5
        newest = self.rows(last, self.last_position, 1)
        if (
            self._file
            and newest
            and newest[0].time_ms < time_ms
            and not any(self.sent.gaps(first, last))
        ):
            with self._reading():
                self._file.delete(first, last)

    async def mend(self) -> None:
        """Repairs, retries, and keeps to the size limit."""
        if self._damaged:
            await self._repair()
        if self._file is not None and not self.path.exists():
            self._put_back(self._file)
        if self._file is None:
            self._open()
        if self._missing:
            missing, self._missing = self._missing, 0
            self._on_loss(missing, (), "they had not reached the disk, or their file was removed")
        self._stuck = False
        if self._file is not None:
            with self._reading():
                self._keep_to_limit(self._file)
        self.flush()

    def _put_back(self, file: SampleFile) -> None:
        """Someone deleted the file, which lives on for as long as it is open."""
        log.warning("%s: %s was deleted, and is being written again", _SUBJECT, self.path)
        draft = self.path.with_suffix(".new")
        with self._reading(), suppress(OSError):
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            file.copy_to(draft)
            self.close()
            files.set_aside(self.path)
            draft.rename(self.path)

    def _open(self) -> None:
        with self._reading():
            self._file = SampleFile.open(self.path)
            first, last = self._file.extent()
            self.last_position = max(self.last_position, last)
            if first > 1 and not self.sent.edges:  # the record of what was sent has been lost
                self.sent.add(1, first - 1)
            self.readable.set()
            if missing := list(self.sent.gaps(last + 1, self._last_written())):
                self.sent.add(last + 1, self._last_written())
                used = (run for gap in missing for run in self.skipped.gaps(*gap))
                self._missing += sum(end - start + 1 for start, end in used)
            self.skipped = Ranges()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self._troubles.note(_SUBJECT, f"cannot use {self.path}: {error}")
            self._damaged = files.is_damage(error)
            self.outages += 1
            self.unwell.set()
            self.close()

    async def _repair(self) -> None:
        kept, saved, last = files.set_aside(self.path), Ranges(), self._last_written()
        sent = Ranges(self.sent.edges)  # a copy, for the other thread
        recent = (sent.edges or [0])[-1] - _RECENT_ROWS

        def recover() -> Ranges:
            with closing(SampleFile.open(self.path)) as fresh:
                return salvage(
                    kept, fresh, lambda at: at <= last and (at > recent or at not in sent)
                )

        with suppress(sqlite3.Error):
            saved = await asyncio.to_thread(recover)
        for hole in saved.gaps(1, last):
            self.sent.add(*hole)
        self._damaged = False
        self._on_loss(
            None, (), f"the spool was damaged; what could be read of {kept} was recovered"
        )

    def _keep_to_limit(self, file: SampleFile) -> None:
        if not self._lay_ballast():
            file.limit_pages(1)
            self._troubles.note(_SUBJECT, "the disk is full, so the spool cannot grow")
            self.unwell.set()
            return
        self._troubles.clear(_SUBJECT)
        most = max(16, self.limit_bytes // PAGE_BYTES)
        pages, _ = file.pages()
        if pages > most:  # the limit has been lowered
            while operator.sub(*file.pages()) > most:
                self._drop_oldest(file, "the spool's limit was lowered")
            file.give_back(pages - most)
        file.limit_pages(most)

    def _lay_ballast(self) -> bool:
        try:
            if not self.ballast.exists():
                self.ballast.write_bytes(bytes(BALLAST_BYTES))
        except OSError:
            with suppress(OSError):
                self.ballast.unlink()
            return False
        return True

    def _insert(self, file: SampleFile, rows: Sequence[Row]) -> bool:
        with self._reading():
            for attempt in range(8):
                try:
                    if attempt:
                        self._make_room(file, harder=attempt > 1)
                    file.insert(rows)
                except sqlite3.OperationalError as error:
                    if files.is_damage(error):
                        raise
                    failure = error
                else:
                    return True
            self._troubles.note(_SUBJECT, f"samples wait in memory: {self.path}: {failure}")
        return False

    def _make_room(self, file: SampleFile, harder: bool) -> None:
        pages, _ = file.pages()
        if pages < self.limit_bytes // PAGE_BYTES - 4:
            # Not our limit, so the disk's. Stop growing, and use the same pages again.
            with suppress(OSError):
                self.ballast.unlink()
            file.checkpoint()
            file.limit_pages(1)
            if harder:
                self._drop_oldest(file, "the disk was full")
        else:
            self._drop_oldest(file, "the spool was full")

    def _drop_oldest(self, file: SampleFile, reason: str) -> None:
        first, _ = file.extent()
        pages, _ = file.pages()
        count = min(max(200, pages), 50_000)  # about a seventieth of the rows
        last = min(first + count - 1, self._last_written())
        if first:
            self._declare(first, last, reason)
            file.delete(first, last)

    def _declare(self, first: int, last: int, reason: str) -> None:
        """Said before it is done, so that no crash can hide a loss."""
        if gaps := list(self.sent.gaps(first, min(last, self.last_position))):
            ends = self.rows(gaps[0][0], last, 1) + self.rows(gaps[-1][1], gaps[-1][1], 1)
            self.sent.add(gaps[0][0], gaps[-1][1])
            count = sum(end - start + 1 for start, end in gaps)
            self._on_loss(count, ends, reason)
