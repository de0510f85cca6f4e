"""Expected unserved energy, from the whole distribution of a fleet's available capacity."""

from bisect import bisect_left
from collections.abc import Sequence
from math import gcd
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core_ext import MAX_KW, Ints

Floats = NDArray[np.float64]


class Unit(NamedTuple):
    capacity_kw: int
    outage_ppm: int


class Fleet:
    """Each unit is wholly in or out, independently of the others."""

    def __init__(self, units: Sequence[Unit]) -> None:
        self.capacity_kw = sum(unit.capacity_kw for unit in units)
        # Every total of units is a multiple of this, so nothing is rounded.
        step_kw = gcd(*(unit.capacity_kw for unit in units))
        self._steps = self.capacity_kw // step_kw
        chances, reach = np.zeros(self._steps + 1), 1
        chances[0] = 1
        for capacity_kw, outage_ppm in sorted(units):
            size = capacity_kw // step_kw
            running = chances[:reach] * ((10**6 - outage_ppm) / 10**6)
            chances[:reach] *= outage_ppm / 10**6
            chances[size : size + reach] += running
            reach += size
        self._at_most = np.cumsum(chances, out=chances)
        self._deficits = np.concatenate([[0], np.cumsum(self._at_most[:-1])])

    def unserved_kwh(self, load_kw: Ints, reserve_kw: int, capacity_kw: int) -> float:
        """With every unit scaled alike, so that they add up to `capacity_kw`."""
        if not capacity_kw:
            return float(load_kw.sum()) / 2
        # Reserve that cannot be held is not energy unserved, so no more than the load is lost.
        lost_kw = self._deficit_kw(load_kw + reserve_kw, capacity_kw)
        lost_kw -= self._deficit_kw(np.array([reserve_kw]), capacity_kw)
        return float(lost_kw.sum()) / 2

    def least_capacity_kw(self, load_kw: Ints, reserve_kw: int, allowed_kwh: float) -> int | None:
        """None if no size of this fleet is enough."""

        def is_enough(capacity_kw: int) -> bool:
            # An exact tie passes, whichever way floating point has rounded it.
            return self.unserved_kwh(load_kw, reserve_kw, capacity_kw) <= allowed_kwh * (1 + 1e-11)

        least_kw = bisect_left(range(MAX_KW + 1), True, key=is_enough)
        return least_kw if least_kw <= MAX_KW else None

    def _deficit_kw(self, needed_kw: Ints, capacity_kw: int) -> Floats:
        """The mean of max(0, needed - available), which is linear between steps."""
        whole = np.minimum(needed_kw * self._steps // capacity_kw, self._steps)
        over = needed_kw * self._steps - whole * capacity_kw
        deficits: Floats = self._deficits[whole] * capacity_kw + over * self._at_most[whole]
        return deficits / self._steps
