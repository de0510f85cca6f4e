import grpc
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.coordinator.live.harness import FACILITIES, at, sample, summary
from wem_proto.edge_pb2 import Fault, Record, Sample
from wem_proto.ranges import Ranges, runs


def numbered(*sequences):
    return [sample("COAL", at("08:00") + n * 1000, n, sequence=n) for n in sequences]


async def stored_mw(live):
    return [float(row["terminal_mw"]) for row in await live.samples("COAL")]


async def test_records_apply_once_in_any_order_and_across_a_restart(live, site):
    await site.upload(*numbered(8, 9))
    await site.upload(*numbered(1, 2, 2, 4))
    await live.restart()
    await site.connect()
    await site.upload(*numbered(*range(1, 11)))
    assert await stored_mw(live) == list(range(1, 11))


async def test_a_restored_gateway_neither_doubles_old_records_nor_loses_new_ones(live, site):
    await site.upload(*numbered(1, 2))
    await site.upload(*numbered(1, 2))
    site.run += 1
    await site.upload(sample("COAL", at("08:30"), 50, sequence=1))
    assert await stored_mw(live) == [1, 2, 50]


async def test_a_bad_reading_is_exported_blank_and_its_reason_as_text(live, site):
    bad = Sample(time_ms=at("08:00"), faults=[Fault(point="=terminal_mw", reason='no, "reply"')])
    await site.upload(Record(facility="COAL", sample=bad))
    [row] = await live.samples("COAL")
    assert (row["terminal_mw"], row["quality"]) == ("", "bad")
    assert row["faults"] == '\'=terminal_mw: no, "reply"'


async def test_unusable_records_are_kept_aside_and_block_nothing(live):
    await live.load(facilities=FACILITIES)
    site = await (await live.enrol("north", "COAL")).connect()
    committed = await site.upload(
        sample("GAS", at("08:00"), 5),
        sample("COAL", -1, 5),
        sample("COAL", at("08:00"), 10**9),
        summary("COAL", at("08:10"), 1, 1),
        Record(facility="COAL"),
        sample("COAL", at("08:00"), 5),
    )
    assert len(committed.set_aside) == 5
    assert await stored_mw(live) == [5]
    assert await live.samples("GAS") == []
    assert (await live.status())["sites"][0]["set_aside"] == 5


async def test_an_upload_past_the_limit_is_refused(site):
    with pytest.raises(grpc.aio.AioRpcError, match="may hold 2000 records"):
        await site.upload(*numbered(*range(1, 2002)))


async def test_status_does_not_show_an_old_reading_as_the_present_output(live, site):
    await site.read(COAL=80)
    await site.upload(sample("COAL", at("08:00"), 1), sample("COAL", at("12:00"), 2))
    assert (await live.status())["facilities"][0]["output_mw"] == 80
    await live.tick("09:02")
    assert (await live.status())["facilities"][0]["output_mw"] is None


@given(st.lists(st.sets(st.integers(1, 40))))
def test_ranges_hold_what_a_set_would(additions):
    ranges, plain = Ranges(), set()
    for numbers in additions:
        plain |= numbers
        for run in runs(numbers):
            ranges.add(*run)
    assert {n for n in range(45) if n in ranges} == plain
    assert list(ranges.gaps(5, 30)) == list(runs(set(range(5, 31)) - plain))
