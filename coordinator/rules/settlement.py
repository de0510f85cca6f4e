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


class Books(NamedTuple):
    merit_order: Book  # sets the price
    as_offered: Book  # before LFAS had its effect, so that a base point is paid for


class OtherPayments(NamedTuple):
    """They are recovered with the constrained payments."""

    lfas_cents: Ints  # interval x balancing facility
    side_cents: Ints  # interval x participant


class Settlement(NamedTuple):
    prices: Prices
    energy_kwh: Ints  # interval x balancing facility
    facilities: FacilitySettlement
    statements: Statements
    lfas_cents: Ints  # interval x participant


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
    books: Books,
    readings: Readings,
    instructed: Instructed,
    positions: Positions,
    fixed_price_cents: Ints,
    others: OtherPayments,
) -> Settlement:
    """A fixed price, where it is not NONE, stands in place of the one that the readings give."""
    performance = performance_of(registry, readings, instructed)
    eoi_kw = balancing_kw(registry, readings.eoi_kw)
    prices = core_ext.price(books.merit_order, performance.soi_kw, eoi_kw)
    np.copyto(prices.price_cents, fixed_price_cents, where=fixed_price_cents != NONE)
    facilities = core_ext.settle_facilities(books.as_offered, prices.price_cents, performance)
    number = {participant: n for n, participant in enumerate(positions.participants)}
    meters = Meters(
        participant=ints(number[meter.participant] for meter in registry.meters),
        loss_factor_ppm=ints(meter.loss_factor_ppm for meter in registry.meters),
        energy_kwh=readings.energy_kwh,
    )
    owners = ints(number[facility.participant] for facility in registry.balancing)
    constrained_cents, lfas_cents = (
        _by_owner(cents, owners, len(number))
        for cents in (
            facilities.constrained_on_cents + facilities.constrained_off_cents,
            others.lfas_cents,
        )
    )
    paid_cents = constrained_cents + lfas_cents + others.side_cents
    payees = np.flatnonzero(paid_cents.any(axis=0))
    statements = core_ext.settle_participants(
        prices.price_cents,
        meters,
        positions.ncp_kwh,
        positions.consumption_kwh,
        payees,
        np.ascontiguousarray(paid_cents[:, payees]),
        number[NOTIONAL],
    )._replace(constrained_cents=constrained_cents)
    return Settlement(prices, performance.energy_kwh, facilities, statements, lfas_cents)


def _by_owner(cents: Ints, owners: Ints, participants: int) -> Ints:
    sums = np.zeros((len(cents), participants), np.int64)
    for place in np.flatnonzero(cents.any(axis=0)):
        sums[:, owners[place]] += cents[:, place]
    return sums
