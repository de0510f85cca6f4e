import pytest

from tests.coordinator.case.market import Market


@pytest.fixture
def market(tmp_path):
    return Market(tmp_path)
