"""The minimum Class 1 capacity, and the capacity of the other classes (clause 4.5.12)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coordinator.demand_side.capacity.limits import Grid
from coordinator.demand_side.capacity.reliability import Fleet, Unit
from coordinator.demand_side.capacity.shaving import shave
from coordinator.demand_side.programmes import Programme, RuleSet
from core_ext import Ints
from wem_proto.errors import InputError

_HOURS_2012 = (72, 48, 24)


class Inputs(NamedTuple):
    rules: RuleSet
    intervals_ms: Ints
    load_kw: Ints
    units: Sequence[Unit]
    programmes: Sequence[Programme]


class Findings(NamedTuple):
    demand_kwh: int
    peak_kw: int
    shaved_peak_kw: int
    shaved_peak_bound_kw: int
    allowed_unserved_kwh: int
    fleet_kw: int
    fleet_unserved_kwh: int
    minimum_class_1_kw: int


def study(inputs: Inputs, reserve_kw: int, unserved_percent: float) -> Findings:
    grid = Grid(inputs.intervals_ms, inputs.load_kw)
    shaved = shave(grid.load_kw, [grid.limits(each, inputs.rules) for each in inputs.programmes])
    left_kw, fleet = shaved.load_kw[grid.places], Fleet(inputs.units)
    demand_kwh = int(inputs.load_kw.sum()) / 2
    allowed_kwh = demand_kwh * unserved_percent / 100
    least_kw = fleet.least_capacity_kw(left_kw, reserve_kw, allowed_kwh)
    if least_kw is None:
        raise InputError(
            "No size of this fleet meets the limit on unserved energy, since too much of it is "
            "out at once too often. List more units in fleet.csv, or check their outage rates."
        )
    return Findings(
        round(demand_kwh),
        int(inputs.load_kw.max()),
        int(left_kw.max()),
        shaved.peak_bound_kw,
        round(allowed_kwh),
        fleet.capacity_kw,
        round(fleet.unserved_kwh(left_kw, reserve_kw, fleet.capacity_kw)),
        least_kw,
    )


def class_quantities_kw(load_kw: Ints, least_kw: int, target_kw: int, rules: RuleSet) -> list[int]:
    """Q[a] by clause 4.5.12(c). If the minimum passes the target, the other classes get nothing."""
    levels_kw = [least_kw]
    if not rules.amended:
        # The Availability Curve: the load, plus the margin of the target over the peak.
        curve_kw = (np.sort(load_kw)[::-1] + target_kw - load_kw.max()).tolist()
        needed_kw = (curve_kw[2 * h] if 2 * h < len(curve_kw) else 0 for h in _HOURS_2012)
        levels_kw = [max(least_kw, kw) for kw in needed_kw]
    return [high - low for low, high in pairwise([0, *levels_kw, max(target_kw, least_kw)])]
