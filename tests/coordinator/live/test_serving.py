"""`wem serve` as a service manager sees it."""

import asyncio
import json
import resource
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from coordinator.api.server import init_home
from coordinator.store.database import Store
from tests.coordinator.live.harness import User
from tests.support import free_port, run, running, until
from wem_proto.channel import open_channel
from wem_proto.clock import SystemClock
from wem_proto.errors import WemError
from wem_proto.upkeep_pb2 import BackupRequest

EXAMPLE = Path(__file__).parents[3] / "examples" / "small-market"
Status = health_pb2.HealthCheckResponse


async def test_it_says_when_it_is_ready_is_backed_up_and_stops_cleanly(tmp_path, monkeypatch):
    home = init_home(tmp_path / "home", f"127.0.0.1:{free_port()}", SystemClock())
    log, backups = tmp_path / "log", tmp_path / "backups"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        name = f"wem-test-{home.listen}"
        manager.bind(f"\0{name}")
        manager.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
        with running("wem", "serve", "--home", home.folder, "--log-format", "json", log=log) as wem:
            assert manager.recv(100) == b"READY=1"
            made = run(
                "wem", "backup", "create", "--dated", "--out", backups, "--home", home.folder
            )
            assert made.returncode == 0, made.stderr
            async with open_channel(home.address, home.user()) as channel:
                watch = health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest())
                assert (await watch.read()).status == Status.SERVING
                wem.terminate()
                assert (await watch.read()).status == Status.NOT_SERVING
            assert manager.recv(100) == b"STOPPING=1"
            assert await asyncio.to_thread(wem.wait, 60) == 0
    assert [path.name for path in home.folder.glob("market*")] == ["market.duckdb"]
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert {line["level"] for line in lines} == {"INFO"}

    [backup] = backups.iterdir()
    assert not [path for path in (backup, *backup.rglob("*")) if path.stat().st_mode & 0o077]
    assert run("wem", "backup", "restore", backup, tmp_path / "new").returncode == 0
    with closing(Store.open(tmp_path / "new" / "market.duckdb")) as store:
        authors = "SELECT author FROM {backup_begun} JOIN {batches} USING (batch)"
        assert store.snapshot().rows(authors) == [("operator",)]


async def test_a_store_that_cannot_be_written_ends_it_with_a_plain_message(tmp_path):
    home = init_home(tmp_path / "home", f"127.0.0.1:{free_port()}", SystemClock())
    log = tmp_path / "log"
    with running("wem", "serve", "--home", home.folder, log=log) as wem:
        await until(lambda: "Serving on" in log.read_text())
        # As a full disk would: the store's log cannot grow, but ours is still below the limit.
        await User(home).call(lambda client: client.load(EXAMPLE))
        limit = (home.folder / "market.duckdb.wal").stat().st_size
        resource.prlimit(wem.pid, resource.RLIMIT_FSIZE, (limit, limit))
        with pytest.raises(WemError):
            await User(home).call(lambda client: client.upkeep.Backup(BackupRequest()).read())
        assert await asyncio.to_thread(wem.wait, 60) == 1
    assert "wem: Cannot write to the store" in log.read_text()
    assert "Traceback" not in log.read_text()
    Store.open(home.store_path).close()


def test_the_store_closes_and_is_checkpointed_with_a_query_still_running(tmp_path):
    store, started = Store.create(tmp_path / "store.duckdb"), threading.Event()

    def slow() -> int:
        started.set()
        time.sleep(0.3)
        return 1

    reader = store.reader()
    reader.create_function("slow", slow, side_effects=True)
    with ThreadPoolExecutor(1) as thread:
        thread.submit(store.snapshot().rows, "SELECT slow()")
        assert started.wait(60)
        store.close()
    assert [path.name for path in tmp_path.iterdir()] == ["store.duckdb"]
