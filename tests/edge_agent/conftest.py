from contextlib import closing

import pytest

from coordinator.identity.authority import Authority
from tests.edge_agent.device import FakeDevice, float_words
from tests.edge_agent.market import START_MS, FakeCoordinator, set_output
from wem_proto.stepped_clock import ClockDriver


@pytest.fixture
def authority(tmp_path):
    authority = Authority.create()
    authority.new_client("site").write(tmp_path / "credentials")
    return authority


@pytest.fixture
async def coordinator(authority):
    async with FakeCoordinator(authority) as coordinator:
        yield coordinator


@pytest.fixture
async def device():
    """A plant at 40 MW whose setpoint register holds something else."""
    async with FakeDevice() as device:
        set_output(device, 40)
        device.put("holding", 100, float_words(77))
        yield device


@pytest.fixture
def clock(tmp_path, request):
    with closing(ClockDriver(tmp_path / "clock", START_MS)) as clock:
        if "coordinator" in request.fixturenames:
            request.getfixturevalue("coordinator").now_ms = clock.now_ms
        yield clock


@pytest.fixture
def log(tmp_path):
    return tmp_path / "edge.log"
