"""Long tables are kept in temporary files, so that memory does not grow with the intervals."""

import mmap
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from coordinator.tables.table import Layout, Table
from core_ext import NONE, Ints

PART_ROWS = 250_000


@dataclass(frozen=True, eq=False)
class Paged(Table):
    """In key order, with no cell refused. Work on all of it at once is right, but takes memory."""

    maps: tuple[mmap.mmap, ...]
    times_ms: Ints  # each interval once
    counts: Ints  # of its rows

    def having(self, *fields: str) -> Table:
        return self

    def is_sound(self, *fields: str) -> bool:
        return True

    def is_sorted_by(self, *fields: str) -> bool:
        return fields == self.layout.key[: len(fields)] or super().is_sorted_by(*fields)

    def intervals_ms(self) -> Ints:
        return self.times_ms

    def between(self, from_ms: int, until_ms: int) -> Table:
        first, last = np.searchsorted(self.times_ms, [from_ms, until_ms])
        return self.take(slice(self.counts[:first].sum(), self.counts[:last].sum()))

    def parts(self, from_ms: int = NONE, until_ms: int = 2**63 - 1) -> Iterator[Table]:
        for first_ms, next_ms in _spans(self.times_ms, self.counts, from_ms, until_ms):
            yield self.between(first_ms, next_ms)
            self.release()

    def release(self) -> None:
        for each in self.maps:
            each.madvise(mmap.MADV_DONTNEED)


def _spans(times_ms: Ints, counts: Ints, from_ms: int, until_ms: int) -> Iterator[tuple[int, int]]:
    inside = (times_ms >= from_ms) & (times_ms < until_ms)
    part = (np.cumsum(counts[inside]) - counts[inside]) // PART_ROWS
    return pairwise([*times_ms[inside][np.diff(part, prepend=-1) != 0].tolist(), until_ms])


def paged(
    layout: Layout, pieces: Iterable[Table], finish: Callable[[Table], Table], always: bool
) -> Table:
    """The pieces as one table, in key order. They share their lists of names, which may grow.

    `finish` is given whole intervals at a time: `always`, or else only if some key is repeated.
    """
    with closing(_Pile()) as pile:
        for piece in pieces:
            pile.add(piece.sorted_by(*piece.layout.key))
        rough = pile.table(piece.layout)
    if pile.ascends and not always:
        return rough
    with closing(_Pile()) as merged:
        for span in _spans(rough.times_ms, rough.counts, NONE, 2**63 - 1):
            runs = []
            for rows in pairwise(pile.starts):
                runs.append(rough.take(slice(*rows)).between(*span).copied())
                rough.release()
            merged.add(finish(Table.joined(runs).sorted_by(*rough.layout.key)))
        return merged.table(layout)


class _Column:
    """It takes no room while all its values are the same."""

    def __init__(self, files: ExitStack) -> None:
        self._files, self._count, self._only = files, 0, NONE
        self._file: BinaryIO | None = None

    def add(self, values: Ints) -> None:
        self._only = self._only if self._count else int(values[0])
        if self._file is None and (values != self._only).any():
            self._file = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            for first in range(0, self._count, PART_ROWS):
                self._file.write(np.full(min(PART_ROWS, self._count - first), self._only).data)
        if self._file:
            self._file.write(np.ascontiguousarray(values).data)
        self._count += len(values)

    def mapped(self, maps: list[mmap.mmap]) -> Ints:
        if self._file is None:
            return np.broadcast_to(np.int64(self._only), self._count)
        self._file.flush()
        maps.append(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ))
        return np.frombuffer(maps[-1], np.int64)


class _Pile:
    """Pieces, each in key order, laid end to end on disk."""

    def __init__(self) -> None:
        self._files = ExitStack()
        self._columns: dict[str, _Column] = {}
        self._times: list[tuple[Ints, Ints]] = []
        self._last: Table | None = None
        self.starts, self.ascends = [0], True

    def close(self) -> None:
        self._files.close()

    def add(self, piece: Table) -> None:
        for field, values in (*piece.values.items(), ("", piece.lines)):
            self._columns.setdefault(field, _Column(self._files)).add(values)
        starts = piece.run_starts("interval_ms")
        self._times.append((piece["interval_ms"][starts], np.diff(starts, append=len(piece))))
        self.starts.append(self.starts[-1] + len(piece))
        joint = self._last.followed_by(piece.take(slice(1))) if self._last else piece.take(slice(0))
        self.ascends &= joint.is_sorted_by(*piece.layout.key) and _unrepeated(joint, piece)
        self._last = piece.take(slice(-1, None)).copied()

    def table(self, layout: Layout) -> Paged:
        assert self._last is not None
        maps: list[mmap.mmap] = []
        values = {field: column.mapped(maps) for field, column in self._columns.items()}
        times_ms, counts = map(np.concatenate, zip(*self._times, strict=True))
        times_ms, places = np.unique(times_ms, return_inverse=True)
        counts, lines = np.bincount(places, counts).astype(np.int64), values.pop("")
        return Paged(layout, values, self._last.names, lines, tuple(maps), times_ms, counts)


def _unrepeated(*tables: Table) -> bool:
    return all(t.layout.groups or len(t.run_starts(*t.layout.key)) == len(t) for t in tables)
