"""Reading over real sockets, from devices that misbehave."""

import asyncio
import json

import pytest

from edge_agent.modbus import DeviceError, open_connections
from edge_agent.reader import DeviceReader
from edge_agent.readings import Bad
from edge_agent.site import Device, Point
from tests.edge_agent.device import FakeDevice
from tests.edge_agent.market import write_site
from tests.support import free_port, run, until


@pytest.fixture(params=["tcp", "rtu_over_tcp"])
async def meter(request):
    async with FakeDevice(request.param) as meter:
        meter.put("holding", 0, range(100, 110))
        yield meter


@pytest.fixture
async def connection(meter):
    device = Device(host="127.0.0.1", port=meter.port, framing=meter.framing, timeout_seconds=0.5)
    with open_connections({"meter": device}) as connections:
        yield connections["meter"]


def reader(connection, *addresses, **options):
    points = {
        address: Point(device="meter", table="holding", type="int16", address=address, **options)
        for address in addresses
    }
    return DeviceReader(connection, points)


def once(meter, tamper):
    async def first(request, reply):
        meter.tamper = None
        return await tamper(reply)

    meter.tamper = first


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


async def test_a_late_reply_is_not_taken_for_the_next(meter, connection):
    sent = asyncio.Event()

    async def late(request, reply):
        if len(meter.requests) == 1:
            # It comes once the agent is back, and ahead of any newer reply.
            await until(lambda: meter.connections == 2)
            await asyncio.sleep(0.02)
            sent.set()
        await sent.wait()
        return reply

    meter.tamper = late
    assert isinstance((await reader(connection, 0).read())[0], Bad)
    assert await reader(connection, 5).read() == {5: 105}


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        (b"\x03\x02\x00\x07", "gave 1 registers instead of 2"),
        (b"\x03\x06" + bytes(6), "gave 3 registers instead of 2"),
        (b"\x03\x08\x00\x07", "no valid reply"),
        (b"\x04\x04" + bytes(4), "no valid reply"),
        (b"\x83\x06", "device busy"),
    ],
)
async def test_a_wrong_reply_is_bad_and_the_next_is_good(meter, connection, reply, reason, caplog):
    once(meter, lambda _: asyncio.sleep(0, reply))
    points = reader(connection, 0, 1)
    assert all(reason in reading.reason for reading in (await points.read()).values())
    assert await points.read() == {0: 100, 1: 101}
    assert not caplog.records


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


async def test_an_unanswered_write_is_sent_once(meter, connection):
    once(meter, lambda _: asyncio.sleep(0, None))
    with pytest.raises(DeviceError, match="no valid reply"):
        await connection.write(0, (1, 2))
    assert meter.writes == [(0, (1, 2))]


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
    site, reason = write_site(tmp_path, port, 1), f"cannot connect to 127.0.0.1:{port}"
    done = run("wem-edge", "read", site, "--json")
    assert (done.returncode, done.stderr) == (1, "")
    reading = json.loads(done.stdout)["G1"]["terminal_mw"]
    assert reading == {"value": None, "quality": "bad", "reason": reason}
    assert f"terminal_mw  -      bad: {reason}" in run("wem-edge", "read", site).stdout
