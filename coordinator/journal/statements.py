"""The journal's tables, and every statement that is run on them."""

from typing import Any, NamedTuple

from coordinator.journal.connection import Connection
from coordinator.journal.entries import Tail
from coordinator.store import schema

FORMAT = 1
LEASE_SECONDS = 6
_MOST_ENTRIES, _MOST_BYTES = 500, 2**22
_SLOWEST_BYTES_A_SECOND = 2**20

# The lock is for two that begin at once.
_CREATE = """SELECT pg_advisory_xact_lock(7443);
    CREATE TABLE IF NOT EXISTS wem_lease (
        only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
        format integer NOT NULL,
        market text NOT NULL,
        last_batch bigint NOT NULL,
        epoch bigint NOT NULL DEFAULT 0,
        holder text NOT NULL DEFAULT '',
        expires timestamptz NOT NULL DEFAULT 'epoch'
    );
    CREATE TABLE IF NOT EXISTS wem_journal (
        last_batch bigint PRIMARY KEY,
        mark text NOT NULL,
        epoch bigint NOT NULL,
        holder text NOT NULL,
        store_format integer NOT NULL,
        committed timestamptz NOT NULL DEFAULT clock_timestamp(),
        payload bytea NOT NULL
    );
    CREATE TABLE IF NOT EXISTS wem_coordinator (
        name text PRIMARY KEY,
        address text NOT NULL,
        applied_batch bigint NOT NULL,
        seen timestamptz NOT NULL
    )"""
# A lease far ahead was given before the server's clock was put back.
_LAPSED = """(expires < clock_timestamp()
    OR expires > clock_timestamp() + make_interval(secs => %(longest)s))"""
_RENEWED = "expires = clock_timestamp() + make_interval(secs => %(lease)s)"


class Lease(NamedTuple):
    format: int
    market: str
    last_batch: int
    epoch: int
    holder: str
    lapsed: bool


class Entry(NamedTuple):
    last_batch: int
    mark: str
    store_format: int
    payload: bytes


class Journal:
    def __init__(self, url: str) -> None:
        self._connection = Connection(url)
        self._rows = self._connection.rows

    def close(self) -> None:
        self._connection.close()

    def lease(self) -> Lease | None:
        """None if no market has begun a journal here."""
        if self._rows("SELECT to_regclass('wem_lease') IS NULL")[0][0]:
            return None
        sql = f"SELECT format, market, last_batch, epoch, holder, {_LAPSED} FROM wem_lease"
        return next((Lease(*row) for row in self._rows(sql, longest=2 * LEASE_SECONDS)), None)

    def begin(self, market: str, tail: Tail) -> None:
        """Its first entry is empty, and marks the store that it starts from."""
        self._rows(_CREATE)
        self._rows(
            """WITH begun AS (
                INSERT INTO wem_lease (format, market, last_batch)
                VALUES (%(format)s, %(market)s, %(batch)s) ON CONFLICT DO NOTHING RETURNING *)
            INSERT INTO wem_journal (last_batch, mark, epoch, holder, store_format, payload)
            SELECT last_batch, %(mark)s, epoch, holder, %(store)s, '' FROM begun""",
            format=FORMAT,
            market=market,
            batch=tail.batch,
            mark=tail.mark,
            store=schema.FORMAT,
        )

    def take_lease(self, name: str, batch: int) -> int | None:
        """The new epoch. Only a coordinator that has applied every entry can get it."""
        sql = f"""UPDATE wem_lease SET epoch = epoch + 1, holder = %(name)s, {_RENEWED}
            WHERE last_batch = %(batch)s AND (holder = %(name)s OR {_LAPSED}) RETURNING epoch"""
        rows = self._rows(
            sql, name=name, batch=batch, lease=LEASE_SECONDS, longest=2 * LEASE_SECONDS
        )
        return rows[0][0] if rows else None

    def renew_lease(self, epoch: int, seconds: int = LEASE_SECONDS) -> bool:
        sql = f"UPDATE wem_lease SET {_RENEWED} WHERE epoch = %(epoch)s RETURNING true"
        return bool(self._rows(sql, epoch=epoch, lease=seconds))

    def append(self, epoch: int, after_batch: int, tail: Tail, payload: bytes) -> bool:
        """False if another has led since this epoch."""
        rows = self._rows(
            f"""WITH led AS (
                UPDATE wem_lease SET last_batch = %(batch)s, {_RENEWED}
                WHERE epoch = %(epoch)s AND last_batch = %(after)s RETURNING *)
            INSERT INTO wem_journal (last_batch, mark, epoch, holder, store_format, payload)
            SELECT last_batch, %(mark)s, epoch, holder, %(store)s, %(payload)b FROM led
            RETURNING true""",
            4 + len(payload) / _SLOWEST_BYTES_A_SECOND,
            epoch=epoch,
            after=after_batch,
            batch=tail.batch,
            mark=tail.mark,
            lease=LEASE_SECONDS,
            store=schema.FORMAT,
            payload=payload,
        )
        return bool(rows)

    def entries_from(self, batch: int, patient: bool) -> list[Entry]:
        """The entry that ends at this batch, without its payload, and the next few."""
        rows = self._rows(
            """SELECT last_batch, mark, store_format, payload FROM (
                SELECT *, sum(octet_length(payload)) OVER (ORDER BY last_batch) AS bytes FROM (
                    SELECT last_batch, mark, store_format,
                        CASE WHEN last_batch > %(batch)s THEN payload ELSE '' END AS payload
                    FROM wem_journal WHERE last_batch >= %(batch)s ORDER BY 1 LIMIT %(entries)s
                ) AS following
            ) AS sized WHERE bytes - octet_length(payload) < %(bytes)s ORDER BY 1""",
            60 if patient else 4,
            batch=batch,
            entries=_MOST_ENTRIES,
            bytes=_MOST_BYTES,
        )
        return [Entry(*row) for row in rows]

    def report(self, name: str, address: str, batch: int) -> None:
        self._rows(
            """INSERT INTO wem_coordinator VALUES (%(name)s, %(address)s, %(batch)s, now())
            ON CONFLICT (name) DO UPDATE
            SET address = %(address)s, applied_batch = %(batch)s, seen = now()""",
            name=name,
            address=address,
            batch=batch,
        )

    def coordinators(self) -> list[tuple[Any, ...]]:
        """Each one's name, address and batch, and the milliseconds since it said so."""
        return self._rows(
            """SELECT name, address, applied_batch,
                (1000 * extract(epoch FROM now() - seen))::bigint
            FROM wem_coordinator ORDER BY name"""
        )

    def extent(self) -> tuple[int, int]:
        """The earliest batch that a store can follow on from, and the bytes on disk."""
        sql = "SELECT min(last_batch), pg_total_relation_size('wem_journal') FROM wem_journal"
        [(batch, size)] = self._rows(sql)
        return batch, size

    def forget(self, name: str) -> bool:
        sql = "DELETE FROM wem_coordinator WHERE name = %(name)s RETURNING true"
        return bool(self._rows(sql, name=name))

    def mark_at(self, batch: int) -> str | None:
        sql = "SELECT mark FROM wem_journal WHERE last_batch = %(batch)s"
        return next((mark for (mark,) in self._rows(sql, batch=batch)), None)

    def trim(self, batch: int) -> int:
        """Delete some of the entries that neither this batch nor any coordinator needs."""
        return len(
            self._rows(
                """DELETE FROM wem_journal WHERE last_batch IN (
                    SELECT last_batch FROM wem_journal WHERE last_batch <
                        (SELECT least(%(batch)s, min(applied_batch)) FROM wem_coordinator)
                    ORDER BY 1 LIMIT 10000) RETURNING true""",
                60,
                batch=batch,
            )
        )
