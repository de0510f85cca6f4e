"""The path that a facility's instructions ask of it, in exact arithmetic."""

from collections.abc import Sequence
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
    # A level is in kW x MINUTE_MS, in which a ramp moves a whole number each millisecond.
    level = start_kw * MINUTE_MS
    area, divisor = level * (turns_ms[0] - from_ms), 1
    for leg, begins_ms, ends_ms in zip(legs, turns_ms, turns_ms[1:], strict=False):
        if ends_ms == begins_ms:
            continue
        move, rate = leg.target_kw * MINUTE_MS - level, leg.ramp_kw_per_min
        if rate is not None:
            most = rate * (ends_ms - begins_ms)
            move = max(-most, min(move, most))
            area, divisor = area * 2 * rate - move * abs(move) * divisor, divisor * 2 * rate
        level += move
        area += level * (ends_ms - begins_ms) * divisor
    return Path(
        divide_rounded(level, MINUTE_MS), divide_rounded(area, divisor * MINUTE_MS * HOUR_MS)
    )
