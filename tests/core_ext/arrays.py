"""A made-up market as the arrays that the core takes."""

from itertools import accumulate

import numpy as np

import core_ext
from core_ext import NONE, Book, Fleet, Meters, Offers, Performance
from tests.reference.market import Instruction, in_units
from tests.reference.settlement import NOTIONAL, tolerance_mwh
from tests.strategies import PARTICIPANTS

NAMES = sorted([*PARTICIPANTS, NOTIONAL])
STANDINGS = ["meets", "conditional", "not_meeting"]
PRICE_MARKS = {"MIN": core_ext.AT_MINIMUM, "MAX": core_ext.AT_CAP}
NO_INSTRUCTION = Instruction(target_mw=None)


def kilo(value):
    return NONE if value is None else in_units(value, 3)


def cents(value):
    return in_units(value, 2)


def ints(values):
    return np.array(list(values), np.int64)


def grid(market, cell):
    return ints([cell(facility) for facility in interval] for interval in market.intervals)


def fleet(market):
    facilities, settings = market.intervals[0], market.settings
    caps = (settings.alt_max_price if f.liquid else settings.max_price for f in facilities)
    return Fleet(
        non_scheduled=ints(f.non_scheduled for f in facilities),
        loss_factor_ppm=ints(in_units(f.loss_factor, 6) for f in facilities),
        cap_cents=ints(map(cents, caps)),
        ramp_up_kw_per_min=ints(kilo(f.ramp_up) for f in facilities),
        ramp_down_kw_per_min=ints(kilo(f.ramp_down) for f in facilities),
        standing=ints(STANDINGS.index(f.standing) for f in facilities),
        tolerance_kwh=ints(kilo(tolerance_mwh(f.capacity_mw, settings)) for f in facilities),
    )


def offers(market):
    distinct = dict.fromkeys(f.offer for interval in market.intervals for f in interval if f.offer)
    numbers = {offer: number for number, offer in enumerate(distinct)}
    pairs = [pair for offer in distinct for pair in offer]
    return Offers(
        in_force=grid(market, lambda f: numbers.get(f.offer, NONE)),
        first_pair=ints(accumulate(map(len, distinct), initial=0)),
        price_cents=ints(PRICE_MARKS.get(pair.price) or cents(pair.price) for pair in pairs),
        quantity_kw=ints(kilo(pair.mw) for pair in pairs),
    )


def services(facility):
    return (
        facility.other_service * core_ext.OTHER_SERVICE
        | facility.lfas_up * core_ext.LFAS_UP
        | facility.lfas_down * core_ext.LFAS_DOWN
    )


def book(market):
    return Book(
        cents(market.settings.min_price),
        cents(market.settings.max_price),
        cents(market.settings.alt_max_price),
        fleet(market),
        offers(market),
        available_kw=grid(market, lambda f: kilo(f.available_mw)),
        services=grid(market, services),
        draw_rank=grid(market, lambda f: f.random_number),
    )


def forecast_kw(market):
    return grid(market, lambda f: kilo(f.forecast_mw))


def soi_kw(market):
    return grid(market, lambda f: kilo(f.soi_mw))


def eoi_kw(market):
    return grid(market, lambda f: kilo(f.eoi_mw))


def performance(market):
    def told(facility):
        return facility.instruction or NO_INSTRUCTION

    return Performance(
        soi_kw=soi_kw(market),
        energy_kwh=grid(market, lambda f: kilo(f.energy_mwh)),
        spinning_response_kwh=grid(market, lambda f: kilo(f.meters[0].spinning_mwh)),
        rejection_response_kwh=grid(market, lambda f: kilo(f.meters[0].rejection_mwh)),
        unconstrained_kwh=grid(market, lambda f: kilo(f.meters[0].unconstrained_mwh)),
        target_kw=grid(market, lambda f: kilo(told(f).target_mw)),
        instructed_kwh=grid(market, lambda f: kilo(told(f).instructed_mwh)),
        compliant=grid(market, lambda f: told(f).compliant),
    )


def statement_arguments(market, prices, positions, constrained_cents):
    """For `settle_participants`, from a price and the positions of each interval."""
    owners = ints(NAMES.index(f.participant) for f in market.intervals[0])
    energy_kwh = grid(market, lambda f: kilo(f.energy_mwh))

    def by_name(field):
        return ints(
            [kilo(getattr(held[name], field)) if name in held else 0 for name in NAMES]
            for held in positions
        )

    return {
        "price_cents": ints(map(cents, prices)),
        "meters": Meters(owners, fleet(market).loss_factor_ppm, energy_kwh),
        "ncp_kwh": by_name("ncp_mwh"),
        "consumption_kwh": by_name("consumption_mwh"),
        "facility_participant": owners,
        "constrained_cents": constrained_cents,
        "notional": NAMES.index(NOTIONAL),
    }
