import asyncio
import hashlib
from contextlib import closing

import duckdb
import pytest

from coordinator import WemError
from coordinator.store import schema
from coordinator.store.database import Batch, Store
from coordinator.store.facts import Term


def test_the_tables_change_only_with_the_format():
    """The tables follow from other declarations, so could change by accident."""
    digest = hashlib.sha256("\n".join(sorted(schema.create_statements())).encode()).hexdigest()
    assert (schema.FORMAT, digest[:16]) == (1, "b6296ebbc72fbac9")


def test_a_newer_format_is_refused_untouched(tmp_path):
    path = tmp_path / "store.duckdb"
    Store.create(path).close()
    with duckdb.connect(path) as connection:
        connection.execute("UPDATE format SET version = version + 1")
    content = path.read_bytes()
    with pytest.raises(WemError, match="Upgrade the software"):
        Store.open(path)
    assert path.read_bytes() == content


def test_a_snapshot_sees_nothing_that_was_known_later(tmp_path):
    with closing(Store.create(tmp_path / "store.duckdb")) as store:
        store.commit([Batch("a", 10, [Term(1)]), Batch("b", 20, [Term(2)])])
        assert store.snapshot(as_of=1).facts(Term) == [Term(1)]
        assert store.snapshot().rows("SELECT known_ms, author FROM {batches}") == [
            (10, "a"),
            (20, "b"),
        ]


async def test_a_commit_that_fails_is_not_acknowledged_and_stops_the_market(live):
    term = live.market.state.term
    live.market.store.snapshot().rows("DROP TABLE term")
    with pytest.raises(WemError, match="Cannot write to the store"):
        await live.market.commit("test", [Term(term + 1)])
    assert live.market.state.term == term
    assert isinstance(live.market.failed.exception(), WemError)


async def test_a_cancelled_caller_holds_its_lock_until_its_batch_is_applied(live):
    term = live.market.state.term + 1
    task = asyncio.create_task(live.market.commit("test", [Term(term)]))
    await asyncio.sleep(0)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert live.market.state.term == term
