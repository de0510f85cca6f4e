"""Reading over real sockets and a pty, from devices that misbehave."""

import asyncio
import json
import socket
import struct
from fractions import Fraction

import pytest

from edge_agent.modbus import DeviceError
from tests.edge_agent.device import FakeDevice, crc, float_words
from tests.edge_agent.market import write_site
from tests.edge_agent.meters import FRAMINGS, TIMEOUT, connect, read_until_good, reader
from tests.support import free_port, run

every_framing_with_a_socket = pytest.mark.parametrize("meter", FRAMINGS[:2], indirect=True)
rtu_only = pytest.mark.parametrize("meter", FRAMINGS[1:], indirect=True)
tcp_only = pytest.mark.parametrize("meter", FRAMINGS[:1], indirect=True)


@pytest.fixture(params=FRAMINGS)
async def meter(request):
    async with FakeDevice(request.param) as meter:
        meter.put("holding", 0, range(100, 110))
        yield meter


@pytest.fixture
async def connection(meter):
    with connect(meter.keys) as (connection,):
        yield connection


@pytest.fixture
async def impatient(meter):
    """For tests that wait out a timeout."""
    with connect(meter.keys | {"timeout_seconds": TIMEOUT}) as (connection,):
        yield connection


def once(meter, tamper):
    async def first(request, reply):
        meter.tamper = None
        return await tamper(reply)

    meter.tamper = first


def send_once(meter, change):
    async def first(frame, writer):
        del meter.send
        writer.write(change(frame))

    meter.send = first


async def test_neighbours_share_a_request_and_holes_are_not_read(meter, connection):
    assert await reader(connection, 5, 0, 1, 2).read() == {0: 100, 1: 101, 2: 102, 5: 105}
    assert meter.requests == [(3, 0, 3), (3, 5, 1)]
    assert meter.connections == 1


async def test_a_long_run_is_split(meter, connection):
    meter.put("holding", 0, range(200))
    assert await reader(connection, *range(200)).read() == {n: n for n in range(200)}
    assert meter.requests == [(3, 0, 125), (3, 125, 75)]


async def test_a_refused_address_does_not_spoil_its_neighbour(connection):
    readings = await reader(connection, 9, 10).read()
    assert readings[9] == 109
    assert "illegal data address" in readings[10].reason


@pytest.mark.parametrize(
    ("point", "night", "reason"),
    [
        ({"missing": [0x8000], "scale_factor_address": 1}, (0x8000, 0), "listed as missing"),
        ({"type": "uint16", "missing": [65535]}, (0xFFFF, 0), "listed as missing"),
        ({"scale_factor_address": 1}, (0, 0x8000), "scale factor is -32768"),
        ({"type": "float32"}, (0x7FC0, 0), "NaN"),
        ({"type": "float32"}, (0x7F80, 0), "infinity"),
        ({"type": "float32", "plausible": [0, 120]}, float_words(121), "above the plausible"),
        ({"scale": 0.1, "plausible": [-0.3, 9]}, (0xFFFC, 0), "below the plausible range, -0.3"),
    ],
)
async def test_a_value_that_is_no_reading(meter, connection, point, night, reason):
    points = reader(connection, 0, **point)
    meter.put("holding", 0, night)
    assert reason in (await points.read())[0].reason
    meter.put("holding", 0, (0, 0))
    assert await points.read() == {0: 0}


@pytest.mark.parametrize("factor_address", [0, 6, 9])
async def test_a_scale_factor_that_changes_between_polls(meter, connection, factor_address):
    point = reader(connection, 5, scale_factor_address=factor_address)
    for raw, factor, value in [(1234, 0xFFFE, "12.34"), (123, 0xFFFF, "12.3"), (2, 1, "20")]:
        meter.put("holding", 5, [raw])
        meter.put("holding", factor_address, [factor])
        assert await point.read() == {5: Fraction(value)}


@pytest.mark.parametrize("factor_address", [0, 9])
async def test_a_scale_factor_that_changes_mid_poll(meter, connection, factor_address):
    async def rescale(reply):
        meter.put("holding", factor_address, [0xFFFF])
        meter.put("holding", 5, [1050])
        return reply

    meter.put("holding", factor_address, [0])
    once(meter, rescale)
    point = reader(connection, 5, scale_factor_address=factor_address)
    assert "scale factor changed" in (await point.read())[5].reason
    assert await point.read() == {5: 105}


@pytest.mark.parametrize("requests_late", [1, 3, 6])
async def test_a_late_reply_is_not_taken_for_another(meter, impatient, requests_late):
    """As a gateway's queue does, the device gives all that it owes, in order."""
    held = []

    async def hold(frame, writer):
        held.append(frame)
        if len(held) > requests_late:
            del meter.send
            for late in held:
                writer.write(late)
                await asyncio.sleep(0.005)

    meter.send = hold
    assert "no valid reply" in (await reader(impatient, 0).read())[0].reason
    await read_until_good(reader(impatient, 5, 7), {5: 105, 7: 107})
    assert len(held) > requests_late


async def test_a_late_reply_is_not_taken_for_a_newer_value(meter, impatient):
    async def hold(frame, writer):
        send_once(meter, lambda newer: frame + newer)
        meter.put("holding", 0, [7])

    meter.send = hold
    await read_until_good(reader(impatient, 0), {0: 7})


@rtu_only
async def test_a_lost_reply_when_the_device_ignores_what_it_dislikes(meter, impatient):
    async def ignore(request, reply):
        return reply if len(meter.requests) > 1 and request[::2] != (3, 2) else None

    meter.tamper = ignore
    await read_until_good(reader(impatient, 9), {9: 109})
    assert len(meter.requests) < 10


@pytest.mark.parametrize("when", ["at once", "after the next request"])
async def test_every_reply_comes_twice(meter, connection, when):
    previous = b""

    async def twice(frame, writer):
        nonlocal previous
        writer.write(frame if when == "at once" else previous)
        await asyncio.sleep(0 if when == "at once" else 0.005)
        writer.write(previous := frame)

    meter.send = twice
    points = reader(connection, 0, 2, 4)
    for start in (100, 200, 300):
        meter.put("holding", 0, range(start, start + 10))
        assert await points.read() == {0: start, 2: start + 2, 4: start + 4}


@rtu_only
@pytest.mark.parametrize("refusals", ["sent", "withheld"])
async def test_registers_that_are_equal_are_not_a_fault(meter, impatient, refusals):
    meter.tables["holding"] = {0: 0, 2: 0}
    if refusals == "withheld":
        meter.tamper = lambda _, reply: asyncio.sleep(0, None if reply[0] & 0x80 else reply)
    for _ in range(2):
        await read_until_good(reader(impatient, 0, 2), {0: 0, 2: 0})


@rtu_only
async def test_refusals_that_are_equal_do_not_spoil_a_good_point(meter, connection):
    meter.tables["holding"] = {4: 44}
    points = reader(connection, 0, 2, 4, 6, 8)
    for _ in range(3):
        readings = await points.read()
        assert readings.pop(4) == 44
        assert all("illegal data address" in bad.reason for bad in readings.values())


async def test_a_reply_that_comes_a_byte_at_a_time(meter, connection):
    async def trickle(frame, writer):
        for byte in frame:
            await asyncio.sleep(0.001)
            writer.write(bytes([byte]))

    meter.send = trickle
    assert await reader(connection, 0, 1, 5).read() == {0: 100, 1: 101, 5: 105}


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        (b"\x03\x02\x00\x07", "gave 1 registers instead of 2"),
        (b"\x03\x06" + bytes(6), "gave 3 registers instead of 2"),
        (b"\x03\x05" + bytes(5), "byte count is wrong"),
        (b"\x04\x04" + bytes(4), "function 4 instead of 3"),
        (b"\x84\x02", "function 4 instead of 3"),
        (b"\x83\x06", "device busy"),
        (b"\x83\x0b", "no response behind the gateway"),
    ],
)
async def test_a_wrong_reply_is_bad_and_the_next_is_good(meter, connection, reply, reason, caplog):
    once(meter, lambda _: asyncio.sleep(0, reply))
    points = reader(connection, 0, 1)
    assert all(reason in reading.reason for reading in (await points.read()).values())
    assert await points.read() == {0: 100, 1: 101}
    assert not caplog.records


def with_crc(body):
    return body + crc(body)


@pytest.mark.parametrize(
    ("meter", "change", "reason"),
    [
        ("tcp", lambda f: f[:-1], "incomplete"),
        ("tcp", lambda f: f[:2] + b"\xff" + f[3:], "garbled"),
        ("tcp", lambda f: f[:5] + b"\x05" + f[6:], "byte count is wrong"),
        ("tcp", lambda f: f[:6] + b"\x09" + f[7:], "unit 9 answered"),
        ("tcp", lambda f: bytes(2) + f[2:], "to another request"),
        *[
            (framing, change, reason)
            for framing in FRAMINGS[1:]
            for change, reason in [
                (lambda f: f[:-1], "incomplete"),
                (lambda f: f[:4] + b"\x07" + f[5:], "garbled"),
                (lambda f: with_crc(b"\x09" + f[1:-2]), "unit 9 answered"),
                (lambda f: b"\xff" * 3000, "garbled"),
            ]
        ],
    ],
    indirect=["meter"],
)
async def test_a_damaged_frame_is_bad_and_the_device_recovers(meter, change, reason, caplog):
    send_once(meter, change)
    with connect(meter.keys | {"timeout_seconds": 0.3}) as (connection,):
        points = reader(connection, 0, 1)
        assert reason in (await points.read())[0].reason
        await read_until_good(points, {0: 100, 1: 101})
    assert not caplog.records


@every_framing_with_a_socket
async def test_the_connection_is_reset_mid_reply(meter, connection):
    async def reset(frame, writer):
        del meter.send
        writer.write(frame[:-1])
        no_linger = struct.pack("ii", 1, 0)
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_linger)
        writer.transport.abort()

    meter.send = reset
    points = reader(connection, 0, 5)
    assert all("closed the connection" in bad.reason for bad in (await points.read()).values())
    assert await points.read() == {0: 100, 5: 105}


@tcp_only
async def test_a_silent_connection_is_replaced(meter, impatient):
    meter.tamper = lambda _, reply: asyncio.sleep(0, reply if meter.connections > 1 else None)
    await read_until_good(reader(impatient, 0), {0: 100})


async def test_an_unanswered_write_is_sent_once(meter, impatient):
    once(meter, lambda _: asyncio.sleep(0, None))
    with pytest.raises(DeviceError, match="no valid reply"):
        await impatient.write(0, (1, 2))
    await read_until_good(reader(impatient, 0, 1), {0: 1, 1: 2})
    assert meter.writes == [(0, (1, 2))]


@pytest.mark.parametrize("echo", [b"\x10\x00\x01\x00\x02", b"\x10\x00\x00\x00\x01"])
async def test_a_write_whose_echo_is_wrong(meter, connection, echo):
    once(meter, lambda _: asyncio.sleep(0, echo))
    with pytest.raises(DeviceError, match="echo names other registers"):
        await connection.write(0, (1, 2))
    await connection.write(0, (3, 4))
    assert meter.writes == [(0, (1, 2)), (0, (3, 4))]


async def test_the_reply_to_a_cancelled_read_is_not_taken_for_the_next(meter, connection):
    async def hold(frame, writer):
        send_once(meter, lambda newer: frame + newer)
        reading.cancel()

    meter.send = hold
    reading = asyncio.create_task(connection.read("holding", range(1)))
    await asyncio.wait([reading])
    assert await connection.read("holding", range(5, 6)) == (105,)


async def test_the_read_command(tmp_path, device):
    done = await asyncio.to_thread(
        run, "wem-edge", "read", write_site(tmp_path, device.port, 1), "--json"
    )
    assert done.returncode == 0
    assert json.loads(done.stdout)["G1"] == {
        "terminal_mw": {"value": 40, "quality": "good"},
        "setpoint_mw": {"value": 77, "quality": "good"},
    }
    assert device.writes == []
    assert not (tmp_path / "state").exists()


def test_the_read_command_with_no_device(tmp_path):
    port = free_port()
    site = write_site(tmp_path, port, 1)
    reason = f"cannot connect to 127.0.0.1:{port}: connection refused"
    done = run("wem-edge", "read", site, "--json")
    assert (done.returncode, done.stderr) == (1, "")
    reading = json.loads(done.stdout)["G1"]["terminal_mw"]
    assert reading == {"value": None, "quality": "bad", "reason": reason}
    assert f"terminal_mw  -      bad: {reason}" in run("wem-edge", "read", site).stdout
