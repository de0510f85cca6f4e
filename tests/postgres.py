"""A real PostgreSQL of a test's own, on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psycopg
from tenacity import retry, retry_if_exception_type, stop_after_delay, wait_fixed

from tests.support import free_port

PASSWORD = "sesame-4711"
MISSING = "PostgreSQL is not installed (on Debian: apt-get install postgresql)"
# It refuses to run as root. Popen's own `user` would fork, and gRPC's threads can crash that child.
_AS_NOBODY = ["setpriv", "--reuid=nobody", "--clear-groups"] * (os.geteuid() == 0)


def programs():
    """The folder of the server's programs, which Debian keeps off the PATH."""
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    return next((Path(path).parent for path in found if path), None)


class Postgres:
    def __init__(self, copying=()):
        """A new one, or with the options of `pg_basebackup`, a replica."""
        self.folder, self.port, self.process = Path(tempfile.mkdtemp()), free_port(), None
        self._options = {"cwd": self.folder, "env": os.environ | {"HOME": str(self.folder)}}
        (self.folder / "password").write_text(PASSWORD)
        if _AS_NOBODY:
            shutil.chown(self.folder, "nobody")
        made = "initdb", "data", "-Uwem", "-Ascram-sha-256", "--pwfile=password", "--no-sync"
        program, *options = ("pg_basebackup", "-D", "data", *copying) if copying else made
        argv = *_AS_NOBODY, programs() / program, *options
        subprocess.run(argv, check=True, stdout=subprocess.DEVNULL, **self._options)

    def put(self, name, text, mode="w"):
        """Write a file of its data folder."""
        with (path := self.folder / "data" / name).open(mode) as file:
            file.write(text)
        path.chmod(0o600)
        if _AS_NOBODY:
            shutil.chown(path, "nobody")

    def url(self, database="postgres", port=None):
        return f"postgresql://wem:{PASSWORD}@127.0.0.1:{port or self.port}/{database}"

    def start(self):
        argv = programs() / "postgres", "-Ddata", "-h127.0.0.1", f"-p{self.port}", "-k", ""
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen([*_AS_NOBODY, *argv], stderr=log, **self._options)
        try:
            self.rows("SELECT 1")
        except psycopg.OperationalError as error:
            error.add_note((self.folder / "log").read_text()[-2000:])
            raise

    @retry(
        retry=retry_if_exception_type(psycopg.OperationalError),
        wait=wait_fixed(0.05),
        stop=stop_after_delay(60),
        reraise=True,
    )
    def rows(self, sql, database="postgres"):
        with psycopg.connect(self.url(database), autocommit=True, connect_timeout=5) as connection:
            cursor = connection.execute(sql)
            return cursor.fetchall() if cursor.description else []

    def signal(self, number):
        """Each of its processes has a session of its own, so no group holds them all."""
        pid = self.process.pid
        os.kill(pid, signal.SIGSTOP)  # so that it starts no more meanwhile
        listed = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True).stdout
        for each in (*map(int, listed.split()), pid):
            with suppress(ProcessLookupError):
                os.kill(each, number)

    def kill(self):
        if self.process:
            self.signal(signal.SIGKILL)
            self.process.wait()
        self.process = None

    def close(self):
        if self.process:
            self.signal(signal.SIGCONT)
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()
        shutil.rmtree(self.folder)
