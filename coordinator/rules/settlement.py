"""From meter readings to the price and statements (Balancing Market Design, 3.10 and 3.11)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import core_ext
from coordinator.rules.standing import NOTIONAL, Registry, ints
from core_ext import NONE, Book, FacilitySettlement, Ints, Meters, Performance, Prices, Statements


class Readings(NamedTuple):
    """Grids of interval x meter."""

    soi_kw: Ints  # or NONE
    eoi_kw: Ints
    energy_kwh: Ints
    unconstrained_kwh: Ints  # or NONE
    spinning_response_kwh: Ints
    rejection_response_kwh: Ints


class Instructed(NamedTuple):
    """Grids of interval x balancing facility."""

    target_kw: Ints  # NONE without an instruction
    instructed_kwh: Ints  # NONE to take it from the target
    compliant: Ints


class Positions(NamedTuple):
    participants: Sequence[str]  # in code point order, NOTIONAL among them
    ncp_kwh: Ints  # interval x participant
    consumption_kwh: Ints  # interval x participant


class Settlement(NamedTuple):
    prices: Prices
    energy_kwh: Ints  # interval x balancing facility
    facilities: FacilitySettlement
    statements: Statements


def balancing_kw(registry: Registry, readings_kw: Ints) -> Ints:
    """SOI or EOI by facility. A negative reading counts as 0, before a portfolio's are summed."""
    return registry.sum_meters(np.where(readings_kw == NONE, NONE, np.maximum(readings_kw, 0)))


def performance_of(registry: Registry, readings: Readings, instructed: Instructed) -> Performance:
    return Performance(
        balancing_kw(registry, readings.soi_kw),
        registry.sum_meters(readings.energy_kwh),
        registry.sum_meters(readings.spinning_response_kwh),
        registry.sum_meters(readings.rejection_response_kwh),
        registry.sum_meters(readings.unconstrained_kwh),
        *instructed,
    )


def settle(
    registry: Registry,
    book: Book,
    readings: Readings,
    instructed: Instructed,
    positions: Positions,
    fixed_price_cents: Ints,
) -> Settlement:
    """A fixed price, where it is not NONE, stands in place of the one that the readings give."""
    performance = performance_of(registry, readings, instructed)
    prices = core_ext.price(book, performance.soi_kw, balancing_kw(registry, readings.eoi_kw))
    np.copyto(prices.price_cents, fixed_price_cents, where=fixed_price_cents != NONE)
    facilities = core_ext.settle_facilities(book, prices.price_cents, performance)
    number = {participant: n for n, participant in enumerate(positions.participants)}
    meters = Meters(
        participant=ints(number[meter.participant] for meter in registry.meters),
        loss_factor_ppm=ints(meter.loss_factor_ppm for meter in registry.meters),
        energy_kwh=readings.energy_kwh,
    )
    statements = core_ext.settle_participants(
        prices.price_cents,
        meters,
        positions.ncp_kwh,
        positions.consumption_kwh,
        ints(number[facility.participant] for facility in registry.balancing),
        facilities.constrained_on_cents + facilities.constrained_off_cents,
        number[NOTIONAL],
    )
    return Settlement(prices, performance.energy_kwh, facilities, statements)
