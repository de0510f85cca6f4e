import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# For the many processes that tests start. OpenBLAS's spare threads spin as it loads.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """What has been imported stays, so the garbage collector need not keep looking through it."""
    gc.freeze()


@pytest.fixture
def reference_data():
    """The folder of worked cases and published data, which the project may not ship."""
    folder = os.environ.get("WEM_REFERENCE_DATA")
    if not folder:
        pytest.skip("WEM_REFERENCE_DATA does not name a folder of reference data")
    return Path(folder)
