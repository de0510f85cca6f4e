"""The path that a facility's instructions ask of it, in exact arithmetic."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from coordinator.rules.instructions import Instruction
from wem_proto.market_time import HOUR_MS, MINUTE_MS
from wem_proto.units import divide_rounded


class Path(NamedTuple):
    end_kw: int
    energy_kwh: int


def follow(start_kw: int, from_ms: int, until_ms: int, legs: Sequence[Instruction]) -> Path:
    """Hold until the first of `legs` starts, then ramp along each until the next takes over."""
    turns_ms = [min(max(leg.start_ms, from_ms), until_ms) for leg in legs] + [until_ms]
    level_kw = Fraction(start_kw)
    area = level_kw * (turns_ms[0] - from_ms)
    for leg, begins_ms, ends_ms in zip(legs, turns_ms, turns_ms[1:], strict=False):
        if ends_ms == begins_ms:
            continue
        move_kw, ramping_ms = leg.target_kw - level_kw, Fraction(0)
        if leg.ramp_kw_per_min is not None:
            most_kw = Fraction(leg.ramp_kw_per_min * (ends_ms - begins_ms), MINUTE_MS)
            move_kw = max(-most_kw, min(move_kw, most_kw))
            ramping_ms = abs(move_kw) * MINUTE_MS / leg.ramp_kw_per_min
        level_kw += move_kw
        area += level_kw * (ends_ms - begins_ms) - move_kw * ramping_ms / 2
    return Path(_rounded(level_kw), _rounded(area / HOUR_MS))


def _rounded(value: Fraction) -> int:
    return divide_rounded(value.numerator, value.denominator)
