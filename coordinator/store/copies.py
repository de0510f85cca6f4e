"""The store as a folder of Parquet files, one for each table, and back again.

A second database attached to the store's own would be simpler, but DuckDB takes a failure to write
one as fatal, and a backup that fills its disk must not stop the market.
"""

from contextlib import closing, suppress
from pathlib import Path

import duckdb

from coordinator.store.database import Store, new_file
from wem_proto.errors import WemError


class Copier:
    """Reads in one transaction, so sees every table after the same commit, and holds up none."""

    def __init__(self, store: Store) -> None:
        self._cursor, self._abandoned = store.reader(), False

    def write(self, folder: Path) -> int:
        """Returns the last batch in the copy."""
        try:
            with closing(self._cursor) as cursor:
                cursor.execute("BEGIN TRANSACTION READ ONLY")
                batch: int = cursor.execute("SELECT max(batch) FROM batches").fetchall()[0][0]
                for (table,) in cursor.execute("SHOW TABLES").fetchall():
                    self._copy(table, folder)
                return batch
        except duckdb.Error as error:
            raise WemError(f"Cannot copy the store to {folder}: {error}") from error

    def abandon(self) -> None:
        """From another thread. `write` then fails soon."""
        self._abandoned = True
        with suppress(duckdb.ConnectionException):  # it has just finished
            self._cursor.interrupt()

    def _copy(self, table: str, folder: Path) -> None:
        if self._abandoned:
            raise WemError("The backup was abandoned.")
        sql = f'COPY "{table}" TO ? (FORMAT parquet, COMPRESSION zstd, PARQUET_VERSION v2)'
        self._cursor.execute(sql, [str(folder / f"{table}.parquet")])


def rebuild(tables: dict[str, Path], path: Path) -> None:
    """A store in the format of the one that was copied, with its rows in the same order."""
    try:
        with closing(new_file(path)) as connection:
            for name, file in tables.items():
                # DuckDB reads a path as a pattern, and KEY=VALUE in a folder's name as a column.
                pattern = "".join(f"[{c}]" if c in "*?[" else c for c in str(file.absolute()))
                sql = f'CREATE TABLE "{name}" AS FROM read_parquet(?, hive_partitioning = false)'
                connection.execute(sql, [pattern])
            connection.execute("CHECKPOINT")
    except duckdb.Error as error:
        raise WemError(f"Cannot make a store from the backup: {error}") from error
