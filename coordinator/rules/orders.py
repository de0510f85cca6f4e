"""From a balancing facility's target to what each of its meters is told."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from coordinator.rules.standing import Facility


class Order(NamedTuple):
    facility: str
    target_kw: int
    ramp_kw_per_min: int | None
    release: bool = False


def ramp_limit(facility: Facility, from_kw: int | None, target_kw: int) -> int | None:
    """The limit in the direction of travel, or the lesser of the two if that is not known."""
    up, down = facility.ramp_up_kw_per_min, facility.ramp_down_kw_per_min
    if from_kw is None:
        return min((limit for limit in (up, down) if limit is not None), default=None)
    return up if target_kw > from_kw else down


def scheduled_orders(
    facility: Facility,
    capability_kw: Mapping[Facility, int],
    target_kw: int,
    soi_kw: Mapping[str, int],
) -> list[Order]:
    """Its meters share the target, and the ramp limit in proportion to how far each must move."""
    meters, weights = list(capability_kw), list(capability_kw.values())
    if all(meter.code in soi_kw for meter in meters):
        rate = ramp_limit(facility, sum(soi_kw[meter.code] for meter in meters), target_kw)
        parts_kw = _moved(capability_kw, target_kw, soi_kw)
        weights = [abs(kw - soi_kw[meter.code]) for meter, kw in zip(meters, parts_kw, strict=True)]
    else:
        rate, parts_kw = ramp_limit(facility, None, target_kw), shares(target_kw, weights)
    rates = [None] * len(meters) if rate is None else [r or rate for r in shares(rate, weights)]
    orders = []
    for meter, part_kw, part_rate in zip(meters, parts_kw, rates, strict=True):
        own_rate = ramp_limit(meter, soi_kw.get(meter.code), part_kw)
        limits = [limit for limit in (part_rate, own_rate) if limit is not None]
        orders.append(Order(meter.code, part_kw, min(limits, default=None)))
    return orders


def _moved(
    capability_kw: Mapping[Facility, int], target_kw: int, soi_kw: Mapping[str, int]
) -> list[int]:
    """All move the same way, each in proportion to the room that it has within the interval."""
    starts_kw = {
        meter: min(soi_kw[meter.code], most_kw) for meter, most_kw in capability_kw.items()
    }
    move_kw = target_kw - sum(starts_kw.values())
    room_kw, reach_kw = [], []
    for meter, start_kw in starts_kw.items():
        room_kw.append(capability_kw[meter] - start_kw if move_kw > 0 else start_kw)
        rate = ramp_limit(meter, start_kw, start_kw + move_kw)
        reach_kw.append(room_kw[-1] if rate is None else min(room_kw[-1], 30 * rate))
    moves_kw = shares(abs(move_kw), reach_kw if sum(reach_kw) >= abs(move_kw) else room_kw)
    sign = 1 if move_kw > 0 else -1
    return [kw + sign * move for kw, move in zip(starts_kw.values(), moves_kw, strict=True)]


def non_scheduled_order(
    facility: Facility, target_kw: int, expected_kw: int, curtailed: bool
) -> Order | None:
    """It is instructed only to curtail, and to be released."""
    if target_kw < expected_kw:
        return Order(facility.code, target_kw, None)
    return Order(facility.code, facility.capacity_kw, None, release=True) if curtailed else None


def shares(total: int, weights: Sequence[int]) -> list[int]:
    """Whole parts that add up to the total, each within one of its exact share."""
    weights = weights if any(weights) else [1] * len(weights)
    parts, so_far, given, whole = [], 0, 0, sum(weights)
    for weight in weights:
        so_far += weight
        parts.append(total * so_far // whole - given)
        given += parts[-1]
    return parts
