"""A connection to PostgreSQL that never hangs, and never tells its password."""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, LiteralString

import psycopg
from psycopg.conninfo import conninfo_to_dict

from coordinator.journal.errors import UnreachableError
from wem_proto.errors import InputError

_PATIENCE_SECONDS = 4
_NO_ANSWER = "no answer in time. It may be frozen, cut off, or waiting for a synchronous replica."
_DEFAULTS = {
    "connect_timeout": "2",
    "application_name": "wem",
    "target_session_attrs": "read-write",
}
# An acknowledged batch must survive a crash, and a failover to a synchronous replica.
_SESSION = f"""SELECT set_config('synchronous_commit', 'on', false),
    set_config('lock_timeout', '{_PATIENCE_SECONDS}s', false),
    set_config('default_transaction_isolation', 'read committed', false)"""


def _parameters(url: str) -> dict[str, Any]:
    """No part of a URL that cannot be read is repeated, since any of it may be the password."""
    scheme, _, rest = url.partition("://")
    login = rest.rpartition("@")[0]
    if scheme in ("postgres", "postgresql") and set(login).isdisjoint("@/?"):
        with suppress(psycopg.Error, UnicodeError):
            return _DEFAULTS | conninfo_to_dict(url)
    raise InputError(
        "--journal: write it as postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with any @, /, ? or "
        "% in the password percent-encoded, and only libpq's own parameters after it."
    )


class Connection:
    """For one thread at a time. Each statement commits itself, so a frozen caller holds no lock."""

    def __init__(self, url: str) -> None:
        self._parameters = _parameters(url)
        self._open: psycopg.Connection[Any] | None = None

    def rows(
        self, sql: LiteralString, seconds: float = _PATIENCE_SECONDS, **values: Any
    ) -> list[Any]:
        try:
            if self._open is None:
                self._open = psycopg.connect(
                    **self._parameters, autocommit=True, prepare_threshold=None
                )
                with self._cut_after(_PATIENCE_SECONDS):
                    self._open.execute(_SESSION)
            with self._cut_after(seconds):
                cursor = self._open.execute(sql, values or None, binary=bool(values))
                return cursor.fetchall() if cursor.description else []
        except psycopg.Error as error:
            self.close()
            lasting = isinstance(error, psycopg.ProgrammingError)
            raise (InputError if lasting else UnreachableError)(self._said(error)) from None

    @contextmanager
    def _cut_after(self, seconds: float) -> Iterator[None]:
        """No setting covers a server that is frozen, or a link that is silent."""
        assert self._open is not None
        was_cut = threading.Event()
        with socket.socket(fileno=os.dup(self._open.fileno())) as twin:

            def cut() -> None:
                was_cut.set()
                with suppress(OSError):
                    twin.shutdown(socket.SHUT_RDWR)

            (timer := threading.Timer(seconds, cut)).start()
            try:
                yield
            except psycopg.OperationalError as error:
                if was_cut.is_set() or isinstance(error, psycopg.errors.LockNotAvailable):
                    raise psycopg.OperationalError(_NO_ANSWER) from None
                raise
            finally:
                timer.cancel()
                timer.join()

    def _said(self, error: psycopg.Error) -> str:
        first, *rest = str(error).strip().split("\n")
        # With several hosts, the first line is only the last host's.
        text = "; ".join(line[2:] for line in rest if line.startswith("- host")) or first
        for secret in filter(None, map(self._parameters.get, ("password", "sslpassword"))):
            text = text.replace(secret, "***")
        return f"The journal's PostgreSQL: {text}"

    def close(self) -> None:
        if self._open:
            self._open.close()
        self._open = None
