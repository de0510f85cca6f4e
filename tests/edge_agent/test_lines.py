"""Devices that share a line, take one client, or cannot be reached."""

import asyncio
import os
import socket
import termios
import threading
import time
from contextlib import ExitStack

import pytest

from tests.edge_agent.device import FakeDevice
from tests.edge_agent.meters import FRAMINGS, TIMEOUT, connect, read_until_good, reader
from tests.support import until


@pytest.fixture
async def meter(request):
    async with FakeDevice(getattr(request, "param", "tcp")) as meter:
        meter.put("holding", 0, range(100, 110))
        yield meter


def answer_by_unit(meter, dead=()):
    async def answer(request, reply):
        unit = meter.units[-1]
        return None if unit in dead else reply[:-1] + bytes([unit])

    meter.tamper = answer


def sharing(meter, unit_id, **keys):
    pause = {"connect_pause_seconds": 0.001} if meter.framing == "tcp" else {}
    return meter.keys | pause | {"unit_id": unit_id} | keys


@pytest.mark.parametrize("meter", FRAMINGS, indirect=True)
async def test_units_take_turns_on_one_connection(meter):
    answer_by_unit(meter)
    with connect(*(sharing(meter, unit) for unit in (1, 2, 3))) as connections:
        readings = await asyncio.gather(*(reader(c, 0).read() for c in connections))
    assert readings == [{0: 1}, {0: 2}, {0: 3}]
    assert meter.connections == 1


@pytest.mark.parametrize("meter", FRAMINGS, indirect=True)
async def test_a_dead_unit_is_rested_and_then_found_again(meter):
    answer_by_unit(meter, dead=[2])
    with connect(sharing(meter, 1), sharing(meter, 2, timeout_seconds=TIMEOUT)) as connections:
        alive, dead = (reader(connection, 0) for connection in connections)
        reasons = set()
        for _ in range(20):
            assert await alive.read() == {0: 1}
            reasons.add((await dead.read())[0].reason)
        assert len(reasons) == 1
        assert "unit 2 within 0.1 s" in reasons.pop()
        assert meter.units.count(2) < 8
        assert meter.connections == 1
        answer_by_unit(meter)
        await read_until_good(dead, {0: 2})


async def test_a_dead_device_with_no_live_neighbour_is_tried_every_time(meter):
    answer_by_unit(meter, dead=[1])
    with connect(meter.keys | {"timeout_seconds": 0.05}) as (connection,):
        for _ in range(4):
            assert "no valid reply" in (await reader(connection, 0, 5).read())[5].reason
    await until(lambda: meter.connections == 4)


class Fussy(FakeDevice):
    """Hangs up on a second client, and on one that speaks too soon. Slow to see one go."""

    def __init__(self, framing):
        super().__init__(framing)
        self.busy = False

    async def _serve(self, reader, writer):
        if self.busy:
            writer.close()
            return
        self.busy, self.ready_at = True, time.monotonic() + 0.05
        await super()._serve(reader, writer)
        asyncio.get_running_loop().call_later(0.05, setattr, self, "busy", False)

    def _answer(self, *request):
        if time.monotonic() < self.ready_at:
            raise ConnectionError
        return super()._answer(*request)


@pytest.mark.parametrize("framing", FRAMINGS[:2])
async def test_a_device_that_takes_one_client_and_needs_a_pause(framing):
    async with Fussy(framing) as meter:
        meter.put("holding", 0, [100])
        with connect(meter.keys) as (hasty,):
            assert "needs a pause" in (await reader(hasty, 0).read())[0].reason
        await until(lambda: not meter.busy)
        patient = meter.keys | {"connect_pause_seconds": 0.4}
        with connect(patient, meter.keys | {"unit_id": 2}) as connections:
            for _ in range(2):
                readings = await asyncio.gather(*(reader(c, 0).read() for c in connections))
                assert readings == [{0: 100}, {0: 100}]
                connections[0].close()
        assert meter.connections == 3


async def test_the_gap_between_requests(meter):
    times = []

    async def note(request, reply):
        times.append(time.monotonic())
        return reply

    meter.tamper = note
    with connect(meter.keys | {"request_gap_seconds": 0.05}) as (connection,):
        assert await reader(connection, 0, 5).read() == {0: 100, 5: 105}
    assert times[1] - times[0] >= 0.049


async def assert_not_held_up(keys, dead_tables):
    """The dead devices are still waiting when the live one has been read several times."""
    with connect(keys, *dead_tables) as (alive, *dead):
        waits = [asyncio.create_task(reader(connection, 0).read()) for connection in dead]
        await asyncio.sleep(0)
        for _ in range(5):
            assert await reader(alive, 0).read() == {0: 100}
        assert all([wait.cancel() for wait in waits])  # noqa: C419
        await asyncio.wait(waits)


async def test_a_silent_unit_delays_no_other_at_its_address(meter):
    meter.tamper = lambda _, reply: asyncio.sleep(0, reply if meter.units[-1] == 1 else None)
    await assert_not_held_up(meter.keys, [meter.keys | {"unit_id": 2}])


async def test_a_connect_that_hangs_delays_no_other(meter):
    # Linux ignores a caller once the listener's queue is full.
    with socket.create_server(("127.0.0.1", 0), backlog=0) as full:
        keys = {"host": "127.0.0.1", "port": full.getsockname()[1]}
        with socket.create_connection(full.getsockname()):
            await assert_not_held_up(meter.keys, [keys])
            with connect(keys | {"timeout_seconds": TIMEOUT}) as (connection,):
                assert "no answer within 0.1 s" in (await reader(connection, 0).read())[0].reason


@pytest.fixture
def lookups(monkeypatch):
    """A resolver that knows meter.test, hangs on hung*.test, and asks no name server."""
    asked, over, resolve = [], threading.Event(), socket.getaddrinfo

    def look_up(host, port, *args, flags=0, **options):
        if not flags & socket.AI_NUMERICHOST:
            asked.append(host)
            if host.startswith("hung"):
                over.wait()
            host = "127.0.0.1" if host == "meter.test" else host
        return resolve(host, port, *args, flags=socket.AI_NUMERICHOST, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    yield asked
    over.set()


async def test_lookups_that_hang_delay_no_other(meter, lookups):
    hung = [{"host": f"hung{n}.test", "port": meter.port} for n in range(40)]
    await assert_not_held_up(meter.keys | {"host": "meter.test"}, hung)


@pytest.mark.parametrize("host", ["hung.test", "unknown.test"])
async def test_a_name_that_does_not_resolve(meter, lookups, host):
    with connect(meter.keys | {"host": host, "timeout_seconds": TIMEOUT}) as (connection,):
        for _ in range(2):
            assert "name does not resolve" in (await reader(connection, 0).read())[0].reason
    await until(lambda: lookups)
    assert lookups.count("hung.test") <= 1


@pytest.mark.parametrize("meter", ["rtu"], indirect=True)
async def test_the_serial_settings_reach_the_port(meter):
    keys = meter.keys | {"baud": 19200, "parity": "O", "stop_bits": 2}
    with connect(keys) as (connection,), ExitStack() as stack:
        assert await reader(connection, 0).read() == {0: 100}
        stack.callback(os.close, port := os.open(meter.port, os.O_RDONLY | os.O_NOCTTY))
        _, _, flags, _, speed, *_ = termios.tcgetattr(port)
    assert speed == termios.B19200
    assert flags & termios.CSTOPB
    assert flags & termios.PARODD


@pytest.mark.parametrize("meter", ["rtu"], indirect=True)
async def test_a_serial_port_that_is_in_use(meter):
    with connect(meter.keys) as (first,), connect(meter.keys) as (second,):
        assert await reader(first, 0).read() == {0: 100}
        assert "another program is using it" in (await reader(second, 0).read())[0].reason


async def test_a_serial_adapter_that_is_unplugged_and_comes_back(tmp_path):
    link = tmp_path / "ttyUSB0"
    with connect({"port": str(link)}) as (connection,):
        points = reader(connection, 0)
        for value in (1, 2):
            assert "no such file" in (await points.read())[0].reason
            async with FakeDevice("rtu") as meter:
                meter.put("holding", 0, [value])
                link.symlink_to(meter.port)
                assert await points.read() == {0: value}
                link.unlink()
            assert str(link) in (await points.read())[0].reason
        link.touch()
        assert "not a serial port" in (await points.read())[0].reason
