"""Resource Plans: the path that one gives, and how it is judged (Balancing Design, section 3.2)."""

from collections.abc import Sequence
from enum import IntEnum
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from coordinator.rules.orders import ramp_limit
from coordinator.rules.standing import Facility
from wem_proto.market_time import MINUTE_MS
from wem_proto.units import divide_rounded

LAST_MINUTE = 30

Corner = tuple[Fraction | int, int]  # minutes into the interval, and kW


class Fault(IntEnum):
    NONE = 0
    ABOVE_CAPACITY = 1
    ABOVE_RAMP_LIMIT = 2
    RAMP_TOO_SLOW = 3  # its own ramp does not reach its target


class Match(IntEnum):
    MATCHES = 0
    MISMATCH = 1
    CHANGING = 2
    NO_POSITION = 3
    PORTFOLIO = 4  # which makes no plan, and may meet any part of the position


class ResourcePlan(NamedTuple):
    """For one facility and interval."""

    points: Sequence[tuple[int, int]]  # minute and kW, in order. The last is the target.
    ramp_kw_per_min: int | None
    before_kw: int | None  # the target of the interval before

    @property
    def target_kw(self) -> int:
        return self.points[-1][1]

    def corners(self) -> list[Corner]:
        """Straight lines join them. If its start is not known, they begin after minute 0."""
        corners: list[Corner] = list(self.points)
        if corners[0][0] and self.before_kw is not None:
            corners.insert(0, (0, self.before_kw))
        if self.ramp_kw_per_min is None or len(corners) != 2 or corners[0][0]:
            return corners
        start_kw, rate = corners[0][1], self.ramp_kw_per_min
        move_kw = self.target_kw - start_kw
        if abs(move_kw) >= LAST_MINUTE * rate:
            reach_kw = LAST_MINUTE * (rate if move_kw > 0 else -rate)
            return [corners[0], (LAST_MINUTE, start_kw + reach_kw)]
        arrival = [(Fraction(abs(move_kw), rate), self.target_kw)] if move_kw else []
        return [corners[0], *arrival, corners[1]]

    def kw_at(self, into_ms: int) -> int | None:
        minute = Fraction(into_ms, MINUTE_MS)
        for (begins, from_kw), (ends, to_kw) in pairwise(self.corners()):
            if begins <= minute <= ends:
                return _rounded(from_kw + (to_kw - from_kw) * (minute - begins) / (ends - begins))
        return None

    def energy_kwh(self) -> int:
        """If its start is not known, it is level until its first point."""
        corners = self.corners()
        lines = pairwise([(0, corners[0][1]), *corners])
        return _rounded(Fraction(sum((a + b) * (t - s) for (s, a), (t, b) in lines), 120))

    def fault(self, facility: Facility) -> Fault:
        if any(kw > facility.capacity_kw for _, kw in self.points):
            return Fault.ABOVE_CAPACITY
        limits = facility.ramp_up_kw_per_min, facility.ramp_down_kw_per_min
        if all(limit and (self.ramp_kw_per_min or 0) > limit for limit in limits):
            return Fault.ABOVE_RAMP_LIMIT
        corners = self.corners()
        for (begins, from_kw), (ends, to_kw) in pairwise(corners):
            limit = ramp_limit(facility, from_kw, to_kw)
            if limit is not None and abs(to_kw - from_kw) > limit * (ends - begins):
                return Fault.ABOVE_RAMP_LIMIT
        return Fault.NONE if corners[-1][1] == self.target_kw else Fault.RAMP_TOO_SLOW


def match(
    planned_kwh: int, position_kwh: int | None, before_kwh: int | None, tolerance_kwh: int
) -> Match:
    """A position is the Net Contract Position plus own load. `before_kwh` is the last one."""
    if position_kwh is None:
        return Match.NO_POSITION
    if abs(planned_kwh - position_kwh) <= tolerance_kwh:
        return Match.MATCHES
    return Match.MISMATCH if before_kwh in (None, position_kwh) else Match.CHANGING


def _rounded(value: Fraction) -> int:
    return divide_rounded(value.numerator, value.denominator)
