"""Offers of capacity, and what they cover. Lists by class start with Class 1."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

STATUSES = ("operating", "committed", "proposed")


class Offer(NamedTuple):
    """A Reserve Capacity Offer, or a proposed bilateral trade."""

    facility: str
    availability_class: int
    kw: int
    status: str
    price_cents: int = 0  # a MW a year
    expression_of_interest: bool = False
    received_ms: int | None = None
    certified_ms: int | None = None
    hours_per_year: int = 0

    @property
    def is_firm(self) -> bool:
        return self.status != "proposed"

    @property
    def value(self) -> int:
        """In cents x kW / MW, which needs no rounding."""
        return self.price_cents * self.kw


def by_class_kw(offers: Iterable[Offer], classes: int) -> list[int]:
    totals_kw = [0] * classes
    for offer in offers:
        totals_kw[offer.availability_class - 1] += offer.kw
    return totals_kw


def uncovered_kw(wanted_kw: Sequence[int], had_kw: Sequence[int]) -> list[int]:
    """A surplus passes to the next class, as Y[a] of Appendix 3 does. A shortfall does not."""
    left_kw, surplus_kw = [], 0
    for wanted, had in zip(wanted_kw, had_kw, strict=True):
        left_kw.append(max(0, wanted - had - surplus_kw))
        surplus_kw = max(0, had + surplus_kw - wanted)
    return left_kw


def shortfalls_kw(required_kw: Sequence[int], accepted: Iterable[Offer]) -> list[int]:
    return uncovered_kw(required_kw, by_class_kw(accepted, len(required_kw)))
