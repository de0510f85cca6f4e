"""Exact sums of coefficient x kW, which can pass 64 bits if held in millionths alone."""

from typing import NamedTuple

import numpy as np

from coordinator.rules.standing import UNITY_PPM
from core_ext import Ints


class Limits:
    """An interval's constraints."""

    def __init__(self, coefficient_ppm: Ints, limit_kw: Ints) -> None:
        self.coefficient_ppm, self.limit_kw = coefficient_ppm, limit_kw  # constraint x facility
        self._whole = coefficient_ppm // UNITY_PPM
        self._rest_ppm = coefficient_ppm - self._whole * UNITY_PPM

    def sums(self, target_kw: Ints) -> "Sums":
        return Sums(self._whole @ target_kw, self._rest_ppm @ target_kw)

    def excess_kw(self, target_kw: Ints) -> Ints:
        """Each one's rounded value less its limit."""
        return self.sums(target_kw).rounded_kw() - self.limit_kw


class Sums(NamedTuple):
    """Each is `whole_kw` plus `rest_ppm` millionths of a kW."""

    whole_kw: Ints
    rest_ppm: Ints

    def carried(self) -> "Sums":
        """With each rest from 0 up to 1 kW."""
        carried_kw = self.rest_ppm // UNITY_PPM  # several times quicker than divmod
        return Sums(self.whole_kw + carried_kw, self.rest_ppm - carried_kw * UNITY_PPM)

    def rounded_kw(self) -> Ints:
        """Half away from zero."""
        floor_kw, rest_ppm = self.carried()
        return floor_kw + (rest_ppm + (floor_kw >= 0) > UNITY_PPM // 2)


def rounded_kw(millionths: Ints) -> Ints:
    return Sums(np.zeros_like(millionths), millionths).rounded_kw()
