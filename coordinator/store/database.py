"""The DuckDB file, and the one function that writes to it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextvars import Context, copy_context
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import duckdb
import numpy as np
from tenacity import retry, retry_if_exception_type, wait_fixed

from coordinator.store import expiry, receipts, schema
from coordinator.store.facts import Fact
from coordinator.store.memo import Memo
from coordinator.store.snapshot import Snapshot
from coordinator.store.upkeep_facts import ReceiptsMerged, SamplesExpired
from coordinator.tables.table import Table
from core_ext import NONE
from wem_proto.credentials import check_format
from wem_proto.errors import WemError

_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "memory_limit": "512MB",
    # Each checkpoint leaves some blocks part empty, so they are small and it is seldom. A block
    # must still hold the names of all the facilities, or they are not compressed.
    "default_block_size": 2**16,
    "checkpoint_threshold": "24MiB",
    # So that upgrading DuckDB does not stop an older installation from opening the file.
    "storage_compatibility_version": "v1.5.0",
}

_Rows = dict[str, list[tuple[Any, ...]]]  # by table, yet to be inserted


@dataclass(frozen=True)
class Batch:
    """One change. It is stored whole or not at all."""

    author: str
    known_ms: int
    facts: Sequence[Fact] = ()
    tables: Sequence[Table] = ()
    # Not stored. It tells a watcher what work made the batch.
    context: Context = field(default_factory=copy_context, compare=False, repr=False)


# Is given a commit's batches before they are durable here. If it raises, they never will be.
Ahead = Callable[[Sequence[Batch]], None]


class InUseError(WemError):
    pass


def new_file(path: Path) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(path, config=_CONFIG)
    path.chmod(0o600)
    return connection


class Store:
    def __init__(self, path: Path, connection: duckdb.DuckDBPyConnection) -> None:
        self._path, self._connection = path, connection
        # Readers make their cursors from this one, and so never wait for a commit.
        self._readers = connection.cursor()
        rows = connection.execute("SELECT coalesce(max(batch), 0) FROM batches").fetchall()
        self.last_batch: int = rows[0][0]
        self.ahead: Ahead | None = None
        self._memo = Memo.of(connection, self.last_batch)

    @classmethod
    def create(cls, path: Path) -> Self:
        connection = new_file(path)
        version = f"CREATE TABLE format AS SELECT {schema.FORMAT} AS version"
        connection.execute(";".join(["BEGIN", version, *schema.create_statements(), "COMMIT"]))
        return cls(path, connection)

    @classmethod
    def open(cls, path: Path) -> Self:
        if not path.is_file():
            raise WemError(f"The store {path} is missing. Restore it from a backup.")
        try:
            connection = duckdb.connect(path, config=_CONFIG)
            try:
                versions = connection.execute("SELECT max(version) FROM format").fetchall()
                check_format(versions[0][0], schema.FORMAT, path)
                return cls(path, connection)
            except BaseException:
                connection.close()
                raise
        except duckdb.Error as error:
            if "lock" in str(error):
                raise InUseError(f"{path} is in use. Is this home being served already?") from error
            raise WemError(f"Cannot open the store {path}: {error}") from error

    @retry(retry=retry_if_exception_type(duckdb.ResourceInUseException), wait=wait_fixed(0.02))
    def close(self) -> None:
        """Waits for any query still running, whose thread outlives a caller that was cancelled."""
        self._connection.close()

    def checkpoint(self) -> None:
        """So that the one file holds everything."""
        self._connection.execute("CHECKPOINT")

    def reader(self) -> duckdb.DuckDBPyConnection:
        return self._readers.cursor()

    def snapshot(self, as_of: int | None = None) -> Snapshot:
        """The facts as they were known after a batch: by default, the last."""
        latest = Snapshot(self._readers, self._memo, self.last_batch)
        return latest if as_of is None else latest.earlier(as_of)

    def commit(self, batches: Sequence[Batch]) -> None:
        """Number the batches and make them durable, in one transaction. One caller at a time.

        The outcome is the same however they are grouped into calls.
        """
        rows: _Rows = defaultdict(list)
        try:
            self._connection.begin()
            for number, batch in enumerate(batches, self.last_batch + 1):
                rows["batches"].append((batch.known_ms, batch.author, number))
                for fact in batch.facts:
                    rows[schema.table_name(type(fact))].append((*fact, number))
                    if type(fact) is SamplesExpired:
                        self._flush(rows)
                        self._connection.execute(";".join(expiry.deletions(fact)))
                    elif type(fact) is ReceiptsMerged:
                        self._flush(rows)
                        self._merge_receipts()
                for table in filter(len, batch.tables):
                    self._insert(table.layout.name, _table_arrays(table, number))
            self._flush(rows)
            # After the inserts, so that a journal never holds a batch that a store cannot take.
            if self.ahead:
                self.ahead(batches)
            self._connection.commit()
        except duckdb.Error as error:
            raise WemError(f"Cannot write to the store {self._path}: {error}") from error
        self.last_batch += len(batches)

    def _flush(self, rows: _Rows) -> None:
        for name, tuples in rows.items():
            self._insert(name, _row_arrays(name, tuples))
        rows.clear()

    def _merge_receipts(self) -> None:
        merged = self._connection.execute(receipts.MERGED.format(receipt="receipt")).fetchnumpy()
        if len(merged["batch"]):
            self._connection.execute("DELETE FROM receipt")
            self._insert("receipt", merged)

    def _insert(self, name: str, arrays: dict[str, Any]) -> None:
        self._memo.changing(name, int(arrays["batch"][-1]))
        # DuckDB finds this local by its name. Registering it would take three times as long,
        # and executemany thousands.
        incoming = {column: _with_nulls(arrays[column]) for column in schema.TABLES[name]}  # noqa: F841
        self._connection.execute(f'INSERT INTO "{name}" FROM incoming')


def _with_nulls(values: Any) -> Any:
    if values.dtype.kind == "O" or not (blank := values == NONE).any():
        return values
    return np.ma.MaskedArray(values, blank)


def _table_arrays(table: Table, batch: int) -> dict[str, Any]:
    arrays: dict[str, Any] = {name: np.ascontiguousarray(v) for name, v in table.values.items()}
    for name, names in table.names.items():
        arrays[name] = np.array(names, object)[table[name]]
    return {**arrays, "batch": np.full(len(table), batch)}


def _row_arrays(name: str, rows: list[tuple[Any, ...]]) -> dict[str, Any]:
    return {
        column: np.array(values, object)
        if kind == "VARCHAR"
        else np.array([NONE if value is None else value for value in values], np.int64)
        for (column, kind), values in zip(
            schema.TABLES[name].items(), zip(*rows, strict=True), strict=True
        )
    }
