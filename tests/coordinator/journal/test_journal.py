"""The journal's guarantees, against a real PostgreSQL."""

import asyncio
import shutil
import signal
from contextlib import closing
from functools import partial

import pytest

from coordinator.api.standby import copy_store, init_standby
from coordinator.home import Home
from coordinator.journal import connection, statements
from coordinator.journal.errors import DeposedError, UnreachableError
from coordinator.journal.following import stand_by
from coordinator.journal.leading import Leader
from coordinator.journal.statements import Journal
from coordinator.store import schema
from coordinator.store.database import Batch, Store
from tests.coordinator.live.harness import FACILITIES, OFFERS, Live, demand
from tests.postgres import PASSWORD
from tests.support import until
from wem_proto.errors import InputError, WemError


def standby_of(home, folder):
    init_standby(folder, home, "127.0.0.1:1", "", partial(copy_store, home))
    return Home.read(folder)


def contents(home):
    with closing(Store.open(home.store_path)) as store, closing(store.reader()) as reader:
        return {name: reader.execute(f'FROM "{name}"').fetchall() for name in schema.TABLES}


async def test_a_standby_ends_with_the_very_rows_and_the_old_leader_is_fenced(
    tmp_path, postgres, monkeypatch
):
    live, url = Live(tmp_path), postgres.url()
    second, third = (standby_of(live.home, tmp_path / name) for name in ("second", "third"))
    # Its lease is never renewed, as if it were frozen.
    leader = Leader(url, "", await stand_by(live.home, url))
    live.ahead = leader.append
    await live.start()
    await live.load(facilities=FACILITIES, offers=OFFERS, demand=demand("09:30", 270, 280))
    site = await (await live.enrol("plant", "COAL", "GAS", "WIND")).connect()
    await live.tick("09:15")
    await site.answer(*(await site.instructions(2)).values())
    await site.read(COAL=180.5)
    await live.tick("10:00")
    await site.summarise("09:30", COAL=200, GAS=10, WIND=60)
    await live.tick()

    monkeypatch.setattr(statements, "_MOST_ENTRIES", 4)
    postgres.rows("UPDATE wem_lease SET expires = 'epoch'")
    assert (await stand_by(second, url)).epoch == 2
    with pytest.raises(WemError, match="Another coordinator has taken over"):
        await live.instruct("GAS", 5)
    assert isinstance(live.market.failed.exception(), DeposedError)
    await live.stop()
    leader._journal.close()
    assert contents(second) == (rows := contents(live.home))
    assert rows["statements"]
    assert rows["sample"]

    # While that lease lasts, another catches up and waits.
    with closing(Journal(url)) as journal:
        assert journal.renew_lease(2)
        assert not journal.renew_lease(1)
        assert journal.take_lease("third", journal.lease().last_batch) is None
        postgres.rows("UPDATE wem_lease SET expires = 'epoch'")
        assert journal.take_lease("third", journal.lease().last_batch - 1) is None

    async def refused(home, words):
        with pytest.raises(InputError, match=words):
            await stand_by(home, url)

    (tmp_path / "other").mkdir()
    await refused(Live(tmp_path / "other").home, "another market's")
    with closing(Store.open(second.store_path)) as store:
        store.commit([Batch("alone", 1)])
    await refused(second, "has batches that the journal")
    postgres.rows("UPDATE wem_journal SET store_format = 99 WHERE epoch > 0")
    await refused(third, "later release")
    postgres.rows("UPDATE wem_journal SET payload = 'x', store_format = 1")
    await refused(third, "damaged at batch")
    postgres.rows("DELETE FROM wem_journal WHERE epoch = 0")
    await refused(third, "before the journal starts")
    postgres.rows("UPDATE wem_lease SET format = 2")
    await refused(live.home, "format 2")

    monkeypatch.setattr(connection, "_PATIENCE_SECONDS", 0.2)
    with closing(connection.Connection(url)) as link:
        link.rows("SELECT 1")
        postgres.signal(signal.SIGSTOP)
        with pytest.raises(UnreachableError, match="no answer in time"):
            await asyncio.to_thread(link.rows, "SELECT 1", 0.2)


async def test_a_copied_home_takes_the_lease_only_once(tmp_path, postgres, caplog):
    home, url = Live(tmp_path).home, postgres.url()
    first = await stand_by(home, url)
    shutil.copytree(home.folder, tmp_path / "copy")
    assert (await stand_by(Home.read(tmp_path / "copy"), url)).epoch == 2
    waiting = asyncio.create_task(stand_by(home, url, last=first))
    await until(lambda: "may have been copied" in caplog.text)
    assert postgres.rows("SELECT epoch FROM wem_lease") == [(2,)]
    postgres.rows("UPDATE wem_lease SET expires = 'epoch'")
    assert (await waiting).epoch == 3


def test_each_host_has_its_say(postgres):
    url = postgres.url("absent").replace("/absent", ",127.0.0.1:1/absent")
    with pytest.raises(WemError, match=r"does not exist.*refused"):
        Journal(url).lease()


@pytest.mark.parametrize(
    "url",
    [
        f"postgresql://wem:a@{PASSWORD}@127.0.0.1:1/x",
        f"postgresql://wem:{PASSWORD}/a@127.0.0.1:1/x",
        f"postgresql://wem:{PASSWORD}%zz@127.0.0.1:1/x",
        f"postgresql://wem:{PASSWORD}@127.0.0.1:1/x",
        f"postgresql://127.0.0.1:1/x?password={PASSWORD}&odd=1",
        f"mysql://wem:{PASSWORD}@127.0.0.1:1/x",
    ],
)
def test_no_error_tells_the_password(url):
    with pytest.raises(WemError) as refusal:
        Journal(url).lease()
    assert PASSWORD not in str(refusal.getrepr(style="native", chain=True))
