"""Made-up markets in the reference's terms, a few intervals long."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate

from tests.reference.market import (
    THOUSANDTH,
    ZERO,
    Facility,
    Instruction,
    Meter,
    Position,
    Settings,
    rounded,
)
from tests.reference.merit_order import forecast_merit_order
from tests.reference.settlement import settle_facility, tolerance_mwh
from tests.strategies import MOST_MW, PARTICIPANTS

INTERVALS = 4


@dataclass(frozen=True)
class Market:
    settings: Settings
    intervals: list[list[Facility]]  # the same facilities in each, in the same order


def market(dice, size):
    settings = dice.settings()
    fleet = [standing_data(dice, f"F{n}") for n in range(size)]
    intervals = []
    for _ in range(INTERVALS):
        numbers = dice.sample(range(size), size)
        drawn = [replace(f, random_number=n) for f, n in zip(fleet, numbers, strict=True)]
        intervals.append([in_an_interval(dice, facility, settings) for facility in drawn])
    return Market(settings, intervals)


def standing_data(dice, name):
    # To the core, a portfolio is a scheduled facility with the higher cap.
    scheduled = dice.chance(0.7)
    return Facility(
        name=name,
        participant=dice.choice(PARTICIPANTS),
        type="scheduled" if scheduled else "non_scheduled",
        capacity_mw=dice.capacity_mw(),
        random_number=0,
        loss_factor=dice.loss_factor(),
        ramp_up=dice.ramp() if scheduled else None,
        ramp_down=dice.ramp() if scheduled else None,
        liquid=dice.chance(0.4),
        standing=dice.choice(["meets", "conditional", "not_meeting"]),
    )


def in_an_interval(dice, facility, settings):
    scheduled = not facility.non_scheduled
    meter = Meter(
        energy_mwh=dice.signed_mw(),
        eoi_mw=dice.mw(),
        loss_factor=facility.loss_factor,
        spinning_mwh=dice.response_mwh(),
        rejection_mwh=dice.response_mwh(),
        unconstrained_mwh=dice.maybe(dice.signed_mw(), 0.7),
    )
    instruction = Instruction(dice.mw(), dice.maybe(dice.signed_mw()), dice.chance(0.85))
    return replace(
        facility,
        lfas_up=dice.chance(0.25),
        lfas_down=dice.chance(0.25),
        other_service=dice.chance(0.3),
        offer=dice.offer(settings, 5 if scheduled else 1, MOST_MW) if dice.chance(0.85) else (),
        available_mw=dice.maybe(dice.mw(), 0.25 * scheduled),
        forecast_mw=dice.maybe(dice.mw(), 0.6),
        soi_mw=dice.maybe(dice.mw(), 0.7),
        meters=(meter,),
        instruction=dice.maybe(instruction, 0.85),
    )


def limited(mw, least=-MOST_MW):
    return max(least, min(MOST_MW, mw))


def rdq_mw(dice, facilities, settings):
    """Mostly one that puts a forecast price within a kW of the step from one pair to the next."""
    blocks = forecast_merit_order(facilities, settings)
    if not blocks or dice.chance(0.2):
        return dice.mw()
    step_mw = dice.choice(list(accumulate(block.mw for block in blocks)))
    scale = dice.choice([1, Fraction("0.99"), Fraction("1.01")])
    return limited(dice.near(rounded((step_mw - 1) / scale, THOUSANDTH)), ZERO)


def at_the_tolerance(dice, facility, price, settings):
    """The facility, with readings that put it out of merit by its tolerance, to within a kWh."""
    (meter,) = facility.meters
    gap_mwh = dice.near(tolerance_mwh(facility.capacity_mw, settings))
    if facility.non_scheduled:
        estimate_mwh = limited(meter.energy_mwh + gap_mwh)
        return replace(facility, meters=(replace(meter, unconstrained_mwh=estimate_mwh),))
    schedules = settle_facility(facility, price, settings)
    if dice.chance(0.5):
        instructed_mwh = schedules.max_tes_mwh + gap_mwh
        energy_mwh = instructed_mwh + meter.spinning_mwh
    else:
        instructed_mwh = schedules.min_tes_mwh - gap_mwh
        energy_mwh = instructed_mwh - meter.rejection_mwh
    return replace(
        facility,
        meters=(replace(meter, energy_mwh=limited(energy_mwh)),),
        instruction=Instruction(dice.mw(), limited(instructed_mwh)),
    )


def positions(dice):
    """One for every participant. Equal consumption gives equal remainders of uplift."""
    usual_mwh = dice.choice([ZERO, dice.mw()])
    odd = dice.choice([0, 0.5])
    return {
        name: Position(dice.signed_mw(), dice.mw() if dice.chance(odd) else usual_mwh)
        for name in PARTICIPANTS
    }
