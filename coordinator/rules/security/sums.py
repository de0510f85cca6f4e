"""Exact sums of coefficient x kW, which can pass 64 bits if held in millionths alone."""

from typing import NamedTuple, Self

import numpy as np

from coordinator.rules.standing import UNITY_PPM
from core_ext import Ints


class Sums(NamedTuple):
    """Each is `whole_kw` plus `rest_ppm` millionths of a kW."""

    whole_kw: Ints
    rest_ppm: Ints

    @classmethod
    def of(cls, coefficient_ppm: Ints, target_kw: Ints) -> Self:
        """For a matrix of constraint x facility."""
        whole, rest_ppm = np.divmod(coefficient_ppm, UNITY_PPM)
        return cls(whole @ target_kw, rest_ppm @ target_kw)

    def rounded_kw(self) -> Ints:
        """Half away from zero."""
        carried_kw, rest_ppm = np.divmod(self.rest_ppm, UNITY_PPM)
        floor_kw: Ints = self.whole_kw + carried_kw
        return floor_kw + (rest_ppm + (floor_kw >= 0) > UNITY_PPM // 2)


def rounded_kw(millionths: Ints) -> Ints:
    return Sums(np.zeros_like(millionths), millionths).rounded_kw()
