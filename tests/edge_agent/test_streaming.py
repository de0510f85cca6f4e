"""The real agent: what it records, and how that reaches the coordinator."""

import asyncio
import signal

import pytest

from coordinator.identity.authority import Authority
from tests.edge_agent.device import FakeDevice
from tests.edge_agent.market import START_MS, FakeCoordinator, edge, set_output, write_site
from tests.support import free_port, run, until
from wem_proto.edge_pb2 import IntervalSummary
from wem_proto.market_time import INTERVAL_MS


async def test_a_summary_is_whole_across_a_kill(tmp_path, device, coordinator, clock, log):
    site = write_site(tmp_path, device.port, coordinator.port)
    async with edge("run", site, log=log, clock=clock):
        for _ in range(224):
            await clock.step(4000)
    await clock.step(4000)
    set_output(device, 60)
    async with edge("run", site, log=log, clock=clock):
        for _ in range(225):
            await clock.step(4000)
        await until(lambda: len(coordinator.records("sample")) == 451, "every sample")
        await until(lambda: coordinator.records("summary"), "the summary")
    assert coordinator.records("summary") == [
        IntervalSummary(
            interval_ms=START_MS,
            eoi_kw=60_000,
            eoi_time_ms=START_MS + INTERVAL_MS - 4000,
            energy_kwh=25_000,
            covered_ms=INTERVAL_MS,
        )
    ]
    assert len({run for run, _ in coordinator.committed}) == 2


async def test_records_are_kept_until_committed(tmp_path, device, coordinator, clock, log):
    site = write_site(tmp_path, device.port, coordinator.port)
    coordinator.committing = False
    async with edge("run", site, log=log, clock=clock):
        await until(lambda: coordinator.uploads, "an upload")
        for _ in range(20):
            await clock.step(4000)
        coordinator.committing = True
        coordinator.hang_up()
        await until(lambda: len(coordinator.records("sample")) == 21, "every sample")
    times = sorted(sample.time_ms for sample in coordinator.records("sample"))
    assert times == list(range(START_MS, START_MS + 84_000, 4000))


async def test_moves_to_the_standby_and_shuns_an_older_term(
    tmp_path, device, authority, clock, log
):
    old_port = free_port()
    async with FakeCoordinator(authority, term=2) as standby:
        standby.now_ms = clock.now_ms
        site = write_site(tmp_path, device.port, old_port, standby.port)
        async with edge("run", site, log=log, clock=clock):
            await until(lambda: standby.committed, "the standby")
        async with (
            FakeCoordinator(authority, term=1, port=old_port) as old,
            edge("run", site, log=log, clock=clock),
        ):
            await until(lambda: standby.streams == 2, "the standby again")
    assert (old.streams, old.uploads) == (1, [])
    assert "its term, 1, is below 2" in log.read_text()


async def test_does_not_trust_another_market(tmp_path, device, authority, clock, log):
    async with FakeCoordinator(Authority.create()) as stranger:
        async with edge("run", write_site(tmp_path, device.port, stranger.port), log=log):
            await until(lambda: "not connected" in log.read_text())
        assert stranger.streams == 0
    assert "another market" in log.read_text()


async def test_a_silent_device_delays_no_other(tmp_path, device, coordinator, log):
    async def never(request, reply):
        return None

    async with FakeDevice() as silent:
        silent.tamper = never
        more = f"""
            frequency_hz = {{ device = "silent", table = "input", address = 0, type = "int16" }}
            [facilities.G2]
            terminal_mw = {{ device = "silent", table = "input", address = 1, type = "int16" }}
            [devices.silent]
            host = "127.0.0.1"
            port = {silent.port}
            timeout_seconds = 60
        """
        site = write_site(tmp_path, device.port, coordinator.port, poll_seconds=0.05, more=more)
        async with edge("run", site, log=log):
            await until(lambda: len(coordinator.records("sample")) >= 10, "samples")
        assert len(silent.requests) == 1
    sample = coordinator.records("sample")[-1]
    assert sample.sent_out_kw == 40_000
    assert not sample.HasField("frequency_millihertz")
    assert [fault.point for fault in sample.faults] == ["frequency_hz"]
    assert log.read_text().count("G1 frequency_hz") == 1


async def test_a_device_slower_than_the_poll_loses_no_reading(tmp_path, device, coordinator, log):
    async def slow_counter(request, reply):
        set_output(device, 40 + len(device.requests))
        await asyncio.sleep(0.08)
        return reply

    device.tamper = slow_counter
    site = write_site(tmp_path, device.port, coordinator.port, poll_seconds=0.05)
    async with edge("run", site, log=log):
        await until(lambda: len(coordinator.records("sample")) >= 6, "samples")
    samples = sorted(coordinator.records("sample"), key=lambda sample: sample.time_ms)
    assert [s.terminal_kw for s in samples[:5]] == list(range(40_000, 45_000, 1000))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
async def test_one_agent_to_a_folder_and_a_clean_stop(tmp_path, device, coordinator, log, number):
    site = write_site(tmp_path, device.port, coordinator.port)
    async with edge("run", site, log=log) as process:
        await until(lambda: coordinator.committed, "a sample")
        second = await asyncio.to_thread(run, "wem-edge", "run", site)
        process.send_signal(number)
        assert await process.wait() == 0
    assert second.returncode == 1
    assert "Another agent is using" in second.stderr
