import pytest

from tests.coordinator.live.harness import FACILITIES, OFFERS, Live


@pytest.fixture(scope="session")
def new_home(tmp_path_factory):
    return Live(tmp_path_factory.mktemp("new")).home


@pytest.fixture
async def live(tmp_path, new_home):
    market = Live(tmp_path, new_home)
    await market.start()
    yield market
    await market.stop()


@pytest.fixture
async def site(live):
    """One site that meters the whole of a small market."""
    await live.load(facilities=FACILITIES, offers=OFFERS)
    return await (await live.enrol("plant", "COAL", "GAS", "WIND")).connect()
