import os
import random
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest

from edge_agent.log import Troubles
from edge_agent.spool import BYTES_PER_SAMPLE, Correction, inspect, open_spool
from edge_agent.spool.sample_file import SampleFile
from tests.edge_agent.market import START_MS
from wem_proto.edge_pb2 import IntervalSummary, Record, Sample
from wem_proto.errors import InputError

LIMIT = 4 * 2**20
SUMMARY = Record(facility="G1", summary=IntervalSummary(interval_ms=START_MS))


def spool_in(folder, limit=LIMIT):
    return open_spool(folder, limit, Troubles())


def fill(spool, count):
    """Each sample's time, in seconds, and its kW are its position."""
    first = spool.samples.last_position + 1
    for start in range(first, first + count, 100):
        spool.add_samples(
            Record(
                facility="HARBOUR_G1",
                sample=Sample(
                    time_ms=START_MS + n * 1000,
                    terminal_kw=n,
                    sent_out_kw=n,
                    frequency_millihertz=50_000,
                ),
            )
            for n in range(start, min(start + 100, first + count))
        )


def kept(spool):
    stored, _ = spool.read_samples(1, spool.samples.last_position, 10**9)
    assert all(each.record.sample.terminal_kw == each.position for each in stored)
    return [each.position for each in stored]


def notices(spool, kind):
    found = (each.record for each in spool.read_notices(0, 10**9))
    return [getattr(record, kind) for record in found if record.HasField(kind)]


def disk_use(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


async def test_a_full_spool_drops_the_oldest_samples_and_accounts_for_each(tmp_path):
    with spool_in(tmp_path) as spool:
        await spool.maintain(None)
        spool.save(notices=[SUMMARY])
        spool.samples.sent.add(1, 5000)
        for _ in range(60):
            fill(spool, 1000)
            assert disk_use(tmp_path) <= LIMIT
        positions, dropped = kept(spool), notices(spool, "dropped")
        assert positions == list(range(positions[0], 60_001))
        assert 0.8 < len(positions) * BYTES_PER_SAMPLE / spool.samples.limit_bytes < 1.3
        assert sum(each.records for each in dropped) == positions[0] - 1 - 5000
        assert dropped[0].first_ms == START_MS + 5001 * 1000
        assert dropped[-1].last_ms == START_MS + (positions[0] - 1) * 1000
        assert len(notices(spool, "summary")) == 1


async def test_a_lowered_limit_is_met(tmp_path):
    with spool_in(tmp_path, 10 * LIMIT) as spool:
        fill(spool, 60_000)
    with spool_in(tmp_path) as spool:
        await spool.maintain(None)
        assert kept(spool)[-1] == 60_000
    assert disk_use(tmp_path) <= LIMIT


async def test_old_samples_go_only_once_they_are_sent(tmp_path):
    with spool_in(tmp_path) as spool:
        fill(spool, 12_000)
        await spool.maintain(START_MS + 8_000_000)
        assert kept(spool)[0] == 1
        spool.samples.sent.add(1, 12_000)
        for _ in range(3):
            await spool.maintain(START_MS + 8_000_000)
        assert 1 < kept(spool)[0] <= 8000
        assert notices(spool, "dropped") == []


def test_progress_and_notices_outlive_the_agent(tmp_path):
    with spool_in(tmp_path) as first:
        fill(first, 10)
        first.samples.sent.add(1, 4)
        first.save(notices=[SUMMARY])
    assert inspect(tmp_path, LIMIT)["unsent_records"] == 7
    with spool_in(tmp_path) as second:
        assert second.status()["unsent_records"] == 7
        assert [each.run for each in second.read_notices(0, 10)] == [first.run] != [second.run]


async def test_corrected_times_are_read_and_searched_as_such(tmp_path):
    with spool_in(tmp_path) as spool:
        fill(spool, 9)
        spool.end_hold([Correction(1, 3, None), Correction(4, 6, 3_600_000)])
        stored, _ = spool.read_samples(1, 9, 100)
        assert [each.record.sample.time_unknown for each in stored] == [True] * 3 + [False] * 6

        async def found(first_s, until_s):
            between = spool.samples_between(START_MS + first_s * 1000, START_MS + until_s * 1000)
            return [record.sample.terminal_kw async for record in between]

        assert await found(0, 100) == [7, 8, 9]
        assert await found(3605, 3700) == [5, 6]


@pytest.mark.parametrize("name", ["vault.sqlite", "samples.sqlite"])
def test_a_newer_format_is_refused_untouched(tmp_path, name):
    with closing(sqlite3.connect(tmp_path / name)) as database:
        database.execute("PRAGMA user_version = 99")
    before = (tmp_path / name).read_bytes()
    with pytest.raises(InputError, match="has format 99"), spool_in(tmp_path):
        pass
    assert (tmp_path / name).read_bytes() == before


@pytest.mark.parametrize("seed", range(20))
async def test_damage_gives_no_wrong_value_and_no_silent_loss(tmp_path, seed):
    with spool_in(tmp_path) as spool:
        fill(spool, 3000)
    chance, path = random.Random(seed), tmp_path / "samples.sqlite"
    content = bytearray(path.read_bytes())
    length = chance.choice([1, 40, 5000])
    start = chance.randrange(len(content) - length)
    content[start : start + length] = chance.randbytes(length)
    path.write_bytes(content)
    with spool_in(tmp_path) as spool:
        for _ in range(2):
            positions = kept(spool)
            await spool.maintain(None)
        assert len(positions) > 2900
        assert len(positions) == 3000 or notices(spool, "dropped")
        fill(spool, 1)
        assert kept(spool)[-1] > 3000


def test_the_vault_is_rebuilt_if_it_is_damaged_under_a_running_agent(tmp_path):
    with spool_in(tmp_path) as spool:
        spool.save({"first": b"1"}, [SUMMARY])
        with (tmp_path / "vault.sqlite").open("r+b") as file:
            file.write(b"x" * 20_000)
        assert spool.save({"second": b"2"})
    with spool_in(tmp_path) as spool:
        assert (spool.vault.items["first"], spool.vault.items["second"]) == (b"1", b"2")
        assert len(notices(spool, "summary")) == 1


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk], capture_output=True
    )
    if mount.returncode:
        pytest.skip("mounting a small file system takes root")
    yield disk
    subprocess.run(["umount", disk], check=True)


def fill_disk(disk):
    with (disk / "hog").open("ab", buffering=0) as hog, pytest.raises(OSError, match="No space"):  # noqa: PT012
        while True:
            hog.write(os.urandom(4096))


async def test_on_a_full_disk_instructions_are_stored_and_samples_take_turns(small_disk):
    with spool_in(small_disk / "state", 100 * LIMIT) as spool:
        await spool.maintain(None)
        fill(spool, 5000)
        for n in range(20):
            fill_disk(small_disk)
            fill(spool, 1000)
            await spool.maintain(None)
            assert spool.save({f"instruction{n}": bytes(200)}, [SUMMARY])
        positions = kept(spool)
        assert positions[-1] == 25_000
        assert len(positions) + sum(each.records for each in notices(spool, "dropped")) == 25_000
    with spool_in(small_disk / "state", 100 * LIMIT) as spool:
        assert "instruction19" in spool.vault.items
        assert len(notices(spool, "summary")) == 20
        (small_disk / "hog").unlink()
        await spool.maintain(None)
        before = len(kept(spool))
        fill(spool, 20_000)
        assert len(kept(spool)) == before + 20_000


async def test_what_cannot_be_stored_is_not_acknowledged(small_disk):
    (small_disk / "state").mkdir()
    fill_disk(small_disk)
    with spool_in(small_disk / "state") as spool:
        assert not spool.save_or_undo({"instruction": b"1"}, [SUMMARY])
        assert notices(spool, "summary") == []
        fill(spool, 10)
        assert len(kept(spool)) == 10
        (small_disk / "hog").unlink()
        await spool.maintain(None)
    with spool_in(small_disk / "state") as spool:
        assert "instruction" not in spool.vault.items
        assert len(kept(spool)) == 10


def as_if_killed(folder, copy):
    """A copy of an open spool is what `kill -9` would leave."""
    return shutil.copytree(folder, copy, ignore=shutil.ignore_patterns("ballast"))


async def test_a_start_on_a_full_disk_can_read_what_a_kill_left(tmp_path, small_disk):
    with spool_in(tmp_path / "state") as spool:
        fill(spool, 100)
        folder = as_if_killed(tmp_path / "state", small_disk / "state")
    fill_disk(small_disk)
    with spool_in(folder) as spool:
        assert len(kept(spool)) == 100


@pytest.mark.parametrize(("killed", "declared"), [(False, [10]), (True, [None, 10])])
async def test_samples_that_never_left_memory_are_declared(tmp_path, monkeypatch, killed, declared):
    def unreadable(path):
        error = sqlite3.OperationalError("disk I/O error")
        error.sqlite_errorname = "SQLITE_IOERR"
        raise error

    with spool_in(tmp_path / "state") as spool:
        fill(spool, 100)
    with monkeypatch.context() as patch:
        patch.setattr(SampleFile, "open", unreadable)
        with spool_in(tmp_path / "state") as spool:
            spool.add_samples([Record(sample=Sample(time_ms=START_MS))] * 10)
            as_if_killed(tmp_path / "state", tmp_path / "killed")
    with spool_in(tmp_path / ("killed" if killed else "state")) as spool:
        await spool.maintain(None)
        assert len(kept(spool)) == 100
        assert [each.records or None for each in notices(spool, "dropped")] == declared


async def test_a_folder_deleted_under_a_running_agent_is_written_again(tmp_path):
    with spool_in(tmp_path / "state") as spool:
        fill(spool, 300)
        spool.save(notices=[SUMMARY])
        shutil.rmtree(tmp_path / "state")
        fill(spool, 100)
        await spool.maintain(None)
        fill(spool, 100)
    with spool_in(tmp_path / "state") as spool:
        assert kept(spool) == list(range(1, 501))
        assert len(notices(spool, "summary")) == 1
