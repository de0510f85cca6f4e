"""The core's workings for one interval of a case, with the facilities' names put back."""

from collections.abc import Iterable, Iterator
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

import core_ext
from coordinator.case import layouts
from coordinator.case.ahead import Ahead
from coordinator.case.model import Case
from coordinator.case.span import Span
from coordinator.rules.settlement import balancing_kw, performance_of
from coordinator.rules.standing import Facility, FacilityType, ints
from core_ext import NONE, Ints, Payment, Walk


class Pair(NamedTuple):
    """See `core_ext.Walk`."""

    rank: int  # from 1
    facility: Facility
    place: int
    price_cents: int
    tie_class: int | None
    placed_by: int
    bottom_kw: int
    top_kw: int
    within_reach_kw: int
    running_kw: int
    taken_kw: int


class Limit(StrEnum):
    RAMP_UP = "ramp_up"
    RAMP_DOWN = "ramp_down"
    AVAILABILITY = "availability"


class Reach(NamedTuple):
    soi_kw: int | None
    lo_kw: int
    hi_kw: int | None
    available_kw: int | None
    output_kw: int


def plain(values: Iterable[Any]) -> list[Any]:
    """Python's own integers, and None for NONE."""
    return [None if value in (None, NONE) else int(value) for value in values]


def rows_from(record: Walk | Payment, first: str) -> Iterator[tuple[Any, ...]]:
    """A row for each pair, of the record's arrays from this one on."""
    columns: Any = record[record._fields.index(first) :]
    return zip(*map(plain, columns), strict=True)


class Walked:
    """A walk up one interval's merit order."""

    def __init__(self, span: Span, walk: Walk, soi_kw: Ints) -> None:
        self.walk, self.registry, self._book = walk, span.registry, span.book_as_offered
        facilities = span.registry.balancing
        by_pair = rows_from(walk, "facility")
        self.pairs = [Pair(n, facilities[f], *rest) for n, (f, *rest) in enumerate(by_pair, 1)]
        self.marginal = self.pairs[walk.marginal] if walk.marginal >= 0 else None
        self.last_taken = next((pair for pair in reversed(self.pairs) if pair.taken_kw), None)
        columns = soi_kw[0], walk.lo_kw, walk.hi_kw, span.book.available_kw[0], walk.output_kw
        reaches = map(Reach._make, zip(*map(plain, columns), strict=True))
        self.reach = dict(zip(span.registry.balancing_codes, reaches, strict=True))
        self.random_numbers: dict[str, int] = dict(
            span.case[layouts.RANDOM_NUMBERS].rows("facility", "number")
        )

    def agrees(self, rdq_kw: int, price_cents: int) -> bool:
        return (self.walk.rdq_kw, self.walk.price_cents) == (rdq_kw, price_cents)

    def pairs_of(self, facility: Facility) -> list[Pair]:
        return [pair for pair in self.pairs if pair.facility.code == facility.code]

    def tied_with(self, pair: Pair | None) -> list[Pair]:
        """All at its price, itself among them, or none if it is alone there."""
        tied = [each for each in self.pairs if pair and each.price_cents == pair.price_cents]
        return tied if len(tied) > 1 else []

    def limits(self, facility: Facility, rank: int) -> Iterator[tuple[Limit, int]]:
        """What bound the facility, and at how many kW, in a walk that stopped at this rank."""
        reach, pairs = self.reach[facility.code], self.pairs_of(facility)
        if reach.hi_kw is not None and any(p.rank < rank and p.top_kw > reach.hi_kw for p in pairs):
            yield Limit.RAMP_UP, reach.hi_kw
        if reach.lo_kw > max((p.top_kw for p in pairs if p.rank <= rank), default=0):
            yield Limit.RAMP_DOWN, reach.lo_kw
        if reach.available_kw is not None and reach.available_kw < self._offered_kw(facility):
            yield Limit.AVAILABILITY, reach.available_kw

    def _offered_kw(self, facility: Facility) -> int:
        offers = self._book.offers
        offer = offers.in_force[0, self.registry.balancing_codes.index(facility.code)]
        if offer == NONE or facility.type is FacilityType.NON_SCHEDULED:
            return 0
        return int(offers.quantity_kw[slice(*offers.first_pair[offer : offer + 2])].sum())


class Paid(NamedTuple):
    payment: Payment
    tolerance_kwh: int
    # Its cell of each grid of `core_ext.Performance`.
    soi_kw: int | None
    energy_kwh: int
    spinning_response_kwh: int
    rejection_response_kwh: int
    unconstrained_kwh: int | None
    target_kw: int | None
    instructed_kwh: int | None
    compliant: int


def _span(case: Case, interval_ms: int) -> Span:
    return Span(case, case.registry_at(interval_ms), ints([interval_ms]))


def forecast(case: Case, interval_ms: int) -> Walked:
    span = _span(case, interval_ms)
    return _walked(span, Ahead.of(span, np.full_like(span.book.available_kw, NONE)))


def dispatch(case: Case, interval_ms: int) -> Walked:
    """By merit order alone, of the facilities that are not held."""
    span = _span(case, interval_ms)
    return _walked(span, Ahead.of(span, balancing_kw(span.registry, span.soi_kw())).without_held())


def _walked(span: Span, ahead: Ahead) -> Walked:
    book, forecast_kw, rdq_kw, soi_kw = ahead[:4]
    return Walked(
        span, core_ext.explain_dispatch(book, 0, forecast_kw, int(rdq_kw[0]), soi_kw), soi_kw
    )


def price(case: Case, interval_ms: int) -> Walked:
    span = _span(case, interval_ms)
    soi_kw, eoi_kw = (balancing_kw(span.registry, grid) for grid in span.readings()[:2])
    return Walked(span, core_ext.explain_price(span.book, 0, soi_kw, eoi_kw), soi_kw)


def payment(case: Case, interval_ms: int, facility: Facility, price_cents: int) -> Paid:
    span = _span(case, interval_ms)
    f = span.registry.balancing.index(facility)
    performance = performance_of(span.registry, span.readings(), span.instructed())
    return Paid(
        core_ext.explain_payment(span.book_as_offered, 0, f, price_cents, performance),
        *plain([span.book.fleet.tolerance_kwh[f], *(grid[0, f] for grid in performance)]),
    )
