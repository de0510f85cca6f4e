"""Appendix 3: the one algorithm that tests bilateral trades and clears the auction."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from coordinator.demand_side.capacity.exchange import best_exchange
from coordinator.demand_side.capacity.offers import Offer, shortfalls_kw

MOST_EXCESS_KW = 100_000


class Outcome(NamedTuple):
    required_kw: Sequence[int]
    accepted: list[Offer]
    reasons: dict[Offer, str]  # for every offer, in order of merit
    price_cents: int | None = None

    @property
    def shortfalls_kw(self) -> list[int]:
        return shortfalls_kw(self.required_kw, self.accepted)


def accept_trades(trades: Sequence[Offer], required_kw: Sequence[int]) -> Outcome:
    ranked = sorted(trades, key=_by_availability)
    taken = _accept(ranked, required_kw, lambda trade: trade.is_firm)
    return Outcome(required_kw, [each for each in ranked if each in taken], _why(ranked, taken))


def clear_auction(offers: Sequence[Offer], required_kw: Sequence[int]) -> Outcome:
    ranked = sorted(offers, key=_by_price)
    taken = _accept(ranked, required_kw, lambda _: False)
    price_cents = max((offer.price_cents for offer in taken), default=None)  # step 8A
    if price_cents == 0:
        taken = {offer: "the price is zero" for offer in ranked if not offer.price_cents} | taken
    accepted, reasons = set(taken), _why(ranked, taken)
    if price_cents and sum(offer.kw for offer in taken) - sum(required_kw) > MOST_EXCESS_KW:
        for offer in best_exchange(ranked, accepted, required_kw):
            reasons[offer] = "exchanged out" if offer in taken else "exchanged in"
            accepted ^= {offer}
    return Outcome(required_kw, [each for each in ranked if each in accepted], reasons, price_cents)


def _accept(
    ranked: Sequence[Offer], required_kw: Sequence[int], outright: Callable[[Offer], bool]
) -> dict[Offer, str]:
    """Steps 1 to 8. Returns the offers accepted, and why."""
    taken: dict[Offer, str] = {}
    surplus_kw = 0
    for active_class, class_kw in enumerate(required_kw, 1):
        active = [o for o in ranked if o.availability_class <= active_class and o not in taken]
        needed_kw = class_kw - surplus_kw
        for offer in filter(outright, active):  # step 2A
            taken[offer] = f"it is {offer.status}"
            needed_kw -= offer.kw
        for offer in active:  # step 3
            if needed_kw > 0 and offer not in taken:
                taken[offer] = f"needed for Class {active_class}"
                needed_kw -= offer.kw
        surplus_kw = max(0, -needed_kw)
    return taken


def _why(ranked: Sequence[Offer], taken: dict[Offer, str]) -> dict[Offer, str]:
    return {offer: taken.get(offer, "not needed") for offer in ranked}


def _by_price(offer: Offer) -> tuple[Any, ...]:
    return offer.price_cents, not offer.is_firm, *_tie_breaks(offer)


def _by_availability(trade: Offer) -> tuple[Any, ...]:
    # All of Class 1 is available at all times.
    hours = trade.hours_per_year if trade.availability_class > 1 else 0
    return trade.availability_class, -hours, *_tie_breaks(trade)


def _tie_breaks(offer: Offer) -> tuple[Any, ...]:
    times = ((time_ms is None, time_ms) for time_ms in (offer.received_ms, offer.certified_ms))
    return -offer.kw, not offer.expression_of_interest, *times, offer.facility
