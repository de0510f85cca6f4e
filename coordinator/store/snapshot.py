"""Reading the store as it was known after one batch."""

import pickle
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import duckdb
import numpy as np

from coordinator.store import schema
from coordinator.store.facts import Fact
from coordinator.store.memo import MOST_BYTES, Memo
from coordinator.tables.table import Layout, Table
from core_ext import NONE

F = TypeVar("F", bound=Fact)
T = TypeVar("T")

Rows = list[tuple[Any, ...]]

_TABLE = re.compile(r"\{(\w+)\}")
_CELL_BYTES = 50


class Snapshot:
    """Safe in any thread. In SQL, write a table as `{name}`, and values as `$parameters`.

    In a `where` clause, `this` is the table being read. An answer is reused until one of its
    tables changes, so a query must depend on nothing but them and its parameters.
    """

    def __init__(self, connection: duckdb.DuckDBPyConnection, memo: Memo, as_of: int) -> None:
        self._connection, self._memo, self.as_of = connection, memo, as_of

    def earlier(self, as_of: int) -> "Snapshot":
        return Snapshot(self._connection, self._memo, min(as_of, self.as_of))

    def from_disk(self) -> "Snapshot":
        """One that takes nothing on trust from earlier queries."""
        with self._connection.cursor() as cursor:
            return Snapshot(self._connection, Memo.of(cursor, self.as_of), self.as_of)

    def is_empty(self, source: type | Layout) -> bool:
        """True only if the table has no rows. It costs no query."""
        return self._memo.is_empty(schema.table_name(source))

    def rows(self, sql: str, **parameters: Any) -> Rows:
        def ask() -> Rows:
            with self._connection.cursor() as cursor:
                return cursor.execute(self._bounded(sql), parameters).fetchall()

        return list(self._recall(None, sql, parameters, ask, _rows_bytes))

    def value(self, sql: str, **parameters: Any) -> Any:
        return self.rows(sql, **parameters)[0][0]

    def pages(self, sql: str, **parameters: Any) -> Iterator[Rows]:
        """For an answer too long to hold at once."""
        with self._connection.cursor() as cursor:
            cursor.execute(self._bounded(sql), parameters)
            while page := cursor.fetchmany(10_000):
                yield page

    def facts(self, kind: type[F], where: str = "true", **parameters: Any) -> list[F]:
        """In the order that they became known."""
        if self.is_empty(kind):
            return []
        name = schema.table_name(kind)
        sql = f"SELECT * EXCLUDE (batch, row) FROM {{{name}}} this WHERE {where} ORDER BY row"
        make: Any = kind
        return [make(*row) for row in self.rows(sql, **parameters)]

    def table(
        self, layout: Layout, where: str = "true", version: Sequence[str] = (), **parameters: Any
    ) -> Table:
        """The latest version of each row. Rows that share `version`, or the key, go together."""
        if self.is_empty(layout):
            return Table.of(layout)
        sql = f"""
            SELECT {", ".join(f'"{field}"' for field in layout.fields)}
            FROM {{{layout.name}}} this WHERE {where}
            QUALIFY batch = max(batch) OVER (PARTITION BY {", ".join(version or layout.key)})
            ORDER BY {", ".join(f"{field} NULLS FIRST" for field in layout.key)}, row"""
        table = self._recall(
            layout, sql, parameters, lambda: self._table(layout, sql, parameters), _table_bytes
        )
        return _copy(table)

    def derived(
        self,
        make: Callable[["Snapshot"], T],
        sources: Iterable[type | Layout],
        size_of: Callable[[T], int],
    ) -> T:
        """What `make` gives, which depends on `sources` alone. It is shared, so never changed."""
        tables = map(schema.table_name, sources)
        return self._memo.recall(make, tables, self.as_of, lambda: make(self), size_of)

    def _recall(
        self,
        form: Layout | None,
        sql: str,
        parameters: dict[str, Any],
        ask: Callable[[], T],
        size_of: Callable[[T], int],
    ) -> T:
        # Pickled since a list cannot be hashed, and since 1, 1.0 and True would be the same key.
        given = pickle.dumps(parameters)
        return self._memo.recall(
            (form, sql, given),
            _TABLE.findall(sql),
            self.as_of,
            ask,
            lambda answer: len(sql) + len(given) + size_of(answer),
        )

    def _table(self, layout: Layout, sql: str, parameters: dict[str, Any]) -> Table:
        with self._connection.cursor() as cursor:
            columns = cursor.execute(self._bounded(sql), parameters).fetchnumpy()
        return Table.of(layout, **{field: np.ma.filled(v, NONE) for field, v in columns.items()})

    def _bounded(self, sql: str) -> str:
        def known(table: re.Match[str]) -> str:
            # Told that a table is empty, DuckDB drops its part of the plan early.
            bound = "false" if self._memo.is_empty(table[1]) else f"batch <= {self.as_of}"
            # `row` is the order of insertion, which for an offer is the order of its pairs.
            return f'(SELECT *, rowid AS row FROM "{table[1]}" WHERE {bound})'

        return _TABLE.sub(known, sql)


def _rows_bytes(rows: Rows) -> int:
    """Roughly. Rows that hold a list, which a caller could change, count as too big to keep."""
    size = 0
    for row in rows:
        size += _CELL_BYTES * (len(row) + 1) + sum(len(c) for c in row if isinstance(c, str))
        if size > MOST_BYTES or any(isinstance(cell, list | dict) for cell in row):
            return MOST_BYTES
    return size


def _table_bytes(table: Table) -> int:
    names = sum(_CELL_BYTES + len(name) for names in table.names.values() for name in names)
    return names + table.lines.nbytes * (len(table.values) + 1)


def _copy(table: Table) -> Table:
    values = {field: column.copy() for field, column in table.values.items()}
    names = {field: list(names) for field, names in table.names.items()}
    return Table(table.layout, values, names, table.lines.copy())
