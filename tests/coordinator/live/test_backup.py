import asyncio
import shutil
import tempfile
from dataclasses import replace

import duckdb
import pytest

from coordinator import WemError
from coordinator.api.backups import restore_home
from coordinator.client import save
from coordinator.store import copies, schema
from coordinator.store.backup_files import Entry, checked_manifest
from coordinator.store.facts import Receipt, Sample
from tests.coordinator.live.harness import User, at, demand
from tests.support import free_port, until
from wem_proto.errors import InputError
from wem_proto.upkeep_pb2 import BackupRequest


async def back_up(live, user=None):
    folder = live.folder / f"copy [1] batch=0 {live.scratch().name}"
    await (user or live).call(lambda client: save(client.upkeep.Backup(BackupRequest()), folder))
    return folder


def every_row(snapshot):
    return {table: snapshot.rows(f"FROM {{{table}}} ORDER BY row") for table in schema.TABLES}


async def test_a_backup_taken_amid_commits_restores_the_market_as_of_one_batch(live, site):
    await live.load(demand=demand("09:30", 200, 200))
    await live.tick("09:15")
    await site.answer(*(await site.instructions(2)).values())
    live.clock.time_ms = at("10:00")
    await site.summarise("09:30", COAL=150, GAS=0, WIND=50)
    await live.tick("10:10")
    results = await live.results()

    async def write():
        for n in range(1, 10**6):
            reading = Sample("COAL", n, n, *[None] * 6)
            await live.market.commit("plant", [Receipt("plant", 9, n, n), reading])

    writing = asyncio.create_task(write())
    await until(lambda: live.rows("FROM {sample}"))
    backup = await back_up(live)
    batch = checked_manifest(backup).batch
    await until(lambda: live.market.store.last_batch > batch)
    writing.cancel()
    await asyncio.gather(writing, return_exceptions=True)
    rows, old_home = every_row(live.market.store.snapshot(batch)), live.home
    assert rows["batches"][-1][2] == batch
    keys = [path for path in backup.rglob("*") if path.name == "key.pem"]
    assert keys == [backup / "authority" / "key.pem"]

    await live.stop()
    live.home = restore_home(backup, live.scratch(), f"127.0.0.1:{free_port()}", live.clock)
    assert not [
        p for p in (live.home.folder, *live.home.folder.rglob("*")) if p.stat().st_mode & 63
    ]
    await live.start()
    assert every_row(live.market.store.snapshot(batch)) == rows
    assert len(live.rows("FROM {sample}")) == len(rows["sample"])
    assert await live.results() == results
    # Those who were enrolled still are.
    await User(replace(old_home, listen=live.home.listen)).call(lambda client: client.status())
    assert (await site.connect()).welcome.site == "plant"


async def test_a_restored_market_tells_again_what_it_told_before_the_backup(live, site):
    """The plant may be following an instruction that the restore has lost."""
    await live.load(demand=demand("09:30", 150, 250, 250, 250, 250))

    async def steady(clock_time, coal_mw=190):
        live.clock.time_ms = at(clock_time)
        await site.read(COAL=coal_mw, GAS=0)
        await live.tick()
        await live.accept_all()
        told = {code: each[-1].instruction for code, each in live.market.state.instructions.items()}
        return {code: (i.number, i.target_kw, i.release) for code, i in told.items()}

    await steady("09:15", 100)
    before = await steady("09:45")
    assert before["WIND"][2]
    backup = await back_up(live)
    await live.stop()
    live.home = restore_home(backup, live.scratch(), clock=live.clock)
    await live.start()
    await site.connect()
    again = await steady("10:15")
    assert again == {code: (number + 1, *order) for code, (number, *order) in before.items()}
    assert await steady("10:45") == again


async def test_a_damaged_or_newer_backup_is_refused_and_makes_no_home(live):
    whole = await back_up(live)

    def edit(name, old, new):
        def change(backup):
            content = (backup / name).read_bytes()
            assert old in content
            (backup / name).write_bytes(content.replace(old, new, 1))

        return change

    def lose_last_line(backup):
        lines = (backup / "backup.toml").read_text().splitlines(keepends=True)
        (backup / "backup.toml").write_text("".join(lines[:-1]))

    def newer_store(backup):
        manifest, name = checked_manifest(backup), "store/format.parquet"
        with duckdb.connect() as connection:
            connection.execute("COPY (SELECT 99 AS version) TO ?", [str(backup / name)])
        files = {**manifest.files, name: Entry.of(backup / name)}
        (backup / "backup.toml").write_text(replace(manifest, files=files).text())

    for damage, message in [
        (edit("store/term.parquet", b"term", b"tern"), "term.parquet does not match"),
        (lambda backup: (backup / "authority/key.pem").unlink(), "key.pem is missing"),
        (lambda backup: (backup / "backup.toml").unlink(), "wem backup create"),
        (lose_last_line, "not as it was written"),
        (edit("backup.toml", b"format = 1", b"format = 2"), "Upgrade the software"),
        (newer_store, "Upgrade the software"),
    ]:
        backup, home = shutil.copytree(whole, live.scratch()), live.scratch()
        damage(backup)
        with pytest.raises(InputError, match=message):
            restore_home(backup, home)
        assert not home.exists()
    with pytest.raises(InputError, match="already in use"):
        restore_home(whole, live.home.folder)


async def test_a_backup_that_fails_or_is_dropped_leaves_nothing_and_stops_nothing(
    live, monkeypatch
):
    scratch = live.scratch()
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with pytest.raises(WemError, match="Cannot copy the store"):
        copies.Copier(live.market.store).write(scratch / "absent")

    async def hang_up(client):
        call = client.upkeep.Backup(BackupRequest())
        await until(lambda: any(scratch.iterdir()))
        call.cancel()

    await live.call(hang_up)
    assert checked_manifest(await back_up(live)).batch == live.market.store.last_batch
    assert not any(scratch.iterdir())
    with pytest.raises(WemError, match="takes the role market_operator"):
        await back_up(live, await live.user("desk", "dispatcher"))
