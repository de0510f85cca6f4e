"""Reading the store as it was known after one batch."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import duckdb
import numpy as np

from coordinator.store import schema
from coordinator.store.facts import Fact
from coordinator.tables.table import Layout, Table
from core_ext import NONE

F = TypeVar("F", bound=Fact)


T = TypeVar("T")

# Read for nearly every decision, and seldom changed. Planning a query costs more than running it.
_STANDING = ("facilities", "price_limits", "market_settings", "offers")


class Memo:
    """The latest answer to each query of the standing data that takes no parameters."""

    def __init__(self, last_batch: int) -> None:
        self._changed = dict.fromkeys(_STANDING, last_batch)
        self._answers: dict[str, tuple[int, Any]] = {}

    def changing(self, table: str, batch: int) -> None:
        if table in self._changed:
            self._changed[table] = batch

    def recall(self, table: str, sql: str, as_of: int, ask: Callable[[], T]) -> T:
        version = self._changed.get(table)
        if version is None or as_of < version or "$" in sql or sql.count("{") > 1:
            return ask()
        known, answer = self._answers.get(sql, (None, None))
        if known != version:
            self._answers[sql] = version, (answer := ask())
        return cast(T, answer)


class Snapshot:
    """Safe in any thread. In SQL, write a table as `{name}`, and values as `$parameters`.

    In a `where` clause, `this` is the table being read.
    """

    def __init__(self, connection: duckdb.DuckDBPyConnection, memo: Memo, as_of: int) -> None:
        self._connection, self._memo, self.as_of = connection, memo, as_of

    def earlier(self, as_of: int) -> "Snapshot":
        return Snapshot(self._connection, self._memo, min(as_of, self.as_of))

    def from_disk(self) -> "Snapshot":
        """One that takes nothing on trust from earlier queries."""
        return Snapshot(self._connection, Memo(self.as_of), self.as_of)

    def rows(self, sql: str, **parameters: Any) -> list[tuple[Any, ...]]:
        with self._connection.cursor() as cursor:
            return cursor.execute(self._bounded(sql), parameters).fetchall()

    def value(self, sql: str, **parameters: Any) -> Any:
        return self.rows(sql, **parameters)[0][0]

    def pages(self, sql: str, **parameters: Any) -> Iterator[list[tuple[Any, ...]]]:
        """For an answer too long to hold at once."""
        with self._connection.cursor() as cursor:
            cursor.execute(self._bounded(sql), parameters)
            while page := cursor.fetchmany(10_000):
                yield page

    def facts(self, kind: type[F], where: str = "true", **parameters: Any) -> list[F]:
        """In the order that they became known."""
        name = schema.table_name(kind)
        sql = f"SELECT * EXCLUDE (batch, row) FROM {{{name}}} this WHERE {where} ORDER BY row"
        make: Any = kind
        rows = self._memo.recall(name, sql, self.as_of, lambda: self.rows(sql, **parameters))
        return [make(*row) for row in rows]

    def table(
        self, layout: Layout, where: str = "true", version: Sequence[str] = (), **parameters: Any
    ) -> Table:
        """The latest version of each row. Rows that share `version`, or the key, go together."""
        sql = f"""
            SELECT {", ".join(f'"{field}"' for field in layout.fields)}
            FROM {{{layout.name}}} this WHERE {where}
            QUALIFY batch = max(batch) OVER (PARTITION BY {", ".join(version or layout.key)})
            ORDER BY {", ".join(f"{field} NULLS FIRST" for field in layout.key)}, row"""
        return self._memo.recall(
            layout.name, sql, self.as_of, lambda: self._table(layout, sql, parameters)
        )

    def _table(self, layout: Layout, sql: str, parameters: dict[str, Any]) -> Table:
        with self._connection.cursor() as cursor:
            columns = cursor.execute(self._bounded(sql), parameters).fetchnumpy()
        return Table.of(layout, **{field: np.ma.filled(v, NONE) for field, v in columns.items()})

    def _bounded(self, sql: str) -> str:
        # `row` is the order of insertion, which for an offer is the order of its pairs.
        bounded = rf'(SELECT *, rowid AS row FROM "\1" WHERE batch <= {self.as_of})'
        return re.sub(r"\{(\w+)\}", bounded, sql)
