"""Whether an alternative fuel counts in certification (clause 4.10.2)."""

from fractions import Fraction
from typing import NamedTuple

LEAST_HOURS = 12


class Fuel(NamedTuple):
    facility: str
    capacity_kw: int
    heat_rate_mj_per_mwh: int
    stored_mj: int
    uninterruptible_mj_per_hour: int

    @property
    def burn_mj_per_hour(self) -> Fraction:
        return Fraction(self.capacity_kw * self.heat_rate_mj_per_mwh, 1000)

    @property
    def stored_hours(self) -> Fraction:
        return self.stored_mj / self.burn_mj_per_hour

    @property
    def supplied_kw(self) -> int:
        """What the uninterruptible supply can sustain, rounded down."""
        return 1000 * self.uninterruptible_mj_per_hour // self.heat_rate_mj_per_mwh

    def verdict(self) -> tuple[bool, str]:
        if self.stored_hours >= LEAST_HOURS:
            return True, f"storage lasts {LEAST_HOURS} hours"
        if self.supplied_kw >= self.capacity_kw:
            return True, "the supply sustains its capacity"
        if self.stored_mj and self.uninterruptible_mj_per_hour:
            return False, "neither storage nor the supply is enough alone"
        if self.stored_mj:
            return False, f"storage lasts under {LEAST_HOURS} hours"
        if self.uninterruptible_mj_per_hour:
            return False, "the supply cannot sustain its capacity"
        return False, "it has no storage or uninterruptible supply"
