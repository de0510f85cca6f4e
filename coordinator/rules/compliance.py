"""Watching a facility against its instructions (Dispatch Procedure, steps 6.5.7, 6.6 and 7.1)."""

from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

from coordinator.rules import paths
from coordinator.rules.instructions import Instruction, Origin, State, Tracked
from coordinator.rules.lfas import Enabled
from coordinator.rules.settings import Settings
from coordinator.rules.standing import Facility, FacilityType
from wem_proto.market_time import MINUTE_MS, SECOND_MS, interval_of

DEADBAND_MILLIHERTZ = 25
_SUDDEN_MS = 15 * SECOND_MS


class TagKind(StrEnum):
    DEEMED_REFUSED = "deemed_refused"
    CANNOT_COMPLY = "cannot_comply"
    OUTSIDE_TOLERANCE = "outside_tolerance"
    GOVERNOR_RESPONSE = "governor_response"


class Tag(NamedTuple):
    interval_ms: int
    facility: str
    kind: TagKind
    time_ms: int
    detail: str
    lifted: str = ""  # why, if it was

    @property
    def non_compliant(self) -> bool:
        return not self.lifted and self.kind is not TagKind.GOVERNOR_RESPONSE


def instruction_tags(tracked: Tracked) -> Iterator[Tag]:
    """They follow from its events, so a late acknowledgement lifts one with no more ado."""
    told = tracked.instruction
    # A hold goes unanswered for the same cause as the instruction before it, which bears the tag.
    if told.origin != Origin.HOLD and (event := tracked.event(State.DEEMED_REFUSED)):
        lifted = "" if tracked.refused else "it had accepted in time"
        detail = f"instruction {told.number}: {event.reason}"
        interval_ms = interval_of(told.start_ms)
        yield Tag(interval_ms, told.facility, TagKind.DEEMED_REFUSED, event.time_ms, detail, lifted)
    if event := tracked.event(State.CANNOT_COMPLY):
        detail = f"instruction {told.number}: {event.reason}"
        interval_ms = interval_of(max(told.start_ms, event.time_ms))
        yield Tag(interval_ms, told.facility, TagKind.CANNOT_COMPLY, event.time_ms, detail)


def tolerance_kw(facility: Facility) -> int:
    """Its own Tolerance Range, or else max(6, min(5% of capacity, 4 x ramp limit)) MW."""
    limits = (facility.ramp_up_kw_per_min, facility.ramp_down_kw_per_min)
    by_ramp = [4 * limit for limit in limits if limit is not None]
    return facility.tolerance_kw or max(6000, min([facility.capacity_kw // 20, *by_ramp]))


class Trip(NamedTuple):
    time_ms: int  # of the last reading before it
    fallen_ms: int  # of the first after it
    from_kw: int
    to_kw: int


class Outside(NamedTuple):
    path_kw: int
    governor: bool


class Watch:
    """Takes one meter's good readings in order of time."""

    def __init__(self) -> None:
        self.path_kw: int | None = None
        self.lfas = Enabled()  # the caller keeps it up to date
        self._last: tuple[int, int] | None = None
        self._leg: Instruction | None = None
        self._anchor = (0, 0)
        self._high: tuple[int, int] | None = None
        self._fallen_ms: int | None = None
        self._outside: tuple[bool, int] | None = None  # whether as a governor, and since when

    def follow(
        self, time_ms: int, kw: int, legs: Sequence[Instruction], planned_kw: int | None = None
    ) -> bool:
        """Move along the instructed path, or with none the Resource Plan's.

        False if this reading is not the newest.
        """
        if self._last is not None and time_ms <= self._last[0]:
            return False
        leg = next((leg for leg in reversed(legs) if leg.start_ms <= time_ms), None)
        if leg != self._leg:
            # Each instruction ramps from where the facility is, not from where it should be.
            recent = self._last and time_ms - self._last[0] <= _SUDDEN_MS
            self._leg, self._anchor = leg, self._last if self._last and recent else (time_ms, kw)
        self._last = (time_ms, kw)
        self.path_kw = planned_kw if leg is None else None
        if leg is not None and not leg.release:
            from_ms, from_kw = self._anchor
            self.path_kw = paths.follow(max(0, from_kw), from_ms, time_ms, [leg]).end_kw
        return True

    def trip(self, facility: Facility, easing: bool, settings: Settings) -> Trip | None:
        """A sudden fall that no ramp or instruction explains, seen in two readings running.

        While it is rightly `easing` off for a high frequency, only a fall to nothing counts.
        """
        if self._last is None or facility.type is FacilityType.NON_SCHEDULED:
            return None
        (time_ms, kw), (high_ms, high_kw) = self._last, self._high or self._last
        least_kw = max(1000, int(facility.capacity_kw * settings.trip_percent / 100))
        rate = facility.ramp_down_kw_per_min or least_kw
        fall_kw = high_kw - kw - rate * (time_ms - high_ms) // MINUTE_MS
        unasked = self.path_kw is None or self.path_kw - self.lfas.down_kw - kw >= least_kw
        sudden = self._fallen_ms is not None or time_ms - high_ms <= 2 * _SUDDEN_MS
        fallen = fall_kw >= least_kw and unasked and sudden and not (easing and kw >= least_kw)
        if fallen and (fallen_ms := self._fallen_ms) is not None:
            self._high, self._fallen_ms = self._last, None
            return Trip(high_ms, fallen_ms, high_kw, kw if kw >= least_kw else 0)
        self._fallen_ms = time_ms if fallen else None
        if not fallen and (easing or fall_kw <= 0 or time_ms - high_ms >= _SUDDEN_MS):
            self._high = self._last
        return None

    def error_kw(self, facility: Facility) -> int:
        """How far it is above its path, beyond what LFAS may ask of it."""
        if self._last is None or self.path_kw is None:
            return 0
        error_kw = max(0, self._last[1]) - self.path_kw
        if facility.type is FacilityType.NON_SCHEDULED:
            return max(0, error_kw)  # a curtailment is a ceiling, and the wind may drop
        return error_kw - min(self.lfas.up_kw, max(error_kw, -self.lfas.down_kw))

    def outside(
        self, facility: Facility, millihertz: int | None, waived: bool, settings: Settings
    ) -> Outside | None:
        """While it has been outside its Tolerance Range for long enough to be tagged."""
        if self._last is None or self.path_kw is None or waived:
            self._outside = None
            return None
        time_ms, error_kw = self._last[0], self.error_kw(facility)
        if abs(error_kw) <= tolerance_kw(facility):
            self._outside = None
            return None
        need = 0 if millihertz is None else 50_000 - millihertz
        has_duty = (
            facility.spinning_reserve_class or facility.load_rejection_class or any(self.lfas)
        )
        governor = abs(need) > DEADBAND_MILLIHERTZ and need * error_kw > 0 and not has_duty
        # The time towards a tag counts from when it last had the excuse of the frequency.
        if self._outside is None or (self._outside[0] and not governor):
            self._outside = (governor, time_ms)
        elif governor:
            self._outside = (True, self._outside[1])
        lasted = time_ms - self._outside[1] >= settings.tolerance_seconds * SECOND_MS
        return Outside(self.path_kw, governor) if lasted else None
