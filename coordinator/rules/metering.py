"""When a site's summary of an interval is good enough to use (Dispatch Procedure, step 8.4)."""

from coordinator.rules.settings import Settings
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS, SECOND_MS

# A reading older than this says nothing of the present.
FRESH_MS = MINUTE_MS


def usable_eoi_kw(
    interval_ms: int, eoi_kw: int | None, eoi_time_ms: int | None, settings: Settings
) -> int | None:
    earliest_ms = interval_ms + INTERVAL_MS - settings.eoi_max_age_seconds * SECOND_MS
    return eoi_kw if eoi_time_ms is not None and eoi_time_ms >= earliest_ms else None


def usable_energy_kwh(energy_kwh: int | None, covered_ms: int, settings: Settings) -> int | None:
    return energy_kwh if covered_ms * 100 >= settings.min_coverage_percent * INTERVAL_MS else None
