"""The real agent, following instructions on a stepped clock. A poll is 4 s; 15 MW/min is 1 MW."""

import pytest

from tests.edge_agent.device import float_words
from tests.edge_agent.market import START_MS, edge, set_output, write_site
from tests.support import until


@pytest.fixture
def agent(tmp_path, device, coordinator, clock, log):
    site = write_site(tmp_path, device.port, coordinator.port)
    return lambda: edge("run", site, log=log, clock=clock)


async def polls(clock, count):
    for _ in range(count):
        await clock.step(4000)


async def test_writes_nothing_until_the_start_then_ramps_from_the_output(
    agent, device, coordinator, clock
):
    async with agent():
        await polls(clock, 2)
        await coordinator.instruct(
            1, target_kw=41_800, ramp_kw_per_min=7500, start_ms=START_MS + 20_000
        )
        await polls(clock, 2)
        assert device.writes == []
        assert coordinator.states(1) == ["RECEIVED"]
        await polls(clock, 9)
        await until(lambda: coordinator.states(1) == ["RECEIVED", "APPLIED"])
    assert device.setpoints() == [40, 40.5, 41, 41.5, 41.8]
    assert [r.time_ms - START_MS for r in coordinator.records("report")] == [8000, 20_000]
    assert device.connections == 1


async def test_goes_as_far_as_it_can_and_states_its_capability(agent, device, coordinator, clock):
    set_output(device, 97.5)
    async with agent():
        await coordinator.instruct(1, target_kw=150_000, ramp_kw_per_min=60_000)
        await polls(clock, 6)
    assert device.setpoints() == [97.5, 98.5, 99.5, 100]
    assert coordinator.states(1) == ["RECEIVED", "CANNOT_COMPLY"]
    report = coordinator.records("report")[-1]
    assert (report.capability_kw, report.capability_ramp_kw_per_min) == (100_000, 15_000)


async def test_never_follows_what_it_rejects(agent, device, coordinator, clock):
    async with agent():
        await coordinator.instruct(5, target_kw=41_000)
        await coordinator.instruct(4, target_kw=0)
        await coordinator.instruct(6, target_kw=0, deadline_ms=START_MS - 1)
        await coordinator.instruct(7, facility="ELSEWHERE", target_kw=0)
        await polls(clock, 4)
    assert coordinator.states(4) == coordinator.states(6) == ["REJECTED"]
    assert coordinator.states(7, "ELSEWHERE") == ["REJECTED"]
    assert device.setpoints() == [40, 41]


async def test_a_repeat_is_answered_as_before_and_changes_nothing(
    agent, device, coordinator, clock
):
    async with agent():
        await coordinator.instruct(1, target_kw=50_000, deadline_ms=START_MS)
        await polls(clock, 2)
        await until(lambda: "APPLIED" in coordinator.states(1))
        await coordinator.instruct(1, target_kw=50_000, deadline_ms=START_MS)
        await polls(clock, 2)
    reports = coordinator.records("report")
    assert reports[:2] == reports[2:]
    assert device.setpoints() == [40, 41, 42, 43]


async def test_after_a_kill_it_resumes_from_the_output_with_no_link(
    agent, tmp_path, device, coordinator, clock, log
):
    async with agent():
        await coordinator.instruct(1, target_kw=45_000)
        await polls(clock, 2)
    set_output(device, 42.5)
    await coordinator.__aexit__()
    async with agent():
        await polls(clock, 5)
    assert device.setpoints() == [40, 41, 42.5, 43.5, 44.5, 45]


async def test_a_release_ramps_up_to_the_limit(agent, device, coordinator, clock):
    set_output(device, 98)
    async with agent():
        await coordinator.instruct(1, release=True)
        await polls(clock, 5)
    assert device.setpoints() == [98, 99, 100]


async def test_waits_for_a_good_reading_to_ramp_from(agent, device, coordinator, clock):
    set_output(device, float("nan"))
    async with agent():
        await coordinator.instruct(1, target_kw=0)
        await polls(clock, 3)
        assert device.writes == []
        set_output(device, 30)
        await polls(clock, 2)
    assert device.setpoints() == [30, 29]


async def test_a_write_that_does_not_hold_is_not_applied(agent, device, coordinator, clock, log):
    device.store = lambda words: None
    async with agent():
        await coordinator.instruct(1, target_kw=60_000)
        await polls(clock, 3)
        device.store = lambda words: words
        set_output(device, 20)
        await polls(clock, 2)
        await until(lambda: "APPLIED" in coordinator.states(1))
    assert device.setpoints() == [40, 40, 40, 20, 21]
    assert coordinator.records("report")[-1].time_ms == START_MS + 16_000
    assert log.read_text().count("does not show the last setpoint") == 1


async def test_restores_a_register_that_the_controller_lost(agent, device, coordinator, clock):
    async with agent():
        await coordinator.instruct(1, target_kw=41_000)
        await polls(clock, 4)
        device.put("holding", 100, float_words(0))
        set_output(device, 39)
        await polls(clock, 4)
    assert device.setpoints() == [40, 41, 39, 40, 41]


async def test_a_scaled_integer_setpoint(tmp_path, device, coordinator, clock, log):
    site = write_site(tmp_path, device.port, coordinator.port)
    scaled = 'address = 100, type = "int16", scale_factor_address = 101'
    site.write_text(site.read_text().replace('address = 100, type = "float32"', scaled))
    device.put("holding", 100, [0x8000, 0xFFFF])
    async with edge("run", site, log=log, clock=clock):
        await coordinator.instruct(1, target_kw=41_260)
        await polls(clock, 4)
    assert device.writes == [(100, (400,)), (100, (410,)), (100, (413,))]


def point(address, table="input", kind="float32"):
    return f'{{ device = "plc", table = "{table}", address = {address}, type = "{kind}" }}'


async def test_local_control_is_left_alone_and_taken_over_with_no_jump(
    tmp_path, device, coordinator, clock, log
):
    site = write_site(
        tmp_path, device.port, coordinator.port, more=f"remote = {point(9, kind='int16')}"
    )
    device.put("input", 9, [1])
    async with edge("run", site, log=log, clock=clock):
        await coordinator.instruct(1, target_kw=60_000)
        await polls(clock, 2)
        device.put("input", 9, [0])
        set_output(device, 45)
        await polls(clock, 3)
        await coordinator.instruct(2, target_kw=70_000)
        del device.tables["input"][9]
        await polls(clock, 2)
        assert device.setpoints() == [40, 41]
        device.put("input", 9, [1])
        await polls(clock, 2)
        await until(lambda: "APPLIED" in coordinator.states(2))
    assert device.setpoints() == [40, 41, 45, 46]
    assert coordinator.states(1) == ["RECEIVED", "APPLIED", "CANNOT_COMPLY"]
    assert coordinator.states(2) == ["RECEIVED", "CANNOT_COMPLY", "APPLIED"]
    assert coordinator.records("report")[2].capability_kw == 45_000


async def test_a_gross_setpoint_adds_the_auxiliary_load_within_the_limit(
    tmp_path, device, coordinator, clock, log
):
    more = f'auxiliary_mw = {point(4)}\nsetpoint_basis = "gross"'
    site = write_site(tmp_path, device.port, coordinator.port, more=more)
    set_output(device, 96)
    device.put("input", 4, float_words(3))
    async with edge("run", site, log=log, clock=clock):
        await coordinator.instruct(1, target_kw=95_000)
        await polls(clock, 4)
        set_output(device, 98)
        await coordinator.instruct(2, target_kw=99_000)
        await polls(clock, 5)
    assert device.setpoints() == [96, 97, 98, 98, 99, 100]
    assert coordinator.records("report")[-1].capability_kw == 97_000


async def test_the_watchdog_counts_with_each_poll(tmp_path, device, coordinator, clock, log):
    more = f"watchdog = {point(110, 'holding', 'uint16')}"
    device.put("holding", 110, [0])
    async with edge(
        "run", write_site(tmp_path, device.port, coordinator.port, more=more), log=log, clock=clock
    ):
        await polls(clock, 2)
    assert device.writes == [(110, (1,)), (110, (2,)), (110, (3,))]


async def test_a_tripped_plant_is_waited_for_even_across_a_restart(
    agent, device, coordinator, clock
):
    async with agent():
        await coordinator.instruct(1, target_kw=40_000)
        await polls(clock, 2)
        set_output(device, 0)
        await polls(clock, 2)
    async with agent():
        await polls(clock, 9)
    assert device.setpoints() == [40, 0, 1, 0, 1, 2, 3, 4, 5]
