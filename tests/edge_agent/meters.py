"""Helpers for tests that read devices in process."""

from contextlib import contextmanager

from edge_agent.devices import Device, Point
from edge_agent.modbus import open_connections
from edge_agent.reader import DeviceReader
from edge_agent.readings import Bad
from tests.support import until

FRAMINGS = ["tcp", "rtu_over_tcp", "rtu"]
# For a reply that is not going to come. One that is has long enough for a busy machine.
TIMEOUT = 0.1


@contextmanager
def connect(*tables):
    devices = {str(n): Device(**{"timeout_seconds": 20} | keys) for n, keys in enumerate(tables)}
    with open_connections(devices) as connections:
        yield list(connections.values())


def reader(connection, *addresses, **options):
    keys = {"device": "meter", "table": "holding", "type": "int16"} | options
    return DeviceReader(connection, {a: Point(address=a, **keys) for a in addresses})


async def read_until_good(points, truth):
    """Every reading on the way is right, or bad."""

    async def all_good():
        readings = await points.read()
        good = {key: value for key, value in readings.items() if not isinstance(value, Bad)}
        assert good.items() <= truth.items()
        return good == truth

    await until(all_good, "good readings", timeout=20)
