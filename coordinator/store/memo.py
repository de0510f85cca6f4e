"""Answers that are still good, kept because planning a query costs more than running it."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, TypeVar, cast

import duckdb

from coordinator.store import schema

T = TypeVar("T")

# Rows are deleted from these, which changes even what an old snapshot sees. The rest only grow.
EXPIRING = frozenset({"batches", "receipt", "sample", "load_sample"})
MOST_BYTES = 16_000_000
_ENTRY_BYTES = 2_000  # for the question, and for what holds even an empty answer


class _Kept(NamedTuple):
    versions: tuple[int, ...]
    answer: Any
    size: int


class Memo:
    """Safe in any thread. Every `as_of` must be a batch that has been committed."""

    def __init__(self, changed: dict[str, int]) -> None:
        # No row of a table has a later batch than this. A table that is not here has no rows.
        self._changed = changed
        self._kept: OrderedDict[Hashable, _Kept] = OrderedDict()  # the least recently used first
        self._lock = threading.Lock()
        self.size = 0

    @classmethod
    def of(cls, cursor: duckdb.DuckDBPyConnection, last_batch: int) -> "Memo":
        """Knowing only which tables have rows."""
        sql = " UNION ALL ".join(f"""(SELECT '{t}' FROM "{t}" LIMIT 1)""" for t in schema.TABLES)
        return cls({table: last_batch for (table,) in cursor.execute(sql).fetchall()})

    def changing(self, table: str, batch: int) -> None:
        """To be called before the batch is committed."""
        self._changed[table] = max(batch, self._changed.get(table, 0))

    def is_empty(self, table: str) -> bool:
        return table not in self._changed

    def recall(
        self,
        question: Hashable,
        tables: Iterable[str],
        as_of: int,
        ask: Callable[[], T],
        size_of: Callable[[T], int],
    ) -> T:
        """The answer is shared with other callers, so must not be changed."""
        tables = tuple(tables)
        if not tables or not EXPIRING.isdisjoint(tables):
            return ask()
        # A table's rows up to `as_of` are just those up to its version.
        versions = tuple(min(as_of, self._changed.get(table, 0)) for table in tables)
        with self._lock:
            kept = self._kept.get(question)
            if kept and kept.versions == versions:
                self._kept.move_to_end(question)
                return cast(T, kept.answer)
        answer = ask()
        if (size := _ENTRY_BYTES + size_of(answer)) <= MOST_BYTES // 4:
            self._keep(question, _Kept(versions, answer, size))
        return answer

    def _keep(self, question: Hashable, kept: _Kept) -> None:
        with self._lock:
            if replaced := self._kept.pop(question, None):
                self.size -= replaced.size
            self._kept[question] = kept
            self.size += kept.size
            while self.size > MOST_BYTES:
                self.size -= self._kept.popitem(last=False)[1].size
