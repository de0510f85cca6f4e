"""Splitting a portfolio's target by its owner's guidelines (Dispatch Procedure, step 4)."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from coordinator.rules.commitment import Commitment, Range
from coordinator.rules.orders import Order, ramp_limit
from coordinator.rules.standing import Facility
from coordinator.rules.unit_ramps import Move, rates
from wem_proto.market_time import MINUTE_MS


class Guideline(NamedTuple):
    """A unit that has none takes these defaults: last, and within its standing data."""

    loading_order: int = 2**62
    min_kw: int | None = None
    max_kw: int | None = None
    ramp_kw_per_min: int | None = None
    fuel_limit_kwh: int | None = None


class Departure(IntEnum):
    NONE = 0
    TARGET_NOT_MET = 1
    ABOVE_MAXIMUM = 2
    BELOW_MINIMUM = 3
    ABOVE_RAMP = 4


class Unit(NamedTuple):
    facility: Facility
    guideline: Guideline
    capability_kw: int
    soi_kw: int | None
    fuel_used_kwh: int = 0  # so far in the Trading Day

    @property
    def out_of_fuel(self) -> bool:
        limit_kwh = self.guideline.fuel_limit_kwh
        return limit_kwh is not None and self.fuel_used_kwh >= limit_kwh

    @property
    def min_kw(self) -> int:
        return max(self.guideline.min_kw or 0, self.facility.min_generation_kw)

    @property
    def max_kw(self) -> int:
        return _least(self.capability_kw, self.guideline.max_kw)

    @property
    def running(self) -> bool:
        """The meter of a stopped unit seldom reads exactly nothing."""
        return 2 * (self.soi_kw or 0) > self.min_kw

    def reach(self, left_ms: int, ramp_kw_per_min: int | None = None) -> Range:
        """Within its own limits, and this ramp too."""
        if self.soi_kw is None:
            return Range(0, self.capability_kw)
        start_kw = min(self.soi_kw, self.capability_kw)

        def most_kw(room_kw: int, limit: int | None) -> int:
            ramps = (rate for rate in (limit, ramp_kw_per_min) if rate is not None)
            return _least(room_kw, *(rate * left_ms // MINUTE_MS for rate in ramps))

        return Range(
            start_kw - most_kw(start_kw, self.facility.ramp_down_kw_per_min),
            start_kw + most_kw(self.capability_kw - start_kw, self.facility.ramp_up_kw_per_min),
        )

    def departure(self, kw: int, left_ms: int) -> Departure:
        if kw > self.max_kw:
            return Departure.ABOVE_MAXIMUM
        if 0 < kw < self.min_kw:
            return Departure.BELOW_MINIMUM
        within = self.reach(left_ms, self.guideline.ramp_kw_per_min).nearest(kw) == kw
        return Departure.NONE if within else Departure.ABOVE_RAMP


class Part(NamedTuple):
    order: Order
    departure: Departure


class _Choice(NamedTuple):
    """Where a unit may be at the end of the interval. It has at least one of the two."""

    off: Range | None
    on: Range | None


def split(portfolio: Facility, units: Sequence[Unit], target_kw: int, left_ms: int) -> list[Part]:
    """A part for each unit, in loading order, to be reached in the time that is left."""
    units = sorted(units, key=lambda u: (u.out_of_fuel, u.guideline.loading_order, u.facility.code))
    parts_kw = _parts_kw(units, target_kw, left_ms)
    pairs = list(zip(units, parts_kw, strict=True))
    ramps = rates(portfolio, [_move(unit, kw, left_ms) for unit, kw in pairs], left_ms)
    met = sum(parts_kw) == target_kw
    return [
        Part(
            Order(unit.facility.code, kw, ramp),
            unit.departure(kw, left_ms) if met else Departure.TARGET_NOT_MET,
        )
        for (unit, kw), ramp in zip(pairs, ramps, strict=True)
    ]


def _parts_kw(units: Sequence[Unit], target_kw: int, left_ms: int) -> list[int]:
    for parts_kw in _attempts(units, target_kw, left_ms):
        if sum(parts_kw) == target_kw:
            break
    return parts_kw


def _attempts(units: Sequence[Unit], target_kw: int, left_ms: int) -> Iterator[list[int]]:
    """Each gives up more of the guidelines. The last comes as near as the plant can."""
    for passing in (False, True):
        choices = [_guided(unit, left_ms, passing) for unit in units]
        nearest = [
            _moved([0] * len(units), ranges, total_kw)
            for total_kw, ranges in _committed(units, choices, target_kw)
        ]
        yield nearest[0]
    reaches = [unit.reach(left_ms) for unit in units]
    for parts_kw in nearest:
        yield _moved(parts_kw, list(map(_stretched, units, parts_kw, reaches)), target_kw)
    physical = list(map(_physical, units, reaches))
    yield _moved(nearest[0], next(_committed(units, physical, target_kw))[1], target_kw)
    yield _moved(nearest[0], reaches, target_kw)


def _guided(unit: Unit, left_ms: int, passing: bool) -> _Choice:
    """If `passing`, one too slow to start or stop in time may be on its way, at its full ramp."""
    low_kw, high_kw = unit.reach(left_ms, unit.guideline.ramp_kw_per_min)
    off, on = Range(low_kw, low_kw), _within(low_kw, high_kw, unit.min_kw, unit.max_kw)
    if not passing and (on or not low_kw):
        return _Choice(None if low_kw else off, on)
    if high_kw < unit.min_kw <= unit.max_kw:
        on = Range(high_kw, high_kw)
    return _Choice(off if low_kw < unit.min_kw or not on else None, on)


def _physical(unit: Unit, reach: Range) -> _Choice:
    on = _within(*reach, unit.facility.min_generation_kw, reach.high_kw)
    return _Choice(None, on or reach) if reach.low_kw else _Choice(Range(0, 0), on)


def _stretched(unit: Unit, kw: int, reach: Range) -> Range:
    """How far a unit can be moved from here without being started or stopped."""
    if not kw and unit.min_kw:
        return Range(0, 0)
    return Range(min(kw, max(reach.low_kw, unit.facility.min_generation_kw)), reach.high_kw)


def _committed(
    units: Sequence[Unit], choices: Sequence[_Choice], target_kw: int
) -> Iterator[tuple[int, list[Range]]]:
    """The totals nearest to the target, each with the range that it has every unit in."""
    unwanted, wanted, earlier_kw = list[int](), list[int](), 0
    pairs = [(unit, choice.on) for unit, choice in zip(units, choices, strict=True)]
    fuelled_kw = sum(on.high_kw for unit, on in pairs if on and not unit.out_of_fuel)
    for place, (unit, on) in enumerate(pairs):
        # The margin keeps a target that hovers from starting and stopping it by turns.
        spare = earlier_kw >= target_kw + unit.min_kw
        needed = (unit.running and not spare) or fuelled_kw < target_kw
        (wanted if needed and not unit.out_of_fuel else unwanted).append(place)
        earlier_kw += on.high_kw if on and on.low_kw <= target_kw else 0
    # The last in order have the first claim to be off, and then the first to stay on.
    turns = [(n, choices[n][:]) for n in reversed(unwanted)] + [
        (n, choices[n][::-1]) for n in wanted
    ]
    commitment = Commitment([list(filter(None, ranges)) for _, ranges in turns])
    for total_kw in commitment.nearest(target_kw):
        chosen = zip((place for place, _ in turns), commitment.ranges(total_kw), strict=True)
        yield total_kw, [each for _, each in sorted(chosen)]


def _moved(from_kw: Sequence[int], ranges: Sequence[Range], total_kw: int) -> list[int]:
    """Into their ranges and towards the total: raised in order, or lowered in reverse."""
    parts_kw = [each.nearest(kw) for each, kw in zip(ranges, from_kw, strict=True)]
    gap_kw = total_kw - sum(parts_kw)
    for place in sorted(range(len(ranges)), reverse=gap_kw < 0):
        kw = ranges[place].nearest(parts_kw[place] + gap_kw)
        gap_kw -= kw - parts_kw[place]
        parts_kw[place] = kw
    return parts_kw


def _move(unit: Unit, kw: int, left_ms: int) -> Move:
    """Its guideline's ramp gives way only as far as it must for the unit to arrive in time."""
    limit = ramp_limit(unit.facility, unit.soi_kw, kw)
    move_kw = None if unit.soi_kw is None else kw - unit.soi_kw
    if (guided := unit.guideline.ramp_kw_per_min) is not None:
        limit = _least(max(guided, -(-abs(move_kw or 0) * MINUTE_MS // left_ms)), limit)
    return Move(move_kw, limit)


def _within(low_kw: int, high_kw: int, least_kw: int, most_kw: int) -> Range | None:
    both = Range(max(low_kw, least_kw), min(high_kw, most_kw))
    return both if both.low_kw <= both.high_kw else None


def _least(first: int, *others: int | None) -> int:
    return min([first, *(each for each in others if each is not None)])
