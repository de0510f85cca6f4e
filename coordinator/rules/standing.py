"""Standing data: the facilities and price limits in force at one time."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coordinator.rules.settings import Settings
from core_ext import NONE, Fleet, Ints
from wem_proto.units import divide_rounded

NOTIONAL = "NOTIONAL"
UNITY_PPM = 1_000_000


class FacilityType(IntEnum):
    SCHEDULED = 0
    NON_SCHEDULED = 1
    PORTFOLIO = 2
    PORTFOLIO_UNIT = 3


class PriceLimits(NamedTuple):
    min_price_cents: int
    max_price_cents: int
    alt_max_price_cents: int

    @classmethod
    def of(cls, settings: Settings) -> "PriceLimits":
        limits = settings.min_price, settings.max_price, settings.alt_max_price
        return cls(*(int(dollars * 100) for dollars in limits))


@dataclass(frozen=True)
class Facility:
    code: str
    participant: str
    type: FacilityType
    capacity_kw: int
    loss_factor_ppm: int
    ramp_up_kw_per_min: int | None
    ramp_down_kw_per_min: int | None
    liquid_fuel: bool
    standing: int
    min_generation_kw: int
    # The class with the longest sustained time that it is certified for: 0 for none, 1 for A, ...
    spinning_reserve_class: int = 0
    load_rejection_class: int = 0
    direct_control: bool = False
    tolerance_kw: int | None = None  # its own Tolerance Range, in place of the formula's
    # The most of each reserve that it can hold.
    spinning_reserve_kw: int = 0
    load_rejection_kw: int = 0
    ready_reserve_kw: int = 0
    min_response_minutes: int = 0  # the notice that it needs to run out of merit

    def cap_cents(self, limits: PriceLimits) -> int:
        higher = self.liquid_fuel or self.type is FacilityType.PORTFOLIO
        return limits.alt_max_price_cents if higher else limits.max_price_cents

    def most_pairs(self, settings: Settings) -> int:
        if self.type is FacilityType.NON_SCHEDULED:
            return 1
        portfolio = self.type is FacilityType.PORTFOLIO
        return settings.max_portfolio_pairs if portfolio else settings.max_pairs

    def settlement_tolerance_kwh(self, settings: Settings) -> int:
        share_kwh = divide_rounded(
            self.capacity_kw * int(settings.settlement_tolerance_percent * 1000), 100_000
        )
        least_kwh = int(settings.settlement_tolerance_min_mwh * 1000)
        return min(int(settings.settlement_tolerance_max_mwh * 1000), max(least_kwh, share_kwh))


def ints(values: Iterable[int | None]) -> Ints:
    return np.array([NONE if value is None else value for value in values], np.int64)


class Registry:
    """Each list is in the code point order of the codes, whatever order they were given in."""

    def __init__(self, facilities: Iterable[Facility], limits: PriceLimits) -> None:
        self.limits = limits
        self.facilities = {f.code: f for f in sorted(facilities, key=lambda f: f.code)}
        self._units: dict[str, list[Facility]] = {}
        for facility in self.facilities.values():
            if facility.type is FacilityType.PORTFOLIO_UNIT:
                self._units.setdefault(facility.participant, []).append(facility)

    @cached_property
    def balancing(self) -> list[Facility]:
        return [f for f in self.facilities.values() if f.type is not FacilityType.PORTFOLIO_UNIT]

    @cached_property
    def meters(self) -> list[Facility]:
        """All that is metered, with each balancing facility's meters side by side."""
        return [meter for facility in self.balancing for meter in self.meters_of(facility)]

    @cached_property
    def balancing_codes(self) -> list[str]:
        return [facility.code for facility in self.balancing]

    @cached_property
    def meter_codes(self) -> list[str]:
        return [meter.code for meter in self.meters]

    def meters_of(self, facility: Facility) -> list[Facility]:
        """A portfolio is metered by its units, or as a whole if it lists none."""
        if facility.type is FacilityType.PORTFOLIO:
            return self._units.get(facility.participant, [facility])
        return [facility]

    def balancing_of(self, meter: Facility) -> Facility:
        """The portfolio of a unit, and otherwise the facility itself."""
        if meter.type is not FacilityType.PORTFOLIO_UNIT:
            return meter
        portfolios = (f for f in self.balancing if f.type is FacilityType.PORTFOLIO)
        return next(f for f in portfolios if f.participant == meter.participant)

    def sum_meters(self, by_meter: Ints) -> Ints:
        """From interval x meter to interval x facility. A sum with a part unknown is unknown."""
        counts = ints(len(self.meters_of(facility)) for facility in self.balancing)
        starts = np.cumsum(counts) - counts
        unknown = by_meter == NONE
        sums = np.add.reduceat(np.where(unknown, 0, by_meter), starts, axis=1)
        return np.where(np.logical_or.reduceat(unknown, starts, axis=1), NONE, sums)

    def fleet(self, settings: Settings) -> Fleet:
        facilities = self.balancing
        return Fleet(
            non_scheduled=ints(f.type is FacilityType.NON_SCHEDULED for f in facilities),
            loss_factor_ppm=ints(f.loss_factor_ppm for f in facilities),
            cap_cents=ints(f.cap_cents(self.limits) for f in facilities),
            ramp_up_kw_per_min=ints(f.ramp_up_kw_per_min for f in facilities),
            ramp_down_kw_per_min=ints(f.ramp_down_kw_per_min for f in facilities),
            standing=ints(f.standing for f in facilities),
            tolerance_kwh=ints(f.settlement_tolerance_kwh(settings) for f in facilities),
        )
