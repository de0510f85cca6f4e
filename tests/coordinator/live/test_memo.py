"""A remembered answer is always the one that the database would give."""

import random
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from coordinator.case.layouts import DEMAND, OFFERS
from coordinator.store import expiry, memo
from coordinator.store.database import Batch, Store
from coordinator.store.facts import MarketSettings, Sample, Term
from coordinator.store.upkeep_facts import SamplesExpired
from coordinator.tables.table import Table

BOTH = "SELECT (SELECT count(*) FROM {term}), (SELECT count(*) FROM {market_settings})"


@pytest.fixture
def store(tmp_path):
    with closing(Store.create(tmp_path / "store.duckdb")) as made:
        yield made


def add(store, *facts, demand=()):
    store.commit([Batch("test", 0, facts, [Table.from_rows(DEMAND, demand)])])


def behind_its_back(store, sql):
    with store.reader() as cursor:
        cursor.execute(sql)


def test_every_snapshot_agrees_with_a_model_whatever_was_asked_before(store):
    chance, known = random.Random(1), [([], 0, {})]
    for number in range(1, 16):
        terms, settings, demand = known[-1]
        match chance.randrange(3):
            case 0:
                add(store, Term(number))
                terms = [*terms, number]
            case 1:
                add(store, MarketSettings(None, ""))
                settings += 1
            case 2:
                add(store, demand=[(number % 3, number)])
                demand = {**demand, number % 3: number}
        known.append((terms, settings, demand))
        for as_of in (number, chance.randrange(number), number - 1, number + 1):
            snapshot, first = store.snapshot(as_of), chance.choice([0, 2])
            terms, settings, demand = known[min(as_of, number)]
            assert snapshot.facts(Term, "term > $n", n=first) == [(n,) for n in terms if n > first]
            assert snapshot.rows(BOTH) == [(len(terms), settings)]
            table = snapshot.table(DEMAND, "interval_ms >= $first", first=first)
            assert list(table.rows()) == sorted(row for row in demand.items() if row[0] >= first)


def test_readers_in_other_threads_see_just_their_own_batches(store):
    def read():
        while True:
            snapshot = store.snapshot()
            assert snapshot.facts(Term) == [(n,) for n in range(snapshot.as_of)]
            if snapshot.as_of == 8 or writing.done():
                return

    with ThreadPoolExecutor(3) as pool:
        writing = pool.submit(lambda: [add(store, Term(n)) for n in range(8)])
        for each in (pool.submit(read), pool.submit(read), writing):
            each.result()


def test_only_a_snapshot_from_disk_asks_again(store):
    add(store, Term(1))
    assert store.snapshot().facts(Term) == [Term(1)]
    add(store, MarketSettings(None, ""))
    behind_its_back(store, "UPDATE term SET term = 2; INSERT INTO demand VALUES (0, 5, 1)")
    snapshot = store.snapshot()
    assert (snapshot.facts(Term), len(snapshot.table(DEMAND))) == ([Term(1)], 0)
    snapshot = snapshot.from_disk()
    assert (snapshot.facts(Term), len(snapshot.table(DEMAND))) == ([Term(2)], 1)


def test_a_store_that_is_opened_again_knows_which_tables_have_rows(tmp_path):
    with closing(Store.create(tmp_path / "store.duckdb")) as store:
        add(store, Term(1))
    with closing(Store.open(tmp_path / "store.duckdb")) as store:
        snapshot = store.snapshot()
        assert snapshot.facts(Term) == [Term(1)]
        assert snapshot.is_empty(OFFERS)
        assert list(snapshot.table(OFFERS).rows()) == []


def test_a_caller_cannot_spoil_the_answer_for_the_next(store):
    add(store, Term(1), demand=[(0, 5)])
    snapshot = store.snapshot()
    for _ in range(2):
        table, rows = snapshot.table(DEMAND), snapshot.rows("SELECT term FROM {term}")
        listed = snapshot.value("SELECT list(term) FROM {term}")
        assert (list(table.rows()), rows, listed) == ([(0, 5)], [(1,)], [1])
        table["rdq_kw"][0] = 6
        rows.clear()
        listed.clear()


def test_what_expires_is_not_remembered(store):
    step = SamplesExpired(10, 1, 1)
    deleted = {re.match(r"DELETE FROM (\w+)", sql)[1] for sql in expiry.deletions(step)}
    assert deleted | {"receipt"} == memo.EXPIRING  # receipts are merged
    add(store, Sample("GAS", 5, *[None] * 7))
    before = store.snapshot()
    assert len(before.facts(Sample)) == 1
    add(store, step)
    assert before.facts(Sample) == store.snapshot().facts(Sample) == []


def test_the_least_recently_used_answers_make_room():
    answers, asked = memo.Memo({"term": 1}), []

    def recall(question, size=memo.MOST_BYTES // 5):
        answers.recall(question, ["term"], 1, lambda: asked.append(question), lambda _: size)
        assert answers.size <= memo.MOST_BYTES

    for question in "abcdaeab":
        recall(question)
    for _ in range(2):
        recall("z", size=memo.MOST_BYTES // 2)
    assert "".join(asked) == "abcdebzz"
