"""The batches of one commit, as an entry of the journal."""

import json
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, get_args

import numpy as np

from coordinator.store import schema
from coordinator.store.database import Batch, Store
from coordinator.store.facts import Fact, Term
from coordinator.tables.table import Table

_FACTS = {schema.table_name(kind): kind for kind in get_args(Fact)}
_LAYOUTS = {layout.name: layout for layout in schema.LAYOUTS}


class Tail(NamedTuple):
    """Where a store has got to. Each start of a coordinator has its own term, so two stores that
    have gone separate ways have different tails, even at the same batch.
    """

    batch: int
    term: int
    known_ms: int
    author: str

    @classmethod
    def of(cls, store: Store) -> Self:
        [row] = store.snapshot().rows(
            """SELECT batch, (SELECT coalesce(max(term), 0) FROM {term}), known_ms, author
            FROM {batches} WHERE batch = $last""",
            last=store.last_batch,
        )
        return cls(*row)

    def after(self, batches: Sequence[Batch]) -> "Tail":
        terms = (fact.term for batch in batches for fact in batch.facts if type(fact) is Term)
        last = batches[-1]
        return Tail(self.batch + len(batches), max([self.term, *terms]), last.known_ms, last.author)

    @property
    def mark(self) -> str:
        return json.dumps(self[1:])


def packed(batches: Sequence[Batch]) -> bytes:
    """JSON, under zlib and its checksum."""
    plain = [
        [
            batch.author,
            batch.known_ms,
            [[schema.table_name(type(fact)), *fact] for fact in batch.facts],
            [_plain(table.compacted()) for table in batch.tables if len(table)],
        ]
        for batch in batches
    ]
    return zlib.compress(json.dumps(plain, separators=(",", ":"), default=int).encode(), 1)


def _plain(table: Table) -> list[Any]:
    values = {field: column.tolist() for field, column in table.values.items()}
    return [table.layout.name, len(table), values, table.names]


def unpacked(payload: bytes) -> list[Batch]:
    return [
        Batch(
            author,
            known_ms,
            [_FACTS[name](*row) for name, *row in facts],
            [_table(*t) for t in tables],
        )
        for author, known_ms, facts, tables in json.loads(zlib.decompress(payload))
    ]


def _table(
    name: str, count: int, values: dict[str, list[int]], names: dict[str, list[str]]
) -> Table:
    arrays = {field: np.array(column, np.int64) for field, column in values.items()}
    return Table(_LAYOUTS[name], arrays, names, np.zeros(count, np.int64))
