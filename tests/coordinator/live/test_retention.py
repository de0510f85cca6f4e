from dataclasses import replace

import pytest

from coordinator.home import Home
from coordinator.store import expiry, schema
from tests.coordinator.live.harness import at, demand, sample
from wem_proto.edge_pb2 import Record, Sample
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS

RAW = ("sample", "load_sample", "receipt", "batches")


async def test_old_samples_go_in_steps_and_nothing_else_does(live, site, monkeypatch):
    monkeypatch.setattr(expiry, "MOST_SAMPLES", 4)
    live.home = replace(live.home, keep_sample_days=2)
    await live.restart()
    await site.connect()
    await live.load(demand=demand("09:30", 200))
    await live.tick("09:15")
    await live.accept_all()
    # Records 100 to 109 come a day late, and 110 to 119 have yet to come.
    old = [sample("COAL", at("09:00") + n, 150, n) for n in (*range(90, 100), *range(120, 124))]
    old.append(Record(sequence=124, facility="GAS", sample=Sample(time_ms=5, load_kw={"pump": 1})))
    late = [sample("COAL", at("09:00") + n, 150, n) for n in range(100, 110)]
    for record in old:
        await site.upload(record)
    for day in (2, 3, 4):
        live.clock.time_ms = at("10:00", day)
        await site.summarise("09:30", day, COAL=150, GAS=0, WIND=50)
        if day == 3:
            await site.upload(*late)
        await live.tick("10:10", day)
    assert len(live.rows("FROM {sample}")) == 25
    snapshot = live.market.store.snapshot()
    tables = (
        f"SELECT batch, t::VARCHAR fact FROM {{{t}}} t" for t in schema.TABLES if t not in RAW
    )
    record = f"""SELECT batch, fact, author, known_ms FROM ({" UNION ALL ".join(tables)})
        LEFT JOIN {{batches}} USING (batch) ORDER BY ALL"""
    kept = snapshot.rows(record)
    assert snapshot.rows("FROM {statements}")
    counts = []
    for _ in range(5):
        await live.tick("08:00", 5)
        counts.append(len(live.rows("FROM {sample}")))
    assert counts == [21, 17, 13, 10, 10]
    assert not live.rows("FROM {load_sample}")
    assert snapshot.rows(record) == kept
    assert not await live.listed("Verify", "differences")
    of_sites = live.rows("SELECT count(*) FROM {batches} WHERE author = 'plant'")
    assert of_sites == [(5,)]  # three of summaries, the late one, and one with a merged receipt
    assert live.rows("SELECT first, last FROM {receipt} WHERE first >= 90") == [
        (90, 109),
        (120, 124),
    ]

    # What was deleted is still known to have come, and what never came is still welcome.
    await live.restart()
    await site.connect()
    await site.upload(*old, *late, sample("GAS", at("08:00", 5), 1, 115))
    assert len(live.rows("FROM {sample}")) == 11

    # Days without meter data do not count, so a clock that is years ahead costs no more.
    live.clock.time_ms += 3650 * DAY_MS
    await live.cycle.steps["retention"]()
    assert len(live.rows("FROM {sample}")) == 11


@pytest.mark.parametrize("value", ["1", "true", "2.5", '"30"', "99999"])
def test_a_retention_that_is_not_a_sensible_number_of_days_is_refused(tmp_path, value):
    settings = f'format = 1\nlisten = "127.0.0.1:7443"\nkeep_sample_days = {value}\n'
    (tmp_path / "settings.toml").write_text(settings)
    with pytest.raises(InputError, match="keep_sample_days must be a whole number"):
        Home.read(tmp_path)
