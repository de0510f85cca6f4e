"""Usable readings, and what stands in for the rest (Dispatch Procedure, step 8.4)."""

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

from coordinator.rules.settings import Settings
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS, SECOND_MS
from wem_proto.units import divide_rounded

# A reading older than this says nothing of the present.
FRESH_MS = MINUTE_MS
# How long after its interval a summary is waited for.
LATE_MS = 5 * MINUTE_MS


def usable_eoi_kw(
    interval_ms: int, eoi_kw: int | None, eoi_time_ms: int | None, settings: Settings
) -> int | None:
    earliest_ms = interval_ms + INTERVAL_MS - settings.eoi_max_age_seconds * SECOND_MS
    return eoi_kw if eoi_time_ms is not None and eoi_time_ms >= earliest_ms else None


def usable_energy_kwh(energy_kwh: int | None, covered_ms: int, settings: Settings) -> int | None:
    return energy_kwh if covered_ms * 100 >= settings.min_coverage_percent * INTERVAL_MS else None


class Basis(StrEnum):
    """What a settled value rests on, from the most certain to the least."""

    MEASURED = "measured"
    SUBSTITUTED = "substituted"
    IN_MERIT = "in_merit"  # the facility has no telemetry (step 8.4.4)
    NEIGHBOURS = "neighbours"
    FORECAST = "forecast"  # a longer gap: in merit too, and the last forecast price stands


class Value(NamedTuple):
    amount: int
    basis: Basis


def estimate(
    known: Callable[[int], Value | None],
    interval_ms: int,
    now_ms: int,
    telemetered: bool,
    in_merit: int | None,
) -> Value | None:
    """A meter's EOI or energy, or None while it must still be waited for.

    `known` gives any interval's measured or substituted value.
    """
    if value := known(interval_ms):
        return value
    before, after = known(interval_ms - INTERVAL_MS), known(interval_ms + INTERVAL_MS)
    if telemetered and before and after:
        return Value(divide_rounded(before.amount + after.amount, 2), Basis.NEIGHBOURS)
    # Until the next interval is over, this may yet turn out to be the only one missing.
    decided_ms = interval_ms + INTERVAL_MS * (2 if before else 1) + LATE_MS
    if in_merit is None or (telemetered and now_ms < decided_ms):
        return None
    return Value(in_merit, Basis.FORECAST if telemetered else Basis.IN_MERIT)
