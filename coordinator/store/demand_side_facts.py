"""The facts of demand-side telemetry."""

from typing import NamedTuple


class LoadReport(NamedTuple):
    """A participant's own reading of an associated load, or with no name of the whole programme."""

    facility: str
    time_ms: int
    load: str
    consumption_kw: int
