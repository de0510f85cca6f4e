"""The site's records: numbered, stored, and handed out until the coordinator has committed them."""

import asyncio
import json
import secrets
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from edge_agent.log import Troubles, log
from edge_agent.spool import files
from edge_agent.spool.sample_file import LOG_BYTES, Row
from edge_agent.spool.samples import BALLAST_BYTES, SampleLog
from edge_agent.spool.vault import Vault
from edge_agent.status import SpoolStatus
from wem_proto.edge_pb2 import Dropped, Record
from wem_proto.market_time import format_time
from wem_proto.ranges import Ranges

NOTICE, HELD, PROGRESS = "notice/", "held/", "progress"
_SCAN_ROWS = 20_000


class Stored(NamedTuple):
    position: int
    run: int
    record: Record


class Correction(NamedTuple):
    """The samples at these positions were stamped by a clock that was this far behind."""

    first: int
    last: int
    shift_ms: int | None  # None if that could never be found


class Spool:
    """Samples are one series. Notices, which are all other records, are another, and go first."""

    def __init__(self, folder: Path, limit_bytes: int, troubles: Troubles) -> None:
        self.run = 1 + secrets.randbelow(2**63 - 1)
        self.on_notice: Callable[[], None] = lambda: None
        self.vault = Vault(folder, troubles)
        self._limit_bytes, self._sequence, self._dropped = limit_bytes, 0, 0
        self._notices = sorted(int(name[len(NOTICE) :]) for name in self._named(NOTICE))
        self._last_notice = max(self._notices, default=0)
        progress = json.loads(self.vault.items.get(PROGRESS, b"{}"))
        self._corrections = [Correction(*each) for each in progress.get("corrections", [])]
        sent, last = Ranges(progress.get("sent", [])), progress.get("last", 0)
        skipped, room = Ranges(progress.get("skipped", [])), self._room_for_samples()
        self.samples = SampleLog(folder, room, sent, last, skipped, troubles, self._lost)
        self._in_memory = False  # as last saved
        self._marker = folder / "samples-in-memory"
        self._marked = self._marker.exists()
        if progress.get("in_memory") or self._marked:
            self._lost(None, (), "the agent died while samples waited in memory, perhaps unsent")
        if self.vault.was_damaged:
            self._lost(
                None, (), "the instruction store was damaged; summaries are being made again"
            )

    def close(self) -> None:
        self._in_memory = False  # the next start can count them, from the progress saved here
        self.save()
        self.samples.close()
        self.vault.close()

    def save(
        self,
        changes: Mapping[str, bytes | None] = {},
        notices: Iterable[Record] = (),
        *,
        held: bool = False,
    ) -> bool:
        """Store items and notices together, and say whether they reached the disk.

        They are kept and sent even if not. `held` notices wait for `end_hold`.
        """
        self.vault.update(changes)
        for record in notices:
            self._add_notice(self._numbered(record), held)
        self._note_progress()
        saved = self.vault.save()
        self._mark(not saved and (self._in_memory or self._marked))
        return saved

    def _mark(self, wanted: bool) -> None:
        """A disk that takes no byte may still take an empty file, to tell the next start."""
        if wanted != self._marked:
            with suppress(OSError):
                self._marker.touch() if wanted else self._marker.unlink(missing_ok=True)
                self._marked = wanted

    def save_or_undo(self, changes: Mapping[str, bytes | None], notices: Iterable[Record]) -> bool:
        """For notices that would be untrue if the items were not on disk."""
        before, last = {name: self.vault.items.get(name) for name in changes}, self._last_notice
        if self.save(changes, notices):
            return True
        self.vault.update(before)
        self.notices_committed(last + 1, self._last_notice)
        return False

    def end_hold(self, corrections: list[Correction]) -> None:
        """Release the held notices, or discard them if their times were wrong. Save next."""
        for name in self._named(HELD):
            if not corrections:
                self._add_notice(self.vault.items[name], held=False)
            self.vault.update({name: None})
        self._corrections += corrections

    def add_samples(self, records: Iterable[Record]) -> list[Stored]:
        stored = [
            Stored(self.samples.append(r.sample.time_ms, self._numbered(r)), self.run, r)
            for r in records
        ]
        self.samples.flush()
        if self.samples.in_memory != self._in_memory:
            self._in_memory = self.samples.in_memory
            self.save()  # so that a crash cannot hide their loss
        return stored

    def read_samples(self, first: int, last: int, limit: int) -> tuple[list[Stored], int]:
        """The oldest in this range, and the position up to which that is all of them."""
        rows = self.samples.rows(first, last, limit)
        return self._corrected(rows), rows[-1].position if len(rows) == limit else last

    async def samples_between(self, from_ms: int, until_ms: int) -> AsyncIterator[Record]:
        """Searches the whole log, a little at a time so that polling goes on."""
        await self.samples.readable.wait()
        first = self.samples.first_position()
        while following := self.samples.rows(first, self.samples.last_position, 1):
            first = following[0].position
            edges = (
                edge for c in self._corrections for edge in (c.first - 1, c.last) if edge >= first
            )
            last = min([first + _SCAN_ROWS, self.samples.last_position, *edges])
            if (shift_ms := self._shift_ms(first)) is not None:
                rows = self.samples.timed(first, last, from_ms - shift_ms, until_ms - shift_ms)
                for stored in self._corrected(rows):
                    yield stored.record
            first = last + 1
            await asyncio.sleep(0)

    def read_notices(self, after: int, limit: int) -> list[Stored]:
        positions = [position for position in self._notices if position > after][:limit]
        return [_parsed(p, self.vault.items[f"{NOTICE}{p}"]) for p in positions]

    def notices_committed(self, first: int, last: int) -> None:
        """Saved with whatever is saved next. Until then a crash only sends them again."""
        self.vault.update({f"{NOTICE}{p}": None for p in self._notices if first <= p <= last})
        self._notices = [p for p in self._notices if not first <= p <= last]

    async def maintain(self, keep_from_ms: int | None) -> None:
        self.samples.limit_bytes = self._room_for_samples()
        await self.samples.mend()
        if keep_from_ms is not None and self.samples.readable.is_set():
            first = self.samples.first_position()
            self._corrections = [each for each in self._corrections if each.last >= first]
            self.samples.forget_sent_before(keep_from_ms - (self._shift_ms(first) or 0))

    def status(self) -> SpoolStatus:
        samples = self.samples
        gaps = list(samples.sent.gaps(samples.first_position(), samples.last_position))
        oldest = samples.rows(*gaps[0], 1) if gaps else []
        waiting = len(self._notices) + len(self._named(HELD))
        return {
            "unsent_records": waiting + sum(last - first + 1 for first, last in gaps),
            "oldest_unsent": format_time(self._time_ms(oldest[0])) if oldest else None,
            "dropped_records": self._dropped,
            "used_bytes": sum(
                map(files.size_bytes, (samples.path, samples.ballast, self.vault.path))
            ),
            "limit_bytes": self._limit_bytes,
        }

    def _room_for_samples(self) -> int:
        return self._limit_bytes - files.size_bytes(self.vault.path) - BALLAST_BYTES - LOG_BYTES

    def _named(self, prefix: str) -> list[str]:
        return [name for name in self.vault.items if name.startswith(prefix)]

    def _numbered(self, record: Record) -> bytes:
        self._sequence += 1
        record.sequence = self._sequence
        return self.run.to_bytes(8) + record.SerializeToString()

    def _add_notice(self, content: bytes, held: bool) -> None:
        if held:
            self.vault.update({f"{HELD}{self.run}/{self._sequence}": content})
            return
        self._last_notice += 1
        self._notices.append(self._last_notice)
        self.vault.update({f"{NOTICE}{self._last_notice}": content})
        self.on_notice()

    def _note_progress(self) -> None:
        samples = self.samples
        progress = {
            "sent": samples.sent.edges,
            "last": samples.last_position,
            "skipped": samples.skipped.edges,
            "in_memory": self._in_memory,
            "corrections": self._corrections,
        }
        self.vault.update({PROGRESS: json.dumps(progress).encode()})

    def _shift_ms(self, position: int) -> int | None:
        return next((c.shift_ms for c in self._corrections if c.first <= position <= c.last), 0)

    def _time_ms(self, row: Row) -> int:
        return row.time_ms + (self._shift_ms(row.position) or 0)

    def _corrected(self, rows: list[Row]) -> list[Stored]:
        found = [_parsed(row.position, row.content) for row in rows]
        for position, _, record in found if self._corrections else ():
            if (shift_ms := self._shift_ms(position)) is None:
                record.sample.time_unknown = True
            else:
                record.sample.time_ms += shift_ms
        return found

    def _lost(self, count: int | None, ends: Sequence[Row], reason: str) -> None:
        dropped = Dropped(records=count, reason=reason)
        if ends:
            dropped.first_ms, dropped.last_ms = self._time_ms(ends[0]), self._time_ms(ends[-1])
        self._dropped += dropped.records
        log.warning("spool: dropped %s records: %s", count or "an unknown number of", reason)
        self.save(notices=[Record(dropped=dropped)])


def _parsed(position: int, content: bytes) -> Stored:
    return Stored(position, int.from_bytes(content[:8]), Record.FromString(content[8:]))
