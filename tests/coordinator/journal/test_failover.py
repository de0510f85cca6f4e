"""Real coordinators, through the commands that an administrator would use."""

import asyncio
import json
import signal
import socket
from contextlib import ExitStack

from coordinator.client import connect
from coordinator.home import Home
from tests.manual import ROOT
from tests.postgres import PASSWORD
from tests.support import free_port, run, running, until
from wem_proto.errors import WemError


async def wem(*arguments, status=0):
    done = await asyncio.to_thread(run, "wem", *arguments)
    assert done.returncode == status, done.stderr
    assert PASSWORD not in done.stdout + done.stderr
    return done.stdout + done.stderr


async def serves(folder):
    try:
        async with connect(Home.read(folder)) as client:
            return bool(await client.status())
    except WemError:
        await asyncio.sleep(0.2)
        return False


async def test_a_market_moves_to_a_journal_and_outlives_each_part(tmp_path, postgres):
    a, b, c, desk, backup = (tmp_path / name for name in ("a", "b", "c", "desk", "backup"))
    at = {home: f"127.0.0.1:{free_port()}" for home in (a, b, c)}
    journal, log = ("--journal", postgres.url()), tmp_path / "log"
    with ExitStack() as stack:

        def serve(home, *options):
            return stack.enter_context(running("wem", "serve", "--home", home, *options, log=log))

        async def note(text, status=0):
            return await wem(
                "advisories",
                "issue",
                "Z",
                text,
                "--to",
                "2199-01-01",
                "--home",
                desk,
                status=status,
            )

        await wem("init", a, "--listen", at[a])
        alone = serve(a)
        await until(lambda: serves(a))
        await wem("load", ROOT / "examples/small-market", "--home", a)
        addresses = (word for address in at.values() for word in ("--address", address))
        await wem(
            "enrol",
            "user",
            "desk",
            "--role",
            "market_operator",
            *addresses,
            "--out",
            desk,
            "--home",
            a,
        )
        alone.terminate()
        alone.wait()

        first = serve(a, *journal)
        await until(lambda: serves(a))
        await wem("init", b, "--listen", at[b], "--standby-of", a)
        taken = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        second = serve(b, *journal, "--web", f"127.0.0.1:{taken.getsockname()[1]}")
        await note("one")
        await until(lambda: len(postgres.rows("SELECT name FROM wem_coordinator")) == 2)
        assert "standing by" in await wem("status", "--home", b, status=1)

        first.send_signal(signal.SIGSTOP)
        await until(lambda: serves(b))
        assert "The market is served without it" in log.read_text()
        first.send_signal(signal.SIGCONT)
        await until(
            lambda: "No longer serving. Another coordinator has taken over" in log.read_text()
        )
        await note("two")
        await wem("backup", "create", "--out", backup, "--home", desk)

        postgres.kill()
        await note("not acknowledged", status=1)
        postgres.start()
        await until(lambda: serves(desk))
        await note("three")

        assert PASSWORD not in await wem("journal", "trim", postgres.url(), *journal, status=2)
        trimmed = json.loads(await wem("journal", "trim", backup, *journal, "--json"))
        assert trimmed["entries_deleted"] > 0
        await wem("backup", "restore", backup, c, "--standby", "--listen", at[c])
        assert "shares a journal" in await wem("serve", "--home", c, status=2)
        first.kill()
        second.kill()
        serve(c, *journal)
        await until(lambda: serves(desk))
        listed = json.loads(await wem("advisories", "list", "--home", desk, "--json"))
        assert [row["text"] for row in listed] == ["one", "two", "three"]
        shown = json.loads(await wem("journal", "status", *journal, "--json"))["coordinators"]
        assert [row["address"] for row in shown if row["state"] == "leader"] == [at[c]]
    assert PASSWORD not in log.read_text()
    assert "Traceback" not in log.read_text()

    await wem("identities", "recover", "--home", b, *journal)
    with running("wem", "serve", "--home", b, *journal, log=log):
        await until(lambda: serves(b))
        await wem("verify", "--home", b)
