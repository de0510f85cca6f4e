"""The files in deploy/standby, and the manual's steps, on two real PostgreSQL servers."""

import asyncio
import re
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import pytest

from coordinator.api.server import init_home
from coordinator.client import connect
from coordinator.home import Home
from coordinator.sections import records
from tests.coordinator.journal.test_failover import serves, wem
from tests.manual import ROOT
from tests.postgres import PASSWORD, Postgres
from tests.support import free_port, running, until
from wem_proto.clock import SystemClock
from wem_proto.control_room_pb2 import InstructRequest
from wem_proto.credentials import Credentials
from wem_proto.errors import WemError
from wem_proto.report_pb2 import ListRequest, TimeRange

DEPLOY = ROOT / "deploy/standby"


def replica_of(primary, home):
    """The network and the passwords are changed, and the role, since this `wem` is a superuser."""
    tls = Credentials.read(home.coordinator_folder)
    primary.put("server.crt", tls.certificate_pem.decode())
    primary.put("server.key", tls.key_pem.decode())
    primary.put("postgresql.conf", "ssl = on\ninclude 'wem.conf'\n", "a")
    admitted = (DEPLOY / "pg_hba.conf").read_text().replace("192.0.2.0/24", "127.0.0.1/32")
    admitted = re.sub("wem +wem", "wem plain", admitted)
    primary.put("pg_hba.conf", f"{admitted}host all wem 127.0.0.1/32 scram-sha-256\n")
    primary.rows(f"CREATE ROLE plain LOGIN PASSWORD '{PASSWORD}'")
    primary.rows("CREATE DATABASE wem OWNER plain")
    primary.rows(f"CREATE ROLE replicator LOGIN REPLICATION PASSWORD '{PASSWORD}'")
    primary.put("wem.conf", (DEPLOY / "primary.conf").read_text())
    primary.kill()
    primary.start()
    source = f"postgresql://replicator:{PASSWORD}@127.0.0.1:{primary.port}"
    options = "--write-recovery-conf", "--create-slot", "--slot", "db_b", "--checkpoint", "fast"
    replica = Postgres(("--dbname", source, *options))
    replica.put("wem.conf", (DEPLOY / "replica.conf").read_text(), "a")  # after the primary's own
    return replica


@pytest.mark.long
async def test_nothing_acknowledged_is_lost_when_the_replica_is_promoted(tmp_path, postgres):
    a, log = init_home(tmp_path / "a", f"127.0.0.1:{free_port()}", SystemClock()), tmp_path / "log"
    await wem(
        "init", tmp_path / "b", "--listen", f"127.0.0.1:{free_port()}", "--standby-of", a.folder
    )
    b = Home.read(tmp_path / "b")
    desk, asked, acknowledged = replace(a, listen="", remote=(a.listen, b.listen)), [], []

    async def instruct():
        asked.append(reason := str(len(asked)))
        request = InstructRequest(facility="G1", target_kw=1000, now=True, reason=reason)
        with suppress(WemError):
            async with connect(desk) as client:
                await client.control_room.Instruct(request)
                acknowledged.append(reason)
                return True
        await asyncio.sleep(0.2)
        return False

    with ExitStack() as stack:
        replica = stack.enter_context(closing(replica_of(postgres, a)))
        replica.start()
        url = (DEPLOY / "coordinator.env").read_text().partition("WEM_JOURNAL=")[2].strip()
        hosts = f"127.0.0.1:{postgres.port},127.0.0.1:{replica.port}"
        url = url.replace("wem:PASSWORD", f"plain:{PASSWORD}").replace("db-a,db-b", hosts)
        servers = []
        for home in (a, b):
            serve = running("wem", "serve", "--home", home.folder, "--journal", url, log=log)
            servers.append(stack.enter_context(serve))
            await until(lambda: serves(a.folder))
        assert postgres.rows("SELECT sync_state FROM pg_stat_replication") == [("sync",)]
        (tmp_path / "facilities.csv").write_text(
            "facility,participant,type,capacity_mw\nG1,A,scheduled,100"
        )
        await wem("load", tmp_path, "--home", a.folder)
        for _ in range(20):
            assert await instruct()

        # The worst case: the primary has a commit that the replica lacks, and shows it on restart.
        replica.kill()
        assert not await instruct()
        postgres.kill()
        postgres.start()
        waiting = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
        await until(lambda: postgres.rows(waiting), "a coordinator to wait for the replica")
        postgres.kill()

        replica.start()
        assert replica.rows("SELECT pg_promote()") == [(True,)]
        await until(instruct, "a coordinator to find the promoted replica")
        heard = "SELECT 1 FROM wem_coordinator WHERE seen > now() - interval '1 s'"
        await until(lambda: len(replica.rows(heard, "wem")) == 2, "the other to follow")
        assert [server.poll() for server in servers] == [None, None], log.read_text()
        async with connect(desk) as client:
            request = ListRequest(range=TimeRange(from_ms=0))
            [listed] = (await client.control_room.ListInstructions(request)).sections
        assert [row["reason"] for row in records(listed)] == acknowledged
    assert PASSWORD not in log.read_text()
