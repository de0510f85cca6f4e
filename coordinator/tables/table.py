"""A table in memory: a column of int64 for each field."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coordinator.tables.kinds import Kind, Name
from coordinator.tables.problems import Problems
from core_ext import NONE, Ints

BAD = NONE + 1  # a cell that was refused, so that later checks can pass over it

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Column:
    header: str  # in a file
    field: str  # in memory and in the store, named for the unit that it is held in
    kind: Kind
    default: int | None = None  # what a blank or absent cell means; None if it must be given
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Layout:
    name: str
    columns: tuple[Column, ...]
    # The fields that say what a row is about. Rows of a table with `groups` share their key.
    key: tuple[str, ...]
    groups: bool = False
    ignored_headers: tuple[str, ...] = ()
    # The types of facility that it may name, in the words of facilities.csv, if not the usual.
    facility_types: tuple[str, ...] = ()
    published: "Published | None" = None

    @property
    def file(self) -> str:
        return f"{self.name}.csv"

    @cached_property
    def fields(self) -> dict[str, Column]:
        return {column.field: column for column in self.columns}


class Published(NamedTuple):
    """Another layout in which a table may come, known by a header that only it has."""

    layout: Layout
    header: str
    convert: "Callable[[Table, Problems], Table]"  # is given whole intervals, in key order


@dataclass(frozen=True, eq=False)
class Table:
    layout: Layout
    values: Mapping[str, Ints]
    names: Mapping[str, Sequence[str]]  # for each field of names, what its values stand for
    lines: Ints  # where each row was in its file, or 0 if it came from elsewhere

    @classmethod
    def of(cls, layout: Layout, **fields: Any) -> "Table":
        """From a sequence for each field, with names as text. A field left out is all blank."""
        count = len(next(iter(fields.values()), ()))
        values, names = {}, {}
        for field, column in layout.fields.items():
            given = fields.get(field)
            if isinstance(column.kind, Name):
                numbers: dict[str, int] = {}
                given = [numbers.setdefault(name, len(numbers)) for name in fields.get(field, ())]
                names[field] = list(numbers)
            elif given is None:
                given = [column.default] * count
            values[field] = np.asarray(given, np.int64)
        return cls(layout, values, names, np.zeros(count, np.int64))

    @classmethod
    def from_rows(cls, layout: Layout, rows: Iterable[Sequence[Any]]) -> "Table":
        """Rows give the layout's first fields, and the rest are blank, as is a cell of None."""
        columns = ([NONE if cell is None else cell for cell in c] for c in zip(*rows, strict=True))
        return cls.of(layout, **dict(zip(layout.fields, columns, strict=False)))

    @classmethod
    def joined(cls, pieces: Sequence["Table"]) -> "Table":
        """Each piece's lists of names must begin those of the last."""
        last, lines = pieces[-1], np.concatenate([piece.lines for piece in pieces])
        values = {
            field: np.concatenate([piece[field] for piece in pieces]) for field in last.values
        }
        return Table(last.layout, values, last.names, lines)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, field: str) -> Ints:
        return self.values[field]

    def take(self, rows: Ints | Mask | slice) -> "Table":
        values = {field: column[rows] for field, column in self.values.items()}
        return Table(self.layout, values, self.names, self.lines[rows])

    def copied(self) -> "Table":
        return self.take(np.arange(len(self)))

    def between(self, from_ms: int, until_ms: int) -> "Table":
        """Of a table in order of time."""
        return self.take(slice(*np.searchsorted(self["interval_ms"], [from_ms, until_ms])))

    def parts(self, from_ms: int = NONE, until_ms: int = 2**63 - 1) -> Iterator["Table"]:
        """As `between`, but a long table comes some whole intervals at a time, and none empty."""
        if len(rows := self.between(from_ms, until_ms)):
            yield rows

    def intervals_ms(self) -> Ints:
        return np.unique(self["interval_ms"])

    def release(self) -> None:
        """Give back the memory of rows that are on disk."""

    def compacted(self) -> "Table":
        """Without the names that no row has any longer."""
        values, names = dict(self.values), {}
        for field, listed in self.names.items():
            used, values[field] = np.unique(self[field], return_inverse=True)
            names[field] = [listed[place] for place in used]
        return Table(self.layout, values, names, self.lines)

    def having(self, *fields: str) -> "Table":
        """The rows in which none of these cells was refused."""
        good = np.logical_and.reduce([self[field] != BAD for field in fields])
        return self if good.all() else self.take(good)

    def is_sound(self, *fields: str) -> bool:
        """Whether no cell was refused, in these fields or else in any."""
        return not any((self[field] == BAD).any() for field in fields or self.values)

    def sorted_by(self, *fields: str) -> "Table":
        """Rows that are alike in these fields keep their order."""
        if self.is_sorted_by(*fields):
            return self
        return self.take(np.lexsort([self[field] for field in reversed(fields)]))

    def is_sorted_by(self, *fields: str) -> bool:
        tied = np.ones(max(0, len(self) - 1), bool)
        for field in fields:
            later, earlier = self[field][1:], self[field][:-1]
            if (tied & (later < earlier)).any():
                return False
            tied &= later == earlier
        return True

    def in_key_order(self) -> "Table":
        """With names in code point order, as the store and the result files have them."""
        keys = [
            self.places(field, sorted(self.names[field])) if field in self.names else self[field]
            for field in reversed(self.layout.key)
        ]
        return self.take(np.lexsort(keys))

    def run_starts(self, *fields: str) -> Ints:
        """The first row of each run of rows that are alike in these fields."""
        starts = np.zeros(len(self), bool)
        starts[:1] = True
        for field in fields:
            starts[1:] |= self[field][1:] != self[field][:-1]
        return np.flatnonzero(starts)

    def places(self, field: str, names: Sequence[str]) -> Ints:
        """The place of each row's name among `names`, or -1."""
        place = {name: n for n, name in enumerate(names)}
        return np.array([place.get(name, -1) for name in self.names[field]], np.int64)[self[field]]

    def name(self, field: str, row: int) -> str:
        return str(self.names[field][self[field][row]])

    def cells(self, field: str) -> list[Any]:
        """A field's values as Python's own: text for names, and None for blanks."""
        values = self[field].tolist()
        if field in self.names:
            return [self.names[field][value] for value in values]
        return [None if value == NONE else value for value in values]

    def rows(self, *fields: str) -> Iterator[tuple[Any, ...]]:
        return zip(*map(self.cells, fields or self.layout.fields), strict=True)

    def with_values(self, **fields: Ints) -> "Table":
        return Table(self.layout, {**self.values, **fields}, self.names, self.lines)

    def followed_by(self, other: "Table") -> "Table":
        values, names = {}, {}
        for field, column in self.values.items():
            more = other[field]
            if field in self.names:
                names[field] = list(dict.fromkeys([*self.names[field], *other.names[field]]))
                more = other.places(field, names[field])
            values[field] = np.concatenate([column, more])
        return Table(self.layout, values, names, np.concatenate([self.lines, other.lines]))
