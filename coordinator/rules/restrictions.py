"""What keeps a facility from its place in the merit order."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from coordinator.rules.instructions import Origin
from coordinator.rules.standing import Facility, FacilityType, Registry
from wem_proto.market_time import INTERVAL_MS


class Cause(StrEnum):
    TRIPPED = "tripped"
    OUTAGE = "outage"
    CAPABILITY = "capability"  # it cannot comply with an instruction
    HELD = "held"  # after a refusal, or for security
    DIRECTED = "directed"  # by a manual instruction
    SECURITY = "security"  # by the pre-dispatch plan, ahead of its minimum response time


# These come with an instruction that may be issued long before it starts.
PRE_ISSUED = {Cause.DIRECTED: Origin.MANUAL, Cause.SECURITY: Origin.SECURITY}


class Restriction(NamedTuple):
    """It ends early by a new version with the same number."""

    number: int
    facility: str
    cause: str
    from_ms: int
    until_ms: int | None
    reason: str
    available_kw: int | None = None  # cuts its offer, for the price and settlement too
    target_kw: int | None = None  # takes it out of dispatch, at this target
    ramp_kw_per_min: int | None = None
    instruction: int | None = None  # the one whose answer led to it


class Limits:
    """The restrictions on one interval: those in force at its end, when its targets fall due."""

    def __init__(self, restrictions: Iterable[Restriction], interval_ms: int) -> None:
        end_ms = interval_ms + INTERVAL_MS
        self._most_kw: dict[str, int] = {}
        self.pins: dict[str, Restriction] = {}
        for each in sorted(restrictions):
            if each.from_ms >= end_ms or (each.until_ms is not None and each.until_ms < end_ms):
                continue
            if each.available_kw is not None:
                most_kw = self._most_kw.get(each.facility, each.available_kw)
                self._most_kw[each.facility] = min(most_kw, each.available_kw)
            if each.target_kw is not None:
                self.pins[each.facility] = each

    def capped_kw(self, code: str, kw: int) -> int:
        return min(kw, self._most_kw.get(code, kw))

    def capability_kw(self, meter: Facility) -> int:
        return self.capped_kw(meter.code, meter.capacity_kw)

    def available_kw(self, registry: Registry) -> dict[str, int]:
        """For each scheduled facility or portfolio that is limited, itself or through a unit."""
        available = {}
        for code in self._most_kw.keys() & registry.facilities.keys():
            facility = registry.balancing_of(registry.facilities[code])
            if facility.type is not FacilityType.NON_SCHEDULED:
                units_kw = sum(map(self.capability_kw, registry.meters_of(facility)))
                available[facility.code] = min(units_kw, self.capability_kw(facility))
        return available
