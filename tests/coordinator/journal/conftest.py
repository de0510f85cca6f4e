from contextlib import closing

import pytest

from tests import postgres as server


@pytest.fixture
def postgres():
    if not server.programs():
        pytest.skip(server.MISSING)
    with closing(server.Postgres()) as made:
        made.start()
        yield made
