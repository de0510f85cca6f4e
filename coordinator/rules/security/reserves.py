"""The reserves that a dispatch holds and needs (Dispatch 2011, 11.10).

What a facility holds follows from its own target alone. In every array the last axis is the
facility, or else the service: spinning, load rejection, ready in 15 minutes, ready in 4 hours.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from coordinator.rules.security.sums import rounded_kw
from coordinator.rules.settings import Settings
from coordinator.rules.standing import UNITY_PPM, Facility, Registry, ints
from core_ext import Ints

# Whole kW, or the fractions of an answer that is not yet rounded.
Amounts = NDArray[Any]
_READY_MINUTES = (15, 240)


class Declared(NamedTuple):
    """What a balancing facility's standing data says of its reserves and of its loss."""

    spinning_kw: int
    rejection_kw: int
    ready_kw: int
    unit_spinning_kw: int  # the most spinning reserve that is lost with one unit
    unit_kw: int | None  # the capacity of its largest unit, if it has several
    second_unit_kw: int

    @classmethod
    def of(cls, facility: Facility, registry: Registry) -> Self:
        units = registry.meters_of(facility)
        spinning_kw = facility.spinning_reserve_kw or sum(u.spinning_reserve_kw for u in units)
        rejection_kw = facility.load_rejection_kw or sum(u.load_rejection_kw for u in units)
        ready_kw = facility.ready_reserve_kw or sum(u.ready_reserve_kw for u in units)
        if len(units) == 1:
            return cls(spinning_kw, rejection_kw, ready_kw, spinning_kw, None, 0)
        sizes_kw = sorted((unit.capacity_kw for unit in units), reverse=True)
        by_size_kw = -(-spinning_kw * sizes_kw[0] // max(1, sum(sizes_kw)))
        lost_kw = max(unit.spinning_reserve_kw for unit in units) or by_size_kw
        return cls(spinning_kw, rejection_kw, ready_kw, lost_kw, sizes_kw[0], sizes_kw[1])


def ready_limits_kw(facility: Facility, declared_kw: int) -> list[int]:
    """What it can add in each ready reserve's time, once it has responded."""
    ramp, limits_kw = facility.ramp_up_kw_per_min, []
    for minutes in _READY_MINUTES:
        left = minutes - facility.min_response_minutes
        reach_kw = declared_kw if ramp is None else min(declared_kw, ramp * left)
        limits_kw.append(reach_kw if left >= 0 else 0)
    return limits_kw


class Shares(NamedTuple):
    """Each facility's part in the reserves. The first four are what it holds."""

    spinning_kw: Amounts
    load_rejection_kw: Amounts
    ready_15_minutes_kw: Amounts
    ready_4_hours_kw: Amounts
    unit_kw: Amounts  # the output of its largest unit
    unreliable_kw: Amounts


class Providers(NamedTuple):
    """The most that each facility can hold, and the room that it has to hold it in."""

    ceiling_kw: Ints  # available, less upwards LFAS
    floor_kw: Ints  # minimum generation, plus downwards LFAS
    unreliable: Ints  # 1 or 0
    spinning_kw: Ints
    rejection_kw: Ints
    ready_15_minutes_kw: Ints
    ready_4_hours_kw: Ints
    unit_spinning_kw: Ints
    unit_kw: Ints
    second_unit_kw: Ints

    def take(self, places: int | Ints) -> "Providers":
        return Providers(*(values[places] for values in self))

    def shares(self, target_kw: Amounts) -> Shares:
        headroom_kw = np.maximum(0, self.ceiling_kw - target_kw)
        spinning_kw = np.minimum(headroom_kw, self.spinning_kw) * (target_kw > 0)
        lost_kw = np.minimum(spinning_kw, self.unit_spinning_kw)
        unit_kw = np.minimum(target_kw, self.unit_kw)
        # An unreliable unit is taken as lost already, and its reserve with it.
        return Shares(
            spinning_kw - lost_kw * self.unreliable,
            np.minimum(np.maximum(0, target_kw - self.floor_kw), self.rejection_kw),
            np.minimum(headroom_kw - spinning_kw, self.ready_15_minutes_kw),
            np.minimum(headroom_kw - spinning_kw, self.ready_4_hours_kw),
            unit_kw,
            unit_kw * self.unreliable,
        )

    def corners_kw(self) -> Ints:
        """Corner x facility. From 1 kW up, every share is a straight line between these targets."""
        spun_kw = self.ceiling_kw - self.spinning_kw
        return np.stack(
            [
                self.ceiling_kw,
                self.ceiling_kw - self.unit_spinning_kw,
                spun_kw,
                spun_kw - self.ready_15_minutes_kw,
                spun_kw - self.ready_4_hours_kw,
                self.floor_kw * (self.rejection_kw > 0),
                (self.floor_kw + self.rejection_kw) * (self.rejection_kw > 0),
                self.unit_kw,
            ]
        )


class Cover(NamedTuple):
    """By service. What is required is in millionths of a kW."""

    required_ppm: Amounts
    held_kw: Amounts

    def required_kw(self) -> Ints:
        return rounded_kw(self.required_ppm)

    def shortfall_kw(self) -> Ints:
        return np.maximum(0, self.required_kw() - self.held_kw)

    def lack_kw(self) -> Amounts:
        """Not rounded, and negative where there is more than enough."""
        return self.required_ppm / UNITY_PPM - self.held_kw


class Reserves(NamedTuple):
    providers: Providers
    declared: Ints  # by service: 1 if any facility declares it, and otherwise it is not required
    settings: Settings

    def at(self, row: int) -> "Reserves":
        return self._replace(providers=self.providers.take(row))

    @property
    def spinning_ppm(self) -> int:
        return int(self.settings.spinning_reserve_percent * 10_000)

    def fixed_kw(self, merit_kw: Ints) -> Ints:
        """The requirements after spinning reserve, which the merit order settles."""
        settings, providers = self.settings, self.providers
        # A portfolio's second unit can have no more than half of its output.
        seconds_kw = np.minimum(merit_kw // 2, providers.second_unit_kw)
        units_kw = np.concatenate([np.minimum(merit_kw, providers.unit_kw), seconds_kw], axis=-1)
        percents = settings.ready_reserve_15_minute_percent, settings.ready_reserve_4_hour_percent
        two_largest_kw = np.sort(units_kw)[..., :-3:-1]
        ready_kw = rounded_kw(two_largest_kw * ints(int(each * 10_000) for each in percents))
        rejection_kw = np.full_like(ready_kw[..., :1], int(settings.load_rejection_mw * 1000))
        return np.concatenate([rejection_kw, ready_kw], axis=-1) * self.declared[1:]

    def cover(self, target_kw: Amounts, fixed_kw: Ints) -> Cover:
        shares = self.providers.shares(target_kw)
        largest_ppm = shares.unit_kw.max(axis=-1) * self.spinning_ppm
        spinning_ppm = largest_ppm + shares.unreliable_kw.sum(axis=-1) * UNITY_PPM
        held_kw = np.stack([share.sum(axis=-1) for share in shares[:4]], axis=-1)
        required_ppm = np.empty_like(held_kw)
        required_ppm[..., 0] = spinning_ppm * self.declared[0]
        required_ppm[..., 1:] = fixed_kw * UNITY_PPM
        return Cover(required_ppm, held_kw)
