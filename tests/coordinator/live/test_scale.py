"""What keeps a market of many sites quick and small."""

from contextlib import closing

from hypothesis import given
from hypothesis import strategies as st

from coordinator.case.layouts import OFFERS
from coordinator.live.lookup import addressable
from coordinator.store import receipts
from coordinator.store.database import Batch, Store
from coordinator.store.facts import Receipt, Sample
from coordinator.store.upkeep_facts import ReceiptsMerged, SamplesExpired
from coordinator.store.versions import changes, grouped
from coordinator.tables.table import Table
from tests.coordinator.live.harness import FACILITIES, at, sample


def test_batches_have_the_same_effect_however_they_are_grouped(tmp_path):
    def upload(site, run, first, last):
        return Batch(site, first, [Receipt(site, run, first, last), Sample("G", 0, *[None] * 7)])

    batches = [
        Batch("c", 0, [ReceiptsMerged(0)]),
        *(upload("a", 2**62 + 1, n, n) for n in (2, 1, 3, 5)),
        upload("a", 7, 6, 6),
        upload("b", 7, 7, 9),
        upload("b", 7, 9, 9),
        Batch("c", 0, [ReceiptsMerged(0), SamplesExpired(1, 1, 8)]),
        upload("a", 7, 7, 7),
    ]
    for name, groups in {"together": [batches], "apart": [[each] for each in batches]}.items():
        with closing(Store.create(tmp_path / name)) as store:
            for group in groups:
                store.commit(group)
            rows = store.snapshot().rows
            # A gap stays, and so does an overlap, which is the evidence of a fault.
            assert rows("SELECT * EXCLUDE row FROM {receipt} ORDER BY row") == [
                ("a", 7, 6, 6, 6),
                ("a", 2**62 + 1, 1, 3, 4),
                ("a", 2**62 + 1, 5, 5, 5),
                ("b", 7, 7, 9, 7),
                ("b", 7, 9, 9, 8),
                ("a", 7, 7, 7, 10),
            ]
            assert rows("SELECT batch FROM {sample}") == [(10,)]
            assert rows("SELECT batch FROM {batches} ORDER BY 1") == [(1,), *zip(range(4, 11))]


async def test_receipts_are_merged_when_due_and_records_still_apply_once(live, site, monkeypatch):
    def numbered(*sequences):
        return [sample("COAL", at("08:00") + n, 1, n) for n in sequences]

    monkeypatch.setattr(receipts, "MERGE_BATCHES", live.market.store.last_batch + 2)
    for sequences, held in (((1, 3, 5), 3), ((2,), 2), ((6,), 3)):
        await site.upload(*numbered(*sequences))
        await live.cycle.steps["retention"]()
        assert len(live.rows("FROM {receipt}")) == held
    await live.restart()
    await site.connect()
    await site.upload(*numbered(*range(1, 8)))
    assert live.rows("SELECT count(*), count(DISTINCT time_ms) FROM {sample}") == [(7, 7)]


async def test_the_register_is_built_again_only_when_it_changes(live, site):
    earlier = live.market.store.snapshot()
    first = addressable(earlier)
    await live.enrol("plant", "COAL", replace=True)
    assert await live.market.read(addressable) is first
    await live.load(facilities=FACILITIES + "SUN,GAMMA,non_scheduled,10,1,,\n")
    assert "SUN" in (await live.market.read(addressable)).facilities
    assert "SUN" not in addressable(earlier).facilities


pairs = st.tuples(st.sampled_from([None, 0]), st.sampled_from("AB"), *[st.integers(0, 1)] * 2)


@given(st.lists(pairs, max_size=6), st.lists(pairs, max_size=6), st.integers(0, 6))
def test_changes_are_the_offers_that_differ_in_any_pair(old, more, kept):
    def offers(rows):
        fields = ("interval_ms", "facility", "price_cents", "quantity_kw")
        given = (dict(zip(fields, row, strict=True)) for row in rows)
        return Table.from_rows(OFFERS, [[row.get(f) for f in OFFERS.fields] for row in given])

    stored, new = offers(old), offers(more + old[:kept])
    before, after = grouped(stored, OFFERS.key), grouped(new, OFFERS.key)
    keyed = zip(new.rows(*OFFERS.key), new.rows(), strict=True)
    expected = [row for key, row in keyed if before.get(key) != after[key]]
    assert list(changes(new, stored).rows()) == expected
