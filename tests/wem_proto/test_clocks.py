import asyncio
from contextlib import aclosing, closing

import pytest

from wem_proto.clock import next_beat_ms
from wem_proto.errors import InputError, WemError
from wem_proto.stepped_clock import ClockDriver, SteppedClock


@pytest.mark.parametrize(("now_ms", "next_ms"), [(90, 110), (100, 110), (109, 110), (135, 140)])
def test_beats_keep_their_phase_and_skip_what_was_missed(now_ms, next_ms):
    assert next_beat_ms(100, 10, now_ms) == next_ms


async def test_the_driver_waits_for_each_beats_work_and_its_end_is_noticed(tmp_path):
    seen = []

    async def follow(clock):
        async with aclosing(clock.beat(20)) as beats:
            async for _ in beats:
                await asyncio.sleep(0.01)
                seen.append(clock.now_ms())

    with closing(ClockDriver(tmp_path, 1000)) as driver:
        clock = SteppedClock(tmp_path)
        follower = asyncio.create_task(follow(clock))
        await asyncio.sleep(0)
        for step_ms in (0, 10, 10, 10, 10):
            await driver.step(step_ms)
        assert seen == [1000, 1020, 1040]
    with pytest.raises(WemError, match="has ended"):
        await follower


async def test_the_driver_does_not_wait_for_a_beat_that_has_gone(tmp_path):
    with closing(ClockDriver(tmp_path, 0)) as driver:
        async with aclosing(SteppedClock(tmp_path).beat(10)) as beats:
            await anext(beats)
        await driver.step(10)
        assert (driver.beats_begun(), driver.now_ms()) == (1, 10)


def test_a_folder_with_no_clock(tmp_path):
    with pytest.raises(InputError, match="not the folder of a simulation's clock"):
        SteppedClock(tmp_path)
