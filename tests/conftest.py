import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def reference_data():
    """The folder of worked cases and published data, which the project may not ship."""
    folder = os.environ.get("WEM_REFERENCE_DATA")
    if not folder:
        pytest.skip("WEM_REFERENCE_DATA does not name a folder of reference data")
    return Path(folder)
