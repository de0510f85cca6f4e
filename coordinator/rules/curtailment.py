"""What a curtailed wind farm would have made (Dispatch Procedure, step 8.1).

Counts of turbines are means over time, so are held in thousandths.
"""

from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from coordinator.rules import power_curves
from coordinator.rules.instructions import Instruction
from coordinator.rules.power_curves import Curve
from core_ext import NONE, Ints
from wem_proto.market_time import DAY_MS, HOUR_MS, INTERVAL_MS
from wem_proto.units import divide_rounded

HISTORY_DAYS = 90
MOST_HISTORY_DAYS = 366
MOST_TURBINES = 10_000
SIMILAR_MM_PER_S = 500


class Method(StrEnum):
    """The store holds a method as its place here."""

    NONE = "none"
    POWER_CURVE = "power_curve"
    FITTED_CURVE = "fitted_curve"
    SIMILAR_INTERVAL = "similar_interval"
    FREE_TURBINES = "free_turbines"
    # These two are not chosen: the estimate came with the case, or from an operator.
    GIVEN = "given"
    SUBSTITUTED = "substituted"


FROM_HISTORY = (Method.FITTED_CURVE, Method.SIMILAR_INTERVAL)


class Farm(NamedTuple):
    """A facility's standing data in one interval."""

    capacity_kw: int
    method: Method = Method.NONE
    turbines: int | None = None
    cut_in_mm_per_s: int = power_curves.CUT_IN_MM_PER_S
    history_days: int = HISTORY_DAYS
    curve: Curve | None = None


class Observation(NamedTuple):
    """Means over the curtailed part of an interval. Each is None if it is not known."""

    speed_mm_per_s: int | None = None
    available: int | None = None
    running: int | None = None
    output_kw: int | None = None


class History(NamedTuple):
    """A facility's whole, uncurtailed intervals, in order. NONE is a value that is not known."""

    interval_ms: Ints
    speed_mm_per_s: Ints
    available: Ints
    running: Ints
    output_kw: Ints


class Estimate(NamedTuple):
    method: Method
    unconstrained_kwh: int | None
    reason: str = ""  # why there is none
    similar_ms: int | None = None


class _NoEstimateError(Exception):
    """Its argument is the reason."""


def curtailed_spans(
    legs: Sequence[Instruction], from_ms: int, until_ms: int
) -> list[tuple[int, int]]:
    """The parts of a time in which a non-scheduled facility that follows `legs` is held down."""
    turns_ms = [min(max(leg.start_ms, from_ms), until_ms) for leg in legs] + [until_ms]
    spans = zip(legs, turns_ms, turns_ms[1:], strict=False)
    return [(start, end) for leg, start, end in spans if start < end and not leg.release]


def estimate(
    farm: Farm,
    interval_ms: int,
    curtailed_ms: int,
    energy_kwh: int | None,
    seen: Observation,
    history: Callable[[], History],
) -> Estimate:
    """What it made while free, and what its method says it would have made while curtailed.

    `energy_kwh` is the whole interval's, or None if that was not measured.
    """
    try:
        free_kwh = 0
        if curtailed_ms == INTERVAL_MS:
            seen = seen._replace(output_kw=None if energy_kwh is None else 2 * energy_kwh)
        elif farm.method is not Method.NONE:
            held_kw = _known(seen.output_kw, "its output while curtailed")
            free_kwh = _known(energy_kwh, "its energy") - _energy_kwh(held_kw, curtailed_ms)
        power_kw, similar_ms = _power_kw(farm, interval_ms, seen, history)
    except _NoEstimateError as error:
        return Estimate(farm.method, None, str(error))
    kwh = free_kwh + _energy_kwh(min(max(power_kw, 0), farm.capacity_kw), curtailed_ms)
    return Estimate(farm.method, min(max(kwh, 0), farm.capacity_kw // 2), "", similar_ms)


def _energy_kwh(power_kw: int, duration_ms: int) -> int:
    return divide_rounded(power_kw * duration_ms, HOUR_MS)


def _known(value: int | None, what: str) -> int:
    if value is None:
        raise _NoEstimateError(f"too few readings of {what}")
    return value


def _power_kw(
    farm: Farm, interval_ms: int, seen: Observation, history: Callable[[], History]
) -> tuple[int, int | None]:
    """With the similar interval, if it came from one."""
    if farm.method is Method.NONE:
        raise _NoEstimateError("no method is chosen for the facility")
    if farm.turbines is not None and (seen.available or 0) > farm.turbines * 1000:
        raise _NoEstimateError("more turbines were reported available than it has")
    if farm.method is Method.FREE_TURBINES:
        return _scaled_up_kw(seen), None
    speed, (available, of) = _known(seen.speed_mm_per_s, "wind speed"), _share(farm, seen)
    similar_ms = None
    if farm.method is Method.POWER_CURVE:
        full_kw = _on_curve(farm.curve, speed, "it has no power curve")
    else:
        past_ms, speeds, powers_kw = _usable(farm, interval_ms, history())
        if farm.method is Method.FITTED_CURVE:
            curve = power_curves.fitted(speeds, powers_kw)
            full_kw = _on_curve(curve, speed, "too little uncurtailed history to fit a curve")
        else:
            nearest = _most_similar(speeds, speed)
            full_kw, similar_ms = int(powers_kw[nearest]), int(past_ms[nearest])
    return divide_rounded(full_kw * available, of), similar_ms


def _share(farm: Farm, seen: Observation) -> tuple[int, int]:
    """The fraction of its turbines that was available."""
    if farm.turbines is not None:
        return _known(seen.available, "turbines available"), farm.turbines * 1000
    if seen.available is not None:
        raise _NoEstimateError("it reports turbines available, but not how many it has")
    return 1, 1


def _on_curve(curve: Curve | None, speed_mm_per_s: int, lacking: str) -> int:
    if curve is None:
        raise _NoEstimateError(lacking)
    if (power_kw := curve.power_kw(speed_mm_per_s)) is None:
        raise _NoEstimateError("its curve does not cover this wind speed")
    return power_kw


def _scaled_up_kw(seen: Observation) -> int:
    available = _known(seen.available, "turbines available")
    running = _known(seen.running, "turbines running")
    if running < 1000:
        raise _NoEstimateError("no turbine was left running")
    if running >= available:
        raise _NoEstimateError("no turbine was stopped, so none is known to have run freely")
    return divide_rounded(_known(seen.output_kw, "its output") * available, running)


def _most_similar(speeds_mm_per_s: Ints, speed_mm_per_s: int) -> int:
    """The nearest in wind speed, and of those the latest."""
    gaps = np.abs(speeds_mm_per_s - speed_mm_per_s)
    if not len(gaps) or gaps.min() > SIMILAR_MM_PER_S:
        raise _NoEstimateError("no uncurtailed past interval had a similar wind speed")
    return int(np.flatnonzero(gaps == gaps.min())[-1])


def _usable(farm: Farm, interval_ms: int, history: History) -> tuple[Ints, Ints, Ints]:
    """Earlier intervals free of stoppages: their times, speeds and kW with every turbine."""
    window_ms = [interval_ms - farm.history_days * DAY_MS, interval_ms]
    recent = slice(*np.searchsorted(history.interval_ms, window_ms))
    past_ms, speeds, available, running, output_kw = (column[recent] for column in history)
    counted = (available != NONE) & (running != NONE)
    idle = counted & (speeds >= farm.cut_in_mm_per_s) & (running * 10 < available * 9)
    good = (speeds != NONE) & (output_kw != NONE) & ~idle
    good &= ~power_curves.stoppages(speeds, output_kw, farm.cut_in_mm_per_s)
    # Plant does run above its listed capacity, but not by half.
    good &= output_kw <= farm.capacity_kw * 3 // 2
    if farm.turbines is None:
        return past_ms[good], speeds[good], np.maximum(output_kw[good], 0)
    # A few turbines say too little of the rest.
    good &= (available >= farm.turbines * 500) & (available <= farm.turbines * 1000)
    scaled = np.maximum(output_kw[good], 0) * farm.turbines * 1000
    return past_ms[good], speeds[good], (scaled + available[good] // 2) // available[good]
